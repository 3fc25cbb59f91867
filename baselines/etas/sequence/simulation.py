"""Simulating sequences by thinning, in order of time, since each event may open a new one.

Each catalog takes one draw of the posterior for the running sequence, and a fresh draw of the prior
for each sequence that opens in it. Unlike in the scores, a new sequence keeps the present
background μ. A prior that was learned in a swarm would otherwise start the swarm again at the first
moderate event, however quiet the zone has become. docs/etas-sequence.md lists the lesser
differences.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from baselines.etas.sequence import process
from baselines.etas.sequence.filtering import CatalogFilter, CurrentPosterior
from baselines.etas.sequence.process import GRID, MagnitudeLimits, RateFactors
from npp.core.simulation import SimulationPlan, Simulations
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled
from npp.numerics.decay import add_event, decay_levels
from npp.numerics.omori import omori_integral
from npp.process.after_mainshock import DETECTION_STEPS, detection_probability, incompleteness
from npp.process.magnitudes import rounded
from npp.process.mainshocks import is_mainshock, takeover_magnitude

_RATES, _LIFETIMES = GRID.rates, 1 / GRID.rates


def continue_sequences(
    catalog_filter: CatalogFilter,
    now: CurrentPosterior,
    plan: SimulationPlan,
    rng: np.random.Generator,
    stops: Floats | None = None,
    unrecorded: bool = False,
) -> tuple[Simulations, Floats, Floats]:
    """Simulate catalogs that continue this one from its posterior `now`.

    Args:
        stops: Rising days from the plan's start, of which the last is its length.
        unrecorded: Whether to give the events that go unrecorded too. They trigger nothing.

    Returns:
        The catalogs, the integral of each one's true rate up to each stop, and its β at the start.
    """
    stops = np.array([plan.window.length]) if stops is None else stops
    draws = rng.choice(len(now.weights), plan.n_catalogs, p=now.weights)
    fresh = rng.normal(catalog_filter.prior.mean, catalog_filter.prior.sd, now.values.shape)
    factors, levels = RateFactors.of(np.vstack([now.values, fresh])), now.levels[draws]
    start = _Start(now.mainshock, now.age, float(plan.m_max), plan.max_events, unrecorded, stops)
    expected, limits = np.zeros((len(draws), len(stops))), catalog_filter.limits
    simulate = partial(_simulate, (draws, levels, expected), start, factors, limits, rng)
    ratios = _branching_ratios(factors, now, plan, limits)[draws]
    return Simulations.in_turn(plan, simulate, ratios), expected, factors.beta[draws]


def _branching_ratios(
    factors: RateFactors, now: CurrentPosterior, plan: SimulationPlan, limits: MagnitudeLimits
) -> Floats:
    """Compute each particle's branching ratio, for an average event at the plan's start.

    A small event triggers with the sequence's a′, and a new mainshock with the prior's mean a.
    """
    areas, beta = omori_integral(0.0, plan.window.length, factors.c, factors.p), factors.beta
    as_mainshock = (factors.mainshock * areas)[len(now.weights) :].mean()
    top = min(max(limits.m_mainshock, takeover_magnitude(now.mainshock, now.age)), plan.m_max)
    share = np.expm1(-beta * (top - limits.edge)) / np.expm1(-beta * (plan.m_max - limits.edge))
    small = share * process.mean_magnitude_factor(beta, top, limits)
    large = process.mean_magnitude_factor(beta, plan.m_max, limits) - small
    others = process.capped_others(factors, ..., now.mainshock, limits)
    return small * others * areas + large * as_mainshock


class _Start(NamedTuple):
    """This is what all catalogs begin with: the running sequence, and what is asked of them."""

    mainshock: float
    age: float
    m_max: float
    max_events: int
    unrecorded: bool
    stops: Floats


@compiled
def _simulate(
    catalogs: tuple[Ints, Floats, Floats],
    start: _Start,
    factors: RateFactors,
    limits: MagnitudeLimits,
    rng: np.random.Generator,
    first: int,
    counts: Ints,
    out: Floats,
) -> int:
    """Simulate catalogs as `Simulations.in_turn` asks.

    Args:
        catalogs: Each one's draw of the posterior, its triggered rate by exponential, and its
            expected counts, which are filled in.
        factors: The posterior's particles, followed by as many draws of the prior.
    """
    (draws, all_levels, expected), (edge, width, m_mainshock) = catalogs, limits
    used, n_fresh, stops = 0, len(factors.mu) // 2, start.stops
    for row in range(first, len(counts)):
        if used + start.max_events > out.shape[1]:
            return row
        levels, mainshock, opened, draw = all_levels[row], start.mainshock, -start.age, draws[row]
        now, area, stop, mu = 0.0, 0.0, 0, factors.mu[draw]
        earlier, own = 1.0, 0.0  # the levels already hold the running sequence's w and mainshock
        while stop < len(stops):  # once for each sequence
            beta, kernel, step = factors.beta[draw], factors.kernel[draw], 0
            others = process.capped_others(factors, draw, mainshock, limits)
            beyond_m_max = np.exp(-beta * (start.m_max - edge))
            levels *= earlier
            bound = mu + add_event(levels, kernel, own)
            while stop < len(stops):  # once for each candidate; between events the rate only falls
                wait = -np.log(1 - rng.random()) / bound
                stops_first = now + wait >= stops[stop]
                wait = stops[stop] - now if stops_first else wait
                triggered, integral = decay_levels(levels, _RATES, _LIFETIMES, wait)
                now, area = now + wait, area + mu * wait + integral
                happens = rng.random() * bound < mu + triggered
                bound = mu + triggered
                if stops_first:
                    expected[row, stop], stop = area, stop + 1
                if stops_first or not happens:
                    continue
                share = 1 - rng.random() * (1 - beyond_m_max)
                magnitude = rounded(edge - np.log(share) / beta, width)
                while step < len(DETECTION_STEPS) and now - opened > DETECTION_STEPS[step]:
                    step += 1
                missing = incompleteness(step, mainshock, edge, factors.gap_factor[draw])
                recorded = rng.random() < detection_probability(share, missing)
                if recorded or start.unrecorded:
                    counts[row] += 1
                    if counts[row] > start.max_events:
                        expected[row, stop:], stop = area, len(stops)
                        break
                    out[0, used], out[1, used], used = now, magnitude, used + 1
                size = process.magnitude_factor(magnitude, limits)
                if recorded and is_mainshock(magnitude, mainshock, now - opened, m_mainshock):
                    # The next sequence takes a draw of the prior for all but μ.
                    mainshock, opened, draw = magnitude, now, n_fresh + int(n_fresh * rng.random())
                    earlier, own = factors.earlier[draw], factors.mainshock[draw] * size
                    break
                bound = mu + add_event(levels, kernel, others * size * recorded)
    return len(counts)
