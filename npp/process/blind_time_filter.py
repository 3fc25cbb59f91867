"""Inferring a blind time that drifts, as a network is rebuilt or its analysts fall behind.

A forecast averages over the `blind_time.States` by their probabilities given the earlier events,
so nothing later is read. With one state this gives the rates of a fixed blind time.

Shapes: T times, J states.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from npp.core.simulation import SimulationPlan, Simulations
from npp.data.magnitudes import NARROWEST_BIN
from npp.numerics import quadrature
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled
from npp.process.blind_time import States, log_recorded_in_bin, recorded_rate, simulate_recorded
from npp.process.triggering import Events

_INTERVALS_AT_ONCE = 50_000


@compiled
def forward_filter(log_likelihoods: Floats, drift: float) -> tuple[Floats, float]:
    """Run the forward algorithm on each event's log-likelihood in each state, [events, J].

    It gives the states' probabilities at the start and after each event, and the log-likelihood.
    """
    n, total = log_likelihoods.shape[1], 0.0
    chances, joint = np.full((len(log_likelihoods) + 1, n), 1 / n), np.empty(n)
    for i in range(len(log_likelihoods)):
        top = log_likelihoods[i].max()
        for j in range(n):
            joint[j] = chances[i, j] * np.exp(log_likelihoods[i, j] - top) + 1e-300
        norm = joint.sum()
        total += top + np.log(norm)
        for j in range(n):
            chances[i + 1, j] = (1 - drift) * joint[j] / norm + drift / n
    return chances, total


@dataclass(frozen=True, eq=False)
class BlindTimeFilter:
    """This follows the states' probabilities through one catalog's recorded events."""

    states: States
    events: Events

    @cached_property
    def log_likelihoods(self) -> Floats:
        """These are the events' log-likelihoods in each state, but for a constant, [events, J]."""
        events, blind_times = self.events, self.states.blind_times
        if len(blind_times) == 1 or not len(events.times):
            return np.zeros((len(events.times), len(blind_times)))
        law = self.states.seismicities[0].magnitudes
        width = law.step or NARROWEST_BIN
        above = np.exp(-law.beta * (events.magnitudes + width / 2 - law.edge))[:, None]
        load = self._true_rates(events.times) * blind_times
        in_bin = log_recorded_in_bin(load, above * np.expm1(law.beta * width), above)
        waited = np.diff(self._expected(events.times, quadrature.COARSE), axis=0, prepend=0)
        return in_bin - np.log(blind_times) - waited

    @cached_property
    def after_events(self) -> Floats:
        """These are the states' probabilities at the start and after each event."""
        return forward_filter(self.log_likelihoods, self.states.drift)[0]

    def chances(self, times: Floats, just_after: bool = False) -> Floats:
        """Give the states' probabilities at sorted times, given the events before or also at them.

        Since the last event, a state has lost weight by the events that it expected in vain.
        """
        events = self.events.times
        rows = np.searchsorted(events, times, "right" if just_after else "left")
        if len(self.states.uses) == 1:
            return self.after_events[rows]
        since = np.append(events.min(initial=times[0]), events)[rows]
        both = np.union1d(since, times)
        expected = self._expected(both, quadrature.FINE)
        in_vain = expected[np.searchsorted(both, times)] - expected[np.searchsorted(both, since)]
        return special.softmax(np.log(self.after_events[rows]) - in_vain * (rows > 0)[:, None], 1)

    def rates(self, times: Floats, share: float) -> tuple[Floats, Floats]:
        """Compute the recorded rate of this largest share of the events, and its integrals."""
        edges, ages = self._intervals(times)
        log_starts = np.log(self.chances(edges, just_after=True) + 1e-300)
        areas = np.zeros(len(edges))
        for intervals, weights, true_rates in self._nodes(edges, ages, quadrature.FINE):
            terms = weights[:, None] * self._recorded(true_rates)
            in_vain = quadrature.integrals_up_to_nodes(terms, intervals, quadrature.FINE[1])
            chances = special.softmax(log_starts[intervals] - in_vain, axis=1)
            rates = (chances * self._recorded(share * true_rates)).sum(axis=1)
            areas += np.bincount(intervals + 1, weights * rates, len(edges))
        at_times = self.chances(times) * self._recorded(share * self._true_rates(times))
        return at_times.sum(axis=1), np.diff(areas.cumsum()[np.searchsorted(edges, times)])

    def magnitude_hazard(self, times: Floats, share: float, true: Floats) -> Floats:
        """Turn −log P(M ≥ m) of the `true` targets [T, any] into that of the recorded ones."""
        rates, chances = share * np.maximum(self._true_rates(times), 1e-100), self.chances(times)
        above = chances[:, None] * self._recorded(rates[:, None] * np.exp(-true)[..., None])
        return -np.log(above.sum(2) / (chances * self._recorded(rates)).sum(1, keepdims=True))

    def simulate(self, plan: SimulationPlan, rng: np.random.Generator) -> Simulations:
        """Simulate the recorded events that continue the catalog."""
        (chances,) = self.chances(np.array([plan.window.start]))
        return simulate_recorded(self.states, chances, self.events, plan, rng)

    def _true_rates(self, times: Floats) -> Floats:
        each = [one.true_rates(self.events, times)[0] for one in self.states.seismicities]
        return np.transpose(each)[:, self.states.uses]

    def _recorded(self, true_rates: Floats) -> Floats:
        return recorded_rate(true_rates, self.states.blind_times)

    def _intervals(self, times: Floats) -> tuple[Floats, Floats]:
        shortest = min(one.triggering.c for one in self.states.seismicities)
        return quadrature.intervals_between(self.events.times, times, shortest)

    def _nodes(
        self, edges: Floats, ages: Floats, rule: tuple[float, int]
    ) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Yield lots of quadrature nodes, as their intervals, weights and true rates [nodes, J]."""
        for first in range(0, len(ages), _INTERVALS_AT_ONCE):
            stop = first + _INTERVALS_AT_ONCE
            nodes, weights, own = quadrature.nodes(edges[first : stop + 1], ages[first:stop], rule)
            yield first + own, weights, self._true_rates(nodes)

    def _expected(self, times: Floats, rule: tuple[float, int]) -> Floats:
        """Count the events that each state expects from the first time to each, [T, J]."""
        edges, ages = self._intervals(times)
        areas = np.zeros((len(self.states.uses), len(edges)))
        for intervals, weights, true_rates in self._nodes(edges, ages, rule):
            for area, rates in zip(areas, self._recorded(true_rates).T, strict=True):
                area += np.bincount(intervals + 1, weights * rates, len(edges))
        return areas.cumsum(axis=1).T[np.searchsorted(edges, times)]
