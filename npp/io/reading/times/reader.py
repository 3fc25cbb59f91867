"""Turns a table's time columns into days."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from npp.data.axis import DAYS_PER_UNIT, TimeAxis
from npp.data.dates import (
    MONTHS,
    SECONDS_PER_DAY,
    BadTimes,
    BadValue,
    Dates,
    Repairs,
    day_of_year,
    days_from_decimal_years,
    days_from_fields,
    read_dates,
)
from npp.data.rounding import clock_resolution, decimal_resolution
from npp.errors import require, require_choice
from npp.io.reading import columns
from npp.io.reading.columns import NAMES, Column
from npp.io.reading.table import TEXT, Table, Texts
from npp.io.reading.times import compact
from npp.io.reading.times.finding import (
    column_kind,
    find_times,
    has_role,
    is_share_of_a_day,
    is_short_date,
    is_yearless,
)
from npp.io.reading.times.parts import note_zone_column, seconds_in, with_parts
from npp.io.reading.times.serial import SERIAL_ZEROS, on_whole_seconds, serial_system
from npp.io.reading.times.years import missing_years, with_century
from npp.io.reading.times.zones import in_utc
from npp.numerics.arrays import Floats

_EPOCH_TICKS = {"epoch_s": 1.0, "epoch_ms": 1e3, "epoch_us": 1e6, "epoch_ns": 1e9}
_UNIT_WORDS = {"s": "seconds", "sec": "seconds", "min": "minutes", "h": "hours", "d": "days"}
_UNIT_WORDS |= {"day": "days", "week": "weeks", "yr": "years"} | {
    unit: unit for unit in DAYS_PER_UNIT
}
_UNIT_WORDS |= {"hr": "hours", "hrs": "hours", "hour": "hours", "year": "years"}
_UNIT_WORDS |= {"minute": "minutes", "mins": "minutes", "second": "seconds", "secs": "seconds"}


@dataclass(frozen=True)
class Times:
    """This holds each row's days on `axis`, their resolution, and the columns they came from."""

    days: Floats
    axis: TimeAxis
    resolution: float
    columns: tuple[int, ...]


