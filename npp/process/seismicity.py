"""The earthquakes that happen, recorded or not: their rate, and their simulation by branching."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from npp.core.simulation import EventBudget, SimulationPlan, Simulations
from npp.data.magnitudes import GutenbergRichter
from npp.data.split import Window
from npp.numerics.arrays import Floats, Ints
from npp.process.background import Background
from npp.process.triggering import Events, Omori
from npp.storable import Storable

# A catalog is censored too once it has had this many proposals for each event that it may hold.
_PROPOSALS = 10


@dataclass(frozen=True)
class Seismicity(Storable):
    """Earthquakes come at the rate λ(t) of the background plus what all earlier events trigger.

    Their magnitudes are independent of each other and of their times.
    """

    background: Background
    triggering: Omori
    magnitudes: GutenbergRichter

    def true_rates(self, events: Events, times: Floats) -> tuple[Floats, Floats]:
        """Compute λ at sorted times, and its integral between them."""
        triggered, integrals = self.triggering.rates(events, times)
        return self.background.rate(times) + triggered, self.background.expected(times) + integrals

    def branching_ratios(self, plan: SimulationPlan) -> Floats:
        """Give each catalog's branching ratio, within the plan's window and magnitudes."""
        ratios = self.triggering.branching_ratio(self.magnitudes, plan.m_max, plan.window.length)
        return np.resize(ratios, plan.n_catalogs)


class _Generation(NamedTuple):
    """These are events of many catalogs. Without space, `locations` has shape [events, 0]."""

    catalog_ids: Ints
    times: Floats
    magnitudes: Floats
    locations: Floats


# The catalog ids, times and locations of events that have no magnitudes yet.
_Proposals = tuple[Ints, Floats, Floats]


def simulate_branching(
    seismicity: Seismicity, history: Events, plan: SimulationPlan, rng: np.random.Generator
) -> Simulations:
    """Continue the history in all catalogs at once, a generation of aftershocks at a time.

    The first generation is the background and the direct aftershocks of the history.
    """
    triggering, window = seismicity.triggering, plan.window
    budget = proposals = EventBudget(plan)
    if triggering.rejects_proposals:
        proposals = EventBudget(replace(plan, max_events=_PROPOSALS * plan.max_events))
    first_generation = _first_in_time if history.space is None else _first_in_space
    ids, times, locations = first_generation(seismicity, history, window, proposals, rng)
    generations = []
    while True:
        if triggering.rejects_proposals:
            rows = np.argsort(ids + rng.random(len(ids)))  # so that a cap favours no kind of event
            rows = rows[budget.grant(ids[rows], np.ones(len(ids), int)) > 0]
            ids, times, locations = ids[rows], times[rows], locations[rows]
        times = np.minimum(times, np.nextafter(window.end, window.start))
        magnitudes = seismicity.magnitudes.sample(len(ids), plan.m_max, rng)
        generations.append(_Generation(ids, times, magnitudes, locations))
        if not len(ids):
            break
        means = triggering.of_catalogs(ids).expected_proposals(magnitudes, 0.0, window.end - times)
        if triggering.rejects_proposals:
            means *= ~budget.censored[ids]
        rows = np.arange(len(ids)).repeat(proposals.poisson(ids, means, rng))
        parents = _Generation._make(values[rows] for values in generations[-1])
        ids, times, locations = _aftershocks(triggering, parents, 0.0, history, window, rng)
    whole = _Generation._make(map(np.concatenate, zip(*generations, strict=True)))
    censored, ratios = budget.censored | proposals.censored, seismicity.branching_ratios(plan)
    return Simulations(*whole[:3], censored, ratios, whole.locations if history.space else None)


def _aftershocks(
    triggering: Omori,
    parents: _Generation,
    ages: Any,
    history: Events,
    window: Window,
    rng: np.random.Generator,
) -> _Proposals:
    """Propose one aftershock for each parent, and keep those that are accepted."""
    ids, begins = parents.catalog_ids, np.maximum(parents.times, window.start)
    delays = triggering.of_catalogs(ids).draw_delays(ages, window.end - begins, rng)
    locations = parents.locations + triggering.draw_offsets(parents.magnitudes, rng)
    if not triggering.rejects_proposals:
        return ids, begins + delays, locations
    kept = triggering.accepts(delays, locations, history, rng)
    return ids[kept], (begins + delays)[kept], locations[kept]


def _first_in_time(
    seismicity: Seismicity,
    history: Events,
    window: Window,
    budget: EventBudget,
    rng: np.random.Generator,
) -> _Proposals:
    """Draw the first generation from a sum of exponentials, since it needs no parents."""
    rates, _, levels = seismicity.triggering.inherited(history, window)
    mean_rate = seismicity.background.expected(window) / window.length
    redistribute = partial(seismicity.background.redistribute, window=window)
    ids, times = budget.fading_events(mean_rate, rates, levels, rng, redistribute)
    return ids, times, np.empty((len(ids), 0))


def _first_in_space(
    seismicity: Seismicity,
    history: Events,
    window: Window,
    budget: EventBudget,
    rng: np.random.Generator,
) -> _Proposals:
    """Draw the first generation, with a parent in the history for each aftershock to lie around."""
    triggering, background, space = seismicity.triggering, seismicity.background, history.located
    catalogs, ages = np.arange(len(budget.censored)), window.start - history.times

    def draw_ids(mean: Any) -> Ints:
        return catalogs.repeat(budget.poisson(catalogs, np.full(len(catalogs), mean), rng))

    means = triggering.expected_proposals(history.magnitudes, ages, 0 * ages + window.length)
    ids = draw_ids(means.sum())
    rows = np.searchsorted(means.cumsum()[:-1], means.sum() * rng.random(len(ids)))
    parents = _Generation(ids, history.times[rows], history.magnitudes[rows], space.locations[rows])
    triggered = _aftershocks(triggering, parents, ages[rows], history, window, rng)
    ids = draw_ids(background.expected(window))
    times = background.redistribute(rng.uniform(*window, len(ids)), window)
    fresh = ids, times, background.on(space.region).draw(len(ids), space.region, rng)
    return cast(_Proposals, tuple(map(np.concatenate, zip(triggered, fresh, strict=True))))
