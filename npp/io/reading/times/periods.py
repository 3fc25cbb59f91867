"""Reads the times of bins that are named by their week, month or quarter."""

import datetime
import re
from dataclasses import replace
from itertools import pairwise

import epiweeks
import numpy as np

from npp.data.axis import DAYS_PER_MONTH, TimeAxis
from npp.data.dates import MONTHS, BadValue
from npp.errors import InputError, require_choice
from npp.io.reading import columns
from npp.io.reading.columns import NAMES
from npp.io.reading.table import Table
from npp.io.reading.times.finding import column_kind, has_role, is_yearless
from npp.io.reading.times.reader import TimeReader, Times
from npp.numerics.arrays import Floats, Ints

_YEAR, _NAME = r"(?P<year>\d{4})", rf"(?P<name>{'|'.join(MONTHS)})[a-z]*\.?"
_LABELS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}[-/ _]?(?:w|wk|ew|kw|week) ?(?P<week>\d\d?)",
        rf"(?:w|wk|week) ?(?P<week>\d\d?)[-/, ]+{_YEAR}",
        rf"{_YEAR}[-/ ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/ ]{_YEAR}",
        rf"{_YEAR}[- ]?m(?P<month>\d\d?)",
        rf"{_YEAR}[-/ ]{_NAME}",
        rf"{_NAME}[-/, ']*(?P<year>\d{{4}}|\d\d)",
        rf"{_YEAR}(?:[-/_]|(?=\d\d))(?P<number>\d\d?)",
        rf"(?P<number>\d\d?)[-/]{_YEAR}",
    )
]
_SYSTEMS = {"iso": "iso", "mmwr": "cdc"}
# Column names that give away the CDC's tables.
_CDC = re.compile(r"mmwr|epi_? ?week|cdc|ili ?total|weighted ili|region type|epidemiol")
_EPOCH = datetime.date(1970, 1, 1)


def bin_times(table: Table, reader: TimeReader, week_system: str | None) -> Times:
    """Read each bin's start, as a catalog's times or from its week, month, quarter or year."""
    if week_system is not None:
        require_choice("week_system", week_system, _SYSTEMS)
    used = bin_columns(table, reader)
    if (times := period_times(table, reader, used, week_system)) is not None:
        return times
    by_year = len(used) == 1 and has_role(table, used[0], "year")
    return by_month_if_monthly(
        replace(reader, unit=reader.unit or ("years" if by_year else None)).read(table, used)
    )


def bin_columns(table: Table, reader: TimeReader) -> list[int]:
    """Find the columns of the time, which may name a week, month, quarter or year."""
    try:
        used = reader.find(table, NAMES["week"] + NAMES["bin"])
    except InputError:
        # Without a name to go by, a first column of periods is plain enough.
        used = columns.find(table, NAMES["year"])[:1] or list(table.columns)[:1]
        if reader.names or not any(has_role(table, c, "year") or _labels(table, c) for c in used):
            raise
    if not reader.names and (len(used) > 1 or not _labels(table, used[0])):
        used = _year_and_part(table, used)
    return used


def period_times(
    table: Table, reader: TimeReader, used: list[int], week_system: str | None = None
) -> Times | None:
    """Read the starts of weeks, months or quarters, or give None if the columns name none."""
    with table.locating_errors(*used):
        if reader.unit is not None or not (found := _periods(table, used)):
            return None
        kind, years, numbers = found
        if kind == "week":
            return Times(_weeks(table, years, numbers, week_system), TimeAxis(), 1.0, (*used,))
        return _months(years, 3 * numbers - 2 if kind == "quarter" else numbers, used)


def _year_and_part(table: Table, used: list[int]) -> list[int]:
    """Choose the columns of the year and its week, month or quarter, if none gives the day."""
    years = columns.find(table, NAMES["year"])[:1]
    parts = columns.find(table, [*NAMES["week"], *NAMES["month"], "quarter"])
    parts.sort(key=lambda column: not has_role(table, column, "week"))
    if years and parts and set(used) <= {*years, *parts}:
        return parts[:1] if _labels(table, parts[0]) else years + parts[:1]
    return used


def _label(cell: str) -> dict[str, str] | None:
    match = next(filter(None, (pattern.fullmatch(cell) for pattern in _LABELS)), None)
    return match and match.groupdict()


def _labels(table: Table, column: int) -> bool:
    sample = table.sample(column)
    if is_yearless(table, column):
        # "Oct 26" is a month of 2026 only where the month changes more often than the number.
        pairs = list(pairwise(sample))
        if sum(a[:3] != b[:3] for a, b in pairs) < sum(a[-2:] != b[-2:] for a, b in pairs):
            return False
    return sum(map(bool, map(_label, sample))) > len(sample) / 2


