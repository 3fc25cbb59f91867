"""Defines a data set of independent event sequences."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from npp.data.axis import TimeAxis
from npp.data.source import Source
from npp.errors import InputError, require
from npp.numerics.arrays import Bools, Floats, Ints, joined_ranges
from npp.storable import Storable

SPLITS = ("train", "validation", "test")
# The one type of the events of a data set that has no types.
UNTYPED = ""


@dataclass(frozen=True, eq=False)
class Sequences(Storable):
    """This holds independent sequences of events, each observed in a window of its own.

    `npp.read_sequences` builds it. The events stand in flat arrays, one sequence after the other.

    A sequence of n events has n + 1 *intervals*: one that ends in each event, and the one from the
    last event to the window's end. An event at the very start of its window is *given*: it is
    history, and is not scored.

    Attributes:
        names: The name of each sequence.
        lengths: The number of events in each.
        starts, ends: Their windows, which include both ends.
        times: The time of each event, on `axis`.
        types: Its type, as an index into `type_names`.
        marks: Its continuous marks, [events, marks], with NaN where one is missing.
        splits: The file's own split, if it has one: for each sequence an index into `SPLITS`.
    """

    names: NDArray[Any] = field(repr=False)
    lengths: Ints = field(repr=False)
    starts: Floats = field(repr=False)
    ends: Floats = field(repr=False)
    times: Floats = field(repr=False)
    types: Ints = field(repr=False)
    marks: Floats = field(repr=False)
    type_names: list[str]
    mark_names: list[str]
    splits: Ints | None = field(default=None, repr=False)
    axis: TimeAxis = field(default_factory=lambda: TimeAxis("days"))
    source: Source = field(default_factory=Source, repr=False)

    def __post_init__(self) -> None:
        n = int(self.lengths.sum())
        require(
            len(self.names) == len(self.lengths) == len(self.starts) == len(self.ends)
            and self.times.shape == self.types.shape == (n,)
            and self.marks.shape == (n, len(self.mark_names)),
            f"The lengths add up to {n} events in {len(self.lengths)} sequences, but there are "
            f"{len(self.times)} times, {len(self.types)} types, marks of shape "
            f"{list(self.marks.shape)}, {len(self.names)} names and {len(self.starts)} windows.",
        )
        if (backwards := ~(self.starts <= self.ends)).any():
            raise self.error(backwards.argmax(), "its window ends before it starts")
        owners = self.owners
        for wrong, problem in (
            (~np.isfinite(self.times), "has no finite time"),
            (self.times < self.starts[owners], "lies before the window's start"),
            (self.times > self.ends[owners], "lies after the window's end"),
            (self.event_waits < 0, "lies before the event that precedes it"),
            (np.isinf(self.marks).any(axis=1), "has an infinite mark"),
        ):
            if wrong.any():
                row = int(wrong.argmax())
                when = self.axis.label(self.times[row]) if np.isfinite(self.times[row]) else "?"
                number = row - self.offsets[owners[row]] + 1
                raise self.error(owners[row], f"event {number} (at {when}) {problem}")

    def __len__(self) -> int:
        return len(self.lengths)

    def error(self, sequence: Any, problem: str) -> InputError:
        """Make an error that names the file and this sequence."""
        split = "" if self.splits is None else f" ({SPLITS[self.splits[sequence]]})"
        return InputError(f"{self.source.name}, sequence {self.names[sequence]}{split}: {problem}.")

    @cached_property
    def offsets(self) -> Ints:
        """These are the rows of each sequence's first event, and then the number of events."""
        return np.append(0, np.cumsum(self.lengths))

    @cached_property
    def owners(self) -> Ints:
        """These are the indices of each event's sequence."""
        return np.arange(len(self)).repeat(self.lengths)

    @property
    def first_intervals(self) -> Ints:
        """These are the rows of each sequence's first interval."""
        return self.offsets[:-1] + np.arange(len(self))

    @property
    def event_intervals(self) -> Ints:
        """These are the rows of the intervals that end in each event."""
        return np.arange(len(self.times)) + self.owners

    @property
    def last_intervals(self) -> Ints:
        """These are the rows of the intervals that end with each window."""
        return self.first_intervals + self.lengths

    @cached_property
    def interval_starts(self) -> Floats:
        """These are the times at which the intervals open."""
        return np.insert(self.times, self.offsets[:-1], self.starts)

    @cached_property
    def waits(self) -> Floats:
        """These are the lengths of all intervals."""
        return np.insert(self.times, self.offsets[1:], self.ends) - self.interval_starts

    @property
    def event_waits(self) -> Floats:
        """These are the times from the previous event, or the window's start, to each event."""
        return self.waits[self.event_intervals]

    @cached_property
    def is_first(self) -> Bools:
        """This marks the first event of each sequence."""
        return np.diff(self.owners, prepend=-1) > 0

    @cached_property
    def is_scored(self) -> Bools:
        """This marks the events that are not given."""
        return ~self.is_first | (self.event_waits > 0)

    @property
    def n_tied(self) -> int:
        """Count the events that have the same time as the one before."""
        return int((self.event_waits[~self.is_first] == 0).sum())

    @property
    def has_types(self) -> bool:
        return self.type_names != [UNTYPED]

    def type_counts(self) -> Floats:
        """Count the scored events of each type. One with none gets half, so that it is possible."""
        n_types = len(self.type_names)
        return np.maximum(np.bincount(self.types[self.is_scored], minlength=n_types)[:n_types], 0.5)

    def subset(self, chosen: Any) -> Self:
        """Give the sequences at these indices, in this slice, or where this mask is true."""
        chosen = np.arange(len(self))[chosen]
        rows = joined_ranges(self.offsets[chosen], self.lengths[chosen])
        return replace(
            self,
            **{
                name: getattr(self, name)[chosen] for name in ("names", "lengths", "starts", "ends")
            },
            **{name: getattr(self, name)[rows] for name in ("times", "types", "marks")},
            splits=None if self.splits is None else self.splits[chosen],
        )

    def until(self, ends: Floats) -> Self:
        """End each window at this time, and leave out the events after it."""
        kept = self.times <= ends[self.owners]
        return replace(
            self,
            **{name: getattr(self, name)[kept] for name in ("times", "types", "marks")},
            lengths=np.bincount(self.owners[kept], minlength=len(self)),
            ends=ends,
        )

    def counted_in(self, unit: float) -> Self:
        """Divide the times and the windows' bounds by this unit."""
        starts, ends, times = self.starts / unit, self.ends / unit, self.times / unit
        return replace(self, starts=starts, ends=ends, times=times)

    def from_first_to_last_event(self) -> Self:
        """Narrow each window to the span of its events. That of an empty sequence has length 0."""
        firsts = self.first_intervals + (self.lengths > 0)
        opening = self.interval_starts
        return replace(self, starts=opening[firsts], ends=opening[self.last_intervals])

    def to_frame(self) -> pd.DataFrame:
        """Give the long table that `npp.read_sequences` reads.

        It has a row for each event, and one without a time for each empty sequence.
        """
        owners = np.arange(len(self)).repeat(np.maximum(self.lengths, 1))
        frame = pd.DataFrame({"sequence": self.names[owners]})
        events = pd.DataFrame(
            {"time": self.axis.values(self.times)}, np.flatnonzero(self.lengths[owners] > 0)
        )
        if self.has_types:
            events["type"] = np.array(self.type_names, dtype=object)[self.types]
        events[self.mark_names] = self.marks
        frame = frame.join(events).assign(
            start=self.axis.values(self.starts[owners]), end=self.axis.values(self.ends[owners])
        )
        if self.splits is not None:
            frame["split"] = np.array(SPLITS)[self.splits[owners]]
        return frame
