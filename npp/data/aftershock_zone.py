"""Defines what a task of one aftershock zone knows besides the zone's own events."""

from dataclasses import dataclass

from npp.data.catalog import Catalog
from npp.storable import Storable


@dataclass(frozen=True, eq=False)
class AftershockZone(Storable):
    """An aftershock zone is a circle around a mainshock, within a region that has a past.

    Attributes:
        mainshock: A catalog of that one event.
        radius: In km, or None where the mainshock has no location and all events count.
        earlier: The events of the wider region before the mainshock.
        m_cut: The smallest magnitude in `earlier`. The task's own threshold may be higher.
        catalog_start: The time from which the region was watched, in days.
        share: The fraction of the region's background events that falls in the zone.
    """

    mainshock: Catalog
    radius: float | None
    earlier: Catalog
    m_cut: float
    catalog_start: float
    share: float

    @property
    def time(self) -> float:
        """This is the time of the mainshock, in days."""
        return float(self.mainshock.times[0])

    @property
    def magnitude(self) -> float:
        """This is the magnitude of the mainshock."""
        return float(self.mainshock.magnitudes[0])
