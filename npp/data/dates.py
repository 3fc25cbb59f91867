"""Dates and clock times as people write them, turned into days since 1970-01-01.

A column holds few *shapes* (its text with every digit made 0), so each shape is matched once and
its fields are then cut from all its rows together. Unlike the standard parsers this takes second
60, minute 60 and any year, and never guesses the order of day and month row by row.
"""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from npp.arrays import Bools, Floats
from npp.errors import InputError

SECONDS_PER_DAY = 86_400.0

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAME = rf"(?P<name>{'|'.join(MONTHS)})[a-z]*\.?"
_DATES = (
    r"(?P<year>-?\d{4}|-?\d{3}(?=-))[-/. 年] ?(?P<month>\d\d?)[-/. 月] ?(?P<day>\d\d?)日?",
    r"(?P<lead>\d\d?)[-/.] ?(?P<middle>\d\d?)[-/.] ?(?P<year>\d{4}|\d\d)(?!\d)",
    rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/, ]*(?P<year>\d{{4}}|\d\d)(?!\d)",
    rf"{_NAME}[-/ ](?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
)
_CLOCKS = (
    r"(?:[t_, -]+(?P<hour>\d\d?)[:.h-] ?(?P<minute>\d\d?)"
    r"(?:[:.m-] ?(?P<second>\d\d?)(?:[.,:](?P<fraction>\d*))?s?)?)?",
    r"[t_ ]*(?P<hour>\d\d)(?P<minute>\d\d)(?:(?P<second>\d\d)(?:[.,](?P<fraction>\d*))?)?",
)
_ENDING = (
    r" *(?P<half>[ap]\.?m\.?)? *(?P<utc>z$|\(?utc\)?|gmt|ut)? *"
    r"(?:(?P<sign>[+-])(?P<zone_hours>\d\d|(?<=[ct][+-])\d)(?::?(?P<zone_minutes>\d\d))?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_PATTERNS = [
    re.compile(_WEEKDAY + date + clock + _ENDING, re.IGNORECASE)
    for date in _DATES
    for clock in _CLOCKS
]
_LONGEST = 64
_BLOCK = 200_000


class BadValue(InputError):
    """One value cannot be read. The caller knows its line, and adds it to the message."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = int(row)


def is_date(text: str) -> bool:
    return _match(text) is not None


def _match(text: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(text) for pattern in _PATTERNS)), None)


def parse_dates(texts: NDArray[Any], day_first: bool | None = None) -> tuple[Floats, Bools]:
    """Days since 1970-01-01, and which rows gave their own time zone."""
    fields: dict[str, Floats] = defaultdict(lambda: np.zeros(len(texts)))
    for start in range(0, len(texts), _BLOCK):
        _cut_fields(texts[start : start + _BLOCK], start, fields)
    unordered = fields["unordered"] > 0
    if unordered.any():
        lead, middle = fields["lead"][unordered], fields["middle"][unordered]
        if day_first is None:
            _refuse_if_year_may_lead(fields, unordered)
            day_first = _day_comes_first(lead, middle, int(np.argmax(unordered)))
        fields["day"][unordered] = lead if day_first else middle
        fields["month"][unordered] = middle if day_first else lead
    offset = fields["sign"] * (fields["zone_hours"] * 3600 + fields["zone_minutes"] * 60)
    parts = [fields[name] for name in ("year", "month", "day", "hour", "minute")]
    days = days_from_fields(*parts, fields["second"] + fields["fraction"], offset=offset)
    return days, fields["zoned"] > 0


def _cut_fields(texts: NDArray[Any], first_row: int, fields: dict[str, Floats]) -> None:
    width = int(np.clip(np.strings.str_len(texts).max(), 1, _LONGEST))
    codes = texts.astype(f"U{width}").view(np.uint32).reshape(len(texts), width)
    shapes = np.where(codes - np.uint32(48) < 10, np.uint32(48), codes).view(f"U{width}")[:, 0]
    shape_of_row, distinct = pd.factorize(shapes.astype(object))
    for index, shape in enumerate(distinct):
        local = np.flatnonzero(shape_of_row == index)
        rows = first_row + local
        match = _match(shape)
        if match is None:
            raise BadValue(rows[0], "is not a date or time")
        found = {name: text.lower() for name, text in match.groupdict().items() if text}
        for name, text in found.items():
            if text.endswith("0"):
                end, n_digits = match.end(name), text.count("0")
                digits = codes[local, end - n_digits : end] - 48.0
                scale = 10.0**-n_digits if name == "fraction" else -1 if text[0] == "-" else 1
                fields[name][rows] = digits @ 10.0 ** np.arange(n_digits)[::-1] * scale
        if len(found["year"]) == 2:
            fields["short_year"][rows] = 1
            fields["year"][rows] += np.where(fields["year"][rows] < 50, 2000, 1900)
        if "name" in found:
            fields["month"][rows] = MONTHS.index(found["name"]) + 1
        if "half" in found:
            fields["hour"][rows] = fields["hour"][rows] % 12 + 12 * (found["half"][0] == "p")
        fields["sign"][rows] = -1 if found.get("sign") == "-" else 1
        fields["zoned"][rows] = "sign" in found or "utc" in found
        fields["unordered"][rows] = "lead" in found


def _refuse_if_year_may_lead(fields: dict[str, Floats], rows: Bools) -> None:
    """16/08/24 may be in 2016, if reading it so brings the dates no further apart."""
    lead, last = fields["lead"][rows], fields["year"][rows] % 100
    possible = fields["middle"][rows].max() <= 12 and 1 <= last.min() <= last.max() <= 31
    if fields["short_year"][rows].all() and possible and np.ptp(lead) < np.ptp(last):
        raise BadValue(
            int(np.argmax(rows)),
            "could have the year first; set year_first=true, or else day_first",
        )


def _day_comes_first(lead: Floats, middle: Floats, row: int) -> bool:
    if (lead > 12).any() or (middle > 12).any() or (lead == middle).all():
        return bool((lead > 12).sum() > (middle > 12).sum())
    raise BadValue(
        row, "could have the day or the month first; set day_first=true or day_first=false"
    )


def days_from_fields(
    year: Floats, month: Floats, day: Floats, *clock: Floats, offset: Floats | float = 0.0
) -> Floats:
    """Days since 1970-01-01 in the proleptic Gregorian calendar.

    `clock` is hour, minute and second, as far as they are known. Locators write minute 60 and
    seconds beyond 60 when they shift an origin time; those carry over.
    """
    valid = (np.abs(year) < 100_000) & (year % 1 == 0) & np.isin(month, np.arange(1, 13))
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("M8[M]")
    first, following = (m.astype("M8[D]").astype(np.int64) for m in (months, months + 1))
    valid &= (day >= 1) & (day < following - first + 1)
    seconds = np.zeros(len(year))
    for values, scale, limit in zip(clock, (3600, 60, 1), (25, 61, 70), strict=False):
        valid &= (values >= (-10 if scale == 1 else 0)) & (values < limit)
        seconds += values * scale
    if not valid.all():
        raise BadValue(int(np.argmin(valid)), "is not a possible date or time")
    shift, seconds = np.divmod(seconds - offset, SECONDS_PER_DAY)
    return first + (day - 1) + shift + seconds / SECONDS_PER_DAY


def days_from_decimal_years(years: Floats) -> Floats:
    whole, ones = np.floor(years), np.ones(len(years))
    start, end = days_from_fields(whole, ones, ones), days_from_fields(whole + 1, ones, ones)
    return start + (years - whole) * (end - start)
