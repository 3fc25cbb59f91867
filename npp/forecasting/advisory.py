"""An aftershock advisory: from a catalog to the chances of a day, a week, a month and a year."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from npp.core.runtime import Runtime
from npp.core.simulation import DEFAULT_M_MAX, SimulationPlan, choose_m_max
from npp.data.axis import Moment
from npp.data.catalog import Catalog
from npp.data.completeness import unshadowed
from npp.data.magnitudes import (
    Thresholds,
    at_least,
    completeness,
    detect_step,
    round_to_step,
)
from npp.data.space.locations import coordinates_of
from npp.data.split import Window
from npp.errors import require, require_positive
from npp.forecasting import advisory_cautions
from npp.forecasting.censoring import raised_cap
from npp.forecasting.limits import check_simulations, too_few_catalogs
from npp.forecasting.magnitude_check import Disagreement, disagreement
from npp.forecasting.sequences import ActiveSequence, active_sequences, mainshock_at
from npp.forecasting.silence import silence, staleness
from npp.forecasting.verification import chance_of_any, describe_counts
from npp.forecasting.zone_map import ZoneMap, zone_map
from npp.numerics.arrays import Bools, Floats, Ints
from npp.process import zone

PERIODS = {"1 Day": 1.0, "1 Week": 7.0, "1 Month": zone.MONTH, "1 Year": zone.YEAR}
MAGNITUDES = (3.0, 4.0, 5.0, 6.0, 7.0)
# The chart of the chances has a point at each of these days too.
_DAYS = np.union1d(np.geomspace(0.04, 300, 16).round(2), list(PERIODS.values()))

# Earlier sequences within this many km are taken to be of the same tectonic setting.
_NEIGHBOURHOOD_KM = 1000.0
# What happened in the zone before this many days counts as background.
_HISTORY_DAYS = 3 * zone.YEAR
# The modelled events reach at most this far below the mainshock, which bounds the time it takes.
_WIDEST_RANGE = 4.1
_EVENTS_FOR_COMPLETENESS = 100
# The largest earthquake on record.
_LARGEST_KNOWN = 9.5
# A wider zone would wrap around the globe.
_WIDEST_RADIUS_KM = 10_000.0
# The default cap on a simulated catalog starts here.
_FIRST_CAP = 50_000
_MOST_DOUBLETS, _MOST_OTHERS = 3, 5


class AdvisoryInput(NamedTuple):
    """What a model of aftershocks is told. Both catalogs begin at `thresholds.m_cut`.

    Attributes:
        zone: The zone's events of the last years, the mainshock among them.
        earlier: The wider region's events before the mainshock.
        zone_share: The part of that region's background that falls in the zone.
    """

    zone: Catalog
    earlier: Catalog
    zone_share: float
    mainshock: float
    thresholds: Thresholds


class Aftershocks(NamedTuple):
    """What happens in simulated catalogs, whether or not a network would record it.

    Attributes:
        counts: From the plan's start to each stop, from each magnitude, [catalogs, stops, sizes].
        censored: Whether a catalog had reached `max_events` by a stop, [catalogs, stops].
        parameters: The `mean` and `sd` of each of the sequence's parameters, by column.
        basis: A sentence on where the priors come from.
        lately: The zone's `silence.last_times`, and the recorded events that the model expected
            between them.
    """

    counts: Ints
    censored: Bools
    parameters: pd.DataFrame
    basis: str
    lately: tuple[Floats, Floats] | None = None


@runtime_checkable
class AftershockModel(Protocol):
    def aftershocks(
        self,
        advisory_input: AdvisoryInput,
        plan: SimulationPlan,
        stops: Floats,
        magnitudes: list[float],
        rng: np.random.Generator,
        runtime: Runtime,
    ) -> Aftershocks:
        """`stops` are days from the plan's start. `magnitudes` may lie below the threshold."""


