"""Implements `npp forecast`, which forecasts from new fits or from a stored run."""

import logging
import re
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from npp.cli import config
from npp.cli.building import build, call, check_type
from npp.cli.covariates import renewed_covariates
from npp.cli.experiment import build_task, check_seed, require_read_until, run_experiment
from npp.cli.output import output_folder
from npp.cli.run import publish
from npp.cli.sequences import lists_catalogs
from npp.cli.trainer import build_runtime
from npp.core.model import EventModel
from npp.data.axis import DAYS_PER_UNIT, Moment
from npp.data.catalog_task import CatalogTask
from npp.data.counts import CountTask
from npp.data.split import Window
from npp.data.task import Task
from npp.errors import FitError, InputError, require
from npp.evaluation.folder import forecast_outputs, remove, run_outputs, write_csv
from npp.evaluation.run import Run, load_run
from npp.forecasting.forecast import check_request, check_sites, forecast
from npp.forecasting.geojson import forecast_geojson, write_geojson
from npp.forecasting.keeping import forecast_record
from npp.forecasting.options import ForecastOptions
from npp.forecasting.scenarios import planned_covariates
from npp.io.storage import write_text
from npp.report.contents import report_of
from npp.report.forecasts import forecast_report
from npp.report.page import write_page

log = logging.getLogger(__name__)


def main(arguments: Namespace) -> int:
    settings = config.settings_of("forecast", arguments)
    if settings is None:
        return 0
    given_options = dict(settings["forecast"])
    csep, in_sample = given_options.pop("csep"), given_options.pop("in_sample")
    given_options = {k: v for k, v in given_options.items() if k != "m_max" or v is not None}
    given_options["horizon"] = _in_days(given_options["horizon"])
    check_type("forecast.csep", csep, bool)
    check_type("forecast.in_sample", in_sample, bool)
    options, settings = call(ForecastOptions, given_options, "forecast"), _ending_now(settings)
    built = _import_models(settings)
    run = None if settings["run"] is None else load_run(settings["run"])
    given = [word.partition("=")[0] for word in arguments.overrides]
    try:
        task = (
            _new_task(settings, options, in_sample)
            if run is None
            else _stored_task(run, settings, given)
        )
    except InputError as error:
        if settings["now"] is None or "split.end" in given:
            raise
        raise InputError(str(error).replace("split.end", "now")) from error
    if run is not None and options.repeated and options.start is None:
        options = replace(options, start=task.axis.label(run.task.split.test_start))
    require_read_until(settings["now"], settings, task.axis)
    task = check_request(task, options, csep)
    if isinstance(task, CatalogTask):
        data = settings["data"] if run is None else _data_config(run, settings)
        options = _for_covariates(options, task, data, "forecast.answer_from" in given)
        if options.scenarios is not None and options.start is None and settings["now"] is None:
            _warn_of_later_covariates(task)
    if run is None and isinstance(built, dict):  # a stored run has no fit to wait for
        check_sites(task, options, built.values())
    if isinstance(task, CountTask) and (now := settings["now"]) is not None:
        require(
            task.axis.to_days(now) < task.split.end + task.counts.width,
            f"The counts end at {task.axis.label(task.split.end)}, so they cannot be forecast "
            f"from now ({now}). Add the bins in between, with 0 where nothing happened.",
        )
    with output_folder(settings, run_outputs if run is None else forecast_outputs) as directory:
        require(
            settings["overwrite"]
            or settings["resume"]
            or not (directory / "forecast.csv").exists(),
            f"{directory} already holds a forecast. Choose another output_dir, or set "
            "overwrite=true.",
        )
        listed = run is not None and "models" in given
        if run is None:
            run = run_experiment(settings, task, directory)
            write_page(report_of(run), directory / "report.html")
        names = list(settings["models"] if listed else run.models)
        missing = [name for name in names if name not in run.models]
        require(not missing, f"The run has {', '.join(run.models)}, but not {', '.join(missing)}.")
        return _forecast_and_report(
            run, names, task, options, settings, directory, arguments.figures
        )


