"""Implements `npp verify`, which scores issued forecasts and advisories on a newer file."""

import logging
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

from npp.cli import config
from npp.cli.building import call, check_options, check_type
from npp.cli.output import output_folder
from npp.cli.run import publish
from npp.core.runtime import Runtime
from npp.errors import require
from npp.evaluation.folder import write_csv
from npp.forecasting.issued import KINDS, record_path
from npp.forecasting.keeping import reader_defaults
from npp.forecasting.verification_results import FAILED
from npp.forecasting.verifying import verify
from npp.io.reading.catalogs import read_catalog
from npp.io.reading.counts import read_counts
from npp.report.verification import verification_report

log = logging.getLogger(__name__)

_OUTPUTS = (
    "verification.html",
    "verification.csv",
    "verification_gains.csv",
    "verification_figures",
)


def main(arguments: Namespace) -> int:
    words = [*arguments.folders, *arguments.overrides]
    folders = [word for word in words if "=" not in word or Path(word).is_dir()]
    # Each record knows whether its data is a catalog or counts.
    skipped = (*folders, "data=file", "data=counts")
    arguments.overrides = [word for word in words if word not in skipped]
    settings = config.settings_of("verify", arguments)
    if settings is None:
        return 0
    reading = dict(settings["data"])
    require(
        reading.pop("covariates", None) is None,
        "An issued forecast is scored on the events alone, so data.covariates cannot be set.",
    )
    check_type("data.path", path := reading.pop("path"), str)
    for reader, of_counts in ((read_catalog, False), (read_counts, True)):
        own = {name: value for name, value in reading.items() if name in reader_defaults(of_counts)}
        check_options(reader, own, "data")
    _require_own_folder(settings)
    with output_folder(settings, _outputs) as directory:
        require(
            not _outputs(directory),
            f"{directory} already holds a verification. Choose another output_dir, or set "
            "overwrite=true.",
        )
        score = partial(verify, folders, path, reading=reading, runtime=Runtime(progress=True))
        result = call(score, {name: settings[name] for name in ("now", "since")}, "")
        write_csv(result.forecasts, directory / "verification.csv")
        if len(gains := result.map_gains()):
            write_csv(gains, directory / "verification_gains.csv")
        report = verification_report(result)
        for notice in report.notices:
            log.warning(notice)
        failed = result.left_out[result.left_out.status == FAILED]
        for row in failed.itertuples():
            log.error("%s: %s", row.folder, row.reason)
        publish(report, directory / "verification.html", arguments.figures)
    return 1 if len(failed) else 0


def _outputs(directory: Path) -> list[Path]:
    return [directory / name for name in _OUTPUTS if (directory / name).exists()]


def _require_own_folder(settings: dict[str, Any]) -> None:
    """Refuse to write into an issued folder. Without `output_dir`, that is the current one."""
    directory = Path(str(settings["output_dir"] or ".")).expanduser().resolve()
    require(
        not any(record_path(directory, kind).exists() for kind in KINDS),
        f"{directory} holds an issued forecast, which must stay as it is. Choose another "
        "output_dir.",
    )
