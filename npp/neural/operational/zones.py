"""Finds the aftershock zones that are open at any time, from earlier events alone.

A large event opens a zone, unless it lies in the open zone of one at least as large. Then it keeps
that zone open for another month. A new zone closes those whose mainshocks it holds. Where it
overlaps any other, the overlap stays with the older zone. So no event is in two open zones.

A swarm outside all zones opens one too, around the event at which it is noticed. Any zone that has
held a swarm stays open for as long as that lingers.
"""

import math
from dataclasses import dataclass, field
from typing import Protocol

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
        swarm_from: When it was first found to hold a swarm, if ever.
    """

    row: int
    magnitude: float
    centre: tuple[float, float]
    radius: float
    start: float
    end: float
    older: list["Zone"] = field(default_factory=list)
    swarm_from: float = np.inf

    @property
    def is_swarm(self) -> bool:
        return self.swarm_from < np.inf

    def km_to(self, x: Floats | float, y: Floats | float) -> Floats:
        """Measure the distance from the mainshock."""
        return np.hypot(x - self.centre[0], y - self.centre[1])

    def members(self, events: Events) -> Ints:
        """Find the rows of all events that lie in the zone, and came before it closed."""
        return self.among(events, 0, int(np.searchsorted(events.times, self.end)))

    def among(self, events: Events, first: int, stop: int) -> Ints:
        """Find those of the rows from `first` up to `stop` whose events lie in the zone."""
        x, y = events.locations[first:stop].T
        rows = np.flatnonzero(np.abs(x - self.centre[0]) <= self.radius)
        rows = rows[self.km_to(x[rows], y[rows]) <= self.radius]
        for other in self.older:
            rows = rows[other.km_to(x[rows], y[rows]) > other.radius]
        return first + rows

    def open_at(self, times: Floats) -> slice:
        """Find the sorted times at which the zone is open."""
        return slice(*np.searchsorted(times, [self.start, self.end], side="right").tolist())


class SwarmJudge(Protocol):
    """This is what `find_zones` asks of `swarms.Swarms`."""

    def candidates(self) -> Ints: ...

    def has_begun(self, zone: Zone, time: float) -> bool: ...

    def lingers(self, zone: Zone, time: float) -> bool: ...


def find_zones(
    events: Events,
    m_mainshock: float,
    in_region: Bools,
    swarms: SwarmJudge | None = None,
    until: float = np.inf,
) -> list[Zone]:
    """List the zones that events in the region have opened, from a magnitude on or in a swarm.

    Zones that open after `until` are left out, and an `end` after that time may yet be put off.
    """
    zones: list[Zone] = []
    still_open: list[Zone] = []
    is_large = at_least(events.magnitudes, m_mainshock)
    may_open = is_large.copy()
    if swarms is not None:
        may_open[swarms.candidates()] = True
    for row in np.flatnonzero(may_open & in_region & (events.times <= until)).tolist():
        time, magnitude = float(events.times[row]), float(events.magnitudes[row])
        x, y = events.locations[row].tolist()
        still_open = [zone for zone in still_open if _stays_open(zone, time, swarms)]
        km = {zone: math.dist(zone.centre, (x, y)) for zone in still_open}
        around = [zone for zone in km if km[zone] <= zone.radius]
        if not is_large[row] and around:
            continue
        if larger := [zone for zone in around if zone.magnitude + TOLERANCE >= magnitude]:
            larger[0].end = max(larger[0].end, min(time + MONTH, larger[0].start + YEAR))
            continue
        radius = zone_radius(magnitude)
        held = [zone for zone in km if km[zone] <= radius]
        older = [zone for zone in km if radius < km[zone] <= radius + zone.radius]
        new = Zone(row, magnitude, (x, y), radius, time, time + MONTH, older)
        if swarms is not None and swarms.has_begun(new, time):
            new.swarm_from = time
        if is_large[row] or new.is_swarm:
            for zone in held:
                zone.end = time
                still_open.remove(zone)
            zones.append(new)
            still_open.append(new)
    for zone in still_open:
        _stays_open(zone, until, swarms)
    return zones


def _stays_open(zone: Zone, time: float, swarms: SwarmJudge | None) -> bool:
    """Tell whether a zone is open at a time, once its swarm has put off its end month by month."""
    while swarms is not None and zone.end < time:
        if not zone.is_swarm and swarms.has_begun(zone, zone.end):
            zone.swarm_from = zone.end
        if not (zone.is_swarm and swarms.lingers(zone, zone.end)):
            break
        zone.end += MONTH
    return zone.end >= time
