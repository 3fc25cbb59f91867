"""Defines the earthquake catalog."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from npp.data.axis import TimeAxis
from npp.data.labels import magnitude_label
from npp.data.source import Source
from npp.errors import require
from npp.numerics.arrays import Bools, Floats, Ints
from npp.storable import Storable

# Of the events that are left out, this many of the largest and of the latest are remembered.
_MOST_LEFT_OUT = 5000


@dataclass(frozen=True, eq=False)
class Catalog(Storable):
    """A catalog holds events in order of time.

    Attributes:
        times: Days on `axis`, as float64.
        magnitudes: The magnitude of each event.
        axis: What the times count from.
        resolution: The step in which times were recorded, in days; 0 where they are exact.
        details: Latitude and longitude or local x and y, depth, event type and group, if known.
        left_out: Events that were dropped for their location, of which a forecast may have to warn.
            Their detail `km_outside` is the distance to the area that was kept; NaN for an event
            that has no location.
    """

    times: Floats
    magnitudes: Floats
    axis: TimeAxis = field(default_factory=lambda: TimeAxis("days"))
    resolution: float = 0.0
    details: dict[str, NDArray[Any]] = field(default_factory=dict, repr=False)
    source: Source = field(default_factory=Source, repr=False)
    left_out: "Catalog | None" = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in ("times", "magnitudes"):
            values = np.ascontiguousarray(getattr(self, name), dtype=np.float64)
            require(np.isfinite(values).all(), f"A catalog's {name} must all be finite.")
            object.__setattr__(self, name, values)
        require(
            self.times.ndim == 1 and self.times.shape == self.magnitudes.shape,
            "Times and magnitudes must both have shape [events], not "
            f"{list(self.times.shape)} and {list(self.magnitudes.shape)}.",
        )
        require((np.diff(self.times) >= 0).all(), "A catalog's times must be in rising order.")

    def __len__(self) -> int:
        return len(self.times)

    @property
    def n_tied(self) -> int:
        """Count the events that have the same time as the one before."""
        return int((np.diff(self.times) == 0).sum())

    @property
    def all_times(self) -> Floats:
        """Give the sorted times of the catalog's events and of those that are left out."""
        return (
            self.times
            if self.left_out is None
            else np.sort(np.append(self.times, self.left_out.times))
        )

    def subset(self, rows: Bools | slice) -> Self:
        """Give the catalog of the events in these rows."""
        details = {name: values[rows] for name, values in self.details.items()}
        return replace(
            self, times=self.times[rows], magnitudes=self.magnitudes[rows], details=details
        )

    def leaving_out(self, rows: Bools, km_outside: Floats) -> Self:
        """Move these events to `left_out`. `km_outside` has a distance for every event."""
        columns = np.array([self.times[rows], self.magnitudes[rows], km_outside[rows]])
        if (earlier := self.left_out) is not None:
            known = [earlier.times, earlier.magnitudes, earlier.details["km_outside"]]
            columns = np.hstack([known, columns])
        columns = columns[:, np.argsort(columns[0], kind="stable")]
        times, magnitudes, km = columns[:, largest_and_latest(columns[1])]
        left_out = Catalog(times, magnitudes, self.axis, details={"km_outside": km})
        return replace(self.subset(~rows), left_out=left_out)

    def depth_of(self, row: int) -> float | None:
        """Give an event's depth in km, if it is known."""
        depth = float(self.details["depth"][row]) if "depth" in self.details else np.nan
        return None if np.isnan(depth) else depth

    def label(self, row: int) -> str:
        """Name an event in a sentence, as "M7.8 of 2016-11-13 11:02 UTC"."""
        return f"{magnitude_label(self.magnitudes[row])} of {self.axis.spelled(self.times[row])}"

    def to_frame(self) -> pd.DataFrame:
        """Give a data frame with a row for each event, and times as users know them."""
        times = self.axis.values(self.times)
        return pd.DataFrame({"time": times, "magnitude": self.magnitudes, **self.details})


def largest_and_latest(magnitudes: Floats) -> Ints:
    """Give the rows of the events that `Catalog.left_out` remembers, in order."""
    largest = np.argsort(magnitudes, kind="stable")[-_MOST_LEFT_OUT:]
    return np.union1d(largest, np.arange(len(magnitudes))[-_MOST_LEFT_OUT:])
