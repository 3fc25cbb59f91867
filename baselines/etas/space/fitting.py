"""Fitting space-time ETAS in rounds: draw parents, smooth the background, and climb."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from baselines.etas.space.likelihood import Likelihood, Located
from baselines.etas.space.parameters import (
    NAMES,
    REACH,
    bounds,
    stretch,
    to_coordinates,
    to_parameters,
)
from npp.core.runtime import Runtime
from npp.data.split import Window
from npp.numerics.arrays import Floats, Ints
from npp.numerics.fisher import FisherResult, fisher_scoring
from npp.process.experts import SpaceTriggering
from npp.process.smoothed_map import NEIGHBOURS, SmoothedMap, smooth
from npp.storable import Storable

_MOST_ROUNDS = 20
# A long catalog is first fitted on about this many of its events.
_SAMPLE = 100_000
# The map's widths start from this neighbour, and may double or halve it in every other round.
_FIRST_NEIGHBOUR, _FEWEST_MAPS = 8, 3
# Parents are drawn for each event: as many as make this many pairs, within these limits.
_PAIRS, _FEWEST_DRAWS, _MOST_DRAWS = 500_000, 16, 64
# A round that gains less than this, and this much for each event, is the last.
_SETTLED, _SETTLED_PER_EVENT = 0.5, 3e-5


@dataclass(frozen=True)
class SpaceFit(Storable):
    """The maximum.

    Attributes:
        standard_errors: Given the background's map. Parameters on a bound have none.
        log_likelihood: Of times and locations, for each event, estimated from the drawn parents. A
            smoothed background is that of the other periods here.
    """

    parameters: SpaceTriggering
    background: SmoothedMap
    standard_errors: dict[str, float]
    on_bound: list[str]
    converged: bool
    log_likelihood: float


def fit_space(
    events: Located,
    window: Window,
    fixed: Mapping[str, float],
    smoothed: bool,
    seed: int,
    runtime: Runtime,
) -> SpaceFit:
    limits = bounds(fixed, events.space.floor)
    rows = np.arange(len(events.times))[window.rows(events.times)]
    x = np.clip(to_coordinates(_start(events, window, rows)), *limits.T)
    climb = partial(_climb, events, window, limits, smoothed, seed, runtime)
    start = _Summit(x, None, None)
    if (stride := len(rows) // _SAMPLE) > 1:
        start = climb(rows, stride, start)
    x, background, ascent = climb(rows, 1, start)
    assert ascent is not None and background is not None
    parameters = replace(to_parameters(x, events.m_min), **fixed)
    errors, on_bound = _judged(ascent, limits, parameters)
    mean = float(ascent.evaluation.value / len(rows))
    return SpaceFit(parameters, background, errors, on_bound, ascent.converged, mean)


class _Summit(NamedTuple):
    """Where some rounds have led; before any, only the coordinates."""

    x: Floats
    background: SmoothedMap | None
    ascent: FisherResult | None


def _climb(
    events: Located,
    window: Window,
    limits: Floats,
    smoothed: bool,
    seed: int,
    runtime: Runtime,
    all_rows: Ints,
    stride: int,
    start: _Summit,
) -> _Summit:
    """Rounds on one in `stride` of the events, with all events as their history."""
    space, x, rows = events.space, start.x, all_rows[::stride]
    background, all_events = start.background, np.ones(len(rows), bool)
    relief: Floats = np.ones(len(rows))
    n_draws = int(np.clip(_PAIRS // len(rows), _FEWEST_DRAWS, _MOST_DRAWS))
    enough = _SETTLED + _SETTLED_PER_EVENT * len(rows)
    if background is not None:
        relief = background.density(space.locations[rows]) * space.region.area
    elif smoothed:
        # A map of all events is nearer to the last one than a flat map is, which saves rounds.
        first = smooth(space, rows, 1.0 * all_events, 0 * relief, all_events, [_FIRST_NEIGHBOUR])
        background, relief = first.map, first.held_out * space.region.area
    background = background or SmoothedMap.uniform(space.region)
    first_round = 0 if start.ascent is None else _FEWEST_MAPS
    for number in runtime.track(range(first_round, _MOST_ROUNDS), "fitting"):
        now = to_parameters(x, events.m_min)
        # The same random numbers in every round let the rounds settle.
        rng, floors = np.random.default_rng(seed), now.mu * relief
        parents = events.forest.parents(
            events.sources(now), now.decay, rows, floors, n_draws, rng, fineness=1 / n_draws
        )
        if smoothed and number:
            rivals = parents.rates / (now.mu * space.region.area)
            chances = floors / (floors + parents.rates)
            last, span = background.neighbours or _FIRST_NEIGHBOUR, 2 if number % 2 else 1
            near = [choice for choice in NEIGHBOURS if last / span <= choice <= span * last]
            background, held_out = smooth(space, rows, chances, rivals, all_events, near)
            relief = held_out * space.region.area
        share = len(rows) / len(all_rows)
        likelihood = Likelihood(events, window, rows, relief, parents, now, share)
        ascent = fisher_scoring(likelihood, x, limits, REACH, enough / 20)
        del likelihood, parents  # before the next are made
        x, settled = ascent.x, ascent.gain < enough and number >= _FEWEST_MAPS * smoothed
        if settled:
            break
    return _Summit(x, background, ascent._replace(converged=bool(settled and ascent.converged)))


def _start(events: Located, window: Window, rows: Ints) -> Floats:
    """Half of the events are background, and kernels are as wide as steps between neighbours."""
    locations = events.space.locations
    steps = [
        ((locations - np.roll(locations, lag, axis=0)) ** 2).sum(axis=1) for lag in range(1, 6)
    ]
    d = max(float(np.quantile(np.min(steps, axis=0), 0.1)), events.space.floor**2)
    mu = 0.5 * len(rows) / (window.length * events.space.region.area)
    unit = SpaceTriggering(mu, 1.0, 1.6, 0.001, 0.0, 10 * window.length, d, 0.8, 0.5, events.m_min)
    k0 = 0.5 / (unit.productivity(events.magnitudes).mean() * np.log1p(window.length / unit.c))
    return np.array([getattr(replace(unit, k0=k0), name) for name in NAMES])


def _judged(
    ascent: FisherResult, limits: Floats, parameters: SpaceTriggering
) -> tuple[dict[str, float], list[str]]:
    """Standard errors, and the parameters that ended on a bound."""
    free = ~np.isclose(ascent.x[:, None], limits, rtol=1e-9, atol=1e-12).any(axis=1)
    on_bound = np.array(NAMES)[~free & (limits[:, 0] < limits[:, 1])].tolist()
    information = ascent.evaluation.information[np.ix_(free, free)]
    scale = np.sqrt(information.diagonal()) + 1e-300
    scaled = information / scale / scale[:, None]
    if not free.any() or np.linalg.eigvalsh(scaled).min() < 1e-12:
        return {}, on_bound
    errors = np.sqrt(np.linalg.inv(scaled).diagonal()) / scale * stretch(parameters)[free]
    return dict(zip(np.array(NAMES)[free].tolist(), errors.tolist(), strict=True)), on_bound
