"""Implements `npp simulate`, which writes synthetic data as CSV."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from npp.cli import config
from npp.cli.experiment import read_with_covariates
from npp.errors import require
from npp.evaluation.folder import write_csv


def main(options: Namespace) -> None:
    settings = config.settings_of("simulate", options)
    if settings is None:
        return
    path = Path(settings["output_dir"] or ".", settings["output"]).expanduser()
    _require_free(path, settings)
    require(
        path.suffix.lower() in (".csv", ".txt", ""),
        f"The output is CSV, so it cannot be named {path.name}.",
    )
    data, covariates = read_with_covariates(settings)
    frames = {path: data.to_frame()}
    if covariates is not None:
        _require_free(beside := path.with_name(f"{path.stem}_covariates.csv"), settings)
        if covariates.axis.dated == data.axis.dated:
            covariates = replace(covariates, axis=data.axis)
        frames[beside] = covariates.to_intervals()
        if data.axis == covariates.axis and data.axis.unit not in (None, "days"):
            named = {"time": f"time ({data.axis.unit})"}  # or they would be read back as days
            frames = {file: frame.rename(columns=named) for file, frame in frames.items()}
    for file, frame in frames.items():
        write_csv(frame, file)
        print(f"Wrote {len(frame):,} rows to {file}")


def _require_free(path: Path, settings: dict[str, Any]) -> None:
    require(
        settings["overwrite"] is True or not path.exists(),
        f"{path} exists. Choose another output, or set overwrite=true.",
    )
