"""Covers a region with cells that are square in its coordinates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely

from npp.data.space.region import Region
from npp.errors import require
from npp.numerics.arrays import Floats, Ints
from npp.released import renamed_arguments

_SIZES = [float(f"{digit}e{power}") for power in range(-4, 3) for digit in (1, 2, 5)]
_CSEP_SIZE, _STRAIGHT_DEGREES = 0.1, 0.25
# By default the region's bounding box holds between the first two numbers of cells.
_FEWEST_CELLS, _MOST_CELLS, _LIMIT = 1500, 40_000, 4_000_000
# The far side of the globe lies beyond this, on a map's rim, where cells are torn apart.
_RIM_KM = 12_000.0


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid has cells of `size` degrees, or km, whose sides lie on multiples of that size.

    Attributes:
        x, y: The coordinates of the cells' sides. Longitudes run on across the date line.
        numbers: Each cell's index from 0, or −1 if it is outside the region, [rows, columns].
    """

    region: Region
    size: float
    x: Floats
    y: Floats
    numbers: Ints

    @classmethod
    def over(cls, region: Region, size: float | None = None) -> Self:
        """Make the grid that covers a region.

        The default size is CSEP's 0.1°, unless the region is too small or too large for it.
        """
        inner = region.shape.buffer(-region.tolerance)
        outline = shapely.get_coordinates(inner.segmentize(np.sqrt(region.area) / 200))
        coordinates = region.coordinates(outline)
        for pole in (-90.0, 90.0) if region.projection else ():
            around_it = np.array([[-180.0, pole], [180.0, pole]])
            if region.contains(region.locations(around_it)).all():
                coordinates = np.vstack([coordinates.clip(-180, 180), around_it])
        low, high = coordinates.min(axis=0), coordinates.max(axis=0)
        extent = float(np.prod(high - low))
        if size is None:
            fitting = [s for s in _SIZES if _FEWEST_CELLS <= extent / s**2 <= _MOST_CELLS]
            usual = _CSEP_SIZE in fitting and region.projection is not None
            size = _CSEP_SIZE if usual else max(fitting, default=_SIZES[0])
        finest = np.sqrt(extent / _LIMIT)
        require(
            size > finest,
            f"Cells of {size:g} would be too many for this region: a map has at most {_LIMIT:,}, "
            f"so forecast.cell must be above {finest:.2g}.",
        )
        x, y = (
            np.round(size * np.arange(np.floor(first / size), np.ceil(last / size) + 1), 9)
            for first, last in zip(low, high, strict=True)
        )
        cells = _quadrangles(_corners(region, x, y))
        used = np.ones(cells.shape[:2], bool)
        if region.projection is not None:
            used = (np.linalg.norm(cells, axis=-1) < _RIM_KM).all(axis=-1)
        shapely.prepare(inner)
        used[used] = shapely.intersects(inner, shapely.polygons(cells[used]))
        return cls(region, size, x, y, np.where(used, used.cumsum().reshape(used.shape) - 1, -1))

    @property
    def n_cells(self) -> int:
        return int(self.numbers.max()) + 1

    @cached_property
    def corners(self) -> Floats:
        """Give the cells' corners in km on the region's map, [rows + 1, columns + 1, 2]."""
        return _corners(self.region, self.x, self.y)

    @property
    def origins(self) -> Floats:
        """Give the coordinates of each cell's south-west corner, [cells, 2]."""
        rows, columns = np.nonzero(self.numbers >= 0)
        return np.column_stack([self.x[columns], self.y[rows]])

    @cached_property
    def outlines(self) -> Any:
        """These are the cells as Shapely polygons in km, where straight sides in degrees curve."""
        west, south = self.origins.T
        sides = [west, south, west + self.size, south + self.size]
        if self.region.projection is None:
            return shapely.box(*sides)
        sides[1::2] = [latitudes.clip(-90, 90) for latitudes in sides[1::2]]
        boxes = shapely.segmentize(shapely.box(*sides), _STRAIGHT_DEGREES)
        return shapely.transform(boxes, self.region.locations)

    @cached_property
    def areas(self) -> Floats:
        """Give the km² of each cell that lie in the region."""
        outlines, shape = self.outlines, self.region.shape
        shapely.prepare(shape)
        areas, is_cut = shapely.area(outlines), ~shapely.contains(shape, outlines)
        areas[is_cut] = shapely.area(
            shapely.intersection(shapely.make_valid(outlines[is_cut]), shape)
        )
        return areas

    @cached_property
    def covered(self) -> Floats:
        """Give the share of each cell that lies in the region."""
        return self.areas / shapely.area(self.outlines)

    def positions(self, coordinates: Floats) -> Floats:
        """Count the cells from the grid's western and southern sides to each point, [points, 2]."""
        offsets = coordinates - [self.x[0], self.y[0]]
        if self.region.projection is not None:
            middle = (self.x[-1] - self.x[0]) / 2
            offsets[:, 0] = (offsets[:, 0] - middle + 180) % 360 - 180 + middle
        return offsets / self.size

    @renamed_arguments(places="locations")
    def cells_of(self, locations: Floats) -> Ints:
        """Give the index of the cell at each location in km, or −1 outside the grid."""
        return self.cells_at(self.region.coordinates(locations))

    def cells_at(self, coordinates: Floats) -> Ints:
        """Give the index of the cell at each pair of coordinates, or −1 outside the grid.

        A cell includes its southern and western sides.
        """
        offsets = np.nan_to_num(coordinates, nan=1e9, posinf=1e9) - [self.x[0], self.y[0]] + 1e-9
        if self.region.projection is not None:
            offsets[:, 0] %= 360
        steps = np.floor(offsets / self.size).clip(-1, self.numbers.shape[::-1]).astype(int)
        return np.pad(self.numbers, (0, 1), constant_values=-1)[steps[:, 1], steps[:, 0]]

    def totals(self, cells: Ints, weights: Floats | None = None) -> Floats:
        """Count the events in each cell, or sum their weights."""
        return np.bincount(cells + 1, weights, self.n_cells + 1)[1:].astype(float)

    def image(self, values: Floats) -> Floats:
        """Arrange a value for each cell as [rows, columns], with NaN outside the region."""
        return np.append(values, np.nan)[self.numbers]

    @property
    def label(self) -> str:
        return f"{self.size:g}{' km' if self.region.projection is None else '°'} cell"


def _corners(region: Region, x: Floats, y: Floats) -> Floats:
    y = y if region.projection is None else y.clip(-90, 90)
    return region.locations(np.stack(np.meshgrid(x, y), axis=-1))


def _quadrangles(corners: Floats) -> Floats:
    """List the corners around each cell, [rows, columns, 4, 2]."""
    return np.stack([corners[:-1, :-1], corners[:-1, 1:], corners[1:, 1:], corners[1:, :-1]], 2)
