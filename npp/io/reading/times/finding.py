"""Finds the columns of a table's times, in whichever of the usual ways it holds them."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from npp.data.dates import MONTHS, lacks_year
from npp.errors import InputError
from npp.io.reading import columns
from npp.io.reading.columns import NAMES
from npp.io.reading.formats.layout import kind_of
from npp.io.reading.table import Table
from npp.io.reading.times import compact
from npp.io.reading.times.serial import serial_system

_CLOCK_PARTS = ("hour", "minute", "second", "fraction")
_COMPACT_DATE = r"(1\d|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6}(\.\d*)?)?"
# In a column of the right name these are a time of day, and a date without a year.
_LOOSE_CLOCK = re.compile(r"([01]?\d|2[0-4])([ ._-]) *[0-6]?\d\2 *[0-6]?\d([.,]\d*)?|\d\d? \d\d")
_DAY, _MONTH = r"(0[1-9]|[12]\d|3[01])", r"(0[1-9]|1[0-2])"
_LOOSE_DAY = re.compile(rf"[0-3]?\d-[0-3]?\d|{_DAY}\.{_MONTH}|{_MONTH}\.{_DAY}")
# Dates in columns so named are of the record, not of the event.
_BOOKKEEPING = re.compile(r"updat|modif|creat|load|ld_?date|revis|publi|version", re.IGNORECASE)


def column_kind(table: Table, column: int) -> str:
    """Say what most of the column holds. Digits that spell a date, as 20160824, are a date."""
    sample = table.sample(column)
    kinds = [kind_of(cell) for cell in sample]
    kind = max(dict.fromkeys(kinds), key=kinds.count, default="missing")
    if kind == "number" and sum(bool(re.fullmatch(_COMPACT_DATE, x)) for x in sample) > 0.9 * len(
        sample
    ):
        return "date"
    if sample and has_role(table, column, "date") and all(map(_LOOSE_DAY.fullmatch, sample)):
        return "date"
    beside_a_day = has_role(table, column, "time") and columns.find(
        table, NAMES["date"] + NAMES["day"]
    )
    clocks = (_LOOSE_CLOCK.fullmatch(x) or compact.MADE_UP_DATE.match(x) for x in sample)
    if sample and beside_a_day and all(clocks):
        return "clock"
    return "month" if kind == "text" and all(x[:3].lower() in MONTHS for x in sample) else kind


def has_role(table: Table, column: int, role: str) -> bool:
    return columns.normalise(table.names[column]) in NAMES[role]


def is_yearless(table: Table, column: int) -> bool:
    """Tell whether the column holds dates without a year, as text or as the digits MMDD."""
    sample = table.sample(column)
    if column_kind(table, column) == "date":
        return sum(map(lacks_year, sample)) > len(sample) / 2
    if not has_role(table, column, "date") or not all(len(cell) < 5 for cell in sample):
        return False
    name = columns.normalise(table.names[column])
    beside_a_time = bool(columns.find(table, NAMES["time"] + NAMES["hour"]))
    return name in ("mmdd", "ddmm", "monthday") or (
        "yy" not in name and beside_a_time and compact.is_compact_date(table, column)
    )


def find_times(table: Table, fallbacks: Sequence[str]) -> list[int]:
    """Find the time's columns by their names, or by content where the named ones say too little."""
    named = columns.find(table, NAMES["time"] + NAMES["date"])
    named += [c for c in columns.find(table, NAMES["serial_date"]) if serial_system(table, c)]
    used = _among(table, named, fallbacks)
    if used and not _is_loose(table, used):
        return used
    table.load_all()
    others = [
        column
        for column in table.columns
        if column not in named
        and not has_role(table, column, "event_id")
        and not _BOOKKEEPING.search(table.names[column])
        and (
            column_kind(table, column) in ("date", "clock")
            or _follows_a_date(table, column)
            or (not used and serial_system(table, column))
        )
    ]
    others.sort(key=lambda c: (_lies_ahead(table, c), "utc" not in table.names[c].lower()))
    if used := _among(table, named + others, fallbacks) if others else used:
        if set(used) & set(others):
            names = ", ".join(table.names[column] for column in used)
            table.notes.append(f"Times are from {names}; time_column=… names other columns.")
        return used
    raise columns.missing(table, "time", "time_column=NAME or time_column=[DATE,TIME]")


def _follows_a_date(table: Table, column: int) -> bool:
    """Tell whether the column holds HHMMSS, straight after a column of dates."""
    after_date = column - 1 in table.columns and column_kind(table, column - 1) == "date"
    return after_date and compact.clock_width(table.sample(column)) == 6


def _lies_ahead(table: Table, column: int) -> bool:
    """Tell whether the years lie in the future, as those of the Nepali and Thai calendars do."""
    years = re.findall(r"\b\d{4}\b", " ".join(table.sample(column)))
    return int(max(years, default=0)) > datetime.date.today().year + 1


def _is_loose(table: Table, used: list[int]) -> bool:
    """Tell whether the times are plain numbers or bare dates, so another column may say more."""
    if len(used) > 1:
        return False
    sample = table.sample(used[0])
    if column_kind(table, used[0]) == "number":
        return not all(len(re.split("[.,]", cell)[0]) > 8 for cell in sample)
    return not any(re.search(r"\d:\d|\d{12}", cell) for cell in sample)


