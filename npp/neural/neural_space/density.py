"""The network's density by the whole sum, with each kernel's exact share of the region.

Shapes: M members, K kernels of an event in each, N events, T moments, J knots.
"""

from typing import NamedTuple

import numpy as np
import torch

from npp.data.space.region import Region
from npp.neural.neural_space.features import Births, Events, earlier_rows, of_history, of_moments
from npp.neural.neural_space.network import Kernels, LocationNetwork
from npp.numerics.arrays import Bools, Floats, Ints
from npp.numerics.compiling import compiled
from npp.numerics.space.edges import elliptic_shares
from npp.numerics.space.powers import exp2, log2
from npp.numerics.threads import in_chunks

# This many events stay in the cache while a chunk of moments reads them.
_TILE, _MOMENTS_AT_ONCE = 512, 128
# The columns of a table of kernels, as in `Kernels`.
LOG_WEIGHT, EAST, NORTH, XX, XY, YY, TAIL, LOG_AREA = range(len(Kernels._fields))


def kernels_of(network: LocationNetwork, births: Births) -> Floats:
    """[M, K, columns, N]."""

    def some(rows: slice) -> Floats:
        sources = network.sources(tuple(values[..., rows] for values in births))
        each = [torch.stack(member.kernels(sources), 1) for member in network.each()]
        return torch.stack(each).float().numpy()

    return np.concatenate(in_chunks(some, len(births.excess), 8192), axis=-1)


def gates_of(network: LocationNetwork, features: Floats, n_earlier: Ints) -> tuple[Floats, Floats]:
    """log G at the knots, [T, M, K, J], and the backgrounds' weights, [T, M, 2]."""
    moments = network.moments(features)
    gates = [
        member.gates(moments, torch.from_numpy(n_earlier).to(moments)) for member in network.each()
    ]
    by_age, background = (torch.stack(each).movedim(2, 0) for each in zip(*gates, strict=True))
    return by_age.float().contiguous().numpy(), background.double().exp2().contiguous().numpy()


class _Ages(NamedTuple):
    """`sides` [T, J + 1] are the rows at the knots before each moment, and then 0."""

    times: Floats
    sides: Ints
    shortest: float
    spacing: float


@compiled
def _sums(
    events: Events, kernels: Floats, ages: _Ages, gates: Floats, locations: Floats, in_space: bool
) -> Floats:
    """Σ weight·G over earlier events, [T, kernels]; with `in_space`, times the decay in space."""
    totals, room = np.zeros(gates.shape[:2]), np.empty((4, _TILE), np.float32)
    beyond, east, north, logs = room[0], room[1], room[2], room[3]
    n_knots, one, two = gates.shape[2], np.float32(1), np.float32(2)
    per_day, per_knot = 1 / ages.shortest, np.float32(1 / ages.spacing)
    for tile in range(0, len(events.times), _TILE):
        for j in range(len(gates)):
            for knot in range(n_knots):
                first = max(ages.sides[j, knot + 1], tile)
                n = min(ages.sides[j, knot], tile + _TILE) - first
                if n <= 0:
                    continue
                born, at, time = events.times[first:], events.locations[first:], ages.times[j]
                for i in range(n):
                    beyond[i] = (time - born[i]) * per_day
                    east[i], north[i] = locations[j, 0] - at[i, 0], locations[j, 1] - at[i, 1]
                for i in range(n):
                    beyond[i] = per_knot * log2(one + beyond[i]) - np.float32(knot)
                for k in range(len(kernels)):
                    level, mine = gates[j, k, knot], kernels[k]
                    slope = gates[j, k, min(knot + 1, n_knots - 1)] - level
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


class Mixture:
    """Of one catalog's events."""

    def __init__(self, network: LocationNetwork, events: Events, region: Region) -> None:
        self.network, self.events, self.region = network, events, region
        self.kernels = kernels_of(network, of_history(network.anchor, events)[0])

    def density(self, times: Floats, locations: Floats, of_target: Bools) -> Floats:
        """As `SpaceModel.location_density`."""
        anchor, events, region = self.network.anchor, self.events, self.region
        flat = self.kernels.reshape(-1, *self.kernels.shape[2:])
        heights, masses = flat.copy(), flat.copy()
        heights[:, LOG_WEIGHT] += np.log2(flat[:, TAIL] / np.pi) - flat[:, LOG_AREA]
        for mine in masses:
            centres = events.locations + mine[[EAST, NORTH]].T
            shares = elliptic_shares(region.edges, centres, mine[[XX, XY, YY]].T, mine[TAIL])
            mine[LOG_WEIGHT] += np.log2(shares + 1e-12)
        counts = np.searchsorted(events.times, times)
        features = of_moments(anchor, events, earlier_rows(counts), times, of_target)
        gates, background = gates_of(self.network, features, counts)
        sides = np.searchsorted(events.times, times[:, None] - np.append(anchor.knots, np.inf))

        def sums(kernels: Floats, moments: Ints, at: Floats, in_space: bool) -> Floats:
            def some(rows: slice) -> Floats:
                mine = moments[rows]
                ages = _Ages(times[mine], sides[mine], anchor.shortest, anchor.spacing)
                by_age = gates[mine].reshape(len(mine), len(flat), -1)
                return _sums(events, kernels, ages, by_age, at[rows], in_space)

            totals = np.concatenate(in_chunks(some, len(moments), _MOMENTS_AT_ONCE))
            return totals.reshape(len(times), -1, *self.kernels.shape[:2]).sum(axis=3)

        moments, at = np.arange(len(times)), np.array(locations, float).reshape(-1, 2).copy()
        mapped, uniform = np.moveaxis(background[:, None], -1, 0)
        above = sums(heights, moments.repeat(locations.shape[1]), at, True)
        above += mapped * anchor.background.density(locations)[..., None] + uniform / region.area
        return (above / (sums(masses, moments, at, False) + mapped + uniform)).mean(axis=2)
