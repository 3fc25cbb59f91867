"""Defines covariates: known series, such as flow, production or tides, that drive earthquakes."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from npp.data.axis import TimeAxis
from npp.data.source import Source
from npp.data.split import Window
from npp.errors import InputError, require
from npp.numerics.arrays import Floats, Ints
from npp.storable import Storable


@dataclass(frozen=True, eq=False)
class Covariates(Storable):
    """These are series whose values hold from each row to the next, and are known in advance.

    So a task that ends at some time keeps them whole, and a forecast reads them within its period.
    Before their first row they count as 0. `npp.read_covariates` makes them from a file.

    Attributes:
        names: Those of the columns.
        edges: In days, rising. Row i holds after `edges[i]` and until `edges[i + 1]`. The last may
            be infinite.
        values: [rows, columns], with NaN in a gap.
    """

    names: list[str]
    edges: Floats
    values: Floats
    axis: TimeAxis = field(default_factory=lambda: TimeAxis("days"))
    source: Source = field(default_factory=Source)

    def __post_init__(self) -> None:
        for name in ("edges", "values"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), np.float64))
        shape = (len(self.edges) - 1, len(self.names))
        require(
            min(shape) > 0 and self.values.shape == shape,
            f"{len(self.edges)} edges and {len(self.names)} names need values of the shape "
            f"{shape}, not {self.values.shape}.",
        )
        rises = np.isfinite(self.edges[0]) and (np.diff(self.edges) > 0).all()
        require(rises, "The edges of covariates must rise from a finite time.")
        require(len(set(self.names)) == len(self.names), "Two covariates have the same name.")
        require(not np.isinf(self.values).any(), "The values of covariates must be finite.")

    def rows_at(self, times: Floats) -> Ints:
        """Give the row that holds just before each time, or −1 before the first."""
        return np.minimum(np.searchsorted(self.edges, times) - 1, len(self.values) - 1)

    def at(self, times: Floats) -> Floats:
        """Give the values just before each time, [times, columns]. A gap counts as 0."""
        rows = self.rows_at(times)
        return np.nan_to_num(self.values[rows]) * (rows >= 0)[:, None]

    def durations(self, window: Window) -> Floats:
        """Give the days of a window for which each row holds."""
        return np.diff(self.edges.clip(*window))

    def only(self, names: list[str]) -> Self:
        """Keep these columns, in this order. An error names any that is missing."""
        missing = [name for name in names if name not in self.names]
        require(
            not missing,
            f"{self.source.name} lacks the covariate {', '.join(missing)}; it has "
            f"{', '.join(self.names)}.",
        )
        columns = [self.names.index(name) for name in names]
        return replace(self, names=list(names), values=self.values[:, columns])

    @property
    def notes(self) -> list[str]:
        """Give the notes on the reading, each with the file's name."""
        return [f"{self.source.name}: {note}" for note in self.source.notes]

    @property
    def ends(self) -> Floats:
        """Give the time until which each column's last value holds."""
        n_rows = np.arange(1, len(self.edges))[:, None] * ~np.isnan(self.values)
        return self.edges[n_rows.max(axis=0)]

    def gaps(self) -> list[tuple[str, Window]]:
        """List each stretch without values before a column's end, with its name, earliest first."""
        found = []
        for name, missing, end in zip(self.names, np.isnan(self.values).T, self.ends, strict=True):
            turns = self.edges[np.flatnonzero(np.diff(missing, prepend=False, append=False))]
            found += [(name, Window(*gap)) for gap in turns.reshape(-1, 2).tolist() if gap[0] < end]
        return sorted(found, key=lambda gap: gap[1])

    def require_cover(self, window: Window) -> None:
        """Raise an `InputError` that names a gap in the window, or an end before the window's."""
        name, spelled = self.source.name, self.axis.spelled
        for column, gap in self.gaps():
            if max(gap.start, window.start) < min(gap.end, window.end):
                raise InputError(
                    f"{name} has a gap in {column}, from {spelled(gap.start)} to "
                    f"{spelled(gap.end)}. Fill it in, with 0 where nothing flowed. If the value "
                    "before it holds, set max_step to the longest step to accept, in days."
                )
        ends = self.ends
        if ends.min() < window.end - 1e-9:
            subject = self.names[ends.argmin()] if ends.min() < ends.max() else "it"
            raise InputError(
                f"{name} ends too early: {subject} holds until {spelled(ends.min())}, and is "
                f"needed until {spelled(window.end)}. Add rows, with 0 where nothing flows, or end "
                "the data there with split.end. A forecast takes its plan as forecast.scenarios."
            )

    def followed_by(self, plan: "Covariates", start: float) -> Self:
        """Replace the series from a time on by a plan, which has the same columns."""
        n_kept = int(np.searchsorted(self.edges[:-1], start))
        later = plan.edges[plan.edges > start]
        edges = np.concatenate([self.edges[:n_kept], [start], later])
        values = np.vstack([self.values[:n_kept], plan.only(self.names).at(later)])
        return replace(self, edges=edges, values=values)

    def to_frame(self) -> pd.DataFrame:
        """Give a data frame with the time from which each row holds, as users know times."""
        index = pd.Index(self.axis.values(self.edges[:-1]), name="time")
        return pd.DataFrame(self.values, index, self.names).reset_index(allow_duplicates=True)

    def to_intervals(self) -> pd.DataFrame:
        """Give `to_frame` with the column `until`, so that it reads back with the same cover."""
        frame, ends = self.to_frame(), self.edges[1:]
        frame.insert(1, "until", pd.Series(self.axis.values(ends[np.isfinite(ends)])))
        return frame
