"""A catalog as the waits between its events, which is how the networks see it."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from npp.data.catalog_task import CatalogTask
from npp.data.split import Window
from npp.numerics.arrays import Floats, Ints

TARGET, SMALL = 0, 1

# Intervals that are scored at once, whose tensors then stay within the cache.
BLOCK = 4096

# Training in float32 cannot tell apart the two edges of a narrower magnitude bin.
_FLOAT32_BIN = 0.01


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


def blocks_of(rows: range) -> list[range]:
    return [rows[first : first + BLOCK] for first in range(0, len(rows), BLOCK)]


class Ends(NamedTuple):
    """How intervals ended.

    Attributes:
        wait: Their lengths, in days.
        stream: `TARGET` or `SMALL`.
        bin: Both edges of the magnitude's bin, above the lower edge of its own stream, [rows, 2].
    """

    wait: Tensor
    stream: Tensor
    bin: Tensor

    @classmethod
    def of(cls, task: CatalogTask) -> "Ends":
        thresholds, magnitudes = task.thresholds, task.catalog.magnitudes
        edges = np.where(task.is_target, thresholds.target_edge, thresholds.cut_edge)
        width = max(thresholds.step, _FLOAT32_BIN)
        lower = np.maximum(magnitudes - width / 2 - edges, 0.0)
        return cls(
            torch.tensor(Intervals.of(task).waits, dtype=torch.float32),
            torch.tensor(np.where(task.is_target, TARGET, SMALL)),
            torch.tensor(np.stack([lower, lower + width], axis=1), dtype=torch.float32),
        )

    @classmethod
    def among(cls, rows: Any) -> "Ends":
        """From rows that have these fields, or these keys, beside others."""
        named = rows if isinstance(rows, dict) else rows._asdict()
        return cls(*(named[name] for name in cls._fields))


def outcomes(task: CatalogTask) -> dict[str, Tensor]:
    """`Ends` for a network that keeps its rows in dictionaries."""
    return Ends.of(task)._asdict()
