"""Draws the locations of a zone's simulated events, whose times and magnitudes are known.

Each event picks a kernel of an earlier one, observed or simulated, in proportion to its rate then,
and lies at an offset from it. Earlier events are grouped by their lag into *shells* that double in
length. A kernel is proposed by its rate at the near edge of its shell, and accepted by its true
rate, so a draw takes about the same time however many events there are.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely
from numpy.random import Generator

from npp.data.space.region import Region
from npp.neural.operational.crowding import UNSEEN_DAYS
from npp.neural.operational.described import Described
from npp.neural.operational.kernels import N_FADING, N_KERNELS, Kernels, Shapes
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled, inner
from npp.numerics.space.polygons import contains

# A draw is tried again until it lies in the region. This only guards against an endless loop.
_MOST_TRIES = 100_000


class _Earlier(NamedTuple):
    """This holds the observed events, followed by room for one catalog's simulated ones.

    Attributes:
        sums: The productivity of all events before each row, [kernels, rows + 1].
        squares: The squared widths, [rows, kernels].
    """

    times: Floats
    locations: Floats
    sums: Floats
    squares: Floats


class _Constants(NamedTuple):
    """This is what all draws share.

    Attributes:
        lags: The near edge of each shell.
        bounds: Each fading kernel's rate there, [shells, kernels].
        edges: The region's, which need no test within the circle `safe` (x, y and radius²).
    """

    shapes: Shapes
    lags: Floats
    bounds: Floats
    edges: Floats
    safe: Floats


def locate(
    sources: Described,
    future: tuple[Ints, Floats, Ints],
    table: Kernels,
    shapes: Shapes,
    region: Region,
    rng: Generator,
) -> Floats:
    """Give the `future` events locations in the region, [events, 2].

    They are given by catalog id, time and row in the `table`, and sorted by the first two.
    """
    (ids, times, _), (events, _, _, kernels) = future, sources
    if not len(ids):
        return np.empty((0, 2))
    room = int(np.bincount(ids).max())

    def padded(values: Floats) -> Floats:
        return np.concatenate([values, np.zeros((room, *values.shape[1:]))])

    sums = padded(np.vstack([np.zeros(N_KERNELS), kernels.productivity.cumsum(axis=0)])).T.copy()
    earlier = _Earlier(
        padded(events.times), padded(events.locations), sums, padded(np.exp(kernels.log_squares))
    )
    c, q = shapes.onsets, shapes.exponents
    n_shells = int(np.log2(1 + (times.max() - events.times[0]) / c.min())) + 1
    lags = c.min() * (2.0 ** np.arange(n_shells) - 1)
    centre = shapely.Point(events.locations[-1])
    clearance = region.shape.boundary.distance(centre) * region.shape.contains(centre)
    safe = np.append(events.locations[-1], clearance**2)
    constants = _Constants(
        shapes, lags, q / c * (1 + lags[:, None] / c) ** (-1 - q), region.edges, safe
    )
    locations = np.empty((len(ids), 2))
    kinds = table.productivity.copy(), np.exp(table.log_squares)
    _locate(earlier, len(events.times), future, kinds, constants, rng, locations)
    return locations


@compiled
def _locate(
    earlier: _Earlier,
    n_observed: int,
    future: tuple[Ints, Floats, Ints],
    table: tuple[Floats, Floats],
    constants: _Constants,
    rng: Generator,
    locations: Floats,
) -> None:
    (ids, times, kinds), (productivity, squares), lags = future, table, constants.lags
    # Shell s holds the rows from stops[s + 1] up to stops[s].
    stops, running = np.zeros(len(lags) + 1, np.int64), np.zeros(N_FADING * len(lags) + 1)
    n = n_observed
    for j in range(len(ids)):
        if j == 0 or ids[j] != ids[j - 1]:
            n = n_observed
            for shell in range(len(lags)):
                stops[shell] = _n_up_to(earlier.times, 0, n, times[j] - lags[shell])
        stops[0] = n
        for shell in range(1, len(lags)):
            while stops[shell] < n and earlier.times[stops[shell]] <= times[j] - lags[shell]:
                stops[shell] += 1
        total = 0.0
        for shell in range(len(lags)):
            for k in range(N_FADING):
                inside = earlier.sums[k, stops[shell]] - earlier.sums[k, stops[shell + 1]]
                total += inside * constants.bounds[shell, k]
                running[N_FADING * shell + k] = total
        running[-1] = total + earlier.sums[N_FADING, n] / max(times[j], UNSEEN_DAYS)
        x, y = _draw(earlier, stops, running, times[j], constants, rng)
        locations[j, 0], locations[j, 1] = x, y
        earlier.times[n], earlier.locations[n, 0], earlier.locations[n, 1] = times[j], x, y
        for k in range(N_KERNELS):
            earlier.sums[k, n + 1] = earlier.sums[k, n] + productivity[kinds[j], k]
            earlier.squares[n, k] = squares[kinds[j], k]
        n += 1


@compiled
def _draw(
    earlier: _Earlier,
    stops: Ints,
    running: Floats,
    now: float,
    constants: _Constants,
    rng: Generator,
) -> tuple[float, float]:
    """Draw one location. `running` sums the bounds of the shells, and then the lasting rate."""
    (onsets, exponents, tails), safe = constants.shapes, constants.safe
    for _ in range(_MOST_TRIES):
        choice = _n_up_to(running, 0, len(running) - 1, rng.random() * running[-1])
        shell, k = choice // N_FADING, choice % N_FADING
        first, stop = 0, stops[0]
        if choice == len(running) - 1:
            k = N_FADING
        else:
            first, stop = stops[shell + 1], stops[shell]
        sums = earlier.sums[k]
        wanted = sums[first] + rng.random() * (sums[stop] - sums[first])
        parent = _n_up_to(sums, first + 1, stop, wanted) - 1
        if k < N_FADING:
            ratio = (onsets[k] + constants.lags[shell]) / (onsets[k] + now - earlier.times[parent])
            if rng.random() > ratio ** (1 + exponents[k]):
                continue
        spread = math.expm1(min(rng.standard_exponential() / tails[k], 60.0))
        radius, angle = math.sqrt(earlier.squares[parent, k] * spread), 2 * math.pi * rng.random()
        x = earlier.locations[parent, 0] + radius * math.cos(angle)
        y = earlier.locations[parent, 1] + radius * math.sin(angle)
        if (x - safe[0]) ** 2 + (y - safe[1]) ** 2 < safe[2] or contains(constants.edges, x, y):
            return x, y
    return constants.edges[0, 0, 0], constants.edges[0, 0, 1]


@inner
def _n_up_to(values: Floats, first: int, stop: int, limit: float) -> int:
    """Find the first row from `first` whose sorted value is above a limit, or else `stop`."""
    while first < stop:
        middle = (first + stop) // 2
        first, stop = (middle + 1, stop) if values[middle] <= limit else (first, middle)
    return first
