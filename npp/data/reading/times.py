"""Turning a table's time columns into days."""

import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npp.arrays import Bools, Floats
from npp.data.axis import DAYS_PER_UNIT, TimeAxis
from npp.data.dates import (
    MONTHS,
    SECONDS_PER_DAY,
    BadValue,
    days_from_decimal_years,
    days_from_fields,
    parse_dates,
)
from npp.data.reading import columns
from npp.data.reading.columns import NAMES
from npp.data.reading.table import Table
from npp.data.reading.time_columns import column_kind, find_times, has_role
from npp.data.rounding import clock_resolution, decimal_resolution
from npp.errors import InputError, require_choice

_EPOCH_TICKS = {"epoch_s": 1.0, "epoch_ms": 1e3, "epoch_us": 1e6, "epoch_ns": 1e9}
_UNIT_WORDS = {"s": "seconds", "sec": "seconds", "min": "minutes", "h": "hours", "d": "days"}
_UNIT_WORDS |= {"day": "days", "week": "weeks", "yr": "years"} | {
    unit: unit for unit in DAYS_PER_UNIT
}
_UNIT_WORDS |= {"hr": "hours", "hrs": "hours", "hour": "hours", "year": "years"}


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
    year_first: bool = False

    @property
    def names(self) -> list[str]:
        given = [self.column] if isinstance(self.column, str | int) else self.column or []
        return [str(name) for name in given]

    def find(self, table: Table, fallbacks: Sequence[str] = ()) -> list[int]:
        """The columns to read. `fallbacks` are further names for a time column, tried last."""
        return [columns.named(table, name, "time_column") for name in self.names] or find_times(
            table, fallbacks
        )

    def read(self, table: Table, used: list[int] | None = None) -> Times:
        if self.unit is not None:
            require_choice("time_unit", self.unit, [*DAYS_PER_UNIT, "decimal_years", *_EPOCH_TICKS])
        used = used or self.find(table)
        with table.blaming(*used):
            if len(used) == 1 and column_kind(table, used[0]) == "number":
                return self._from_numbers(table, used[0])
            days, zoned = self._from_calendar(table, used)
            header = " ".join(table.names[column] for column in used)
            stated = re.search(r"(?:UTC|GMT) ?([+-]\d\d?(?::?\d\d)?)", header)
            if zone := self.zone or (stated and stated[1]):
                days = np.where(zoned, days, _to_utc(days, zone, table))
            elif (
                re.search(r"(?i:local)|\b[A-Z]{1,3}[SDE]T\b|\(\w+ Time\)", header)
                and not zoned.all()
            ):
                table.notes.append(
                    f"Times in {header} were taken as UTC; timezone=… names their zone."
                )
            return Times(days, TimeAxis(), clock_resolution(days), tuple(used))

    def _from_calendar(self, table: Table, used: list[int]) -> tuple[Floats, Bools]:
        kinds = [column_kind(table, column) for column in used]
        if kinds[0] == "number" and set(kinds[1:]) <= {"number", "month"} and not self.year_first:
            return _from_parts(table, used, kinds), np.zeros(len(table), bool)
        texts = table.columns[used[0]]
        if self.year_first:
            texts = np.strings.add(np.where(texts < "50", "20", "19").astype(texts.dtype), texts)
        if (
            kinds[0] == "date"
            and len(used) > 1
            and set(kinds[1:]) == {"number"}
            and (
                len(used) > 2
                or (
                    has_role(table, used[1], "hour")
                    and len(max(table.sample(used[1]), key=len)) < 3
                )
            )
        ):
            days, zoned = parse_dates(texts, self.day_first)
            ones = np.ones(len(days))
            return np.floor(days) + days_from_fields(
                1970 * ones, ones, ones, *_clock(table, used[1:])
            ), zoned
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


def _to_utc(days: Floats, zone: str, table: Table) -> Floats:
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


def _from_parts(table: Table, used: list[int], kinds: list[str]) -> Floats:
    """From the year, then the month and day or the day of the year, then the clock."""
    year = _complete(table.numbers(used[0]))
    if has_role(table, used[1], "day_of_year"):
        day, ones = _complete(table.numbers(used[1])), np.ones(len(year))
        if (wrong := (day < 1) | (day >= 367)).any():
            raise BadValue(int(wrong.argmax()), "is not a day of the year")
        return days_from_fields(year, ones, ones, *_clock(table, used[2:])) + (day - 1)
    if len(used) < 3:
        raise BadValue(0, "is not a date; year_first=true reads 160824 as one")
    by_name = (
        (
            lambda text: (
                MONTHS.index(text[:3].lower()) + 1.0 if text[:3].lower() in MONTHS else np.nan
            )
        )
        if kinds[1] == "month"
        else None
    )
    month, day = _complete(table.numbers(used[1], by_name)), _complete(table.numbers(used[2]))
    if (year % 1).any():  # ZMAP gives a decimal year, which may be rounded up
        year = np.rint(year - (month - 0.5) / 12)
    if year.min() >= 0 and year.max() < 100:
        table.notes.append("Two-digit years were taken to lie between 1950 and 2049.")
        year = year + np.where(year < 50, 2000, 1900)
    return days_from_fields(year, month, day, *_clock(table, used[3:]))


def _clock(table: Table, used: list[int]) -> list[Floats]:
    """Hour, minute and second. Historical catalogs leave out what is not known."""
    parts = [table.numbers(column) for column in used]
    if n_partial := int(np.isnan(parts).any(axis=0).sum()):
        table.notes.append(
            f"{n_partial:,} times lack their hour, minute or second, which was taken as 0."
        )
    parts = [np.nan_to_num(part) for part in parts]
    if len(parts) > 3:
        parts[2:] = [parts[2] + parts[3] / (1e6 if "micro" in table.names[used[3]] else 1e3)]
    return parts


def _complete(numbers: Floats) -> Floats:
    if np.isnan(numbers).any():
        raise BadValue(int(np.isnan(numbers).argmax()), "is not a complete time")
    return numbers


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
