"""Replays a catalog: after each mainshock every model forecasts its zone, and is then scored."""

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan
from npp.data.axis import Moment
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds, at_least, completeness, detect_step, round_to_step
from npp.data.split import Window
from npp.errors import FitError, InputError, require
from npp.forecasting.backtest_results import Backtest
from npp.forecasting.limits import check_simulations, too_few_catalogs
from npp.forecasting.verification import count_quantiles, log_crps, randomised_quantile
from npp.forecasting.zone_counts import (
    ZONE_CATALOGS,
    ZONE_MAX_EVENTS,
    CountRequest,
    ZoneModel,
    require_zone_model,
    zone_forecaster,
)
from npp.forecasting.zone_task import ZoneInCatalog, check_coordinates, check_radius
from npp.numerics.arrays import Ints
from npp.process import zone

log = logging.getLogger(__name__)

# Each mainshock gets a forecast at each of these delays, for so many days.
WINDOWS = ((1 / 24, 1.0), (1.0, 7.0), (7.0, 30.0))
# A mainshock must lie this many days before the catalog's end.
_FOLLOW_UP = 38.0
# A large event comes within this much of the mainshock's magnitude.
LARGE_GAP = 1.0
_DEFAULT_GAP, _COARSEST_DEFAULT_STEP = 2.0, 0.1
_SECONDS_BETWEEN_LINES = 30


@dataclass(frozen=True)
class BacktestOptions:
    """These options choose a backtest's mainshocks.

    Attributes:
        start, end: The period in which they lie. The default is the whole catalog.
        magnitude: The smallest of them. The default is 2 above `m_cut`.
    """

    start: Moment | None = None
    magnitude: float | None = None
    end: Moment | None = None


class _Case(NamedTuple):
    """This is one forecast that every model must issue.

    Attributes:
        task: All that was known when it was issued.
        sizes: The magnitudes from which events are counted: all, large ones, and larger ones.
        observed: The counts that came, from each of those.
        seed: It follows from the mainshock's time, so other mainshocks have no say in a forecast.
        labels: The first columns of its rows.
    """

    task: CatalogTask
    plan: SimulationPlan
    sizes: list[float]
    observed: list[int]
    seed: list[int]
    labels: dict[str, Any]


def backtest(
    catalog: Catalog,
    models: Mapping[str, ZoneModel],
    options: BacktestOptions | None = None,
    *,
    radius: float | None = None,
    m_cut: float | None = None,
    magnitude_step: float | None = None,
    m_max: float | None = None,
    n_catalogs: int = ZONE_CATALOGS,
    max_events: int | None = None,
    seed: int = 0,
    runtime: Runtime | None = None,
) -> Backtest:
    """Forecast the recorded aftershocks of every mainshock, from what was known then, and score.

    A mainshock lies outside the zone of every event at least as large of the 30 days before it.
    It gets three forecasts of its zone's events from max(`m_cut`, M − 4.1): from an hour after it
    for a day, from a day for a week, and from a week for 30 days.

    Args:
        catalog: The events, as `npp.read_catalog` gives them.
        models: The models, by name. A copy of each is fitted for every forecast.
        options: Which mainshocks to take.
        m_cut: The smallest magnitude that is used. The default is the completeness of the whole
            catalog, later events included.
        magnitude_step: The step to which magnitudes are rounded. The default is 0.1.
        radius, m_max, n_catalogs, seed, runtime: As for `npp.advise`.
        max_events: The cap on the events of one simulated catalog. The default is 50,000.
    """
    options, runtime = options or BacktestOptions(), runtime or Runtime()
    require(models, "A backtest needs at least one model.")
    for model in models.values():
        require_zone_model(model)
    check_radius(radius)
    check_simulations(n_catalogs, max_events)
    require(len(catalog), f"{catalog.source.name} holds no events.")
    check_coordinates(catalog)
    step = magnitude_step
    step = max(detect_step(catalog.magnitudes), _COARSEST_DEFAULT_STEP) if step is None else step
    catalog = replace(catalog, magnitudes=round_to_step(catalog.magnitudes, step))
    m_cut = completeness(catalog.magnitudes) if m_cut is None else m_cut
    smallest = m_cut + _DEFAULT_GAP if options.magnitude is None else options.magnitude
    require(smallest > m_cut, f"backtest.magnitude ({smallest:g}) must be above m_cut ({m_cut:g}).")
    end, catalog = catalog.all_times[-1], catalog.subset(at_least(catalog.magnitudes, m_cut))
    mainshocks = _mainshocks(catalog, options, smallest, end)
    largest = catalog.magnitudes[mainshocks].max()
    require(
        m_max is None or m_max > largest, f"m_max must be above every mainshock (M{largest:g})."
    )
    log.info("Mainshocks of M%g+ in %s: %d", smallest, catalog.source.name, len(mainshocks))

    def cases(row: int) -> list[_Case]:
        size, origin = float(catalog.magnitudes[row]), float(catalog.times[row])
        threshold = max(m_cut, round(size - zone.WIDEST_RANGE, 6))
        sizes = [threshold, max(size - LARGE_GAP, threshold), size]
        whole = ZoneInCatalog.of(catalog, row, radius)
        in_zone, found = catalog.subset(whole.inside), []
        for index, (delay, days) in enumerate(WINDOWS):
            window = Window(origin + delay, origin + delay + days)
            known = whole.before(window.start)
            top = known.default_m_max() if m_max is None else m_max
            came = in_zone.magnitudes[window.rows(in_zone.times)]
            labels = {"mainshock_time": catalog.axis.values(origin)[()], "mainshock": size}
            found.append(
                _Case(
                    known.task(Thresholds(threshold, threshold, step), m_cut, window.start),
                    SimulationPlan(window, n_catalogs, top, max_events or ZONE_MAX_EVENTS),
                    sizes,
                    [int(at_least(came, each).sum()) for each in sizes],
                    [seed, int(np.float64(origin).view(np.uint64)), index],
                    labels | {"delay": delay, "days": days, "threshold": threshold},
                )
            )
        return found

    rows, last_line = [], time.monotonic()
    for done, row in enumerate(runtime.track(mainshocks.tolist(), "mainshocks"), start=1):
        quiet = replace(runtime, progress=False, shared_fits={})
        for case in cases(row):
            rows += [{"model": name} | _scored(m, case, quiet) for name, m in models.items()]
        if runtime.progress and time.monotonic() > last_line + _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            log.info("  %d of %d mainshocks", done, len(mainshocks))
    forecasts = pd.DataFrame(rows)
    if "log_crps" not in forecasts:
        raise FitError(f"No forecast could be made. The first failed so: {forecasts.error[0]}")
    last = ["warning", "error"]
    forecasts = forecasts[[*forecasts.columns.drop(last), *last]]
    notes = [*catalog.source.notes, *_unlocated(catalog, smallest), *too_few_catalogs(n_catalogs)]
    return Backtest(forecasts, catalog.source.name, m_cut, smallest, n_catalogs, notes)


