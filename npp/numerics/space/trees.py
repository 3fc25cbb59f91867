"""Sorts kernels into k-d trees, and summarises each node as one kernel with a spread.

A kernel is 2^log_mark · u^−power, where u = square + δᵀBδ at the offset δ from its centre. The
matrix B has the determinant 1, and is the identity for a round kernel. A node keeps the mass, the
means and the covariances of its kernels, which give their sum to second order. Powers and shapes
cannot be averaged, so it takes those of one member, picked in proportion to its weight.

A leaf holds `WIDTH` kernels, and any other node has `WIDTH` children. Siblings share a record, so
that the processor evaluates them at once. Times and locations in a record are offsets from its
origin, which is the last event of its block, so float32 can hold them.
"""

from typing import Any, NamedTuple

import numpy as np

from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled, inner
from npp.numerics.space.powers import exp2, log2
from npp.numerics.threads import in_chunks

WIDTH = 16
# This stands for the logarithm of a mark of 0.
_LEAST_LOG_MARK = -1000.0
_KERNELS_AT_ONCE = 1 << 15
# Steps of this length around the unit circle cover it most evenly.
_GOLDEN = (5**0.5 - 1) / 2
# The low half of a sorting key is a point's row, and the high half is its coordinate.
_ROW = 0xFFFFFFFF


class PowerLaws(NamedTuple):
    """These are the kernels of events in order of time, in days and km.

    After the first three, a field may be one number for all events.

    Attributes:
        log_mark: The logarithm of the mark, in base 2.
        xx, xy, yy: The entries of B.
    """

    time: Floats
    x: Floats
    y: Floats
    log_mark: Floats | float
    square: Floats | float
    power: Floats | float
    xx: Floats | float = 1.0
    xy: Floats | float = 0.0
    yy: Floats | float = 1.0


def record_type(*names: str) -> np.dtype:
    """Make the type of a record that has `WIDTH` numbers under each name."""
    return np.dtype([(name, "f4", WIDTH) for name in names])


# A node is a kernel at its members' mean time and centre, whose `square` is their mean u there.
# These further fields say how the members differ from it.
_SPREAD = (
    *("west", "east", "south", "north", "newest", "narrowest", "least_power", "most_power"),
    "log_reference",  # log₂ of the u at which they were weighed
    "unlikeness",  # from 0, if they have one power and one shape, to 1
    *("cov_xx", "cov_xy", "cov_yy", "cov_xu", "cov_yu", "cov_uu"),
    *("cov_xt", "cov_yt", "cov_ut", "cov_tt"),
)
_LEAF, _NODE = (
    np.dtype([("origin", "f8", 3), *record_type(*names).descr])
    for names in (PowerLaws._fields, PowerLaws._fields + _SPREAD)
)


