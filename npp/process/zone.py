"""The aftershock zone of a mainshock: a circle around its epicentre."""

import numpy as np

from npp.data.catalog import Catalog
from npp.data.space.distances import great_circle_km
from npp.numerics.arrays import Floats

# Allows for location errors, and for aftershocks off the fault.
_MARGIN_KM = 15.0
WEEK, MONTH, YEAR = 7.0, 30.0, 365.0


def zone_radius(magnitude: float) -> float:
    """Give the radius in km: the rupture's length (Wells and Coppersmith 1994) and a margin."""
    return float(10 ** (0.59 * magnitude - 2.44) + _MARGIN_KM)


def epicentres(catalog: Catalog) -> tuple[Floats, bool]:
    """Give longitude and latitude or else x and y, NaN where unknown, and whether it is x and y."""
    for names, local in ((("longitude", "latitude"), False), (("x", "y"), True)):
        if all(name in catalog.details for name in names):
            return np.column_stack([catalog.details[name] for name in names]), local
    return np.full((len(catalog), 2), np.nan), False


def distances(catalog: Catalog, row: int) -> Floats | None:
    """Measure each event's distance in km from the one in this row.

    It is NaN for an event without a location. The result is None if this one has none.
    """
    points, local = epicentres(catalog)
    if np.isnan(points[row]).any():
        return None
    return np.hypot(*(points - points[row]).T) if local else great_circle_km(points, points[row])