def _in_days(horizon: Any) -> Any:
    """Convert a horizon with a unit, as `6h` or `30 minutes`, to days. Any other stays as it is."""
    found = isinstance(horizon, str) and re.fullmatch(r"(\d*\.?\d+) ?([a-z]+)", horizon)
    if not found or found[2] == "m":  # which may be minutes or months
        return horizon
    units = [days for unit, days in DAYS_PER_UNIT.items() if unit.startswith(found[2])]
    return float(found[1]) * units[0] if units else horizon


def _for_covariates(
    options: ForecastOptions, task: CatalogTask, data: dict[str, Any], leader_given: bool
) -> ForecastOptions:
    """Read the scenarios before any fit, and let a model that follows covariates answer."""
    if options.scenarios is not None:
        plans = planned_covariates(options.scenarios, task, options.periods(task)[0], data)
        options = replace(options, scenarios=plans)
    if task.covariates is None or leader_given:
        return options
    return replace(options, answer_from=[config.MODEL_FOR_COVARIATES, *options.answer_from])


def _warn_of_later_covariates(task: CatalogTask) -> None:
    """A log of flow often goes on past the last event, and a scenario would replace that part."""
    start = task.split.end
    if task.covariates is not None and (last_row := task.covariates.edges[-2]) > start:
        log.warning(
            "The scenarios begin at the last event, %s, but the covariates go on until %s. If "
            "that has already happened, set now to the present.",
            task.axis.spelled(start),
            task.axis.spelled(last_row),
        )


def _import_models(settings: dict[str, Any]) -> Any:
    """Build the config's models, which checks them and imports any of the user's that a run holds.

    A stored run imports those of ours that it has, so it need not wait for the default networks.
    """
    models = settings["models"]
    if settings["run"] is not None and isinstance(models, dict):
        targets = {
            name: str(m.get("_target_")) for name, m in models.items() if isinstance(m, dict)
        }
        models = {
            n: models[n] for n, t in targets.items() if not t.startswith(("npp.", "baselines."))
        }
    return build(models, "models")


def _ending_now(settings: dict[str, Any]) -> dict[str, Any]:
    """Set `split.end` to `now`, since the present is where the data ends."""
    now, split = settings["now"], settings["split"]
    if now is None:
        return settings
    check_type("now", now, Moment)
    require(split["end"] in (None, now), "Set now or split.end, not both.")
    return settings | {"split": split | {"end": now}}


def _forecast_and_report(
    run: Run,
    names: list[str],
    task: CatalogTask | CountTask,
    options: ForecastOptions,
    settings: dict[str, Any],
    directory: Path,
    figures: str | None,
) -> int:
    remove(forecast_outputs(directory))
    write_text(directory / "forecast.yaml", config.to_yaml(settings))  # marks what follows as ours
    issued = forecast(
        task,
        {name: _event_model(run, name) for name in names},
        options,
        seed=check_seed(settings),
        csep_dir=directory / "csep" if settings["forecast"]["csep"] else None,
        runtime=build_runtime(settings["trainer"]),
    )
    if issued.periods.empty:
        raise FitError("No model could make a forecast.")
    if not options.repeated:
        forecast_record(issued, config.reader_options(_data_config(run, settings))).save(directory)
    notices = [f"{name} failed: {message}" for name, message in run.failures.items()]
    # The models keep the faults of the data that they were fitted to, whichever file is forecast.
    notices += [*run.summary["warnings"], *run.task.source.notes]
    for name in (
        name for name in issued.periods.model.unique() if name not in issued.duplicate_fits
    ):
        notices += [f"{name}: {warning}" for warning in run.models[name].warnings()]
    if options.periods(task)[0].start < run.task.split.test_start - 1e-9:
        notices.append(
            "The models were fitted to events that they forecast here, which flatters them."
        )
    if task.kind == "catalog" and not options.repeated and _may_end_early(run, settings):
        notices.append(
            "This run does not record where its file ended, so the forecast begins with the end of "
            "its own data. Give data.path to begin at the file's last event of any size."
        )
    report = forecast_report(issued, settings["references"], notices)
    for notice in report.notices:
        log.warning(notice)
    write_csv(issued.periods, directory / "forecast.csv")
    if "observed" in issued.periods:
        reference = next(
            (n for n in settings["references"] if n in set(issued.periods.model)), None
        )
        write_csv(issued.comparison(reference).reset_index(), directory / "comparison.csv")
    if len(gains := issued.map_gains()):
        write_csv(gains, directory / "map_gains.csv")
    if issued.sites is not None:
        write_csv(issued.sites, directory / "forecast_sites.csv")
    if issued.scenarios is not None:
        write_csv(issued.scenarios.table, directory / "scenarios.csv")
    write_geojson(forecast_geojson(issued), directory / "forecast.geojson")
    publish(report, directory / "forecast.html", figures)
    return 1 if issued.failures or (run.failures and not settings["run"]) else 0


