"""The rates and the likelihood of one sequence, for many parameter values at once.

The likelihood is that of the *trusted* events; see `process.trusted_excess`. All events trigger.

Shapes: N particles, R decay rates, n pieces or queries.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from baselines.etas.sequence import process
from baselines.etas.sequence.process import DETECTION_STEPS, GRID, Rules, Traits
from npp.data.magnitudes import NARROWEST_BIN, TOLERANCE
from npp.numerics.arrays import Floats, Ints
from npp.numerics.decay import running_sums

# Stands in for the step of magnitudes that were not rounded.
# Decays stop here, short of the slow denormal numbers.
_DEEPEST_DECAY = 100.0
# Temporary arrays of this many pieces times particles stay in the cache.
_CELLS_AT_ONCE = 2**15


class Opening(NamedTuple):
    """How a sequence begins.

    Attributes:
        magnitude: The mainshock's; −∞ for the stretch before a catalog's first.
        earlier: The rate that earlier sequences leave, by exponential, [R].
    """

    time: float
    magnitude: float
    earlier: Floats


@dataclass(frozen=True, eq=False)
class Particles:
    """Parameter values, and what the rates need of them.

    Attributes:
        values: Shape [N, parameters].
        exposure: 10^−G.
        levels: Side by side, [N, 2R + 1]: the triggered rate at the opening and just after another
            event at the threshold, both by exponential, and μ.
    """

    values: Floats
    beta: Floats
    exposure: Floats
    levels: Floats

    @classmethod
    def of(cls, values: Floats, opening: Opening, rules: Rules) -> Self:
        traits = Traits.of(values)
        own = traits.own * process.boost(opening.magnitude, rules)
        at_opening = own[:, None] * traits.kernel + traits.earlier[:, None] * opening.earlier
        others = traits.others_after(opening.magnitude, rules)[:, None] * traits.kernel
        levels = np.hstack([at_opening, others, traits.mu[:, None]])
        return cls(values, traits.beta, traits.exposure, levels)


class Course:
    """A sequence's time, cut into pieces at its events and at the steps of detection.

    The last piece is open, unless the next mainshock is given as the last event.

    Attributes:
        starts: Of each piece, in days after the opening.
        ends_with: The magnitude of the event that ends each closed piece; NaN for a step.
    """

    def __init__(self, opening: Opening, times: Floats, magnitudes: Floats, rules: Rules) -> None:
        self.opening, self.rules = opening, rules
        steps = DETECTION_STEPS if np.isfinite(opening.magnitude) else np.empty(0)
        cuts = np.concatenate([times - opening.time, steps])
        order = np.argsort(cuts, kind="stable")
        self.starts = np.append(0.0, cuts[order])
        self.ends_with = np.append(magnitudes, np.full(len(steps), np.nan))[order]
        self.waits = np.diff(self.starts)
        marks = np.nan_to_num(process.boost(self.ends_with, rules))[:, None]
        nothing = np.zeros((1, len(GRID.rates)))
        self._sums = running_sums(nothing, self.waits, marks, GRID.rates)[:, 0]
        self._steps = np.append(0, np.isnan(self.ends_with).cumsum())
        self._trusted = process.trusted_excess(self._steps, opening.magnitude, rules)
        self._telling = self.ends_with >= rules.edge + self._trusted[:-1] - TOLERANCE
        self._rate_terms, self._area_terms = self._terms(np.arange(len(self.waits)), self.waits)

    def locate(self, times: Floats) -> tuple[Ints, Floats]:
        """The piece that each time falls in or ends, and the wait since its start."""
        ages = np.maximum(times - self.opening.time, 0.0)
        pieces = np.maximum(np.searchsorted(self.starts, ages) - 1, 0)
        return pieces, ages - self.starts[pieces]

    def loads(self, particles: Particles, pieces: Ints) -> Floats:
        """10^(Mc − edge), [n, N]."""
        hiding = process.hiding(self._steps[pieces], self.opening.magnitude, self.rules)
        return hiding[:, None] * particles.exposure

    def trusted_shares(self, particles: Particles, pieces: Ints) -> Floats:
        """The share of all events that is recorded and large enough to be learned from, [n, N]."""
        excess = self._trusted[pieces, None]
        above = np.exp(-excess * particles.beta) if excess.any() else 1.0
        return process.recorded_share(above, self.loads(particles, pieces))

    def _terms(self, pieces: Ints, waits: Floats) -> tuple[Floats, Floats]:
        """The factors on `Particles.levels` that give λ at these waits, and its integral."""
        states = np.hstack(
            [_decay(self.starts[pieces]), self._sums[pieces], np.ones((len(waits), 1))]
        )
        decays, areas = _decay(waits), -np.expm1(-waits[:, None] * GRID.rates) / GRID.rates
        return (
            states * np.hstack([decays, decays, states[:, -1:]]),
            states * np.hstack([areas, areas, waits[:, None]]),
        )

    def true_rates(self, particles: Particles, pieces: Ints, waits: Floats) -> Floats:
        """λ at these waits and its integral up to them, recorded or not, [2, n, N]."""
        return np.stack(self._terms(pieces, waits)) @ particles.levels.T

    def triggered(self, particles: Particles, piece: int, wait: float) -> Floats:
        """λ − μ at a time, by exponential, [N, R]."""
        terms = particles.levels * self._terms(np.array([piece]), np.array([wait]))[0]
        return np.add(*np.hsplit(terms[:, :-1], 2))

    def _bin_shares(self, particles: Particles, pieces: Ints) -> Floats:
        """The share of all events that is recorded in the bin of each piece's event, [n, N]."""
        width = self.rules.step or NARROWEST_BIN
        excess = np.maximum(self.ends_with[pieces] - width / 2 - self.rules.edge, 0)
        above, loads = np.exp(-excess[:, None] * particles.beta), self.loads(particles, pieces)
        beyond = above * np.exp(-width * particles.beta)
        within = process.recorded_share(above, loads) - process.recorded_share(beyond, loads)
        return np.maximum(within, 1e-100)

    def log_likelihoods(self, particles: Particles, pieces: Ints) -> tuple[Floats, Floats]:
        """Of each closed piece's quiet time, and of the event that ends it, both [n, N]."""
        areas = self._area_terms[pieces] @ particles.levels.T
        quiet = -areas * self.trusted_shares(particles, pieces)
        at_ends, is_event = np.zeros_like(quiet), self._telling[pieces]
        rates = self._rate_terms[pieces[is_event]] @ particles.levels.T
        at_ends[is_event] = np.log(rates * self._bin_shares(particles, pieces[is_event]))
        return quiet, at_ends

    def log_likelihood(self, particles: Particles, first: int, stop: int) -> Floats:
        """The sum of `log_likelihoods`, [N]. Pieces of one step and magnitude share their work."""
        if first == stop:
            return np.zeros(len(particles.beta))
        openers = np.flatnonzero(np.diff(self._steps[first:stop], prepend=-1))
        areas = np.add.reduceat(self._area_terms[first:stop], openers) @ particles.levels.T
        total = -(areas * self.trusted_shares(particles, first + openers)).sum(0)
        events = first + np.flatnonzero(self._telling[first:stop])
        kinds = self._steps[events] + 1j * self.ends_with[events]
        _, examples, repeats = np.unique(kinds, return_index=True, return_counts=True)
        size = max(16, _CELLS_AT_ONCE // len(total))
        for some in (slice(i, i + size) for i in range(0, len(examples), size)):
            total += repeats[some] @ np.log(self._bin_shares(particles, events[examples[some]]))
        for some in (slice(i, i + size) for i in range(0, len(events), size)):
            total += np.log(self._rate_terms[events[some]] @ particles.levels.T).sum(0)
        return total

    def log_survival(self, particles: Particles, pieces: Ints, waits: Floats) -> Floats:
        """Of no trusted event from the start of each piece until the wait, [n, N]."""
        area = self.true_rates(particles, pieces, waits)[1]
        return -area * self.trusted_shares(particles, pieces)


def _decay(ages: Floats) -> Floats:
    return np.exp(-np.minimum(ages[:, None] * GRID.rates, _DEEPEST_DECAY))
