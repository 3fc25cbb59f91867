"""Reads the times of a series' rows, beside values whose names may look like parts of a time."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from npp.data.axis import TimeAxis
from npp.data.dates import BadValue
from npp.errors import InputError, require
from npp.io.reading import columns
from npp.io.reading.columns import NAMES
from npp.io.reading.formats.layout import kind_of
from npp.io.reading.table import MISSING, Table
from npp.io.reading.times.finding import column_kind, has_role
from npp.io.reading.times.periods import bin_columns, by_month_if_monthly, period_times
from npp.io.reading.times.reader import TimeReader, Times, stated_unit
from npp.numerics.arrays import Floats

# These are as often a head of water, a minimum, rain, a temperature or hours of operation.
_LOOKALIKES = {"t", "h", "hours", "hrs", "m", "mm", "min", "mins", "minutes", "s", "se", "seconds"}
_STARTS = re.compile(r"(start|begin|from)(time|date|day)?|(time|date)(start|from)")
_ENDS = re.compile(r"(end|stop|until|to)(time|date|day)?|(time|date)(end|to)")


def find_series_times(table: Table, reader: TimeReader) -> list[int]:
    """Find the columns of the time from which each row holds."""
    if reader.names:
        return reader.find(table)
    numeric = [column for column in table.columns if _holds_numbers(table, column)]
    # A volume of 120000 would pass for noon, if columns were tried by their content.
    unknown = [c for c in numeric if c and not columns.is_known(table.names[c])]
    hidden = _lookalikes(table) + _named_as(table, _ENDS) + unknown
    shown = replace(table, columns={c: x for c, x in table.columns.items() if c not in hidden})
    with suppress(InputError):
        used = bin_columns(replace(shown, whole=None), reader)
        # Counts may be numbered by these, but here they number rows or stages.
        if columns.normalise(table.names[used[0]]) not in ("index", "step", "bin"):
            return used
    for column in numeric:
        name = table.names[column]
        bare = columns.words(re.split(r"(?<=\S)\s*[(\[/]", name)[0])
        is_unit = len(bare) == 1 and stated_unit(bare[0])
        if is_unit or {"t", "time", "elapsed"} & {*bare} or column in _named_as(table, _STARTS):
            return [column]
    if numeric[:1] == [0] and table.names[0].isdigit():
        table.notes.append("The file has no header, so its first column was taken as the time.")
        return [0]
    raise columns.missing(table, "time", "time_column=NAME or time_column=[DATE,TIME]")


def _holds_numbers(table: Table, column: int) -> bool:
    kinds = [kind_of(cell) for cell in table.sample(column)]
    return 2 * kinds.count("number") > len(kinds)


def _named_as(table: Table, pattern: re.Pattern[str]) -> list[int]:
    return [c for c in table.columns if pattern.fullmatch(columns.normalise(table.names[c]))]


def _lookalikes(table: Table) -> list[int]:
    """Find the columns of numbers that are named like a part of the time, but are none."""
    found: list[int] = []
    for column in table.columns:
        alike = columns.normalise(table.names[column]) in _LOOKALIKES
        if alike and column_kind(table, column) == "number" and not _is_part(table, column, found):
            found.append(column)
    return found


def _is_part(table: Table, column: int, lookalikes: list[int]) -> bool:
    """Tell whether a column goes on with the coarser part of the time before it, in its range."""
    values = table.numbers(column, lambda text: np.nan)

    def up_to(limit: int) -> bool:
        return bool(((values >= 0) & (values <= limit) & (values % 1 == 0)).all())

    def is_a(other: int, role: str) -> bool:
        if other not in table.columns or other in lookalikes:
            return False
        return has_role(table, other, role) or (
            role == "minute" and table.names[other] in ("m", "M")
        )

    if has_role(table, column, "month") and columns.find(table, NAMES["year"]) and up_to(12):
        return True
    if has_role(table, column, "hour") and up_to(24) and column - 1 in table.columns:
        days = table.columns[column - 1]
        after_a_day = is_a(column - 1, "day") or column_kind(table, column - 1) == "date"
        shared = (days[1:] == days[:-1]).sum() > len(days) / 3
        return after_a_day and bool(shared or is_a(column + 1, "minute"))
    if is_a(column, "minute") and is_a(column - 1, "hour"):
        return up_to(60) and column > 1
    return has_role(table, column, "second") and is_a(column - 1, "minute") and column > 2


def with_units_in_names(table: Table, used: list[int]) -> Table:
    """Add to the names of the time's columns what a row of units says of them."""
    names = list(table.names)
    for column in used:
        if unit := "".join(table.units[column : column + 1]).strip("()[] "):
            names[column] += f" ({unit})"
    return replace(table, names=names)


