"""Reads dates and times of day that are written as bare digits, perhaps without leading zeros."""

import re

import numpy as np

from npp.data.dates import BadValue
from npp.io.reading.table import MISSING, TEXT, Table, Texts
from npp.io.reading.times.serial import serial_system
from npp.numerics.arrays import Floats, Ints

_DIGITS = re.compile(r"\d+([.,]\d*)?")
MADE_UP_DATE = re.compile(r"(1899-12-3[01]|19[07]0-01-01|12/30/1899|30[./]12[./]1899)[ T]")
_ORDERS = {"ymd": r"y+mmdd", "dmy": r"ddmmy+", "mdy": r"mmddy+"}


def _whole_parts(sample: list[str]) -> list[str] | None:
    digits = [cell for cell in sample if _DIGITS.fullmatch(cell)]
    mostly = len(digits) > 0.9 * len(sample)
    return [re.split("[.,]", cell)[0] for cell in digits] if mostly else None


def _mostly(fits: np.ndarray) -> bool:
    return bool((~fits).sum() <= 0.1 * len(fits))


def clock_width(sample: list[str]) -> int | None:
    """Count the digits of cells that are HHMM, HHMMSS, or HHMMSS and a fraction without a point.

    The result is None for any other cells.
    """
    if not (wholes := _whole_parts(sample)):
        return None
    longest, pointed = max(map(len, wholes)), any(re.search(r"[.,]\d*[1-9]", x) for x in sample)
    width = max(4, longest + longest % 2) if longest < 9 else longest
    if longest < 3 or width > 9 or (pointed and width != 6):
        return None
    padded = [whole.zfill(width).ljust(6, "0") for whole in wholes]
    hours, minutes, seconds = (np.array([int(x[i : i + 2]) for x in padded]) for i in (0, 2, 4))
    return width if _mostly((hours <= 24) & (minutes <= 60) & (seconds < 70)) else None


def bare_clocks(cells: Texts) -> Texts:
    """Empty the missing cells, and drop the made-up date that some programs give a time of day."""
    if len(cells) and (made_up := MADE_UP_DATE.match(cells[0])):
        cells = np.strings.replace(cells, made_up[0], "")
    short = np.flatnonzero(np.strings.str_len(cells) < 8)
    missing = short[np.isin(np.strings.lower(cells[short]), np.array(list(MISSING), TEXT))]
    cells = cells.copy() if len(missing) else cells
    cells[missing] = ""
    return cells


def spelled_clocks(cells: Texts, width: int) -> Texts:
    """Write times of day in full, as HHMMSS.ff or HHMM."""
    wholes, points, fractions = np.strings.partition(cells, np.array(".", TEXT))
    if np.strings.count(cells[:200], ",").any():
        wholes, points, fractions = np.strings.partition(cells, np.array(",", TEXT))
    padded = np.strings.zfill(wholes, width)
    if width > 6:
        padded = np.array([f"{x[:6]}.{x[6:]}" for x in padded.tolist()], TEXT)
    elif width == 6:
        padded = padded + points + fractions
    return np.where(np.strings.isdigit(wholes), padded, cells)


def _fields(numbers: Ints, order: str, n_year_digits: int) -> tuple[Ints, Ints, Ints]:
    if order == "ymd":
        year, month, day = numbers // 10_000, numbers // 100 % 100, numbers % 100
    else:
        rest, year = np.divmod(numbers, 10**n_year_digits)
        day, month = np.divmod(rest, 100)[:: 1 if order == "dmy" else -1]
    return year + (n_year_digits == 2) * np.where(year < 50, 2000, 1900), month, day


def _readings(table: Table, column: int) -> dict[str, int]:
    """Find the orders of year, month and day that fit the cells, each with its year's digits."""
    sample, name = table.sample(column), table.names[column]
    wholes = _whole_parts(sample) or [""]
    if not 3 <= (longest := max(map(len, wholes))) <= 8 or any(
        re.search(r"[.,]\d*[1-9]", cell) for cell in sample
    ):
        return {}
    numbers, found, n_digits = np.array(wholes).astype(np.int64), {}, 2 if longest <= 6 else 4
    named = [order for order, shape in _ORDERS.items() if re.search(shape, name.lower())]
    for order in named or _ORDERS:
        year, month, day = _fields(numbers, order, n_digits)
        if _mostly(
            (year >= 100) & (year < 3000) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
        ):
            found[order] = n_digits
    if found and not named and serial_system(table, column):
        # A spreadsheet's 42606 and 42610 are four days apart, and not in April of 2006 and 2010.
        for order in list(found):
            if 365 * (np.ptp(_fields(numbers, order, n_digits)[0]) - 1) > np.ptp(numbers):
                del found[order]
        if found and (np.ptp(numbers) < 100 or len(set(wholes)) < 5):
            found["serial"] = 0
    return found


def is_compact_date(table: Table, column: int) -> bool:
    return bool(_readings(table, column))


def spelled_dates(table: Table, column: int, day_first: bool | None, year_first: bool) -> Texts:
    """Write dates as YYYYMMDD. The header, the options or the values must settle their order."""
    readings, cells = _readings(table, column), table.columns[column]
    asked = "ymd" if year_first else {True: "dmy", False: "mdy", None: ""}[day_first]
    if readings.get("ymd") == 4 and not (asked and asked in readings):
        asked = "ymd"
    if asked not in readings and len(readings) > 1:
        raise BadValue(
            0,
            "could be one of several dates; set year_first=true, day_first=true, "
            "day_first=false or time_unit=excel, or name other columns with time_column",
        )
    order = asked if asked in readings else next(iter(readings))
    numbers: Floats = table.numbers(column, lambda text: np.nan)
    year, month, day = _fields(np.nan_to_num(numbers).astype(np.int64), order, readings[order])
    spelled = np.strings.zfill((10_000 * year + 100 * month + day).astype(TEXT), 8)
    return np.where(np.isnan(numbers), cells, spelled)


def spelled_days_of_month(cells: Texts) -> Texts:
    """Write MMDD as MM/DD, and DDMM as DD/MM."""
    return np.array([f"{x[:-2]}/{x[-2:]}" if x.isdigit() else x for x in cells.tolist()], TEXT)


def is_short_stamp(sample: list[str]) -> bool:
    """Tell whether cells are YYMMDDHHMMSS, and enough of them to rule out epoch numbers."""
    wholes = _whole_parts(sample) or [""]
    shape = re.compile(r"\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])([0-5]\d){2}")
    return (
        len({whole[-6:] for whole in wholes}) >= 5
        and max(map(len, wholes)) > 10
        and all(shape.fullmatch(whole.zfill(12)) for whole in wholes)
    )


def spelled_stamps(cells: Texts) -> Texts:
    wholes, points, fractions = np.strings.partition(cells, np.array(".", TEXT))
    padded = np.strings.zfill(wholes, 12)
    spelled = np.where(padded < "50", "20", "19").astype(TEXT) + padded + points + fractions
    return np.where(np.strings.isdigit(wholes), spelled, cells)
