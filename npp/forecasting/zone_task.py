"""Makes the task of forecasting one aftershock zone, for advisories and their backtest alike."""

from typing import Any, NamedTuple, Self

import numpy as np

from npp.core.simulation import DEFAULT_M_MAX, choose_m_max
from npp.data.aftershock_zone import AftershockZone, Rupture
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds, at_least
from npp.data.space.locations import coordinates_of
from npp.data.split import Split, Window
from npp.errors import require, require_positive
from npp.io.reading.ruptures import read_rupture
from npp.numerics.arrays import Bools, Floats
from npp.process import zone

# The largest earthquake on record.
_LARGEST_KNOWN = 9.5
_HEADROOM = 1.5
# A wider zone would wrap around the globe.
_WIDEST_RADIUS_KM = 10_000.0
# A rupture's default margin is that of a circle, and this share of its usual length.
_MARGIN_SHARE = 0.1


def check_radius(radius: float | None) -> None:
    """Refuse a zone's radius that is out of range."""
    require_positive(radius=radius)
    require(
        (radius or 0) <= _WIDEST_RADIUS_KM, f"radius must be at most {_WIDEST_RADIUS_KM:,.0f} km."
    )


def check_coordinates(catalog: Catalog) -> None:
    """Refuse latitudes and longitudes that are out of range, if the catalog has any."""
    if "latitude" in catalog.details and "longitude" in catalog.details:
        coordinates_of(catalog)


class ZoneInCatalog(NamedTuple):
    """This says where each event of a catalog lies, as seen from the mainshock in `row`.

    Attributes:
        radius: That of the zone in km, or with a rupture that of the circle that holds the zone.
        km: Each event's distance from the mainshock, as `zone.distances` gives it.
        rupture: The rupture around which the zone lies, if one was given.
    """

    catalog: Catalog
    row: int
    radius: float
    km: Floats | None
    rupture: Rupture | None = None

    @classmethod
    def of(cls, catalog: Catalog, row: int, radius: float | None = None) -> Self:
        """Measure the distances. The default radius follows from the mainshock's magnitude."""
        radius = radius or zone.zone_radius(float(catalog.magnitudes[row]))
        return cls(catalog, row, radius, zone.distances(catalog, row))

    def around_rupture(self, source: Any, margin: float | None = None) -> Self:
        """Replace the circle by all that lies within `margin` km of the rupture in a file."""
        require(self.km is not None, "A rupture needs a mainshock that has a location.")
        points, local = zone.epicentres(self.catalog)
        if margin is None:
            least, usual = zone.zone_radius(np.array([-np.inf, self.catalog.magnitudes[self.row]]))
            margin = float(round(least + _MARGIN_SHARE * (usual - least)))
        rupture = read_rupture(source, points[self.row], local, margin)
        corners = rupture.region.coordinates(rupture.region.edges[:, 0])
        # The outline's sides are straight on its map, and may bulge a little on the globe.
        reach = 1.001 * zone.km_between(corners, points[self.row], local).max()
        return self._replace(radius=float(reach), rupture=rupture)

    @property
    def inside(self) -> Bools:
        """These are the zone's events. If the mainshock has no location, all events are."""
        inside = self._within(self.radius)
        if self.rupture is not None:
            region, points = self.rupture.region, zone.epicentres(self.catalog)[0][inside]
            inside[inside] = region.contains(region.locations(points))
        return inside

    def km_outside(self, rows: Bools) -> Floats:
        """Measure how far the events in these rows lie beyond the zone. The rest get infinity."""
        km = np.where(rows, np.asarray(self.km, float) - self.radius, np.inf)
        if self.rupture is not None:
            region, measured = self.rupture.region, km < zone.REGION_KM
            points = zone.epicentres(self.catalog)[0][measured]
            km[measured] = region.distances(region.locations(points))
        return km

    @property
    def near(self) -> Bools:
        """These are the events of the zone's wider region."""
        return self._within(max(self.radius, zone.REGION_KM))

    def _within(self, km: float) -> Bools:
        return np.ones(len(self.catalog), bool) if self.km is None else self.km <= km

    def before(self, time: float) -> Self:
        """Keep the events before a time that follows the mainshock."""
        rows = Window(-np.inf, time).rows(self.catalog.times)
        km = None if self.km is None else self.km[rows]
        return self._replace(catalog=self.catalog.subset(rows), km=km)

    def task(self, thresholds: Thresholds, m_cut: float, now: float) -> CatalogTask:
        """Make the zone's task. It has no test period, and ends at `now`, after the last event.

        Args:
            thresholds: Those of the zone's events.
            m_cut: The smallest magnitude of the region's earlier events.
        """
        catalog, inside, near = self.catalog, self.inside, self.near
        ages = catalog.times[self.row] - catalog.times
        used = at_least(catalog.magnitudes, thresholds.m_cut)
        # The last month may hold foreshocks, which are no background.
        background = used & near & (ages > zone.MONTH)
        share = ((background & inside).sum() + 0.5) / (background.sum() + 0.5) * background.any()
        described = AftershockZone(
            catalog.subset(slice(self.row, self.row + 1)),
            None if self.km is None else self.radius,
            catalog.subset(at_least(catalog.magnitudes, m_cut) & near & (ages > 0)),
            m_cut,
            float(catalog.times[0]),
            float(share),
            self.rupture and self.rupture.region,
        )
        events = catalog.subset(used & inside & (ages < zone.HISTORY_DAYS))
        split = Split(float(events.times[0]), float(events.times[len(events) * 4 // 5]), now, now)
        unmapped = "An aftershock zone is forecast as a whole."
        return CatalogTask(
            split, events, thresholds, events.times, None, None, unmapped, zone=described
        )

    def default_m_max(self) -> float:
        """Choose a magnitude above the mainshock, above its region's largest, and from 8 on."""
        magnitudes = self.catalog.magnitudes
        above = min(round(float(magnitudes[self.row]) + _HEADROOM, 1), _LARGEST_KNOWN)
        return max(choose_m_max(DEFAULT_M_MAX, magnitudes[self.near]), above)
