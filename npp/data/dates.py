"""Turns dates and clock times, as people write them, into days since 1970-01-01.

A column holds few *shapes* (its text with every digit made 0), so each shape is matched once and
its fields are then cut from all its rows together. Unlike the standard parsers this takes second
60, minute 60 and any year, and never guesses the order of day and month row by row.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from npp.errors import InputError
from npp.numerics.arrays import Bools, Floats, Ints

SECONDS_PER_DAY = 86_400.0

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAME = rf"(?P<name>{'|'.join(MONTHS)})[a-z]*\.?"
_DATES = (
    r"(?P<year>-?\d{4}|-?\d{3,5}(?=[-/]))[-/.:_ 年년] *(?P<month>\d\d?)[-/.:_ 月월] *"
    r"(?P<day>\d\d?)[日일]?",
    r"(?P<lead>\d\d?) +(?P<middle>\d\d?) +(?P<year>\d{4})",
    r"(?P<lead>\d\d?)[-/.] ?(?P<middle>\d\d?)[-/.] ?(?P<year>\d{4}|\d\d)(?!\d)",
    rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/, ]*(?P<year>\d{{4}}|\d\d)(?!\d)",
    rf"{_NAME}[-/ ](?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
)
_YEARLESS_DATES = (
    r"(?P<lead>[0-3]?\d)[-/.](?P<middle>[0-3]?\d)(?!\.?\d)\.?",
    rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?{_NAME}",
    rf"{_NAME}[-/ ]*(?P<day>\d\d?)(?!\d)(?:st|nd|rd|th)?",
    r"(?P<month>\d\d?)[月월] ?(?P<day>\d\d?)[日일]",
)
_CLOCKS = (
    r"(?:(?:[t_, :-]+|(?<=日))(?P<hour>\d\d?)[:._h时時시-] ?(?P<minute>\d\d?)"
    r"(?:[:._m分분-] ?(?P<second>\d\d?)(?:[.,:](?P<fraction>\d*))?[s秒초]?|[分분])?)?",
    r"[t_ ]*(?P<hour>\d\d)(?P<minute>\d\d)"
    r"(?:(?: +|(?=\d\d))(?P<second>\d\d?)(?:[.,](?P<fraction>\d*))?)?",
    r"[t_, ]+(?P<hour>\d\d?)[: ] *(?P<minute>\d\d?)"
    r"(?: +(?P<second>\d\d?)(?:(?:[.,]| (?=\d{3}))(?P<fraction>\d*))?)?",
)
_ENDING = (
    r" *(?P<half>[ap]\.?m\.?)? *(?P<utc>z$|\(?utc\)?|gmt|ut)? *"
    r"(?:(?P<sign>[+-])(?P<zone_hours>\d\d|(?<=[ct][+-])\d)(?::?(?P<zone_minutes>\d\d))?)?"
    r"(?:(?<= )\(?(?P<abbreviation>[a-z]{1,4}t|wib|wita|ms[kd]|mes?z)\)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_PATTERNS, _YEARLESS_PATTERNS = (
    [
        re.compile(_WEEKDAY + date + clock + _ENDING, re.IGNORECASE)
        for date in dates
        for clock in _CLOCKS
    ]
    for dates in (_DATES, _YEARLESS_DATES)
)
# A known column of times may also hold these forms. They are not used to recognise such a column.
_PARTIAL_DATE = r"(?P<year>-?\d{3,4})(?:[-/.](?P<month>\d\d?))?(?:[-/.?x*t: ]*)"
_LENIENT_PATTERNS = [
    *_PATTERNS,
    re.compile(_PARTIAL_DATE, re.IGNORECASE),
    *(
        re.compile(
            date + r"(?:[t ]+(?P<hour>\d\d?)(?::(?P<minute>\d\d))?)?[-?x*t:. ]*z?", re.IGNORECASE
        )
        for date in _DATES
    ),
]
_LONGEST = 64
_BLOCK = 200_000
# The limits of hour, minute and second; and what catalogs write where one of them is unknown.
_USUAL_LIMITS = (25, 61, 70)
_NO_CLOCK = (-99, -9, -1, 99, 99.9, 99.99)


class BadValue(InputError):
    """A value cannot be read. The caller knows its line, and adds it to the message."""

    def __init__(self, row: Any, problem: str) -> None:
        super().__init__(problem)
        self.row = int(row)


class BadTimes(BadValue):
    """These rows have no time, though the others could be read without them."""

    def __init__(self, rows: Ints, problem: str) -> None:
        super().__init__(rows.min(), problem)
        self.rows = rows


@dataclass
class Repairs:
    """A parser that is given this object repairs odd and partial times, and counts them in it.

    Attributes:
        carried: The number of times with an hour, minute or second beyond its range.
        no_day: The number that lack their month or day.
        no_clock: The number that lack a part of their time of day.
    """

    carried: int = 0
    no_day: int = 0
    no_clock: int = 0


class Dates(NamedTuple):
    """This holds days since 1970-01-01, the rows with a UTC offset, and each named zone's rows."""

    days: Floats
    zoned: Bools
    abbreviations: dict[str, Bools]


