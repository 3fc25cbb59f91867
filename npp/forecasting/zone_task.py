"""Makes the task of forecasting one aftershock zone, for advisories and their backtest alike."""

import numpy as np

from npp.core.simulation import DEFAULT_M_MAX, choose_m_max
from npp.data.aftershock_zone import AftershockZone
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds, at_least
from npp.data.space.locations import coordinates_of
from npp.data.split import Split
from npp.errors import require, require_positive
from npp.numerics.arrays import Bools
from npp.process import zone

# The largest earthquake on record.
_LARGEST_KNOWN = 9.5
_HEADROOM = 1.5
# A wider zone would wrap around the globe.
_WIDEST_RADIUS_KM = 10_000.0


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


def zone_and_region(catalog: Catalog, row: int, radius: float) -> tuple[Bools, Bools]:
    """Mark the events in the zone of the mainshock in `row`, and those in its wider region.

    If the mainshock has no location, all events are in both.
    """
    if (km := zone.distances(catalog, row)) is None:
        return np.ones(len(catalog), bool), np.ones(len(catalog), bool)
    return km <= radius, km <= max(radius, zone.REGION_KM)


def zone_task(
    catalog: Catalog, row: int, radius: float, thresholds: Thresholds, m_cut: float, now: float
) -> CatalogTask:
    """Make the task of the mainshock in `row`. It has no test period, and ends at `now`.

    Args:
        catalog: The events before `now`.
        thresholds: Those of the zone's events.
        m_cut: The smallest magnitude of the region's earlier events.
    """
    inside, near = zone_and_region(catalog, row, radius)
    ages, used = catalog.times[row] - catalog.times, at_least(catalog.magnitudes, thresholds.m_cut)
    # The last month may hold foreshocks, which are no background.
    before = used & (ages > zone.MONTH)
    share = ((before & inside).sum() + 0.5) / ((before & near).sum() + 0.5) * (before & near).any()
    mainshock = catalog.subset(slice(row, row + 1))
    described = AftershockZone(
        mainshock,
        None if zone.distances(mainshock, 0) is None else radius,
        catalog.subset(at_least(catalog.magnitudes, m_cut) & near & (ages > 0)),
        m_cut,
        float(catalog.times[0]),
        float(share),
    )
    events = catalog.subset(used & inside & (ages < zone.HISTORY_DAYS))
    split = Split(float(events.times[0]), float(events.times[len(events) * 4 // 5]), now, now)
    unmapped = "An aftershock zone is forecast as a whole."
    return CatalogTask(
        split, events, thresholds, events.times, None, None, unmapped, zone=described
    )


def largest_simulated(catalog: Catalog, row: int, radius: float) -> float:
    """Choose the default `m_max`: above the mainshock, above its region's largest, and from 8."""
    in_region = catalog.magnitudes[zone_and_region(catalog, row, radius)[1]]
    above = min(round(float(catalog.magnitudes[row]) + _HEADROOM, 1), _LARGEST_KNOWN)
    return max(choose_m_max(DEFAULT_M_MAX, in_region), above)