@dataclass(frozen=True, eq=False)
class Advisory:
    """The forecast of one mainshock's zone.

    Attributes:
        mainshock: A catalog of that one event.
        aftershocks: The zone's events since, of any size.
        start: When the forecast begins, in days.
        radius: Of the zone in km; None where there are no locations.
        outlook: A row for each number of `days` and `magnitude`, the last of which stands for an
            event as large as the mainshock or `larger`: the `probability` of one or more, and
            their number.
        doubt: How the forecast's magnitudes disagree with the zone's own, if they do.
        map: Where in the zone the events are expected; None where there are no locations.
        alerts: Those of the `warnings` that must be read before the answer.
        others: The mainshock's doublets, and the mainshocks of the other active sequences. Their
            details are the `km` from this mainshock, and whether each is a `doublet`.
        counts: Each simulation's number of events in each row of `table`, [catalogs, rows].
    """

    mainshock: Catalog
    aftershocks: Catalog
    start: float
    radius: float | None
    m_cut: float
    plan: SimulationPlan
    outlook: pd.DataFrame
    parameters: pd.DataFrame
    basis: str
    warnings: list[str]
    doubt: Disagreement | None = None
    map: ZoneMap | None = None
    alerts: list[str] = field(default_factory=list)
    others: Catalog | None = None
    counts: Ints | None = field(default=None, repr=False)

    @property
    def magnitude(self) -> float:
        return float(self.mainshock.magnitudes[0])

    @property
    def table(self) -> pd.DataFrame:
        """The rows of `outlook` for a day, a week, a month and a year."""
        labels = self.outlook.days.map({days: label for label, days in PERIODS.items()})
        rows = pd.concat([labels.rename("period"), self.outlook], axis=1)
        return rows.dropna(subset="period").reset_index(drop=True)

    def observed(self, magnitude: float) -> int:
        return int(at_least(self.aftershocks.magnitudes, magnitude).sum())


def advise(
    catalog: Catalog,
    model: AftershockModel,
    *,
    mainshock: Moment | None = None,
    now: Moment | None = None,
    radius: float | None = None,
    m_cut: float | None = None,
    magnitude_step: float | None = None,
    m_max: float | None = None,
    n_catalogs: int = 5000,
    max_events: int | None = None,
    seed: int = 0,
    runtime: Runtime | None = None,
) -> Advisory:
    """Forecast the aftershocks of a catalog's most active sequence.

    Args:
        model: Such as `baselines.SequenceETAS()`. It need not be fitted.
        mainshock: Its time, or its date. Default: that of the sequence from which the most
            damaging events are still expected.
        now: When the forecast begins. Later events are left out, and the catalog is taken to be
            up to date until then. Default: its last event of any size.
        radius: Of the aftershock zone, in km. Default: the length of the rupture and 15 km.
        m_cut: The smallest magnitude to learn from. Default: one at which the catalog is complete.
        m_max: Default: a unit above the mainshock, at least 8, and above the catalog's largest.
        max_events: The cap on one simulated catalog. Default: 50,000, raised where that is too few.
    """
    require(isinstance(model, AftershockModel), f"{type(model).__name__} gives no advisories.")
    require_positive(radius=radius)
    require(
        (radius or 0) <= _WIDEST_RADIUS_KM, f"radius must be at most {_WIDEST_RADIUS_KM:,.0f} km."
    )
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
    if "latitude" in catalog.details and "longitude" in catalog.details:
        coordinates_of(catalog)  # which refuses those that are out of range
    radius = radius or zone.zone_radius(size)
    km = zone.distances(catalog, row)
    if km is None:  # the mainshock has no location, so all events count as its zone
        inside = near = np.ones(len(catalog), bool)
    else:
        inside, near = km <= radius, km <= max(radius, _NEIGHBOURHOOD_KM)
    others = catalog.subset(near & (np.arange(len(catalog)) != row))
    cut = _threshold(others, size) if m_cut is None else m_cut
    require(at_least(size, cut), f"m_cut ({cut:g}) is above the mainshock (M{size:g}).")
    advisory_input = _situation(catalog, row, inside, near, Thresholds(cut, cut, step))

    # A file with nothing but the mainshock is no evidence that nothing followed.
    known_until = np.nextafter(time if m_cut is None and not len(others) else start, np.inf)
    stops = np.append(0.0, _DAYS) + max(start - known_until, 0.0)
    if m_max is None:
        m_max = choose_m_max(DEFAULT_M_MAX, catalog.magnitudes[near])
        m_max = max(m_max, min(round(size + 1, 1), _LARGEST_KNOWN))
    require(m_max > size, f"m_max ({m_max:g}) must be above the mainshock (M{size:g}).")
    window, sizes = Window(known_until, known_until + stops[-1]), [*MAGNITUDES, size]

    def simulate(plan: SimulationPlan) -> Aftershocks:
        rng = np.random.default_rng(seed)
        return model.aftershocks(
            advisory_input, plan, stops, [*sizes, cut], rng, runtime or Runtime()
        )

    plan = SimulationPlan(window, n_catalogs, m_max, max_events or _FIRST_CAP)
    found = simulate(plan)
    if max_events is None and (
        raised := raised_cap(plan, found.censored[:, -1], lambda few: simulate(few).censored[:, -1])
    ):
        plan, found = raised, simulate(raised)
    alerts = staleness(all_times[all_times <= start], start, catalog.axis)
    if found.lately is not None:
        alerts += silence(*found.lately, catalog.axis, cut, "the model")
    alerts += advisory_cautions.alerts(catalog, row, km, radius, start, cut)
    alerts += too_few_catalogs(n_catalogs)
    learned_from = cut if len(others) or m_cut is not None else None
    notes = advisory_cautions.notes(catalog, row, km, inside, learned_from, MAGNITUDES[0])
    sequence = catalog.subset(inside & (np.arange(len(catalog)) >= row))
    return Advisory(
        sequence.subset(slice(1)),
        sequence.subset(slice(1, None)),
        float(start),
        None if km is None else radius,
        cut,
        plan,
        _outlook(found, sizes),
        found.parameters,
        found.basis,
        alerts + notes,
        _doubt(found, advisory_input),
        None if km is None else zone_map(sequence, radius),
        alerts,
        _other_mainshocks(catalog, row, km, active),
        _counts_by_period(found, len(sizes)),
    )


