"""Finding a table's times, in whichever of the usual ways it holds them."""

import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npp.arrays import Bools, Floats
from npp.data.axis import DAYS_PER_UNIT, TimeAxis
from npp.data.dates import (
    SECONDS_PER_DAY,
    BadValue,
    days_from_decimal_years,
    days_from_fields,
    is_date,
    parse_dates,
)
from npp.data.reading import columns
from npp.data.reading.columns import NAMES
from npp.data.reading.layout import kind_of
from npp.data.reading.table import Table
from npp.data.rounding import clock_resolution, decimal_resolution
from npp.errors import InputError, require, require_choice

_EPOCH_TICKS = {"epoch_s": 1.0, "epoch_ms": 1e3, "epoch_us": 1e6, "epoch_ns": 1e9}
_UNIT_WORDS = {"s": "seconds", "sec": "seconds", "min": "minutes", "h": "hours", "d": "days"}
_UNIT_WORDS |= {"day": "days", "week": "weeks", "yr": "years"} | {
    unit: unit for unit in DAYS_PER_UNIT
}
_PARTS = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True)
class Times:
    """Days on `axis` for every row, their resolution, and the columns that they came from."""

    days: Floats
    axis: TimeAxis
    resolution: float
    columns: tuple[int, ...]


@dataclass(frozen=True)
class TimeReader:
    """The options that settle how times are read; see `read_catalog`."""

    column: str | Sequence[str] | None = None
    unit: str | None = None
    zone: str | None = None
    day_first: bool | None = None

    @property
    def names(self) -> list[str]:
        given = [self.column] if isinstance(self.column, str | int) else self.column or []
        return [str(name) for name in given]

    def find(self, table: Table, fallbacks: Sequence[str] = ()) -> list[int]:
        """The columns to read. `fallbacks` are further names for a time column, tried last."""
        return [columns.named(table, name, "time_column") for name in self.names] or _find(
            table, fallbacks
        )

    def read(self, table: Table, used: list[int] | None = None) -> Times:
        if self.unit is not None:
            require_choice("time_unit", self.unit, [*DAYS_PER_UNIT, "decimal_years", *_EPOCH_TICKS])
        used = used or self.find(table)
        with table.blaming(*used):
            if len(used) == 1 and _kind(table, used[0]) == "number":
                return self._from_numbers(table, used[0])
            days, zoned = self._from_calendar(table, used)
            if self.zone is not None:
                days = np.where(zoned, days, self._to_utc(days, table))
            elif any("local" in table.names[column].lower() for column in used) and not zoned.all():
                table.notes.append("Local times were taken as UTC; timezone=… names their zone.")
            return Times(days, TimeAxis(), clock_resolution(days), tuple(used))

    def _from_calendar(self, table: Table, used: list[int]) -> tuple[Floats, Bools]:
        kinds = [_kind(table, column) for column in used]
        if len(used) >= 3 and set(kinds) == {"number"}:
            parts = [_complete(table.numbers(column)) for column in used]
            if len(parts) == 7:
                fraction = parts.pop()
                parts[5] = parts[5] + fraction / (1e6 if "micro" in table.names[used[6]] else 1e3)
            if (parts[0] % 1).any():  # ZMAP gives a decimal year, which may be rounded up
                parts[0] = np.rint(parts[0] - (parts[1] - 0.5) / 12)
            if parts[0].min() >= 0 and parts[0].max() < 100:
                table.notes.append("Two-digit years were taken to lie between 1950 and 2049.")
                parts[0] = parts[0] + np.where(parts[0] < 50, 2000, 1900)
            return days_from_fields(*parts), np.zeros(len(table), bool)
        texts = table.columns[used[0]]
        for column in used[1:]:
            texts = np.strings.add(np.strings.add(texts, " "), table.columns[column])
        if len(used) > 1:
            # Spreadsheets save a date cell with a midnight of its own.
            texts = np.strings.replace(texts, " 00:00:00 ", " ")
        return parse_dates(texts, self.day_first)

    def _from_numbers(self, table: Table, column: int) -> Times:
        numbers = _complete(table.numbers(column))
        unit = self.unit or _guess_unit(table, column, numbers)
        if unit in DAYS_PER_UNIT:
            scale = DAYS_PER_UNIT[unit]
            step = decimal_resolution(numbers) * scale
            return Times(numbers * scale, TimeAxis(unit), step, (column,))
        if unit == "decimal_years":
            step = decimal_resolution(numbers) * DAYS_PER_UNIT["years"]
            return Times(days_from_decimal_years(numbers), TimeAxis(), step, (column,))
        whole, ticks = np.divmod(numbers, _EPOCH_TICKS[unit] * SECONDS_PER_DAY)
        days = whole + ticks / _EPOCH_TICKS[unit] / SECONDS_PER_DAY
        return Times(days, TimeAxis(), clock_resolution(days), (column,))

    def _to_utc(self, days: Floats, table: Table) -> Floats:
        zone = str(self.zone)
        if fixed := re.fullmatch(r"(?:UTC|GMT)?([+-]?)(\d\d?)(?::?(\d\d))?", zone):
            return days - float(f"{fixed[1]}1") * (int(fixed[2]) * 60 + int(fixed[3] or 0)) / 1440
        try:
            rules = zoneinfo.ZoneInfo(zone)
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"The timezone {zone!r} is not known; write it as Asia/Tokyo or +09:00."
            ) from None
        local = pd.DatetimeIndex(TimeAxis().values(days))
        early, late = (
            local.tz_localize(rules, ambiguous=np.full(len(days), summer), nonexistent="NaT")
            for summer in (True, False)
        )
        if early.hasnans:
            raise BadValue(int(early.isna().argmax()), f"was skipped by the clocks of {zone}")
        if n_twice := int((early != late).sum()):
            table.notes.append(
                f"{n_twice} times fall in an hour that {zone} had twice; the first was taken."
            )
        return days - (local - early.tz_convert(None)).total_seconds().to_numpy() / SECONDS_PER_DAY


