"""What the network reads: of an event once it has happened, and of the moment of a forecast.

Scoring and simulation share these functions, so that they cannot disagree.

Shapes: N rows, F features, L outlines (one for each grid and age that keeps shapes).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from npp.data.catalog_task import CatalogTask
from npp.neural.encoders import neighbourhood as around
from npp.neural.encoders.neighbourhood import Cells, look_and_add
from npp.numerics.arrays import Bools, Floats, Ints
from npp.numerics.compiling import compiled
from npp.numerics.space.powers import log2
from npp.process.experts import SpaceTriggering
from npp.process.smoothed_map import SmoothedMap
from npp.storable import Storable

# Waits are read back to each of these earlier events, and sizes and locations of the first few.
RANKS, _N_NEAREST = np.array([1, 2, 3, 4, 8, 16, 64]), 4
N_OUTLINES = around.N_GRIDS * around.N_SHAPED
N_OF_A_MOMENT = len(RANKS) + 2 * _N_NEAREST
_N_AROUND = around.N_GRIDS * (2 * around.N_AGES + 3 * around.N_SHAPED)
N_OF_AN_EVENT = _N_AROUND + N_OF_A_MOMENT + 3
# Added to the weighted counts and to the spreads, in cells², of which logarithms are taken.
_FEW, _NARROW = 0.02, 0.005
_N_KNOTS, _ROWS_AT_ONCE = 24, 8192


@dataclass(frozen=True, eq=False)
class SpaceAnchor(Storable):
    """What is fitted before the network.

    Attributes:
        cell: The side of the finest cells, in km.
        shortest, longest: Weights bend at knots that are evenly spaced in log(age + `shortest`).
    """

    triggering: SpaceTriggering
    background: SmoothedMap
    cell: float
    shortest: float
    longest: float

    @property
    def knots(self) -> Floats:
        """Ages in days, from 0."""
        return np.geomspace(self.shortest, self.longest, _N_KNOTS) - self.shortest

    @property
    def spacing(self) -> float:
        """In base 2."""
        return float(np.log2(self.longest / self.shortest) / (_N_KNOTS - 1))

    def position(self, ages: Floats) -> Floats:
        """Among the knots, from 0."""
        return np.minimum(np.log2(1 + ages / self.shortest) / self.spacing, _N_KNOTS - 1 - 1e-4)


class Events(NamedTuple):
    """`excess` is the magnitude above ETAS's threshold. Unknown depths are NaN."""

    times: Floats
    locations: Floats
    excess: Floats
    depths: Floats

    @classmethod
    def of(cls, task: CatalogTask, anchor: SpaceAnchor) -> "Events":
        catalog = task.catalog
        depths = catalog.details.get("depth", np.full(len(catalog), np.nan))
        excess = catalog.magnitudes - anchor.triggering.m_min
        columns = catalog.times, task.located.locations, excess, depths
        return cls(*(np.array(values, float, order="C") for values in columns))


class Births(NamedTuple):
    """What is known of events once they have happened. Rows come last.

    Attributes:
        pulls: The way to their neighbours' centre, east and north in cells, [L, 2, N].
        strikes: The neighbours' elongation, as a vector at twice its angle, [L, 2, N].
    """

    features: Floats
    excess: Floats
    pulls: Floats
    strikes: Floats


def earlier_rows(rows: Ints) -> Ints:
    """The events at `RANKS` before each of these rows of one catalog, or −1, [N, ranks]."""
    return np.maximum(rows[:, None] - RANKS, -1)


def of_moments(
    anchor: SpaceAnchor, events: Events, earlier: Ints, times: Floats, of_target: Bools
) -> Floats:
    """For events at these times, of which nothing else is known but their class, [F, N]."""
    steps = _distances(anchor, events, earlier[:, 1:_N_NEAREST], events.locations[earlier[:, 0]])
    return np.vstack([_lately(anchor, events, earlier, times), steps, of_target])


def of_births(
    anchor: SpaceAnchor,
    events: Events,
    rows: Ints,
    earlier: Ints,
    catalogs: Ints,
    past: Cells,
    own: Cells,
) -> Births:
    """Of the events in `rows`, which join their catalogs in `own`."""
    times, locations, excess, depths = (values[rows] for values in events)
    etas = anchor.triggering
    marks = np.exp((etas.a - etas.rho * etas.gamma) * excess)
    features, pulls, strikes = _outlines(look_and_add(past, own, catalogs, times, locations, marks))
    others = [
        _lately(anchor, events, earlier, times),
        _distances(anchor, events, earlier[:, :_N_NEAREST], locations),
        np.stack([excess, np.arcsinh(np.nan_to_num(depths) / anchor.cell), np.isnan(depths)]),
    ]
    features = np.vstack([features, *others], dtype=np.float32)
    return Births(features, excess.astype(np.float32), pulls, strikes)


def of_history(anchor: SpaceAnchor, events: Events) -> tuple[Births, Cells]:
    """Of a whole catalog, and the cells after its last event."""
    n = len(events.times)
    nothing, cells = Cells.empty(anchor.cell, 0), Cells.empty(anchor.cell, n)
    parts = [
        of_births(anchor, events, rows, earlier_rows(rows), 0 * rows, nothing, cells)
        for rows in np.array_split(np.arange(n), 1 + n // _ROWS_AT_ONCE)
    ]
    return Births(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))), cells


def _lately(anchor: SpaceAnchor, events: Events, earlier: Ints, times: Floats) -> Floats:
    """An event that does not exist is small and long ago."""
    ages = np.where(earlier >= 0, times[:, None] - events.times[earlier], anchor.longest)
    sizes = np.where(earlier >= 0, events.excess[earlier], 0)[:, :_N_NEAREST]
    return np.vstack([anchor.position(ages).T, sizes.T])


def _distances(anchor: SpaceAnchor, events: Events, earlier: Ints, locations: Floats) -> Floats:
    squares = (((events.locations[earlier] - locations[:, None]) / anchor.cell) ** 2).sum(axis=2)
    return np.log2(_FEW + np.where(earlier >= 0, squares, 0)).T


@compiled
def _outlines(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """Features, pulls and strikes from the sums around events."""
    features = np.empty((_N_AROUND, len(sums)), np.float32)
    pulls = np.empty((N_OUTLINES, 2, len(sums)), np.float32)
    strikes = np.empty_like(pulls)
    for i in range(len(sums)):
        f = outline = 0
        for grid in range(around.N_GRIDS):
            for age in range(around.N_AGES):
                n, marks, x, y, xx, xy, yy = sums[i, grid, :, age]
                features[f, i] = log2(np.float32(n + _FEW))
                features[f + 1, i] = log2(np.float32((marks + _FEW) / (n + _FEW)))
                f += 2
                if age < around.N_AGES - around.N_SHAPED:
                    continue
                share = 1 / (n + 0.5)  # the event itself is one of the group
                x, y = x * share, y * share
                xx, xy, yy = xx * share - x * x, xy * share - x * y, yy * share - y * y
                spread = abs(xx + yy) + _NARROW
                along, across = (xx - yy) / spread, 2 * xy / spread
                features[f, i] = np.sqrt(x * x + y * y)
                features[f + 1, i] = np.sqrt(spread)
                features[f + 2, i] = np.sqrt(along * along + across * across)
                pulls[outline, 0, i], pulls[outline, 1, i] = x, y
                strikes[outline, 0, i], strikes[outline, 1, i] = along, across
                f, outline = f + 3, outline + 1
    return features, pulls, strikes
