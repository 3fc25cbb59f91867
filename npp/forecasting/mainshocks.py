"""Chooses the periods of a retrospective test of forecasts after large earthquakes.

The events that start them are picked by a fixed protocol, which favours no model's idea of a
mainshock (for that, see `npp.process.mainshocks`).
"""

import numpy as np

from npp.data.catalog import Catalog
from npp.data.magnitudes import at_least
from npp.data.split import Window
from npp.numerics.arrays import Ints

# A test starts at an event that is larger than every event of this many days before it.
QUIET_DAYS = 10.0


def locally_largest_rows(catalog: Catalog, magnitude: float) -> Ints:
    """Find the events of at least this magnitude that no event of the days before them equals."""
    large = np.flatnonzero(at_least(catalog.magnitudes, magnitude))
    times, sizes = catalog.times[large], catalog.magnitudes[large]
    firsts = np.searchsorted(times, times - QUIET_DAYS)
    leads = [not at_least(sizes[first:i], sizes[i]).any() for i, first in enumerate(firsts)]
    return large[np.array(leads, bool)]


def periods_after(
    catalog: Catalog, magnitude: float, within: Window, after: list[list[float]]
) -> list[tuple[int, Window]]:
    """List the forecast periods after each mainshock, each with that mainshock's row.

    `after` holds the [delay, length] of each period, in days. A mainshock is used only if it and
    all of its periods lie `within` the window.
    """
    rows, reach = locally_largest_rows(catalog, magnitude), max(map(sum, after))
    times = catalog.times[rows]
    rows = rows[(times >= within.start) & (times + reach <= within.end)]
    return [
        (row, Window(time + delay, time + delay + length))
        for row, time in zip(rows.tolist(), catalog.times[rows].tolist(), strict=True)
        for delay, length in after
    ]