def _mainshocks(catalog: Catalog, options: BacktestOptions, smallest: float, end: float) -> Ints:
    """Find the rows of the mainshocks, in a catalog that was recorded until `end`."""
    axis, rows = catalog.axis, zone.zone_openers(catalog, smallest)
    first = -np.inf if options.start is None else axis.to_days(options.start, "backtest.start")
    last = np.inf if options.end is None else axis.to_days(options.end, "backtest.end")
    times = catalog.times[rows]
    rows = rows[(times >= first) & (times < last) & (times <= end - _FOLLOW_UP)]
    require(
        len(rows),
        f"There is no mainshock of M{smallest:g}+ in that period and at least {_FOLLOW_UP:g} days "
        f"before the catalog's end ({axis.spelled(end)}). Lower backtest.magnitude, or set an "
        "earlier backtest.start.",
    )
    return rows


def _unlocated(catalog: Catalog, smallest: float) -> list[str]:
    """Warn of the events that lie in no zone, since only the others have locations."""
    sizes = catalog.magnitudes[np.isnan(zone.points_or_one_place(catalog)[0]).any(axis=1)]
    if not len(sizes):
        return []
    text = f"{len(sizes):,} of {len(catalog):,} events have no location, and are left out."
    if n_large := int(at_least(sizes, smallest).sum()):
        text += (
            f" {n_large:,} of them, up to M{sizes.max():g}, could be mainshocks, so their "
            "aftershocks may be taken for mainshocks."
        )
    return [text]


def _scored(model: ZoneModel, case: _Case, runtime: Runtime) -> dict[str, Any]:
    """Issue and score one forecast. If the model fails, its row says why and has no scores."""
    task, plan, sizes, (observed, n_large, n_larger), seed, labels = case
    for_quantile, rng = np.random.default_rng(seed).spawn(2)
    row = labels | {"observed": observed, "large": n_large > 0, "larger": n_larger > 0}
    request = CountRequest(plan, np.array([0.0, plan.window.length]), sizes, rng, runtime)
    try:
        forecaster = zone_forecaster(model, task, seed[0], runtime, recorded_only=True)
        counts, censored = forecaster.counts(request)
        warnings = forecaster.notes() + forecaster.alerts()
    except (FitError, InputError) as error:
        return row | {"warning": None, "error": str(error)}
    totals, large, larger = counts[:, -1].T
    return row | {
        "log_crps": log_crps(totals, observed),
        "pit": randomised_quantile(totals, observed, for_quantile),
        "mean": float(totals.mean()),
        **count_quantiles(totals),
        "p_large": float((large > 0).mean()),
        "p_larger": float((larger > 0).mean()),
        "n_censored": int(censored[:, -1].sum()),
        "warning": "\n".join(warnings) or None,
        "error": None,
    }
