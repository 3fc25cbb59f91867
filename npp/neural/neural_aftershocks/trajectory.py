"""Follows one observed catalog step by step, to score its events or to simulate on from them."""

from dataclasses import fields
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np

from npp.neural.neural_aftershocks.history import (
    Events,
    History,
    decayed_sums,
    decays,
    integrals,
)
from npp.neural.neural_aftershocks.law import StepLaw, next_step, segment_edges, spans
from npp.neural.neural_aftershocks.simulation import Start
from npp.neural.neural_aftershocks.steps import observed_steps
from npp.numerics.arrays import Floats, Ints, n_in_common


class Trajectory:
    """A trajectory holds the steps of one sequence, until a time.

    Args:
        weights: The network's.
        history: What was known when each step began, with a row for each. The last is under way.
        firsts: The number of events before each step.
        times, sizes: The sequence's events.
    """

    def __init__(
        self, weights: dict[str, Any], history: History, firsts: Ints, times: Floats, sizes: Floats
    ) -> None:
        self.weights, self.history, self.firsts = weights, history, firsts
        self.times, self.sizes = times, sizes

    @classmethod
    def at_start(cls, weights: dict[str, Any], history: History) -> Self:
        """Begin a sequence that has no events yet."""
        return cls(weights, history, np.zeros(1, np.int64), np.empty(0), np.empty(0))

    def begins_with(self, weights: dict[str, Any], history: History) -> bool:
        """Tell whether it has this network, and this one-row history as its first."""
        first = self.history.take(np.zeros(1, np.int64))
        pairs = ((getattr(first, f.name), getattr(history, f.name)) for f in fields(history))
        return weights is self.weights and all(np.array_equal(*pair) for pair in pairs)

    def through(self, times: Floats, sizes: Floats, until: float) -> Self:
        """Follow these events in place of its own, and keep the steps that both share."""
        n_same = n_in_common([times, sizes], [self.times, self.sizes])
        parting = min(np.append(each, np.inf)[n_same] for each in (times, self.times))
        n_kept = max(int(np.searchsorted(self.history.now, min(parting, until))), 1)
        histories, firsts = [self.history.take(np.arange(n_kept - 1))], [*self.firsts[:n_kept]]
        rest = Events.of_one(times[firsts[-1] :], sizes[firsts[-1] :])
        last = self.history.take(np.array([n_kept - 1]))
        for step in observed_steps(last, rest, np.array([until])):
            histories.append(step.history)
            firsts.append(firsts[-1] + len(step.small.rows) + np.isfinite(step.large_sizes).sum())
        return type(self)(
            self.weights, History.joined(histories), np.array(firsts[:-1]), times, sizes
        )

    @cached_property
    def _laws(self) -> StepLaw:
        exact = {name: values.astype(float) for name, values in self.weights.items()}
        return next_step(exact, self.history)

    def _steps_at(self, times: Floats, side: Any) -> tuple[Ints, Ints]:
        """Give the step just before (`left`) or after each time, and its count so far."""
        steps = np.maximum(np.searchsorted(self.history.now, times, side) - 1, 0)
        return steps, np.maximum(np.searchsorted(self.times, times, side) - self.firsts[steps], 0)

    def _laws_and_exposures(self, steps: Ints, times: Floats) -> tuple[StepLaw, Floats]:
        """Give each time's law, and the integral of its exponentials since its step began."""
        law = StepLaw(*(values[steps] for values in self._laws))
        return law, (law.levels * integrals(times - self.history.now[steps])).sum(axis=1)

    def _log_shares(self, size: float) -> Floats:
        """Give for each step the log of the share of its events that reach a size."""
        below = spans(segment_edges(self.history), np.full(len(self.history), size))
        return -(self._laws.betas * below).sum(axis=1)

    def log_intensity(self, times: Floats, size: float) -> Floats:
        """Compute the log of the rate of the events from a size on.

        With Z(n, t) the evidence of a step's n events until t, the rate is Z(n + 1, t)/Z(n, t)
        times the sum of exponentials.
        """
        steps, counts = self._steps_at(times, "left")
        law, exposures = self._laws_and_exposures(steps, times)
        shape = (law.levels * decays(times - self.history.now[steps])).sum(axis=1)
        factors = _log_evidence(law, counts + 1, exposures) - _log_evidence(law, counts, exposures)
        return factors + np.log(shape) + self._log_shares(size)[steps]

    def compensator(self, times: Floats, size: float) -> Floats:
        """Integrate that rate between sorted times."""
        breaks = self._breaks(times)
        shares = np.exp(self._log_shares(size)[self._steps_at(breaks[:-1], "right")[0]])
        pieces = np.maximum(self._integrals_between(breaks), 0.0) * shares
        intervals = np.searchsorted(times, breaks[:-1], "right") - 1
        return np.bincount(intervals, pieces, len(times) - 1).astype(float)

    def _breaks(self, times: Floats) -> Floats:
        """Join sorted times with the events and the starts of the steps that lie among them."""
        breaks = np.concatenate([times, self.times, self.history.now])
        return np.unique(breaks[(breaks >= times[0]) & (breaks <= times[-1])])

    def _integrals_between(self, breaks: Floats) -> Floats:
        """Integrate the rate of all events between `_breaks`, which gives the fall in ln Z."""
        steps, counts = self._steps_at(breaks[:-1], "right")
        law, at_start = self._laws_and_exposures(steps, breaks[:-1])
        at_end = self._laws_and_exposures(steps, breaks[1:])[1]
        return _log_evidence(law, counts, at_start) - _log_evidence(law, counts, at_end)

    def magnitude_hazard(self, times: Floats, sizes: Floats) -> Floats:
        """Compute −ln P(size ≥ each of `sizes`) for an event at each time, [times, any]."""
        steps = self._steps_at(times, "left")[0]
        edges, betas = segment_edges(self.history)[steps], self._laws.betas[steps]
        return np.column_stack([(betas * spans(edges, each)).sum(axis=1) for each in sizes.T])

    def start(self, time: float) -> Start:
        """Begin simulations at the time until which it was followed."""
        first, at = self.firsts[-1], np.array([time])
        events = Events.of_one(self.times[first:], self.sizes[first:])
        return Start(self.history.take(np.array([-1])), at, decayed_sums(events, at))


def _log_evidence(law: StepLaw, counts: Ints, exposures: Floats) -> Floats:
    """Compute ln Z, which sums over the components of G."""
    return reduce(np.logaddexp, law.log_evidence(counts, exposures).T)
