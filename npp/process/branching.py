"""Simulating ETAS as a branching process, in time alone or in time and space."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from npp.core.simulation import EventBudget, SimulationPlan, Simulations
from npp.numerics.arrays import Floats, Ints
from npp.process.seismicity import Seismicity
from npp.process.triggering import Events

# A catalog is censored too once it has had this many proposals for each event that it may hold.
_PROPOSALS = 10

# These are arrays with a row for each event of any catalog: its catalog's id, its time, its
# location and, once that is drawn, its magnitude. Without space a location has no coordinates.
Generation = tuple[Any, ...]


class Generations(ABC):
    """This continues a history in all catalogs at once, a generation of aftershocks at a time.

    Args:
        rejects_proposals: Whether some proposed aftershocks do not become earthquakes.
    """

    def __init__(
        self, plan: SimulationPlan, rng: np.random.Generator, rejects_proposals: bool
    ) -> None:
        self.plan, self.window, self.rng = plan, plan.window, rng
        self.budget = self.proposals = EventBudget(plan)
        if rejects_proposals:
            self.proposals = EventBudget(replace(plan, max_events=_PROPOSALS * plan.max_events))

    @abstractmethod
    def _first(self) -> Generation:
        """Draw the background, and the history's direct aftershocks."""

    @abstractmethod
    def _magnitudes(self, n: int) -> Floats:
        """Draw the magnitudes of n events."""

    @abstractmethod
    def _next(self, parents: Generation) -> Generation:
        """Draw the direct aftershocks of a generation."""

    def simulate(self) -> Simulations:
        """Begin with the first generation, and go on until one is empty."""
        (start, end), generations = self.window, list[Generation]()
        proposed = self._first()
        while not generations or len(generations[-1][0]):
            ids, times, locations = self._within_budget(proposed)
            times = np.minimum(times, np.nextafter(end, start))
            generations.append((ids, times, locations, self._magnitudes(len(ids))))
            proposed = self._next(generations[-1])
        ids, times, locations, magnitudes = joined(*generations)
        censored = self.budget.censored | self.proposals.censored
        return Simulations(ids, times, magnitudes, censored, None, locations)

    def _parents_of_proposals(self, ids: Ints, means: Floats) -> Ints:
        """Draw each source's number of proposals, and give the source's row for each proposal."""
        if self.proposals is not self.budget:
            means = means * ~self.budget.censored[ids]
        return np.arange(len(ids)).repeat(self.proposals.poisson(ids, means, self.rng))

    def _poisson_ids(self, mean: Any) -> Ints:
        ids = np.arange(self.plan.n_catalogs)
        return ids.repeat(self.proposals.poisson(ids, np.full(len(ids), mean), self.rng))

    def _from_history(self, means: Floats) -> tuple[Ints, Ints]:
        """Draw the proposals of sources that all catalogs share, as catalog ids and rows."""
        ids = self._poisson_ids(means.sum())
        return ids, np.searchsorted(means.cumsum()[:-1], means.sum() * self.rng.random(len(ids)))

    def _within_budget(self, events: Generation) -> Generation:
        """Keep what has room. A random order within each catalog favours no kind of event."""
        if self.proposals is self.budget:
            return events
        rows = np.argsort(events[0] + self.rng.random(len(events[0])))
        rows = rows[self.budget.grant(events[0][rows], np.ones(len(rows), int)) > 0]
        return tuple(values[rows] for values in events)


class Branching(Generations):
    """This simulates ETAS from its parts. A subclass that drops events sets `thinned`."""

    def __init__(
        self,
        parts: Seismicity,
        history: Events,
        plan: SimulationPlan,
        rng: np.random.Generator,
        thinned: bool = False,
    ) -> None:
        super().__init__(plan, rng, thinned or parts.triggering.rejects_proposals)
        self.parts, self.history, self.triggering = parts, history, parts.triggering

    def simulate(self) -> Simulations:
        found, ratios = super().simulate(), self.parts.branching_ratios(self.plan)
        locations = found.locations if self.history.space else None
        return replace(found, branching_ratios=ratios, locations=locations)

    def _first(self) -> Generation:
        return self._first_in_space() if self.history.space else self._first_in_time()

    def _magnitudes(self, n: int) -> Floats:
        return self.parts.magnitudes.sample(n, self.plan.m_max, self.rng)

    def _next(self, parents: Generation) -> Generation:
        ids, times, _, magnitudes = parents
        spans = self.window.end - times
        means = self.triggering.of_catalogs(ids).expected_proposals(magnitudes, 0, spans)
        rows = self._parents_of_proposals(ids, means)
        return self._aftershocks(tuple(values[rows] for values in parents), 0.0)

    def _aftershocks(self, parents: Generation, ages: Floats | float) -> Generation:
        """Propose one aftershock for each parent, and keep those that are accepted."""
        (ids, times, locations, magnitudes), (start, end) = parents, self.window
        begins = np.maximum(times, start)
        delays = self.triggering.of_catalogs(ids).draw_delays(ages, end - begins, self.rng)
        locations = locations + self.triggering.draw_offsets(magnitudes, self.rng)
        kept = self.triggering.accepted(delays, locations, self.history, self.rng)
        return ids[kept], (begins + delays)[kept], locations[kept]

    def _first_in_time(self) -> Generation:
        """Draw the first generation from a sum of exponentials, since it needs no parents."""
        rates, _, levels = self.triggering.inherited(self.history, self.window)
        mean = self.parts.background.expected(self.window) / self.window.length
        redistribute = self.parts.background.redistribute
        ids, times = self.proposals.fading_events(mean, rates, levels, self.rng, redistribute)
        return ids, times, np.empty((len(ids), 0))

    def _first_in_space(self) -> Generation:
        """Draw the first generation, with a parent in the history for each aftershock."""
        past, background, window, rng = self.history, self.parts.background, self.window, self.rng
        ages, region = window.start - past.times, past.located.region
        means = self.triggering.expected_proposals(past.magnitudes, ages, 0 * ages + window.length)
        ids, rows = self._from_history(means)
        parents = ids, past.times[rows], past.located.locations[rows], past.magnitudes[rows]
        triggered = self._aftershocks(parents, ages[rows])
        ids = self._poisson_ids(background.expected(window))
        times = background.redistribute(rng.uniform(*window, len(ids)), window)
        return joined(triggered, (ids, times, background.on(region).draw(len(ids), region, rng)))


def joined(*generations: Generation) -> Generation:
    """Join the events of several generations."""
    return tuple(map(np.concatenate, zip(*generations, strict=True)))
