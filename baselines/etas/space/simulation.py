"""Simulating space-time ETAS as a branching process, a generation at a time across all catalogs.

Aftershocks are proposed by Omori's law in the whole plane. The taper then thins them, and so does
the region's edge unless the model lives in the plane.
"""

from dataclasses import replace

import numpy as np

from baselines.etas.space.likelihood import Located
from baselines.etas.space.parameters import branching_ratio
from npp.core.simulation import EventBudget, SimulationPlan, Simulations
from npp.data.magnitudes import GutenbergRichter
from npp.numerics.arrays import Floats
from npp.numerics.omori import omori_integral, omori_quantile
from npp.numerics.space.kernels import draw_offsets
from npp.process.experts import SpaceTriggering
from npp.process.smoothed_map import SmoothedMap

# After this many times τ nothing is left.
_TAPERS = 30.0
# A catalog is censored too once it has had this many proposals for each event that it may hold.
_PROPOSALS = 10


def simulate_space(
    parameters: SpaceTriggering,
    background: SmoothedMap,
    law: GutenbergRichter,
    history: Located,
    plan: SimulationPlan,
    rng: np.random.Generator,
) -> Simulations:
    (start, end), region, (c, p, taper, rho) = plan.window, history.space.region, parameters.decay
    budget = EventBudget(plan)
    proposals = EventBudget(replace(plan, max_events=_PROPOSALS * plan.max_events))

    def spans(times: Floats) -> tuple[Floats, Floats]:
        """The ages at which these events begin to count, and for how long they do."""
        length = np.minimum(end - np.maximum(times, start), _TAPERS * parameters.tau)
        return np.maximum(start - times, 0), length

    def means(times: Floats, magnitudes: Floats) -> Floats:
        ages, length = spans(times)
        in_time = np.exp(-taper * ages) * omori_integral(ages, ages + length, c, p)
        return parameters.productivity(magnitudes) * in_time

    def children(*parents: np.ndarray) -> tuple[np.ndarray, ...]:
        """What is left of one proposal for each of these parents."""
        ids, times, sizes, locations = parents
        ages, length = spans(times)
        waits = omori_quantile(rng.random(len(ids)), length, c + ages, p)
        locations = locations + draw_offsets(parameters.squares(sizes), rho, rng)
        kept = rng.random(len(ids)) < np.exp(-taper * waits)
        kept &= history.in_plane or region.contains(locations)
        return ids[kept], (np.maximum(times, start) + waits)[kept], locations[kept]

    catalogs, inherited = np.arange(plan.n_catalogs), means(history.times, history.magnitudes)
    ids: np.ndarray = catalogs.repeat(
        proposals.poisson(catalogs, np.full(len(catalogs), inherited.sum()), rng)
    )
    parents = np.searchsorted(inherited.cumsum()[:-1], inherited.sum() * rng.random(len(ids)))
    past = history.times, history.magnitudes, history.space.locations
    triggered = children(ids, *(values[parents] for values in past))
    expected = np.full(len(catalogs), parameters.mu * region.area * plan.window.length)
    ids = catalogs.repeat(proposals.poisson(catalogs, expected, rng))
    fresh = ids, rng.uniform(start, end, len(ids)), background.draw(len(ids), region, rng)
    ids, times, locations = map(np.concatenate, zip(triggered, fresh, strict=True))
    generations, last_moment = [], np.nextafter(end, start)
    while True:
        rows = np.argsort(ids + rng.random(len(ids)))  # so that a cap favours no kind of event
        rows = rows[budget.grant(ids[rows], np.ones(len(ids), int)) > 0]
        ids, times, locations = ids[rows], np.minimum(times[rows], last_moment), locations[rows]
        sizes = law.sample(len(ids), plan.m_max, rng)
        generations.append((ids, times, sizes, locations))
        if not len(ids):
            break
        counts = proposals.poisson(ids, means(times, sizes) * ~budget.censored[ids], rng)
        ids, times, locations = children(*(v.repeat(counts, axis=0) for v in generations[-1]))
    ids, times, sizes, locations = map(np.concatenate, zip(*generations, strict=True))
    ratios = np.full(len(catalogs), branching_ratio(parameters, law, plan.m_max, end - start))
    return Simulations(ids, times, sizes, budget.censored | proposals.censored, ratios, locations)
