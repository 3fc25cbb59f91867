"""Implements `npp floatcsep`, which reads floatCSEP's request and writes the forecast for it."""

import hashlib
import logging
import os
import shutil
from argparse import Namespace
from pathlib import Path

import pandas as pd

from npp.cli import forecast
from npp.data.axis import TimeAxis
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import LOG_10, at_least
from npp.errors import InputError, require
from npp.evaluation.run import load_run
from npp.io.reading.catalogs import read_catalog
from npp.io.storage import atomic_path
from npp.numerics.arrays import Floats

log = logging.getLogger(__name__)

# If this many events are expected below the smallest, the chance of seeing none is 1 in 1,000.
_TOO_MANY_MISSING = 7.0


def main(arguments: Namespace) -> int:
    folder = Path(arguments.folder)
    asked = _read_arguments(folder / "input" / "args.txt")
    start, end = asked.pop("start_date"), asked.pop("end_date")
    asked.pop("force", None)  # floatCSEP's note to itself
    asked |= {key: value for key, _, value in (w.partition("=") for w in arguments.overrides)}
    days = TimeAxis().to_days(end, "end_date") - TimeAxis().to_days(start, "start_date")
    window = f"{start[:10]}_{end[:10]}"
    names = [asked.pop("prefix")] if "prefix" in asked else _model_names(folder)
    options = {
        "models": "[etas_space]",
        "forecast.n_catalogs": asked.pop("n_sims", "10000"),
    } | asked
    require("," not in options["models"], "A floatCSEP model is one model: set models=[NAME].")
    catalog_path, output = folder / "input" / "catalog.csv", folder / "runs" / window
    catalog = read_catalog(catalog_path)
    if options.get("run", "null") == "null":
        options |= _thresholds(options, catalog.magnitudes)
    else:
        _check_stored_run(options["run"], catalog.magnitudes)
    options |= {
        "data.path": str(catalog_path),
        "split.end": f"'{start}'",
        "forecast.horizon": repr(days),
        "forecast.csep": "true",
        "output_dir": str(output),
        "overwrite": "true",
    }
    arguments.overrides = [f"{key}={value}" for key, value in options.items()]
    code = forecast.main(arguments)
    if not code and not arguments.config:
        simulated = next(output.glob("csep/*/0000.csv"))
        for name in names:
            path = folder / "forecasts" / f"{name}_{window}.csv"
            _copy_forecast(simulated, path, catalog.details.get("longitude"))
    return code


def _read_arguments(path: Path) -> dict[str, str]:
    require(path.is_file(), f"There is no {path}, which floatCSEP writes for each forecast.")
    lines = (line.partition("=") for line in path.read_text(encoding="utf-8-sig").splitlines())
    asked = {k.strip(): v.strip() for k, equals, v in lines if equals and "#" not in k}
    require(asked.keys() >= {"start_date", "end_date"}, f"{path} needs start_date and end_date.")
    return asked


def _model_names(folder: Path) -> list[str]:
    """Give the names under which floatCSEP may look for the forecast.

    It does not pass the model's name, but runs the model in an environment called after it and a
    checksum of the folder. The folder's own name serves too, unless it is another model's.
    """
    folder = folder.resolve()
    suffix = "_" + hashlib.md5(str(folder).encode(), usedforsecurity=False).hexdigest()[:8]
    environment = Path(os.environ.get("VIRTUAL_ENV", "")).name
    if not environment.endswith(suffix):
        return [folder.name]
    is_taken = (folder / f"{folder.name}{suffix}").is_dir()
    return [environment.removesuffix(suffix), *([] if is_taken else [folder.name])]


def _is_below_the_cut(threshold: float, magnitudes: Floats) -> bool:
    """Tell whether too many events are missing above the threshold, for a b-value of 1."""
    return len(magnitudes) * LOG_10 * (magnitudes.min() - threshold) > _TOO_MANY_MISSING


def _thresholds(options: dict[str, str], magnitudes: Floats) -> dict[str, str]:
    """Choose `m_cut` and `m_target` so that the forecast holds the events that are counted.

    floatCSEP cuts the input and the observed events at `mag_min`, which it does not pass, and
    counts every event of the forecast. So the input's smallest magnitude stands for `mag_min`.
    """
    smallest = float(magnitudes.min())
    chosen = {"data.m_cut": smallest}
    for key in ("data.m_cut", "data.m_target"):
        if options.get(key, "null") == "null":
            continue
        try:
            chosen[key] = float(options[key])
        except ValueError:
            raise InputError(f"{key} must be a number, not {options[key]!r}.") from None
        if _is_below_the_cut(chosen[key], magnitudes):
            log.warning(
                "%s is %g, but floatCSEP's input begins at M%g, which is used instead.",
                *(key, chosen[key], smallest),
            )
            chosen[key] = smallest
    # A target just below the smallest magnitude is mag_min itself, and the history starts there.
    m_target = chosen.get("data.m_target", chosen["data.m_cut"])
    if options.get("data.m_cut", "null") == "null":
        chosen["data.m_cut"] = min(smallest, m_target)
    _warn_of_unforecast_events(m_target, magnitudes)
    return {key: repr(value) for key, value in chosen.items()}


def _check_stored_run(run: str, magnitudes: Floats) -> None:
    thresholds = load_run(run).task_as(CatalogTask).thresholds
    require(
        not _is_below_the_cut(thresholds.m_target, magnitudes),
        f"The run {run} forecasts events from M{thresholds.m_target:g}, and floatCSEP would count "
        f"them all against those from M{magnitudes.min():g}. Fit it with data.m_cut at mag_min.",
    )
    _warn_of_unforecast_events(thresholds.m_target, magnitudes)


def _warn_of_unforecast_events(m_target: float, magnitudes: Floats) -> None:
    if not at_least(magnitudes, m_target).all():
        log.warning(
            "The forecast holds events from M%g, but floatCSEP counts those from M%g, so it will "
            "find too few. Leave data.m_cut and data.m_target unset, or raise mag_min.",
            *(m_target, magnitudes.min()),
        )


def _copy_forecast(simulated: Path, path: Path, input_longitudes: Floats | None) -> None:
    """Copy the catalogs. Where the experiment's longitudes run to 360, so must theirs."""
    with atomic_path(path) as scratch:
        if input_longitudes is not None and (input_longitudes > 180).any():
            events = pd.read_csv(simulated, dtype=str)
            events["lon"] = (events.lon.astype(float) % 360).round(7)
            events.to_csv(scratch, index=False, lineterminator="\n")
        else:
            shutil.copyfile(simulated, scratch)