@dataclass(frozen=True)
class TimeReader:
    """A time reader holds the options for reading times, which `read_catalog` explains.

    Attributes:
        repair: Whether odd and partial times are carried over, and completed from the columns
            beside them.
    """

    column: Column | Sequence[Column] | None = None
    unit: str | None = None
    zone: str | None = None
    day_first: bool | None = None
    year_first: bool = False
    repair: bool = False
    year: int | None = None

    def __post_init__(self) -> None:
        require(
            self.year is None or (type(self.year) is int and abs(self.year) < 10_000),
            f"year must be a whole number, as 2016, not {self.year!r}.",
        )

    @property
    def names(self) -> list[str]:
        given = [self.column] if isinstance(self.column, str | int) else self.column or []
        return [str(name) for name in given]

    def find(self, table: Table, fallbacks: Sequence[str] = ()) -> list[int]:
        """Find the columns to read. `fallbacks` are further names for a time column, tried last."""
        return [columns.named(table, name, "time_column") for name in self.names] or find_times(
            table, fallbacks
        )

    def read(self, table: Table, used: list[int] | None = None) -> Times:
        """Read the times from the columns `used`, or from those that `find` gives."""
        if self.unit is not None:
            units = [*DAYS_PER_UNIT, "decimal_years", *_EPOCH_TICKS, *SERIAL_ZEROS]
            require_choice("time_unit", self.unit, units)
        used = used or self.find(table)
        n_main = _n_up_to_the_clock(table, used) if self.names and self.repair else len(used)
        main, asked = used[:n_main], used[n_main:] if self.names else None
        with table.locating_errors(*main):
            serial = self._serial_system(table, main[0])
            if len(main) == 1 and not serial and self._holds_numbers(table, main[0]):
                return self._read_numbers(table, main[0], asked)
            return self._read_dates(table, main, asked, serial)

    def _read_numbers(self, table: Table, column: int, asked: list[int] | None) -> Times:
        times = self._from_numbers(table, column)
        days, used = self._completed(table, [column], times.days, asked)
        if len(used) == 1:
            return times
        if not times.axis.dated:
            table.notes.append(
                f"Column {table.names[column]} was taken to count {times.axis.unit}, and not for "
                "a date."
            )
        return Times(days, times.axis, clock_resolution(days), tuple(used))

    def _read_dates(
        self, table: Table, main: list[int], asked: list[int] | None, serial: str | None
    ) -> Times:
        repairs, step = Repairs() if self.repair else None, 0.0
        if serial:
            dates, step = self._from_serial(table, main, serial, repairs)
        else:
            dates = self._from_calendar(table, main, repairs)
        days, used = self._completed(table, main, dates.days, asked)
        header = " ".join(table.names[column] for column in used)
        days = in_utc(dates._replace(days=days), self.zone, header, table.notes)
        if self.zone is None and not dates.zoned.all():
            note_zone_column(table)
        table.notes += _repair_notes(repairs) if repairs else []
        step = max(step if used == main else 0, clock_resolution(days))
        return Times(days, TimeAxis(), step, tuple(used))

    def _completed(
        self, table: Table, used: list[int], days: Floats, asked: list[int] | None
    ) -> tuple[Floats, list[int]]:
        return with_parts(table, used, days, asked) if self.repair else (days, used)

    def _holds_numbers(self, table: Table, column: int) -> bool:
        if column_kind(table, column) != "number":
            return False
        spelled = is_short_date(table, column, False) or compact.is_short_stamp(
            table.sample(column)
        )
        yearless = is_yearless(table, column) or (
            has_role(table, column, "day_of_year") and (self.year or not self.names)
        )
        return self.unit is not None or not (spelled or yearless or self.year_first)

    def _serial_system(self, table: Table, column: int) -> str | None:
        if self.unit in SERIAL_ZEROS:
            return self.unit
        if self.year_first or (self.unit and len(self.names) < 2):
            return None
        system = None if compact.is_compact_date(table, column) else serial_system(table, column)
        if system:
            table.notes.append(
                f"Column {table.names[column]} was read as serial dates; time_unit=… names "
                f"another unit than {system}."
            )
        return system

    def _from_serial(
        self, table: Table, used: list[int], system: str, repairs: Repairs | None
    ) -> tuple[Dates, float]:
        """Read serial dates and any time of day after them. Also gives the step of their digits."""
        numbers = _complete(_numbers(table, used[0]))
        days, step = numbers - SERIAL_ZEROS[system], decimal_resolution(numbers)
        if len(used) == 1:
            days = on_whole_seconds(days, step)
        elif len(used) == 2 and self.unit in (None, system) and is_share_of_a_day(table, used[1]):
            shares = _complete(_numbers(table, used[1]))
            step = decimal_resolution(shares)
            days = np.floor(days) + on_whole_seconds(shares, step)
        else:
            days, step = np.floor(days) + self._time_of_day(table, used[1:], repairs), 0.0
        return Dates(days, np.zeros(len(table), bool), {}), step

    def _from_calendar(self, table: Table, used: list[int], repairs: Repairs | None) -> Dates:
        kinds = [column_kind(table, column) for column in used]
        if kinds[0] in ("number", "month") and (roles := self._roles_of_day(table, used)):
            day, rest = dict(zip(roles, used, strict=False)), used[len(roles) :]
            if kinds[len(roles) :] == ["clock"] or _clock_width(table, rest):
                days = self._from_parts(table, day, [], repairs)
                days += self._time_of_day(table, rest, repairs)
            else:
                days = self._from_parts(table, day, rest, repairs)
            return Dates(days, np.zeros(len(table), bool), {})
        texts, rest = self._dates(table, used[0], kinds[0]), used[1:]
        yearless = self._is_yearless(table, used[0])
        years_of = partial(missing_years, table, self.year) if yearless else None
        stated = {"mmdd": False, "monthday": False, "ddmm": True}
        day_first = stated.get(columns.normalise(table.names[used[0]]), self.day_first)
        if rest and set(kinds[1:]) == {"number"}:
            dates = read_dates(texts, day_first, repairs, years_of)
            return dates._replace(
                days=np.floor(dates.days) + self._time_of_day(table, rest, repairs)
            )
        for column in rest:
            texts = texts + " " + compact.bare_clocks(table.columns[column])
        if rest:
            # Spreadsheets save a date cell with a midnight of its own.
            texts = np.strings.replace(texts, " 00:00:00 ", " ")
        return read_dates(texts, day_first, repairs, years_of)

    def _is_yearless(self, table: Table, column: int) -> bool:
        """Tell whether the dates have no year.

        With `year_first` they have one: 826 is then 26 August 2000 without its leading zeros.
        """
        return not self.year_first and is_yearless(table, column)

    def _roles_of_day(self, table: Table, used: list[int]) -> tuple[str, ...]:
        """Say what the first columns hold, where the date is split among them."""
        if has_role(table, used[0], "day_of_year"):
            return ("day_of_year",)
        if len(used) == 1 or is_short_date(table, used[0], True) or is_yearless(table, used[0]):
            return ()
        if has_role(table, used[1], "day_of_year"):
            return ("year", "day_of_year")
        if has_role(table, used[0], "day") and has_role(table, used[1], "month"):
            return ("day", "month", "year")[: 2 + any(has_role(table, c, "year") for c in used)]
        if has_role(table, used[0], "month") or (
            self.year is not None and not has_role(table, used[0], "year")
        ):
            return ("month", "day", "year")[: 2 + any(has_role(table, c, "year") for c in used)]
        return ("year", "month", "day") if len(used) > 2 else ()

    def _from_parts(
        self, table: Table, date: dict[str, int], clock: list[int], repairs: Repairs | None
    ) -> Floats:
        """Read a date whose columns are given by their roles, and the hour, minute and second."""
        parts = {role: _numbers(table, column) for role, column in date.items()}
        ones, later_days = np.ones(len(table)), parts.get("day_of_year", 1) - 1
        month, day = parts.get("month", ones), parts.get("day", ones)
        if (wrong := ~((later_days * ones >= 0) & (later_days < 366))).any():
            raise BadTimes(np.flatnonzero(wrong), "is not a day of the year")
        if "year" not in parts:
            year = missing_years(table, self.year, day_of_year(month, day) + later_days)
        elif (_complete(year := parts["year"]) % 1).any():  # ZMAP's, which may be rounded up
            year = np.where(month > 0, np.rint(year - (month - 0.5) / 12), np.floor(year))
        year, times = with_century(table, year), _clock(table, clock)
        return days_from_fields(year, month, day, *times, repairs=repairs) + later_days

    def _dates(self, table: Table, column: int, kind: str) -> Texts:
        texts = table.columns[column]
        if self._is_yearless(table, column):
            return compact.spelled_days_of_month(texts) if kind == "number" else texts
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
        """Read the time of day in days, from a clock, its digits or parts, or plain numbers."""
        cells, sample = table.columns[used[0]], table.sample(used[0])
        if len(used) == 1 and self.unit is not None and self.unit in DAYS_PER_UNIT:
            return _complete(_numbers(table, used[0])) * DAYS_PER_UNIT[self.unit]
        if (width := _clock_width(table, used)) or column_kind(table, used[0]) == "clock":
            cells = compact.spelled_clocks(cells, width) if width else cells
            return read_dates("1970-01-01 " + compact.bare_clocks(cells), None, repairs).days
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


