"""Implements `npp run`, which fits and scores models, once or in a sweep."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from npp.cli import config
from npp.cli.experiment import build_task, run_experiment
from npp.cli.launchers import resuming_if_requeued
from npp.cli.output import has_output_set_aside, output_folder
from npp.errors import FitError, require
from npp.evaluation.folder import run_outputs
from npp.evaluation.sweep import load_sweep
from npp.report.contents import Report, report_of
from npp.report.export import export
from npp.report.page import write_page
from npp.report.sweeps import sweep_report
from npp.report.terminal import print_headlines


def main(options: Namespace, test: bool = True) -> int:
    overrides = config.prepare(options.overrides, options.config_dir)
    single = config.first_of_each(overrides)
    sweeps, composed = config.compose_run(single)
    sweeps |= options.multirun
    if single != overrides and not sweeps:
        config.compose("config", overrides)  # which says that a list of values needs -m
    if options.config:
        print(config.to_yaml(composed))
        return 0
    settings = resuming_if_requeued(config.resolve(composed))
    if sweeps:
        return _sweep(overrides, settings, test, options.figures)
    task = build_task(settings, test)
    with output_folder(settings, run_outputs) as directory:
        run = run_experiment(settings, task, directory)
        if not run.results and has_output_set_aside(directory):
            raise FitError("Every model failed, so the earlier output has not been replaced.")
        publish(report_of(run), directory / "report.html", options.figures)
    return 1 if run.failures else 0


def _sweep_outputs(directory: Path) -> list[Path]:
    folders = [directory, *(marker.parent for marker in directory.glob("[0-9]*/setting.npz"))]
    return [*directory.glob("multirun.yaml"), *(path for f in folders for path in run_outputs(f))]


def _sweep(overrides: list[str], settings: dict[str, Any], test: bool, figures: str | None) -> int:
    from npp.cli.sweep import launch

    with output_folder(settings, _sweep_outputs) as directory:
        taken = (directory / "multirun.yaml").exists() or (directory / "setting.npz").exists()
        require(
            settings["resume"] or not taken,
            f"{directory} already holds results. Choose another output_dir, or set resume=true or "
            "overwrite=true.",
        )
        jobs = launch(overrides, directory, test)
        finished = [folder for folder, _ in jobs if (folder / "summary.json").exists()]
        if finished:
            publish(sweep_report(load_sweep(*finished)), directory / "report.html", figures)
        elif has_output_set_aside(directory):
            raise FitError("No job finished, so the earlier output has not been replaced.")
    if failed := [folder.name for folder, outcome in jobs if outcome == "failed"]:
        raise FitError(
            f"{len(failed)} of {len(jobs)} jobs failed ({', '.join(failed)}); resume=true "
            "tries them again."
        )
    return 0


def publish(report: Report, path: Path, figures: str | None = None) -> None:
    """Write the report's page, and any public one as `<name>_public.html`, and print headlines.

    Args:
        figures: A format in which to save the figures too, with the tables, beside the page.
    """
    write_page(report, path, public := path.with_stem(f"{path.stem}_public"))
    print_headlines(report)
    print(f"\nReport: {path}")
    if report.public is not None:
        print(f"To pass on: {public}")
    if figures is not None:
        export(report, folder := path.with_name(f"{path.stem}_figures"), figures)
        print(f"Figures and tables: {folder}")
