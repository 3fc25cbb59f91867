"""The rate and the magnitudes of recorded targets, averaged over the posterior of each moment.

Magnitudes are given by their `excess` over the lowest bin's edge. Shapes: n times, N particles.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from baselines.etas.sequence.filtering import CatalogFilter, Posterior, SequenceFilter
from baselines.etas.sequence.likelihood import SequenceLikelihood
from npp.core.model import Rates
from npp.numerics.arrays import Floats, Ints

_TIMES_AT_ONCE = 128


class _Block:
    """These are consecutive intervals of a sequence, over which the particles stay the same.

    Attributes:
        expected: −log P(no reliable event) over each interval, except for the open one `last`.
    """

    def __init__(self, likelihood: SequenceLikelihood, start: Posterior, own: range, last: int):
        self.likelihood, self.particles, self.intervals = likelihood, start.particles, own
        closed = np.arange(own.start, min(own.stop, last))
        survival, at_ends = likelihood.log_likelihoods(self.particles, closed)
        totals = np.vstack([start.log_weights, survival + at_ends]).cumsum(0)[: len(own)]
        self._log_weights = totals - _normalised(totals)[1][:, None]
        self.expected = -_normalised(self._log_weights[: len(closed)] + survival)[1]

    def rows_in(self, intervals: Ints) -> Iterator[slice]:
        """Yield lots of the rows of these sorted intervals that lie in the block."""
        first, stop = np.searchsorted(intervals, [self.intervals.start, self.intervals.stop])
        return (slice(i, min(i + _TIMES_AT_ONCE, stop)) for i in range(first, stop, _TIMES_AT_ONCE))

    def at(self, intervals: Ints, waits: Floats, *excesses: Floats) -> list[Floats]:
        """Average over the posterior at these waits into these intervals.

        The results are −log P(no reliable event in the wait), the rate of reliable events, and the
        rate of recorded events from each of the `excesses` on. All have shape [n].
        """
        likelihood, particles = self.likelihood, self.particles
        rate, area = likelihood.true_rates(particles, intervals, waits)
        reliable = likelihood.reliable_shares(particles, intervals)
        at_starts = self._log_weights[intervals - self.intervals.start]
        weights, log_survival = _normalised(at_starts - area * reliable)
        shares = (likelihood.recorded_above(particles, intervals, excess) for excess in excesses)
        rate *= weights
        return [-log_survival, *(np.vecdot(rate, share) for share in chain([reliable], shares))]


def _normalised(log_weights: Floats) -> tuple[Floats, Floats]:
    """Give each row's weights scaled to sum to 1, and the log of their sum before."""
    top = log_weights.max(1, keepdims=True)
    weights = np.exp(log_weights - top)
    total = weights.sum(1, keepdims=True)
    return weights / total, (top + np.log(total))[:, 0]


def _blocks(sequence_filter: SequenceFilter, last: int) -> Iterator[_Block]:
    for start, own in sequence_filter.blocks(last):
        yield _Block(sequence_filter.likelihood, start, own, last)


def _sequence_rates(sequence_filter: SequenceFilter, times: Floats, excess: float) -> Floats:
    """Compute the targets' rate at sorted times in a sequence, and its integral from the onset.

    The rate of reliable events is the posterior mean. Its integral over a wait is exact, since it
    is −log of the posterior's chance of no reliable event in that wait. The targets' ratio to it is
    held at its value at the start of each interval, so that their integral is exact too.
    """
    intervals, waits = sequence_filter.likelihood.locate(times)
    found, before = np.empty((2, len(times))), 0.0
    for block in _blocks(sequence_filter, intervals[-1]):
        own = np.array(block.intervals)
        _, reliable, targets = block.at(own, np.zeros(len(own)), np.array([excess]))
        ratios = targets / reliable
        totals = before + np.append(0.0, (ratios[: len(block.expected)] * block.expected).cumsum())
        for rows in block.rows_in(intervals):
            expected, rate = block.at(intervals[rows], waits[rows])
            local = intervals[rows] - own[0]
            found[:, rows] = ratios[local] * rate, totals[local] + ratios[local] * expected
        before = totals[-1]
    return found


def target_rates(catalog_filter: CatalogFilter, times: Floats, excess: float) -> Rates:
    """Compute the rate of recorded events from `excess` on at sorted times, with its integrals."""
    indices, before = catalog_filter.sequence_at(times), 0.0
    rates, integrals = np.empty((2, len(times)))
    ends = catalog_filter.events.times[catalog_filter.rows]
    for index in range(indices[0], indices[-1] + 1):
        mine = slice(*np.searchsorted(indices, [index, index + 1]))
        n, goes_on = mine.stop - mine.start, index < indices[-1]
        asked = np.append(times[mine], ends[index : index + goes_on])
        rate, integral = _sequence_rates(catalog_filter.sequence(index), asked, excess)
        rates[mine], integrals[mine] = rate[:n], before + integral[:n]
        before += integral[-1]
    return Rates(np.log(rates), np.maximum(np.diff(integrals), 0.0))


def log_rates_above(catalog_filter: CatalogFilter, times: Floats, excess: Floats) -> Floats:
    """Compute the log rate of recorded events from each `excess` [times, any] on."""
    indices, found = catalog_filter.sequence_at(times), np.empty(excess.shape)
    for index in np.unique(indices):
        sequence_filter, mine = catalog_filter.sequence(index), np.flatnonzero(indices == index)
        intervals, waits = sequence_filter.likelihood.locate(times[mine])
        for block in _blocks(sequence_filter, intervals[-1]):
            for rows in block.rows_in(intervals):
                _, _, *rates = block.at(intervals[rows], waits[rows], *excess[mine[rows]].T)
                found[mine[rows]] = np.log(rates).T
    return found
