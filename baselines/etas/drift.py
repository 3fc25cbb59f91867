"""A blind time that drifts, as a network is rebuilt or its analysts fall behind.

The blind time is the hidden state of a Markov chain, which at each event is drawn anew with the
chance `drift`. In one state there is none: that is plain ETAS, with its own parameters. A forecast
averages over the states by their probability given the earlier events, so nothing later is read.

Shapes: T times, J states.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import special

from baselines.etas import blind_time as blind
from baselines.etas.model import etas_rates
from baselines.etas.parameters import ETASParameters
from npp.data.catalog import Catalog
from npp.data.magnitudes import NARROWEST_BIN, GutenbergRichter
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled

# The states, as multiples of the fitted blind time. Networks mostly improve.
FACTORS = 3.0 ** np.arange(1.0, -4, -1)
# The likeliest of these is taken.
DRIFTS = (1e-4, 1e-3, 1e-2, 0.1)
# In days. It stands for none, and keeps the formulas defined.
_NO_BLIND_TIME = 1e-14
_PIECES_AT_ONCE = 50_000


@compiled
def _filter(evidence: Floats, start: Floats, drift: float) -> tuple[Floats, float]:
    """The states' probabilities at the start and after each event, and the log-likelihood."""
    n, total = len(start), 0.0
    weights, seen = np.empty((len(evidence) + 1, n)), np.empty(n)
    for j in range(n):
        weights[0, j] = start[j]
    for i in range(len(evidence)):
        top = evidence[i].max()
        for j in range(n):
            seen[j] = weights[i, j] * np.exp(evidence[i, j] - top) + 1e-300
        norm = seen.sum()
        total += top + np.log(norm)
        for j in range(n):
            weights[i + 1, j] = (1 - drift) * seen[j] / norm + drift / n
    return weights, total


@dataclass(frozen=True, eq=False)
class Detection:
    """How one catalog's events are recorded. Without `plain` there is one state: Hainzl's model."""

    parameters: ETASParameters
    law: GutenbergRichter
    events: Catalog
    blind_time: float
    plain: ETASParameters | None = None
    drift: float = 0.0

    @property
    def blind_times(self) -> Floats:
        adapting = np.append(self.blind_time * FACTORS, _NO_BLIND_TIME)
        return adapting if self.plain else np.array([self.blind_time])

    @property
    def parameter_sets(self) -> list[ETASParameters]:
        return [self.parameters, self.plain] if self.plain else [self.parameters]

    @property
    def sets(self) -> Ints:
        """Which of them each state has."""
        return np.append(np.zeros(len(FACTORS), int), 1) if self.plain else np.zeros(1, int)

    def _true_rate(self, times: Floats) -> Floats:
        each = [etas_rates(parameters, self.events, times)[0] for parameters in self.parameter_sets]
        return np.transpose(each)[:, self.sets]

    def _recorded(self, true_rate: Floats) -> Floats:
        return true_rate * special.exprel(-true_rate * self.blind_times)

    def _pieces(self, times: Floats) -> tuple[Floats, Floats]:
        shortest = min(parameters.c for parameters in self.parameter_sets)
        return blind.pieces_between(self.events.times, times, shortest)

    def _expected(self, times: Floats, rule: tuple[float, int]) -> Floats:
        """In each state, the events from the first of these sorted times to each, [T, J]."""
        edges, ages = self._pieces(times)
        areas = np.zeros((len(edges), len(self.blind_times)))
        for first, last in pairwise([*range(0, len(ages), _PIECES_AT_ONCE), len(ages)]):
            nodes, weights, pieces = blind.quadrature(
                edges[first : last + 1], ages[first:last], rule
            )
            terms = (weights[:, None] * self._recorded(self._true_rate(nodes))).T
            areas[first + 1 : last + 1].T[:] = [
                np.bincount(pieces, row, last - first) for row in terms
            ]
        return areas.cumsum(axis=0)[np.searchsorted(edges, times)]

    @cached_property
    def _evidence(self) -> Floats:
        """Each event's log-likelihood in each state, but for a constant, [events, J]."""
        events, law, width = self.events, self.law, self.law.step or NARROWEST_BIN
        load = self._true_rate(events.times) * self.blind_times
        above = np.exp(-law.beta * (events.magnitudes + width / 2 - law.edge))[:, None]
        seen = -np.expm1(-load * above * np.expm1(law.beta * width)) / self.blind_times
        waited = np.diff(self._expected(events.times, blind.COARSE), axis=0, prepend=0)
        return np.log(seen + 1e-300) - load * above - waited

    def filtered(self, drift: float) -> tuple[Floats, float]:
        start = np.full(len(self.sets), 1 / len(self.sets))
        if not self.plain or not len(self.events):
            return np.tile(start, (len(self.events) + 1, 1)), 0.0
        return _filter(self._evidence, start, drift)

    @cached_property
    def _after_events(self) -> Floats:
        return self.filtered(self.drift)[0]

    def weights(self, times: Floats, just_after: bool = False) -> Floats:
        """The states' probabilities at sorted times, given the events before or also at them."""
        rows = np.searchsorted(self.events.times, times, "right" if just_after else "left")
        if not self.plain:
            return self._after_events[rows]
        since = np.append(min(times[0], self.events.times.min(initial=np.inf)), self.events.times)[
            rows
        ]
        both = np.union1d(since, times)
        expected = self._expected(both, blind.FINE)
        quiet = expected[np.searchsorted(both, times)] - expected[np.searchsorted(both, since)]
        return special.softmax(
            np.log(self._after_events[rows]) - quiet * (rows > 0)[:, None], axis=1
        )

    def rates(self, times: Floats, share: float) -> tuple[Floats, Floats]:
        """The recorded rate of this largest share of the events, and its integral between times."""
        edges, ages = self._pieces(times)
        areas, order = np.zeros(len(edges)), blind.FINE[1]
        starts = np.log(self.weights(edges, just_after=True) + 1e-300)
        for first, last in pairwise([*range(0, len(ages), _PIECES_AT_ONCE), len(ages)]):
            some = edges[first : last + 1], ages[first:last]
            nodes, weights, pieces = blind.quadrature(*some, blind.FINE)
            true_rate = self._true_rate(nodes)
            # Within a piece a state loses weight by the events that it expected, and did not get.
            terms = (weights[:, None] * self._recorded(true_rate)).reshape(
                -1, order, starts.shape[1]
            )
            panels = pieces[::order]
            before = terms.sum(axis=1).cumsum(axis=0) - terms.sum(axis=1)
            before -= before[np.searchsorted(panels, panels)]
            so_far = before[:, None] + blind.partial_sums(order) @ terms
            chances = special.softmax(
                starts[first + pieces] - so_far.reshape(len(nodes), -1), axis=1
            )
            rate = (chances * self._recorded(share * true_rate)).sum(axis=1)
            areas[first + 1 : last + 1] = np.bincount(pieces, weights * rate, last - first)
        at_times = (self.weights(times) * self._recorded(share * self._true_rate(times))).sum(
            axis=1
        )
        return at_times, np.diff(areas.cumsum()[np.searchsorted(edges, times)])

    def survival(self, times: Floats, share: float, larger: Floats) -> Floats:
        """The chance that a recorded event of this share is among its `larger` part, [T, any]."""
        rate, weights = share * np.maximum(self._true_rate(times), 1e-100), self.weights(times)
        above = (weights[:, None] * self._recorded(rate[:, None] * larger[..., None])).sum(axis=2)
        return above / (weights * self._recorded(rate)).sum(axis=1, keepdims=True)
