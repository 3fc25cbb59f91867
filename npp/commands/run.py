"""`npp run`."""

from argparse import Namespace
from pathlib import Path

from npp.commands import config
from npp.commands.experiment import build_task, output_folder, run_experiment
from npp.report.contents import Report, report_of
from npp.report.page import write_page
from npp.report.terminal import print_headlines


def main(options: Namespace, test: bool = True) -> int:
    settings = config.settings_of("config", options)
    if settings is None:
        return 0
    directory = output_folder(settings)
    run = run_experiment(settings, build_task(settings, test), directory)
    publish(report_of(run), directory / "report.html")
    return 1 if run.failures else 0


def publish(report: Report, path: Path) -> None:
    write_page(report, path)
    print_headlines(report)
    print(f"\nReport: {path}")
