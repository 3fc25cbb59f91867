"""This module draws the locations of simulated events in turn, from the density that is scored.

The catalogs of a group advance in step, so that the network runs on all of them at once. One table
holds the history and then each catalog's events. A location is drawn by rejection sampling: a
kernel is proposed by a bound on its weight between two knots, and accepted by its true weight. A
location outside the region is rejected too.

Shapes: M members, K kernels of an event in each, N rows of the table, T catalogs, J knots.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from npp.core.simulation import Simulations
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import at_least
from npp.data.space.region import Region
from npp.errors import require
from npp.neural.encoders.neighbourhood import Cells
from npp.neural.neural_space import density as mixture
from npp.neural.neural_space.density import kernels_of, time_weights_of
from npp.neural.neural_space.features import (
    LAGS,
    Events,
    catalog_features,
    event_features,
    query_features,
)
from npp.neural.neural_space.locations import NeuralLocations
from npp.neural.neural_space.network import LocationNetwork
from npp.neural.training.threads import single_threaded
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled, inner
from npp.numerics.space.polygons import contains
from npp.numerics.space.powers import exp2
from npp.numerics.threads import threaded_map

# A group holds at most about this many events and catalogs.
_MOST_EVENTS, _MOST_CATALOGS = 150_000, 4096
_LARGEST_LOG_SQUARED_RADIUS = 60.0
_MAPPED, _UNIFORM = 0, 1


class _Table(NamedTuple):
    """This table holds the `n_past` events of the history, and then those of each catalog.

    Attributes:
        kernels: The events' kernels, [N, M, K, columns].
        running: The cumulative sums of their weights within the history or a catalog, [N, M, K].
    """

    events: Events
    kernels: Floats
    running: Floats
    n_past: int


class _Constants(NamedTuple):
    """These are the knots as in `LocationSetup`, and the edges of the region's polygon."""

    knots: Floats
    shortest: float
    spacing: float
    edges: Floats


class _Past(NamedTuple):
    """This is the history that all simulated catalogs continue."""

    events: Events
    kernels: Floats
    cells: Cells


@single_threaded()
def simulate_locations(
    model: NeuralLocations, task: CatalogTask, simulated: Simulations, rng: np.random.Generator
) -> Floats:
    """Draw a location in km for each simulated event, given the task's events, [events, 2]."""
    require(len(task.catalog), "It needs at least one event before the forecast begins.")
    network = model.network(task, torch.float32)
    events = Events.of(task, network.setup)
    event_inputs, cells = catalog_features(network.setup, events)
    past = _Past(events, np.moveaxis(kernels_of(network, event_inputs), -1, 0), cells)
    counts = simulated.counts()
    order = np.lexsort((simulated.times, simulated.catalog_ids, -counts[simulated.catalog_ids]))
    groups, locations = list(_groups(np.sort(counts[counts > 0])[::-1])), np.empty((len(order), 2))

    def simulate_group(group: tuple[slice, Ints], rng: np.random.Generator) -> None:
        rows, region = order[group[0]], task.located.region
        times, sizes = simulated.times[rows], simulated.magnitudes[rows]
        are_targets = at_least(sizes, task.thresholds.m_target)
        excess = sizes - network.setup.etas.m_ref
        locations[rows] = _simulate_group(
            network, past, region, group[1], times, excess, are_targets, rng
        )

    list(threaded_map(simulate_group, groups, rng.spawn(len(groups))))
    return locations


def _groups(counts: Ints) -> Iterator[tuple[slice, Ints]]:
    """Group catalogs whose `counts` descend, and yield each group's rows of events and counts."""
    ends, first = np.append(0, counts.cumsum()), 0
    while first < len(counts):
        last = int(np.searchsorted(ends, ends[first] + _MOST_EVENTS))
        last = min(last, first + _MOST_CATALOGS, len(counts))
        yield slice(ends[first], ends[last]), counts[first:last]
        first = last


def _simulate_group(
    network: LocationNetwork,
    past: _Past,
    region: Region,
    counts: Ints,
    times: Floats,
    excess: Floats,
    are_targets: np.ndarray,
    rng: np.random.Generator,
) -> Floats:
    """Draw the locations of a group of catalogs, whose events are given catalog by catalog."""
    setup, n_past, n = network.setup, len(past.events.times), len(times)
    # An event takes its parent's depth, or without a parent that of a random earlier event.
    own = Events(times, np.zeros((n, 2)), excess, rng.choice(past.events.depths, n))
    events = Events(*map(np.concatenate, zip(past.events, own, strict=True)))
    kernels = np.concatenate([past.kernels, np.zeros((n, *past.kernels.shape[1:]), np.float32)])
    running = np.zeros(kernels.shape[:-1])
    running[:n_past] = np.exp2(past.kernels[..., mixture.LOG_WEIGHT], dtype=float).cumsum(axis=0)
    table, cells = _Table(events, kernels, running, n_past), Cells.empty(setup.cell, n)
    constants = _Constants(setup.knots, setup.shortest, setup.spacing, region.edges)
    from_background = np.stack([setup.background.draw(n, region, rng), region.draw(n, rng)], axis=1)
    firsts = n_past + counts.cumsum() - counts
    for step in range(counts[0]):
        catalogs = np.flatnonzero(counts > step)
        rows = firsts[catalogs] + step
        in_past = np.maximum(n_past + step - LAGS, -1)
        earlier = np.where(step >= LAGS, rows[:, None] - LAGS, in_past)
        queries = query_features(
            setup, events, earlier, events.times[rows], are_targets[rows - n_past]
        )
        time_weights = time_weights_of(network, queries, np.full(len(rows), n_past + step))
        _draw(table, constants, rows, step, *time_weights, from_background[rows - n_past], rng)
        event_inputs = event_features(setup, events, rows, earlier, catalogs, past.cells, cells)
        kernels[rows] = fresh = np.moveaxis(kernels_of(network, event_inputs), -1, 0)
        before = running[rows - 1] if step else 0
        running[rows] = before + np.exp2(fresh[..., mixture.LOG_WEIGHT], dtype=float)
    return events.locations[n_past:]


