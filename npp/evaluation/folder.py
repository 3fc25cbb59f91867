"""Writing a run's folder without ever losing what it already holds."""

import shutil
from pathlib import Path

import pandas as pd

from npp import storage
from npp.errors import require
from npp.evaluation.run import Run, model_folder

_OWN_FILES = ("summary.json", "setting.npz", "findings.npz", "scores.csv", "report.html")
_OWN_FOLDERS = ("models", "tensorboard")


def open_folder(run: Run, directory: Path, overwrite: bool) -> None:
    require(not directory.is_file(), f"output_dir {directory} is a file, not a folder.")
    require(
        overwrite or not any((directory / name).exists() for name in _OWN_FILES),
        f"{directory} already holds a run. Choose another output_dir, or set overwrite=true.",
    )
    if (directory / "setting.npz").exists():
        for name in _OWN_FILES:
            (directory / name).unlink(missing_ok=True)
        for name in _OWN_FOLDERS:
            shutil.rmtree(directory / name, ignore_errors=True)
    storage.save(run.setting, directory / "setting.npz")


def store_model(run: Run, directory: Path, name: str) -> None:
    folder = model_folder(directory, name)
    run.models[name].save(folder / "model.npz")
    storage.save(run.results[name], folder / "result.npz")  # last: it marks the model as done
    shutil.rmtree(folder / "checkpoints", ignore_errors=True)


def close_folder(run: Run, directory: Path) -> None:
    storage.save(run.findings, directory / "findings.npz")
    write_csv(run.scores, directory / "scores.csv")
    storage.write_text(directory / "summary.json", storage.to_json(run.summary))


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    with storage.atomic_path(path) as scratch:
        frame.to_csv(scratch, index=False, date_format="%Y-%m-%dT%H:%M:%S.%f")
