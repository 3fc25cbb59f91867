"""Reads parts of the time, such as the seconds, that stand in further columns of their own.

Each is added where the times lack it, or else checked against them. A note names any other.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from npp.data.dates import SECONDS_PER_DAY, BadValue, Repairs, read_dates
from npp.data.rounding import clock_resolution
from npp.io.reading import columns
from npp.io.reading.columns import NAMES
from npp.io.reading.table import MISSING, Table
from npp.io.reading.times import compact
from npp.io.reading.times.finding import column_kind, has_role
from npp.numerics.arrays import Floats

# The seconds after which each part starts again, from the coarsest part to the finest.
_CYCLES = {"half_day": 86_400, "time": 86_400, "hour": 86_400, "minute": 3600, "second": 60}
_CYCLES["fraction"] = 1
_UNITS = {"hour": 3600, "minute": 60, "second": 1}
_FRACTIONS = {"micro|^u": 1e-6, "nano": 1e-9, "centi|csec|hundredth": 1e-2, "frac": 1.0}
# These are as often a depth, a magnitude or an error, unless they follow the time directly.
_AMBIGUOUS_NAMES = ("h", "s", "se", "mn", "mm", "t")
_N_CHECKED = 1000


def with_parts(
    table: Table, used: list[int], days: Floats, asked: list[int] | None
) -> tuple[Floats, list[int]]:
    """Return the times with the parts that they lacked, and all the columns used.

    Args:
        asked: Where the user named the time's columns, those among them that are still to be added.
            Of the others only fractions of a second are then taken.
    """
    used, accounted = list(used), list(used)
    rows = np.unique(np.linspace(0, len(table) - 1, _N_CHECKED).astype(np.int64))
    for column, role in _candidates(table, accounted, asked or [], days):
        accounted.append(column)
        cells = {column: table.columns[column][rows]}
        few = replace(table, columns=cells, lines=table.lines[rows], notes=[])
        shifts = _shifts(few, column, role, days[rows])
        if shifts is not None and not shifts.any():
            continue
        allowed = asked is None or column in asked or role == "fraction"
        shifts = _shifts(table, column, role, days) if allowed and shifts is not None else None
        if shifts is None:
            _note_unused(table, column)
        else:
            days, used = days + shifts / SECONDS_PER_DAY, [*used, column]
    _note_unnamed_part(table, accounted, days)
    return days, used


def _candidates(
    table: Table, accounted: list[int], asked: list[int], days: Floats
) -> Iterator[tuple[int, str]]:
    """Yield each column that looks like a part, and its role. `accounted` grows meanwhile."""
    for role in _CYCLES:
        names = NAMES[role] + ["ms"] * (role == "fraction")
        times = columns.find(table, NAMES["time"])
        with_unit = [c for c in times if columns.words(table.names[c])[-1] in names]
        for column in sorted({*columns.find(table, names), *with_unit}):
            sample, name = table.sample(column), columns.normalise(table.names[column])
            if column in accounted or not sample:
                continue
            if name in _AMBIGUOUS_NAMES and column - 1 not in accounted and column not in asked:
                continue
            if name == "ms" and not (all(map(str.isdigit, sample)) and max(map(len, sample)) > 2):
                continue
            # Dates and running numbers are times of their own, and no parts.
            if role != "time" or column_kind(table, column) in ("clock", "text"):
                yield column, role
    has_seconds = _resolution(days) < 60 if asked else False
    for column in (column for column in asked if column not in accounted):
        yield column, "fraction" if has_seconds else "second"
        has_seconds = True


def _shifts(table: Table, column: int, role: str, days: Floats) -> Floats | None:
    """Find the seconds that a column adds to each time; None if it does not fit the times."""
    cycle, resolution = _CYCLES[role], _resolution(days)
    own = np.round(days % 1 * SECONDS_PER_DAY, 5) % cycle
    if role == "half_day":
        letters = np.strings.lower(table.columns[column]).astype("U1")
        afternoon = (letters == "p") | (own >= 13 * 3600)
        return 43_200.0 * afternoon - own // 43_200 * 43_200 if {*letters} <= {"a", "p"} else None
    given = seconds_in(table, column, role)
    known = ~np.isnan(given)
    if not known.any():
        return None
    given, own, shifts = given[known], own[known], np.zeros(len(days))
    if resolution >= cycle:
        # Seconds beside a bare date must count the whole day, or the hour and minute are missing.
        span = resolution if given.max() > 2 * cycle or len(given) > 5 else cycle
        inside = (given >= -10) & (given < 1.5 * span)
        if inside.mean() < 0.9 or (span > cycle and given.max() <= cycle):
            return None
        shifts[known] = given * inside
        if n_unknown := len(days) - int(inside.sum()):
            table.notes.append(
                f"Times without a value in column {table.names[column]}, which was taken as 0: "
                f"{n_unknown:,}."
            )
        return shifts
    gaps, step = (given - own + cycle / 2) % cycle - cycle / 2, _resolution(given / SECONDS_PER_DAY)
    agree = np.abs(gaps) < max(resolution, step) + 1e-4
    shifts[known] = gaps * agree * (step < resolution)
    return shifts if agree.mean() >= 0.9 else None


def seconds_in(table: Table, column: int, role: str) -> Floats:
    """Read a part of the time in seconds, with NaN where a cell holds none."""
    if role == "time":
        return _clock_seconds(table, column)
    name = table.names[column].lower()
    fraction = next((unit for word, unit in _FRACTIONS.items() if re.search(word, name)), 1e-3)
    return table.numbers(column, lambda text: np.nan) * _UNITS.get(role, fraction)


def _clock_seconds(table: Table, column: int) -> Floats:
    cells = compact.bare_clocks(table.columns[column])
    try:
        clocks = read_dates("1970-01-01 " + cells, None, Repairs())
    except BadValue:
        return np.full(len(cells), np.nan)
    return np.where((cells == "") | bool(clocks.abbreviations), np.nan, clocks.days * 86_400)


def _resolution(days: Floats) -> float:
    return round(clock_resolution(days) * SECONDS_PER_DAY, 6)


def _note_unnamed_part(table: Table, accounted: list[int], days: Floats) -> None:
    """Note a column of unknown name that follows coarse times, and looks like their next part."""
    column = max(accounted) + 1
    if column not in table.columns or columns.is_known(table.names[column]):
        return
    if (resolution := _resolution(days)) >= 60:
        values, limit = seconds_in(table, column, "second"), 24 if resolution > 3600 else 60
        in_range = values.min() >= 0 and 0.7 * limit < values.max() <= limit
        if in_range or re.fullmatch(r"\d\d?:[\d:.,]+", table.columns[column][0]):
            _note_unused(table, column)


def note_zone_column(table: Table) -> None:
    """Say so where a column gives the zone of times that were taken as UTC."""
    for column in (column for column in table.columns if has_role(table, column, "zone")):
        zones = {cell.lower().strip("+0:.") for cell in table.sample(column)}
        if zones - {"utc", "ut", "gmt", "z", *MISSING}:
            table.notes.append(
                f"Times were taken as UTC, whatever column {table.names[column]} says; "
                "timezone=… names their zone."
            )


def _note_unused(table: Table, column: int) -> None:
    table.notes.append(
        f"Column {table.names[column]} looks like part of the time, but was not used; "
        "time_column=[DATE,TIME,…] names all the time's columns."
    )
