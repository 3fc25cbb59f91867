"""Scores and simulates ETAS whose background drifts, and is driven by covariates.

`drift` describes the hidden state, `drift_filter` learns it, and `response` turns covariates into
the shape of the background.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from npp.core.simulation import EventBudget, SimulationPlan, Simulations
from npp.data.covariates import Covariates
from npp.data.magnitudes import GutenbergRichter
from npp.data.split import Window
from npp.data.task import checksum
from npp.numerics.arrays import Floats, Ints
from npp.process.background import Background
from npp.process.branching import Branching, Generation, joined
from npp.process.drift import Chain, Drift
from npp.process.drift_filter import ASKED, Evidence, Filtered, Stops, follow
from npp.process.response import Response, Terms
from npp.process.seismicity import Seismicity
from npp.process.triggering import Events, Omori
from npp.storable import Storable

_STOPS_AT_ONCE = 20_000
# Between ticks the number of simulated events is exact. Their times follow s in so many cells.
_CELLS = 2000


class _Checkpoint(NamedTuple):
    """These are the filter's chances at a time, with a checksum of all that it had read by then."""

    time: float
    past: str
    chances: Floats


@dataclass(frozen=True, eq=False)
class DrivenProcess(Storable):
    """This is ETAS with a background that drifts, and has one of several responses to covariates.

    Attributes:
        weights: Each response's weights of the `Terms`, in events a day, [responses, terms].
        triggering: That of the full strength.
    """

    drift: Drift
    response: Response
    weights: Floats
    triggering: Omori
    magnitudes: GutenbergRichter

    @cached_property
    def chain(self) -> Chain:
        return self.drift.chain(len(self.weights))

    @cached_property
    def checkpoints(self) -> list[_Checkpoint]:
        """This holds the start of the last simulation, from which a rolling forecast goes on."""
        return []


@dataclass(frozen=True, eq=False)
class DrivenCatalog:
    """This scores and simulates a catalog of `events` that follow a driven process.

    Attributes:
        origin: The time from which the background is learned. Earlier events only trigger.
    """

    process: DrivenProcess
    events: Events
    origin: float
    covariates: Covariates | None = field(default=None, repr=False)

    @cached_property
    def terms(self) -> Terms:
        return self.process.response.terms(self.covariates)

    def rates(self, times: Floats) -> tuple[Floats, Floats]:
        """Compute the rate at sorted times, and its integral between them."""
        stops = self._stops(self.origin, times)
        pieces = self._filter(self.origin, self.process.chain.first_chances(), stops, [])
        rates, integrals = map(np.concatenate, zip(*(each[:2] for _, each in pieces), strict=True))
        asked = np.flatnonzero(stops.kinds == ASKED)
        return rates[asked], np.add.reduceat(np.append(integrals, 0.0), asked + 1)[:-1]

    def chances(self, times: Floats) -> Iterator[Floats]:
        """Give the chances of the states at each sorted time, as the earlier events leave them."""
        start, chances = self.origin, self.process.chain.first_chances()
        for known in self.process.checkpoints[-1:]:
            if start <= known.time <= times[0] and known.past == self._past(known.time):
                start, chances = known.time, known.chances
        stops = self._stops(start, times)
        pieces = self._filter(start, chances, stops, np.flatnonzero(stops.kinds == ASKED) + 1)
        return (found.chances for last_kind, found in pieces if last_kind == ASKED)

    def background_rates(self, time: float) -> Floats:
        """Give the background's rate in each state at a time, [regimes, responses, levels]."""
        chain = self.process.chain
        responses = self.process.weights @ self.terms.at(np.array([time]))[0]
        return chain.factors[:, None, None] * responses[:, None] * chain.levels

    def simulate(self, plan: SimulationPlan, rng: Generator) -> Simulations:
        """Continue the catalog. Each simulation draws its state from the chances at the start."""
        start = plan.window.start
        (chances,) = self.chances(np.array([start]))
        self.process.checkpoints[:] = [_Checkpoint(start, self._past(start), chances)]
        drawn = rng.choice(chances.size, plan.n_catalogs, p=chances.ravel() / chances.sum())
        states = np.array(np.unravel_index(drawn, chances.shape))
        return _DrivenBranching(self, states, plan, rng).simulate()

    def _past(self, time: float) -> str:
        events = self.events.times < time
        columns = [
            np.array([self.origin]),
            self.events.times[events],
            self.events.magnitudes[events],
        ]
        if (known := self.covariates) is not None:
            rows = known.edges[:-1] < time
            columns += [known.edges[:-1][rows], known.values[rows]]
        return checksum(*columns)

    def _stops(self, start: float, asked: Floats) -> Stops:
        window, times = Window(start, asked[-1]), self.events.times
        ticks = self.process.drift.ticks(self.origin, window)
        return Stops.of(asked, times[window.rows(times)], ticks)

    def _filter(
        self, start: float, chances: Floats, stops: Stops, cuts: Ints | list[int]
    ) -> Iterator[tuple[int, Filtered]]:
        """Follow the stops in pieces, also cut at `cuts`. Each comes with its last stop's kind."""
        weights, edges = self.process.weights.T, np.append(start, stops.times)
        triggered, aftershocks = self.process.triggering.rates(self.events, edges)
        n_stops = len(stops.times)
        for first, end in pairwise(sorted({*cuts, *range(0, n_stops, _STOPS_AT_ONCE), n_stops})):
            evidence = Evidence(
                stops.kinds[first:end],
                self.terms.at(stops.times[first:end]) @ weights,
                self.terms.integrals(edges[first : end + 1]) @ weights,
                triggered[first + 1 : end + 1],
                aftershocks[first:end],
            )
            found = follow(self.process.chain, chances, evidence)
            chances = found.chances
            yield stops.kinds[end - 1], found