def is_date(text: str) -> bool:
    return _match(text) is not None


def lacks_year(text: str) -> bool:
    """Tell whether the text is a date without a year, as `26 Oct` or `10/26 15:07`."""
    return _match(text, _YEARLESS_PATTERNS) is not None and not is_date(text)


def day_of_year(month: Floats, day: Floats) -> Floats:
    """Estimate the day of the year, well enough to put dates in order."""
    return 30.5 * (month - 1) + day


def _match(text: str, patterns: list[re.Pattern[str]] = _PATTERNS) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(text) for pattern in patterns)), None)


def parse_dates(texts: NDArray[Any], day_first: bool | None = None) -> tuple[Floats, Bools]:
    """Read dates as days since 1970-01-01, and mark the rows that gave their own time zone."""
    days, zoned, abbreviations = read_dates(texts, day_first)
    for name, rows in abbreviations.items():
        raise BadValue(rows.argmax(), f"is in the zone {name}; write its offset, as +05:30")
    return days, zoned


def read_dates(
    texts: NDArray[Any],
    day_first: bool | None,
    repairs: Repairs | None = None,
    years_of: Callable[[Floats], Floats] | None = None,
) -> Dates:
    """Read a column of dates.

    For dates without years, pass `years_of`, which infers the years from the days of the year.
    """
    fields: dict[str, Floats] = defaultdict(lambda: np.zeros(len(texts)))
    patterns = _PATTERNS if repairs is None else _LENIENT_PATTERNS
    patterns = _YEARLESS_PATTERNS if years_of else patterns
    for start in range(0, len(texts), _BLOCK):
        _cut_fields(texts[start : start + _BLOCK], start, patterns, fields)
    if "unreadable" in fields:
        raise BadTimes(np.flatnonzero(fields["unreadable"]), "is not a date or time")
    unordered = fields["unordered"] > 0
    if unordered.any():
        lead, middle = fields["lead"][unordered], fields["middle"][unordered]
        if day_first is None:
            _refuse_if_year_may_lead(fields, unordered)
            day_first = _day_comes_first(lead, middle, int(np.argmax(unordered)))
        fields["day"][unordered] = lead if day_first else middle
        fields["month"][unordered] = middle if day_first else lead
    if years_of:
        fields["year"] = years_of(day_of_year(fields["month"], fields["day"]))
    offset = fields["sign"] * (fields["zone_hours"] * 3600 + fields["zone_minutes"] * 60)
    parts = [fields[name] for name in ("year", "month", "day", "hour", "minute")]
    second = fields["second"] + fields["fraction"]
    days = days_from_fields(*parts, second, offset=offset, repairs=repairs)
    if repairs is not None and not (fields["no_clock"] > 0).all():
        repairs.no_clock += int(fields["no_clock"].sum())
    named = {name[5:]: rows > 0 for name, rows in fields.items() if name.startswith("zone ")}
    return Dates(days, fields["zoned"] > 0, named)


