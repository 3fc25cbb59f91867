"""Finds the rows that list an event again."""

import numpy as np
import pandas as pd

from npp.data.catalog import Catalog
from npp.data.dates import SECONDS_PER_DAY
from npp.data.space.distances import KM_IN_A_DEGREE
from npp.io.reading import columns
from npp.io.reading.columns import NAMES
from npp.io.reading.table import MISSING, Table, Texts
from npp.numerics.arrays import Bools, Floats

# Rows with one id are one event only if their times agree to this, in days: row numbers repeat too.
_SAME_EVENT = 120 / SECONDS_PER_DAY

# Two agencies' solutions for one event agree within about these seconds, km and magnitude units.
_NEAR_SECONDS, _NEAR_KM, _NEAR_MAGNITUDE = 5.0, 30.0, 0.7


def repeated_ids(ids: Texts, days: Floats) -> Bools:
    """Mark the rows that have the id of an earlier row, and nearly its time."""
    codes, distinct = pd.factorize(ids)
    if not len(codes) / 4 <= len(distinct) < len(codes):
        return np.zeros(len(codes), bool)
    first = np.unique(codes, return_index=True)[1][codes]
    real = ~pd.Index(distinct).isin([*MISSING, "-1", "0"])[codes]
    return real & (first < np.arange(len(codes))) & (np.abs(days - days[first]) < _SAME_EVENT)


def repeated_rows(table: Table, days: Floats, resolution: float, among: Bools) -> Bools:
    """Mark the rows that equal an earlier one in every cell, unless they may be other events."""
    rows, repeated = np.flatnonzero(among), np.zeros(len(table), bool)
    rows = rows[np.argsort(days[rows], kind="stable")]
    ties = np.diff(days[rows]) == 0
    rows = np.sort(rows[np.append(ties, False) | np.append(False, ties)]) if len(rows) else rows

    def copies() -> Bools:
        cells = {column: texts[rows].astype(object) for column, texts in table.columns.items()}
        return pd.DataFrame(cells).duplicated().to_numpy()

    if not copies().any():
        return repeated
    table.load_all()
    repeated[rows[copies()]] = True
    n_copies = int(repeated.sum())
    if n_copies and _may_be_distinct_events(
        table, resolution, n_copies, int(ties.sum()) - n_copies
    ):
        table.notes.append(
            f"Rows that repeat an earlier one in every cell: {n_copies:,}. They were kept, since "
            "with times this coarse they may be different events."
        )
        return np.zeros(len(table), bool)
    if n_copies:
        table.notes.append(
            f"Rows dropped for repeating an earlier one in every cell: {n_copies:,}."
        )
    return repeated


def _may_be_distinct_events(
    table: Table, resolution: float, n_copies: int, n_other_ties: int
) -> bool:
    """Tell whether identical rows may be different events, because their times are coarse.

    Events that share a time by chance differ in some other cell more often than not.
    """
    seconds = round(resolution * SECONDS_PER_DAY, 6)
    if seconds > 1:
        return resolution >= 1 or n_copies <= n_other_ties + 5
    return (
        seconds == 1 and n_copies <= n_other_ties + 1 and not columns.find(table, NAMES["latitude"])
    )


def count_near_duplicates(catalog: Catalog) -> int:
    """Count the events that nearly repeat a recent one, or give 0 if triggering explains them.

    Triggering makes such pairs about as often at a gap of 20 seconds as at one of 2.
    """
    step = round(catalog.resolution * SECONDS_PER_DAY, 6)
    if step > 60:
        return 0
    # In whole minutes, the same one is compared with the four that follow.
    near_limit, later_limit = max(_NEAR_SECONDS, step / 2), max(5 * _NEAR_SECONDS, 4.5 * step)
    located = {"latitude", "longitude"} <= catalog.details.keys()
    n_near = n_later = 0
    for lag in (1, 2):
        gaps = (catalog.times[lag:] - catalog.times[:-lag]) * SECONDS_PER_DAY
        first = np.flatnonzero(gaps < later_limit)
        alike = (
            np.abs(catalog.magnitudes[first + lag] - catalog.magnitudes[first]) <= _NEAR_MAGNITUDE
        )
        if located:
            north, east = catalog.details["latitude"], catalog.details["longitude"]
            across = (east[first + lag] - east[first] + 180) % 360 - 180
            degrees = np.hypot(
                north[first + lag] - north[first], across * np.cos(np.radians(north[first]))
            )
            alike &= degrees * KM_IN_A_DEGREE <= _NEAR_KM
        near = gaps[first][alike] < near_limit
        n_near, n_later = n_near + int(near.sum()), n_later + int((~near).sum())
    # The later window is four times as long. Without locations, a few pairs prove nothing.
    limit = n_later / 2 + 1.5 * np.sqrt(n_later) + (0 if located else 10)
    return n_near if n_near > limit else 0
