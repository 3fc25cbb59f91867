"""This module computes the density of locations that is scored, by summing over all events.

It normalises by each kernel's exact share of the region, where training uses an approximation.
The older events of a long catalog are summed by `npp.numerics.space.tree_sums`.

Shapes: M members, K kernels of an event in each, N events, T queries, J knots.
"""

from typing import NamedTuple

import numpy as np
import torch

from npp.data.space.region import Region
from npp.neural.neural_space.features import (
    EventFeatures,
    Events,
    LocationSetup,
    catalog_features,
    earlier_rows,
    query_features,
)
from npp.neural.neural_space.network import Kernels, LocationNetwork
from npp.numerics.arrays import Bools, Floats, Ints
from npp.numerics.compiling import compiled
from npp.numerics.space.edges import elliptic_shares
from npp.numerics.space.powers import exp2, log2
from npp.numerics.space.tree_sums import AgeWeights, Queries, n_old, sum_old
from npp.numerics.space.trees import PowerLaws
from npp.numerics.threads import in_chunks

# This many events stay in the cache while a chunk of queries reads them.
_TILE, _QUERIES_AT_ONCE = 512, 128
# Of a long history, up to about this many recent events are still summed one by one.
_SMALLEST_BLOCK = 1024
# The columns of a table of kernels, as in `Kernels`.
LOG_WEIGHT, EAST, NORTH, XX, XY, YY, TAIL, LOG_AREA = range(len(Kernels._fields))


def kernels_of(network: LocationNetwork, event_inputs: EventFeatures) -> Floats:
    """Tabulate all members' kernels of these events, with shape [M, K, columns, N]."""

    def some(rows: slice) -> Floats:
        sources = network.sources(tuple(values[..., rows] for values in event_inputs))
        each = [torch.stack(member.kernels(sources), 1) for member in network.members]
        return torch.stack(each).float().numpy()

    return np.concatenate(in_chunks(some, len(event_inputs.excess), 8192), axis=-1)


def time_weights_of(
    network: LocationNetwork, features: Floats, n_earlier: Ints
) -> tuple[Floats, Floats]:
    """Compute log₂ G at the knots, [T, M, K, J], and the backgrounds' weights b, [T, M, 2]."""
    queries = network.queries(features)
    time_weights = [
        member.time_weights(queries, torch.from_numpy(n_earlier).to(queries))
        for member in network.members
    ]
    by_age, background = (
        torch.stack(each).movedim(2, 0) for each in zip(*time_weights, strict=True)
    )
    return by_age.float().contiguous().numpy(), background.double().exp2().contiguous().numpy()


class _Ages(NamedTuple):
    """This divides the events before each query by their ages.

    Attributes:
        times: The times of the queries, [T].
        sides: The number of events that are older than each knot, and then 0, [T, J + 1].
            It is raised to the first event that is to be summed.
        shortest, spacing: As in `LocationSetup`.
    """

    times: Floats
    sides: Ints
    shortest: float
    spacing: float


