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
        batch_size = max(2, min(batch_size, len(train) // _FEWEST_STEPS))
        self.run_length = max(1, min(run_length, batch_size // 4))
        self.n_steps = max(1, len(train) // batch_size)

    @abstractmethod
    def batch(self, starts: Ints, length: int, rows: range) -> Rows:
        """The runs that begin at `starts`, as far as they lie within `rows`."""

    def validation_batches(self) -> Iterator[Rows]:
        rows = self.validation_rows
        for starts in np.array_split(np.array(rows), self.n_validation_batches):
            yield self.batch(starts, 1, rows)

    @property
    def n_validation_batches(self) -> int:
        return -(-len(self.validation_rows) // 4096)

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
        return _Loader(self.n_validation_batches, self.validation_batches)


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

    def batch(self, starts: Ints, length: int, rows: range) -> Rows:
        steps = starts[:, None] + np.arange(self.lead + length)
        intervals = steps[:, :length].ravel()
        scored = np.flatnonzero((intervals >= rows.start) & (intervals < rows.stop))
        return take(self.ends, torch.from_numpy(intervals[scored])) | {
            "inputs": self.inputs[torch.from_numpy(steps.clip(0, len(self.inputs) - 1))],
            "scored": torch.from_numpy(scored),
            "length": torch.tensor(length),
        }

    @property
    def n_validation_batches(self) -> int:
        return 1 if self.whole else super().n_validation_batches

    def validation_batches(self) -> Iterator[Rows]:
        if not self.whole:
            yield from super().validation_batches()
            return
        # One long run, as in scoring, so that a state that drifts over many events is noticed.
        first = max(0, self.validation_rows.start - 1000)
        yield self.batch(np.array([first]), self.validation_rows.stop - first, self.validation_rows)
