"""Defines `operational`, the model that gives a region's numbers and its map together."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from npp.core.model import Rates
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan, Simulations
from npp.core.space_model import ExpectedEvents, SpaceModel
from npp.data.catalog_task import CatalogTask
from npp.data.space.grid import Grid
from npp.errors import require
from npp.neural.neural_aftershocks import cautions
from npp.neural.neural_aftershocks.model import NeuralAftershocks
from npp.neural.neural_aftershocks.pretrained import Pretrained
from npp.neural.operational import expected, rates, simulation
from npp.neural.operational.crowding import UNSEEN_DAYS
from npp.neural.operational.examples import draw_examples
from npp.neural.operational.pretrained import KernelModel, shipped_kernels
from npp.neural.operational.state import Memory, State
from npp.numerics.arrays import Floats
from npp.storable import Storable

_MAINSHOCK_GAP = 2.0
_TARGETS_TO_ADJUST = 2000


@dataclass(frozen=True, eq=False)
class FittedOperational(Storable):
    """These are the two networks, of which the first has been adjusted to one catalog.

    Attributes:
        first_event: The time at which that catalog begins.
        watched_from: When it would have begun, had its earliest part been as complete as the rest.
    """

    kernels: KernelModel
    aftershocks: Pretrained
    m_mainshock: float
    first_event: float
    watched_from: float


@dataclass(kw_only=True)
class Operational(SpaceModel[FittedOperational]):
    """This model follows any number of aftershock sequences at once, over a background.

    One pretrained network gives each event its kernels, which make the map. In the zone of each
    large event, the network of `NeuralAftershocks` sets the number and the magnitudes. A fit only
    adjusts ten factors of the kernels to the catalog.

    Attributes:
        m_mainshock: The smallest magnitude that opens a zone. By default m_cut + 2.
        adjust: Whether the fit adjusts the kernels. Without that it takes no time.
        aftershock_weights: As `weights` of `NeuralAftershocks`.
    """

    m_mainshock: float | None = None
    adjust: bool = True
    aftershock_weights: str | None = None

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> FittedOperational:
        self.__dict__.pop("_memory", None)
        m_mainshock = (
            task.thresholds.m_cut + _MAINSHOCK_GAP if self.m_mainshock is None else self.m_mainshock
        )
        aftershocks = NeuralAftershocks(weights=self.aftershock_weights).pretrained()
        first = float(task.catalog.times[0])
        found = FittedOperational(
            shipped_kernels(), aftershocks, m_mainshock, first, _watched_from(task)
        )
        if not self.adjust:
            return found
        from npp.neural.operational.training import fit_adjustments  # which imports torch

        rng = np.random.default_rng(seed)
        events, _, features, _ = _state(task, found, Memory()).described
        examples = draw_examples(
            task, events, features, min(_TARGETS_TO_ADJUST, 2 * len(features)), rng
        )
        adjustments = fit_adjustments(found.kernels, examples, rng)
        return replace(found, kernels=replace(found.kernels, adjustments=adjustments))

    def _state(self, task: CatalogTask, earliest: float) -> State:
        state = _state(task, self.result, self.__dict__.setdefault("_memory", Memory()))
        require(
            earliest > state.origin, f"It forecasts only from {task.axis.spelled(state.origin)} on."
        )
        return state

    def params(self) -> dict[str, Any]:
        return {
            "m_mainshock": self.result.m_mainshock,
            "a": self.result.kernels.adjustments.round(2).tolist(),
        }

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        state = self._state(task, times[0])
        return rates.target_rates(state, times - state.origin)

    def magnitude_hazard(self, task: CatalogTask, times: Floats, magnitudes: Floats) -> Floats:
        state = self._state(task, times[0])
        return rates.magnitude_hazard(state, times - state.origin, magnitudes)

    def location_density(self, task: CatalogTask, times: Floats, locations: Floats) -> Floats:
        state = self._state(task, times[0])
        return rates.location_density(state, times - state.origin, locations)

    def _simulate(self, task: CatalogTask, plan: SimulationPlan, rng: Generator) -> Simulations:
        return simulation.simulate(self._state(task, plan.window.start), plan, rng)

    def _expected_events(
        self, task: CatalogTask, plan: SimulationPlan, grid: Grid, magnitudes: Floats
    ) -> ExpectedEvents:
        state = self._state(task, plan.window.start)
        return ExpectedEvents(
            *expected.expected_events(state, plan.window, plan.m_max, grid, magnitudes)
        )


def _watched_from(task: CatalogTask) -> float:
    """Shorten the time before the fitted period, if it holds fewer events a day than that does."""
    times, period = task.catalog.times, task.split.fitting
    days_worth = np.searchsorted(times, period.start) * period.length / period.count(times)
    return float(max(min(times[0], period.start), period.start - days_worth))


def _state(task: CatalogTask, fit: FittedOperational, memory: Memory) -> State:
    first = float(task.catalog.times.min(initial=np.inf))
    start = fit.watched_from if first == fit.first_event else min(first, task.split.train_start)
    return State(task, start - UNSEEN_DAYS, fit.kernels, fit.aftershocks, fit.m_mainshock, memory)
