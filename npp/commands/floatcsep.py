"""`npp floatcsep`: one forecast, asked for and handed back as floatCSEP does with its models."""

import shutil
from argparse import Namespace
from pathlib import Path

from npp.commands import forecast
from npp.data.axis import TimeAxis
from npp.errors import require
from npp.storage import atomic_path


def main(arguments: Namespace) -> int:
    folder = Path(arguments.folder)
    asked = _read_arguments(folder / "input" / "args.txt")
    start, end = asked.pop("start_date"), asked.pop("end_date")
    asked.pop("force", None)  # floatCSEP's note to itself
    days = TimeAxis().to_days(end, "end_date") - TimeAxis().to_days(start, "start_date")
    window = f"{start[:10]}_{end[:10]}"
    name, output = asked.pop("prefix", folder.resolve().name), folder / "runs" / window
    options = {
        "models": "[etas_space]",
        "forecast.n_catalogs": asked.pop("n_sims", "10000"),
    } | asked
    options |= {key: value for key, _, value in (w.partition("=") for w in arguments.overrides)}
    require("," not in options["models"], "A floatCSEP model is one model: set models=[NAME].")
    options |= {
        "data.path": str(folder / "input" / "catalog.csv"),
        "split.end": f"'{start}'",
        "forecast.horizon": repr(days),
        "forecast.csep": "true",
        "output_dir": str(output),
        "overwrite": "true",
    }
    arguments.overrides = [f"{key}={value}" for key, value in options.items()]
    code = forecast.main(arguments)
    if not code and not arguments.config:
        with atomic_path(folder / "forecasts" / f"{name}_{window}.csv") as scratch:
            shutil.copyfile(next(output.glob("csep/*/0000.csv")), scratch)
    return code


def _read_arguments(path: Path) -> dict[str, str]:
    require(path.is_file(), f"There is no {path}, which floatCSEP writes for each forecast.")
    lines = (line.partition("=") for line in path.read_text(encoding="utf-8-sig").splitlines())
    asked = {k.strip(): v.strip() for k, equals, v in lines if equals and "#" not in k}
    require(asked.keys() >= {"start_date", "end_date"}, f"{path} needs start_date and end_date.")
    return asked
