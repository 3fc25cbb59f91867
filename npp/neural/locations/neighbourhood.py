"""What lies around a place: how many earlier events, how lately, and in what shape.

Events are summed into the cells of several grids, each three times coarser than the last, and the
sums fade at several rates. A place reads its nine nearest cells of each grid, weighted by a
quadratic spline. So an event costs the same however long the history is.

Shapes: N events, G grids, A ages, S of them with shapes.
"""

import math
from typing import NamedTuple

import numpy as np

from npp.arrays import Floats, Ints
from npp.numerics.compiling import compiled, inner
from npp.numerics.space.powers import LOG2_E, exp2

N_GRIDS, COARSENING = 5, 3.0
# The days in which sums fade by e. Those of the last few also keep shapes: the rupture of the last
# hours, the sequence, and the faults.
AGES, N_SHAPED = (0.03, 1000.0, 1.0, 30.0, 1e9), 3
N_AGES = len(AGES)
# The sums of a cell, for each age. Offsets are from its centre, in cells.
COUNT, PRODUCTIVITY, EAST, NORTH, EAST_EAST, EAST_NORTH, NORTH_NORTH = range(7)
N_SUMS = 7

_FADING = np.array([LOG2_E / age for age in AGES])
# A key holds a cell's column and row in this many bits each, then its grid and its catalog.
_BITS, _GRID_BITS = 21, 3
MOST_CATALOGS = 2 ** (63 - 2 * _BITS - _GRID_BITS)
_MASK, _FREE = 2**_BITS - 1, -1
# Multiplying by this scatters neighbouring keys (Knuth's multiplicative hash).
_SCATTER = 0x61C8864680B583EB


class Cells(NamedTuple):
    """A hash table of the cells that hold events, for one or more catalogs.

    Attributes:
        size: Of the finest cells, in km.
        slots: A key, and its row in the two arrays below, [capacity, 2].
        updated, sums: When a cell last changed, and its sums then, [rows] and [rows, A, 7].
        n_used: The rows so far, [1].
    """

    size: float
    slots: Ints
    updated: Floats
    sums: Floats
    n_used: Ints

    @classmethod
    def empty(cls, size: float, n_events: int) -> "Cells":
        rows = N_GRIDS * n_events
        slots, sums = np.full((2 ** (2 * rows + 1).bit_length(), 2), _FREE), (rows, N_AGES, N_SUMS)
        return cls(size, slots, np.zeros(rows), np.zeros(sums), np.zeros(1, np.int64))


@inner
def _key(catalog: int, grid: int, column: int, row: int) -> int:
    return ((((catalog << _GRID_BITS) + grid) << _BITS) + (column & _MASK) << _BITS) + (row & _MASK)


@inner
def _slot(slots: Ints, key: int) -> int:
    """The key's own, or else the free one that it would take."""
    mask = len(slots) - 1
    slot = ((key ^ (key >> 29)) * _SCATTER >> 31) & mask
    while slots[slot, 0] != key and slots[slot, 0] != _FREE:
        slot = (slot + 1) & mask
    return slot


@inner
def _spline(offset: float) -> float:
    offset = abs(offset)
    return 0.75 - offset * offset if offset < 0.5 else 0.5 * (1.5 - offset) ** 2


@inner
def _read(
    cells: Cells, key: int, time: float, weight: float, east: float, north: float, out: Floats
) -> None:
    """Add a cell's sums to `out` [A, 7], for a place from which its centre has this offset."""
    row = cells.slots[_slot(cells.slots, key), 1]
    if row == _FREE:
        return
    for age in range(N_AGES):
        kept = weight * exp2(np.float32((cells.updated[row] - time) * _FADING[age]))
        sums = cells.sums[row, age]
        n, x, y = sums[COUNT], sums[EAST], sums[NORTH]
        out[age, COUNT] += kept * n
        out[age, PRODUCTIVITY] += kept * sums[PRODUCTIVITY]
        if age >= N_AGES - N_SHAPED:
            out[age, EAST] += kept * (x + n * east)
            out[age, NORTH] += kept * (y + n * north)
            out[age, EAST_EAST] += kept * (sums[EAST_EAST] + (2 * x + n * east) * east)
            out[age, EAST_NORTH] += kept * (sums[EAST_NORTH] + x * north + (y + n * north) * east)
            out[age, NORTH_NORTH] += kept * (sums[NORTH_NORTH] + (2 * y + n * north) * north)


@inner
def _add(cells: Cells, key: int, time: float, mark: float, east: float, north: float) -> None:
    slot = _slot(cells.slots, key)
    if cells.slots[slot, 0] == _FREE:
        cells.slots[slot, 0], cells.slots[slot, 1] = key, cells.n_used[0]
        cells.updated[cells.n_used[0]] = time
        cells.n_used[0] += 1
    row = cells.slots[slot, 1]
    terms = (1.0, mark, east, north, east * east, east * north, north * north)
    for age in range(N_AGES):
        kept = exp2(np.float32((cells.updated[row] - time) * _FADING[age]))
        for column in range(N_SUMS):
            cells.sums[row, age, column] = kept * cells.sums[row, age, column] + terms[column]
    cells.updated[row] = time


@compiled
def look_and_add(
    past: Cells, own: Cells, catalogs: Ints, times: Floats, places: Floats, marks: Floats
) -> Floats:
    """The sums around each event in turn, [N, G, A, 7], which then joins its catalog in `own`.

    `past` is catalog 0 of a history that all share. `marks` are the events' productivities.
    """
    found = np.zeros((len(times), N_GRIDS, N_AGES, N_SUMS))
    for i in range(len(times)):
        for grid in range(N_GRIDS):
            size = own.size * COARSENING**grid
            x, y = places[i, 0] / size, places[i, 1] / size
            column, row = math.floor(x + 0.5), math.floor(y + 0.5)
            for c in range(column - 1, column + 2):
                for r in range(row - 1, row + 2):
                    seen = (times[i], _spline(c - x) * _spline(r - y), c - x, r - y, found[i, grid])
                    _read(past, _key(0, grid, c, r), *seen)
                    _read(own, _key(catalogs[i], grid, c, r), *seen)
            _add(own, _key(catalogs[i], grid, column, row), times[i], marks[i], x - column, y - row)
    return found
