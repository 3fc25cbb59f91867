"""Draws an event's parents by their share of its rate, without reading all of history.

History is cut into blocks whose length doubles with their age, and each block holds a k-d tree of
its locations. A node bounds what its events add. Where that bound is large beside the rate
found so far the node is opened. Otherwise one of its events is drawn now and then, and stands for
the rest. So the estimate of the rate is unbiased, and costs about log² of the number of events.
"""

from typing import NamedTuple

import numpy as np

from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled, inner
from npp.numerics.space.kernels import Decay, Sources
from npp.numerics.space.powers import LOG2_E, exp2, log2
from npp.numerics.threads import in_chunks, threaded_map

_LEAF, _BLOCK = 8, 32
# The columns of a node, and of the table of events.
_WEST, _EAST, _SOUTH, _NORTH, _NEWEST, _NARROWEST, _LOG_MASS, _LOG_LARGEST = range(8)
_TIME, _X, _Y, _LOG_MARK, _SQUARE = range(5)
# Steps of this length around the unit circle cover it most evenly.
_GOLDEN = (5**0.5 - 1) / 2


class Parents(NamedTuple):
    """These are the possible parents of some events.

    Attributes:
        rates: An unbiased estimate of the triggered rate at each event, [events].
        drawn: Earlier events, each drawn in proportion to what it adds, [events, draws].
        likeliest: The earlier event that adds most to each rate, or −1 for none, [events].
        most: The rate that the likeliest parent adds, [events].
    """

    rates: Floats
    drawn: Ints
    likeliest: Ints
    most: Floats


