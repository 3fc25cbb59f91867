"""A catalog as the waits between its events, which is how the networks see it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from npp.arrays import Floats, Ints
from npp.data.catalog_task import CatalogTask
from npp.data.split import Window

TARGET, SMALL = 0, 1

# Training in float32 cannot tell apart the two edges of a narrower magnitude bin.
_NARROWEST_BIN = 0.01


@dataclass(frozen=True, eq=False)
class Intervals:
    """Interval i ends at event i and knows events 0 … i − 1. The last interval stays open.

    Attributes:
        starts: Shape [events + 1]. The first is where observation begins.
    """

    starts: Floats
    times: Floats

    @classmethod
    def of(cls, task: CatalogTask) -> Self:
        times = task.catalog.times
        return cls(np.append(times.min(initial=task.split.train_start), times), times)

    @property
    def waits(self) -> Floats:
        return np.diff(self.starts)

    def locate(self, times: Floats) -> tuple[Ints, Floats]:
        """The interval that each time falls in or ends, and the wait since its start."""
        rows = np.searchsorted(self.times, times)
        return rows, np.maximum(times - self.starts[rows], 0.0)

    def ending_in(self, window: Window) -> range:
        rows = window.rows(self.times)
        return range(rows.start, rows.stop)


def outcomes(task: CatalogTask) -> dict[str, Tensor]:
    """How each interval ended: after which wait, in which stream, and in which magnitude bin.

    `bin` holds both edges, measured from the lower edge of the event's own stream.
    """
    thresholds, magnitudes = task.thresholds, task.catalog.magnitudes
    edges = np.where(task.is_target, thresholds.target_edge, thresholds.cut_edge)
    width = max(thresholds.step, _NARROWEST_BIN)
    lower = np.maximum(magnitudes - width / 2 - edges, 0.0)
    return {
        "wait": torch.tensor(Intervals.of(task).waits, dtype=torch.float32),
        "stream": torch.tensor(np.where(task.is_target, TARGET, SMALL)),
        "bin": torch.tensor(np.stack([lower, lower + width], axis=1), dtype=torch.float32),
    }
