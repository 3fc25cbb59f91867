"""Fitting space-time ETAS in rounds: draw parents, smooth the background's map, and maximise."""

import numpy as np

from baselines.etas.fitting import ETASFit
from baselines.etas.space.likelihood import RANGES, Likelihood, Problem
from npp.core.runtime import Runtime
from npp.numerics.arrays import Floats, Ints
from npp.numerics.fisher import FisherResult, as_maximum, fisher_scoring
from npp.process.experts import SpaceTimeParameters
from npp.process.smoothed_map import NEIGHBOURS, SmoothedMap, smooth

_MOST_ROUNDS = 20
# A long catalog is first fitted on about this many of its events.
_SAMPLE = 100_000
# The map's widths start from this neighbour, and may double or halve it in every other round.
_FIRST_NEIGHBOUR, _FEWEST_MAPS = 8, 3
# Parents are drawn for each event: as many as make this many pairs, within these limits.
_PAIRS, _FEWEST_DRAWS, _MOST_DRAWS = 500_000, 16, 64
# A round that gains less than this, and this much for each event, is the last.
_SETTLED, _SETTLED_PER_EVENT = 0.5, 3e-5
# The furthest that one step moves each coordinate of `RANGES`, and each of the background's own.
_REACH, _BACKGROUND_REACH = (1.0, 3.0, 1.0, 1.5, 0.3, 1.0, 1.5, 0.7, 0.4), 0.25


def fit_space(problem: Problem, seed: int, runtime: Runtime) -> ETASFit[SpaceTimeParameters]:
    """Find the maximum, together with the background's map."""
    space, rows = problem.coordinates, problem.rows
    x, found = np.clip(space.point(_start(problem)), *space.bounds.T), None
    for stride in dict.fromkeys([max(len(rows) // _SAMPLE, 1), 1]):
        end, found = _rounds(problem, rows[::stride], x, found, seed, runtime)
        x = end.x
    (parameters, own), maximum = problem.at(x), as_maximum(end, space.bounds)
    errors, on_bound = space.standard_errors(maximum), space.named(maximum.on_bound)
    mean = maximum.value / len(rows)
    return ETASFit(parameters, mean, errors, end.converged, on_bound, own, found)


def _rounds(
    problem: Problem, rows: Ints, x: Floats, found: SmoothedMap | None, seed: int, runtime: Runtime
) -> tuple[FisherResult, SmoothedMap]:
    """Fit these rows with all events as their history, from x and any map that was `found`."""
    events, space, every = problem.events, problem.events.located, np.ones(len(rows), bool)
    area, first_round = space.region.area, 0 if found is None else _FEWEST_MAPS
    n_draws = int(np.clip(_PAIRS // len(rows), _FEWEST_DRAWS, _MOST_DRAWS))
    enough = _SETTLED + _SETTLED_PER_EVENT * len(rows)
    reach = np.append(_REACH, np.full(len(x) - len(RANGES), _BACKGROUND_REACH))
    if found is None and problem.smoothed:
        # A map of all events is nearer to the last one than a flat map is, which saves rounds.
        found, density = smooth(space, rows, 1.0 * every, 0.0 * every, every, [_FIRST_NEIGHBOUR])
    else:
        found = found or SmoothedMap.uniform(space.region)
        density = found.density(space.locations[rows])
    for number in runtime.track(range(first_round, _MOST_ROUNDS), "fitting"):
        now, own = problem.at(x)
        per_day = problem.background.with_values(own, mu=now.mu * area).rate(events.times[rows])
        sources = now.triggering.sources(events.times, space.locations, events.magnitudes)
        # The same random numbers in every round let the rounds settle.
        rng, floors, decay = np.random.default_rng(seed), per_day * density, now.triggering.decay
        parents = problem.forest.parents(sources, decay, rows, floors, n_draws, rng, 1 / n_draws)
        if problem.smoothed and number:
            chances = floors / (floors + parents.rates)
            last, span = found.neighbours or _FIRST_NEIGHBOUR, 2 if number % 2 else 1
            near = [choice for choice in NEIGHBOURS if last / span <= choice <= span * last]
            found, density = smooth(space, rows, chances, parents.rates / per_day, every, near)
        likelihood = Likelihood(problem, rows, density * area, parents, now)
        end = fisher_scoring(likelihood, x, problem.coordinates.bounds, reach, enough / 20)
        del likelihood, parents  # before the next are made
        x, settled = end.x, end.gain < enough and number >= _FEWEST_MAPS * problem.smoothed
        if settled:
            break
    return end._replace(converged=bool(settled and end.converged)), found


def _start(problem: Problem) -> Floats:
    """Take half of the events for background, and kernels as wide as steps between neighbours."""
    space, days = problem.events.located, problem.window.length
    steps = [((space.locations - np.roll(space.locations, n, 0)) ** 2).sum(1) for n in range(1, 6)]
    d = max(float(np.quantile(np.min(steps, axis=0), 0.1)), space.floor**2)
    mu = 0.5 * len(problem.rows) / (days * space.region.area)
    unit = SpaceTimeParameters(mu, 1.0, 1.6, 0.001, 0.0, 10 * days, d, 0.8, 0.5, problem.m_min)
    mean = unit.triggering.productivity(problem.events.magnitudes).mean()
    k0 = 0.5 / (mean * np.log1p(days / unit.c))
    values = vars(unit) | {"k0": k0} | problem.background.values()
    return np.array([values[name] for name in problem.coordinates.names])
