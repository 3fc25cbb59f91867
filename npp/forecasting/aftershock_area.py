"""Outlines the aftershock area, in which an advisory's map expects nine tenths of the events."""

from typing import Any, NamedTuple

import contourpy
import numpy as np
import shapely

from npp.data.space.grid import Grid
from npp.data.space.region import Region
from npp.numerics.arrays import Floats

SHARE = 0.9
# The map is blurred by this share of the area's size, which is the root of its km².
_BLUR = 0.06
# Beside its main part, the area has at most this many, each with at least this share of the events.
_MOST_OUTLIERS, _LEAST_IN_A_PART = 2, 0.02
_BISECTIONS = 10


class AftershockArea(NamedTuple):
    """This is about the smallest smooth area that holds nine tenths of the expected aftershocks.

    Attributes:
        region: The area, in km on the zone's map, with its main part first. Its `area` is in km².
        share: The share of the map that lies in it.
        length, width: The km that the main part spans along its long axis, and across it.
        strike: The direction of that axis, in degrees clockwise from north, from 0 to 180.
    """

    region: Region
    share: float
    length: float
    width: float
    strike: float

    @property
    def outlines(self) -> list[Floats]:
        """These are each part's corners, anticlockwise, as longitude and latitude or x and y."""
        return [self.region.coordinates(part[0]) for part in self.region.polygons]


def aftershock_area(grid: Grid, shares: Floats) -> AftershockArea:
    """Find the contour of a map's blurred density that holds `SHARE` of it."""
    density = _blurred_density(grid, shares)
    # The rim of zeros closes every contour.
    x, y = (
        np.append(sides - grid.size / 2, sides[-1] + grid.size / 2) for sides in (grid.x, grid.y)
    )
    y = y if grid.region.projection is None else y.clip(-90, 90)
    contours = contourpy.contour_generator(x, y, np.pad(density, 1), line_type="Separate")
    centres = grid.origins + grid.size / 2

    def parts_above(level: float) -> tuple[Any, float]:
        rings = [shapely.Polygon(ring) for ring in contours.lines(level) if len(ring) > 3]
        # Joining the rings fills the holes.
        parts = shapely.get_parts(shapely.union_all(shapely.buffer(rings, 0)))
        held = np.array([shares[shapely.contains_xy(part, *centres.T)].sum() for part in parts])
        main, *others = np.argsort(-held)[: 1 + _MOST_OUTLIERS]
        kept = [main, *(part for part in others if held[part] >= _LEAST_IN_A_PART)]
        return parts[kept], float(held[kept].sum())

    low, high = np.log([density[density > 0].min() / 2, density.max()])
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if parts_above(np.exp(middle))[1] >= SHARE else (low, middle)
    parts, share = parts_above(np.exp(low))
    zone = grid.region
    on_map = shapely.buffer(shapely.transform(parts, zone.locations), 0)
    inside = shapely.orient_polygons(shapely.intersection(on_map, zone.shape))
    pieces = [p for part in inside for p in sorted(shapely.get_parts(part), key=lambda p: -p.area)]
    rings = [[shapely.get_coordinates(piece.exterior)] for piece in pieces if piece.area > 0]
    region = Region(rings, zone.projection, "the aftershock area")
    return AftershockArea(region, share, *_extent(rings[0][0]))


def _blurred_density(grid: Grid, shares: Floats) -> Floats:
    """Give the share in a km² at each cell, [rows, columns], as a Gaussian average."""
    order = np.argsort(-shares / grid.areas.clip(1e-300))
    densest = order[: 1 + np.searchsorted(shares[order].cumsum(), SHARE)]
    km = _BLUR * np.sqrt(grid.areas[densest].sum())
    row, column = np.argwhere(grid.numbers == densest[0])[0]
    corners = grid.corners[row : row + 2, column : column + 2]
    images = np.nan_to_num([grid.image(shares), grid.image(grid.areas)])
    for axis in (0, 1):
        side = np.linalg.norm(np.diff(corners, axis=axis), axis=-1).mean()
        steps = np.arange(images.shape[1 + axis])
        weights = np.exp(-0.5 * ((steps[:, None] - steps) * side / km) ** 2)
        images = images @ weights if axis else weights @ images
    return np.where(grid.numbers >= 0, images[0] / images[1].clip(1e-300), 0.0)


def _extent(ring: Floats) -> tuple[float, float, float]:
    """Give a polygon's length, width and strike, along the principal axes of its outline."""
    outline = shapely.LineString(ring)
    even = shapely.line_interpolate_point(outline, np.arange(200) / 200, normalized=True)
    axes = np.linalg.eigh(np.cov(shapely.get_coordinates(even).T))[1]
    spans = np.ptp(ring @ axes, axis=0)
    strike = np.degrees(np.arctan2(*axes[:, spans.argmax()])) % 180
    return float(spans.max()), float(spans.min()), float(strike)
