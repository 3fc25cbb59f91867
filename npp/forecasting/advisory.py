"""Makes an aftershock advisory: the probabilities for the next day, week, month and year."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan
from npp.data.aftershock_zone import Rupture
from npp.data.axis import Moment
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.completeness import rows_after_recovery
from npp.data.magnitudes import (
    Thresholds,
    at_least,
    completeness,
    detect_step,
    round_to_step,
)
from npp.data.split import Window
from npp.errors import require, require_positive
from npp.forecasting import advisory_cautions
from npp.forecasting.aftershock_area import AftershockArea, aftershock_area
from npp.forecasting.censoring import raised_cap
from npp.forecasting.limits import check_simulations, too_few_catalogs
from npp.forecasting.magnitude_check import MagnitudeMismatch, find_mismatch
from npp.forecasting.normal_rate import NormalRate, normal_rate
from npp.forecasting.sequences import DAMAGING, ActiveSequence, active_sequences, mainshock_at
from npp.forecasting.silence import quiescence_warnings, stale_file_warnings
from npp.forecasting.sites import chances_by_map
from npp.forecasting.verification import chance_of_any, describe_counts
from npp.forecasting.zone_counts import (
    ZONE_CATALOGS,
    ZONE_MAX_EVENTS,
    AftershockModel,
    Aftershocks,
    CountRequest,
    ZoneModel,
    require_zone_model,
    zone_forecaster,
)
from npp.forecasting.zone_map import ZoneMap, zone_map
from npp.forecasting.zone_task import ZoneInCatalog, check_coordinates, check_radius
from npp.io.reading.sites import SITE_RADIUS_KM, Sites, SiteSource, read_sites
from npp.numerics.arrays import Bools, Ints
from npp.process import zone
from npp.released import renamed_fields

PERIODS = {"1 Day": 1.0, "1 Week": 7.0, "1 Month": zone.MONTH, "1 Year": zone.YEAR}
MAGNITUDES = (3.0, 4.0, 5.0, 6.0, 7.0, 8.0)
# The chart of the chances has a point at each of these days too.
_DAYS = np.union1d(np.geomspace(0.04, 300, 16).round(2), list(PERIODS.values()))

_EVENTS_FOR_COMPLETENESS = 100
# With only a mainshock, a model draws on other sequences, which in most of the world are known only
# from this magnitude. So its threshold is raised towards that, until this far below the mainshock.
_WORLDWIDE_THRESHOLD, _GENERIC_GAP = 5.0, 2.0
_COMPILED_CATALOGS = 5000
_MOST_DOUBLETS, _MOST_OTHERS = 3, 5
# The smallest size that matters lies about this far below the mainshock.
_SIZES_BELOW = 4


@renamed_fields(outlook="probabilities", doubt="magnitude_mismatch")
@dataclass(frozen=True, eq=False)
class Advisory:
    """An advisory is the forecast for one mainshock's aftershock zone. `npp.advise` makes one.

    Attributes:
        mainshock: A catalog of that one event.
        aftershocks: The zone's events since then, of any size.
        start: When the forecast begins, in days.
        radius: The radius of the zone in km, or None where there are no locations. With a
            `rupture`, it is that of the circle around the epicentre that holds the zone.
        m_cut: The smallest magnitude that the model was given.
        plan: The window, the number and the limits of the simulations.
        probabilities: A row for each number of `days` ahead and each `magnitude`, with the
            `probability` of one or more events and the quantiles of their number. In the rows where
            `larger` is true, the magnitude is that of the mainshock.
        parameters: The `mean` and `sd` of each parameter of the sequence.
        basis: A sentence that says what the model has learned from.
        warnings: The reasons to distrust the forecast.
        magnitude_mismatch: How the simulated magnitudes disagree with the zone's, if they do.
        map: Where in the zone the events are expected, or None where there are no locations.
        alerts: Those of the `warnings` that must be read before the answer.
        others: The mainshock's doublets, and the mainshocks of the other active sequences. Their
            details are the `km` from this mainshock, and whether each is a `doublet`.
        counts: Each simulation's number of events in each row of `table`, [catalogs, rows].
        counts_missed: Whether the numbers include the events that a seismic network would miss.
        model: The name of the model's class.
        rupture: The rupture that was given, with its `margin` and the zone as its `region`.
        normal: How the coming week compares with the zone's past, if that is long enough to tell.
        update_after: The days from `start` within which the next advisory is due.
        generic: Whether the file held only the mainshock, and so said nothing of its aftershocks.
        magnitude_step: The step to which the magnitudes were rounded.
        sites: If sites were named, the next week's chances near them, with the columns of
            `Forecast.sites` except `model`.
    """

    mainshock: Catalog
    aftershocks: Catalog
    start: float
    radius: float | None
    m_cut: float
    plan: SimulationPlan
    probabilities: pd.DataFrame
    parameters: pd.DataFrame
    basis: str
    warnings: list[str]
    magnitude_mismatch: MagnitudeMismatch | None = None
    map: ZoneMap | None = None
    alerts: list[str] = field(default_factory=list)
    others: Catalog | None = None
    counts: Ints = field(default_factory=lambda: np.empty((0, 0), np.int64), repr=False)
    counts_missed: bool = True
    model: str = "SequenceETAS"
    rupture: Rupture | None = None
    normal: NormalRate | None = None
    update_after: float = zone.WEEK
    generic: bool = False
    magnitude_step: float = 0.1
    sites: pd.DataFrame | None = None

    @property
    def magnitude(self) -> float:
        """This is the magnitude of the mainshock."""
        return float(self.mainshock.magnitudes[0])

    @property
    def sizes(self) -> list[float]:
        """These are the magnitudes that matter after this mainshock, which its page shows."""
        smallest = min(np.floor(self.magnitude + 0.5) - _SIZES_BELOW, DAMAGING)
        return [m for m in MAGNITUDES if smallest <= m <= max(self.magnitude + 1, DAMAGING)]

    @property
    def table(self) -> pd.DataFrame:
        """These are the rows of `probabilities` for a day, a week, a month and a year."""
        labels = self.probabilities.days.map({days: label for label, days in PERIODS.items()})
        rows = pd.concat([labels.rename("period"), self.probabilities], axis=1)
        return rows.dropna(subset="period").reset_index(drop=True)

    @property
    def weekly_counts(self) -> dict[float, Ints]:
        """These are each simulation's events in the next week, from each of the `sizes`."""
        table = self.table
        rows = table[(table.period == "1 Week") & ~table.larger & table.magnitude.isin(self.sizes)]
        return dict(zip(rows.magnitude, self.counts.T[rows.index], strict=True))

    @cached_property
    def area(self) -> AftershockArea | None:
        """This is the part of the zone in which the `map` expects nine tenths of the events.

        It has `outlines`, a `length`, a `width` and a `strike`. All counts are for the whole zone.
        """
        return None if self.map is None else aftershock_area(self.map.grid, self.map.shares)

    def observed(self, magnitude: float) -> int:
        """Count the aftershocks so far that are at or above this magnitude."""
        return int(at_least(self.aftershocks.magnitudes, magnitude).sum())

    def censored(self, period: str) -> Bools:
        """Mark the simulations that reached the cap within one of the periods of `table`."""
        rows = (table := self.table).period == period
        # Only their number is kept. They are the period's busiest.
        ranks = np.argsort(np.argsort(-self.counts[:, rows].max(axis=1), kind="stable"))
        return ranks < table.n_censored[rows].max()

    def in_zone(self, catalog: Catalog) -> Bools:
        """Mark the events of a catalog that lie in the zone. Without a zone, all do."""
        (centre,), local = zone.epicentres(self.mainshock)
        points = zone.epicentres(catalog)[0]
        if self.rupture is not None:
            return self.rupture.region.contains(self.rupture.region.locations(points))
        if self.radius is None:
            return np.ones(len(catalog), bool)
        return zone.km_between(points, centre, local) <= self.radius


