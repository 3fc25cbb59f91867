"""Maps where in its zone a mainshock's aftershocks are expected, from those that have come."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import spatial

from npp.data.aftershock_zone import Rupture
from npp.data.catalog import Catalog
from npp.data.space.grid import Grid
from npp.data.space.region import Projection, Region
from npp.numerics.arrays import Floats
from npp.process.zone import epicentres
from npp.released import renamed_fields

# Before any aftershock, they are expected within about this share of the zone's radius. That
# expectation weighs as much as so many aftershocks.
_FIRST_WIDTH, _FIRST_WEIGHT = 0.25, 5
# An aftershock's kernel is half as wide as this neighbour is far.
_NEIGHBOUR, _MOST_KERNELS = 3, 1500


@renamed_fields(places="locations")
@dataclass(frozen=True, eq=False)
class ZoneMap:
    """This holds each cell's share of the zone's events, and the epicentres of the sequence."""

    grid: Grid
    shares: Floats
    locations: Floats


def zone_map(sequence: Catalog, radius: float, rupture: Rupture | None = None) -> ZoneMap:
    """Smooth the epicentres of a catalog that holds the mainshock and then its aftershocks."""
    coordinates, local = epicentres(sequence)
    outline = shapely.get_coordinates(shapely.Point(0, 0).buffer(radius))[::-1]
    projection = None if local else Projection(*coordinates[0].tolist())
    region = Region([[outline + local * coordinates[0]]], projection, "the aftershock zone")
    region = region if rupture is None else rupture.region
    grid, locations = Grid.over(region), region.locations(coordinates)
    centres = region.locations(grid.origins + grid.size / 2)
    areas = 1.0 if local else np.cos(np.radians(grid.origins[:, 1] + grid.size / 2))
    sources = np.vstack([locations[:1], locations[1:][-_MOST_KERNELS:]])
    distances = spatial.KDTree(sources).query(sources, [_NEIGHBOUR + 1])[0][:, 0]
    cell_km = np.sqrt(region.area / grid.n_cells)
    widths = np.append(np.inf, distances[1:] / 2).clip(cell_km, _FIRST_WIDTH * radius)
    kernels = areas * (spatial.distance.cdist(sources, centres) ** 2 + widths[:, None] ** 2) ** -1.5
    if rupture is not None:  # the first aftershocks are expected all over it, and less to its sides
        km = shapely.distance(shapely.GeometryCollection(rupture.parts), shapely.points(centres))
        kernels[0] = areas * (km**2 + (rupture.margin / 2) ** 2) ** -1.5
    weights = np.append(_FIRST_WEIGHT, np.ones(len(sources) - 1))
    return ZoneMap(grid, weights / weights.sum() / kernels.sum(axis=1) @ kernels, locations)
