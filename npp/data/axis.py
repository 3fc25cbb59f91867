"""Converts between the times that users write and the float64 days that models use."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from npp.data.dates import SECONDS_PER_DAY, parse_dates
from npp.errors import InputError
from npp.numerics.arrays import Floats, Ints
from npp.storable import Storable

DAYS_PER_UNIT = {
    "seconds": 1 / SECONDS_PER_DAY,
    "minutes": 1 / 1440,
    "hours": 1 / 24,
    "days": 1.0,
    "weeks": 7.0,
    "years": 365.25,
}
DAYS_PER_MONTH = 365.2425 / 12

Moment = str | float | datetime.date | np.datetime64


@dataclass(frozen=True)
class TimeAxis(Storable):
    """A time axis says what times count from.

    Dated data counts days from 1970-01-01 UTC. Data whose times are numbers keeps its own zero.

    Attributes:
        unit: None for dated data; otherwise the unit of the file's numbers.
        even_months: Whether every calendar month counts as `DAYS_PER_MONTH`, as for monthly bins.
    """

    unit: str | None = None
    even_months: bool = False

    @property
    def dated(self) -> bool:
        return self.unit is None

    @property
    def days_per_unit(self) -> float:
        return DAYS_PER_UNIT[self.unit or "days"]

    def to_days(self, moment: Moment, option: str = "The time") -> float:
        """Convert a date, or a number in the file's unit, to days on this axis."""
        if self.unit is not None:
            try:
                number = float(str(moment))
            except ValueError:
                number = np.nan
            if not np.isfinite(number):
                raise InputError(
                    f"{option} is {moment}, but the data's times are numbers of {self.unit}."
                )
            return number * DAYS_PER_UNIT[self.unit]
        text = str(moment)
        if year := re.fullmatch(r"(-?)(\d{3,4})", text):
            text = f"{year[1]}{year[2]:0>4}-01-01"
        elif re.fullmatch(r"\d{4}-\d\d", text):
            text += "-01"
        try:
            return float(self.from_calendar(parse_dates(np.array([text]))[0])[0])
        except InputError:
            raise InputError(
                f"{option} is {moment}, but the data is dated: write it as 2016-08-24 "
                "or 2016-08-24T01:36:32."
            ) from None

    def from_calendar(self, days: Floats) -> Floats:
        """Convert calendar days since 1970 to days on this axis."""
        if not self.even_months:
            return days
        months = np.floor(days).astype("M8[D]").astype("M8[M]").astype(np.int64)
        first, length = _first_day_and_length(months)
        return (months + (days - first) / length) * DAYS_PER_MONTH

    def values(self, days: ArrayLike) -> NDArray[Any]:
        """Convert days to what users know: UTC datetimes, or numbers in the file's unit."""
        days = np.asarray(days, dtype=np.float64)
        if self.unit is not None:
            return days / DAYS_PER_UNIT[self.unit]
        if self.even_months:
            months, share = np.divmod(np.round(days / DAYS_PER_MONTH, 9), 1)
            first, length = _first_day_and_length(months.astype(np.int64))
            days = first + share * length
        whole = np.floor(days)
        microseconds = np.rint((days - whole) * SECONDS_PER_DAY * 1e6).astype(np.int64)
        # Float64 days resolve less than a microsecond only within 90 years of 1970.
        microseconds = np.where(np.abs(days) > 2**15, np.round(microseconds, -2), microseconds)
        return whole.astype(np.int64).astype("M8[D]") + microseconds.astype("m8[us]")

    def label(self, days: float) -> str | float:
        """Write one time for a message or for JSON, as ISO 8601 text or as a number."""
        value = self.values(days)
        if self.dated:
            return str(value).rstrip("0").rstrip(".")
        return float(f"{value:.14g}")

    def spelled(self, days: float) -> str:
        """Write one time for a sentence: to the minute in UTC, or as a number with its unit."""
        if self.dated:
            return f"{str(self.values(days).astype('M8[m]')).replace('T', ' ')} UTC"
        return f"{self.label(days):g} {self.unit}"

    def label_between(self, after: float, until: float) -> str | float:
        """Find the roundest time in the interval (after, until], for a user to type."""
        if self.dated:
            text = str(self.values(until))
            date = text.partition("T")[0]
            candidates: list[Any] = [f"{date[:-6]}-01-01", f"{date[:-3]}-01", date, text[:-7]]
        else:
            scales = 10.0 ** np.arange(-3, 10)
            candidates = (np.floor(self.values(until) * scales) / scales).tolist()
        return next((c for c in candidates if after < self.to_days(c) <= until), self.label(until))


def _first_day_and_length(months: Ints) -> tuple[Ints, Ints]:
    """Give the first day and the length of months that are counted from January 1970."""
    first, following = (
        m.astype("M8[M]").astype("M8[D]").astype(np.int64) for m in (months, months + 1)
    )
    return first, following - first
