"""Defines the model `smoothed_seismicity`, which knows where events have been, but not when."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from npp.core.figures import FigureOrTable
from npp.core.model import Rates
from npp.core.runtime import Runtime
from npp.core.simulation import EventBudget, SimulationPlan, Simulations
from npp.core.space_model import SpaceModel
from npp.data.catalog_task import CatalogTask
from npp.errors import require_positive
from npp.numerics.arrays import Floats
from npp.process.smoothed_map import NEIGHBOURS, SmoothedMap, rate_chart, smooth
from npp.released import renamed_arguments
from npp.storable import Storable


@dataclass(frozen=True)
class FittedSeismicity(Storable):
    """This holds the rate of target events per day, and the density of their locations."""

    rate: float
    map: SmoothedMap


@dataclass(kw_only=True)
class SmoothedSeismicity(SpaceModel[FittedSeismicity]):
    """This model has a constant rate of target events, on a map that does not change.

    The map is a sum of kernels, one at the epicentre of each fitted event from `m_cut`.

    Attributes:
        neighbours: With this set to k, a kernel's width is half the distance to the event's k-th
            nearest neighbour. By default k is chosen by five-fold cross-validation on the fitted
            target events.
    """

    neighbours: int | None = None

    def __post_init__(self) -> None:
        require_positive(neighbours=self.neighbours)

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> FittedSeismicity:
        window = task.split.fitting
        rows = np.arange(len(task.catalog))[window.rows(task.catalog.times)]
        weights, other_rates = np.ones(len(rows)), np.zeros(len(rows))
        choices = NEIGHBOURS if self.neighbours is None else [self.neighbours]
        found = smooth(task.located, rows, weights, other_rates, task.is_target[rows], choices)
        return FittedSeismicity(task.n_scored(window) / window.length, found.map)

    def params(self) -> dict[str, Any]:
        neighbours = self.result.map.neighbours
        return {"rate": self.result.rate, "b_value": self.law.b_value, "neighbours": neighbours}

    def figures_and_tables(self, task: CatalogTask) -> list[FigureOrTable]:
        caption = f"The rate of M{task.thresholds.m_target:g}+, which is the same at all times."
        region = task.located.region
        return [rate_chart("Its map", caption, self.result.map, region, self.result.rate)]

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        rate = self.result.rate
        return Rates(np.full(len(times), np.log(rate)), rate * np.diff(times))

    @renamed_arguments(places="locations")
    def location_density(self, task: CatalogTask, times: Floats, locations: Floats) -> Floats:
        return self.result.map.density(locations)

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        budget, ids = EventBudget(plan), np.arange(plan.n_catalogs)
        means = np.full(plan.n_catalogs, self.result.rate * plan.window.length)
        ids = ids.repeat(budget.poisson(ids, means, rng))
        times = rng.uniform(*plan.window, len(ids))
        sizes = self.law.sample(len(ids), plan.m_max, rng)
        locations = self.result.map.draw(len(ids), task.located.region, rng)
        return Simulations(ids, times, sizes, budget.censored, locations=locations)
