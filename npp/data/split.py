"""Splits time into periods: history, training, validation and test."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from npp.data.axis import Moment, TimeAxis
from npp.errors import InputError
from npp.numerics.arrays import Floats
from npp.storable import Storable


class Window(NamedTuple):
    """A window holds the times from `start` up to but not including `end`, in days."""

    start: float
    end: float

    @property
    def length(self) -> float:
        return self.end - self.start

    def rows(self, times: Floats) -> slice:
        """Give the rows of sorted `times` that fall in this window."""
        first, last = np.searchsorted(times, self)
        return slice(int(first), int(last))

    def count(self, times: Floats) -> int:
        """Count the sorted `times` that fall in this window."""
        return len(times[self.rows(times)])


@dataclass(frozen=True)
class SplitPoints:
    """This is a split as the user asks for it.

    Each point is a date, a number in the data's unit, or None for the default.

    Attributes:
        use_val: Whether models that need no validation data fit to it as well.
        test: False leaves no test period, so that models are fitted to everything up to `end`.
    """

    train_start: Moment | None = None
    val_start: Moment | None = None
    test_start: Moment | None = None
    end: Moment | None = None
    use_val: bool = True
    test: bool = True

    def in_days(self, axis: TimeAxis) -> dict[str, float]:
        """Convert the points that were given to days, and check their order."""
        names = ("train_start", "val_start", "test_start", "end")
        given = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        days = {name: axis.to_days(value, f"split.{name}") for name, value in given.items()}
        for earlier, later in pairwise(days):
            may_coincide = (earlier, later) == ("val_start", "test_start")
            if days[earlier] > days[later] or (days[earlier] == days[later] and not may_coincide):
                raise InputError(
                    f"The split points are out of order: split.{earlier} ({given[earlier]}) "
                    f"must come before split.{later} ({given[later]})."
                )
        return days


@dataclass(frozen=True)
class Split(Storable):
    """A split holds the points between the periods, in days.

    Whatever precedes `train_start` is history only.
    """

    train_start: float
    val_start: float
    test_start: float
    end: float
    use_val: bool = True

    @classmethod
    def resolve(
        cls, points: SplitPoints, axis: TimeAxis, extent: Window, times: Floats, cuts: Floats
    ) -> Self:
        """Fill in the missing points so that `times` is divided 60/20/20.

        Where the test period is given, validation is the last fifth of what precedes it.

        Args:
            extent: The default `train_start` and `end`.
            times: Sorted times of the events or bins to divide.
            cuts: For each of them, the point at which a period that it opens would start.
        """
        days = points.in_days(axis)
        for name, value in days.items():
            if (name != "end" and value >= extent.end) or (
                name != "train_start" and value <= extent.start
            ):
                raise InputError(
                    f"split.{name} ({getattr(points, name)}) lies outside the data, which runs "
                    f"from {axis.label(extent.start)} to {axis.label(extent.end)}."
                )
        start, end = days.get("train_start", extent.start), days.get("end", extent.end)

        def cut(window: Window, share: float) -> float:
            candidates = cuts[window.rows(times)]
            index = round(share * len(candidates))
            return max(window.start, candidates[index]) if index < len(candidates) else window.end

        test_start = days.get("test_start") if points.test else end
        val_start = days.get("val_start")
        if test_start is not None:
            val_start = cut(Window(start, test_start), 0.8) if val_start is None else val_start
        elif val_start is not None:
            test_start = cut(Window(val_start, end), 0.5)
        else:
            val_start, test_start = cut(Window(start, end), 0.6), cut(Window(start, end), 0.8)
        use_val = points.use_val or not points.test
        return cls(float(start), float(val_start), float(test_start), float(end), use_val)

    @property
    def train(self) -> Window:
        return Window(self.train_start, self.val_start)

    @property
    def validation(self) -> Window:
        return Window(self.val_start, self.test_start)

    @property
    def test(self) -> Window:
        return Window(self.test_start, self.end)

    @property
    def fitting(self) -> Window:
        """Give the period to which a model without early stopping is fitted."""
        return Window(self.train_start, self.test_start if self.use_val else self.val_start)

    @property
    def has_test(self) -> bool:
        return self.test_start < self.end

    def periods(self) -> dict[str, Window]:
        return {"train": self.train, "validation": self.validation, "test": self.test}

    def labels(self, axis: TimeAxis) -> dict[str, str | float | bool]:
        names = ("train_start", "val_start", "test_start", "end")
        return {name: axis.label(getattr(self, name)) for name in names} | {"use_val": self.use_val}
