"""Defines records of events with uncertain dates, and the task of forecasting each next date."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from npp.data.axis import Moment, TimeAxis
from npp.data.source import Source
from npp.data.split import Split, SplitPoints, Window
from npp.data.task import Task, checksum
from npp.errors import require, require_choice
from npp.numerics.arrays import Floats
from npp.storable import Storable

# Shorter records are not split: each event from this one on is forecast from those before it.
SHORT, FIRST_SCORED = 20, 3


@dataclass(frozen=True, eq=False)
class Record(Storable):
    """A record holds observed times in days, in the events' true order.

    Dating errors may contradict that order.

    Attributes:
        errors: For each event the total width of a uniform error, or the standard deviation of a
            Gaussian one. 0 means exact.
        present: The time until which it is known that no further event happened.
        true_times: The times without their errors, which only a simulation knows.
    """

    times: Floats
    errors: Floats
    error_law: str = "uniform"
    present: float | None = None
    true_times: Floats | None = None

    def __post_init__(self) -> None:
        require_choice("error_law", self.error_law, ("uniform", "gaussian"))
        times = np.asarray(self.times, dtype=np.float64)
        errors = np.broadcast_to(np.asarray(self.errors, dtype=np.float64), times.shape).copy()
        require(
            np.isfinite(times).all() and (errors >= 0).all(),
            "A record needs finite times, and errors from 0.",
        )
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "errors", errors)

    def __len__(self) -> int:
        return len(self.times)

    def head(self, n_events: int) -> Self:
        """Give the record of the first `n_events` events."""
        if n_events >= len(self):
            return self
        return type(self)(self.times[:n_events], self.errors[:n_events], self.error_law)


@dataclass(frozen=True, eq=False)
class Records(Storable):
    """This holds one or more records by name, such as one for each fault."""

    by_name: dict[str, Record]
    axis: TimeAxis = field(default_factory=lambda: TimeAxis("days"))
    source: Source = field(default_factory=Source, repr=False)

    def to_frame(self) -> pd.DataFrame:
        """Give a data frame with a row for each event, and its error in the file's unit."""
        frames = []
        for name, record in self.by_name.items():
            error = "sigma" if record.error_law == "gaussian" else "width"
            columns = {
                "record": name,
                "time": self.axis.values(record.times),
                error: record.errors / self.axis.days_per_unit,
            }
            known = (
                {}
                if record.true_times is None
                else {"true_time": self.axis.values(record.true_times)}
            )
            frames.append(pd.DataFrame(columns | known))
        return pd.concat(frames, ignore_index=True)


@dataclass(frozen=True, eq=False)
class RecordTask(Task):
    """A record task holds records and their split into periods. Build one with `RecordTask.of`.

    Dates can be out of order, so the split is not in days but in shares of each record's intervals.

    Attributes:
        lengths: The number of events in each whole record.
    """

    kind: ClassVar[str] = "record"

    records: Records
    lengths: dict[str, int]

    @classmethod
    def of(
        cls,
        records: Records,
        *,
        train_start: Moment | None = None,
        val_start: Moment | None = None,
        test_start: Moment | None = None,
        end: Moment | None = None,
        use_val: bool = True,
        test: bool = True,
    ) -> Self:
        """Split each record of 20 or more events 60/20/20, or a single record at given times."""
        lengths = {name: len(record) for name, record in records.by_name.items()}
        for name, length in lengths.items():
            require(length >= 3, f"The record {name} has {length} events, and needs at least 3.")
        given = SplitPoints(train_start, val_start, test_start, end).in_days(records.axis)
        require(
            not given or (len(lengths) == 1 and min(lengths.values()) >= SHORT),
            f"Split points need a single record of at least {SHORT} events.",
        )
        require(
            "train_start" not in given,
            "A record is fitted from its first event; it takes no split.train_start.",
        )
        latest = np.maximum.accumulate(next(iter(records.by_name.values())).times[1:])
        shares = {name: float((latest < day).mean()) for name, day in given.items()}
        last = shares.get("end", 1.0)
        tested = (
            shares.get(
                "test_start",
                (last + shares["val_start"]) / 2 if "val_start" in shares else 0.8 * last,
            )
            if test
            else last
        )
        split = Split(
            0.0,
            min(shares.get("val_start", 0.75 * tested), tested),
            tested,
            last,
            use_val or not test,
        )
        task = cls(split, records, lengths).until(last)
        for name in lengths:
            require(
                len(task.rows(name, split.fitting)) > 1,
                f"Too little of {name} is left to fit to; move the split points.",
            )
        require(not test or task.n_scored(split.test), "No event is left to score; use npp fit.")
        return task

    @property
    def axis(self) -> TimeAxis:
        return self.records.axis

    @property
    def source(self) -> Source:
        return self.records.source

    def is_short(self, name: str) -> bool:
        """Tell whether a record has too few events to be split."""
        return self.lengths[name] < SHORT

    def rows(self, name: str, window: Window) -> range:
        """Give the rows of a record that the window scores. The first event is never scored."""
        n = self.lengths[name]
        if not self.is_short(name):
            return range(*(1 + round(share * (n - 1)) for share in window))
        if window.start == 0:
            return range(1, n)
        return range(FIRST_SCORED, n) if window == self.split.test and window.length else range(0)

    def until(self, time: float) -> Self:
        """Cut each record at this share of its intervals.

        Short records stay whole, since their scores do not come from the fit.
        """
        heads = {
            name: record.head(self.rows(name, Window(0, time)).stop)
            for name, record in self.records.by_name.items()
        }
        return replace(self, records=replace(self.records, by_name=heads))

    def n_scored(self, window: Window) -> int:
        return sum(len(self.rows(name, window)) for name in self.lengths)

    def split_labels(self) -> dict[str, Any]:
        return self.split.labels(TimeAxis("days"))

    def describe(self) -> dict[str, Any]:
        records = self.records.by_name
        tested = [
            record.times[self.rows(name, self.split.test)] for name, record in records.items()
        ]
        return {
            "n_records": len(records),
            "n_events": sum(self.lengths.values()),
            "checksum": checksum(
                *(np.hstack([r.times, r.errors, r.present or 0]) for r in records.values()),
                [f"{name} {r.error_law} {len(r)} {r.present}" for name, r in records.items()],
            ),
            "targets": checksum(*tested),
        }
