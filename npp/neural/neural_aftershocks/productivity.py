"""Measures how productive earlier sequences were, and averages that around a place."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from npp.data.catalog import Catalog
from npp.neural.neural_aftershocks.history import GENERIC_PRODUCTIVITY, omori_c
from npp.neural.neural_aftershocks.rows import Rows
from npp.numerics.arrays import Floats, Ints, joined_ranges
from npp.process import zone
from npp.storable import Storable

# A zone's events are counted between these days from its mainshock. The first window gives its
# rate before, and the other two tell fast decay from slow.
_DAYS = np.array([-40.0, 0.0, 1.0, 14.0])
_SMALLEST_SIZE = 0.5
_PAIRS_AT_ONCE = 2_000_000
# The world map has cells of this many degrees, in layers around these depths in km.
_CELL = 0.5
_LAYERS = np.array([10.0, 30.0, 55.0, 105.0, 215.0, 500.0])
# This limits the say of dense regional catalogs in the map.
_MOST_WEIGHT_IN_A_CELL = 3.0


@dataclass(frozen=True, eq=False)
class Productivity(Rows, Storable):
    """This holds the productivity of finished sequences, or their sums in the cells of a map.

    Say a window holds O events, where generic ETAS expects E aftershocks and the zone's earlier
    rate gives B events. The sequence's `surplus` is ln((O + 1)/(E + B + 1)), and its `weight` is
    E/(E + B + 1). So Σ surplus/Σ weight estimates the log of the productivity, and no one sequence
    decides it.

    Attributes:
        points: The epicentres, as `zone.epicentres` gives them.
        depths: In km, or NaN.
        ends: The day on which the last window ended.
        surplus, weight: For the first day and for the 13 after it, [sequences, 2].
    """

    points: Floats
    depths: Floats
    ends: Floats
    surplus: Floats
    weight: Floats

    @classmethod
    def of(cls, catalog: Catalog, edge: float) -> Self:
        """Measure the sequences of a catalog, whose magnitude bins begin at `edge`.

        Those at the catalog's end are not whole, so select with `between`.
        """
        rows = zone.zone_openers(catalog, edge + _SMALLEST_SIZE)
        sizes, counts = catalog.magnitudes[rows, None] - edge, _count_in_zones(catalog, rows)
        triggered = GENERIC_PRODUCTIVITY * 10**sizes * np.diff(np.log(_DAYS[1:] + omori_c(sizes)))
        expected = triggered + counts[:, :1] * np.diff(_DAYS[1:]) / -_DAYS[0] + 1
        depths = catalog.details.get("depth", np.full(len(catalog), np.nan))[rows]
        points, ends = zone.points_or_one_place(catalog)[0][rows], catalog.times[rows] + _DAYS[-1]
        return cls(
            points, depths, ends, np.log((counts[:, 1:] + 1) / expected), triggered / expected
        )

    def updated(self, catalog: Catalog, edge: float, same_until: float) -> Self:
        """Measure a catalog that is the measured one until a time, by its later part alone."""
        tail = catalog.subset(catalog.times >= same_until - _DAYS[-1] + _DAYS[0])
        new = self.of(tail, edge)
        return self.joined([self.take(self.ends <= same_until), new.take(new.ends > same_until)])

    @classmethod
    def empty(cls) -> Self:
        """Give a table without sequences."""
        return cls.of(Catalog(np.empty(0), np.empty(0)), 0.0)

    def between(self, start: float, now: float) -> Self:
        """Keep the sequences that began from `start` on, and whose windows were over by `now`."""
        return self.take((self.ends >= start + _DAYS[-1]) & (self.ends <= now))

    def as_world_map(self) -> Self:
        """Sum the sequences by cell and layer of depth. The points must be in degrees."""
        layers = _LAYERS[np.abs(_depth_gaps(self.depths[:, None], _LAYERS)).argmin(axis=1)]
        layers[np.isnan(self.depths)] = -1.0
        centres = (np.floor(self.points / _CELL) + 0.5) * _CELL
        places = np.column_stack([centres[:, 0] % 360, centres[:, 1], layers])
        cells, cell_of = np.unique(places, axis=0, return_inverse=True)
        sums, ends = np.zeros((len(cells), 4)), np.full(len(cells), self.ends.max(initial=0.0))
        np.add.at(sums, cell_of, np.hstack([self.surplus, self.weight]))
        sums /= np.maximum(sums[:, 2:].mean(axis=1, keepdims=True) / _MOST_WEIGHT_IN_A_CELL, 1.0)
        depths = np.where(cells[:, 2] < 0, np.nan, cells[:, 2])
        return type(self)(cells[:, :2], depths, ends, sums[:, :2], sums[:, 2:])

    def faded(self, now: float, lifetime: float = np.inf) -> Self:
        """Count time from `now`, and let the sequences count for less with their age, in days."""
        left = np.exp((self.ends - now) / lifetime)[:, None]
        return replace(
            self, ends=self.ends - now, surplus=self.surplus * left, weight=self.weight * left
        )

    def around(self, km: Floats, depth: float, radii: tuple[float, ...]) -> Floats:
        """Average the sequences at these distances, within each radius and at a like depth.

        For each radius this gives the mean surplus of each window, and the log of their weight.
        """
        alike = np.exp(-2 * _depth_gaps(self.depths, depth) ** 2)
        nearness = alike / (1 + (km / np.array(radii)[:, None]) ** 2) ** 2
        surplus, weight = nearness @ self.surplus, nearness @ self.weight
        return np.column_stack([surplus / (weight + 0.5), np.log1p(weight.sum(axis=1))]).ravel()


def _depth_gaps(depths: Floats, others: Floats | float) -> Floats:
    """Compare depths on a scale on which 10 and 30 km differ as much as 200 and 350 km do.

    A missing depth is like any other.
    """
    return np.nan_to_num(np.log((np.maximum(depths, 0) + 20) / (np.maximum(others, 0) + 20)))


def _count_in_zones(catalog: Catalog, rows: Ints) -> Floats:
    """Count the other events in the zones of these mainshocks, [mainshocks, windows]."""
    (points, local), times = zone.points_or_one_place(catalog), catalog.times
    firsts, stops = np.searchsorted(times, times[rows] + _DAYS[[0, -1], None])
    lengths, radii = stops - firsts, zone.zone_radius(catalog.magnitudes[rows])
    counts = np.zeros((len(rows), len(_DAYS) - 1))
    blocks = np.flatnonzero(np.diff(np.cumsum(lengths) // _PAIRS_AT_ONCE)) + 1
    for block in np.split(np.arange(len(rows)), blocks):
        which, others = block.repeat(lengths[block]), joined_ranges(firsts[block], lengths[block])
        km = zone.km_between(points[others], points[rows[which]], local)
        inside = (km <= radii[which]) & (others != rows[which])
        which, others = which[inside], others[inside]
        np.add.at(counts, (which, np.digitize(times[others] - times[rows[which]], _DAYS[1:-1])), 1)
    return counts
