"""Implements `npp simulate`, which writes synthetic data as CSV."""

from argparse import Namespace
from pathlib import Path

from npp.cli import config
from npp.cli.experiment import read_data
from npp.errors import require
from npp.evaluation.folder import write_csv


def main(options: Namespace) -> None:
    settings = config.settings_of("simulate", options)
    if settings is None:
        return
    path = Path(settings["output_dir"] or ".", settings["output"]).expanduser()
    require(
        settings["overwrite"] is True or not path.exists(),
        f"{path} exists. Choose another output, or set overwrite=true.",
    )
    require(
        path.suffix.lower() in (".csv", ".txt", ""),
        f"The output is CSV, so it cannot be named {path.name}.",
    )
    frame = read_data(settings).to_frame()
    write_csv(frame, path)
    print(f"Wrote {len(frame):,} rows to {path}")
