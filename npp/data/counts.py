"""Defines counts in equal bins, and the task of forecasting each bin from the earlier ones."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from npp.data.axis import Moment, TimeAxis
from npp.data.catalog import Catalog
from npp.data.source import Source
from npp.data.split import Split, SplitPoints, Window
from npp.data.task import Task, checksum
from npp.errors import require, require_positive
from npp.numerics.arrays import Bools, Floats, Ints
from npp.storable import Storable

MAX_BINS = 50_000_000

# A time this close to a bin's edge, in bins, is on it.
_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class Counts(Storable):
    """This holds one or more series of counts, on one grid of equal bins.

    Attributes:
        values: Shape [bins, series]; NaN where a count is missing.
        start, width: The first bin's left edge, and the width of all, in days.
        phases: For each count a number from 1 for its phase, or 0 where it is history only.
    """

    values: Floats
    start: float = 0.0
    width: float = 1.0
    names: list[str] = field(default_factory=list)
    axis: TimeAxis = field(default_factory=lambda: TimeAxis("days"))
    phases: Ints | None = field(default=None, repr=False)
    source: Source = field(default_factory=Source, repr=False)

    def __post_init__(self) -> None:
        values = np.asarray(self.values, dtype=np.float64)
        values = values[:, None] if values.ndim == 1 else values
        require(
            values.ndim == 2, f"Counts must have shape [bins, series], not {list(values.shape)}."
        )
        known = values[~np.isnan(values)]
        require(((known >= 0) & (known % 1 == 0)).all(), "Counts must be whole numbers from 0.")
        require_positive(width=self.width)
        names = self.names or [f"series {number + 1}" for number in range(values.shape[1])]
        require(
            len(names) == values.shape[1],
            f"There are {len(names)} names for {values.shape[1]} series.",
        )
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "names", list(names))

    @classmethod
    def of(cls, catalog: Catalog, width: float, window: Window | None = None) -> Self:
        """Bin a catalog. Edges are multiples of the width, so that days start at midnight."""
        require_positive(bin_width=width)
        low, high = window or (catalog.times[0], catalog.times[-1])
        first, last = np.floor(np.array([low, high]) / width + _SLACK).astype(np.int64)
        require(
            last - first < MAX_BINS, f"A bin_width of {width:g} days gives over {MAX_BINS:,} bins."
        )
        bins = np.floor(catalog.times / width + _SLACK).astype(np.int64) - first
        values = np.bincount(bins[(bins >= 0) & (bins <= last - first)], minlength=last - first + 1)
        return cls(
            values * 1.0,
            float(first * width),
            width,
            ["events"],
            catalog.axis,
            None,
            catalog.source,
        )

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def edges(self) -> Floats:
        """Give the edges of the bins in days, with shape [bins + 1]."""
        return self.start + self.width * np.arange(len(self) + 1)

    @cached_property
    def scored(self) -> Bools:
        """Mark the counts that are scored, which are those neither missing nor history only."""
        return ~np.isnan(self.values) & (True if self.phases is None else self.phases > 0)

    def bin_of(self, times: Any) -> Any:
        """Give the index of the bin that holds each time."""
        return np.floor((np.asarray(times) - self.start) / self.width + _SLACK).astype(np.int64)

    def rows(self, window: Window) -> slice:
        """Give the rows of the bins that lie wholly within the window."""
        low, high = np.clip((np.array(window) - self.start) / self.width, 0, len(self))
        first = int(np.ceil(low - _SLACK))
        return slice(first, max(first, int(high + _SLACK)))

    def head(self, n_bins: int) -> Self:
        """Give the counts of the first `n_bins` bins."""
        phases = None if self.phases is None else self.phases[:n_bins]
        return replace(self, values=self.values[:n_bins], phases=phases)

    def to_frame(self) -> pd.DataFrame:
        """Give a data frame with each bin's start, and a column for each series."""
        frame = pd.DataFrame(self.values, columns=self.names).astype("Int64")
        frame.insert(0, "time", self.axis.values(self.edges[:-1]), allow_duplicates=True)
        return frame


@dataclass(frozen=True, eq=False)
class CountTask(Task):
    """A count task holds counts and their split into periods. Build one with `CountTask.of`."""

    kind: ClassVar[str] = "count"
    outcome: ClassVar[str] = "bin"

    counts: Counts

    @classmethod
    def of(
        cls,
        counts: Counts,
        *,
        train_start: Moment | None = None,
        val_start: Moment | None = None,
        test_start: Moment | None = None,
        end: Moment | None = None,
        use_val: bool = True,
        test: bool = True,
    ) -> Self:
        """Make a task by splitting the counts into periods, by default 60/20/20 by bins.

        A bin belongs to the period in which it starts. The options are those of `CatalogTask.of`.
        """
        edges = counts.edges
        points = SplitPoints(train_start, val_start, test_start, end, use_val, test)
        starts = edges[:-1][counts.scored.any(axis=1)]
        split = Split.resolve(points, counts.axis, Window(edges[0], edges[-1]), starts, starts)
        moments = np.array([split.train_start, split.val_start, split.test_start, split.end])
        on_edges = edges[np.searchsorted(edges[:-1], moments - _SLACK * counts.width)].tolist()
        train, val, tested, last = on_edges
        task = cls(Split(train, val, tested, last, split.use_val), counts).until(last)
        periods = {"training": task.split.fitting} | ({"test": task.split.test} if test else {})
        for name, window in periods.items():
            require(
                task.n_scored(window),
                f"There are no counts in the {name} period; move the split points.",
            )
        return task

    @property
    def axis(self) -> TimeAxis:
        return self.counts.axis

    @property
    def source(self) -> Source:
        return self.counts.source

    def until(self, time: float) -> Self:
        return replace(self, counts=self.counts.head(self.counts.rows(Window(-np.inf, time)).stop))

    def n_scored(self, window: Window) -> int:
        return int(self.counts.scored[self.counts.rows(window)].sum())

    def describe(self) -> dict[str, Any]:
        counts, rows = self.counts, self.counts.rows(self.split.test)
        phases = counts.scored if counts.phases is None else counts.phases
        return {
            "n_bins": len(counts),
            "bin_width": counts.width,
            "series": counts.names,
            "checksum": checksum(counts.edges[:2], counts.values, phases),
            "targets": checksum(counts.edges[rows], counts.values[rows], counts.scored[rows]),
        }
