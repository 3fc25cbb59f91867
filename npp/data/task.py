"""A task is data, a split and what is to be forecast: the one thing that every model is handed."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from npp.data.axis import Moment, TimeAxis
from npp.data.source import Source
from npp.data.split import Split, Window
from npp.storable import Storable


@dataclass(frozen=True, eq=False)
class Task(Storable, ABC):
    """A task is the base class of what models are fitted to and scored on."""

    kind: ClassVar[str]
    outcome: ClassVar[str] = "event"

    split: Split

    @property
    @abstractmethod
    def axis(self) -> TimeAxis:
        """Give the axis on which the data's times are counted."""

    @property
    @abstractmethod
    def source(self) -> Source:
        """Give the description of where the data came from."""

    @abstractmethod
    def until(self, time: float) -> Self:
        """Give the same task without any data from this time on."""

    @abstractmethod
    def n_scored(self, window: Window) -> int:
        """Count the outcomes (events or bins) that are scored in the window."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Give facts for the summary, with `checksum` for the data and `targets` for the test."""

    def split_labels(self) -> dict[str, Any]:
        """Give the split points as a user would write them."""
        return self.split.labels(self.axis)

    def warnings(self) -> list[str]:
        """List what a user should know about the data before trusting a fit to it."""
        return []

    def window(self, start: Moment, end: Moment) -> Window:
        """Make a window from dates, or from numbers in the data's unit."""
        return Window(self.axis.to_days(start, "start"), self.axis.to_days(end, "end"))


def checksum(*arrays: ArrayLike) -> str:
    """Compute a SHA-256 digest of the arrays' values that is the same on every platform."""
    digest = hashlib.sha256()
    for values in arrays:
        values = np.asarray(values)
        if values.dtype.kind in "OUT":
            digest.update("\0".join(map(str, values.tolist())).encode())
        else:
            digest.update(values.astype("<f8").tobytes())
    return digest.hexdigest()
