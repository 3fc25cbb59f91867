"""Reads on past rows whose times cannot be read, where that is harmless or asked for."""

import re
from typing import NamedTuple

import numpy as np

from npp.data.axis import Moment
from npp.data.dates import days_from_decimal_years
from npp.errors import InputError
from npp.io.reading.table import BadRows, Table
from npp.io.reading.times.reader import TimeReader, Times
from npp.numerics.arrays import Bools, Floats, Ints


class ReadableTimes(NamedTuple):
    """This holds the times of the rows that are `kept`, and how many were dropped on request."""

    times: Times
    kept: Bools
    n_dropped: int


def read_readable_times(
    reader: TimeReader,
    table: Table,
    used: list[int],
    period: tuple[Moment | None, Moment | None],
    drop: bool,
) -> ReadableTimes:
    """Read the times of all rows that have one.

    Bad rows outside the period are ignored. Any other is an error, unless `drop` is set.
    """
    kept, notes, failures = np.ones(len(table), bool), list(table.notes), []
    while True:
        table.notes[:] = notes
        try:
            times = reader.read(table.subset(kept), used)
            break
        except BadRows as bad:
            failures.append((bad, rows := np.flatnonzero(kept)[bad.rows]))
            kept[rows] = False
            if (kept.mean() <= 0.5 and (~kept).sum() > 1) or not kept.any():  # too many for typos
                raise InputError(str(failures[0][0])) from None
    lost = np.flatnonzero(~kept)
    lost = lost[~_outside(table, used, times, kept, period)] if len(lost) else lost
    if len(lost) and not drop:
        raise InputError(
            f"{_first_problem(reader, table, used, kept, lost)} Such rows ({len(lost):,} here) "
            "are left out and counted with drop_bad_times=true."
        )
    if len(lost):
        table.notes.append(
            f"Rows left out because their time cannot be read: {len(lost):,}, the first at "
            f"{table.row_word} {table.lines[lost[0]]}."
        )
    return ReadableTimes(times, kept, len(lost))


def _first_problem(
    reader: TimeReader, table: Table, used: list[int], kept: Bools, lost: Ints
) -> str:
    rows = kept.copy()
    rows[lost[0]] = True
    try:
        reader.read(table.subset(rows), used)
    except BadRows as bad:
        return str(bad)
    return str(table.error(lost[0], "the time is not possible"))


def _outside(
    table: Table,
    used: list[int],
    times: Times,
    kept: Bools,
    period: tuple[Moment | None, Moment | None],
) -> Bools:
    """Mark the unreadable rows that lie outside the period, by their year or their neighbours."""
    lost, days = np.flatnonzero(~kept), times.days
    earliest, latest = np.full(len(lost), -np.inf), np.full(len(lost), np.inf)
    for direction in (1, -1):
        if (direction * np.diff(days) >= 0).all():
            padded = np.concatenate([[-direction * np.inf], days, [direction * np.inf]])
            position = np.searchsorted(np.flatnonzero(kept), lost)
            earliest, latest = np.sort([padded[position], padded[position + 1]], axis=0)
    if times.axis.dated:
        years = _years(table.columns[used[0]][lost].tolist())
        known = ~np.isnan(years)
        earliest[known] = np.maximum(earliest[known], days_from_decimal_years(years[known]))
        latest[known] = np.minimum(latest[known], days_from_decimal_years(years[known] + 1))
    start, end = (
        default if moment is None else times.axis.to_days(moment, name)
        for moment, name, default in zip(period, ("start", "end"), (-np.inf, np.inf), strict=True)
    )
    return (latest <= start) | (earliest >= end)


def _years(cells: list[str]) -> Floats:
    found = (re.search(r"^-?\d{3,4}(?!\d)|(?<!\d)\d{4}(?=\d{4}$|\D|$)", cell) for cell in cells)
    return np.array([float(year[0]) if year else np.nan for year in found])
