"""Gives the chance and the expected number of earthquakes within a distance of named sites."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import shapely

from npp.core.simulation import Simulations
from npp.data.magnitudes import TOLERANCE
from npp.data.space.distances import great_circle_km
from npp.data.space.grid import Grid
from npp.data.space.locations import Space
from npp.data.space.region import Projection, Region, convex_hull
from npp.errors import FitError, require
from npp.forecasting.verification import chance_in_share
from npp.io.reading.sites import Sites, SiteSource, read_sites
from npp.numerics.arrays import Bools, Floats, Ints

_BEARINGS = np.linspace(0, 2 * np.pi, 128, endpoint=False)
_UNIT_CIRCLE = np.column_stack([np.sin(_BEARINGS), np.cos(_BEARINGS)])
# Events are sorted into this many strips from west to east, so a site looks only at those near it.
_STRIPS = 255
# Distances are measured in chunks that stay in the processor's cache.
_CHUNK = 2**16


class SiteCircles(NamedTuple):
    """These are the sites' circles on a region's map.

    Attributes:
        rings: Their outlines in km, [sites, corners, 2].
        covered: The share of each that lies in the region, or in the part of it that was watched.
    """

    sites: Sites
    region: Region
    rings: Floats
    covered: Floats

    @classmethod
    def of(cls, sites: Sites, region: Region, watched: Any = None) -> Self:
        """Draw the circles. `watched` is a Shapely geometry in km, by default the whole region."""
        points, km = sites.coordinates, sites.km
        rings = points[:, None] + km[:, None, None] * _UNIT_CIRCLE
        is_near = np.ones(len(km), bool)
        if (projection := region.projection) is not None:
            rings = projection.to_km(_geodesic_circles(points, km))
            # On the far side of the globe, a circle would be drawn around the whole map.
            is_near = great_circle_km(points, _centre(projection)) < 1.1 * (_reach(region) + km)
        circles, covered = shapely.polygons(rings[is_near]), np.zeros(len(km))
        inside = shapely.intersection(circles, region.shape if watched is None else watched)
        covered[is_near] = (shapely.area(inside) / shapely.area(circles)).round(6)
        return cls(sites, region, rings, covered)

    @classmethod
    def read(cls, source: SiteSource, km: float, space: Space) -> Self:
        """Read the sites of a catalog's forecast, and refuse them if it covers none."""
        region, watched = space.region, None
        centre = None if region.projection is None else _centre(region.projection)
        hint = "Are x and y in km?" if centre is None else "Are latitude and longitude swapped?"
        # The catalog may end where its events do, so a drawn region's margin is not known as quiet.
        if region.drawn:
            watched = convex_hull(space.locations[space.inside])
            hint += " If the catalog covers more than the area of its events, set data.region."
        found = cls.of(read_sites(source, km, centre, _reach(region)), region, watched)
        require(found.covered.any(), f"Every site lies outside the forecast's region. {hint}")
        return found

    def table(self, sizes: list[float], figures: Floats, n_censored: int) -> pd.DataFrame:
        """Build a row for each site and magnitude.

        Args:
            figures: The mean count, and the least and the most that the chance of one or more can
                be, [3, sites, sizes]. They are left empty for a site that is not covered at all.
        """
        (east, north), km = self.sites.coordinates.T, self.sites.km
        where = {"x": east, "y": north}
        where = where if self.region.projection is None else {"latitude": north, "longitude": east}
        sites = pd.DataFrame({"site": self.sites.names, **where, "km": km, "covered": self.covered})
        rows = sites.merge(pd.DataFrame({"magnitude": sizes}), how="cross")
        known = np.where(self.covered[:, None] > 0, figures, np.nan).reshape(3, -1)
        rows[["mean", "probability", "max_probability"]] = known.T
        return rows.assign(n_censored=n_censored)


def _centre(projection: Projection) -> Floats:
    return np.array([projection.longitude, projection.latitude])


def _reach(region: Region) -> float:
    return float(np.hypot(*region.edges[:, 0].T).max())


def _geodesic_circles(points: Floats, km: Floats) -> Floats:
    import pyproj

    starts = np.broadcast_arrays(*points.T[..., None], np.degrees(_BEARINGS), 1000 * km[:, None])
    east, north, bearings, metres = (values.copy() for values in starts)
    east, north, _ = pyproj.Geod(ellps="WGS84").fwd(east, north, bearings, metres)
    return np.stack([east, north], axis=-1)


