"""The networks see a catalog as the intervals between its events, with a row for each."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import torch
from torch import Tensor

from npp.data.catalog_task import CatalogTask
from npp.data.split import Window
from npp.numerics.arrays import Floats, Ints

# The two streams of events: the targets, and the small events between m_cut and m_target.
TARGET, SMALL = 0, 1
# This stands for the stream of a piece of an interval that ends without an event.
NO_EVENT = -1

# This many intervals are scored at once, so that their tensors stay within the cache.
BLOCK = 4096

# Training in float32 cannot tell apart the two edges of a narrower magnitude bin.
_FLOAT32_BIN = 0.01

# Tensors that share their first dimension, which has a row for each interval or simulated catalog:
# a named tuple of a network's own, or a dictionary.
Rows = Any
SomeRows = TypeVar("SomeRows")


def take(rows: SomeRows, index: Tensor | slice) -> SomeRows:
    """Select rows from a tensor, or from each tensor of a named tuple or a dictionary."""

    def part(values: Any) -> Any:
        if isinstance(values, dict):
            return {name: part(item) for name, item in values.items()}
        if isinstance(values, tuple):
            return type(values)(*map(part, values))
        if isinstance(index, Tensor) and index.dtype == torch.long:
            return values.index_select(0, index)  # whose backward pass is much the faster
        return values[index]

    return part(rows)


def as_tensors(rows: Any) -> Any:
    """Convert an array, or a named tuple that holds arrays."""
    if isinstance(rows, tuple):
        return type(rows)(*map(as_tensors, rows))
    return torch.tensor(rows, dtype=torch.float32)


@dataclass(frozen=True, eq=False)
class Intervals:
    """Interval i ends at event i, and its history is events 0 … i − 1. The last stays open.

    Attributes:
        starts: The times at which the intervals open, in days, [events + 1]. The first is where
            observation begins.
        times: The times of the events, in days.
    """

    starts: Floats
    times: Floats

    @classmethod
    def of(cls, task: CatalogTask) -> Self:
        times = task.catalog.times
        return cls(np.append(times.min(initial=task.split.train_start), times), times)

    @property
    def waits(self) -> Floats:
        """These are the lengths in days of the intervals that have ended."""
        return np.diff(self.starts)

    def locate(self, times: Floats) -> tuple[Ints, Floats]:
        """Find the interval that each time falls in or ends, and the days since its start."""
        rows = np.searchsorted(self.times, times)
        return rows, np.maximum(times - self.starts[rows], 0.0)

    def ending_in(self, window: Window) -> range:
        """Find the rows of the intervals whose events lie in the window."""
        rows = window.rows(self.times)
        return range(rows.start, rows.stop)


def blocks_of(rows: range) -> list[range]:
    """Cut a range of rows into blocks of at most `BLOCK`."""
    return [rows[first : first + BLOCK] for first in range(0, len(rows), BLOCK)]


class Ends(NamedTuple):
    """These describe the events in which intervals ended.

    Attributes:
        wait: The intervals' lengths in days, [rows].
        stream: `TARGET` or `SMALL`, [rows].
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
    def among(cls, rows: Rows) -> "Ends":
        """Pick these fields from a named tuple or a dictionary that may hold others too."""
        named = rows if isinstance(rows, dict) else rows._asdict()
        return cls(*(named[name] for name in cls._fields))


def outcomes(task: CatalogTask) -> dict[str, Tensor]:
    """Give the `Ends` of a task as a dictionary, for a network whose rows are dictionaries."""
    return Ends.of(task)._asdict()