def _complete(numbers: Floats) -> Floats:
    if np.isnan(numbers).any():
        raise BadValue(int(np.isnan(numbers).argmax()), "is not a complete time")
    return numbers


def _kind(table: Table, column: int) -> str:
    """What most of the column holds. Digits that spell a date, as 20160824 does, are a date."""
    sample = table.sample(column)
    kinds = [kind_of(cell) for cell in sample]
    kind = max(dict.fromkeys(kinds), key=kinds.count, default="missing")
    compact = r"(1[6-9]|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6}(\.\d*)?)?"
    if kind == "number" and all(re.fullmatch(compact, cell) and is_date(cell) for cell in sample):
        return "date"
    return kind


def _find(table: Table, fallbacks: Sequence[str]) -> list[int]:
    """The columns that give the time most precisely."""
    named = columns.find(table, NAMES["time"] + NAMES["date"])
    dates, clocks, numbers = (
        [column for column in named if _kind(table, column) == kind]
        for kind in ("date", "clock", "number")
    )
    clocks += [
        c for c in numbers if all(re.fullmatch(r"\d{6}(\.\d*)?", x) for x in table.sample(c))
    ]

    def have(pattern: str) -> list[int]:
        return [c for c in dates if any(re.search(pattern, cell) for cell in table.sample(c))]

    parts = _split_columns(table)
    with_seconds, with_minutes = have(r"(?<!00)\d\d?:\d\d?:(?!00$)\d|\d{14}"), have(r"\d:\d")
    options = [
        dates[:1] + clocks[:1] if dates and clocks and not with_seconds else [],
        with_seconds[:1],
        parts if len(parts) > 3 else [],
        with_minutes[:1],
        parts + clocks[:1] if len(parts) == 3 and clocks else [],
        columns.find(table, NAMES["decimal_year"])[:1],
        [c for c in numbers if not dates or _is_fine_count(table, c)][:1],
        dates[:1],
        parts if len(parts) == 3 else [],
        columns.find(table, NAMES["elapsed"])[:1] if not parts else [],
        parts if len(parts) == 1 else [],
        named[:1],
        columns.find(table, list(fallbacks))[:1],
    ]
    if used := next(filter(None, options), None):
        return used
    raise columns.missing(table, "time", "time_column=NAME")


def _is_fine_count(table: Table, column: int) -> bool:
    """Whether numbers beside a date are times of their own, and not a time of day."""
    numbers = table.numbers(column)
    steps = np.diff(numbers)
    require(
        (steps >= 0).all() or (steps <= 0).all() or np.nanmin(numbers) > 1e8,
        f"{table.name} has both a date and the numbers in column {table.names[column]}; "
        "time_column=NAME says which of them holds the time.",
    )
    return True


def _split_columns(table: Table) -> list[int]:
    """Year, month, day, hour, minute, second and its fraction, as far as they are there."""
    used: list[int] = []
    for part in (*_PARTS, "fraction"):
        free = [column for column in columns.find(table, NAMES[part]) if column not in used]
        if not free:
            break
        used.append(min(free))  # "mm" is the month where it first stands, and then the minute
    return used


def _guess_unit(table: Table, column: int, numbers: Floats) -> str:
    name, size = table.names[column], float(np.median(np.abs(numbers)))
    words = columns.words(name)
    says_years = columns.normalise(name) in NAMES["decimal_year"] + NAMES["year"]
    stated = next((_UNIT_WORDS[word] for word in words if word in _UNIT_WORDS), None)
    if says_years or (stated in (None, "years") and 1800 <= numbers.min() <= numbers.max() <= 2100):
        unit = "decimal_years"
    elif "epoch" in name.lower() or (stated in (None, "seconds") and np.abs(numbers).min() > 1e8):
        unit = list(_EPOCH_TICKS)[int(np.searchsorted([1e10, 1e13, 1e16], size))]
    elif stated:
        return stated
    else:
        unit = next((u for u, ticks in _EPOCH_TICKS.items() if 1e8 < size / ticks < 1e10), "days")
    table.notes.append(f"Column {name} was read as {unit}; time_unit=… names another unit.")
    return unit
