"""The rates and the likelihood of one sequence, for many parameter values at once.

The likelihood is that of the *reliable* events, which are those above the magnitude
`npp.process.after_mainshock.reliable_from`. All recorded events trigger.

Shapes: N particles, R decay rates, n intervals or query times.
"""

from typing import NamedTuple, Self

import numpy as np

from baselines.etas.sequence import process
from baselines.etas.sequence.process import GRID, MagnitudeLimits, RateFactors
from npp.data.magnitudes import NARROWEST_BIN, TOLERANCE, round_to_step
from npp.numerics.arrays import Floats, Ints
from npp.numerics.decay import running_sums
from npp.process import after_mainshock as detection

# Decays stop here, short of the slow denormal numbers.
_DEEPEST_DECAY = 100.0
# Temporary arrays of this many intervals times particles stay in the cache.
_CELLS_AT_ONCE = 2**15


class Onset(NamedTuple):
    """A sequence begins with its mainshock, and with what earlier sequences have left.

    Attributes:
        magnitude: The mainshock's, or −∞ for the time before a catalog's first mainshock.
        earlier: λ_earlier at this time, by exponential, [R].
    """

    time: float
    magnitude: float
    earlier: Floats


class Particles(NamedTuple):
    """These are N candidate values of a sequence's parameters, with what its rates need of them.

    Attributes:
        values: The `Parameters`, [N, parameters].
        beta, gap_factor: As in `RateFactors`.
        coefficients: λ is linear in these, [N, 2R + 1]. They are the triggered rate at the onset
            and the rate that a further event at m_cut adds, both by exponential, and then μ.
    """

    values: Floats
    beta: Floats
    gap_factor: Floats
    coefficients: Floats

    @classmethod
    def of(cls, values: Floats, onset: Onset, limits: MagnitudeLimits) -> Self:
        factors = RateFactors.of(values)
        own = factors.mainshock * process.magnitude_factor(onset.magnitude, limits)
        at_onset = own[:, None] * factors.kernel + factors.earlier[:, None] * onset.earlier
        others = process.capped_others(factors, ..., onset.magnitude, limits)[:, None]
        coefficients = np.hstack([at_onset, others * factors.kernel, factors.mu[:, None]])
        return cls(values, factors.beta, factors.gap_factor, coefficients)


