"""Reads serial dates: the days that spreadsheets, MATLAB and astronomers count from their zeros."""

import time

import numpy as np

from npp.data.dates import SECONDS_PER_DAY
from npp.io.reading import columns
from npp.io.reading.columns import NAMES
from npp.io.reading.formats.layout import kind_of
from npp.io.reading.table import Table, to_number
from npp.numerics.arrays import Floats

# The number that each system gives to 1970-01-01.
SERIAL_ZEROS = {"excel": 25_569.0, "mjd": 40_587.0, "matlab": 719_529.0, "jd": 2_440_587.5}
# The days from 1970 before which a column's last date is not taken for one of that system.
_EARLIEST = {"excel": -5_000, "matlab": -40_000, "jd": -40_000}
_DATED_NAMES = (*NAMES["date"], *NAMES["serial_date"], "datetime", "dateandtime", "origindatetime")


def serial_system(table: Table, column: int) -> str | None:
    """Name the system in which a column's numbers are past dates, or give None.

    Only a column that is named as a date, or is followed by a time of day, is considered.
    """
    name = columns.normalise(table.names[column])
    if name == "mjd":
        return name
    following = table.sample(column + 1)[:1] if column + 1 in table.columns else []
    if name not in _DATED_NAMES and [*map(kind_of, following)] != ["clock"]:
        return None
    try:
        last = max(map(to_number, table.sample(column)))
    except ValueError:
        return None
    next_year = time.time() / SECONDS_PER_DAY + 366
    return next(
        (s for s, earliest in _EARLIEST.items() if earliest < last - SERIAL_ZEROS[s] < next_year),
        None,
    )


def on_whole_seconds(days: Floats, step: float) -> Floats:
    """Undo the rounding of days to this step, where whole seconds explain every one."""
    rounded = np.rint(days * SECONDS_PER_DAY) / SECONDS_PER_DAY
    slack = step / 2 + 1e-4 / SECONDS_PER_DAY
    return rounded if (np.abs(rounded - days) <= slack).all() else days
