"""Draws the examples from which the likelihood of a catalog's maps is estimated.

A forecast for the next H days gives each cell an expected count Λ, and is scored by Poisson's law,
as in CSEP. Averaged over all moments at which it could be issued, the log-likelihood is

    Σ_targets ln Λ(cell, period) − (1/H)·∫ Σ_cells Λ dt,

where each target's period began at a random time up to H days before it. Both terms are sums over
earlier events, the *sources*, and are estimated from weighted samples of them.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from npp.data.catalog_task import CatalogTask
from npp.data.space.grid import Grid
from npp.neural.operational.crowding import UNSEEN_DAYS, Events, elapsed, exposures
from npp.neural.operational.kernels import N_FADING, N_KERNELS, classical_outputs
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled
from npp.numerics.space.gaussian_scales import GaussianScales
from npp.numerics.threads import in_chunks

# The lengths of the periods in days, and how often each is trained on. The first is the next event.
PERIODS = {1e-4: 0.25, 1.0: 0.6, 7.0: 0.15}
# The sides of the cells, as shares of those of the catalog's maps.
_CELLS = (0.1, 0.4, 1.0, 1.0)
# Targets count 10^(this·size) up to the last size, since it is the large events that matter.
_SIZE_EXPONENT, _FULL_SIZE = 1.4, 1.5
_SOURCES_OF_A_TARGET = 16


class Targets(NamedTuple):
    """These are events to be forecast, each with a sample of its sources, [targets, sources].

    Attributes:
        elapsed, n_earlier: The catalog's age and length when the period began, [targets].
        area: The cell's share of the region, [targets].
        rows, ages, weights: The sources, their ages then, and the number that each stands for.
        masses: Of each Gaussian around each source, in the cell, [targets, sources, scales].
    """

    elapsed: Any
    n_earlier: Any
    area: Any
    rows: Any
    ages: Any
    weights: Any
    masses: Any


class Sources(NamedTuple):
    """These are all events of a catalog.

    Attributes:
        features, classical: What the network reads of each, and its `classical_outputs`.
        inside: The mass in the region of each Gaussian around it, [events, scales].
        first_ages, last_ages: Its ages at the start and the end of the fitted period, from 0.
        exposure: The integral of 1/T between those.
    """

    features: Any
    classical: Any
    inside: Any
    first_ages: Any
    last_ages: Any
    exposure: Any


class Examples(NamedTuple):
    """This is all that training needs of one catalog.

    Attributes:
        targets: A sample for each of `PERIODS`.
        chances: The probability with which each source is drawn.
        n_scored: The number of events that the targets stand for.
        unmapped_exposure: The integral of √(1 + the number of earlier events)/T.
    """

    scales: GaussianScales
    targets: list[Targets]
    sources: Sources
    chances: Floats
    n_scored: int
    unmapped_exposure: float


def draw_examples(
    task: CatalogTask,
    events: Events,
    features: Floats,
    n_targets: int,
    rng: Generator,
    unit: float = 1.0,
    since: float = -np.inf,
) -> Examples:
    """Sample a task's fitted period, whose `events` have these `features`, in `unit` km.

    Args:
        since: A time of the task's, before which the period is left out.
    """
    space, window = task.located, task.split.fitting
    start, end = np.maximum(window, since) + events.times[0] - task.catalog.times[0]
    sizes, classical = events.magnitudes - task.thresholds.m_cut, classical_outputs(features)
    events, area = events._replace(locations=events.locations / unit), space.region.area / unit**2
    cell = math.sqrt(area / Grid.over(space.region).n_cells)
    scales = GaussianScales.between(cell / 64, 1.5 * math.sqrt(area), ratio=2.0)
    scored = np.flatnonzero(space.inside & (events.times >= start))
    relevance = 10 ** (_SIZE_EXPONENT * sizes[scored].clip(max=_FULL_SIZE))
    targets = []
    for days, share in PERIODS.items():
        rows = scored[systematic_sample(relevance, math.ceil(share * n_targets), rng)]
        sides = cell * rng.choice(_CELLS, len(rows))
        found = _targets(events, classical, rng.permutation(rows), days, sides, scales, rng)
        targets.append(found._replace(area=sides**2 / area))
    firsts = np.maximum(events.times, start)
    ages, exposure = (firsts - events.times, end - events.times), exposures(firsts, end)
    inside = space.surroundings.gaussian_shares(unit * scales.deviations)
    chances = np.exp(classical[:, 0]) + np.exp(classical[:, 0]).mean()
    between = exposures(np.append(start, firsts), np.append(firsts, end))
    return Examples(
        scales,
        targets,
        Sources(features, classical, inside, *ages, exposure),
        chances / chances.sum(),
        len(scored),
        float(between @ np.sqrt(1 + np.arange(len(between)))),
    )


def systematic_sample(weights: Floats, n: int, rng: Generator) -> Ints:
    """Draw n indices in proportion to the weights, evenly along their order."""
    due = (np.arange(n) + rng.random()) * weights.sum() / n
    return np.searchsorted(np.cumsum(weights)[:-1], due)


def _targets(
    events: Events,
    classical: Floats,
    rows: Ints,
    days: float,
    sides: Floats,
    scales: GaussianScales,
    rng: Generator,
) -> Targets:
    """Give each of these events a period and a cell that hold it, and sample its sources."""
    starts = events.times[rows] - days * rng.random(len(rows))
    corners = events.locations[rows] - sides[:, None] * rng.random((len(rows), 2))
    n_earlier = np.searchsorted(events.times, starts)
    columns = [0, N_FADING, N_KERNELS]  # the first and the lasting productivity, and the first D
    fading, lasting, squares = np.exp(classical[:, columns].T, order="C").astype(np.float32)
    asked = np.column_stack([starts, corners + sides[:, None] / 2, sides, rng.random(len(rows))])
    sources = np.zeros((len(rows), _SOURCES_OF_A_TARGET), np.int64)
    weights, (x, y) = np.zeros(sources.shape), events.locations.T.astype(np.float32, order="C")
    guess = events.times, x, y, fading, lasting, squares
    in_chunks(lambda j: _sample(*guess, days, asked[j], sources[j], weights[j]), len(rows), 256)
    lows = corners[:, None] - events.locations[sources]
    masses = scales.interval_masses(lows, lows + sides[:, None, None]).prod(axis=2)
    masses[masses < 1e-12] = 0  # which in float32 would lead to slow denormal numbers
    ages = (starts[:, None] - events.times[sources]).clip(0)
    return Targets(elapsed(starts), n_earlier, None, sources, ages, weights, masses)


@compiled
def _sample(
    times: Floats,
    x: Floats,
    y: Floats,
    fading: Floats,
    lasting: Floats,
    squares: Floats,
    days: float,
    asked: Floats,
    rows: Ints,
    weights: Floats,
) -> None:
    """Fill in each target's sources, drawn in proportion to a rough guess of what they give it.

    A row of `asked` holds the period's start, the cell's centre and side, and a uniform number.
    """
    guesses, n_drawn = np.empty(len(times), np.float32), rows.shape[1]
    for j in range(len(asked)):
        start, due = asked[j, 0], asked[j, 4]
        at_x, at_y = np.float32(asked[j, 1]), np.float32(asked[j, 2])
        blur, n = np.float32(asked[j, 3] ** 2 / 4), np.searchsorted(times, start)
        onset, per_day, total = (
            np.float32(days / 5 + 0.003),
            np.float32(4 / max(start, UNSEEN_DAYS)),
            0.0,
        )
        for i in range(n):
            near, wide = squares[i] + blur, np.float32(16) + blur
            apart = (x[i] - at_x) ** 2 + (y[i] - at_y) ** 2
            fades = fading[i] / (np.float32(start - times[i]) + onset) / (apart + near)
            guesses[i] = fades * np.sqrt(near / (apart + near))
            guesses[i] += lasting[i] * per_day / (apart + wide) * np.sqrt(wide / (apart + wide))
            total += guesses[i]
        # A source that is due more than once is listed once, so the rest are drawn more densely.
        density = n_drawn / total
        for _ in range(3):
            expected, rate = np.float32(0), np.float32(density)
            for i in range(n):
                expected += min(np.float32(1), rate * guesses[i])
            density *= (n_drawn - 0.01) / max(expected, np.float32(1))
        k = 0
        for i in range(n):
            chance = min(1.0, density * guesses[i])
            due += chance
            if due >= 1 and k < n_drawn:
                rows[j, k], weights[j, k], k, due = i, 1 / chance, k + 1, due - 1
