"""Finding mainshocks, and the periods that are forecast after them."""

import numpy as np

from npp.data.catalog import Catalog
from npp.data.magnitudes import at_least
from npp.data.split import Window
from npp.numerics.arrays import Ints

# A mainshock is larger than every event of this many days before it.
QUIET_DAYS = 10.0


def mainshock_rows(catalog: Catalog, magnitude: float) -> Ints:
    """The mainshocks of at least this magnitude."""
    large = np.flatnonzero(at_least(catalog.magnitudes, magnitude))
    times, sizes = catalog.times[large], catalog.magnitudes[large]
    firsts = np.searchsorted(times, times - QUIET_DAYS)
    leads = [not at_least(sizes[first:i], sizes[i]).any() for i, first in enumerate(firsts)]
    return large[np.array(leads, bool)]


def periods_after(
    catalog: Catalog, magnitude: float, within: Window, after: list[list[float]]
) -> list[tuple[int, Window]]:
    """Each mainshock's row with each [delay, length], if all of its periods end in time."""
    rows, reach = mainshock_rows(catalog, magnitude), max(map(sum, after))
    times = catalog.times[rows]
    rows = rows[(times >= within.start) & (times + reach <= within.end)]
    return [
        (row, Window(time + delay, time + delay + length))
        for row, time in zip(rows.tolist(), catalog.times[rows].tolist(), strict=True)
        for delay, length in after
    ]