class Forest:
    """This holds the k-d trees of a catalog, which serve for any marks and kernels."""

    def __init__(self, times: Floats, locations: Floats) -> None:
        n_levels = max(len(times) // _BLOCK - 1, 1).bit_length()
        self._order = np.stack(list(threaded_map(lambda n: _sorted(locations, n), range(n_levels))))
        self._nodes = np.zeros((n_levels, 2 * len(times) // _LEAF, 8))
        for axis, (low, high) in enumerate([(_WEST, _EAST), (_SOUTH, _NORTH)]):
            self._summarise(low, locations[:, axis], np.minimum)
            self._summarise(high, locations[:, axis], np.maximum)
        self._summarise(_NEWEST, times, np.maximum)

    def _summarise(self, column: int, values: Floats, join: np.ufunc) -> None:
        """Fill in a column of all nodes. A tree is a heap: node k has the children 2k, 2k + 1."""

        def fill(level: int) -> None:
            size = _BLOCK << level
            n_blocks, n_leaves = len(values) // size, size // _LEAF
            heaps = self._nodes[level, : 2 * n_leaves * n_blocks].reshape(-1, 2 * n_leaves, 8)
            tier = values[self._order[level, : n_blocks * size]].reshape(n_blocks, size)
            while (width := tier.shape[1] // 2) > 0:
                tier = join(tier[:, ::2], tier[:, 1::2])
                if width <= n_leaves:
                    heaps[:, width : 2 * width, column] = tier

        list(threaded_map(fill, range(len(self._nodes))))

    def parents(
        self,
        sources: Sources,
        decay: Decay,
        rows: Ints,
        background: Floats,
        n_draws: int,
        rng: np.random.Generator,
        fineness: float = 1 / 32,
        exact_likeliest: bool = False,
    ) -> Parents:
        """Draw parents for the events in `rows`, whose untriggered rates are `background`.

        Args:
            fineness: No single draw is more than this share of a rate.
            exact_likeliest: Whether to open every node that could hold the likeliest parent.
        """
        log_marks = sources.log_marks.astype(float)
        self._summarise(_NARROWEST, sources.squares, np.minimum)
        self._summarise(_LOG_MASS, log_marks, np.logaddexp2)
        self._summarise(_LOG_LARGEST, log_marks, np.maximum)
        events, n = np.column_stack(sources), len(rows)
        queries = np.column_stack([rows, background, rng.random((n, 3))])
        found = Parents(np.zeros(n), np.zeros((n, n_draws), int), np.full(n, -1), np.zeros(n))
        trees = (events, self._order, self._nodes, Decay(*map(float, decay)))

        def search(some: slice) -> None:
            scratch = np.empty(len(events), int), np.empty(len(events)), np.empty(64, int)
            mine = Parents._make(values[some] for values in found)
            _search(*trees, queries[some], fineness, exact_likeliest, mine, *scratch)

        in_chunks(search, n)
        return found


def _sorted(locations: Floats, level: int) -> np.ndarray:
    """Order the events of each whole block by halving it again and again across its longer side."""
    order, size = np.arange(len(locations), dtype=np.int32), _BLOCK << level
    whole, (x, y) = order[: len(order) // size * size], locations.T.astype(np.float32, order="C")
    while size > _LEAF:
        groups = whole.reshape(-1, size)
        east, north = x[groups], y[groups]
        keys = np.where((east.var(axis=1) > north.var(axis=1))[:, None], east, north)
        size //= 2
        groups[:] = np.take_along_axis(groups, np.argpartition(keys, size, axis=1), axis=1)
    return order


@inner
def _log_kernel(decay: Decay, lag: float, spread: np.float32) -> np.float32:
    """Compute log₂ of the rate that a mark of 1 adds, where r² + square is `spread`."""
    days = np.float32(lag)
    in_time = np.float32(decay.p) * log2(days + np.float32(decay.c))
    tapered = np.float32(decay.taper * LOG2_E) * days
    return -(in_time + tapered + np.float32(1 + decay.tail) * log2(spread))


@inner
def _power(exponent: float) -> float:
    return np.float64(exp2(np.float32(exponent)))


@inner
def _pair_rate(events: Floats, decay: Decay, i: int, j: int) -> float:
    """Compute the rate that event i adds at the time and location of event j."""
    east, north = events[j, _X] - events[i, _X], events[j, _Y] - events[i, _Y]
    spread = np.float32(east * east + north * north + events[i, _SQUARE])
    log_kernel = _log_kernel(decay, events[j, _TIME] - events[i, _TIME], spread)
    return _power(events[i, _LOG_MARK] + log_kernel)


@inner
def _draw(events: Floats, order: Ints, heap: Floats, n_leaves: int, node: int, share: float) -> int:
    """Pick the node's event at this share of its marks' running sum."""
    log_mass = heap[node, _LOG_MASS]
    while node < n_leaves:
        node *= 2
        left = _power(heap[node, _LOG_MASS] - log_mass)
        if share >= left:
            node, share = node + 1, share - left
    first = (node - n_leaves) * _LEAF
    for position in range(first, first + _LEAF - 1):
        share -= _power(events[order[position], _LOG_MARK] - log_mass)
        if share < 0:
            return order[position]
    return order[first + _LEAF - 1]


@compiled
def _search(
    events: Floats,
    order: Ints,
    nodes: Floats,
    decay: Decay,
    queries: Floats,
    fineness: float,
    exact_likeliest: bool,
    found: Parents,
    seen: Ints,
    running: Floats,
    stack: Ints,
) -> None:
    """Fill in `found`. `seen` collects the events read, and `running` the estimate after each."""
    for row in range(len(queries)):
        j, background = int(queries[row, 0]), queries[row, 1]
        due, share, offset = queries[row, 2], queries[row, 3], queries[row, 4]  # uniform draws
        time, x, y = events[j, _TIME], events[j, _X], events[j, _Y]
        n_blocks, level, n, total, most = max(j // _BLOCK - 1, 0), 0, 0, 0.0, 0.0
        for i in range(n_blocks * _BLOCK, j):
            value = _pair_rate(events, decay, i, j)
            total += value
            seen[n], running[n], n = i, total, n + 1
            if value > most:
                found.likeliest[row], most = i, value
        while n_blocks:
            n_blocks -= 1
            n_leaves = (_BLOCK << level) // _LEAF
            heap = nodes[level, 2 * n_leaves * n_blocks :]
            members = order[level, _LEAF * n_leaves * n_blocks :]
            stack[0], depth = 1, 1
            while depth:
                depth -= 1
                k = stack[depth]
                east = max(max(heap[k, _WEST] - x, x - heap[k, _EAST]), 0.0)
                north = max(max(heap[k, _SOUTH] - y, y - heap[k, _NORTH]), 0.0)
                spread = np.float32(east * east + north * north + heap[k, _NARROWEST])
                log_kernel = _log_kernel(decay, time - heap[k, _NEWEST], spread)
                bound = _power(heap[k, _LOG_MASS] + log_kernel)
                chance = bound / (fineness * (total + background))
                if exact_likeliest and _power(heap[k, _LOG_LARGEST] + log_kernel) > most:
                    chance = 1.0
                if chance < 1:
                    due += chance
                    if due >= 1:
                        due, share = due - 1, (share + _GOLDEN) % 1
                        i = _draw(events, members, heap, n_leaves, k, share)
                        weight = _power(heap[k, _LOG_MASS] - events[i, _LOG_MARK])
                        total += _pair_rate(events, decay, i, j) * weight / chance
                        seen[n], running[n], n = i, total, n + 1
                elif k < n_leaves:
                    stack[depth], stack[depth + 1], depth = 2 * k, 2 * k + 1, depth + 2
                else:
                    for position in range((k - n_leaves) * _LEAF, (k + 1 - n_leaves) * _LEAF):
                        i = members[position]
                        value = _pair_rate(events, decay, i, j)
                        total += value
                        seen[n], running[n], n = i, total, n + 1
                        if value > most:
                            found.likeliest[row], most = i, value
            if n_blocks % 2 == 0:
                n_blocks, level = n_blocks // 2, level + 1
        found.rates[row], found.most[row], position = total, most, 0
        n_draws = found.drawn.shape[1] if n else 0
        for draw in range(n_draws):
            while position < n - 1 and running[position] * n_draws < total * (draw + offset):
                position += 1
            found.drawn[row, draw] = seen[position]
