"""Words what the public pages of advisories and forecasts both say."""

import datetime
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from npp.data.axis import TimeAxis
from npp.forecasting.normal_rate import NormalRate
from npp.forecasting.public_text import DISCLAIMER
from npp.io.reading.towns import has_towns, known_towns, nearest_town
from npp.numerics.arrays import Floats
from npp.report import uncertain

CHANCES_TITLE = "The chance of one or more"
# A rate within this factor of the normal one is called normal.
_NORMAL = 1.5
_SIGNS_IN_WORDS = str.maketrans({">": "over", "<": "under", "≤": "at most"})


class Clock(NamedTuple):
    """A clock writes times for the public: in UTC, and in a local time where one is known."""

    axis: TimeAxis
    zone: ZoneInfo | None = None

    @classmethod
    def at(cls, axis: TimeAxis, point: Floats | None) -> Self:
        """Take the time zone of the town that is nearest to a longitude and latitude."""
        town = nearest_town(point) if point is not None and axis.dated else None
        try:
            return cls(axis, town and ZoneInfo(town.time_zone))
        except ZoneInfoNotFoundError:  # the system's list of zones may be older than the towns'
            return cls(axis)

    def spelled(self, days: float) -> str:
        """Write a time to the minute, as "30 October 2016, 07:40 local time (06:40 UTC)"."""
        if not self.axis.dated:
            decimals = max(0, round(math.log10(1440 * self.axis.days_per_unit)))
            return f"t = {round(float(self.axis.values(days)), decimals):,.15g} {self.axis.unit}"
        utc = self.axis.values(days).astype("M8[m]").item()
        # Outside the years 1 to 9999 that is a number, and in those two a local time may be so.
        if self.zone is None or not (isinstance(utc, datetime.datetime) and 1 < utc.year < 9999):
            return self.axis.spelled(days)
        local = utc.replace(tzinfo=datetime.UTC).astimezone(self.zone)
        day = f"{utc.day} {utc:%B}, " * (utc.day != local.day)
        return f"{local.day} {local:%B %Y, %H:%M} local time ({day}{utc:%H:%M} UTC)"


def footer(clock: Clock, names_towns: bool) -> str:
    """Give the small print of a public page."""
    zone = f" Local time is that of {clock.zone}.".replace("_", " ") * bool(clock.zone)
    return (
        DISCLAIMER + zone + " Towns are from GeoNames (CC BY 4.0)." * (names_towns and has_towns())
    )


def coordinates(point: Floats, local: bool) -> str | None:
    """Write a longitude and latitude, or x and y, unless they are unknown."""
    east, north = point
    if np.isnan(east + north):
        return None
    if local:
        return f"x = {round(east, 2):,.10g} km, y = {round(north, 2):,.10g} km"
    east = (east + 180) % 360 - 180
    return f"{abs(north):.2f}°{'NS'[int(north < 0)]} {abs(east):.2f}°{'EW'[int(east < 0)]}"


def bearings(point: Floats, local: bool) -> list[str]:
    """Describe a point from the towns that a reader would know. The first names its country."""
    towns = known_towns(point) if not local and (np.abs(point) <= [360, 90]).all() else []
    return [
        town.bearing_to(point)
        + f", {town.country}" * (town is towns[0] or town.country != towns[0].country)
        for town in towns
    ]


def place(point: Floats, local: bool) -> str | None:
    """Describe a point by the towns around it, and by its coordinates."""
    near, exact = bearings(point, local), coordinates(point, local)
    return f"{'; '.join(near)} ({exact})" if near else exact


def expectation(row: Mapping[Any, Any], noun: str, which: str, remark: str = "") -> str:
    """Say how many to expect, as "expect about 8 earthquakes of M5+ (very likely 1 to 22)".

    Args:
        row: The quantiles of the count.
        which: What follows the noun, as " of M5+".
        remark: What is said of such events after their number.
    """
    median, ends = uncertain.quantile(row, "q50"), uncertain.interval(row)
    if ends == "0":
        return f"no {noun}{which} is expected"
    if median == "0":
        most = row["max_q97.5"]
        limit = f", and very likely no more than {uncertain.number(most)}" if most < np.inf else ""
        return f"there will most likely be no {noun}{which}{limit}"
    about = median.replace("≥", "at least") if "≥" in median else f"about {median}"
    return f"expect {about} {noun}{'s' * (median != '1')}{which} (very likely {ends}){remark}"


def chances(by_size: Mapping[str, str]) -> str:
    """Say in a sentence what the chance of one or more earthquakes is, for each of some sizes."""
    parts = [f"{chance.translate(_SIGNS_IN_WORDS)} for {size}" for size, chance in by_size.items()]
    if len(parts) > 1:
        parts[-1] = f"and {parts[-1]}"
    return f" The chance of one or more is {', '.join(parts)}." if parts else ""


def the_model(name: str) -> str:
    """Name a model for a reader who does not know its name as one."""
    return f"the model “{name}”"


def whose_forecast(name: str) -> str:
    """Say in a sentence which model gave the forecast."""
    return f" This is the forecast of {the_model(name)}."


def against_normal(normal: NormalRate | None, censored: bool) -> str:
    """Say in a sentence how the forecast compares with the normal rate, if that is known."""
    if normal is None or (censored and normal.ratio < _NORMAL):
        return ""
    if normal.ratio >= _NORMAL:
        times = uncertain.number(normal.ratio, 1, down=censored)
        about = "at least" if censored else "about"
        times = "twice" if times == "2" else f"{times} times"
        return f" The expected rate is {about} {times} the normal rate."
    how = "close to" if normal.ratio > 1 / _NORMAL else "below"
    return f" The expected rate is {how} the normal rate."


def normal_fact(normal: NormalRate | None) -> dict[str, str]:
    """Give the fact of what is normal, if that is known."""
    if normal is None:
        return {}
    size, per_year = uncertain.threshold(normal.magnitude), normal.per_year
    if per_year >= 1.5:
        rate = f"{uncertain.number(per_year, 1 + (per_year >= 10))} earthquakes of {size} a year"
    else:
        years = round(1 / per_year)
        rate = f"one earthquake of {size} " + (f"in {years} years" if years > 1 else "a year")
    return {"Normal rate": f"about {rate} in this area, judged from {normal.years} earlier years"}


def update_fact(clock: Clock, days: float) -> dict[str, str]:
    """Give the fact of when the next forecast is due."""
    return {"Next update": f"by {clock.spelled(days)}, and sooner after a large earthquake"}
