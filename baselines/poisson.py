"""The homogeneous Poisson process: the forecast that ignores history."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from npp.arrays import Floats
from npp.data.catalog_task import CatalogTask
from npp.model import EventModel, Rates
from npp.runtime import Runtime
from npp.simulation import EventBudget, SimulationPlan, Simulations


@dataclass(kw_only=True)
class Poisson(EventModel[float]):
    """A constant rate of target events, with Gutenberg-Richter magnitudes."""

    needs_event_times: ClassVar[bool] = False

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> float:
        return task.n_scored(task.split.fitting) / task.split.fitting.length

    def params(self) -> dict[str, Any]:
        return {"rate": self.result, "b_value": self.law.b_value}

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