def _event_model(run: Run, name: str) -> EventModel[Any]:
    if not isinstance(model := run.models[name], EventModel):
        raise InputError(f"{name} is no npp.EventModel, so it cannot simulate a forecast.")
    return model


def _may_end_early(run: Run, settings: dict[str, Any]) -> bool:
    """Say whether a forecast starts at the default end of a run from before `recorded_until`."""
    chosen = (
        run.setting.config.get("split", {}).get("end"),
        settings["split"]["end"],
        settings["forecast"]["start"],
    )
    own_data = settings["run"] is not None and "path" not in settings["data"]
    return own_data and run.task_as(CatalogTask).recorded_until is None and chosen == (None,) * 3


def _new_task(settings: dict[str, Any], options: ForecastOptions, in_sample: bool) -> Task:
    """Make the task to fit to. Unless `in_sample`, the fit ends before the first forecast."""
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


def _data_config(run: Run, settings: dict[str, Any]) -> dict[str, Any]:
    """Give the config that reads the data to forecast from: the run's own, with any newer file."""
    stored = run.setting.config.get("data", {})
    stored = {} if lists_catalogs(stored) else stored
    if "path" not in settings["data"]:
        return dict(stored)
    return stored | {"path": settings["data"]["path"]} if "path" in stored else {**settings["data"]}


def _stored_task(run: Run, settings: dict[str, Any], given: list[str]) -> Task:
    """Give the run's own task, or make one from a newer file that is read as the run's was."""
    allowed = {"data.path", "split.end"} if "data.path" in given else set()
    others = [
        key
        for key in given
        if key.startswith(("data.", "split.", "models."))
        and key not in allowed
        and not key.startswith("data.covariates")
    ]
    require(
        not others,
        f"A stored run keeps its options, so {', '.join(others)} cannot be set; only now, "
        "data.path and data.covariates can.",
    )
    data, newer = _data_config(run, settings), settings["data"].get("covariates")
    if allowed:
        task = _newer_task(run, settings, data | {"covariates": None})
    else:
        task = run.task if settings["now"] is None else _stored_until(run, settings["now"])
    if not isinstance(task, CatalogTask):
        require(newer is None, "data.covariates is for a catalog, and this run has none.")
        return task
    if newer is None and not allowed:
        return task
    covariates = renewed_covariates(run.task_as(CatalogTask), data, newer, task.catalog)
    return task if covariates is None else task.with_covariates(covariates)


def _newer_task(run: Run, settings: dict[str, Any], data: dict[str, Any]) -> Task:
    """Make the task of a newer file, with the run's thresholds, region and start."""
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


def _stored_until(run: Run, now: Moment) -> Task:
    """End the run's own task at `now`, assuming no events after the end of its file."""
    task = run.task
    require(isinstance(task, CatalogTask), "To set now for a stored run of counts, give data.path.")
    task, time = run.task_as(CatalogTask), task.axis.to_days(now, "now")
    end, cut_short = task.split.end, run.setting.config.get("data", {}).get("end") is not None
    require(time > task.split.train_start, f"now ({now}) lies before the run's data.")
    require(
        time <= end or (task.recorded_until is not None and not cut_short),
        f"The run holds its file only until {task.axis.label(end)}. For a later now, give the "
        "file as data.path.",
    )
    return task.at_present(time)
