"""Implements `npp aftershocks`, which writes an advisory for one sequence, or backtests them."""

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
from npp.forecasting.backtest import BacktestOptions, backtest
from npp.forecasting.geojson import advisory_geojson, write_geojson
from npp.forecasting.keeping import advisory_record
from npp.forecasting.usgs import forecast_json
from npp.io.storage import to_json, write_text
from npp.report.advisory import advisory_report
from npp.report.backtest import backtest_report

log = logging.getLogger(__name__)

_OUTPUTS = {
    "an advisory": (
        "advisory.html",
        "advisory.csv",
        "advisory.geojson",
        "advisory_figures",
        "advisory_public.html",
        "advisory_sites.csv",
        "forecast.json",
        "issued_advisory.json",
        "issued_advisory.npz",
    ),
    "a backtest": ("backtest.html", "backtest.csv", "backtest_figures"),
}
_OF_ONE_ADVISORY = ("rupture", "margin", "update_after", "sites")


def main(arguments: Namespace) -> None:
    arguments.overrides.insert(0, f"data.path={config.quoted(arguments.file)}")
    settings = config.settings_of("aftershocks", arguments)
    if settings is None:
        return
    is_backtest = any(value is not None for value in settings["backtest"].values())
    kind, write = ("a backtest", _backtest) if is_backtest else ("an advisory", _issue)

    def outputs(directory: Path) -> list[Path]:
        return [directory / name for name in _OUTPUTS[kind] if (directory / name).exists()]

    with output_folder(settings, outputs) as directory:
        require(
            not outputs(directory),
            f"{directory} already holds {kind}. Choose another output_dir, or set overwrite=true.",
        )
        write(settings, directory, arguments.figures)


def _shared_options(settings: dict[str, Any]) -> dict[str, Any]:
    """Give the options that `advise` and `backtest` both take."""
    data = settings["data"]
    require(data["m_target"] is None, "An advisory is for M3+ to M8+, so it takes no m_target.")
    require(
        data["region"] is None, "An advisory is for a zone: set radius or rupture, not data.region."
    )
    require(
        data.get("covariates") is None,
        "The models of an advisory read no data.covariates. To use them, run npp forecast.",
    )
    options = {key: settings[key] for key in ("radius", "m_max", "n_catalogs", "max_events")}
    options |= {key: data[key] for key in ("m_cut", "magnitude_step")}
    given = {key: value for key, value in options.items() if value is not None}
    return given | {"seed": check_seed(settings)}


def _issue(settings: dict[str, Any], directory: Path, figures: str | None) -> None:
    options, models = _shared_options(settings), build(settings["models"], "models")
    require(
        len(models) == 1,
        "An advisory comes from one model. To compare several, set backtest.start.",
    )
    ((name, model),), catalog = models.items(), read_data(settings)
    require_read_until(settings["now"], settings, catalog.axis)
    now = settings["data"]["end"] if settings["now"] is None else settings["now"]
    options |= {"mainshock": settings["mainshock"], "now": now}
    options |= {key: settings[key] for key in (*_OF_ONE_ADVISORY, "site_radius")}
    advisory = call(partial(advise, catalog, model, runtime=Runtime(progress=True)), options, "")
    advisory_record(advisory, name, config.reader_options(settings["data"])).save(directory)
    report = advisory_report(advisory, name)
    write_csv(advisory.table, directory / "advisory.csv")
    if advisory.sites is not None:
        write_csv(advisory.sites, directory / "advisory_sites.csv")
    write_geojson(advisory_geojson(advisory), directory / "advisory.geojson")
    if catalog.axis.dated:
        write_text(directory / "forecast.json", to_json(forecast_json(advisory, name)))
    else:
        log.warning("forecast.json needs dates, and these times are numbers, so it is not written.")
    for notice in report.notices:
        log.warning(notice)
    print(f"\n{report.title}")
    publish(report, directory / "advisory.html", figures)


def _backtest(settings: dict[str, Any], directory: Path, figures: str | None) -> None:
    given = [key for key in _OF_ONE_ADVISORY if settings[key] is not None]
    require(not given, f"A backtest has many mainshocks, so it takes no {' or '.join(given)}.")
    require(
        settings["mainshock"] is None and settings["now"] is None,
        "A backtest takes no mainshock or now. Choose with backtest.start and backtest.end.",
    )
    options, models = _shared_options(settings), build(settings["models"], "models")
    chosen = call(BacktestOptions, settings["backtest"], "backtest")
    replay = partial(backtest, read_data(settings), models, chosen, runtime=Runtime(progress=True))
    result = call(replay, options, "")
    write_csv(result.forecasts, directory / "backtest.csv")
    report = backtest_report(result)
    for notice in report.notices:
        log.warning(notice)
    publish(report, directory / "backtest.html", figures)
