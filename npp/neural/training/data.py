"""Batches of intervals, dealt alike whether one device trains or several."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning import LightningDataModule
from torch import Tensor

from npp.neural.intervals import TARGET, Ends
from npp.neural.network import Rows, take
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


class _Loader:
    """Batches are cut from tensors in memory, for which a DataLoader would only add overhead."""

    def __init__(self, length: int, batches: Callable[[], Iterator[Shards]]) -> None:
        self._length, self._batches = length, batches

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Shards]:
        return self._batches()


class IntervalData(LightningDataModule, ABC):
    """Deals the training intervals out in shuffled runs of neighbours, each once an epoch.

    Args:
        ends: How every interval ended; `Ends`, or rows that hold its fields.
        batch_size: Intervals in a batch, over all devices together.
        run_length: Intervals in a run.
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

    @abstractmethod
    def batch(self, starts: Ints, length: int, rows: range) -> Rows:
        """The runs that begin at `starts`, as far as they lie within `rows`."""

    def validation_batch(self, rows: range) -> Rows:
        return self.batch(np.array(rows), 1, rows)

    def n_targets(self, rows: range) -> int:
        return int((Ends.among(self.ends).stream[rows.start : rows.stop] == TARGET).sum())

    def _training_batches(self) -> Iterator[Shards]:
        assert self.trainer is not None
        rng = np.random.default_rng([self.seed, self.trainer.current_epoch])
        first = self.train_rows.start - rng.integers(self.run_length)
        runs = rng.permutation(np.arange(first, self.train_rows.stop, self.run_length))
        for starts in np.array_split(runs, self.n_steps):
            mine = starts[self.trainer.global_rank :: self.trainer.world_size]
            # A device with nothing to do must still take the step, on a run that is not scored.
            rows = self.train_rows if len(mine) else range(0)
            parts = np.array_split(mine if len(mine) else starts[:1], self._n_shards(len(mine)))
            yield [self.batch(part, self.run_length, rows) for part in parts]

    def _n_shards(self, n_runs: int) -> int:
        assert self.trainer is not None
        if self.trainer.strategy.root_device.type != "cpu":
            return 1
        return max(1, min(n_runs * self.cost_of_a_run // _SMALLEST_SHARD, n_runs, _MOST_SHARDS))

    @property
    def cost_of_a_run(self) -> int:
        """In intervals."""
        return self.run_length

    def train_dataloader(self) -> _Loader:
        return _Loader(self.n_steps, self._training_batches)

    def val_dataloader(self) -> _Loader:
        rows, size = self.validation_rows, self.validation_size
        blocks = [rows[first : first + size] for first in range(0, len(rows), size)]
        groups = [blocks[i : i + _MOST_SHARDS] for i in range(0, len(blocks), _MOST_SHARDS)]
        return _Loader(len(groups), lambda: (list(map(self.validation_batch, g)) for g in groups))


class RowData(IntervalData):
    """Intervals that each carry all they need, so that any may be dealt with any other."""

    def batch(self, starts: Ints, length: int, rows: range) -> Rows:
        return take(self.ends, torch.from_numpy(starts if rows else starts[:0]))


class Runs(NamedTuple):
    """A batch of `SequenceData`. Its first three fields are the `Ends` of the scored intervals.

    Attributes:
        inputs: Each run's lead, and then the events that open its intervals, [runs, steps, any].
        scored: Which of the runs × `length` intervals count.
        turns: Each scored interval's number plus the epoch's. A sample that is taken by them does
            not depend on how the runs were dealt to devices and threads.
    """

    wait: Tensor
    stream: Tensor
    bin: Tensor
    inputs: Tensor
    scored: Tensor
    length: int
    turns: Tensor

    def __getitem__(self, key: Any) -> Any:
        """By name too, as networks that were written for dictionaries ask."""
        return getattr(self, key) if isinstance(key, str) else tuple.__getitem__(self, key)


class SequenceData(IntervalData):
    """Runs of intervals with the `lead` inputs before them, from which the encoder warms up."""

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
        turns = intervals[scored] + (self.trainer.current_epoch if self.trainer else 0)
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
