"""Choosing the mainshock of an advisory, and the events around it."""

import numpy as np

from npp.arrays import Bools, Floats
from npp.data.axis import Moment
from npp.data.catalog import Catalog
from npp.data.magnitudes import at_least
from npp.errors import require

_EARTH_RADIUS = 6371.0
# Allows for location errors, and for aftershocks off the fault.
_MARGIN_KM = 15.0
# From this magnitude an event is worth an advisory, wherever larger ones have been.
_NOTABLE = 5.0
MONTH, YEAR = 30.0, 365.0


def zone_radius(magnitude: float) -> float:
    """In km: the length of its rupture (Wells and Coppersmith 1994), and a margin."""
    return float(10 ** (0.59 * magnitude - 2.44) + _MARGIN_KM)


def distances(catalog: Catalog, row: int) -> Floats | None:
    """Each event's km from this one; NaN where it has no place, and None if this one has none."""
    if not {"latitude", "longitude"} <= catalog.details.keys():
        return None
    north, east = (np.radians(catalog.details[name]) for name in ("latitude", "longitude"))
    if np.isnan(north[row] + east[row]):
        return None
    across = np.cos(north) * np.cos(north[row]) * np.sin((east - east[row]) / 2) ** 2
    half_chord = np.sqrt(np.sin((north - north[row]) / 2) ** 2 + across)
    return 2 * _EARTH_RADIUS * np.arcsin(half_chord.clip(max=1))


def within(catalog: Catalog, row: int, radius: float | Floats) -> Bools:
    """All events, where this one has no place."""
    km = distances(catalog, row)
    return np.ones(len(catalog), bool) if km is None else km <= radius


def latest_mainshock(catalog: Catalog) -> int:
    """The last notable event that is no aftershock.

    An aftershock lies in the zone of an event that is at least as large and came within a month
    before it, or that is a unit larger and came within a year.
    """
    times, sizes = catalog.times, catalog.magnitudes
    notable = at_least(sizes, min(_NOTABLE, sizes[times >= times[-1] - YEAR].max()))
    rows, large = np.flatnonzero(notable), catalog.subset(notable)
    radii = np.array([zone_radius(size) for size in large.magnitudes])
    for index in range(len(rows) - 1, 0, -1):
        ages, lead = large.times[index] - large.times, large.magnitudes - large.magnitudes[index]
        rules = (at_least(lead, 0) & (ages <= MONTH)) | (at_least(lead, 1) & (ages <= YEAR))
        if not (rules & within(large, index, radii))[:index].any():
            return int(rows[index])
    return int(rows[0])


def mainshock_at(catalog: Catalog, moment: Moment) -> int:
    """The largest event within a minute of a time, or on the day of a date."""
    time = catalog.axis.to_days(moment, "mainshock")
    whole_day = catalog.axis.dated and len(str(moment)) <= len("2016-08-24")
    ends = (time, time + 1) if whole_day else (time - 1 / 1440, time + 1 / 1440)
    rows = np.arange(*np.searchsorted(catalog.times, ends))
    nearest = int(np.abs(catalog.times - time).argmin())
    require(
        len(rows),
        f"There is no event at {moment}. The nearest is M{catalog.magnitudes[nearest]:g} at "
        f"{catalog.axis.label(catalog.times[nearest])}.",
    )
    return int(rows[catalog.magnitudes[rows].argmax()])