def _n_up_to_the_clock(table: Table, used: list[int]) -> int:
    """Count the columns up to the one with hours and minutes, after which only parts follow."""
    for index, column in enumerate(used[:-1]):
        sample = table.sample(column)
        digits = index and has_role(table, column, "time") and compact.clock_width(sample)
        has_clock = digits or ":" in "".join(sample)
        if has_clock and ":" not in "".join(table.sample(used[index + 1])):
            return index + 1
    return len(used)


def _repair_notes(repairs: Repairs) -> list[str]:
    notes = {
        "Times with an hour, minute or second too high, which was carried over": repairs.carried,
        "Times without their month or day, which was taken as the first": repairs.no_day,
        "Times without their hour, minute or second, which was taken as 0": repairs.no_clock,
    }
    return [f"{text}: {count:,}." for text, count in notes.items() if count]


def _clock_width(table: Table, used: list[int]) -> int | None:
    return compact.clock_width(table.sample(used[0])) if len(used) == 1 else None


def _numbers(table: Table, column: int) -> Floats:
    """Read a column as numbers, and raise `BadTimes` for the rows that hold none."""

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


def _clock(table: Table, used: list[int]) -> list[Floats]:
    """Read hour, minute and second, with NaN where a historical catalog leaves one out."""
    parts = [_numbers(table, column) for column in used]
    if len(parts) > 3:
        parts[2:] = [parts[2] + np.nan_to_num(seconds_in(table, used[3], "fraction"))]
    return parts


def _complete(numbers: Floats) -> Floats:
    if np.isnan(numbers).any():
        raise BadTimes(np.flatnonzero(np.isnan(numbers)), "is not a complete time")
    return numbers


def stated_unit(name: str) -> str | None:
    """Give the unit of time that a column's name states, if any."""
    return next((_UNIT_WORDS[word] for word in columns.words(name) if word in _UNIT_WORDS), None)


def _guess_unit(table: Table, column: int, numbers: Floats) -> str:
    name, size = table.names[column], float(np.median(np.abs(numbers)))
    says_years = columns.normalise(name) in NAMES["decimal_year"] + NAMES["year"]
    stated = stated_unit(name)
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
