"""Batches of intervals, dealt alike whether one device trains or several."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
import torch
from lightning import LightningDataModule

from npp.arrays import Ints
from npp.neural.network import Rows, take

# Small catalogs get smaller batches, so that an epoch is still this many steps.
_FEWEST_STEPS = 16


class _Loader:
    """Batches are cut from tensors in memory, for which a DataLoader would only add overhead."""

    def __init__(self, length: int, batches: Callable[[], Iterator[Rows]]) -> None:
        self._length, self._batches = length, batches

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Rows]:
        return self._batches()


class IntervalData(LightningDataModule, ABC):
    """Deals the training intervals out in shuffled runs of neighbours, each once an epoch.

    Args:
        ends: How every interval ended; see `intervals.outcomes`.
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
        self.validation_size = 2 * batch_size
        batch_size = max(2, min(batch_size, len(train) // _FEWEST_STEPS))
        self.run_length = max(1, min(run_length, batch_size // 4))
        self.n_steps = max(1, len(train) // batch_size)

    @abstractmethod
    def batch(self, starts: Ints, length: int, rows: range) -> Rows:
        """The runs that begin at `starts`, as far as they lie within `rows`."""

    def validation_batch(self, rows: range) -> Rows:
        return self.batch(np.array(rows), 1, rows)

    def n_targets(self, rows: range) -> int:
        return int((self.ends["stream"][rows.start : rows.stop] == 0).sum())

    def _training_batches(self) -> Iterator[Rows]:
        assert self.trainer is not None
        rng = np.random.default_rng([self.seed, self.trainer.current_epoch])
        first = self.train_rows.start - rng.integers(self.run_length)
        runs = rng.permutation(np.arange(first, self.train_rows.stop, self.run_length))
        for starts in np.array_split(runs, self.n_steps):
            mine = starts[self.trainer.global_rank :: self.trainer.world_size]
            # A device with nothing to do must still take the step, on a run that is not scored.
            rows = self.train_rows if len(mine) else range(0)
            yield self.batch(mine if len(mine) else starts[:1], self.run_length, rows)

    def train_dataloader(self) -> _Loader:
        return _Loader(self.n_steps, self._training_batches)

    def val_dataloader(self) -> _Loader:
        rows, size = self.validation_rows, self.validation_size
        blocks = [rows[first : first + size] for first in range(0, len(rows), size)]
        return _Loader(len(blocks), lambda: map(self.validation_batch, blocks))


class RowData(IntervalData):
    """Intervals that each carry all they need, so that any may be dealt with any other."""

    def batch(self, starts: Ints, length: int, rows: range) -> Rows:
        return take(self.ends, torch.from_numpy(starts if rows else starts[:0]))


class SequenceData(IntervalData):
    """Runs of intervals with the `lead` inputs before them, from which the encoder warms up."""

    def __init__(
        self,
        inputs: torch.Tensor,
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
        return take(self.ends, torch.from_numpy(intervals[scored])) | {
            "inputs": self.inputs[torch.from_numpy(steps.clip(0, len(self.inputs) - 1))],
            "scored": torch.from_numpy(scored),
            "length": torch.tensor(length),
        }

    def validation_batch(self, rows: range) -> Rows:
        if not self.whole:
            return super().validation_batch(rows)
        # Long runs, as in scoring, so that a state that drifts over many events is noticed.
        length = min(len(rows), 1024)
        return self.batch(np.array(rows[::length]), length, rows, min(rows.start, 500))