def advise(
    catalog: Catalog,
    model: ZoneModel,
    *,
    mainshock: Moment | None = None,
    now: Moment | None = None,
    radius: float | None = None,
    rupture: str | Path | Sequence[Sequence[float]] | None = None,
    margin: float | None = None,
    update_after: float | None = None,
    sites: SiteSource | None = None,
    site_radius: float = SITE_RADIUS_KM,
    m_cut: float | None = None,
    magnitude_step: float | None = None,
    m_max: float | None = None,
    n_catalogs: int | None = None,
    max_events: int | None = None,
    seed: int = 0,
    runtime: Runtime | None = None,
) -> Advisory:
    """Forecast the aftershocks of a catalog's most active sequence.

    Args:
        catalog: The events until now, as `npp.read_catalog` gives them.
        model: A model such as `npp.NeuralAftershocks()`. A copy of it is fitted to the zone.
        mainshock: The time or the date of the mainshock. By default it is that of the sequence from
            which the most damaging events are still expected.
        now: When the forecast begins. Later events are left out, and the catalog is taken to be up
            to date until then. The default is its last event of any size.
        radius: The radius of the aftershock zone in km. The default is the length of the rupture
            plus 15 km.
        rupture: A file with the rupture's outline or the fault's trace, in a format of regions, or
            its points as latitude and longitude. The zone then lies around it, and is no circle.
        margin: How many km the zone reaches beyond that rupture. The default is 15, plus a tenth
            of the length that is usual for the magnitude.
        update_after: The days within which the page promises the next advisory. The default is 1
            in the sequence's first week, and then 7.
        sites, site_radius: Places for which the next week's chances are given too, as in
            `ForecastOptions`.
        m_cut: The smallest magnitude to learn from. By default it is one at which the catalog is
            complete.
        magnitude_step: The step to which magnitudes are rounded. By default it is detected.
        m_max: The largest magnitude that is simulated. The default is 1.5 above the mainshock,
            at least 8, and above the catalog's largest.
        n_catalogs: The number of simulated catalogs. The default is 2,000, or 5,000 from
            `etas_sequence`, whose simulator is compiled.
        max_events: The cap on the events of one simulated catalog. The default is 50,000, and is
            raised where that is too few.
        seed: The seed of all randomness.
        runtime: Where and how the work runs, and whether it shows its progress.
    """
    require_zone_model(model)
    check_radius(radius)
    require_positive(margin=margin, update_after=update_after)
    require((update_after or 0) <= zone.YEAR, "update_after must be at most 365 days.")
    require(rupture is None or radius is None, "With a rupture, set margin and not radius.")
    require(rupture is not None or margin is None, "margin needs a rupture; a circle has a radius.")
    if n_catalogs is None:
        n_catalogs = _COMPILED_CATALOGS if isinstance(model, AftershockModel) else ZONE_CATALOGS
    check_simulations(n_catalogs, max_events)
    require(len(catalog), f"{catalog.source.name} holds no events.")
    all_times = catalog.all_times
    start = all_times[-1] if now is None else catalog.axis.to_days(now, "now")
    catalog = catalog.subset(catalog.times <= start)
    require(len(catalog), f"{catalog.source.name} has no event until {now}.")
    step = detect_step(catalog.magnitudes) if magnitude_step is None else magnitude_step
    catalog = replace(catalog, magnitudes=round_to_step(catalog.magnitudes, step))
    active = active_sequences(catalog, start)
    row = active[0].mainshock if mainshock is None else mainshock_at(catalog, mainshock)
    time, size = float(catalog.times[row]), float(catalog.magnitudes[row])
    check_coordinates(catalog)
    around = ZoneInCatalog.of(catalog, row, radius)
    around = around if rupture is None else around.around_rupture(rupture, margin)
    named = None if sites is None else _read_sites(around, sites, site_radius)
    others = catalog.subset(around.near & (np.arange(len(catalog)) != row))
    cut = _threshold(others, size) if m_cut is None else m_cut
    is_generic = m_cut is None and not len(others)
    if is_generic and not isinstance(model, AftershockModel):
        cut = max(cut, round(min(size - _GENERIC_GAP, _WORLDWIDE_THRESHOLD), 1))
    require(at_least(size, cut), f"m_cut ({cut:g}) is above the mainshock (M{size:g}).")

    # A file with nothing but the mainshock is no evidence that nothing followed.
    known_until = np.nextafter(time if is_generic else start, np.inf)
    task = around.task(Thresholds(cut, cut, step), cut, known_until)
    stops = np.append(0.0, _DAYS) + max(start - known_until, 0.0)
    m_max = around.default_m_max() if m_max is None else m_max
    require(m_max > size, f"m_max ({m_max:g}) must be above the mainshock (M{size:g}).")
    window, sizes = Window(known_until, known_until + stops[-1]), [*MAGNITUDES, size]
    runtime = runtime or Runtime()
    forecaster = zone_forecaster(model, task, seed, runtime)

    def simulate(plan: SimulationPlan) -> Aftershocks:
        rng = np.random.default_rng(seed)
        return forecaster.aftershocks(CountRequest(plan, stops, [*sizes, cut], rng, runtime))

    plan = SimulationPlan(window, n_catalogs, m_max, max_events or ZONE_MAX_EVENTS)
    found = simulate(plan)
    if max_events is None and (
        raised := raised_cap(plan, found.censored[:, -1], lambda few: simulate(few).censored[:, -1])
    ):
        plan, found = raised, simulate(raised)
    alerts = stale_file_warnings(all_times[all_times <= start], start, catalog.axis)
    if found.lately is not None:
        alerts += quiescence_warnings(*found.lately, catalog.axis, cut, "the model")
    if not forecaster.reads_depth():
        alerts += advisory_cautions.depth_alerts(catalog, row)
    if is_generic:
        alerts += advisory_cautions.late_generic_alerts(start - time)
    alerts += advisory_cautions.alerts(around, start, cut)
    alerts += forecaster.alerts() + too_few_catalogs(n_catalogs)
    notes = advisory_cautions.notes(around, None if is_generic else cut, MAGNITUDES[0])
    week = 1 + np.searchsorted(_DAYS, zone.WEEK)
    weekly = float((found.counts[:, week, -1] - found.counts[:, 0, -1]).mean())
    sequence = catalog.subset(around.inside & (np.arange(len(catalog)) >= row))
    advisory = Advisory(
        sequence.subset(slice(1)),
        sequence.subset(slice(1, None)),
        float(start),
        task.aftershock_zone.radius,
        cut,
        plan,
        _probabilities(found, sizes),
        found.parameters,
        found.basis,
        alerts + notes + forecaster.notes(),
        _magnitude_mismatch(found, task),
        None if around.km is None else zone_map(around, task, m_max, weekly),
        alerts,
        _other_mainshocks(around, active),
        _counts_by_period(found, len(sizes)),
        found.counts_missed,
        type(model).__name__,
        around.rupture,
        _normal(around, weekly, cut),
        update_after or (1.0 if start - time < zone.WEEK else zone.WEEK),
        is_generic,
        step,
    )
    if named is None or (mapped := advisory.map) is None:
        return advisory
    counts, censored = advisory.weekly_counts, advisory.censored("1 Week")
    near = chances_by_map(named, mapped.grid, mapped.shares, counts, censored)
    # A service names the same sites for every mainshock, so this is no error.
    missed = ["Every site lies outside the aftershock zone."] * (not near.covered.any())
    return replace(advisory, sites=near, warnings=advisory.warnings + missed)