def _cut_fields(
    texts: NDArray[Any], first_row: int, patterns: list[re.Pattern[str]], fields: dict[str, Floats]
) -> None:
    width = int(np.clip(np.strings.str_len(texts).max(), 1, _LONGEST))
    codes = texts.astype(f"U{width}").view(np.uint32).reshape(len(texts), width)
    shapes = np.where(codes - np.uint32(48) < 10, np.uint32(48), codes).view(f"U{width}")[:, 0]
    shape_of_row, distinct = pd.factorize(shapes.astype(object))
    for index, shape in enumerate(distinct):
        local = np.flatnonzero(shape_of_row == index)
        rows = first_row + local
        match = _match(shape, patterns)
        if match is None:
            fields["unreadable"][rows] = 1
            continue
        found = {name: text.lower() for name, text in match.groupdict().items() if text}
        for name, text in found.items():
            if text.endswith("0"):
                end, n_digits = match.end(name), text.count("0")
                digits = codes[local, end - n_digits : end] - 48.0
                scale = 10.0**-n_digits if name == "fraction" else -1 if text[0] == "-" else 1
                fields[name][rows] = digits @ 10.0 ** np.arange(n_digits)[::-1] * scale
        if len(found.get("year", "")) == 2:
            fields["short_year"][rows] = 1
            fields["year"][rows] += np.where(fields["year"][rows] < 50, 2000, 1900)
        if "name" in found:
            fields["month"][rows] = MONTHS.index(found["name"]) + 1
        if "half" in found:
            fields["hour"][rows] = fields["hour"][rows] % 12 + 12 * (found["half"][0] == "p")
        fields["sign"][rows] = -1 if found.get("sign") == "-" else 1
        fields["zoned"][rows] = "sign" in found or "utc" in found
        fields["unordered"][rows] = "lead" in found
        if "minute" not in found:
            fields["no_clock"][rows] = 1
        if "abbreviation" in found and not fields["zoned"][rows[0]]:
            fields[f"zone {found['abbreviation'].upper()}"][rows] = 1


def _refuse_if_year_may_lead(fields: dict[str, Floats], rows: Bools) -> None:
    """Refuse dates such as 16/08/24 if they would span fewer years with the year first."""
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
    year: Floats,
    month: Floats,
    day: Floats,
    *clock: Floats,
    offset: Floats | float = 0.0,
    repairs: Repairs | None = None,
) -> Floats:
    """Compute days since 1970-01-01 in the proleptic Gregorian calendar.

    `clock` is hour, minute and second, as far as they are known. Locators write minute 60 and
    seconds beyond 60 when they shift an origin time; those carry over.
    """
    limits: tuple[float, ...] = _USUAL_LIMITS
    if repairs is not None:
        month, day, clock, limits = _repaired(month, day, clock, repairs)
    valid = (np.abs(year) < 100_000) & (year % 1 == 0) & np.isin(month, np.arange(1, 13))
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("M8[M]")
    first, following = (m.astype("M8[D]").astype(np.int64) for m in (months, months + 1))
    in_month = day < following - first + 1
    if not in_month.all():  # the Julian calendar had a 29 February in every fourth year
        in_month |= (month == 2) & (day == 29) & (year % 100 == 0) & (year <= 1900)
    valid &= (day >= 1) & in_month
    seconds = np.zeros(len(year))
    for values, scale, limit in zip(clock, (3600, 60, 1), limits, strict=False):
        valid &= (values >= (-10 if scale == 1 else 0)) & (values < limit)
        seconds += values * scale
    if not valid.all():
        raise BadTimes(np.flatnonzero(~valid), "is not a possible date or time")
    shift, seconds = np.divmod(seconds - offset, SECONDS_PER_DAY)
    return first + (day - 1) + shift + seconds / SECONDS_PER_DAY


def _repaired(
    month: Floats, day: Floats, clock: tuple[Floats, ...], repairs: Repairs
) -> tuple[Floats, Floats, tuple[Floats, ...], tuple[float, ...]]:
    """Replace each unknown part by the start of its period, and give the limits of the clock."""
    no_month, no_day = (~(part > 0) | (part == 99) for part in (month, day))
    if n_partial := int((no_month | no_day).sum()):
        repairs.no_day += n_partial
        month, day = np.where(no_month, 1, month), np.where(no_day, 1, day)
    odd, unknown, parts = np.zeros(len(day), bool), np.zeros(len(day), bool), list(clock)
    for index, (values, limit) in enumerate(zip(clock, _USUAL_LIMITS, strict=False)):
        if not (usual := (values >= 0) & (values < limit)).all():
            missing = np.isnan(values) | np.isin(values, _NO_CLOCK)
            odd, unknown = odd | ~(usual | missing), unknown | missing
            parts[index] = np.where(missing, 0, values)
    repairs.no_clock += int(unknown.sum())
    repairs.carried += int(odd.sum())
    # Many such values are no slips: the columns are not what they were taken for.
    few = odd.sum() <= max(3, 0.1 * len(day))
    return month, day, tuple(parts), (100, 100, 100) if few else _USUAL_LIMITS


def days_from_decimal_years(years: Floats) -> Floats:
    whole, ones = np.floor(years), np.ones(len(years))
    start, end = days_from_fields(whole, ones, ones), days_from_fields(whole + 1, ones, ones)
    return start + (years - whole) * (end - start)