def _periods(table: Table, used: list[int]) -> tuple[str, Ints, Ints] | None:
    """Give the kind of period, and each row's year and its number within that year."""
    if len(used) == 2 and column_kind(table, used[0]) == "number":
        name = columns.normalise(table.names[used[1]])
        kind = "week" if name in NAMES["week"] else "month" if name in NAMES["month"] else name
        if kind not in ("week", "month", "quarter"):
            return None
        parts = np.array([table.numbers(used[0]), table.numbers(used[1], _number_in)])
        if (wrong := ((parts % 1 != 0) | (np.abs(parts) > 9999)).any(axis=0)).any():
            raise BadValue(wrong.argmax(), f"is not a {kind} of a year")
        return kind, parts[0].astype(np.int64), parts[1].astype(np.int64)
    if len(used) > 1 or not _labels(table, used[0]):
        return None
    codes, texts = table.distinct(used[0])
    labels = [_label(text) or {} for text in texts]
    if {} in labels:
        raise BadValue((codes == labels.index({})).argmax(), "is not a week or a month")
    years = np.array([int(label.pop("year")) for label in labels])
    years += (years < 100) * np.where(years < 50, 2000, 1900)
    numbers = np.array([_number_in(*label.values()) for label in labels]).astype(np.int64)
    kind = next(iter(labels[0])).replace("name", "month")
    if kind == "number":
        kind = _week_or_month(table, used[0], years, numbers)
    return (kind, years[codes], numbers[codes]) if kind else None


def _number_in(text: str) -> float:
    """Read the number of a period such as `W07`, `Q3` or `March`."""
    if text[:3].lower() in MONTHS:
        return MONTHS.index(text[:3].lower()) + 1
    return float(found[1]) if (found := re.fullmatch(r"\D*(\d+)", text)) else np.nan


def _week_or_month(table: Table, column: int, years: Ints, numbers: Ints) -> str:
    """Decide whether labels such as 2020-07 or 202007 are weeks or months.

    The result is empty where bare digits are more likely days, or plain numbers.
    """
    name, bare = table.names[column].lower(), column_kind(table, column) == "number"
    if bare and (
        years.min() < 1800 or years.max() > 2100 or not 1 <= numbers.min() <= numbers.max() <= 53
    ):
        return ""
    if has_role(table, column, "week") or "week" in name or "ww" in name:
        return "week"
    if numbers.max() > 12:
        return "week" if numbers.max() > 31 or not bare else ""
    return "month" if not bare or len(set(years)) > 1 or re.search("month|yyyymm", name) else ""


def _months(years: Ints, months: Ints, used: list[int]) -> Times:
    if (wrong := (months < 1) | (months > 12)).any():
        raise BadValue(wrong.argmax(), "is not a month of the year")
    days = (12 * (years - 1970) + months - 1) * DAYS_PER_MONTH
    return Times(days, TimeAxis(even_months=True), DAYS_PER_MONTH, (*used,))


def by_month_if_monthly(times: Times) -> Times:
    """Turn dates into months if all are the same day of their month, or all the last day."""
    days = np.unique(times.days)
    if not times.axis.dated or len(days) < 2 or np.diff(days).min() < 28:
        return times
    dates = np.floor(times.days).astype("M8[D]")
    months = dates.astype("M8[M]")
    if np.ptp(dates - months) and (months == (dates + 1).astype("M8[M]")).any():
        return times
    years, numbers = np.divmod(months.astype(np.int64), 12)
    return _months(years + 1970, numbers + 1, list(times.columns))


def _weeks(table: Table, years: Ints, weeks: Ints, system: str | None) -> Floats:
    """Give each week's first day, by the system in which all the weeks exist and leave no gap."""
    years = _week_years(years, weeks)
    starts = {name: _first_days(years, weeks, name) for name in ([system] if system else _SYSTEMS)}
    usual = "mmwr" if _CDC.search(" ".join(table.names).lower()) else "iso"

    def faults(name: str) -> tuple[int, int, bool]:
        gaps = np.diff(np.unique(starts[name])) > 7
        return int(np.isnan(starts[name]).sum()), int(gaps.sum()), name != usual

    best = min(starts, key=faults)
    if np.isnan(starts[best]).any():
        raise BadValue(np.isnan(starts[best]).argmax(), "is not a week of that year")
    numbers = 52 * years + weeks
    if (
        system is None
        and faults(best)[1]
        and weeks.max() < 53
        and np.diff(np.unique(numbers)).max() == 1
    ):
        table.notes.append("Every year has 52 weeks here, so they were taken to follow each other.")
        return starts[best].min() + 7.0 * (numbers - numbers.min())
    if system is None:
        described = (
            "the CDC's MMWR weeks, from Sunday" if best == "mmwr" else "ISO weeks, from Monday"
        )
        table.notes.append(f"These were read as {described}; week_system=iso or mmwr says which.")
    return starts[best]


def _first_days(years: Ints, weeks: Ints, system: str) -> Floats:
    """Give each week's first day in one system, or NaN for a week that it does not have."""

    def first_day(year: int, week: int) -> float:
        try:
            return (epiweeks.Week(year, week, _SYSTEMS[system]).startdate() - _EPOCH).days
        except ValueError:
            return np.nan

    pairs, codes = np.unique(np.column_stack([years, weeks]), axis=0, return_inverse=True)
    return np.array([first_day(*pair) for pair in pairs.tolist()])[codes.ravel()]


def _week_years(years: Ints, weeks: Ints) -> Ints:
    """Correct the year of a week at the turn of the year.

    Many tables give such a week the calendar year of one of its days.
    """
    begins = np.append(True, (np.diff(years) != 0) | (np.diff(weeks) != 0))
    year, week = years[begins], weeks[begins]
    for i in np.flatnonzero((week[:-1] >= 52) & (week[1:] == 1) & (year[:-1] == year[1:])).tolist():
        if i and year[i - 1] == year[i] - 1:
            year[i] -= 1
        elif i + 2 < len(year) and year[i + 2] == year[i] + 1:
            year[i + 1] += 1
    return year[begins.cumsum() - 1]
