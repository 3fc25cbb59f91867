"""Sums the kernels of old events by a tree code, at a cost that hardly grows with their number.

History is cut into blocks that grow with their age, and each block has a k-d tree. A query goes
down the trees. It takes a node's estimate of its members' sum if the error of that is small beside
the query's whole density, and otherwise opens the node. Leaves are summed exactly.

Nothing is drawn at random. A query's blocks follow from the number of events before it, and a
tree from its own block, so a sum depends neither on later events nor on the other queries.
"""

from typing import Any, NamedTuple

import numpy as np

from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled, inner
from npp.numerics.space.powers import LOG2_E, exp2, log2
from npp.numerics.space.trees import WIDTH, PowerLaws, Trees, record_type
from npp.numerics.threads import in_chunks

# Up to this many kernels, the plain sum is the faster one.
MOST_SUMMED_PLAINLY = 10_000
# A block has `_GROWTH` times the events of a younger one. It serves once `_WAIT` times as many
# have followed it, for its members' ages are then alike.
_GROWTH, _WAIT = 4, 0.25
# A node is opened if a generous estimate of its error exceeds this share of the density.
_TOLERANCE = 5e-4
# A bend of log G that a node's ages straddle costs about this share of their relative spread.
_BEND = 0.03
_QUERIES_AT_ONCE, _STRIP_KM = 4096, 2.0
_ZERO, _HALF, _ONE, _TWO = (np.float32(value) for value in (0, 0.5, 1, 2))

# A query's time, x and y, from the origin of a record.
_Offsets = tuple[np.float32, np.float32, np.float32]


class AgeWeights(NamedTuple):
    """These weigh a kernel by its age in days: G = 2^level · (age + c)^slope · e^(−taper·age).

    Attributes:
        levels, slopes: Their values on each segment of ages, in float32, [laws, segments].
        spacing: The segments' length in log₂(age + c). The last one has no end.
    """

    levels: Floats
    slopes: Floats
    c: float
    taper: float = 0.0
    spacing: float = np.inf

    @classmethod
    def omori(cls, c: float, p: float, taper: float) -> "AgeWeights":
        """Make the one law (age + c)^−p · e^(−taper·age)."""
        return cls(np.zeros((1, 1), np.float32), np.full((1, 1), -p, np.float32), c, taper)


class Queries(NamedTuple):
    """These are the times and locations of the sums, and the law of `AgeWeights` for each."""

    time: Floats
    x: Floats
    y: Floats
    law: Ints

    @classmethod
    def of(cls, times: Floats, locations: Floats, laws: Ints | int = 0) -> "Queries":
        return cls(times, locations[:, 0], locations[:, 1], np.broadcast_to(laws, len(times)))


class _Room(NamedTuple):
    """These are the arrays in which one query after another is worked out.

    Attributes:
        queue: The records that it reads, tier after tier.
        estimates: For each node of those, the term at the means, then the second order as a share
            of that (`correction`), the same without cancelling (`curvature`), and the share that
            no expansion catches (`roughness`). From these come its `value` and its `error`.
        segments: G's levels and slopes for one record, at the mean and at the newest times.
    """

    queue: Ints
    estimates: np.ndarray
    segments: np.ndarray

    @classmethod
    def for_records(cls, n: int) -> "_Room":
        estimate = record_type("log_term", "correction", "curvature", "roughness", "value", "error")
        segment = record_type("level", "slope")
        return cls(np.empty(n + 1, int), np.empty(n, estimate), np.empty(2, segment))


def n_old(counts: Ints, size: int) -> Ints:
    """Count how many of a query's `counts` earlier events lie in blocks of at least this size."""
    whole = np.maximum(counts - int(_WAIT * size), 0) // size * size
    return np.where(counts > MOST_SUMMED_PLAINLY, whole, 0)


