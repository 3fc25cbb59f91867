"""Defines the model `poisson`, the homogeneous Poisson process, which ignores history."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy import stats

from npp.core.count_model import Countable, CountForecasts, CountModel
from npp.core.model import Rates
from npp.core.runtime import Runtime
from npp.core.sequences.model import SequenceModel
from npp.core.sequences.next_events import Hazards, NextEvents, in_blocks
from npp.core.simulation import EventBudget, SimulationPlan, Simulations
from npp.data.catalog_task import CatalogTask
from npp.data.counts import Counts, CountTask
from npp.data.sequence_task import SequenceTask
from npp.data.sequences import Sequences
from npp.data.task import Task
from npp.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class _ConstantRates(NextEvents):
    """Each type has its rate, whatever the history."""

    rates: Floats

    def hazards(self, waits: Floats) -> Hazards:
        return Hazards(self.rates.sum() * waits, np.tile(np.log(self.rates), (len(waits), 1)))

    def take(self, rows: Ints) -> Self:
        return self

    def after(self, waits: Floats, types: Ints, marks: Floats) -> Self:
        return self


@dataclass(kw_only=True)
class Poisson(SequenceModel[Floats], CountModel[Floats]):
    """This model has a constant rate per day.

    On a catalog that is the rate of target events, whose magnitudes follow the Gutenberg-Richter
    law. On counts, each series has a rate of its own, and on sequences each type.
    """

    accepts: ClassVar[tuple[type[Task], ...]] = (CatalogTask, CountTask, SequenceTask)

    def _fit(self, task: Countable | SequenceTask, seed: int, runtime: Runtime) -> Floats:
        window = task.split.fitting
        if isinstance(task, SequenceTask):
            fitted = self.encoded(task, window)
            return fitted.type_counts() / fitted.waits.sum()
        if not isinstance(task, CountTask):
            return np.array([task.n_scored(window) / window.length])
        counts, rows = task.counts, task.counts.rows(window)
        scored = counts.scored[rows]
        # A series with no events gets half of one, so that its first is not impossible.
        totals = np.maximum(np.where(scored, counts.values[rows], 0).sum(axis=0), 0.5)
        return totals / (np.maximum(scored.sum(axis=0), 1) * counts.width)

    def params(self) -> dict[str, Any]:
        magnitudes = {} if self.magnitude_law is None else {"b_value": self.law.b_value}
        types = {} if self.schema is None else {"types": self.schema.types}
        return {"rate": self.result.squeeze().tolist()} | magnitudes | types

    def next_events(self, sequences: Sequences) -> Iterator[tuple[Ints, NextEvents]]:
        for rows in in_blocks(np.arange(len(sequences.waits)), len(self.result)):
            yield rows, _ConstantRates(self.result)

    def continuations(self, sequences: Sequences) -> Iterator[tuple[Ints, NextEvents]]:
        yield np.arange(len(sequences)), _ConstantRates(self.result)

    def count_forecasts(self, counts: Counts) -> CountForecasts:
        means = np.broadcast_to(self.result * counts.width, counts.values.shape)
        return CountForecasts(stats.poisson.logpmf(counts.values, means), means)

    def simulate_counts(
        self, counts: Counts, n_bins: int, n_paths: int, rng: np.random.Generator
    ) -> Floats:
        return rng.poisson(self.result * counts.width, (n_paths, n_bins, len(self.result))) * 1.0

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        return Rates(np.full(len(times), np.log(self.result)), self.result * np.diff(times))

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        budget, ids = EventBudget(plan), np.arange(plan.n_catalogs)
        means = np.full(plan.n_catalogs, self.result * plan.window.length)
        ids = ids.repeat(budget.poisson(ids, means, rng))
        times = rng.uniform(*plan.window, len(ids))
        return Simulations(ids, times, self.law.sample(len(ids), plan.m_max, rng), budget.censored)
