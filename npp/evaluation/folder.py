"""Writes a run's folder without ever losing what it already holds."""

import logging
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from npp.core.model import AnyModel
from npp.errors import InputError, require
from npp.evaluation.resuming import require_unchanged
from npp.evaluation.run import Run, load_models, model_folder
from npp.io import storage

log = logging.getLogger(__name__)

# Where earlier output waits while a command replaces it.
SET_ASIDE = ".replaced"
# The summary comes first: without it, a folder is no longer taken for a finished run.
_OWN_FILES = (
    "summary.json",
    "report.html",
    "report_figures",
    "scores.csv",
    "findings.npz",
    "config.yaml",
    "setting.npz",
)
_FORECAST_FILES = (
    "csep/*/[0-9]*.csv",
    "csep/*/[0-9]*.dat",
    "comparison.csv",
    "forecast.csv",
    "forecast.geojson",
    "forecast.html",
    "forecast.yaml",
    "forecast_figures",
    "forecast_public.html",
    "forecast_sites.csv",
    "issued_forecast.json",
    "issued_forecast.npz",
    "map_gains.csv",
    "scenarios.csv",
)


def check_overwrite_or_resume(overwrite: bool, resume: bool) -> None:
    require(not (overwrite and resume), "Set overwrite=true or resume=true, not both.")


def open_folder(
    run: Run, models: Mapping[str, AnyModel], directory: Path, overwrite: bool, resume: bool
) -> None:
    """Start a run in the folder. When resuming, load the models that were finished into the run."""
    check_overwrite_or_resume(overwrite, resume)
    started = (directory / "setting.npz").exists()
    if started and resume:
        require_unchanged(run.setting, models, directory)
        done = [
            name
            for name in run.setting.plan["models"]
            if (model_folder(directory, name) / "result.npz").exists()
        ]
        load_models(run, directory, done)
        log.info("Resuming; finished already: %s", ", ".join(done) or "nothing")
        return
    taken = next((name for name in _OWN_FILES if (directory / name).exists()), None)
    if taken and not overwrite:
        unfinished = started and taken != "summary.json"
        held = (
            "an unfinished run, which resume=true continues"
            if unfinished
            else "a run"
            if started
            else taken
        )
        raise InputError(
            f"{directory} already holds {held}. Choose another output_dir, or set overwrite=true."
        )
    remove(run_outputs(directory))
    storage.save(run.setting, directory / "setting.npz")
    if run.setting.config:
        storage.write_text(
            directory / "config.yaml",
            yaml.safe_dump(run.setting.config, sort_keys=False, allow_unicode=True),
        )


def run_outputs(directory: Path) -> list[Path]:
    """List what a run wrote, and no more: the folder may hold the user's own files too."""
    markers = (*directory.glob("models/*/model.npz"), *directory.glob("models/*/checkpoints"))
    names = sorted({marker.parent.name for marker in markers})
    paths = [directory / name for name in _OWN_FILES]
    paths += [directory / parent / name for name in names for parent in ("models", "tensorboard")]
    return [path for path in paths if path.exists()] + forecast_outputs(directory)


def forecast_outputs(directory: Path) -> list[Path]:
    """List what a forecast wrote into the folder."""
    if not (directory / "forecast.yaml").exists():
        return []
    return [path for pattern in _FORECAST_FILES for path in directory.glob(pattern)]


def remove(paths: list[Path]) -> None:
    for path in paths:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


def store_model(run: Run, directory: Path, name: str) -> None:
    """Write one model's fit, tables and scores, and then delete its checkpoints."""
    folder = model_folder(directory, name)
    run.models[name].save(folder / "model.npz")
    for title, table in run.models[name].files(run.task).items():
        write_csv(table, folder / f"{title}.csv")
    storage.save(run.results[name], folder / "result.npz")  # last: it marks the model as done
    shutil.rmtree(folder / "checkpoints", ignore_errors=True)


def close_folder(run: Run, directory: Path) -> None:
    """Write the files of the whole run. The summary comes last, and marks it as finished."""
    storage.save(run.findings, directory / "findings.npz")
    write_csv(run.scores, directory / "scores.csv")
    storage.write_text(directory / "summary.json", storage.to_json(run.summary))


def _as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a table atomically, with times in ISO 8601 and no cell that runs as a formula."""
    frame = frame.copy()
    for name in frame.select_dtypes(exclude=["number", "datetime", "bool"]):
        frame[name] = frame[name].map({value: _as_text(value) for value in frame[name].unique()})
    for name in frame.select_dtypes("datetime"):  # pandas 2 writes only the years 1 to 9999
        times = frame[name].to_numpy()
        frame[name] = np.where(np.isnat(times), "", np.datetime_as_string(times, unit="us"))
    with storage.atomic_path(path) as scratch:
        frame.rename(columns=_as_text).to_csv(scratch, index=False)