def _read_sites(around: ZoneInCatalog, source: SiteSource, km: float) -> Sites:
    require(around.km is not None, "sites needs a mainshock that has a location.")
    points, local = zone.epicentres(around.catalog)
    return read_sites(source, km, None if local else points[around.row], around.radius)


def _normal(around: ZoneInCatalog, weekly: float, cut: float) -> NormalRate | None:
    """Compare the coming week's events from `cut` with the zone's years before the mainshock."""
    catalog, per_day = around.catalog, weekly / zone.WEEK
    watched = catalog.times[around.near & at_least(catalog.magnitudes, cut)]
    return normal_rate(
        catalog.subset(around.inside), cut, watched, catalog.times[around.row], per_day
    )


def _other_mainshocks(around: ZoneInCatalog, active: list[ActiveSequence]) -> Catalog:
    """List the doublets of the zone's mainshock, and the other active sequences' mainshocks."""
    catalog, row, km = around.catalog, around.row, around.km
    own = next((s for s in active if row == s.mainshock or row in s.doublets), None)
    doublets = [other for other in (own.mainshock, *own.doublets) if other != row] if own else []
    rest = [s.mainshock for s in active if s is not own]
    rows = np.arange(len(catalog))
    details = catalog.details | {
        "km": np.full(len(catalog), np.nan) if km is None else km,
        "doublet": np.isin(rows, doublets),
    }
    listed = np.isin(rows, [*doublets[:_MOST_DOUBLETS], *rest[:_MOST_OTHERS]])
    return replace(catalog, details=details).subset(listed)