def inheriting(
    reader: TimeReader, table: Table, used: list[int], catalogs: Mapping[str, Any]
) -> TimeReader:
    """Give the reader a catalog's unit, zone and order of dates, where the table does not say.

    Args:
        catalogs: The catalog's `time_unit`, `timezone` and `day_first`, as far as it has them.
    """
    header, taken = " ".join(table.names[column] for column in used), {}
    plain = len(used) == 1 and column_kind(table, used[0]) == "number"
    if plain and reader.unit is None and catalogs.get("time_unit") and not stated_unit(header):
        reader = replace(reader, unit=catalogs["time_unit"])
        taken["time_unit"] = reader.unit

    def days_by(other: TimeReader) -> Floats | None:
        try:
            return read_series_times(replace(table, notes=[]), other, used).days
        except InputError:
            return None

    if reader.day_first is None and (day_first := catalogs.get("day_first")) is not None:
        zoned = replace(reader, zone=reader.zone or catalogs.get("timezone"))
        if days_by(zoned) is None:
            reader, taken["day_first"] = (
                replace(reader, day_first=day_first),
                str(day_first).lower(),
            )
    zone = catalogs.get("timezone")
    if zone and reader.zone is None and not re.search(r"(?i)utc|gmt", header):
        local, as_written = days_by(replace(reader, zone=zone)), days_by(reader)
        if local is None or as_written is None or (local != as_written).any():
            reader, taken["timezone"] = replace(reader, zone=zone), zone
    if taken:
        options = ", ".join(f"{name}={value}" for name, value in taken.items())
        table.notes.append(f"Its times were read as the catalog's are, with {options}.")
    return reader


def read_series_times(table: Table, reader: TimeReader, used: list[int]) -> Times:
    """Read each row's time. A week, month or quarter begins on its first day."""
    if (times := period_times(table, reader, used)) is None:
        require(
            reader.unit or len(used) > 1 or not _counts_months(table, used[0]),
            f"{table.name} counts months, which differ in length. Write them as 2020-01, or add "
            "a column of years.",
        )
        return reader.read(table, used)
    return _on_the_calendar(times)


def _counts_months(table: Table, column: int) -> bool:
    named = {"month", "months"} & {*columns.words(table.names[column])}
    return bool(named) and column_kind(table, column) == "number"


def _on_the_calendar(times: Times) -> Times:
    days = times.axis.values(times.days).astype("M8[D]").astype(np.float64)
    return replace(times, days=days, axis=TimeAxis())


def from_first_of_month(table: Table, times: Times) -> Times:
    """Move rows that are all dated on the last day of a month, as totals are, to its first."""
    following = (np.floor(times.days) + 1).astype(np.int64).astype("M8[D]")
    month_ends = times.resolution >= 1 and (following == following.astype("M8[M]")).all()
    if not (times.axis.dated and month_ends and len(table) > 2):
        return times
    if np.median(np.diff(np.unique(times.days)).tolist() or [np.inf]) > 31:
        return times
    table.notes.append("Every date is the last of its month, so each row was taken for that month.")
    return _on_the_calendar(by_month_if_monthly(times))


def find_ends(table: Table, used: list[int]) -> list[int]:
    """Find the column, if any, that says until when each row holds."""
    kinds = (column_kind(table, used[0]), "missing")
    ends = [c for c in _named_as(table, _ENDS) if c not in used and column_kind(table, c) in kinds]
    return ends[:1] if len(used) == 1 else []


def read_ends(table: Table, reader: TimeReader, column: int, starts: Times) -> Floats:
    """Read until when each row holds, with infinity where the cell is blank."""
    given = ~np.isin(np.strings.lower(table.columns[column]), list(MISSING))
    ends = np.full(len(table), np.inf)
    if given.any():
        reader = replace(reader, unit=reader.unit or starts.axis.unit)
        ends[given] = reader.read(replace(table.subset(given), notes=[]), [column]).days
    bare_dates = column_kind(table, column) == "date" and ":" not in "".join(table.sample(column))
    if bare_dates and not np.isin(ends, starts.days[starts.days != ends]).any():
        table.notes.append(f"Each row was taken to include the day in {table.names[column]}.")
        ends += 1
    with table.locating_errors(column):
        if (early := ends < starts.days).any():
            raise BadValue(int(early.argmax()), "lies before the row's start")
    return ends
