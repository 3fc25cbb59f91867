"""Defines a region, on an equal-area map in km."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely

from npp.errors import require
from npp.numerics.arrays import Bools, Floats
from npp.released import renamed_arguments, renamed_methods
from npp.storable import Storable

# This far from its centre the map stretches distances by 5% one way and shrinks them the other.
_FARTHEST_KM = 4000.0
# Sides are straight in latitude and longitude, so on the map they are curves, which are followed in
# steps of so many degrees, and then to within so many km.
_STEP_DEGREES, _TOLERANCE_KM = 0.05, 0.01
# A region that is drawn around events leaves this share of their extent on all sides.
_MARGIN = 0.05


@dataclass(frozen=True)
class Projection(Storable):
    """This is Lambert's azimuthal equal-area projection of the WGS 84 ellipsoid, about a centre."""

    longitude: float
    latitude: float

    @classmethod
    def around(cls, degrees: Floats) -> Self:
        """Centre a projection on points that are given by longitude and latitude, [points, 2]."""
        east, north = np.radians(degrees).T
        x, y = (np.cos(north) * np.cos(east)).mean(), (np.cos(north) * np.sin(east)).mean()
        centre = np.degrees([np.arctan2(y, x), np.arctan2(np.sin(north).mean(), np.hypot(x, y))])
        return cls(*centre.round(4).tolist())

    @cached_property
    def _proj(self) -> Any:
        import pyproj

        east, north = self.longitude, self.latitude
        return pyproj.Proj(proj="laea", ellps="WGS84", units="km", lon_0=east, lat_0=north)

    def to_km(self, degrees: Floats) -> Floats:
        """Project points that have longitude and latitude in their last axis."""
        return np.stack(self._proj(degrees[..., 0].copy(), degrees[..., 1].copy()), axis=-1)

    def to_degrees(self, km: Floats) -> Floats:
        """Convert km on the map to longitude and latitude.

        Longitudes lie within 180° of the centre's, so they run on across the date line.
        """
        east, north = self._proj(km[..., 0].copy(), km[..., 1].copy(), inverse=True)
        with np.errstate(invalid="ignore"):
            return np.stack([(east - self.longitude + 180) % 360 - 180 + self.longitude, north], -1)

    def require_near(self, degrees: Floats, what: str, remedy: str) -> None:
        """Raise an `InputError` if a point is too far from the centre for one flat map."""
        distances = np.hypot(*self.to_km(degrees).T)
        east, north = degrees[distances.argmax()]
        require(
            distances.max() <= _FARTHEST_KM,
            f"{what} too large for one flat map: latitude {north:g}, longitude {east:g} is more "
            f"than {_FARTHEST_KM:,.0f} km from the centre. {remedy}",
        )