class _DrivenBranching(Branching):
    """Here each catalog's state drifts on from its own first one, which is a column of `states`.

    Aftershocks are proposed at the full strength, and thinned to that of their time.
    """

    def __init__(
        self, catalog: DrivenCatalog, states: Ints, plan: SimulationPlan, rng: Generator
    ) -> None:
        process = catalog.process
        parts = Seismicity(Background(mu=0.0), process.triggering, process.magnitudes)
        super().__init__(parts, catalog.events, plan, rng, thinned=True)
        self.catalog, self.chain = catalog, process.chain
        self.ticks = process.drift.ticks(catalog.origin, plan.window)
        # These are the states before each tick and after the last, [ticks + 1, parts, catalogs].
        self.paths = np.empty((len(self.ticks) + 1, *states.shape), np.int8)
        self.paths[0] = states
        for tick in range(len(self.ticks)):
            self.paths[tick + 1] = states = self.chain.next_states(states, rng)

    def simulate(self) -> Simulations:
        found, strengths = super().simulate(), self.chain.strengths[self.paths[0, 1]]
        return replace(found, branching_ratios=strengths * self.parts.branching_ratios(self.plan))

    def _first(self) -> Generation:
        return joined(self._thinned(super()._first()), self._background())

    def _next(self, parents: Generation) -> Generation:
        return self._thinned(super()._next(parents))

    def _thinned(self, proposed: Generation) -> Generation:
        ids, times, _ = proposed
        regimes = self.paths[np.searchsorted(self.ticks, times), 1, ids]
        kept = self.rng.random(len(ids)) < self.chain.strengths[regimes]
        return tuple(values[kept] for values in proposed)

    def _background(self) -> Generation:
        window, weights = self.window, self.catalog.process.weights
        cells = np.union1d(np.linspace(*window, _CELLS + 1), self.ticks)
        exposures = weights @ self.catalog.terms.integrals(cells).T
        # The responses' exposures are joined end to end, so that one search finds all times.
        until = np.pad(exposures, ((0, 0), (1, 0))).cumsum().reshape(len(weights), -1)
        bounds = until[:, np.searchsorted(cells, [window.start, *self.ticks, window.end])].T
        everyone, ids, goals = np.arange(self.plan.n_catalogs), [], []
        # None of these is thinned, so one more than the cap is enough to censor a catalog.
        room = EventBudget(replace(self.plan, max_events=self.plan.max_events + 1))
        for (_, regimes, responses, levels), (low, high) in zip(
            self.paths, pairwise(bounds), strict=True
        ):
            means = (
                self.chain.levels[levels] * self.chain.factors[regimes] * (high - low)[responses]
            )
            ids.append(everyone.repeat(room.poisson(everyone, means, self.rng)))
            own = responses[ids[-1]]
            goals.append(self.rng.uniform(low[own], high[own]))
        times = np.interp(np.concatenate(goals), until.ravel(), np.tile(cells, len(weights)))
        return np.concatenate(ids), times, np.empty((len(times), 0))
