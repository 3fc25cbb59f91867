"""This module cuts many sequences into padded batches."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from npp.data.schema import Schema
from npp.data.sequences import Sequences
from npp.neural.intervals import take
from npp.neural.training.data import Batches, Shards, TargetCounts
from npp.numerics.arrays import Floats, Ints, joined_ranges

# This stands for the type where an interval ends with its window.
WINDOW_ENDS = -1

_BATCH, _LARGEST_BATCH, _STEPS_BEFORE_GROWING = 2048, 8192, 100
# Whole sequences are read in groups of about so many events, with the padding.
_GROUP = 4096
# Runs share a batch with those whose length is within about this share, to save padding.
_LENGTH_NOISE = 0.2


class Openings(NamedTuple):
    """These describe the events that open intervals. A window's start counts as such an event.

    Attributes:
        wait: The time since the event before, which is 0 where there is none.
        elapsed: The time since the window's start.
        types: The type. That of a window's start follows the unseen one.
        marks: The standardised marks, on a last axis.
    """

    wait: Tensor
    elapsed: Tensor
    types: Tensor
    marks: Tensor

    @classmethod
    def of(cls, coded: Sequences, dtype: torch.dtype) -> "Openings":
        def with_starts(values: np.ndarray, at_start: float) -> Tensor:
            return torch.from_numpy(np.insert(values, coded.offsets[:-1], at_start, axis=0))

        return cls(
            with_starts(coded.event_waits, 0).to(dtype),
            with_starts(coded.times - coded.starts[coded.owners], 0).to(dtype),
            with_starts(coded.types, len(coded.type_names) + 1),
            with_starts(coded.marks, 0).to(dtype),
        )

    def at(self, rows: Ints) -> "Openings":
        """Select intervals by an array of any shape."""
        return Openings(*(values[torch.from_numpy(rows)] for values in self))


class Outcomes(NamedTuple):
    """These are the intervals' lengths, and the types and marks of the events that end them.

    Attributes:
        log_slopes: What turns the log-density of the standardised marks into that of the data's.
    """

    wait: Tensor
    types: Tensor
    marks: Tensor
    log_slopes: Tensor

    @classmethod
    def of(cls, coded: Sequences, log_slopes: Floats) -> "Outcomes":
        def with_ends(values: np.ndarray, at_end: int) -> Tensor:
            return torch.from_numpy(np.insert(values, coded.offsets[1:], at_end, axis=0))

        return cls(
            torch.from_numpy(coded.waits).float(),
            with_ends(coded.types, WINDOW_ENDS),
            with_ends(coded.marks, 0).float(),
            with_ends(log_slopes, 0).float(),
        )


class PaddedRuns(NamedTuple):
    """This is a batch of `SequenceBatches`.

    Attributes:
        openings: What the encoder reads, [runs, steps]. Padding comes last, so changes no state.
        scored: The intervals that count in the loss, as indices among all runs × steps.
        outcomes: How those ended.
    """

    openings: Openings
    scored: Tensor
    outcomes: Outcomes


def by_length(sizes: Ints) -> Iterator[Ints]:
    """Group sequences of like length, so that a group is small enough to read at once."""
    order = np.argsort(-sizes, kind="stable")
    while len(order):
        group, order = np.split(order, [max(1, _GROUP // sizes[order[0]])])
        yield group


class _Intervals:
    """This gathers runs of the intervals of some sequences."""

    def __init__(self, schema: Schema, sequences: Sequences) -> None:
        coded = schema.encode(sequences)
        self.openings = Openings.of(coded, torch.float32)
        self.outcomes = Outcomes.of(coded, schema.log_slopes(sequences))
        # An interval of no length ends in an event that is given, or with the last event.
        self.counts = coded.waits > 0
        self.firsts = coded.first_intervals
        self.sizes = coded.lengths + self.counts[coded.last_intervals]

    def batch(self, firsts: Ints, leads: Ints, sizes: Ints) -> PaddedRuns:
        """Read `sizes` intervals from each of `firsts`, and score those after the `leads`."""
        steps = np.arange(max(sizes.max(), 1))
        is_real = steps < sizes[:, None]
        rows = firsts[:, None] + steps * is_real
        scored = np.flatnonzero(is_real & (steps >= leads[:, None]) & self.counts[rows])
        outcomes = take(self.outcomes, torch.from_numpy(rows.ravel()[scored]))
        return PaddedRuns(self.openings.at(rows), torch.from_numpy(scored), outcomes)


class SequenceBatches(Batches):
    """This serves every training sequence once an epoch. A long one is cut into runs.

    Args:
        schema: How the model sees types and marks.
        train, validation: The sequences. Those for validation are read whole, as in scoring.
        batch_size: The number of events in a step, over all devices. By default it grows
            with the data.
        lead: How many earlier events the encoder reads before each run but a sequence's first.
        run_length: How many events a run scores. The first also scores its lead.
        seed: The seed of the shuffling.
    """

    def __init__(
        self,
        schema: Schema,
        train: Sequences,
        validation: Sequences,
        batch_size: int | None,
        lead: int,
        run_length: int,
        seed: int,
    ) -> None:
        self._train, held_out = _Intervals(schema, train), _Intervals(schema, validation)
        n_runs = np.maximum(-(-(self._train.sizes - lead) // run_length), self._train.sizes > 0)
        skipped = joined_ranges(0 * n_runs, n_runs) * run_length
        self._firsts, self._leads = (
            self._train.firsts.repeat(n_runs) + skipped,
            lead * (skipped > 0),
        )
        self._sizes = np.minimum(self._train.sizes.repeat(n_runs) - skipped, lead + run_length)
        n_events = int(train.is_scored.sum())
        usual = int(np.clip(n_events // _STEPS_BEFORE_GROWING, _BATCH, _LARGEST_BATCH))
        super().__init__(n_events, batch_size or usual, seed)
        self.n_steps = min(self.n_steps, len(self._sizes))
        self._n_held_out = int(validation.is_scored.sum())
        self._validation = [
            held_out.batch(held_out.firsts[group], 0 * group, held_out.sizes[group])
            for group in by_length(np.maximum(held_out.sizes, 1))
        ]

    def count_targets(self) -> TargetCounts:
        return TargetCounts(self.n_events, self._n_held_out)

    def training_batches(self) -> Iterator[Shards]:
        rng = np.random.default_rng([self.seed, self._process.epoch])
        order = np.argsort(np.log(self._sizes) + rng.normal(0, _LENGTH_NOISE, len(self._sizes)))
        work = np.cumsum((self._sizes - self._leads)[order])
        cuts = np.searchsorted(work, work[-1] * np.arange(1, self.n_steps) / self.n_steps, "right")
        # Each step gets a run, however long those beside it are.
        steps = np.arange(1, self.n_steps)
        cuts = np.maximum.accumulate(cuts - steps).clip(0, len(order) - self.n_steps) + steps
        batches = np.split(order, cuts)
        for runs in (batches[index] for index in rng.permutation(self.n_steps)):
            parts, is_idle = self._own_shards(runs, int(self._sizes[runs].mean()))
            leads = self._sizes if is_idle else self._leads
            yield [self._train.batch(self._firsts[p], leads[p], self._sizes[p]) for p in parts]

    def validation_shards(self) -> list[PaddedRuns]:
        return self._validation
