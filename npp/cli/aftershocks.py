"""Implements `npp aftershocks`, which writes an advisory for one sequence."""

import logging
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

from npp.cli import config
from npp.cli.building import build, call
from npp.cli.experiment import check_seed, read_data, require_read_until
from npp.cli.output import output_folder
from npp.cli.run import publish
from npp.core.runtime import Runtime
from npp.errors import require
from npp.evaluation.folder import write_csv
from npp.forecasting.advisory import advise
from npp.forecasting.usgs import forecast_json
from npp.io.storage import to_json, write_text
from npp.report.advisory import advisory_report

log = logging.getLogger(__name__)

_OPTIONS = ("mainshock", "now", "radius", "m_max", "n_catalogs", "max_events")
_OUTPUTS = ("advisory.html", "advisory.csv", "forecast.json")


def main(arguments: Namespace) -> None:
    arguments.overrides.insert(0, f"data.path={config.quoted(arguments.file)}")
    settings = config.settings_of("aftershocks", arguments)
    if settings is None:
        return
    with output_folder(settings, _outputs) as directory:
        require(
            not _outputs(directory),
            f"{directory} already holds an advisory. Choose another output_dir, or set "
            "overwrite=true.",
        )
        _issue(settings, directory)


def _outputs(directory: Path) -> list[Path]:
    return [directory / name for name in _OUTPUTS if (directory / name).exists()]


def _issue(settings: dict[str, Any], directory: Path) -> None:
    data = settings["data"]
    require(data["m_target"] is None, "An advisory is for M3+ to M7+, so it takes no m_target.")
    require(data["region"] is None, "An advisory is for a zone: set radius, not data.region.")
    models = build(settings["models"], "models")
    require(len(models) == 1, "An advisory comes from one model.")
    ((name, model),), catalog = models.items(), read_data(settings)
    require_read_until(settings["now"], settings, catalog.axis)
    options = {key: settings[key] for key in _OPTIONS}
    options |= {"m_cut": data["m_cut"], "magnitude_step": data["magnitude_step"]}
    options["now"] = data["end"] if options["now"] is None else options["now"]
    fixed = partial(
        advise, catalog, model, seed=check_seed(settings), runtime=Runtime(progress=True)
    )
    advisory = call(fixed, options, "")
    report = advisory_report(advisory, name)
    write_csv(advisory.table, directory / "advisory.csv")
    if catalog.axis.dated:
        write_text(directory / "forecast.json", to_json(forecast_json(advisory, name)))
    else:
        log.warning("forecast.json needs dates, and these times are numbers, so it is not written.")
    for notice in report.notices:
        log.warning(notice)
    print(f"\n{report.title}")
    publish(report, directory / "advisory.html")
