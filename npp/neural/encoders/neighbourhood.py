"""This encoder describes the earlier events around a location: their number, age and shape.

Events are summed into the cells of several grids, each three times coarser than the last, and the
sums decay at several rates. A location reads its nine nearest cells of each grid, weighted by a
quadratic spline. So an event costs the same however long the history is.

Shapes: N events, G grids.
"""

import math
from typing import NamedTuple

import numpy as np

from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled, inner
from npp.numerics.space.powers import LOG2_E, exp2

N_GRIDS, COARSENING = 5, 3.0
# The days in which the sums decay by a factor of e. The network also reads the shapes of the last
# three, which show the rupture, the sequence and the faults.
AGES, N_SHAPED = (0.03, 1000.0, 1.0, 30.0, 1e9), 3
N_AGES = len(AGES)
# The sums of a cell, for each age. Offsets are from its centre, in cells.
COUNT, PRODUCTIVITY, EAST, NORTH, EAST_EAST, EAST_NORTH, NORTH_NORTH = range(7)
N_SUMS = 7

# Ages are padded to the width of the processor's vectors.
_LANES = 8
_DECAY_RATES = np.resize([LOG2_E / age for age in AGES], _LANES).astype(np.float32)
# A key holds a cell's column and row in this many bits each, then its grid and its catalog.
_BITS, _GRID_BITS = 21, 3
MOST_CATALOGS = 2 ** (63 - 2 * _BITS - _GRID_BITS)
_MASK, _FREE = 2**_BITS - 1, -1
# Multiplying by this scatters neighbouring keys (Knuth's multiplicative hash).
_SCATTER = 0x61C8864680B583EB


class Cells(NamedTuple):
    """This hash table holds the grid cells that contain events, for one or more catalogs.

    Attributes:
        size: The side of the finest cells, in km.
        slots: A cell's key, and its row in the two arrays below, [capacity, 2].
        updated: The time at which each cell last changed, [rows].
        sums: Each cell's sums at that time, [rows, 7, lanes].
        n_used: The number of rows in use, [1].
    """

    size: float
    slots: Ints
    updated: Floats
    sums: Floats
    n_used: Ints

    @classmethod
    def empty(cls, size: float, n_events: int) -> "Cells":
        rows = N_GRIDS * n_events
        slots, sums = np.full((2 ** (2 * rows + 1).bit_length(), 2), _FREE), (rows, N_SUMS, _LANES)
        return cls(size, slots, np.zeros(rows), np.zeros(sums, np.float32), np.zeros(1, np.int64))


@inner
def _key(catalog: int, grid: int, column: int, row: int) -> int:
    return ((((catalog << _GRID_BITS) + grid) << _BITS) + (column & _MASK) << _BITS) + (row & _MASK)


@inner
def _slot(slots: Ints, key: int) -> int:
    """Find the slot that holds the key, or else the free slot that it would take."""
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
    cells: Cells, row: int, time: float, weight: float, x: float, y: float, out: Floats
) -> None:
    """Add a cell's sums to `out` [7, lanes], for a location from which its centre is at (x, y)."""
    sums, ago, two = cells.sums, np.float32(cells.updated[row] - time), np.float32(2)
    east, north = np.float32(x), np.float32(y)
    for age in range(_LANES):
        kept = np.float32(weight) * exp2(ago * _DECAY_RATES[age])
        n, to_east, to_north = sums[row, COUNT, age], sums[row, EAST, age], sums[row, NORTH, age]
        out[COUNT, age] += kept * n
        out[PRODUCTIVITY, age] += kept * sums[row, PRODUCTIVITY, age]
        out[EAST, age] += kept * (to_east + n * east)
        out[NORTH, age] += kept * (to_north + n * north)
        out[EAST_EAST, age] += kept * (
            sums[row, EAST_EAST, age] + (two * to_east + n * east) * east
        )
        across = sums[row, EAST_NORTH, age] + to_east * north
        out[EAST_NORTH, age] += kept * (across + (to_north + n * north) * east)
        along = sums[row, NORTH_NORTH, age]
        out[NORTH_NORTH, age] += kept * (along + (two * to_north + n * north) * north)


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
        kept = exp2(np.float32(cells.updated[row] - time) * _DECAY_RATES[age])
        for column in range(N_SUMS):
            cells.sums[row, column, age] = kept * cells.sums[row, column, age] + terms[column]
    cells.updated[row] = time


@compiled
def read_and_add(
    past: Cells, own: Cells, catalogs: Ints, times: Floats, locations: Floats, marks: Floats
) -> Floats:
    """Read the sums around each event in turn, [N, G, 7, lanes], and then add the event to `own`.

    `past` holds a history that all catalogs share, as catalog 0. `marks` are the events'
    productivities.
    """
    found = np.zeros((len(times), N_GRIDS, N_SUMS, _LANES), np.float32)
    rows = np.empty((2, 3, 3), np.int64)
    for i in range(len(times)):
        for grid in range(N_GRIDS):
            size, out = own.size * COARSENING**grid, found[i, grid]
            x, y = locations[i, 0] / size, locations[i, 1] / size
            column, row = math.floor(x + 0.5) - 1, math.floor(y + 0.5) - 1
            # All are looked up before any is read, so that the waits for memory overlap.
            for c in range(3):
                for r in range(3):
                    rows[0, c, r] = past.slots[
                        _slot(past.slots, _key(0, grid, column + c, row + r)), 1
                    ]
                    key = _key(catalogs[i], grid, column + c, row + r)
                    rows[1, c, r] = own.slots[_slot(own.slots, key), 1]
            for c in range(3):
                for r in range(3):
                    east, north = column + c - x, row + r - y
                    weight = _spline(east) * _spline(north)
                    if rows[0, c, r] != _FREE:
                        _read(past, rows[0, c, r], times[i], weight, east, north, out)
                    if rows[1, c, r] != _FREE:
                        _read(own, rows[1, c, r], times[i], weight, east, north, out)
            key = _key(catalogs[i], grid, column + 1, row + 1)
            _add(own, key, times[i], marks[i], x - column - 1, y - row - 1)
    return found
