"""The aftershock zone of a mainshock: a circle around its epicentre."""

from typing import Any

import numpy as np

from npp.data.catalog import Catalog
from npp.data.magnitudes import at_least
from npp.data.space.distances import great_circle_km
from npp.numerics.arrays import Floats, Ints, joined_ranges

# Allows for location errors, and for aftershocks off the fault.
_MARGIN_KM = 15.0
WEEK, MONTH, YEAR = 7.0, 30.0, 365.0
# Earlier sequences within this many km are taken to be of the same tectonic setting.
REGION_KM = 1000.0
# What happened in a zone more than this many days before its mainshock counts as background.
HISTORY_DAYS = 3 * YEAR
# The modelled events reach at most this far below the mainshock, which bounds the time it takes.
WIDEST_RANGE = 4.1


def zone_radius(magnitude: Any) -> Any:
    """Give the radius in km: the rupture's length (Wells and Coppersmith 1994) and a margin."""
    return 10 ** (0.59 * magnitude - 2.44) + _MARGIN_KM


def epicentres(catalog: Catalog) -> tuple[Floats, bool]:
    """Give longitude and latitude or else x and y, NaN where unknown, and whether it is x and y."""
    for names, local in ((("longitude", "latitude"), False), (("x", "y"), True)):
        if all(name in catalog.details for name in names):
            return np.column_stack([catalog.details[name] for name in names]), local
    return np.full((len(catalog), 2), np.nan), False


def has_locations(catalog: Catalog) -> bool:
    """Tell whether any event has an epicentre."""
    return not np.isnan(epicentres(catalog)[0]).all()


def km_between(points: Floats, others: Floats, local: bool) -> Floats:
    """Measure the distances between points as `epicentres` gives them."""
    return np.hypot(*(points - others).T) if local else great_circle_km(points, others)


def distances(catalog: Catalog, row: int) -> Floats | None:
    """Measure each event's distance in km from the one in this row.

    It is NaN for an event without a location. The result is None if this one has none.
    """
    points, local = epicentres(catalog)
    if np.isnan(points[row]).any():
        return None
    return km_between(points, points[row], local)


def zone_openers(catalog: Catalog, smallest: float) -> Ints:
    """Find the rows of the events from a magnitude on that are no aftershocks.

    These lie outside the zone of every event at least as large of the 30 days before, so later
    events have no say. Where a catalog has locations, an event without one is left out. Where it
    has none, all events share one zone.
    """
    points, local = points_or_one_place(catalog)
    rows = np.flatnonzero(at_least(catalog.magnitudes, smallest) & ~np.isnan(points).any(axis=1))
    times, sizes, points = catalog.times[rows], catalog.magnitudes[rows], points[rows]
    n_before = np.arange(len(rows)) - np.searchsorted(times, times - MONTH)
    is_aftershock, n_compared = np.zeros(len(rows), bool), 0
    # Most aftershocks are known as such by the last few events, so look back in doubling blocks.
    while len(undecided := np.flatnonzero(~is_aftershock & (n_before > n_compared))):
        lengths = np.minimum(n_before[undecided] - n_compared, n_compared + 1)
        earlier = joined_ranges(undecided - n_compared - lengths, lengths)
        later = undecided.repeat(lengths)
        inside = km_between(points[later], points[earlier], local) <= zone_radius(sizes[earlier])
        is_aftershock[later[inside & at_least(sizes[earlier] - sizes[later], 0.0)]] = True
        n_compared += n_compared + 1
    return rows[~is_aftershock]


def points_or_one_place(catalog: Catalog) -> tuple[Floats, bool]:
    """Give the `epicentres`, or the same local point for all events if none has a location."""
    return epicentres(catalog) if has_locations(catalog) else (np.zeros((len(catalog), 2)), True)