class SequenceLikelihood:
    """This cuts a sequence's time into intervals, at its events and at the steps of detection.

    Within an interval the rate only decays and detection is constant, so its likelihood is exact.
    The last interval is open, unless the next mainshock is given as the last event.

    Attributes:
        starts: The start of each interval, in days after the onset.
        ends_with: The magnitude of the event that ends each closed interval, or NaN for a step.
    """

    def __init__(self, onset: Onset, times: Floats, magnitudes: Floats, limits: MagnitudeLimits):
        self.onset, self.limits = onset, limits
        steps = detection.DETECTION_STEPS if np.isfinite(onset.magnitude) else np.empty(0)
        cuts = np.concatenate([times - onset.time, steps])
        order = np.argsort(cuts, kind="stable")
        self.starts = np.append(0.0, cuts[order])
        self.ends_with = np.append(magnitudes, np.full(len(steps), np.nan))[order]
        waits, marks = np.diff(self.starts), process.magnitude_factor(self.ends_with, limits)
        self._sums = running_sums(waits, np.nan_to_num(marks), GRID.rates)
        self._steps = np.append(0, np.isnan(self.ends_with).cumsum())
        excess = detection.reliable_from(self._steps, onset.magnitude) - limits.edge
        self._reliable_excess = round_to_step(np.maximum(excess, 0.0), limits.step)
        self._is_reliable = self.ends_with >= limits.edge + self._reliable_excess[:-1] - TOLERANCE
        self._rate_terms, self._area_terms = self._terms(np.arange(len(waits)), waits)

    def locate(self, times: Floats) -> tuple[Ints, Floats]:
        """Find the interval that each time falls in or ends, and the wait since its start."""
        ages = np.maximum(times - self.onset.time, 0.0)
        intervals = np.maximum(np.searchsorted(self.starts, ages) - 1, 0)
        return intervals, ages - self.starts[intervals]

    def recorded_above(self, particles: Particles, intervals: Ints, excess: Floats) -> Floats:
        """Give the share of all events that is recorded and this far above the edge, [n, N]."""
        above = np.exp(-excess[:, None] * particles.beta) if excess.any() else 1.0
        return detection.recorded_share(above, self._incompleteness(particles, intervals))

    def _incompleteness(self, particles: Particles, intervals: Ints) -> Floats:
        steps, mainshock = self._steps[intervals, None], self.onset.magnitude
        return detection.incompleteness(steps, mainshock, self.limits.edge, particles.gap_factor)

    def reliable_shares(self, particles: Particles, intervals: Ints) -> Floats:
        """Give the share of all events that is recorded and reliable, [n, N]."""
        return self.recorded_above(particles, intervals, self._reliable_excess[intervals])

    def _bin_shares(self, particles: Particles, intervals: Ints) -> Floats:
        """Give the share that is recorded in the bin of the event that ends each interval."""
        width = self.limits.step or NARROWEST_BIN
        excess = np.maximum(self.ends_with[intervals] - width / 2 - self.limits.edge, 0)
        # This is `recorded_above` at both edges of the bin, with the costly terms computed once.
        above = np.exp(-excess[:, None] * particles.beta)
        missing = self._incompleteness(particles, intervals)
        lower = detection.recorded_share(above, missing)
        upper = detection.recorded_share(above * np.exp(-width * particles.beta), missing)
        return np.maximum(lower - upper, 1e-100)

    def _terms(self, intervals: Ints, waits: Floats) -> tuple[Floats, Floats]:
        """Give the factors on `Particles.coefficients` for λ at these waits and its integral."""
        ones, decays = np.ones((len(waits), 1)), _decay(waits)
        states = np.hstack([_decay(self.starts[intervals]), self._sums[intervals], ones])
        areas = -np.expm1(-waits[:, None] * GRID.rates) / GRID.rates
        for_rates, for_areas = [decays, decays, ones], [areas, areas, waits[:, None]]
        return states * np.hstack(for_rates), states * np.hstack(for_areas)

    def true_rates(self, particles: Particles, intervals: Ints, waits: Floats) -> Floats:
        """Compute λ at these waits and its integral up to them, recorded or not, [2, n, N]."""
        return np.stack(self._terms(intervals, waits)) @ particles.coefficients.T

    def triggered(self, particles: Particles, intervals: Ints, waits: Floats) -> Floats:
        """Compute λ − μ at one time, given as `locate` gives it, by exponential, [N, R]."""
        terms = particles.coefficients * self._terms(intervals, waits)[0]
        return np.add(*np.hsplit(terms[:, :-1], 2))

    def log_likelihoods(self, particles: Particles, intervals: Ints) -> tuple[Floats, Floats]:
        """Score each closed interval's time without events, and the event at its end, [n, N]."""
        areas = self._area_terms[intervals] @ particles.coefficients.T
        survival = -areas * self.reliable_shares(particles, intervals)
        at_ends, is_event = np.zeros_like(survival), self._is_reliable[intervals]
        rates = self._rate_terms[intervals[is_event]] @ particles.coefficients.T
        at_ends[is_event] = np.log(rates * self._bin_shares(particles, intervals[is_event]))
        return survival, at_ends

    def log_likelihood(self, particles: Particles, first: int, stop: int) -> Floats:
        """Sum `log_likelihoods`, [N]. Intervals of the same step and magnitude share their work."""
        if first == stop:
            return np.zeros(len(particles.beta))
        new_steps = np.flatnonzero(np.diff(self._steps[first:stop], prepend=-1))
        areas = np.add.reduceat(self._area_terms[first:stop], new_steps) @ particles.coefficients.T
        total = -(areas * self.reliable_shares(particles, first + new_steps)).sum(0)
        events = first + np.flatnonzero(self._is_reliable[first:stop])
        kinds = self._steps[events] + 1j * self.ends_with[events]
        _, examples, repeats = np.unique(kinds, return_index=True, return_counts=True)
        size = max(16, _CELLS_AT_ONCE // len(total))
        for some in (slice(i, i + size) for i in range(0, len(examples), size)):
            total += repeats[some] @ np.log(self._bin_shares(particles, events[examples[some]]))
        for some in (slice(i, i + size) for i in range(0, len(events), size)):
            total += np.log(self._rate_terms[events[some]] @ particles.coefficients.T).sum(0)
        return total


def _decay(ages: Floats) -> Floats:
    return np.exp(-np.minimum(ages[:, None] * GRID.rates, _DEEPEST_DECAY))
