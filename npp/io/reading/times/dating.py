"""Reads the dates of a fault's record: calendar years, ages before present, or bounds of either."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from npp.data.axis import TimeAxis
from npp.errors import InputError, require
from npp.io.reading import columns
from npp.io.reading.columns import NAMES, Column
from npp.io.reading.table import Table
from npp.io.reading.times.finding import column_kind, has_role
from npp.io.reading.times.reader import TimeReader, Times
from npp.numerics.arrays import Floats

# Years in one of each unit that counts back from the present, which is 1950.
_AGES, _PRESENT = {"bp": 1, "ka": 1000}, 1950
_YEARS = re.compile(r"year|yrs?\b|\bages?\d?\b|\b(ce|ad|bce?|ka)\b|bp\b")
_BOUNDS = (
    (r"(?<=[a-z])\s?1\b", r"(?<=[a-z])\s?2\b"),
    ("earliest|early", "latest|late"),
    ("oldest|older", "youngest|younger"),
    (r"\bmin(imum)?|min\b", r"\bmax(imum)?|max\b"),
    (r"lower|\blow\b", r"upper|\bhigh\b"),
    (r"\b(from|start|begin)\b", r"\b(to|end|until)\b"),
)
_FILLERS = re.compile(r"\b(dates?|time|bound|limit|cal|95|\s)*\b")


class Dating(NamedTuple):
    """This holds the times of a record's events, and how the file gave them.

    Attributes:
        in_years: Whether they are calendar years, which are negative before the common era.
        spans: The time between each event's bounds, in the axis's unit; None without bounds.
        scale: The axis's units in one of the file's.
    """

    times: Times
    in_years: bool
    spans: Floats | None = None
    scale: float = 1.0


def read_dating(table: Table, name: Column | Sequence[Column] | None, unit: str | None) -> Dating:
    reader = TimeReader(name, unit)
    used = reader.find(table) if reader.names else _find(table)
    if not used or any(column_kind(table, column) != "number" for column in used) or len(used) > 2:
        return Dating(reader.read(table, used), False)
    first, *other = (_one_column(table, column, unit) for column in used)
    if not other:
        return first
    days, later = first.times.days, other[0].times.days
    require(first.times.axis == other[0].times.axis, f"The bounds in {table.name} differ in unit.")
    times = Times((days + later) / 2, first.times.axis, first.times.resolution, tuple(used))
    return Dating(
        times, first.in_years, np.abs(later - days) / times.axis.days_per_unit, first.scale
    )


def _title(table: Table, column: int) -> str:
    return " ".join(columns.words(table.names[column]))


def _find(table: Table) -> list[int]:
    """Find the column of dates or a pair of bounds, or none if the times are like a catalog's."""
    if columns.find(table, NAMES["month"]):
        return []
    errors = columns.find(table, NAMES["sigma"] + NAMES["error"])
    titles = {column: _title(table, column) for column in table.columns if column not in errors}
    bounds = _bounds(titles)
    single = columns.find(table, NAMES["dating"]) or [
        column for column, title in titles.items() if _YEARS.search(title) and column not in bounds
    ]
    single = single or columns.find(table, NAMES["date"] + NAMES["time"])
    if bounds and not (single and errors):
        return bounds
    return single[:1] if single and column_kind(table, single[0]) == "number" else []


def _bounds(titles: dict[int, str]) -> list[int]:
    for pair in _BOUNDS:
        found = [
            column
            for pattern in pair
            for column, title in titles.items()
            if re.search(pattern, title)
            and (_YEARS.search(title) or not _FILLERS.sub("", re.sub(pattern, "", title)).strip())
        ]
        if len(set(found)) == 2:
            return found
    return []


def _one_column(table: Table, column: int, unit: str | None) -> Dating:
    title = _title(table, column)
    unit = unit and unit.lower()
    if unit is None and not _YEARS.search(title):
        if not _looks_like_years(table, column):
            return Dating(TimeReader().read(table, [column]), False)
        table.notes.append(
            "The dates were read as calendar years; time_unit=bp counts back "
            "from 1950, and time_unit=days reads plain numbers."
        )
    elif unit not in (None, "years", "ce", *_AGES):
        return Dating(TimeReader(unit=unit).read(table, [column]), False)
    years, axis = table.whole_numbers(column, ",' "), TimeAxis("years")
    if np.isnan(years).any():
        raise table.error(
            np.isnan(years).argmax(), f"the year in column {table.names[column]} is missing"
        )
    common_era = unit == "ce" or re.search(r"\b(ce|ad)\b", title)
    age = (
        unit
        if unit in _AGES
        else "ka"
        if "ka" in title.split()
        else "bp" * bool(re.search(r"bp\b", title))
    )
    if age:
        years = _PRESENT - years * _AGES[age]
        table.notes.append("Years before present were counted back from 1950.")
    elif re.search(r"bce?\b", title) and not common_era:
        years = -years
    elif re.search(r"\bages?\d?\b", title) and not common_era:
        raise InputError(
            f"Does {table.names[column]} count back from 1950? Set time_unit=bp if so (or ka for "
            "thousands of years), and time_unit=ce if it holds calendar years."
        )
    times = Times(years * axis.days_per_unit, axis, axis.days_per_unit, (column,))
    return Dating(times, True, scale=_AGES.get(age or "", 1))


def _looks_like_years(table: Table, column: int) -> bool:
    """Tell whether plain numbers are calendar years.

    They are if the column is named as a date, or if the events are decades apart and end before the
    present.
    """
    numbers, this_year = table.numbers(column), datetime.date.today().year
    if not numbers.max() <= this_year + 1:
        return False
    if re.search(r"date|earliest|latest", _title(table, column)) or has_role(table, column, "date"):
        return True
    apart = len(numbers) > 1 and np.median(np.abs(np.diff(numbers))) >= 10
    counted = re.search(r"\b(d|days?|h|hours?|s|seconds?|weeks?|min)$", _title(table, column))
    return bool(apart and numbers.max() > 1000 and 0 not in numbers and not counted)
