"""Finds from which magnitude, and since when, a catalog records every event.

Two signs give missing events away. Complete magnitudes are exponential, and a roll-off at the small
end makes them too much alike. And an early era that misses small events has both fewer events and
larger ones than later times have.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from npp.data.catalog import Catalog
from npp.data.early_completeness import recovery_days
from npp.data.magnitudes import at_least, completeness, lower_edge
from npp.data.split import Window
from npp.numerics.arrays import Floats, Ints
from npp.storable import Storable


@dataclass(frozen=True)
class Choice(Storable):
    """A choice says where a catalog is complete, as the options that would select that part.

    Attributes:
        m_cut: The magnitude of completeness.
        train_start: The time since which the catalog is complete; None if it always is.
        smallest: The magnitude of the catalog's smallest event.
    """

    m_cut: float
    train_start: str | float | None
    smallest: float

    @classmethod
    def of(
        cls, catalog: Catalog, window: Window, step: float, move_start: bool = True
    ) -> Self | None:
        """Choose from the window's events alone. Give None unless they are clearly incomplete."""
        events = catalog.subset(window.rows(catalog.times))
        found = _complete_part(events.times, events.magnitudes, step, move_start)
        if found is None:
            return None
        start = None
        if found.since is not None:
            later = events.times[at_least(events.magnitudes, found.m_cut)]
            start = catalog.axis.label_between(found.since, later[later > found.since].min())
        return cls(found.m_cut, start, float(events.magnitudes.min()))

    @property
    def options(self) -> str:
        """Write the choice as overrides for the command line."""
        start = "" if self.train_start is None else f" split.train_start={self.train_start}"
        return f"data.m_cut={self.m_cut:g}{start}"


class _CompletePart(NamedTuple):
    """Events from `m_cut` are complete after the time `since`; None for all of them."""

    m_cut: float
    since: float | None


class _Limits(NamedTuple):
    """These limits say how far from complete a catalog may look.

    There are two tests, each with a limit on size and one on significance. A catalog fails a test
    only if it exceeds both.

    Attributes:
        shortfall, errors: How far `_twice_gini` is below 1, as a number and in standard errors.
        excess, evidence: The ratio of an early era's mean excess magnitude to the later one's, and
            twice the log-likelihood ratio for that difference.
        span: The share of the whole time that such an era must cover to matter.
    """

    shortfall: float
    errors: float
    excess: float
    evidence: float
    span: float


# A catalog is left alone unless it fails the first, and what is then chosen must pass the second.
_LENIENT = _Limits(shortfall=0.12, errors=3.5, excess=1.5, evidence=25.0, span=0.25)
_STRICT = _Limits(shortfall=0.04, errors=1.0, excess=1.15, evidence=12.0, span=0.0)

# An early era lacks events if its rate is below this share of the later one.
_SPARSE = 0.6
_FEWEST_EVENTS = 10
# Below this `_twice_gini` magnitudes have no Gutenberg-Richter tail at all, however few they are.
_NO_TAIL = 0.75


def _twice_gini(excess: Floats) -> float:
    """Compute twice the Gini coefficient of the magnitudes above a threshold.

    It is 1 for any exponential law (Gail and Gastwirth 1978), and lower with a roll-off.
    """
    n = len(excess)
    return float(2 * (2 * np.arange(n) - (n - 1)) @ np.sort(excess) / ((n - 1) * excess.sum()))


def _rolls_off(excess: Floats, limits: _Limits) -> bool:
    error = (3 * (len(excess) - 1)) ** -0.5
    return 1 - _twice_gini(excess) > max(limits.shortfall, limits.errors * error)


def rows_after_recovery(times: Floats, excess: Floats) -> Ints:
    """Give the rows of the events outside the short-term incompleteness after larger ones.

    `excess` is each magnitude above the threshold. The incomplete time is that of
    `npp.data.early_completeness`, with a margin of half a magnitude unit.
    """
    ends = np.maximum.accumulate(times + recovery_days(excess + 0.5))
    return np.flatnonzero(times >= np.append(-np.inf, ends[:-1]))


