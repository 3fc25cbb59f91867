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
    kind: ClassVar[str]
    outcome: ClassVar[str] = "event"

    split: Split

    @property
    @abstractmethod
    def axis(self) -> TimeAxis: ...

    @property
    @abstractmethod
    def source(self) -> Source: ...

    @abstractmethod
    def until(self, time: float) -> Self:
        """The same task, knowing nothing from this time on."""

    @abstractmethod
    def n_scored(self, window: Window) -> int:
        """How many outcomes (events or bins) are scored in the window."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Facts for the summary, with `checksum` for the data and `targets` for what is scored."""

    def split_labels(self) -> dict[str, Any]:
        return self.split.labels(self.axis)

    def warnings(self) -> list[str]:
        return []

    def window(self, start: Moment, end: Moment) -> Window:
        """A window from dates, or from numbers in the data's unit."""
        return Window(self.axis.to_days(start, "start"), self.axis.to_days(end, "end"))


def checksum(*arrays: ArrayLike) -> str:
    digest = hashlib.sha256()
    for values in arrays:
        values = np.asarray(values)
        if values.dtype.kind in "OUT":
            digest.update("\0".join(map(str, values.tolist())).encode())
        else:
            digest.update(values.astype("<f8").tobytes())
    return digest.hexdigest()
