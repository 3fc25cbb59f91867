"""`npp forecast`."""

import logging
from argparse import Namespace
from dataclasses import replace
from typing import Any, cast

from npp.commands import config
from npp.commands.building import build, call, check_type
from npp.commands.experiment import build_task, check_seed, output_folder, run_experiment
from npp.commands.run import publish
from npp.data.catalog_task import CatalogTask
from npp.data.split import Window
from npp.data.task import Task
from npp.errors import FitError, require
from npp.evaluation.folder import clear_forecast, write_csv
from npp.evaluation.run import Run, load_run
from npp.forecasting.forecast import check_request, forecast
from npp.forecasting.options import ForecastOptions
from npp.model import EventModel
from npp.report.contents import report_of
from npp.report.forecasts import forecast_report
from npp.report.page import write_page
from npp.runtime import Runtime
from npp.storage import write_text

log = logging.getLogger(__name__)


def main(arguments: Namespace) -> int:
    settings = config.settings_of("forecast", arguments)
    if settings is None:
        return 0
    wishes = dict(settings["forecast"])
    csep, in_sample = wishes.pop("csep"), wishes.pop("in_sample")
    wishes = {k: v for k, v in wishes.items() if k != "m_max" or v is not None}
    check_type("forecast.csep", csep, bool)
    check_type("forecast.in_sample", in_sample, bool)
    options, directory = call(ForecastOptions, wishes, "forecast"), output_folder(settings)
    require(
        settings["overwrite"] is True
        or settings["resume"] is True
        or not (directory / "forecast.csv").exists(),
        f"{directory} already holds a forecast. Choose another output_dir, or set overwrite=true.",
    )
    build(settings["models"], "models")  # imports any models of the user's that a run holds
    run = None if settings["run"] is None else load_run(settings["run"])
    if run is None:
        task = _new_task(settings, options, in_sample)
    else:
        task = _stored_task(run, settings, [word.partition("=")[0] for word in arguments.overrides])
        if options.repeated and options.start is None:
            options = replace(options, start=task.axis.label(run.task.split.test_start))
    task = check_request(task, options, csep)
    if run is None:
        run = run_experiment(settings, task, directory)
        write_page(report_of(run), directory / "report.html")
    listed = any(word.startswith("models=") for word in arguments.overrides) and settings["run"]
    missing = set(settings["models"]) - set(run.models) if listed else set()
    require(not missing, f"The run has {', '.join(run.models)}, but not {', '.join(missing)}.")
    names = settings["models"] if listed else run.models
    clear_forecast(directory)
    issued = forecast(
        task,
        {name: cast(EventModel[Any], run.models[name]) for name in names},
        options,
        seed=check_seed(settings),
        csep_dir=directory / "csep" if csep else None,
        runtime=call(Runtime, settings["trainer"], "trainer"),
    )
    if issued.periods.empty:
        raise FitError("No model could make a forecast.")
    notices = [f"{name} failed: {message}" for name, message in run.failures.items()]
    # The models keep the faults of the data that they were fitted to, whichever file is forecast.
    notices += [*run.summary["warnings"], *run.task.source.notes]
    for name in (name for name in issued.periods.model.unique() if name not in issued.twins):
        notices += [f"{name}: {warning}" for warning in run.models[name].warnings()]
    if options.periods(task)[0].start < run.task.split.test_start - 1e-9:
        notices.append(
            "The models were fitted to events that they forecast here, which flatters them."
        )
    report = forecast_report(issued, settings["references"], notices)
    for notice in report.notices:
        log.warning(notice)
    write_text(directory / "forecast.yaml", config.to_yaml(settings))
    write_csv(issued.periods, directory / "forecast.csv")
    if "observed" in issued.periods:
        reference = next(
            (n for n in settings["references"] if n in set(issued.periods.model)), None
        )
        write_csv(issued.comparison(reference).reset_index(), directory / "comparison.csv")
    publish(report, directory / "forecast.html")
    return 1 if issued.failures or (run.failures and not settings["run"]) else 0


def _new_task(settings: dict[str, Any], options: ForecastOptions, in_sample: bool) -> Task:
    """The models are fitted to what precedes the first forecast, unless asked otherwise."""
    split = settings["split"]
    if in_sample or (
        not options.repeated and options.start is None and split["test_start"] is None
    ):
        return build_task(settings, test=False)
    if options.start is not None and split["test_start"] is None:
        everything = build_task(settings, test=False)
        start = options.periods(check_request(everything, options, csep=False))[0].start
        if not everything.n_scored(Window(start, everything.split.end)):
            return everything
        # A forecast of counts begins with the bin that holds its start.
        by_bin = everything.kind == "count"
        split = split | {"test_start": everything.axis.label(start) if by_bin else options.start}
    return build_task(settings | {"split": split}, test=True)


def _stored_task(run: Run, settings: dict[str, Any], given: list[str]) -> Task:
    """The run's own data, or a newer file that is read just as the run's was."""
    allowed = {"data.path", "split.end"} if "data.path" in given else set()
    others = [
        key
        for key in given
        if key.startswith(("data.", "split.", "models.")) and key not in allowed
    ]
    require(
        not others,
        f"A stored run keeps its options, so {', '.join(others)} cannot be set; data.path, "
        "and with it split.end, can.",
    )
    if not allowed:
        return run.task
    stored = run.setting.config.get("data", {})
    data = (
        stored | {"path": settings["data"]["path"]} if "path" in stored else dict(settings["data"])
    )
    if isinstance(run.task, CatalogTask):
        limits = run.task.thresholds
        data |= {"m_cut": limits.m_cut, "m_target": limits.m_target, "magnitude_step": limits.step}
        data |= {"end": None} if "end" in data else {}
        data |= {"region": run.task.space and run.task.space.region}
    task = build_task(settings | {"data": data}, test=False)
    if isinstance(task, CatalogTask):  # what was history only stays so
        start, split = run.task.split.train_start, task.split
        if split.train_start < start < split.val_start:
            task = replace(task, split=replace(split, train_start=start))
    require(
        task.axis == run.task.axis, "The new file's times are not of the same kind as the run's."
    )
    return task