def _among(table: Table, named: list[int], fallbacks: Sequence[str]) -> list[int]:
    """Choose the columns that give the time most precisely."""
    dates, clocks, numbers = (
        [c for c in named if column_kind(table, c) == kind] for kind in ("date", "clock", "number")
    )
    serials = [c for c in numbers if serial_system(table, c)]
    short = [c for c in numbers if is_short_date(table, c, len(clocks + numbers) > 1)]
    dates += dict.fromkeys(short + serials + [c for c in numbers if is_yearless(table, c)])
    dates.sort(key=lambda column: is_yearless(table, column))
    numbers = [column for column in numbers if column not in dates]
    clocks += [c for c in numbers if compact.clock_width(table.sample(c))]
    clocks += [c for c in numbers if serials and is_share_of_a_day(table, c)]

    def have(pattern: str) -> list[int]:
        return [c for c in dates if any(re.search(pattern, cell) for cell in table.sample(c))]

    whole_day = _all_of(table, "year", "day_of_year") or _all_of(table, "year", "month", "day")
    day = whole_day or _in_turn(table, ("year", "month"), [])
    yearless = [] if day else _all_of(table, "month", "day") or _all_of(table, "day_of_year")
    clock = _in_turn(table, _CLOCK_PARTS, day + yearless)
    with_seconds, with_minutes = have(r"(?<!00)\d\d?:\d\d?:(?!00$)\d|\d{14}"), have(r"\d:\d")
    # Spreadsheets save a date cell with a midnight of its own.
    bare = dates and dates[0] not in have(r"\d:\d.*(?<! 00:00:00)$") and not with_seconds
    precise = [
        dates[:1] + clocks[:1] if bare and clocks else [],
        with_seconds[:1],
        whole_day + clock if whole_day and clock and clock[0] not in clocks else [],
        with_minutes[:1],
        dates[:1] + clock if dates and clock else [],
        whole_day + clocks[:1] if whole_day and clocks else [],
        [c for c in have(r"[.,]\d*[1-9]") if c in serials][:1],
        columns.find(table, NAMES["decimal_year"])[:1],
    ]
    if used := next(filter(None, precise), None):
        return used
    _refuse_loose_numbers(table, dates, numbers)
    elapsed = [] if day else columns.find(table, NAMES["elapsed"])
    if yearless and not dates and set(numbers) <= set(clocks):
        own_count = [column for column in elapsed if column not in yearless + clock]
        return own_count[:1] or yearless + (clocks[:1] or clock)
    rough = [
        numbers[:1],
        dates[:1],
        whole_day,
        elapsed[:1],
        day if len(day) == 1 else [],
        [] if clocks else named[:1],
        columns.find(table, list(fallbacks))[:1],
    ]
    return next(filter(None, rough), [])


def is_share_of_a_day(table: Table, column: int) -> bool:
    """Tell whether the column holds times of day as spreadsheets store them, from 0 to 1."""
    return all(re.fullmatch(r"0?[.,]\d+|0|.*[eE]-\d+", cell) for cell in table.sample(column))


def is_short_date(table: Table, column: int, beside_a_time: bool) -> bool:
    """Tell whether bare digits are dates.

    Numbers such as 101 to 131 may as well count days, so the name, the length or a column of times
    beside them must speak for a date.
    """
    if not has_role(table, column, "date") or not compact.is_compact_date(table, column):
        return False
    spelled = re.search("mmdd|ddmm", table.names[column].lower())
    return bool(beside_a_time or spelled or max(map(len, table.sample(column))) >= 6)


def _refuse_loose_numbers(table: Table, dates: list[int], numbers: list[int]) -> None:
    """Refuse numbers beside a date, which could be a time of day or a time of their own."""
    beside = dates + [
        c for c in columns.find(table, NAMES["date"]) if c not in numbers[:1] and table.sample(c)
    ]
    if numbers and columns.find(table, NAMES["year"]):
        # Days since a mainshock may stand beside the calendar's fields, but they only ever rise.
        values = table.numbers(numbers[0], lambda text: np.nan)
        steps = np.diff(values)
        beside += numbers[:1] * bool(values.max() <= 24 and (steps < 0).any() and (steps > 0).any())
    if numbers and beside and _is_loose(table, numbers[:1]):
        raise InputError(
            f"{table.name} has both a date and the numbers in column {table.names[numbers[0]]}; "
            "say which hold the time with time_column=NAME, or with time_column=[DATE,TIME] and "
            "the time_unit of those numbers."
        )


def _all_of(table: Table, *roles: str) -> list[int]:
    found = _in_turn(table, roles, [])
    return found if len(found) == len(roles) else []


def _in_turn(table: Table, roles: Sequence[str], taken: list[int]) -> list[int]:
    """Find a column for each role in turn, and stop at the first role that has none."""
    used: list[int] = []
    for role in roles:
        found = [c for c in columns.find(table, NAMES[role]) if c not in used + taken]
        if role == "minute" and used[-1] + 1 in columns.find(table, ["m"]):
            # "M" is more often the magnitude, but not straight after the hour with whole numbers.
            found += [used[-1] + 1] if all(map(str.isdigit, table.sample(used[-1] + 1))) else []
        if not (found := [c for c in found if column_kind(table, c) in ("number", "month")]):
            break
        used.append(min(found))  # "mm" is the month where it first stands, and then the minute
    return used
