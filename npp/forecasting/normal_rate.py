"""Compares a forecast with the rate that is normal in its area, by the catalog's own past."""

from typing import NamedTuple

import numpy as np

from npp.data.catalog import Catalog
from npp.data.magnitudes import at_least
from npp.numerics.arrays import Floats
from npp.process.zone import YEAR

_FEWEST_YEARS, _MOST_YEARS, _FEWEST_EVENTS = 3, 10, 5


class NormalRate(NamedTuple):
    """This is how many earthquakes an area has in a year without a large sequence.

    Attributes:
        magnitude: The smallest that is counted.
        per_year: Their usual number.
        years: The number of years on which that rests.
        ratio: The forecast's mean rate, as a multiple of the usual one.
    """

    magnitude: float
    per_year: float
    years: int
    ratio: float


def normal_rate(
    events: Catalog, magnitude: float, watched: Floats, until: float, forecast_per_day: float
) -> NormalRate | None:
    """Average an area's counts in the years before `until`, if they are enough to tell.

    A year counts for at most twice the median year and two events, so that earlier sequences do not
    pass for normal.

    Args:
        events: Those of the area.
        watched: The times of the whole catalog's events. A year that begins before the first of
            them, or has none, was not watched.
    """
    edges = until - YEAR * np.arange(_MOST_YEARS, -1, -1)
    counts = np.diff(np.searchsorted(events.times[at_least(events.magnitudes, magnitude)], edges))
    before = np.searchsorted(watched, edges)
    counts = counts[(before[:-1] > 0) & (np.diff(before) > 0)]
    if len(counts) < _FEWEST_YEARS:
        return None
    counts = np.minimum(counts, 2 * np.median(counts) + 2)
    if counts.sum() < _FEWEST_EVENTS:
        return None
    per_year = float(counts.mean())
    return NormalRate(magnitude, per_year, len(counts), forecast_per_day * YEAR / per_year)
