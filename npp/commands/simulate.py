"""`npp simulate`."""

from argparse import Namespace
from pathlib import Path

from npp.commands import config
from npp.commands.experiment import read_data
from npp.errors import require
from npp.evaluation.folder import write_csv


def main(options: Namespace) -> None:
    composed = config.compose("simulate", config.prepare(options.overrides, options.config_dir))
    if options.config:
        print(config.to_yaml(composed))
        return
    settings = config.resolve(composed)
    path = Path(settings["output_dir"] or ".", settings["output"]).expanduser()
    require(
        settings["overwrite"] is True or not path.exists(),
        f"{path} exists. Choose another output, or set overwrite=true.",
    )
    frame = read_data(settings).to_frame()
    write_csv(frame, path)
    print(f"Wrote {len(frame):,} rows to {path}")
