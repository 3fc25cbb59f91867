"""Turning a table's time columns into days."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from npp.arrays import Floats
from npp.data.axis import DAYS_PER_UNIT, TimeAxis
from npp.data.dates import (
    MONTHS,
    SECONDS_PER_DAY,
    BadTimes,
    BadValue,
    Dates,
    Repairs,
    days_from_decimal_years,
    days_from_fields,
    read_dates,
)
from npp.data.reading import columns
from npp.data.reading.columns import NAMES, Column
from npp.data.reading.table import MISSING, TEXT, Table, Texts
from npp.data.reading.times import compact
from npp.data.reading.times.finding import column_kind, find_times, has_role, is_short_date
from npp.data.reading.times.zones import in_utc
from npp.data.rounding import clock_resolution, decimal_resolution
from npp.errors import require_choice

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
    """The options that settle how times are read; see `read_catalog`.

    Attributes:
        mends: Whether odd and partial times are carried over and completed.
    """

    column: Column | Sequence[Column] | None = None
    unit: str | None = None
    zone: str | None = None
    day_first: bool | None = None
    year_first: bool = False
    mends: bool = False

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
            if len(used) == 1 and self._holds_numbers(table, used[0]):
                return self._from_numbers(table, used[0])
            repairs = Repairs() if self.mends else None
            dates = self._from_calendar(table, used, repairs)
            dates = dates._replace(days=dates.days + _fractions(table, used, dates.days))
            header = " ".join(table.names[column] for column in used)
            days = in_utc(dates, self.zone, header, table.notes)
            table.notes += _told(repairs) if repairs else []
            return Times(days, TimeAxis(), clock_resolution(days), tuple(used))

    def _holds_numbers(self, table: Table, column: int) -> bool:
        if column_kind(table, column) != "number":
            return False
        spelled = is_short_date(table, column, False) or compact.is_short_stamp(
            table.sample(column)
        )
        return self.unit is not None or not (spelled or self.year_first)

    def _from_calendar(self, table: Table, used: list[int], repairs: Repairs | None) -> Dates:
        kinds = [column_kind(table, column) for column in used]
        if kinds[0] == "number" and _begins_with_a_year(table, used):
            n_parts = 3 if kinds[3:] == ["clock"] or _clock_width(table, used[3:]) else len(used)
            days = _from_parts(table, used[:n_parts], repairs)
            if n_parts < len(used):
                days += self._time_of_day(table, used[n_parts:], repairs)
            return Dates(days, np.zeros(len(table), bool), {})
        texts, rest = self._dates(table, used[0], kinds[0]), used[1:]
        if rest and set(kinds[1:]) == {"number"}:
            dates = read_dates(texts, self.day_first, repairs)
            return dates._replace(
                days=np.floor(dates.days) + self._time_of_day(table, rest, repairs)
            )
        for column in rest:
            texts = texts + " " + _blank_if_missing(table.columns[column])
        if rest:
            # Spreadsheets save a date cell with a midnight of its own.
            texts = np.strings.replace(texts, " 00:00:00 ", " ")
        return read_dates(texts, self.day_first, repairs)

    def _dates(self, table: Table, column: int, kind: str) -> Texts:
        texts = table.columns[column]
        if kind == "number" and compact.is_compact_date(table, column):
            return compact.spelled_dates(table, column, self.day_first, self.year_first)
        if kind == "number" and compact.is_short_stamp(table.sample(column)):
            return compact.spelled_stamps(texts)
        if self.year_first:
            return np.where(texts < "50", "20", "19").astype(TEXT) + texts
        if kind == "number":
            raise BadValue(0, "is not a date")
        return texts

    def _time_of_day(self, table: Table, used: list[int], repairs: Repairs | None) -> Floats:
        """In days, from a clock, from its digits, from its parts, or from numbers of a unit."""
        cells, sample = table.columns[used[0]], table.sample(used[0])
        if len(used) == 1 and self.unit is not None and self.unit in DAYS_PER_UNIT:
            return _complete(_numbers(table, used[0])) * DAYS_PER_UNIT[self.unit]
        if (width := _clock_width(table, used)) or column_kind(table, used[0]) == "clock":
            cells = compact.spelled_clocks(cells, width) if width else cells
            return read_dates("1970-01-01 " + _blank_if_missing(cells), None, repairs).days
        if len(used) == 1 and not (
            has_role(table, used[0], "hour") and len(max(sample, key=len)) < 3
        ):
            raise BadValue(0, "has no time of day; say what its numbers count with time_unit")
        ones = np.ones(len(table))
        return days_from_fields(1970 * ones, ones, ones, *_clock(table, used), repairs=repairs)

    def _from_numbers(self, table: Table, column: int) -> Times:
        numbers = _complete(_numbers(table, column))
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


def _fractions(table: Table, used: list[int], days: Floats) -> Floats | float:
    """In days, from a column of milliseconds that stands beside times in whole seconds."""
    found = [column for column in columns.find(table, NAMES["fraction"]) if column not in used]
    if not found or clock_resolution(days) * SECONDS_PER_DAY < 0.99:
        return 0.0
    return _seconds_in(table, found[0]).clip(0, 1) / SECONDS_PER_DAY


def _seconds_in(table: Table, fraction: int) -> Floats:
    ticks = 1e6 if "micro" in table.names[fraction].lower() else 1e3
    return np.nan_to_num(_numbers(table, fraction)) / ticks


def _told(repairs: Repairs) -> list[str]:
    notes = {
        "Times with an hour, minute or second too high, which was carried over": repairs.carried,
        "Times without their month or day, which was taken as the first": repairs.no_day,
        "Times without their hour, minute or second, which was taken as 0": repairs.no_clock,
    }
    return [f"{text}: {count:,}." for text, count in notes.items() if count]


def _begins_with_a_year(table: Table, used: list[int]) -> bool:
    if len(used) == 2:
        return has_role(table, used[1], "day_of_year")
    return len(used) > 2 and not is_short_date(table, used[0], True)


def _clock_width(table: Table, used: list[int]) -> int | None:
    return compact.clock_width(table.sample(used[0])) if len(used) == 1 else None


def _blank_if_missing(cells: Texts) -> Texts:
    short = np.flatnonzero(np.strings.str_len(cells) < 8)
    missing = short[np.isin(np.strings.lower(cells[short]), np.array(list(MISSING), TEXT))]
    cells = cells.copy() if len(missing) else cells
    cells[missing] = ""
    return cells


def _numbers(table: Table, column: int) -> Floats:
    """A cell that is no number makes a bad time of its row."""

    def by_name(text: str) -> float:
        return MONTHS.index(text[:3].lower()) + 1.0 if text[:3].lower() in MONTHS else np.inf

    numbers = table.numbers(
        column, by_name if column_kind(table, column) == "month" else _no_number
    )
    if np.isinf(numbers).any():
        raise BadTimes(np.flatnonzero(np.isinf(numbers)), "is not a number")
    return numbers


def _no_number(text: str) -> float:
    return np.inf


def _from_parts(table: Table, used: list[int], repairs: Repairs | None) -> Floats:
    """From the year, then the month and day or the day of the year, then the clock."""
    year = _complete(_numbers(table, used[0]))
    if has_role(table, used[1], "day_of_year"):
        day, ones = _complete(_numbers(table, used[1])), np.ones(len(year))
        if (wrong := (day < 1) | (day >= 367)).any():
            raise BadTimes(np.flatnonzero(wrong), "is not a day of the year")
        clock = _clock(table, used[2:])
        return days_from_fields(year, ones, ones, *clock, repairs=repairs) + (day - 1)
    month, day = _numbers(table, used[1]), _numbers(table, used[2])
    if (year % 1).any():  # ZMAP gives a decimal year, which may be rounded up
        year = np.where(month > 0, np.rint(year - (month - 0.5) / 12), np.floor(year))
    if year.min() >= 0 and year.max() < 100:
        table.notes.append("Two-digit years were taken to lie between 1950 and 2049.")
        year = year + np.where(year < 50, 2000, 1900)
    return days_from_fields(year, month, day, *_clock(table, used[3:]), repairs=repairs)


def _clock(table: Table, used: list[int]) -> list[Floats]:
    """Hour, minute and second, with NaN where a historical catalog leaves one out."""
    parts = [_numbers(table, column) for column in used]
    if len(parts) > 3:
        parts[2:] = [parts[2] + _seconds_in(table, used[3])]
    return parts


def _complete(numbers: Floats) -> Floats:
    if np.isnan(numbers).any():
        raise BadTimes(np.flatnonzero(np.isnan(numbers)), "is not a complete time")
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
