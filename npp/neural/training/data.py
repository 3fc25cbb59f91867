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

from npp.neural.covariates.pieces import Pieces, rows_of_intervals
from npp.neural.intervals import NO_EVENT, TARGET, Ends, Rows, take
from npp.numerics.arrays import Ints

# Small catalogs get smaller batches, so that an epoch is still this many steps.
_FEWEST_STEPS = 16
# On a CPU a batch is cut into shards for threads to share. Their number follows from its size,
# so that no result depends on the machine. Smaller or more of them would be held up by Python.
_SMALLEST_SHARD, _MOST_SHARDS = 700, 2
_CATALOGS_IN_A_STEP = 3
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


class TargetCounts(NamedTuple):
    """These are the numbers of targets in each period, and of smaller events in validation."""

    train: int
    validation: int
    small_in_validation: int = 0


class _Loader:
    """This iterates over batches of tensors in memory, where a DataLoader would only add time."""

    def __init__(self, length: int, batches: Callable[[], Iterator[Shards]]) -> None:
        self._length, self._batches = length, batches

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Shards]:
        return self._batches()


class Batches(LightningDataModule, ABC):
    """This serves a network's training data in steps, and its validation data.

    Args:
        n_events: The number of training events, of any size.
        batch_size: The number of them in a step, over all devices together.
        seed: The seed of the shuffling.

    Attributes:
        most_shards: How many threads may share a training batch.
    """

    most_shards = _MOST_SHARDS

    def __init__(self, n_events: int, batch_size: int, seed: int) -> None:
        super().__init__()
        self.n_events, self.seed = n_events, seed
        self.batch_size = max(2, min(batch_size, n_events // _FEWEST_STEPS))
        self.n_steps = max(1, n_events // self.batch_size)

    @abstractmethod
    def count_targets(self) -> TargetCounts:
        """Count the events that the losses are averaged over."""

    @abstractmethod
    def training_batches(self) -> Iterator[Shards]:
        """Yield this process's shards of each of an epoch's `n_steps` steps."""

    @abstractmethod
    def validation_shards(self) -> list[Rows]:
        """Give the whole validation period, in pieces."""

    @property
    def _process(self) -> _Process:
        """Without a trainer, batches are those of a single process in its first epoch."""
        if (trainer := self.trainer) is None:
            return _Process()
        device = trainer.strategy.root_device
        return _Process(trainer.current_epoch, trainer.global_rank, trainer.world_size, device.type)

    def _own_shards(self, runs: Ints, cost_of_a_run: int) -> tuple[list[Ints], bool]:
        """Cut this process's share of a step's runs into shards, and say whether it has none.

        A device with nothing to do must still take the step, on a run that is not scored.
        """
        mine = runs[self._process.rank :: self._process.world_size]
        n_shards = self._n_shards(len(mine), cost_of_a_run)
        return np.array_split(mine if len(mine) else runs[:1], n_shards), len(mine) == 0

    def _n_shards(self, n_runs: int, cost_of_a_run: int) -> int:
        if self._process.device_type != "cpu":
            return 1
        return max(1, min(n_runs * cost_of_a_run // _SMALLEST_SHARD, n_runs, self.most_shards))

    def train_dataloader(self) -> _Loader:
        return _Loader(self.n_steps, self.training_batches)

    def val_dataloader(self) -> _Loader:
        shards = self.validation_shards()
        groups = [shards[i : i + _MOST_SHARDS] for i in range(0, len(shards), _MOST_SHARDS)]
        return _Loader(len(groups), groups.__iter__)


class IntervalData(Batches):
    """This serves every training interval of a catalog once an epoch, in shuffled runs.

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
        super().__init__(len(train), batch_size, seed)
        self.ends, self.train_rows, self.validation_rows = ends, train, validation
        self.validation_size = int(
            np.clip(-(-len(validation) // 2), batch_size, _LARGEST_VALIDATION)
        )
        self.run_length = max(1, min(run_length, self.batch_size // 4))

    @abstractmethod
    def batch(self, starts: Ints, length: int, rows: range) -> Rows:
        """Gather the runs that begin at `starts`, as far as they lie within `rows`."""

    def validation_batch(self, rows: range) -> Rows:
        return self.batch(np.array(rows), 1, rows)

    def n_targets(self, rows: range) -> int:
        return int((Ends.among(self.ends).stream[rows.start : rows.stop] == TARGET).sum())

    def count_targets(self) -> TargetCounts:
        n_validation = self.n_targets(self.validation_rows)
        n_small = len(self.validation_rows) - n_validation
        return TargetCounts(self.n_targets(self.train_rows), n_validation, n_small)

    def training_batches(self) -> Iterator[Shards]:
        rng = np.random.default_rng([self.seed, self._process.epoch])
        first = self.train_rows.start - rng.integers(self.run_length)
        runs = rng.permutation(np.arange(first, self.train_rows.stop, self.run_length))
        for starts in np.array_split(runs, self.n_steps):
            parts, is_idle = self._own_shards(starts, self.cost_of_a_run)
            rows = range(0) if is_idle else self.train_rows
            yield [self.batch(part, self.run_length, rows) for part in parts]

    @property
    def cost_of_a_run(self) -> int:
        """This is the work that a run takes, in units of one interval's."""
        return self.run_length

    def validation_shards(self) -> list[Rows]:
        rows, size = self.validation_rows, self.validation_size
        return [self.validation_batch(rows[i : i + size]) for i in range(0, len(rows), size)]


class PooledData(Batches):
    """This serves several catalogs. A step joins batches of a few of them, drawn at random."""

    def __init__(self, catalogs: list[IntervalData], seed: int) -> None:
        super().__init__(sum(data.n_events for data in catalogs), 2, seed)
        self.catalogs = catalogs
        n_batches = sum(data.n_steps for data in catalogs)
        self.n_steps = max(n_batches // min(len(catalogs), _CATALOGS_IN_A_STEP), 1)

    def count_targets(self) -> TargetCounts:
        return TargetCounts(
            *map(sum, zip(*(d.count_targets() for d in self.catalogs), strict=True))
        )

    def training_batches(self) -> Iterator[Shards]:
        for data in self.catalogs:
            data.trainer = self.trainer
        sources = [data.training_batches() for data in self.catalogs]
        turns = np.arange(len(sources)).repeat([data.n_steps for data in self.catalogs])
        np.random.default_rng([self.seed, self._process.epoch]).shuffle(turns)
        for step in np.array_split(turns, self.n_steps):
            yield [shard for turn in step for shard in next(sources[turn])]

    def validation_shards(self) -> list[Rows]:
        return [shard for data in self.catalogs for shard in data.validation_shards()]


class RowData(IntervalData):
    """These intervals each carry their own features, so they are shuffled one by one."""

    def batch(self, starts: Ints, length: int, rows: range) -> Rows:
        return take(self.ends, torch.from_numpy(starts if rows else starts[:0]))


class PieceData(IntervalData):
    """These intervals are shuffled one by one too, but have a row for each of their pieces.

    Args:
        pieces: Rows that hold the fields of `Ends`. All but an interval's last have the stream
            `NO_EVENT`.
    """

    def __init__(
        self, pieces: Rows, train: range, validation: range, batch_size: int, seed: int
    ) -> None:
        ends = Ends.among(pieces)
        is_last = ends.stream != NO_EVENT
        super().__init__(take(ends, is_last), train, validation, batch_size, 1, seed)
        self.pieces, self.interval_of_piece = pieces, is_last.cumsum(0) - is_last.long()

    def batch(self, starts: Ints, length: int, rows: range) -> Rows:
        intervals = torch.from_numpy(starts if rows else starts[:0])
        return take(self.pieces, rows_of_intervals(self.interval_of_piece, intervals)[0])


class Runs(NamedTuple):
    """This is a batch of `RunData`.

    Attributes:
        wait, stream, bin: The `Ends` of the intervals that count in the loss.
        inputs: Each run's lead, and then the events that open its intervals, [runs, steps, any].
        scored: The indices of the intervals that count, among all runs × `length`.
        length: The number of intervals in a run.
        turns: Each such interval's row plus the number of the epoch. Magnitudes are subsampled by
            it, so the sample does not depend on how runs are shared among devices and threads.
        pieces: The pieces of the intervals that count, if the network reads covariates.
    """

    wait: Tensor
    stream: Tensor
    bin: Tensor
    inputs: Tensor
    scored: Tensor
    length: int
    turns: Tensor
    pieces: Pieces | None = None

    def __getitem__(self, key: Any) -> Any:
        """Give a field by its name too, for networks that treat a batch as a dictionary."""
        return getattr(self, key) if isinstance(key, str) else tuple.__getitem__(self, key)


class RunData(IntervalData):
    """These runs come with the `lead` inputs before them, on which the encoder warms up.

    An encoder that reads in windows begins one at every `stride`-th input. A network that reads
    covariates needs the `pieces` of all intervals.
    """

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
        stride: int = 1,
        pieces: Pieces | None = None,
    ) -> None:
        super().__init__(ends, train, validation, batch_size, run_length, seed)
        self.inputs, self.lead, self.whole, self.stride = inputs, lead, run_length > 1, stride
        self.pieces = pieces

    def batch(self, starts: Ints, length: int, rows: range, warm_up: int = 0) -> Rows:
        steps = starts[:, None] + np.arange(-warm_up, self.lead + length)
        intervals = (starts[:, None] + np.arange(length)).ravel()
        scored = np.flatnonzero((intervals >= rows.start) & (intervals < rows.stop))
        counted = torch.from_numpy(intervals[scored])
        ends = take(Ends.among(self.ends), counted)
        inputs = self.inputs[torch.from_numpy(steps.clip(0, len(self.inputs) - 1))]
        turns = counted + self._process.epoch
        pieces = None if self.pieces is None else self.pieces.of_intervals(counted)
        return Runs(*ends, inputs, torch.from_numpy(scored), length, turns, pieces)

    @property
    def cost_of_a_run(self) -> int:
        return self.run_length + self.lead // 4  # the encoder is about a quarter of the work

    def validation_batch(self, rows: range) -> Rows:
        if not self.whole:
            return super().validation_batch(rows)
        # Long runs, as in scoring, so that a state that drifts over many events is noticed.
        length = min(len(rows), _VALIDATION_RUN + -_VALIDATION_RUN % self.stride)
        warm_up = min(rows.start, _VALIDATION_WARM_UP)
        warm_up += (rows.start - warm_up) % self.stride
        return self.batch(np.array(rows[::length]), length, rows, warm_up)
