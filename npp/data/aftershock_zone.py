"""Defines what a task of one aftershock zone knows besides the zone's own events."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from npp.data.catalog import Catalog
from npp.data.space.region import Region
from npp.storable import Storable


class Rupture(NamedTuple):
    """This is a mainshock's rupture as a user has given it, with the zone around it.

    Attributes:
        parts: Shapely's polygons or lines, in km on the zone's map.
        margin: How many km the zone reaches beyond it.
        region: The zone.
    """

    parts: list[Any]
    margin: float
    region: Region


@dataclass(frozen=True, eq=False)
class AftershockZone(Storable):
    """An aftershock zone lies around a mainshock, within a wider region that has a past.

    Attributes:
        mainshock: A catalog of that one event.
        radius: In km, or None where the mainshock has no location and all events count.
        earlier: The events of the wider region before the mainshock.
        m_cut: The smallest magnitude in `earlier`. The task's own threshold may be higher.
        catalog_start: The time from which the region was watched, in days.
        share: The fraction of the region's background events that falls in the zone.
        outline: The zone, if it is that of a rupture, and so only a part of the circle.
    """

    mainshock: Catalog
    radius: float | None
    earlier: Catalog
    m_cut: float
    catalog_start: float
    share: float
    outline: Region | None = None

    @property
    def time(self) -> float:
        """This is the time of the mainshock, in days."""
        return float(self.mainshock.times[0])

    @property
    def magnitude(self) -> float:
        """This is the magnitude of the mainshock."""
        return float(self.mainshock.magnitudes[0])
