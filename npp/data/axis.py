"""The time axis: float64 days, and their translation to and from what users write."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from npp.data.dates import SECONDS_PER_DAY, parse_dates
from npp.errors import InputError
from npp.storage import Storable

DAYS_PER_UNIT = {
    "seconds": 1 / SECONDS_PER_DAY,
    "minutes": 1 / 1440,
    "hours": 1 / 24,
    "days": 1.0,
    "weeks": 7.0,
    "years": 365.25,
}

Moment = str | float | datetime.date | np.datetime64


@dataclass(frozen=True)
class TimeAxis(Storable):
    """Dated data counts days from 1970-01-01 UTC. Numbered data keeps its own zero.

    Attributes:
        unit: None for dated data; otherwise the unit of the file's numbers.
    """

    unit: str | None = None

    @property
    def dated(self) -> bool:
        return self.unit is None

    @property
    def days_per_unit(self) -> float:
        return DAYS_PER_UNIT[self.unit or "days"]

    def to_days(self, moment: Moment, option: str = "The time") -> float:
        """Days on this axis, for a date or for a number in the file's unit."""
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
        if len(text) == 4 and text.isdigit():
            text += "-01-01"
        try:
            return float(parse_dates(np.array([text]))[0][0])
        except InputError:
            raise InputError(
                f"{option} is {moment}, but the data is dated: write it as 2016-08-24 "
                "or 2016-08-24T01:36:32."
            ) from None

    def values(self, days: ArrayLike) -> NDArray[Any]:
        """Times as users know them: UTC datetimes, or numbers in the file's unit."""
        days = np.asarray(days, dtype=np.float64)
        if self.unit is not None:
            return days / DAYS_PER_UNIT[self.unit]
        whole = np.floor(days)
        microseconds = np.rint((days - whole) * SECONDS_PER_DAY * 1e6).astype(np.int64)
        # Float64 days resolve less than a microsecond only within 90 years of 1970.
        microseconds = np.where(np.abs(days) > 2**15, np.round(microseconds, -2), microseconds)
        return whole.astype(np.int64).astype("M8[D]") + microseconds.astype("m8[us]")

    def label(self, days: float) -> str | float:
        """One time for a message or for JSON: ISO 8601 text, or a number."""
        value = self.values(days)
        if self.dated:
            return str(value).rstrip("0").rstrip(".")
        return float(f"{value:.14g}")
