"""Converts local times to UTC."""

import datetime
import re
import zoneinfo

import numpy as np
import pandas as pd

from npp.data.axis import TimeAxis
from npp.data.dates import SECONDS_PER_DAY, BadTimes, BadValue, Dates
from npp.errors import InputError
from npp.numerics.arrays import Floats

_EPOCH, _DAY = datetime.datetime(1970, 1, 1), datetime.timedelta(1)
# Python's dates, by which a zone's rules are looked up, span these days and no more.
_KNOWN_DAYS = (-718_000, 2_900_000)


def in_utc(dates: Dates, zone: str | None, header: str, notes: list[str]) -> Floats:
    """Convert dates to days in UTC.

    A row's own offset decides first, then its zone's abbreviation, then `zone`, and last an offset
    in the header.
    """
    stated = re.search(r"(?:UTC|GMT) ?([+-]\d\d?(?::?\d\d)?)", header)
    if zone := zone or (stated[1] if stated else None):
        return dates.days - _offsets(dates, zone, notes)
    for name, rows in dates.abbreviations.items():
        raise BadValue(
            rows.argmax(),
            f"is in the zone {name}, and such names are ambiguous; say which it is with "
            "timezone=…, as Asia/Kolkata or +05:30",
        )
    # Agencies that write in a script of their own mostly keep local time.
    local = re.search(r"(?i:local)|\b[A-Z]{1,3}[SDE]T\b|\(\w+ Time\)|[\u2e80-\ud7af]", header)
    if local and not dates.zoned.all():
        notes.append(f"Times in {header} were taken as UTC; timezone=… names their zone.")
    return dates.days


def _offsets(dates: Dates, zone: str, notes: list[str]) -> Floats:
    """Give each row's offset from UTC, in days."""
    offsets, left = np.zeros(len(dates.days)), ~dates.zoned
    unsettled, rules = dict(dates.abbreviations), _rules(zone)
    for name, rows in dates.abbreviations.items():
        if not np.isnan(named := _named_offsets(dates.days[rows], name, rules)).any():
            offsets[rows], left = named, left & ~unsettled.pop(name)
    if unsettled and len(dates.abbreviations) > 1:
        raise BadValue(
            next(iter(unsettled.values())).argmax(),
            f"is in one of the zones {', '.join(dates.abbreviations)}, which timezone={zone} does "
            "not tell apart",
        )
    local = pd.DatetimeIndex(TimeAxis().values(dates.days[left].clip(*_KNOWN_DAYS)))
    early, late = (
        local.tz_localize(rules, ambiguous=np.full(len(local), summer), nonexistent="NaT")
        for summer in (True, False)
    )
    if early.hasnans:
        raise BadTimes(np.flatnonzero(left)[early.isna()], f"was skipped by the clocks of {zone}")
    if n_twice := int((early != late).sum()):
        notes.append(f"{n_twice} times fall in an hour that {zone} had twice; the first was taken.")
    offsets[left] = (local - early.tz_convert(None)).total_seconds().to_numpy() / SECONDS_PER_DAY
    return offsets


def _rules(zone: str) -> datetime.tzinfo:
    try:
        if fixed := re.fullmatch(r"(?:UTC|GMT)?([+-]?)(\d\d?)(?::?(\d\d))?", zone):
            ahead = datetime.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
            return datetime.timezone(-ahead if fixed[1] == "-" else ahead)
        return zoneinfo.ZoneInfo(zone)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f"The timezone {zone!r} is not known; write it as Asia/Tokyo or +09:00."
        ) from None


def _named_offsets(days: Floats, name: str, rules: datetime.tzinfo) -> Floats:
    """Give the zone's offset under this abbreviation near each day, or NaN if it has none.

    So PST is −8 hours in July too.
    """

    def offset(day: float) -> float:
        moments = (_EPOCH + (day + shift) * _DAY for shift in (0, 1, 91, 182, -91))
        found = next((rules.utcoffset(m) for m in moments if rules.tzname(m) == name), None)
        return np.nan if found is None else found / _DAY

    distinct, codes = np.unique(np.floor(days).clip(*_KNOWN_DAYS), return_inverse=True)
    return np.array([offset(day) for day in distinct.tolist()])[codes]
