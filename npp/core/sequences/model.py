"""Defines the interface of models of many sequences."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from npp.core.model import Fit, Model
from npp.core.sequences.next_events import NextEvents
from npp.core.sequences.scoring import score_sequences
from npp.core.sequences.simulation import continue_sequences
from npp.data.schema import Schema
from npp.data.sequence_task import SequenceTask, model_unit
from npp.data.sequences import Sequences
from npp.data.split import Window
from npp.data.task import Task
from npp.errors import InputError, require, require_positive
from npp.numerics.arrays import Floats, Ints
from npp.numerics.mixtures import NormalMixtures


@dataclass(kw_only=True)
class SequenceModel(Model[Fit]):
    """A sequence model gives the law of each next event's time, type and marks.

    In `_fit`, `self.encoded(task, window)` gives the sequences to fit to.

    Attributes:
        schema: The types and the marks that it was fitted with.
        type_marks: A law of the marks for each type, and last one for unseen types.
    """

    accepts: ClassVar[tuple[type[Task], ...]] = (SequenceTask,)

    schema: Schema | None = field(default=None, init=False, repr=False)
    type_marks: NormalMixtures | None = field(default=None, init=False, repr=False)

    @abstractmethod
    def next_events(self, sequences: Sequences) -> Iterator[tuple[Ints, NextEvents]]:
        """Yield the intervals of encoded sequences in blocks: their rows, and their laws.

        An interval's law may depend only on the events of its sequence that precede it.
        """

    @abstractmethod
    def continuations(self, sequences: Sequences) -> Iterator[tuple[Ints, NextEvents]]:
        """Yield encoded sequences in blocks: their indices, and the laws of what comes next."""

    def mark_laws(self, laws: NextEvents, waits: Floats, types: Ints) -> NormalMixtures:
        """Give the laws of the marks of these next events: their own, or else their types'."""
        if self.type_marks is None:
            raise InputError(f"This {type(self).__name__} has not been fitted to sequences.")
        return laws.marks(waits, types) or self.type_marks.take(types)

    def simulate_sequences(
        self,
        sequences: Sequences,
        *,
        horizon: float | None = None,
        seed: Any = 0,
        max_events: int = 10_000,
    ) -> Sequences:
        """Simulate each sequence anew in its window, or with `horizon` continue it.

        A first event that is given is kept, as every one is by the convention `easytpp`. For
        several simulations of one sequence, repeat it with `sequences.subset([0] * 1000)`.

        Args:
            sequences: Their windows, and their histories if there is a horizon.
            horizon: How long to go on beyond the end of each window.
            seed: A number or a NumPy generator.
            max_events: A sequence that gains so many events ends with the last of them. The
                result's `source.counts["capped"]` counts these.
        """
        require_positive(horizon=horizon, max_events=max_events)
        convention, rng = self.fitted_schema.convention, np.random.default_rng(seed)
        if horizon is None:
            if convention == "easytpp":
                sequences = sequences.from_first_to_last_event()
            history, ends = sequences.until(sequences.starts), sequences.ends
        else:
            history, ends = sequences, sequences.ends + horizon
        unit = model_unit(sequences, convention)
        simulated = continue_sequences(self, history.counted_in(unit), ends / unit, max_events, rng)
        return simulated.counted_in(1 / unit)

    @property
    def fitted_schema(self) -> Schema:
        """This is the `schema`. Asking for it before a fit to sequences is an error."""
        if self.schema is None:
            raise InputError(f"This {type(self).__name__} has not been fitted to sequences.")
        return self.schema

    def encoded(self, task: SequenceTask, window: Window) -> Sequences:
        """Give the sequences of a window of the split, as the model sees them."""
        return self.fitted_schema.encode(task.within(window))

    def _prepare(self, task: Task) -> None:
        super()._prepare(task)
        self.schema = self.type_marks = None
        if isinstance(task, SequenceTask):
            self.schema = Schema.of(task.known, task.facts["convention"], task.rounding)
            fitted = self.encoded(task, self.fit_window(task))
            self.type_marks = NormalMixtures.fit(fitted.marks, fitted.types, len(self.schema.types))

    def _task_of(self, data: Any) -> Task:
        if isinstance(data, Sequences):
            schema = self.fitted_schema
            return SequenceTask.for_scoring(data, schema.convention, rounding=schema.rounding)
        return super()._task_of(data)

    def _check_fitted_for(self, task: Task) -> None:
        _ = self.result
        require(
            isinstance(task, SequenceTask) == (self.schema is not None),
            f"The model was {'not ' * (self.schema is None)}fitted to sequences, so it cannot "
            f"score {task.kind} data.",
        )
        super()._check_fitted_for(task)

    def _score_window(self, task: Task, window: Window) -> pd.DataFrame:
        if isinstance(task, SequenceTask):
            return score_sequences(self, task.within(window))
        return super()._score_window(task, window)
