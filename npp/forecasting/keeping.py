"""Makes the record of a forecast or an advisory as it is issued."""

import datetime
import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from npp import __version__
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds, at_least
from npp.errors import require
from npp.evaluation.locking import locked
from npp.forecasting.advisory import PERIODS, Advisory
from npp.forecasting.forecast import Forecast
from npp.forecasting.issued import CountLaw, Issued, IssuedCount, IssuedMap, record_path
from npp.io.reading.catalogs import read_catalog
from npp.io.reading.counts import read_counts

_RECENT_EVENTS = 200


def keep(
    result: Forecast | Advisory,
    directory: str | Path,
    *,
    reading: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Record a forecast or an advisory in a folder, as issued now, for `npp.verify` to score later.

    Args:
        result: What `npp.advise` gave, or `npp.forecast` for a single period.
        directory: The folder, which is made if need be.
        reading: The options with which the data was read, such as `magnitude_column` or
            `event_type`. A newer file will be read with them too.
        overwrite: Whether a record that the folder already holds is replaced.
    """
    reading, directory = reading or {}, Path(directory).expanduser()
    require(
        isinstance(result, Forecast | Advisory),
        f"Only a forecast or an advisory can be kept, not a {type(result).__name__}.",
    )
    if isinstance(result, Forecast):
        record = forecast_record(result, reading)
    else:
        record = advisory_record(result, result.model, reading)
    unknown = [name for name in reading if name not in reader_defaults(record.thresholds is None)]
    require(not unknown, f"The reader has no option {', '.join(unknown)}.")
    with locked(directory):
        require(
            overwrite or not record_path(directory, record.kind).exists(),
            f"{directory} already holds an issued {record.kind}. Choose another folder, or set "
            "overwrite=True.",
        )
        record.save(directory)


def reader_defaults(of_counts: bool) -> dict[str, Any]:
    """Give the options of `read_counts` or of `read_catalog`, with their defaults."""
    parameters = inspect.signature(read_counts if of_counts else read_catalog).parameters
    return {name: each.default for name, each in parameters.items() if name != "path"}


def _lasting(reading: Mapping[str, Any], of_counts: bool) -> dict[str, Any]:
    """Keep the reader's options that are set, except those that would cut a newer file short."""
    defaults = reader_defaults(of_counts)
    names = [name for name in defaults if name in reading and name not in ("start", "end")]
    return {name: reading[name] for name in names if repr(reading[name]) != repr(defaults[name])}


def _clock() -> str:
    return datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def forecast_record(issued: Forecast, reading: Mapping[str, Any]) -> Issued:
    """Make the record of a forecast for a single period."""
    require(
        not issued.options.repeated,
        "An experiment of many periods is scored as it runs, so there is nothing to keep.",
    )
    require(issued.laws, "No model made a forecast, so there is nothing to keep.")
    task, ((start, end),) = issued.task, issued.options.periods(issued.task)
    of_counts = not isinstance(task, CatalogTask)
    counts = [
        IssuedCount(name, start, end, law, **{"series" if of_counts else "magnitude": label})
        for name, laws in issued.laws.items()
        for label, law in laws.items()
    ]
    common = (_clock(), __version__, task.source, task.axis, task.split.end)
    if not isinstance(task, CatalogTask):
        return Issued("forecast", *common, _lasting(reading, True), counts)
    past = task.until(start)
    known = past.is_target & (past.space is None or past.space.inside)
    return Issued(
        "forecast",
        *common,
        _lasting(reading, False),
        counts,
        {n: IssuedMap.of(m.grid, m.shares, m.bins, m.by_size) for n, m in issued.maps.items()},
        task.thresholds,
        task.space.region if task.space else None,
        Catalog(past.recorded_times[known], past.catalog.magnitudes[known], task.axis).subset(
            slice(-_RECENT_EVENTS, None)
        ),
        notes=[_assumed(issued)] if past.covariates else [],
    )


def _assumed(issued: Forecast) -> str:
    plan = f"the scenario “{next(iter(issued.scenarios.plans))}”" if issued.scenarios else "a plan"
    return f"It assumed {plan} for its covariates. If that was not followed, scores say little."


def advisory_record(advisory: Advisory, model: str, reading: Mapping[str, Any]) -> Issued:
    """Make the record of an advisory from the model of this name."""
    table, mainshock, counts = advisory.table, advisory.mainshock, []
    censored = {period: advisory.censored(period) for period in PERIODS}
    # An event at the very start is one that the advisory knew.
    start = float(np.nextafter(advisory.start, np.inf))
    for row, sample in zip(table.to_dict("records"), advisory.counts.T, strict=True):
        law, end = CountLaw.of(sample, censored[row["period"]]), advisory.start + row["days"]
        counts.append(IssuedCount(model, start, end, law, row["magnitude"], None, row["larger"]))
    times = np.append(mainshock.times, advisory.aftershocks.times)
    magnitudes = np.append(mainshock.magnitudes, advisory.aftershocks.magnitudes)
    known = Catalog(times, magnitudes, mainshock.axis).subset(at_least(magnitudes, advisory.m_cut))
    described = {"time": mainshock.axis.label(times[0]), "magnitude": advisory.magnitude}
    for name in ("longitude", "latitude", "x", "y"):
        described |= {name: float(mainshock.details[name][0])} if name in mainshock.details else {}
    missed = (
        f"{model} counts the earthquakes that a network misses too, so soon after a mainshock a "
        "catalog has fewer small ones than it forecasts."
    )
    return Issued(
        "advisory",
        _clock(),
        __version__,
        mainshock.source,
        mainshock.axis,
        advisory.start,
        _lasting(reading, False),
        counts,
        {model: IssuedMap.of(advisory.map.grid, advisory.map.shares)} if advisory.map else {},
        Thresholds(advisory.m_cut, advisory.m_cut, advisory.magnitude_step),
        advisory.map.grid.region if advisory.map else None,
        known.subset(slice(-_RECENT_EVENTS, None)),
        {"mainshock": described, "radius_km": advisory.radius},
        [missed] if advisory.counts_missed else [],
    )