@renamed_methods(places="locations")
@dataclass(frozen=True, eq=False)
class Region(Storable):
    """A region is the area in which locations are modelled and scored.

    *Coordinates* are longitude and latitude, or local x and y in km, as a file gives them.
    *Locations* are in km on the region's map.

    Attributes:
        polygons: For each part, the corners of its outline and then of its holes, as locations.
        projection: None for local coordinates.
        drawn: Whether it was drawn around the events. Then it leaves none of them out.
    """

    polygons: list[list[Floats]]
    projection: Projection | None
    name: str
    drawn: bool = False

    @classmethod
    def of(cls, polygons: Sequence[Sequence[Floats]], local: bool, name: str) -> Self:
        """Make a region from the coordinates of each part's outline and holes."""
        parts = [[np.asarray(ring, float) for ring in part] for part in polygons]
        for ring in (ring for part in parts for ring in part):
            _check_ring(ring, local, name)
        projection = None
        if not local:
            parts = [[_densified(ring) for ring in part] for part in parts]
            corners = np.concatenate([part[0] for part in parts])
            projection = Projection.around(corners)
            projection.require_near(corners, f"{name} is", "Fit its parts one by one.")
            parts = [[projection.to_km(ring) for ring in part] for part in parts]
        # Around a pole, or on both sides of the date line, outlines touch along a meridian.
        shape = shapely.union_all([shapely.Polygon(p[0], p[1:]).buffer(0) for p in parts])
        require(shape.area > 0, f"{name} has no area.")
        return cls(_polygons(shape.simplify(_tolerance(shape))), projection, name)

    @classmethod
    def box(cls, sides: Sequence[float], local: bool) -> Self:
        """Make a region from the sides [south, north, west, east]."""
        require(
            len(sides) == 4 and all(isinstance(side, int | float) for side in sides),
            "A box must be four numbers: [south, north, west, east].",
        )
        south, north, west, east = sides
        listed = f"[{', '.join(f'{side:g}' for side in sides)}]"
        require(
            south < north and (west < east if local else abs(south) <= 90 >= abs(north)),
            f"A box must be [south, north, west, east], and {listed} is not.",
        )
        if not local:
            east = west + (360 if east - west >= 360 else (east - west) % 360)
        along = np.linspace(west, east, 5).tolist()
        ring = [(x, south) for x in along] + [(x, north) for x in reversed(along)]
        return cls.of([[np.array(ring)]], local, f"the box {listed}")

    @classmethod
    def around(cls, coordinates: Floats, local: bool) -> Self:
        """Make a region from the convex hull of the coordinates, with a margin."""
        projection = None if local else Projection.around(coordinates)
        if projection is not None:
            remedy = "Set data.region, which leaves out the events beyond it."
            projection.require_near(coordinates, "The events cover an area", remedy)
        locations = coordinates if projection is None else projection.to_km(coordinates)
        extent = np.hypot(*np.ptp(locations, axis=0))
        require(extent > 1e-9, "All events have the same location.")
        hull = convex_hull(locations)
        shape = hull.buffer(_MARGIN * extent, quad_segs=2).simplify(_MARGIN * extent / 10)
        region = cls(_polygons(shape), projection, "drawn around the events before the test period")
        return replace(region, drawn=True)

    @cached_property
    def shape(self) -> Any:
        """Give the region as a Shapely geometry, in km."""
        return shapely.MultiPolygon([(part[0], part[1:]) for part in self.polygons])

    @property
    def area(self) -> float:
        """Give the area in km²."""
        return float(self.shape.area)

    @cached_property
    def edges(self) -> Floats:
        """Give the two ends of each edge, with the inside on its left, [edges, 2, 2]."""
        rings = (ring for part in self.polygons for ring in part)
        return np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])

    @property
    def tolerance(self) -> float:
        """Give how many km the simplified outline may be from the one that was given."""
        return 1.5 * _tolerance(self.shape)

    def is_same(self, other: "Region") -> bool:
        return self.projection == other.projection and np.array_equal(self.edges, other.edges)

    def locations(self, coordinates: Floats) -> Floats:
        """Convert coordinates to km on the map."""
        return coordinates if self.projection is None else self.projection.to_km(coordinates)

    @renamed_arguments(places="locations")
    def coordinates(self, locations: Floats) -> Floats:
        """Convert km on the map to coordinates."""
        return locations if self.projection is None else self.projection.to_degrees(locations)

    @renamed_arguments(places="locations")
    def contains(self, locations: Floats, generously: bool = False) -> Bools:
        """Mark the locations that lie in the region.

        With `generously`, one on the outline as it was given is sure to count.
        """
        shape = self.shape.buffer(self.tolerance, quad_segs=2) if generously else self.shape
        return shapely.contains_xy(shape, locations[..., 0], locations[..., 1])

    def distances(self, locations: Floats) -> Floats:
        """Measure each location's km to the region: 0 inside it, and infinite off the map."""
        km, on_map = np.full(len(locations), np.inf), np.isfinite(locations).all(axis=1)
        km[on_map] = shapely.distance(self.shape, shapely.points(locations[on_map]))
        return km

    @cached_property
    def _triangles(self) -> Any:
        return shapely.get_parts(shapely.constrained_delaunay_triangles(self.shape))

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw `n` locations uniformly from the region, [n, 2]."""
        corners = shapely.get_coordinates(self._triangles).reshape(-1, 4, 2)
        areas = shapely.area(self._triangles)
        chosen = corners[rng.choice(len(areas), n, p=areas / areas.sum()), :3]
        return np.einsum("nc,ncd->nd", rng.dirichlet(np.ones(3), n), chosen)


def _tolerance(shape: Any) -> float:
    return min(_TOLERANCE_KM, 1e-4 * float(np.sqrt(shape.area)))


def convex_hull(locations: Floats) -> Any:
    """Give the convex hull of any number of points, as a Shapely geometry."""
    # A closed line through them is far quicker to build than a geometry for each.
    return shapely.linestrings(np.vstack([locations, locations[:1]])).convex_hull


def _polygons(shape: Any) -> list[list[Floats]]:
    parts = shapely.get_parts(shapely.orient_polygons(shape))
    return [[shapely.get_coordinates(ring) for ring in shapely.get_rings(part)] for part in parts]


def _unwrapped(ring: Floats) -> Floats:
    """Close a ring, and let each side take the shorter way around the globe."""
    closed = np.vstack([ring, ring[:1]])
    return np.column_stack([np.unwrap(closed[:, 0], period=360), closed[:, 1]])


def _densified(ring: Floats) -> Floats:
    return shapely.get_coordinates(shapely.LineString(_unwrapped(ring)).segmentize(_STEP_DEGREES))


def _check_ring(ring: Floats, local: bool, name: str) -> None:
    require(
        ring.ndim == 2 and len(ring) >= 3 and np.isfinite(ring).all(),
        f"{name} needs at least three corners, each with two coordinates.",
    )
    if not local:
        require(
            (np.abs(ring[:, 1]) <= 90).all(),
            f"{name} has a latitude of {ring[np.abs(ring[:, 1]).argmax(), 1]:g}. Are latitude and "
            "longitude swapped?",
        )
        ring = _unwrapped(ring)
        if abs(ring[0, 0] - ring[-1, 0]) > 180:  # it goes around a pole
            return
    require(
        shapely.Polygon(ring).is_valid,
        f"The outline of {name} crosses itself or has no area. List its corners in order.",
    )