class Trees(NamedTuple):
    """These are the trees of some blocks of kernels. They are stored in tiers, from the top.

    Attributes:
        nodes: A record for each `WIDTH` siblings. Node i of record r has its children in record
            n_roots + WIDTH·r + i, where the numbers go on from the nodes into the leaves.
        leaves: A record for each leaf.
        n_roots: The number of records in the top tier. Each block has the same share of them.
    """

    nodes: np.ndarray
    leaves: np.ndarray
    n_roots: int

    @classmethod
    def of(cls, kernels: PowerLaws, blocks: Ints) -> "Trees":
        """Build a tree for each row of `blocks`, which lists 2ⁿ kernels, and `WIDTH`² or more."""
        size = blocks.shape[1]
        leaves = np.empty((len(blocks), size // WIDTH), _LEAF)
        at_once = max(_KERNELS_AT_ONCE // size, 1)
        in_chunks(lambda some: _fill(leaves[some], kernels, blocks[some]), len(blocks), at_once)
        tiers: list[np.ndarray] = []
        while (span := WIDTH ** len(tiers)) * WIDTH**2 <= size:
            tiers.append(_tier(leaves, span))
        nodes = np.concatenate([tier.view(np.uint8) for tier in tiers[::-1]]).view(_NODE)
        return cls(nodes, leaves.ravel(), len(tiers[-1]))


def _fill(leaves: np.ndarray, kernels: PowerLaws, blocks: Ints) -> None:
    """Put the kernels of each block into its leaves, [blocks, leaves], in the order of its tree."""
    time, x, y, *rest = (
        values[blocks] if isinstance(values, np.ndarray) else np.array(values, np.float32)
        for values in kernels
    )
    leaves["origin"] = np.stack([values[:, -1:] for values in (time, x, y)], axis=2)
    time, x, y = ((values - values[:, -1:]).astype(np.float32) for values in (time, x, y))
    columns = PowerLaws(time, x, y, np.maximum(rest[0], _LEAST_LOG_MARK), *rest[1:])
    # A kernel falls with the distance from a point that lies its width above the plane.
    points = np.stack(np.broadcast_arrays(x, y, np.sqrt(columns.square)), 2, dtype=np.float32)
    order = _sorted(points.reshape(-1, 3), blocks.shape[1]).reshape(*leaves.shape, WIDTH)
    for name, values in columns._asdict().items():
        leaves[name] = values.take(order) if values.ndim else values


def _sorted(points: Floats, size: int) -> Ints:
    """Order each run of `size` points by halving it again and again across its longest side."""
    keys = np.arange(len(points))
    while size > WIDTH:
        _key_by_longest_side(points, keys, size)
        keys.reshape(-1, size).partition(size // 2)
        size //= 2
    # NumPy's order within a half depends on the processor.
    return np.sort(keys.reshape(-1, WIDTH) & _ROW)


@compiled
def _key_by_longest_side(points: Floats, keys: Ints, size: int) -> None:
    """Rewrite the keys, so that each run sorts along the axis on which its points vary most."""
    for first in range(0, len(keys), size):
        run = keys[first : first + size]
        x = y = z = xx = yy = zz = 0.0
        for i in range(size):
            row = run[i] & _ROW
            a, b, c = (
                np.float64(points[row, 0]),
                np.float64(points[row, 1]),
                np.float64(points[row, 2]),
            )
            x, y, z, xx, yy, zz = x + a, y + b, z + c, xx + a * a, yy + b * b, zz + c * c
        xx, yy, zz = xx - x * x / size, yy - y * y / size, zz - z * z / size
        axis = 2 if zz > max(xx, yy) else int(yy > xx)
        for i in range(size):
            row = run[i] & _ROW
            bits = np.int64(np.float32(points[row, axis]).view(np.int32))
            # The bits of floats sort as the floats do, but in reverse below 0.
            run[i] = (bits ^ 0x7FFFFFFF if bits < 0 else bits) << 32 | row


def _tier(leaves: np.ndarray, span: int) -> np.ndarray:
    """Make the records of the nodes that hold `span` leaves each."""
    members, per_block = leaves.reshape(-1, WIDTH, span), leaves.shape[1] // span
    records = np.empty(len(members), _NODE)
    records["origin"] = members["origin"][:, 0, 0]
    picks = np.tile((0.5 + _GOLDEN * np.arange(per_block)) % 1, len(leaves)).reshape(-1, WIDTH)
    at_once = max(_KERNELS_AT_ONCE // (span * WIDTH**2), 1)
    in_chunks(
        lambda some: _summarise(members[some], picks[some], records[some]), len(picks), at_once
    )
    return records


@compiled
def _summarise(members: np.ndarray, picks: Floats, records: np.ndarray) -> None:
    weights = np.empty((members.shape[2], WIDTH), np.float32)
    for r in range(len(records)):
        for i in range(WIDTH):
            _set_bounds(members[r, i], records[r], i)
            _set_kernel(members[r, i], records[r], i, weights, picks[r, i])
            _set_moments(members[r, i], records[r], i, weights)


@inner
def _set_bounds(leaves: np.ndarray, node: Any, i: int) -> None:
    """Find the extremes of the kernels in these leaves, which belong to node i of its record."""
    first = leaves[0]
    west, south, newest, narrowest = first.x[0], first.y[0], first.time[0], first.square[0]
    east, north, least, most, unlike = west, south, first.power[0], first.power[0], np.float32(0)
    for j in range(len(leaves)):
        leaf = leaves[j]
        for k in range(WIDTH):
            west, east = min(west, leaf.x[k]), max(east, leaf.x[k])
            south, north = min(south, leaf.y[k]), max(north, leaf.y[k])
            newest, narrowest = max(newest, leaf.time[k]), min(narrowest, leaf.square[k])
            least, most = min(least, leaf.power[k]), max(most, leaf.power[k])
            unlike = max(unlike, abs(leaf.xx[k] - first.xx[0]) + abs(leaf.xy[k] - first.xy[0]))
    node.west[i], node.east[i], node.south[i], node.north[i] = west, east, south, north
    node.newest[i], node.narrowest[i] = newest, narrowest
    node.least_power[i], node.most_power[i] = least, most
    node.unlikeness[i] = min(unlike + 2 * (most - least), 1)
    node.log_reference[i] = log2(np.float32(narrowest + (east - west) ** 2 + (north - south) ** 2))


@inner
def _set_kernel(leaves: np.ndarray, node: Any, i: int, weights: Floats, pick: float) -> None:
    """Weigh the members by what they add from just outside the node, and give it their total.

    It takes the power and the shape of the member at the share `pick` of their running sum.
    """
    reference, largest, mass = node.log_reference[i], np.float32(-np.inf), np.float32(0)
    for j in range(len(leaves)):
        for k in range(WIDTH):
            weights[j, k] = leaves[j].log_mark[k] - leaves[j].power[k] * reference
            largest = max(largest, weights[j, k])
    for j in range(len(leaves)):
        for k in range(WIDTH):
            weights[j, k] = exp2(weights[j, k] - largest)
            mass += weights[j, k]
    picked, left = 0, pick * mass - weights[0, 0]
    while node.unlikeness[i] > 0 and left > 0 and picked < weights.size - 1:
        picked += 1
        left -= weights[picked // WIDTH, picked % WIDTH]
    leaf, k = leaves[picked // WIDTH], picked % WIDTH
    node.xx[i], node.xy[i], node.yy[i] = leaf.xx[k], leaf.xy[k], leaf.yy[k]
    node.power[i], node.log_mark[i] = (
        leaf.power[k],
        largest + log2(mass) + leaf.power[k] * reference,
    )
    for j in range(len(leaves)):
        for k in range(WIDTH):
            weights[j, k] /= mass


@inner
def _set_moments(leaves: np.ndarray, node: Any, i: int, weights: Floats) -> None:
    """Compute the means and covariances of the members' x, y, time t, and u at their centre."""
    time = east = north = np.float64(0)
    for j in range(len(leaves)):
        leaf = leaves[j]
        for k in range(WIDTH):
            # Offsets from a corner keep the mean within the node, however the weights round.
            time += weights[j, k] * (leaf.time[k] - node.newest[i])
            east += weights[j, k] * (leaf.x[k] - node.west[i])
            north += weights[j, k] * (leaf.y[k] - node.south[i])
    t0, x0, y0 = (
        np.float32(node.newest[i] + time),
        np.float32(node.west[i] + east),
        np.float32(node.south[i] + north),
    )
    b_xx, b_xy, b_yy = node.xx[i], np.float32(2) * node.xy[i], node.yy[i]
    mean = xx = xy = yy = xu = yu = uu = xt = yt = ut = tt = np.float32(0)
    for j in range(len(leaves)):
        leaf = leaves[j]
        for k in range(WIDTH):
            w, t, x, y = weights[j, k], leaf.time[k] - t0, leaf.x[k] - x0, leaf.y[k] - y0
            u = leaf.square[k] + x * (b_xx * x + b_xy * y) + b_yy * y * y
            mean, xx, xy, yy = mean + w * u, xx + w * x * x, xy + w * x * y, yy + w * y * y
            xu, yu, uu = xu + w * x * u, yu + w * y * u, uu + w * u * u
            xt, yt, ut, tt = xt + w * x * t, yt + w * y * t, ut + w * u * t, tt + w * t * t
    node.time[i], node.x[i], node.y[i], node.square[i] = t0, x0, y0, mean
    node.cov_xx[i], node.cov_xy[i], node.cov_yy[i] = xx, xy, yy
    node.cov_xu[i], node.cov_yu[i], node.cov_uu[i] = xu, yu, max(uu - mean * mean, 0)
    node.cov_xt[i], node.cov_yt[i], node.cov_ut[i], node.cov_tt[i] = xt, yt, ut, tt
