"""Estimates the b-value through time, since its drift reveals a change of magnitude scale."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from npp.data.axis import TimeAxis
from npp.data.catalog import Catalog
from npp.data.completeness import periods_of, rows_after_recovery
from npp.data.magnitudes import TOLERANCE, GutenbergRichter, at_least

# Two b-values differ clearly if one is this many times the other, and this many standard errors
# above it. The second is high because the most different of many pairs is taken.
_RATIO, _ERRORS = 1.3, 3.7
_FEWEST_EVENTS = 30


class Estimate(NamedTuple):
    """An estimate holds the b-value of the events from the time `start` to `end`."""

    start: float
    end: float
    n_events: int
    b_value: float

    @property
    def error(self) -> float:
        """Give the standard error of the b-value, b/√n for n events (Aki 1965)."""
        return self.b_value / self.n_events**0.5


def b_by_period(catalog: Catalog, m_cut: float, step: float) -> list[Estimate]:
    """Estimate b in up to 8 periods, leaving out the incomplete hours after large events."""
    events = catalog.subset(at_least(catalog.magnitudes, m_cut))
    rows = rows_after_recovery(events.times, events.magnitudes - m_cut)
    times, magnitudes, found = events.times[rows], events.magnitudes[rows], []
    for period in periods_of(times) if len(rows) >= _FEWEST_EVENTS else []:
        sizes = magnitudes[period]
        if np.ptp(sizes) > TOLERANCE:
            b_value = GutenbergRichter.fit(sizes, m_cut, step).b_value
            found.append(Estimate(times[period][0], times[period][-1], len(sizes), b_value))
    return found


def drift_warning(estimates: list[Estimate], m_cut: float, axis: TimeAxis) -> list[str]:
    """Warn if the b-value differs clearly between two periods.

    All pairs of periods are compared, and so is all that precedes each period with all the rest.
    """
    pairs = [*combinations(estimates, 2)]
    pairs += [(_pooled(estimates[:i]), _pooled(estimates[i:])) for i in range(1, len(estimates))]
    clear = [pair for pair in pairs if _log_ratio(*pair) >= _least_log_ratio(*pair)]
    if not clear:
        return []
    early, late = (
        f"{one.b_value:.2f} ± {one.error:.2f} ({_day(axis, one.start)} to {_day(axis, one.end)})"
        for one in max(clear, key=lambda pair: _log_ratio(*pair))
    )
    return [
        f"The b-value above M{m_cut:g} drifts from {early} to {late}. The magnitude scale or the "
        "completeness has probably changed, and a model fitted across that change misjudges the "
        "chances of large events. Keep to the latest period with one scale (data.start), or "
        "convert the magnitudes."
    ]


def _pooled(estimates: list[Estimate]) -> Estimate:
    n_events = sum(one.n_events for one in estimates)
    b_value = n_events / sum(one.n_events / one.b_value for one in estimates)
    return Estimate(estimates[0].start, estimates[-1].end, n_events, b_value)


def _log_ratio(one: Estimate, other: Estimate) -> float:
    return abs(np.log(one.b_value / other.b_value))


def _least_log_ratio(one: Estimate, other: Estimate) -> float:
    return max(np.log(_RATIO), _ERRORS * np.sqrt(1 / one.n_events + 1 / other.n_events))


def _day(axis: TimeAxis, days: float) -> str:
    return str(axis.label(days)).partition("T")[0] if axis.dated else axis.spelled(days)
