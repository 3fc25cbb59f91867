"""Writes a run's folder without ever losing what it already holds."""

import ast
import logging
import re
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from npp.errors import InputError, require
from npp.evaluation.run import Run, Setting, load_models, model_folder
from npp.io import storage

log = logging.getLogger(__name__)

# Where earlier output waits while a command replaces it.
SET_ASIDE = ".replaced"
# The summary comes first: without it, a folder is no longer taken for a finished run.
_OWN_FILES = (
    "summary.json",
    "report.html",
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
    "forecast.html",
    "forecast.yaml",
)
# A resumed run may differ in these. The data's file and its reader may move, since the content is
# checked.
_MAY_CHANGE = (
    *("resume", "overwrite", "output_dir", "trainer.progress", "require_models", "references"),
    *("data.path", "data._target_"),
)
# Earlier releases stored only some options of these sections. Where one is new to the config, the
# plan tells whether it matters, since that holds each model's options and the data's checksum.
_FILLED_IN = ("models.", "data.", "study.")


def check_overwrite_or_resume(overwrite: bool, resume: bool) -> None:
    require(not (overwrite and resume), "Set overwrite=true or resume=true, not both.")


def open_folder(run: Run, directory: Path, overwrite: bool, resume: bool) -> None:
    """Start a run in the folder. When resuming, load the models that were finished into the run."""
    check_overwrite_or_resume(overwrite, resume)
    started = (directory / "setting.npz").exists()
    if started and resume:
        _require_unchanged(run.setting, directory)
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


def flattened(node: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """List the leaves of a nested mapping, each with its dotted key."""
    for key, value in node.items():
        if isinstance(value, dict) and value:
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _comparable(value: Any) -> Any:
    """Strip from a model's options what a resumed run may change: devices, and unset options."""
    if isinstance(value, list):
        return [_comparable(item) for item in value]
    if isinstance(value, dict):
        return {key: _comparable(item) for key, item in value.items() if key != "device"}
    ignored = r"\b(\w+=None|(backend|device)='[^']*')|, "
    return re.sub(ignored, "", value) if isinstance(value, str) and "(" in value else value


def _only_gained_options(now: Any, then: Any) -> bool:
    """Tell whether two descriptions of a model differ only by options that `then` did not have."""
    if not (isinstance(now, str) and isinstance(then, str)):
        return False
    try:
        return _keeps(ast.parse(now, mode="eval").body, ast.parse(then, mode="eval").body)
    except SyntaxError:
        return False


def _keeps(now: ast.expr, then: ast.expr) -> bool:
    """Tell whether a parsed description, and each model within it, has all that the earlier had."""
    if isinstance(now, ast.List) and isinstance(then, ast.List):
        return len(now.elts) == len(then.elts) and all(map(_keeps, now.elts, then.elts))
    if isinstance(now, ast.Call) and isinstance(then, ast.Call) and not then.args:
        options = {option.arg: option.value for option in now.keywords}
        return _keeps(now.func, then.func) and all(
            option.arg in options and _keeps(options[option.arg], option.value)
            for option in then.keywords
            if option.arg not in ("backend", "device")
        )
    return ast.dump(now) == ast.dump(then)


def _require_unchanged(setting: Setting, directory: Path) -> None:
    """Refuse to resume a run whose data, split, seed or options have changed since it began."""
    stored = storage.load(directory / "setting.npz", Setting)
    # The checksums of an earlier release covered less, so they are taken anew from its data.
    # It may lack what that release did not know of, which none of its models then read.
    known = {"location_steps": setting.plan["task"].get("location_steps")}
    stored = replace(stored, plan=stored.plan | {"task": known | stored.task.describe()})
    is_older = stored.versions.get("npp") != setting.versions.get("npp")
    for kind in ("config", "plan"):
        now, then = (dict(flattened(getattr(s, kind))) for s in (setting, stored))
        changed = [
            key
            for key in now | then
            if _comparable(now.get(key)) != _comparable(then.get(key))
            and not (is_older and _only_gained_options(now.get(key), then.get(key)))
            and key not in _MAY_CHANGE
            and key.rpartition(".")[2] not in ("backend", "device", "accelerator", "memory_gb")
            and (key in then or now[key] is not False)  # an option that is new, and switched off
            and (key in then or kind == "plan" or not key.startswith(_FILLED_IN))
        ]
        names = dict.fromkeys("the data" if key.startswith("task.") else key for key in changed)
        require(
            not changed,
            f"The run in {directory} cannot be resumed: {', '.join(list(names)[:6])} changed "
            "since it began.",
        )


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