def _other_mainshocks(
    catalog: Catalog, row: int, km: Floats | None, active: list[ActiveSequence]
) -> Catalog:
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
    stops = 1 + np.searchsorted(_DAYS, list(PERIODS.values()))
    counts = found.counts[:, stops, :n_sizes] - found.counts[:, :1, :n_sizes]
    return counts.reshape(len(counts), -1)


def _threshold(others: Catalog, mainshock: float) -> float:
    """M3 where that is complete and suits the mainshock's size."""
    wanted = max(min(MAGNITUDES[0], mainshock - 2.5), mainshock - _WIDEST_RANGE)
    complete = others.magnitudes.min(initial=np.inf) if len(others) else -np.inf
    if len(others) >= _EVENTS_FOR_COMPLETENESS:
        # Maximum curvature comes out too low by about 0.2, unless the catalog was cut there.
        peak = completeness(others.magnitudes[-20 * _EVENTS_FOR_COMPLETENESS :])
        complete = peak if at_least(complete, peak) else peak + 0.2
    return min(round(float(max(wanted, complete)), 1), mainshock)


def _situation(
    catalog: Catalog, row: int, inside: Bools, near: Bools, limits: Thresholds
) -> AdvisoryInput:
    ages, used = catalog.times[row] - catalog.times, at_least(catalog.magnitudes, limits.m_cut)
    # The last month may hold foreshocks, which are no background.
    before = used & (ages > zone.MONTH)
    share = ((before & inside).sum() + 0.5) / ((before & near).sum() + 0.5) * (before & near).any()
    events = catalog.subset(used & inside & (ages < _HISTORY_DAYS))
    earlier = catalog.subset(used & near & (ages > 0))
    return AdvisoryInput(events, earlier, float(share), float(catalog.magnitudes[row]), limits)


def _outlook(found: Aftershocks, sizes: list[float]) -> pd.DataFrame:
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


def _doubt(found: Aftershocks, advisory_input: AdvisoryInput) -> Disagreement | None:
    """Against the zone's events but for the largest, and for those among which many are missed."""
    cut, totals = advisory_input.thresholds.m_cut, found.counts[:, -1].sum(0)
    above = {size: total for size, total in zip(MAGNITUDES, totals, strict=False) if size > cut}
    events = advisory_input.zone
    others = np.sort(events.magnitudes[unshadowed(events.times, events.magnitudes - cut)])[:-1]
    return disagreement([cut, *above], np.array([totals[-1], *above.values()]), others)