def sum_old(
    kernels: PowerLaws, weights: AgeWeights, queries: Queries, rest: Floats, size: int
) -> Floats:
    """Sum G times the kernel over each query's `n_old` events. The caller sums the later ones.

    Args:
        rest: What else each query's density holds, such as those later events and a background.
            The error is small beside the total, so a larger rest makes the sum faster.
        size: The events in the smallest block, which is a power of 2 from `WIDTH`² on.
    """
    counts, sums = np.searchsorted(kernels.time, queries.time), np.zeros(len(rest))
    stops = n_old(counts, size)
    while stops.any():
        starts = n_old(counts, _GROWTH * size)
        first, last = starts // size, stops // size
        changes = np.bincount(first, minlength=last.max() + 1) - np.bincount(last)
        if (used := np.cumsum(changes) > 0).any():
            trees = Trees.of(kernels, size * np.flatnonzero(used)[:, None] + np.arange(size))
            roots = (np.cumsum(used) - used) * (trees.n_roots // used.sum())
            sums += _sum_trees(trees, roots[first], roots[last], weights, queries, rest + sums)
        size, stops = _GROWTH * size, starts
    return sums


def sum_timeless(kernels: PowerLaws, locations: Floats, rest: float) -> Floats:
    """Sum all kernels, whose times are 0, at locations [queries, 2]. `rest` is as in `sum_old`."""
    n, n_queries = len(kernels.x), len(locations)
    # A tree holds 2ⁿ kernels, so some are listed twice, with half of their marks.
    rows = np.arange(max(1 << (n - 1).bit_length(), WIDTH**2)) % n
    shared = kernels._replace(log_mark=kernels.log_mark - np.log2(np.bincount(rows)))
    trees, queries = Trees.of(shared, rows[None]), Queries.of(np.zeros(n_queries), locations)
    roots = np.zeros(n_queries, int), np.full(n_queries, trees.n_roots)
    return _sum_trees(trees, *roots, AgeWeights.omori(1, 0, 0), queries, np.full(n_queries, rest))


def _sum_trees(
    trees: Trees, starts: Ints, stops: Ints, weights: AgeWeights, queries: Queries, rest: Floats
) -> Floats:
    """Sum the trees whose top records run from each query's start to its stop."""
    weights = AgeWeights(*weights[:2], *map(float, weights[2:]))
    sums, rows = np.zeros(len(rest)), np.flatnonzero(stops > starts)
    # Queries in one strip of the map read the same records, which then stay in the cache.
    strips = (queries.y[rows] / _STRIP_KM).clip(-1e4, 1e4).astype(np.int16)
    rows = rows[np.argsort(strips, kind="stable")]
    n_records = 2 * (stops - starts).max(initial=0) * len(trees.leaves) // trees.n_roots

    def some(chunk: slice) -> None:
        j = rows[chunk]
        mine = Queries._make(values[j] for values in queries)
        room = _Room.for_records(n_records)
        sums[j] = _descend(trees, starts[j], stops[j], weights, mine, rest[j], room)

    in_chunks(some, len(rows), _QUERIES_AT_ONCE)
    return sums


@compiled
def _descend(
    trees: Trees,
    starts: Ints,
    stops: Ints,
    weights: AgeWeights,
    queries: Queries,
    rest: Floats,
    room: _Room,
) -> Floats:
    """Go down a tier at a time, so that all of a tier's estimates count in the density."""
    (nodes, leaves, n_roots), (queue, estimates, segments) = trees, room
    sums, has_bends = np.zeros(len(rest)), weights.levels.shape[1] > 1
    c, taper, bend = np.float32(weights.c), np.float32(weights.taper), np.float32(_BEND * has_bends)
    mean, newest = segments[0], segments[1]
    for j in range(len(sums)):
        query, law = (queries.time[j], queries.x[j], queries.y[j]), queries.law[j]
        for i in range(WIDTH):  # without bends, this holds for every age
            mean.level[i] = newest.level[i] = weights.levels[law, 0]
            mean.slope[i] = newest.slope[i] = weights.slopes[law, 0]
        first, last, total = 0, stops[j] - starts[j], 0.0
        for r in range(last):
            queue[r] = starts[j] + r
        while first < last and queue[first] < len(nodes):
            tier, density = range(first, last), rest[j] + total
            for r in tier:
                node = nodes[queue[r]]
                at = _from_origin(node, query)
                if has_bends:
                    _find_segments(weights, law, at[0], node.time, mean)
                    _find_segments(weights, law, at[0], node.newest, newest)
                _expand(node, at, c, taper, bend, mean, estimates[r])
                density += _bound(node, at, c, taper, newest, estimates[r])
            first, allowed = last, np.float32(_TOLERANCE * density)
            for r in tier:
                mine, children, kept = estimates[r], n_roots + WIDTH * queue[r], _ZERO
                for i in range(WIDTH):  # without a branch, which could not be predicted
                    is_opened = mine.error[i] > allowed
                    kept += mine.value[i] * np.float32(not is_opened)
                    queue[np.uint64(last)] = children + i
                    last += is_opened
                total += float(kept)
        for r in range(first, last):
            leaf = leaves[queue[r] - len(nodes)]
            at = _from_origin(leaf, query)
            if has_bends:
                _find_segments(weights, law, at[0], leaf.time, mean)
            total += float(_sum_leaf(leaf, at, c, taper, mean))
        sums[j] = total
    return sums


@inner
def _from_origin(record: Any, query: tuple[float, float, float]) -> _Offsets:
    time, x, y = record.origin
    return np.float32(query[0] - time), np.float32(query[1] - x), np.float32(query[2] - y)


@inner
def _find_segments(weights: AgeWeights, law: int, now: Any, times: Floats, found: Any) -> None:
    """Look up the level and the slope of G at the age of each time."""
    per_day, per_segment = np.float32(1 / weights.c), np.float32(1 / weights.spacing)
    last = np.float32(weights.levels.shape[1] - 1)
    for i in range(len(times)):
        found.level[i] = min(per_segment * log2(_ONE + per_day * (now - times[i])), last)
    for i in range(WIDTH):
        segment = np.uint32(found.level[i])
        found.level[i], found.slope[i] = weights.levels[law, segment], weights.slopes[law, segment]


@inner
def _log_weight(level: Any, slope: Any, age: Any, c: Any, taper: Any) -> np.float32:
    """Compute log₂ G."""
    return level + slope * log2(age + c) - np.float32(LOG2_E) * taper * age


@inner
def _sum_leaf(leaf: Any, at: _Offsets, c: Any, taper: Any, law: Any) -> np.float32:
    total = _ZERO
    for i in range(WIDTH):
        age, x, y = at[0] - leaf.time[i], at[1] - leaf.x[i], at[2] - leaf.y[i]
        u = leaf.square[i] + abs(x * (leaf.xx[i] * x + _TWO * leaf.xy[i] * y) + leaf.yy[i] * y * y)
        log_weight = _log_weight(law.level[i], law.slope[i], age, c, taper)
        total += exp2(leaf.log_mark[i] + log_weight - leaf.power[i] * log2(u))
    return total


@inner
def _expand(node: Any, at: _Offsets, c: Any, taper: Any, bend: Any, law: Any, found: Any) -> None:
    """Expand the sum of G·u^−power over each node's members, around their mean time and mean u."""
    for i in range(WIDTH):
        age, x, y = at[0] - node.time[i], at[1] - node.x[i], at[2] - node.y[i]
        east, north = node.xx[i] * x + node.xy[i] * y, node.xy[i] * x + node.yy[i] * y
        u, power, slope = node.square[i] + abs(x * east + y * north), node.power[i], law.slope[i]
        # A member's u at the query is linear in its x, its y and its u at the node's centre.
        by_x, by_y = -_TWO * east, -_TWO * north
        cov_ut = node.cov_ut[i] + by_x * node.cov_xt[i] + by_y * node.cov_yt[i]
        cov_uu = (
            node.cov_uu[i]
            + by_x * (by_x * node.cov_xx[i] + _TWO * (by_y * node.cov_xy[i] + node.cov_xu[i]))
            + by_y * (by_y * node.cov_yy[i] + _TWO * node.cov_yu[i])
        )
        per_u, per_age = _ONE / u, _ONE / (age + c)
        by_u, by_time = -power * per_u, taper - slope * per_age  # of the term's logarithm
        in_space = _HALF * by_u * (by_u - per_u) * cov_uu
        in_time = _HALF * (by_time * by_time - slope * per_age * per_age) * node.cov_tt[i]
        log_weight = _log_weight(law.level[i], slope, age, c, taper)
        found.log_term[i] = node.log_mark[i] + log_weight - power * log2(u)
        found.correction[i] = in_space + in_time + by_u * by_time * cov_ut
        found.curvature[i] = abs(in_space) + abs(in_time)
        found.roughness[i] = node.unlikeness[i] + bend * np.sqrt(node.cov_tt[i]) * per_age


@inner
def _bound(node: Any, at: _Offsets, c: Any, taper: Any, law: Any, found: Any) -> np.float32:
    """Finish the estimates, judge their errors by the most that a node could add, and sum them."""
    total = _ZERO
    for i in range(WIDTH):
        east = max(max(node.west[i] - at[1], at[1] - node.east[i]), _ZERO)
        north = max(max(node.south[i] - at[2], at[2] - node.north[i]), _ZERO)
        nearest = log2(node.narrowest[i] + east * east + north * north) - node.log_reference[i]
        log_most = (
            node.log_mark[i]
            + _log_weight(law.level[i], law.slope[i], at[0] - node.newest[i], c, taper)
            - node.power[i] * node.log_reference[i]
            - min(node.least_power[i] * nearest, node.most_power[i] * nearest)
        )
        log_term, correction = found.log_term[i], found.correction[i]
        reach = min(abs(log_most - log_term), _ONE)
        # For evenly spread members, the fourth order is about the square of the second.
        correction = max(min(correction * (_ONE + correction), reach), -_HALF)
        found.value[i] = exp2(log_term) * (_ONE + correction)
        # The third order is at most about the second, times how far the members reach.
        share = min(found.curvature[i] * reach + found.roughness[i], _ONE)
        found.error[i] = share * exp2(max(log_most, log_term))
        total += found.value[i]
    return total