def _counts_by_period(found: Aftershocks, n_sizes: int) -> Ints:
    """Give `Advisory.counts`: the events of each of `PERIODS`, from each forecast magnitude."""
    stops = 1 + np.searchsorted(_DAYS, list(PERIODS.values()))
    counts = found.counts[:, stops, :n_sizes] - found.counts[:, :1, :n_sizes]
    return counts.reshape(len(counts), -1)


def _threshold(others: Catalog, mainshock: float) -> float:
    """Choose the default `m_cut`, which is M3 where that is complete and suits the mainshock."""
    wanted = max(min(MAGNITUDES[0], mainshock - 2.5), mainshock - zone.WIDEST_RANGE)
    complete = others.magnitudes.min(initial=np.inf) if len(others) else -np.inf
    if len(others) >= _EVENTS_FOR_COMPLETENESS:
        # Maximum curvature comes out too low by about 0.2, unless the catalog was cut there.
        peak = completeness(others.magnitudes[-20 * _EVENTS_FOR_COMPLETENESS :])
        complete = peak if at_least(complete, peak) else peak + 0.2
    return min(round(float(max(wanted, complete)), 1), mainshock)


def _probabilities(found: Aftershocks, sizes: list[float]) -> pd.DataFrame:
    """Build the table `Advisory.probabilities` from the simulated counts."""
    rows: list[dict[str, Any]] = []
    for stop, days in enumerate(_DAYS.tolist(), start=1):
        censored = found.censored[:, stop]
        for column, size in enumerate(sizes):
            counts = found.counts[:, stop, column] - found.counts[:, 0, column]
            low, high = chance_of_any(counts, censored)
            rows.append(
                {"days": days, "magnitude": size, "larger": column == len(MAGNITUDES)}
                | {"probability": low, "max_probability": high}
                | describe_counts(counts, censored)
                | {"n_censored": int(censored.sum())}
            )
    return pd.DataFrame(rows)


def _magnitude_mismatch(found: Aftershocks, task: CatalogTask) -> MagnitudeMismatch | None:
    """Compare the simulated magnitudes with the zone's.

    The largest event is left out, and so are those that closely follow a large one, among which
    many small events are missed.
    """
    cut, totals = task.thresholds.m_cut, found.counts[:, -1].sum(0)
    above = {size: total for size, total in zip(MAGNITUDES, totals, strict=False) if size > cut}
    events = task.catalog
    recovered = rows_after_recovery(events.times, events.magnitudes - cut)
    others = np.sort(events.magnitudes[recovered])[:-1]
    return find_mismatch([cut, *above], np.array([totals[-1], *above.values()]), others)