@inner
def _first_from(values: Floats, low: int, high: int, limit: float) -> int:
    """Find the first row in [low, high) whose sorted value is at least `limit`, or else `high`."""
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if values[middle] < limit else (low, middle)
    return low


@inner
def _before(running: Floats, first: int, row: int) -> float:
    return running[row - 1] if row > first else 0.0


@inner
def _offset(kernel: Floats, exponential: float, angle: float) -> tuple[float, float]:
    """Turn a unit exponential and a uniform angle into a kernel's draw, in km from its event."""
    radius = math.sqrt(
        math.expm1(min(exponential / kernel[mixture.TAIL], _LARGEST_LOG_SQUARED_RADIUS))
    )
    root = math.sqrt(kernel[mixture.XX])
    north = radius * math.sin(angle) * root * 2.0 ** kernel[mixture.LOG_AREA]
    east = radius * math.cos(angle) / root - kernel[mixture.XY] / kernel[mixture.XX] * north
    return kernel[mixture.EAST] + east, kernel[mixture.NORTH] + north


@compiled
def _draw(
    table: _Table,
    constants: _Constants,
    rows: Ints,
    n_own: int,
    time_weights: Floats,
    background: Floats,
    from_background: Floats,
    rng: np.random.Generator,
) -> None:
    """Draw the locations of these rows, each of which follows `n_own` events of its catalog.

    `from_background` [T, 2, 2] holds a draw from each of the two backgrounds for each row.
    """
    times, locations, _, depths = table.events
    n_members, n_kernels, n_knots = time_weights.shape[1:]
    sides, bounds = np.empty((2, n_knots + 1), np.int64), np.empty((n_kernels, n_knots))
    # The cumulative weights of the proposals, by part (history or own catalog), knot and kernel.
    sums = np.empty(2 * n_knots * n_kernels)
    for j in range(len(rows)):
        row, member, total = rows[j], int(rng.random() * n_members), 0.0
        firsts, logs = (0, row - n_own), time_weights[j, member]
        for part in range(2):
            side = row if part else table.n_past
            for knot in range(n_knots):
                limit = times[row] - constants.knots[knot]
                if side > firsts[part] and times[side - 1] >= limit:
                    side = _first_from(times, firsts[part], side, limit)
                sides[part, knot] = side
            sides[part, n_knots] = firsts[part]
            for knot in range(n_knots):
                for k in range(n_kernels):
                    if sides[part, knot] > sides[part, knot + 1]:
                        running = table.running[:, member, k]
                        mass = running[sides[part, knot] - 1]
                        mass -= _before(running, firsts[part], sides[part, knot + 1])
                        bounds[k, knot] = max(logs[k, knot], logs[k, min(knot + 1, n_knots - 1)])
                        total += mass * exp2(np.float32(bounds[k, knot]))
                    sums[(part * n_knots + knot) * n_kernels + k] = total
        while True:
            share = (1 - rng.random()) * (total + background[j, member].sum())
            if share > total:
                which = _MAPPED if share - total <= background[j, member, _MAPPED] else _UNIFORM
                x, y = from_background[j, which]
                break
            chosen, k = divmod(_first_from(sums, 0, len(sums), share), n_kernels)
            part, knot = divmod(chosen, n_knots)
            low, high, running = (
                sides[part, knot + 1],
                sides[part, knot],
                table.running[:, member, k],
            )
            least = _before(running, firsts[part], low)
            i = _first_from(
                running, low, high - 1, least + rng.random() * (running[high - 1] - least)
            )
            beyond = (
                math.log2(1 + (times[row] - times[i]) / constants.shortest) / constants.spacing
                - knot
            )
            slope = logs[k, min(knot + 1, n_knots - 1)] - logs[k, knot]
            if rng.random() > 2.0 ** (logs[k, knot] + slope * beyond - bounds[k, knot]):
                continue
            kernel, angle = table.kernels[i, member, k], 2 * math.pi * rng.random()
            east, north = _offset(kernel, -math.log(1 - rng.random()), angle)
            x, y = locations[i, 0] + east, locations[i, 1] + north
            if contains(constants.edges, x, y):
                depths[row] = depths[i]
                break
        locations[row, 0], locations[row, 1] = x, y
