"""Finds the aftershock zones that are open at any time, from earlier events alone.

A large event opens a zone, unless it lies in the open zone of one at least as large. Then it keeps
that zone open for another month. A new zone closes those whose mainshocks it holds. Where it
overlaps any other, the overlap stays with the older zone. So no event is in two open zones.
"""

from dataclasses import dataclass, field

import numpy as np

from npp.data.magnitudes import TOLERANCE, at_least
from npp.neural.operational.crowding import Events
from npp.numerics.arrays import Bools, Floats, Ints
from npp.process.zone import MONTH, YEAR, zone_radius


@dataclass(eq=False)
class Zone:
    """A zone is a circle around the mainshock in `row`. It is open after `start`, until `end`.

    Attributes:
        older: The open zones that it overlaps.
    """

    row: int
    magnitude: float
    centre: tuple[float, float]
    radius: float
    start: float
    end: float
    older: list["Zone"] = field(default_factory=list)

    def km_to(self, x: Floats | float, y: Floats | float) -> Floats:
        """Measure the distance from the mainshock."""
        return np.hypot(x - self.centre[0], y - self.centre[1])

    def members(self, events: Events) -> Ints:
        """Find the rows of all events that lie in the zone, and came before it closed."""
        x, y = events.locations[: np.searchsorted(events.times, self.end)].T
        rows = np.flatnonzero(np.abs(x - self.centre[0]) <= self.radius)
        rows = rows[self.km_to(x[rows], y[rows]) <= self.radius]
        for other in self.older:
            rows = rows[other.km_to(x[rows], y[rows]) > other.radius]
        return rows

    def open_at(self, times: Floats) -> slice:
        """Find the sorted times at which the zone is open."""
        return slice(*np.searchsorted(times, [self.start, self.end], side="right").tolist())


def find_zones(events: Events, m_mainshock: float, in_region: Bools) -> list[Zone]:
    """List the zones that events in the region have opened, from a magnitude on."""
    zones: list[Zone] = []
    still_open: list[Zone] = []
    for row in np.flatnonzero(at_least(events.magnitudes, m_mainshock) & in_region).tolist():
        time, magnitude = float(events.times[row]), float(events.magnitudes[row])
        x, y = events.locations[row].tolist()
        still_open = [zone for zone in still_open if zone.end >= time]
        km = {zone: zone.km_to(x, y) for zone in still_open}
        around = [z for z in km if km[z] <= z.radius and z.magnitude + TOLERANCE >= magnitude]
        if around:
            around[0].end = min(time + MONTH, around[0].start + YEAR)
            continue
        radius = zone_radius(magnitude)
        for zone in (zone for zone in km if km[zone] <= radius):
            zone.end = time
            still_open.remove(zone)
        older = [zone for zone in still_open if km[zone] <= radius + zone.radius]
        zones.append(Zone(row, magnitude, (x, y), radius, time, time + MONTH, older))
        still_open.append(zones[-1])
    return zones
