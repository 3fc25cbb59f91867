"""This module computes the inputs of the network of locations.

An event's features describe it and its neighbours once it has happened, and set its kernels. A
query's features describe the last events before the time at which a density is asked for. Scoring
and simulation share these functions, so that they cannot disagree.

Shapes: N rows, F features, L neighbourhoods (one for each grid and each age whose shape is read).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from npp.data.catalog_task import CatalogTask
from npp.neural.encoders import neighbourhood as grids
from npp.neural.encoders.neighbourhood import Cells, read_and_add
from npp.numerics.arrays import Bools, Floats, Ints
from npp.numerics.compiling import compiled
from npp.numerics.space.powers import log2
from npp.process.experts import SpaceTimeParameters
from npp.process.smoothed_map import SmoothedMap
from npp.process.triggering import SpaceTimeOmori
from npp.released import renamed_fields
from npp.storable import Storable

# The network reads the ages of the events so many rows back, and the magnitudes and locations of
# the last few.
LAGS, _N_NEAREST = np.array([1, 2, 3, 4, 8, 16, 64]), 4
N_NEIGHBOURHOODS = grids.N_GRIDS * grids.N_SHAPED
N_QUERY_FEATURES = len(LAGS) + 2 * _N_NEAREST
_N_NEIGHBOURHOOD_FEATURES = grids.N_GRIDS * (2 * grids.N_AGES + 3 * grids.N_SHAPED)
N_EVENT_FEATURES = _N_NEIGHBOURHOOD_FEATURES + N_QUERY_FEATURES + 3
# Added to the weighted counts and to the spreads, in cells², of which logarithms are taken.
_LEAST_COUNT, _LEAST_VARIANCE = 0.02, 0.005
_N_KNOTS, _ROWS_AT_ONCE = 24, 8192


@renamed_fields(triggering="parameters")
@dataclass(frozen=True, eq=False)
class LocationSetup(Storable):
    """This is what is fitted before the network, and is stored beside its weights.

    Attributes:
        parameters, background: The parameters and the background map of space-time ETAS.
        cell: The side of the finest grid cells, in km.
        shortest, longest: The knots are evenly spaced in log(age + `shortest`), from age 0 to
            where that sum is `longest`. Both are in days.
    """

    parameters: SpaceTimeParameters
    background: SmoothedMap
    cell: float
    shortest: float
    longest: float

    @property
    def etas(self) -> SpaceTimeOmori:
        """This is the triggering of the fitted ETAS process."""
        return self.parameters.triggering

    @property
    def knots(self) -> Floats:
        """These are the ages at the knots, in days from 0."""
        return np.geomspace(self.shortest, self.longest, _N_KNOTS) - self.shortest

    @property
    def spacing(self) -> float:
        """This is the distance between knots in log₂(age + `shortest`)."""
        return float(np.log2(self.longest / self.shortest) / (_N_KNOTS - 1))

    def position(self, ages: Floats) -> Floats:
        """Convert ages in days to fractional indices of the knots."""
        return np.minimum(np.log2(1 + ages / self.shortest) / self.spacing, _N_KNOTS - 1 - 1e-4)


class Events(NamedTuple):
    """These are a catalog's events as the network of locations reads them.

    Attributes:
        times: The times in days, [N].
        locations: The projected epicentres in km, [N, 2].
        excess: The magnitudes above ETAS's threshold, [N].
        depths: The depths in km, or NaN where they are unknown, [N].
    """

    times: Floats
    locations: Floats
    excess: Floats
    depths: Floats

    @classmethod
    def of(cls, task: CatalogTask, setup: LocationSetup) -> "Events":
        catalog = task.catalog
        depths = catalog.details.get("depth", np.full(len(catalog), np.nan))
        excess = catalog.magnitudes - setup.etas.m_ref
        columns = catalog.times, task.located.locations, excess, depths
        return cls(*(np.array(values, float, order="C") for values in columns))


class EventFeatures(NamedTuple):
    """This is what is known of events once they have happened. Rows come last.

    Attributes:
        features: The inputs of the event layers, [F, N].
        excess: The magnitudes above ETAS's threshold, [N].
        centroids: The offsets to the neighbours' centroid, east and north in cells, [L, 2, N].
        elongations: The neighbours' elongation, as a vector at twice its strike's angle, [L, 2, N].
    """

    features: Floats
    excess: Floats
    centroids: Floats
    elongations: Floats


def earlier_rows(rows: Ints) -> Ints:
    """Find the rows `LAGS` before each of these rows of a catalog, or −1 if none, [N, lags]."""
    return np.maximum(rows[:, None] - LAGS, -1)


def query_features(
    setup: LocationSetup, events: Events, earlier: Ints, times: Floats, is_target: Bools
) -> Floats:
    """Compute the features [F, N] of queries at these times.

    Of the event that is to be located they hold only its time, and whether it is a target.
    `earlier` has the rows of the events before it, as `earlier_rows` gives them.
    """
    steps = _distances(setup, events, earlier[:, 1:_N_NEAREST], events.locations[earlier[:, 0]])
    return np.vstack([_recent_features(setup, events, earlier, times), steps, is_target])


def event_features(
    setup: LocationSetup,
    events: Events,
    rows: Ints,
    earlier: Ints,
    catalogs: Ints,
    past: Cells,
    own: Cells,
) -> EventFeatures:
    """Compute the features of the events in `rows`, and add each to its catalog's cells in `own`.

    `past` holds the cells of a history that all the `catalogs` share.
    """
    times, locations, excess, depths = (values[rows] for values in events)
    etas = setup.etas
    marks = np.exp(etas.alpha * excess)
    features, centroids, elongations = _neighbourhood_features(
        read_and_add(past, own, catalogs, times, locations, marks)
    )
    others = [
        _recent_features(setup, events, earlier, times),
        _distances(setup, events, earlier[:, :_N_NEAREST], locations),
        np.stack([excess, np.arcsinh(np.nan_to_num(depths) / setup.cell), np.isnan(depths)]),
    ]
    features = np.vstack([features, *others], dtype=np.float32)
    return EventFeatures(features, excess.astype(np.float32), centroids, elongations)


def catalog_features(setup: LocationSetup, events: Events) -> tuple[EventFeatures, Cells]:
    """Compute the features of all events of a catalog, and the cells after its last event."""
    n = len(events.times)
    nothing, cells = Cells.empty(setup.cell, 0), Cells.empty(setup.cell, n)
    parts = [
        event_features(setup, events, rows, earlier_rows(rows), 0 * rows, nothing, cells)
        for rows in np.array_split(np.arange(n), 1 + n // _ROWS_AT_ONCE)
    ]
    return EventFeatures(
        *(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    ), cells


def _recent_features(setup: LocationSetup, events: Events, earlier: Ints, times: Floats) -> Floats:
    """Give the ages and magnitudes of the `earlier` events. A missing one is small and old."""
    ages = np.where(earlier >= 0, times[:, None] - events.times[earlier], setup.longest)
    sizes = np.where(earlier >= 0, events.excess[earlier], 0)[:, :_N_NEAREST]
    return np.vstack([setup.position(ages).T, sizes.T])


def _distances(setup: LocationSetup, events: Events, earlier: Ints, locations: Floats) -> Floats:
    """Compute the log squared distances, in cells, from the `earlier` events to the locations."""
    squares = (((events.locations[earlier] - locations[:, None]) / setup.cell) ** 2).sum(axis=2)
    return np.log2(_LEAST_COUNT + np.where(earlier >= 0, squares, 0)).T


@compiled
def _neighbourhood_features(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """Turn the sums around events into features, centroids and elongations."""
    features = np.empty((_N_NEIGHBOURHOOD_FEATURES, len(sums)), np.float32)
    centroids = np.empty((N_NEIGHBOURHOODS, 2, len(sums)), np.float32)
    elongations = np.empty_like(centroids)
    for i in range(len(sums)):
        f = neighbourhood = 0
        for grid in range(grids.N_GRIDS):
            for age in range(grids.N_AGES):
                n, marks, x, y, xx, xy, yy = sums[i, grid, :, age]
                features[f, i] = log2(np.float32(n + _LEAST_COUNT))
                features[f + 1, i] = log2(np.float32((marks + _LEAST_COUNT) / (n + _LEAST_COUNT)))
                f += 2
                if age < grids.N_AGES - grids.N_SHAPED:
                    continue
                share = 1 / (n + 0.5)  # the event itself is one of the group
                x, y = x * share, y * share
                xx, xy, yy = xx * share - x * x, xy * share - x * y, yy * share - y * y
                spread = abs(xx + yy) + _LEAST_VARIANCE
                along, across = (xx - yy) / spread, 2 * xy / spread
                features[f, i] = np.sqrt(x * x + y * y)
                features[f + 1, i] = np.sqrt(spread)
                features[f + 2, i] = np.sqrt(along * along + across * across)
                centroids[neighbourhood, 0, i], centroids[neighbourhood, 1, i] = x, y
                elongations[neighbourhood, 0, i], elongations[neighbourhood, 1, i] = along, across
                f, neighbourhood = f + 3, neighbourhood + 1
    return features, centroids, elongations
