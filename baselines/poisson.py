"""Defines the model `poisson`, the homogeneous Poisson process, which ignores history."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from npp.core.count_model import Countable, CountForecasts, CountModel
from npp.core.model import Rates
from npp.core.runtime import Runtime
from npp.core.simulation import EventBudget, SimulationPlan, Simulations
from npp.data.catalog_task import CatalogTask
from npp.data.counts import Counts, CountTask
from npp.numerics.arrays import Floats


@dataclass(kw_only=True)
class Poisson(CountModel[Floats]):
    """This model has a constant rate per day.

    On a catalog that is the rate of target events, whose magnitudes follow the Gutenberg-Richter
    law. On counts, each series has a rate of its own.
    """

    def _fit(self, task: Countable, seed: int, runtime: Runtime) -> Floats:
        window = task.split.fitting
        if not isinstance(task, CountTask):
            return np.array([task.n_scored(window) / window.length])
        counts, rows = task.counts, task.counts.rows(window)
        scored = counts.scored[rows]
        # A series with no events gets half of one, so that its first is not impossible.
        totals = np.maximum(np.where(scored, counts.values[rows], 0).sum(axis=0), 0.5)
        return totals / (np.maximum(scored.sum(axis=0), 1) * counts.width)

    def params(self) -> dict[str, Any]:
        magnitudes = {} if self.magnitude_law is None else {"b_value": self.law.b_value}
        return {"rate": self.result.squeeze().tolist()} | magnitudes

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