@compiled
def _sums(
    events: Events,
    kernels: Floats,
    ages: _Ages,
    time_weights: Floats,
    locations: Floats,
    in_space: bool,
) -> Floats:
    """Sum weight·G over the events between the sides, [T, kernels].

    With `in_space`, each term is multiplied by its kernel's decay out to the query's location.
    """
    totals, room = np.zeros(time_weights.shape[:2]), np.empty((4, _TILE), np.float32)
    beyond, east, north, logs = room[0], room[1], room[2], room[3]
    n_knots, one, two = time_weights.shape[2], np.float32(1), np.float32(2)
    per_day, per_knot = 1 / ages.shortest, np.float32(1 / ages.spacing)
    begin, end = len(events.times), 0
    for j in range(len(time_weights)):
        begin, end = min(begin, ages.sides[j, n_knots]), max(end, ages.sides[j, 0])
    for tile in range(begin // _TILE * _TILE, end, _TILE):
        for j in range(len(time_weights)):
            for knot in range(n_knots):
                first = max(ages.sides[j, knot + 1], tile)
                n = min(ages.sides[j, knot], tile + _TILE) - first
                if n <= 0:
                    continue
                source_times, at, time = (
                    events.times[first:],
                    events.locations[first:],
                    ages.times[j],
                )
                for i in range(n):
                    beyond[i] = (time - source_times[i]) * per_day
                    east[i], north[i] = locations[j, 0] - at[i, 0], locations[j, 1] - at[i, 1]
                for i in range(n):
                    beyond[i] = per_knot * log2(one + beyond[i]) - np.float32(knot)
                for k in range(len(kernels)):
                    level, mine = time_weights[j, k, knot], kernels[k]
                    slope = time_weights[j, k, min(knot + 1, n_knots - 1)] - level
                    heights, tails = mine[LOG_WEIGHT, first:], mine[TAIL, first:]
                    if in_space:
                        to_east, to_north = mine[EAST, first:], mine[NORTH, first:]
                        xx, xy, yy = mine[XX, first:], mine[XY, first:], mine[YY, first:]
                        for i in range(n):
                            x, y = east[i] - to_east[i], north[i] - to_north[i]
                            logs[i] = one + abs(x * (xx[i] * x + two * xy[i] * y) + yy[i] * y * y)
                        for i in range(n):
                            logs[i] = heights[i] - (one + tails[i]) * log2(logs[i])
                    source, total = logs if in_space else heights, np.float32(0)
                    for i in range(n):
                        total += exp2(source[i] + level + slope * beyond[i])
                    totals[j, k] += total
    return totals


def _age_weights(setup: LocationSetup, at_knots: Floats) -> AgeWeights:
    """Write log₂ G at the knots, [T, J], as a power of the age on each segment between them."""
    slopes = np.diff(at_knots, append=at_knots[:, -1:]) / np.float32(setup.spacing)
    levels = at_knots - slopes * np.log2(setup.knots + setup.shortest).astype(np.float32)
    return AgeWeights(levels, slopes, setup.shortest, spacing=setup.spacing)


def _power_laws(events: Events, kernel: Floats, in_space: bool) -> PowerLaws:
    """Describe one kernel of each event, [columns, N], as the terms that `_sums` adds."""
    if not in_space:
        nowhere = np.zeros(len(events.times))
        return PowerLaws(events.times, nowhere, nowhere, kernel[LOG_WEIGHT], square=1, power=0)
    x, y = events.locations.T + kernel[[EAST, NORTH]]
    square, power = np.exp2(kernel[LOG_AREA]), 1 + kernel[TAIL]
    log_mark = kernel[LOG_WEIGHT] + power * kernel[LOG_AREA]
    return PowerLaws(events.times, x, y, log_mark, square, power, *square * kernel[[XX, XY, YY]])


class Mixture:
    """This is the mixture of the kernels of one catalog's events, and of the two backgrounds."""

    def __init__(self, network: LocationNetwork, events: Events, region: Region) -> None:
        self.network, self.events, self.region = network, events, region
        self.kernels = kernels_of(network, catalog_features(network.setup, events)[0])

    def density(self, times: Floats, locations: Floats, is_target: Bools) -> Floats:
        """Compute the density per km² at `locations` [T, any, 2], for events at `times` [T].

        `is_target` [T] tells whether each is a target. The result has shape [T, any].
        """
        setup, events, region = self.network.setup, self.events, self.region
        flat = self.kernels.reshape(-1, *self.kernels.shape[2:])
        heights, masses = flat.copy(), flat.copy()
        heights[:, LOG_WEIGHT] += np.log2(flat[:, TAIL] / np.pi) - flat[:, LOG_AREA]
        for mine in masses:
            centres = events.locations + mine[[EAST, NORTH]].T
            shares = elliptic_shares(region.edges, centres, mine[[XX, XY, YY]].T, mine[TAIL])
            mine[LOG_WEIGHT] += np.log2(shares + 1e-12)
        counts = np.searchsorted(events.times, times)
        features = query_features(setup, events, earlier_rows(counts), times, is_target)
        time_weights, background = time_weights_of(self.network, features, counts)
        sides = np.searchsorted(events.times, times[:, None] - np.append(setup.knots, np.inf))
        old = n_old(counts, _SMALLEST_BLOCK)
        sides = np.maximum(sides, old[:, None])

        def sums(
            kernels: Floats, queries: Ints, at: Floats, rest: Floats, in_space: bool
        ) -> Floats:
            """Add each member's kernels to the `rest` of its sum, [queries, M]."""

            def recent(rows: slice) -> Floats:
                mine = queries[rows]
                ages = _Ages(times[mine], sides[mine], setup.shortest, setup.spacing)
                by_age = time_weights[mine].reshape(len(mine), len(flat), -1)
                return _sums(events, kernels, ages, by_age, at[rows], in_space)

            totals = np.concatenate(in_chunks(recent, len(queries), _QUERIES_AT_ONCE))
            totals = rest + totals.reshape(*rest.shape, -1).sum(axis=2)
            if old.any():
                asked = Queries.of(times[queries], at, laws=queries)
                for kernel, (m, k) in zip(kernels, np.ndindex(self.kernels.shape[:2]), strict=True):
                    laws = _power_laws(events, kernel, in_space)
                    by_age = _age_weights(setup, time_weights[:, m, k])
                    totals[:, m] += sum_old(laws, by_age, asked, totals[:, m], _SMALLEST_BLOCK)
            return totals

        queries, at = np.arange(len(times)), np.array(locations, float).reshape(-1, 2).copy()
        each, (mapped, uniform) = queries.repeat(locations.shape[1]), np.moveaxis(background, -1, 0)
        untriggered = (
            mapped[each] * setup.background.density(at)[:, None] + uniform[each] / region.area
        )
        numerator = sums(heights, each, at, untriggered, True)
        integral = sums(masses, queries, np.zeros((len(times), 2)), mapped + uniform, False)
        return (numerator / integral[each]).mean(axis=1).reshape(locations.shape[:2])
