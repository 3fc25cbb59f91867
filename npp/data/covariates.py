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

    def require_cover(self, window: Window) -> None:
        """Raise an `InputError` that names a gap in the window, or an end before the window's."""
        name, spelled = self.source.name, self.axis.spelled
        missing = np.isnan(self.values) & (self.durations(window) > 0)[:, None]
        if missing.any():
            first, column = np.argwhere(missing)[0]
            known = np.append(~np.isnan(self.values[first:, column]), True)
            start, end = self.edges[first], self.edges[first + known.argmax()]
            until = f"to {spelled(end)}" if np.isfinite(end) else "on"
            raise InputError(
                f"{name} has a gap in {self.names[column]}, from {spelled(start)} {until}. Fill "
                "it in, with 0 where nothing flowed."
            )
        if self.edges[-1] < window.end - 1e-9:
            raise InputError(
                f"{name} ends too early: it holds until {spelled(self.edges[-1])}, and is needed "
                f"until {spelled(window.end)}. Add rows, with 0 where nothing flows, or end the "
                "data there with split.end. A forecast takes its plan as forecast.scenarios."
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
