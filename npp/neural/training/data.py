"""This module cuts intervals into batches that are the same on one device and on several.

A *run* is a sequence of consecutive intervals. A *shard* is the part of a batch that one thread
differentiates.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor

from npp.neural.intervals import TARGET, Ends, Rows, take
from npp.numerics.arrays import Ints

# Small catalogs get smaller batches, so that an epoch is still this many steps.
_FEWEST_STEPS = 16
# On a CPU a batch is cut into shards for threads to share. Their number follows from its size,
# so that no result depends on the machine. Smaller or more of them would be held up by Python.
_SMALLEST_SHARD, _MOST_SHARDS = 700, 2
_LARGEST_VALIDATION = 16_384
# A validation run is this long, and the encoder has read this many events before it.
_VALIDATION_RUN, _VALIDATION_WARM_UP = 1024, 500

Shards = list[Rows]


class _Process(NamedTuple):
    """This says which process asks for batches, and in which epoch."""

    epoch: int = 0
    rank: int = 0
    world_size: int = 1
    device_type: str = "cpu"


class _Loader:
    """This iterates over batches of tensors in memory, where a DataLoader would only add time."""

    def __init__(self, length: int, batches: Callable[[], Iterator[Shards]]) -> None:
        self._length, self._batches = length, batches

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Shards]:
        return self._batches()


class IntervalData(LightningDataModule, ABC):
    """This serves every training interval once an epoch, in shuffled runs.

    Args:
        ends: How every interval ended, as `Ends` or as rows that hold its fields.
        train, validation: The rows of the intervals in each period.
        batch_size: The number of intervals in a batch, over all devices together.
        run_length: The number of intervals in a run.
        seed: The seed of the shuffling.
    """

    def __init__(
        self,
        ends: Rows,
        train: range,
        validation: range,
        batch_size: int,
        run_length: int,
        seed: int,
    ) -> None:
        super().__init__()
        self.ends, self.train_rows, self.validation_rows, self.seed = ends, train, validation, seed
        self.validation_size = int(
            np.clip(-(-len(validation) // 2), batch_size, _LARGEST_VALIDATION)
        )
        batch_size = max(2, min(batch_size, len(train) // _FEWEST_STEPS))
        self.run_length = max(1, min(run_length, batch_size // 4))
        self.n_steps = max(1, len(train) // batch_size)

    @property
    def _process(self) -> _Process:
        """Without a trainer, batches are those of a single process in its first epoch."""
        if (trainer := self.trainer) is None:
            return _Process()
        device = trainer.strategy.root_device
        return _Process(trainer.current_epoch, trainer.global_rank, trainer.world_size, device.type)

    @abstractmethod
    def batch(self, starts: Ints, length: int, rows: range) -> Rows:
        """Gather the runs that begin at `starts`, as far as they lie within `rows`."""

    def validation_batch(self, rows: range) -> Rows:
        return self.batch(np.array(rows), 1, rows)

    def n_targets(self, rows: range) -> int:
        return int((Ends.among(self.ends).stream[rows.start : rows.stop] == TARGET).sum())

    def _training_batches(self) -> Iterator[Shards]:
        process = self._process
        rng = np.random.default_rng([self.seed, process.epoch])
        first = self.train_rows.start - rng.integers(self.run_length)
        runs = rng.permutation(np.arange(first, self.train_rows.stop, self.run_length))
        for starts in np.array_split(runs, self.n_steps):
            mine = starts[process.rank :: process.world_size]
            # A device with nothing to do must still take the step, on a run that is not scored.
            rows = self.train_rows if len(mine) else range(0)
            parts = np.array_split(mine if len(mine) else starts[:1], self._n_shards(len(mine)))
            yield [self.batch(part, self.run_length, rows) for part in parts]

    def _n_shards(self, n_runs: int) -> int:
        if self._process.device_type != "cpu":
            return 1
        return max(1, min(n_runs * self.cost_of_a_run // _SMALLEST_SHARD, n_runs, _MOST_SHARDS))

    @property
    def cost_of_a_run(self) -> int:
        """This is the work that a run takes, in units of one interval's."""
        return self.run_length

    def train_dataloader(self) -> _Loader:
        return _Loader(self.n_steps, self._training_batches)

    def val_dataloader(self) -> _Loader:
        rows, size = self.validation_rows, self.validation_size
        blocks = [rows[first : first + size] for first in range(0, len(rows), size)]
        groups = [blocks[i : i + _MOST_SHARDS] for i in range(0, len(blocks), _MOST_SHARDS)]
        return _Loader(len(groups), lambda: (list(map(self.validation_batch, g)) for g in groups))


class RowData(IntervalData):
    """These intervals each carry their own features, so they are shuffled one by one."""

    def batch(self, starts: Ints, length: int, rows: range) -> Rows:
        return take(self.ends, torch.from_numpy(starts if rows else starts[:0]))


class Runs(NamedTuple):
    """This is a batch of `SequenceData`.

    Attributes:
        wait, stream, bin: The `Ends` of the intervals that count in the loss.
        inputs: Each run's lead, and then the events that open its intervals, [runs, steps, any].
        scored: The indices of the intervals that count, among all runs × `length`.
        length: The number of intervals in a run.
        turns: Each such interval's row plus the number of the epoch. Magnitudes are subsampled by
            it, so the sample does not depend on how runs are shared among devices and threads.
    """

    wait: Tensor
    stream: Tensor
    bin: Tensor
    inputs: Tensor
    scored: Tensor
    length: int
    turns: Tensor

    def __getitem__(self, key: Any) -> Any:
        """Give a field by its name too, for networks that treat a batch as a dictionary."""
        return getattr(self, key) if isinstance(key, str) else tuple.__getitem__(self, key)


class SequenceData(IntervalData):
    """These runs come with the `lead` inputs before them, on which the encoder warms up."""

    def __init__(
        self,
        inputs: Tensor,
        lead: int,
        ends: Rows,
        train: range,
        validation: range,
        batch_size: int,
        run_length: int,
        seed: int,
    ) -> None:
        super().__init__(ends, train, validation, batch_size, run_length, seed)
        self.inputs, self.lead, self.whole = inputs, lead, run_length > 1

    def batch(self, starts: Ints, length: int, rows: range, warm_up: int = 0) -> Rows:
        steps = starts[:, None] + np.arange(-warm_up, self.lead + length)
        intervals = (starts[:, None] + np.arange(length)).ravel()
        scored = np.flatnonzero((intervals >= rows.start) & (intervals < rows.stop))
        ends = take(Ends.among(self.ends), torch.from_numpy(intervals[scored]))
        inputs = self.inputs[torch.from_numpy(steps.clip(0, len(self.inputs) - 1))]
        turns = intervals[scored] + self._process.epoch
        return Runs(*ends, inputs, torch.from_numpy(scored), length, torch.from_numpy(turns))

    @property
    def cost_of_a_run(self) -> int:
        return self.run_length + self.lead // 4  # the encoder is about a quarter of the work

    def validation_batch(self, rows: range) -> Rows:
        if not self.whole:
            return super().validation_batch(rows)
        # Long runs, as in scoring, so that a state that drifts over many events is noticed.
        length = min(len(rows), _VALIDATION_RUN)
        return self.batch(
            np.array(rows[::length]), length, rows, min(rows.start, _VALIDATION_WARM_UP)
        )