def _sparse_era(times: Floats, excess: Floats, limits: _Limits) -> int:
    """Count the events of the likeliest early era that misses small ones, or give 0 for none."""
    rows = rows_after_recovery(times, excess)
    times, excess, n = times[rows], excess[rows], len(rows)
    before = np.arange(1, n - _FEWEST_EVENTS + 1)
    after, sums = n - before, excess.cumsum()[: len(before)]
    early, late = sums / before, (excess.sum() - sums) / after
    evidence = 2 * (n * np.log(excess.mean()) - before * np.log(early) - after * np.log(late))
    elapsed, left = times[before] - times[0], times[-1] - times[before]
    lacking = (before * left < _SPARSE * after * elapsed) & (early > limits.excess * late)
    evidence *= lacking & (elapsed >= limits.span * (elapsed + left))
    return int(rows[evidence.argmax()]) + 1 if evidence.max(initial=0) > limits.evidence else 0


def _excess(magnitudes: Floats, m_cut: float, step: float) -> Floats:
    return magnitudes - lower_edge(m_cut, step) + 1e-5  # never 0, since its logarithm is taken


def _complete_part(
    times: Floats, magnitudes: Floats, step: float, move_start: bool
) -> _CompletePart | None:
    """Find the largest complete part, or give None unless the whole is clearly incomplete."""
    if len(times) < _FEWEST_EVENTS:
        return None
    smallest = float(magnitudes.min())
    excess = _excess(magnitudes, smallest, step)
    # A heap of placeholders in the lowest bin must not hide a roll-off above it.
    rest = excess[excess > excess.min()] - step
    rolls_off = any(_rolls_off(x, _LENIENT) for x in (excess, rest) if len(x) >= _FEWEST_EVENTS)
    if not rolls_off and not (move_start and _sparse_era(times, excess, _LENIENT)):
        return None
    # The very largest events of any law can pass for exponential, so a choice must hold more.
    best, most = None, np.clip(len(times) // 10, _FEWEST_EVENTS - 1, 50)
    tenths = np.arange(np.floor(10 * smallest + 1e-6) + 1, 10 * magnitudes.max())
    for m_cut in [smallest] * (not rolls_off) + (tenths / 10).tolist():
        kept = at_least(magnitudes, m_cut)
        if kept.sum() <= most:
            break
        above, excess, first = times[kept], _excess(magnitudes[kept], m_cut, step), 0
        while move_start and (more := _sparse_era(above[first:], excess[first:], _STRICT)):
            first += more
        excess = excess[first:]
        if len(excess) <= most:
            continue
        if _twice_gini(excess) > _NO_TAIL and not _rolls_off(excess, _STRICT):
            since = float(above[first - 1]) if first else None
            best, most = _CompletePart(m_cut, since), len(excess)
    return best or _above_the_peak(magnitudes)


def _above_the_peak(magnitudes: Floats) -> _CompletePart | None:
    """Choose the upper half of the magnitudes, if their counts clearly rise towards the median.

    This serves where the events are too few to show an exponential tail.
    """
    smallest, median = magnitudes.min(), float(np.median(magnitudes))
    lowest = int((magnitudes < (smallest + median) / 2).sum())
    following = int((magnitudes < median).sum()) - lowest
    rising = following - lowest > 2.5 * np.sqrt(following + lowest)  # standard errors
    return _CompletePart(round(median, 1), None) if rising else None


def periods_of(times: Floats) -> list[slice]:
    """Give the rows of 8 periods of equal length. One with under 50 events joins the next."""
    edges = [0]
    for row in np.searchsorted(times, np.linspace(times[0], times[-1], 9)[1:-1]).tolist():
        if min(row - edges[-1], len(times) - row) >= 50:
            edges.append(row)
    return list(map(slice, edges, [*edges[1:], len(times)]))


def completeness_by_period(times: Floats, magnitudes: Floats) -> list[tuple[slice, float]]:
    """Give the rows of each period, and its magnitude of completeness by maximum curvature."""
    return [(rows, completeness(magnitudes[rows])) for rows in periods_of(times)]