class SiteCounts:
    """Counts the simulated events in each site's circle, from each of some rising magnitudes."""

    def __init__(self, circles: SiteCircles, sizes: list[float]) -> None:
        self.circles, self.sizes = circles, sizes
        self._sums = np.zeros((3, len(circles.rings), len(sizes)))
        self._n_catalogs = self._n_censored = 0

    def add(self, batch: Simulations) -> None:
        """Count a further batch of catalogs."""
        if batch.locations is None:
            raise FitError("A spatial model must give the locations of its simulated events.")
        self._n_catalogs += batch.n_catalogs
        self._n_censored += int(batch.censored.sum())
        sites = np.flatnonzero(self.circles.covered)
        rings, shape = self.circles.rings[sites], (batch.n_catalogs, len(self.sizes))
        (west, south), (east, north) = rings.min(axis=(0, 1)), rings.max(axis=(0, 1))

        def strips_of(x: Floats) -> Ints:
            return ((x - west) * (_STRIPS / (east - west))).astype(np.uint8)

        (x, y), edges = batch.locations.T, np.array(self.sizes) - TOLERANCE
        is_near = (x >= west) & (x <= east) & (y >= south) & (y <= north)
        rows = np.flatnonzero(is_near & (batch.magnitudes >= edges[0]))
        strips = strips_of(x[rows])
        rows = rows[np.argsort(strips, kind="stable")]
        firsts = np.append(0, np.bincount(strips, minlength=_STRIPS + 1).cumsum())
        classes = np.searchsorted(edges[1:], batch.magnitudes[rows], side="right")
        keys, x, y = batch.catalog_ids[rows] * shape[1] + classes, x[rows], y[rows]
        for site, ring in zip(sites, rings, strict=True):
            first, last = strips_of(np.sort(ring[:, 0])[[0, -1]]).tolist()
            near = slice(firsts[first], firsts[last + 1])
            found = np.bincount(keys[near][_within(ring, x[near], y[near])], None, np.prod(shape))
            counts = found.reshape(shape)[:, ::-1].cumsum(axis=1)[:, ::-1]
            possible = (counts > 0) | batch.censored[:, None]
            self._sums[:, site] += [counts.sum(0), (counts > 0).sum(0), possible.sum(0)]

    def table(self) -> pd.DataFrame:
        """Give the table of `SiteCircles` for the catalogs so far."""
        return self.circles.table(self.sizes, self._sums / self._n_catalogs, self._n_censored)


def _within(ring: Floats, x: Floats, y: Floats) -> Bools:
    """Mark the locations in a circle, which the map's slight distortion makes an ellipse."""
    centre = ring.mean(axis=0)
    (a, b), (_, c) = np.linalg.inv(2 * np.cov(ring.T, bias=True))
    inside = np.empty(len(x), bool)
    for start in range(0, len(x), _CHUNK):
        rows = slice(start, start + _CHUNK)
        east, north = x[rows] - centre[0], y[rows] - centre[1]
        inside[rows] = east * (a * east + 2 * b * north) + c * north**2 <= 1
    return inside


def chances_by_map(
    sites: Sites, grid: Grid, shares: Floats, counts: dict[float, Ints], censored: Bools
) -> pd.DataFrame:
    """Give the table of `SiteCircles` from simulated counts, which have no locations, and a map.

    Each event is taken to fall on the map independently of the others.

    Args:
        counts: By magnitude, each simulation's number of events in the map's whole region.
    """
    circles = SiteCircles.of(sites, grid.region)
    near, covered = np.zeros(len(sites.names)), circles.covered > 0
    near[covered] = _shares_within(circles.rings[covered], grid, shares)
    figures = np.empty((3, len(near), len(counts)))
    for column, found in enumerate(counts.values()):
        most = chance_in_share(near, np.where(censored, 0, found)) + censored.mean()
        figures[:, :, column] = near * found.mean(), chance_in_share(near, found), most
    return circles.table(list(counts), figures, int(censored.sum()))


def _shares_within(rings: Floats, grid: Grid, shares: Floats) -> list[Any]:
    """Sum a map over each ring. A cell's share is spread evenly over its part of the region."""
    cells = shapely.STRtree(shapely.make_valid(grid.outlines))

    def share(ring: Floats) -> Any:
        shape = shapely.intersection(shapely.Polygon(ring), grid.region.shape)
        whole = cells.query(shape, "contains")
        cut = np.setdiff1d(cells.query(shape, "intersects"), whole)
        areas = shapely.area(shapely.intersection(cells.geometries[cut], shape))
        return shares[whole].sum() + shares[cut] @ (areas / grid.areas[cut].clip(1e-12)).clip(max=1)

    return [share(ring) for ring in rings]
