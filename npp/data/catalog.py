"""The earthquake catalog."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from npp.arrays import Bools, Floats
from npp.data.axis import TimeAxis
from npp.data.source import Source
from npp.errors import require
from npp.storage import Storable


@dataclass(frozen=True, eq=False)
class Catalog(Storable):
    """Events in order of time.

    Attributes:
        times: Days on `axis`, as float64.
        magnitudes: One for each event.
        axis: What the times count from.
        resolution: The step in which times were recorded, in days; 0 where they are exact.
        details: Latitude and longitude or local x and y, depth, event type and group, if known.
    """

    times: Floats
    magnitudes: Floats
    axis: TimeAxis = field(default_factory=lambda: TimeAxis("days"))
    resolution: float = 0.0
    details: dict[str, NDArray[Any]] = field(default_factory=dict, repr=False)
    source: Source = field(default_factory=Source, repr=False)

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
        """Events at the same time as the one before."""
        return int((np.diff(self.times) == 0).sum())

    def subset(self, rows: Bools | slice) -> Self:
        details = {name: values[rows] for name, values in self.details.items()}
        return replace(
            self, times=self.times[rows], magnitudes=self.magnitudes[rows], details=details
        )

    def to_frame(self) -> pd.DataFrame:
        times = self.axis.values(self.times)
        return pd.DataFrame({"time": times, "magnitude": self.magnitudes, **self.details})
