"""Follows one observed catalog step by step, to score its events or to simulate on from them."""

from dataclasses import fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from npp.core.scoring import Rates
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

    def _log_evidence(self, steps: Ints, counts: Ints, times: Floats) -> Floats:
        law = StepLaw(*(values[steps] for values in self._laws))
        exposure = (law.levels * integrals(times - self.history.now[steps])).sum(axis=1)
        return special.logsumexp(law.log_evidence(counts, exposure), axis=1)

    def rates(self, times: Floats, size: float) -> Rates:
        """Compute the rate of the events from a size on, and its integrals between sorted times.

        With Z(n, t) the evidence of a step's n events until t, the rate is Z(n + 1, t)/Z(n, t)
        times the sum of exponentials. So between events its integral is the fall in ln Z.
        """
        sizes = np.full(len(self.history), size)
        log_shares = -(self._laws.betas * spans(segment_edges(self.history), sizes)).sum(axis=1)
        steps, counts = self._steps_at(times, "left")
        shape = (self._laws.levels[steps] * decays(times - self.history.now[steps])).sum(axis=1)
        log_factors = self._log_evidence(steps, counts + 1, times)
        log_factors -= self._log_evidence(steps, counts, times)
        log_intensity = log_factors + np.log(shape) + log_shares[steps]

        breaks = np.concatenate([times, self.times, self.history.now])
        breaks = np.unique(breaks[(breaks >= times[0]) & (breaks <= times[-1])])
        steps, counts = self._steps_at(breaks[:-1], "right")
        falls = self._log_evidence(steps, counts, breaks[:-1])
        falls -= self._log_evidence(steps, counts, breaks[1:])
        intervals = np.searchsorted(times, breaks[:-1], "right") - 1
        pieces = np.maximum(falls, 0.0) * np.exp(log_shares[steps])
        return Rates(log_intensity, np.bincount(intervals, pieces, len(times) - 1).astype(float))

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
