"""Maps where in its zone the next week's aftershocks are expected, by `operational`'s kernels."""

from dataclasses import dataclass

import numpy as np
import shapely

from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import at_least
from npp.data.space.grid import Grid
from npp.data.space.region import Projection, Region
from npp.data.split import Window
from npp.forecasting.zone_task import ZoneInCatalog
from npp.neural.operational.crowding import UNSEEN_DAYS, Events
from npp.neural.operational.described import Described
from npp.neural.operational.expected import zone_cell_counts
from npp.neural.operational.magnitudes import MagnitudeLaws
from npp.neural.operational.offspring import Offspring, latest_half
from npp.neural.operational.pretrained import shipped_kernels
from npp.numerics.arrays import Floats
from npp.process.zone import WEEK, epicentres
from npp.released import renamed_fields

# Events this far beyond the zone still belong to the surroundings of those within it.
_SURROUNDINGS_KM = 80.0
# Up to this share of a mainshock's aftershocks lies where earlier events did. It is half as much
# where the zone's past is worth so many independent events.
_ON_KNOWN_FAULTS, _ENOUGH_EARLIER = 0.8, 3.0
_POINTS_ALONG_A_RUPTURE = 40


@renamed_fields(places="locations")
@dataclass(frozen=True, eq=False)
class ZoneMap:
    """This holds each cell's share of the zone's events, and the epicentres of the sequence."""

    grid: Grid
    shares: Floats
    locations: Floats


def zone_map(around: ZoneInCatalog, task: CatalogTask, m_max: float, weekly: float) -> ZoneMap:
    """Map the zone of a task, in which `weekly` events from `m_cut` are expected in a week."""
    catalog, inside, limits = around.catalog, around.inside, task.thresholds
    region, (points, _) = _region(around), epicentres(catalog)
    is_near = np.asarray(around.km, float) <= around.radius + _SURROUNDINGS_KM
    is_near &= at_least(catalog.magnitudes, limits.m_cut)
    rows, near = np.flatnonzero(is_near), catalog.subset(is_near)
    origin = catalog.times[0] - UNSEEN_DAYS
    events = Events.of(near, region.locations(points[rows]), origin)
    model = shipped_kernels().in_region(region)
    sources = Described.of(events, region, limits.m_cut, model)
    sources = sources.take(np.flatnonzero(inside[rows]))
    mainshock = int(np.searchsorted(rows[inside[rows]], around.row))

    recent = latest_half(sources.features[mainshock + 1 :], or_else=sources.features)
    law = MagnitudeLaws.after_each(events.magnitudes, limits).take(-1)
    offspring = Offspring.of(model, recent, law, m_max, WEEK)
    grid, now = Grid.over(region), task.split.end - origin
    sources = _with_mainshock_spread(sources, mainshock, around, region)
    counts = zone_cell_counts(grid, model, sources, offspring, Window(now, now + WEEK), weekly)
    sequence = inside & (np.arange(len(catalog)) >= around.row)
    return ZoneMap(grid, counts / counts.sum(), region.locations(points[sequence]))


def _region(around: ZoneInCatalog) -> Region:
    if around.rupture is not None:
        return around.rupture.region
    points, local = epicentres(around.catalog)
    outline = shapely.get_coordinates(shapely.Point(0, 0).buffer(around.radius))[::-1]
    projection = None if local else Projection(*points[around.row].tolist())
    return Region([[outline + local * points[around.row]]], projection, "the aftershock zone")


def _with_mainshock_spread(
    sources: Described, row: int, around: ZoneInCatalog, region: Region
) -> Described:
    """Share the mainshock's kernels among points of its rupture, or else of earlier epicentres.

    A great earthquake's own kernel is a wide circle, whereas its aftershocks lie along the faults.
    """
    locations, (productivity, log_squares) = sources.events.locations, sources.kernels
    if around.rupture is not None:
        points = _points_on(around.rupture.parts)
        shares = np.full(len(points), 1 / len(points))
        widths = np.full(len(points), 2 * np.log(around.rupture.margin / 2))
    else:
        points, widths = locations[:row], log_squares[:row, -1]
        spreads = ((points - locations[row]) ** 2).sum(axis=1) / (4 * np.exp(log_squares[row, 1]))
        shares = productivity[:row, -1] * (1 + spreads) ** -1.8
        shares *= _ON_KNOWN_FAULTS / (shares.sum() + _ENOUGH_EARLIER)
    rows = np.insert(np.arange(len(locations)), row + 1, np.full(len(points), row))
    (events, coordinates, features, kernels), new = (
        sources.take(rows),
        slice(row + 1, row + 1 + len(points)),
    )
    events.locations[new], coordinates[new] = points, region.coordinates(points)
    kernels.productivity[new] *= shares[:, None]
    kernels.productivity[row] *= max(1 - shares.sum(), 0.0)
    kernels.log_squares[new] = widths[:, None]
    return Described(events, coordinates, features, kernels)


def _points_on(parts: list[shapely.Geometry]) -> Floats:
    """Cover polygons and lines evenly with points."""
    whole = shapely.GeometryCollection(parts)
    west, south, east, north = whole.bounds
    step = np.hypot(east - west, north - south) / _POINTS_ALONG_A_RUPTURE / 2
    x, y = np.meshgrid(*(np.arange(a, b + step, step) for a, b in ((west, east), (south, north))))
    lattice = np.column_stack([x.ravel(), y.ravel()])
    return lattice[shapely.distance(whole, shapely.points(lattice)) <= step]
