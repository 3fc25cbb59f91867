"""Simulating ETAS as a branching process, in time alone or in time and space."""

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
_Generation = tuple[Any, ...]


class Branching:
    """This continues a history in all catalogs at once, a generation of aftershocks at a time."""

    def __init__(
        self, parts: Seismicity, history: Events, plan: SimulationPlan, rng: np.random.Generator
    ) -> None:
        self.parts, self.history, self.plan, self.rng = parts, history, plan, rng
        self.triggering, self.window = parts.triggering, plan.window
        self.budget = self.proposals = EventBudget(plan)
        if self.triggering.rejects_proposals:
            self.proposals = EventBudget(replace(plan, max_events=_PROPOSALS * plan.max_events))

    def simulate(self) -> Simulations:
        """Begin with the background and the history's direct aftershocks, and go on to the end."""
        (start, end), generations = self.window, list[_Generation]()
        proposed = self._first_in_space() if self.history.space else self._first_in_time()
        while not generations or len(generations[-1][0]):
            ids, times, locations = self._within_budget(proposed)
            magnitudes = self.parts.magnitudes.sample(len(ids), self.plan.m_max, self.rng)
            times = np.minimum(times, np.nextafter(end, start))
            generations.append((ids, times, locations, magnitudes))
            means = self.triggering.of_catalogs(ids).expected_proposals(magnitudes, 0, end - times)
            if self.triggering.rejects_proposals:
                means *= ~self.budget.censored[ids]
            rows = np.arange(len(ids)).repeat(self.proposals.poisson(ids, means, self.rng))
            proposed = self._aftershocks(tuple(values[rows] for values in generations[-1]), 0.0)
        ids, times, locations, magnitudes = _joined(*generations)
        censored = self.budget.censored | self.proposals.censored
        events, ratios = (ids, times, magnitudes), self.parts.branching_ratios(self.plan)
        return Simulations(*events, censored, ratios, locations if self.history.space else None)

    def _within_budget(self, events: _Generation) -> _Generation:
        """Keep what has room. A random order within each catalog favours no kind of event."""
        if self.proposals is self.budget:
            return events
        rows = np.argsort(events[0] + self.rng.random(len(events[0])))
        rows = rows[self.budget.grant(events[0][rows], np.ones(len(rows), int)) > 0]
        return tuple(values[rows] for values in events)

    def _aftershocks(self, parents: _Generation, ages: Floats | float) -> _Generation:
        """Propose one aftershock for each parent, and keep those that are accepted."""
        (ids, times, locations, magnitudes), (start, end) = parents, self.window
        begins = np.maximum(times, start)
        delays = self.triggering.of_catalogs(ids).draw_delays(ages, end - begins, self.rng)
        locations = locations + self.triggering.draw_offsets(magnitudes, self.rng)
        kept = self.triggering.accepted(delays, locations, self.history, self.rng)
        return ids[kept], (begins + delays)[kept], locations[kept]

    def _first_in_time(self) -> _Generation:
        """Draw the first generation from a sum of exponentials, since it needs no parents."""
        rates, _, levels = self.triggering.inherited(self.history, self.window)
        mean = self.parts.background.expected(self.window) / self.window.length
        redistribute = self.parts.background.redistribute
        ids, times = self.proposals.fading_events(mean, rates, levels, self.rng, redistribute)
        return ids, times, np.empty((len(ids), 0))

    def _first_in_space(self) -> _Generation:
        """Draw the first generation, with a parent in the history for each aftershock."""
        past, background, window, rng = self.history, self.parts.background, self.window, self.rng
        ages, region = window.start - past.times, past.located.region
        means = self.triggering.expected_proposals(past.magnitudes, ages, 0 * ages + window.length)
        ids = self._poisson_ids(means.sum())
        rows = np.searchsorted(means.cumsum()[:-1], means.sum() * rng.random(len(ids)))
        parents = ids, past.times[rows], past.located.locations[rows], past.magnitudes[rows]
        triggered = self._aftershocks(parents, ages[rows])
        ids = self._poisson_ids(background.expected(window))
        times = background.redistribute(rng.uniform(*window, len(ids)), window)
        return _joined(triggered, (ids, times, background.on(region).draw(len(ids), region, rng)))

    def _poisson_ids(self, mean: Any) -> Ints:
        ids = np.arange(self.plan.n_catalogs)
        return ids.repeat(self.proposals.poisson(ids, np.full(len(ids), mean), self.rng))


def _joined(*generations: _Generation) -> _Generation:
    return tuple(map(np.concatenate, zip(*generations, strict=True)))
