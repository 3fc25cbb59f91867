"""Defines `operational`, the model that gives a region's numbers and its map together."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from npp.core.figures import FigureOrTable, Table
from npp.core.model import Rates
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan, Simulations
from npp.core.space_model import ExpectedEvents, SpaceModel
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import at_least
from npp.data.space.grid import Grid
from npp.errors import require
from npp.neural.neural_aftershocks import cautions
from npp.neural.neural_aftershocks.episodes import SMALLEST_GAP
from npp.neural.neural_aftershocks.model import NeuralAftershocks
from npp.neural.neural_aftershocks.pretrained import Pretrained, SeenCatalog
from npp.neural.operational import expected, rates, simulation
from npp.neural.operational.crowding import UNSEEN_DAYS
from npp.neural.operational.kernels import ADJUSTMENT_SD, ADJUSTMENTS
from npp.neural.operational.pretrained import KernelModel, shipped_kernels
from npp.neural.operational.state import Memory, State
from npp.numerics.arrays import Floats
from npp.process.zone import MONTH, YEAR
from npp.storable import Storable

_MAINSHOCK_GAP = 2.0
# A catalog whose adjustment lies this many deviations out is unlike those of the training.
_UNUSUAL = 4.0


@dataclass(frozen=True, eq=False)
class FittedOperational(Storable):
    """These are the two networks, of which the first has been adjusted to one catalog.

    Attributes:
        first_event: The time at which that catalog begins.
        watched_from: When it would have begun, had its earliest part been as complete as the rest.
        cautions: The ways in which it is unlike those that the networks were trained on.
        allows_swarms: As in `State`. Only a model that an older version stored does not.
    """

    kernels: KernelModel
    aftershocks: Pretrained
    m_mainshock: float
    first_event: float
    watched_from: float
    cautions: list[str]
    allows_swarms: bool = False

    @property
    def seen(self) -> list[SeenCatalog]:
        return self.kernels.seen + self.aftershocks.seen

    def state(self, task: CatalogTask, memory: Memory) -> State:
        """Read a task's catalog, which may be another than that of the fit."""
        first = float(task.catalog.times[0]) if len(task.catalog) else self.first_event
        reaches_further = first < self.first_event - MONTH
        start = first if reaches_further else max(first, self.watched_from)
        networks, origin = (self.kernels, self.aftershocks), start - UNSEEN_DAYS
        return State(task, origin, *networks, self.m_mainshock, self.allows_swarms, memory)


@dataclass(kw_only=True)
class Operational(SpaceModel[FittedOperational]):
    """This model follows any number of aftershock sequences at once, over a background.

    One pretrained network gives each event its kernels, which make the map. In the zone of each
    large event or swarm, `NeuralAftershocks` sets the number and the magnitudes. A fit only adjusts
    ten factors of the kernels to the catalog, and takes seconds.
    It remembers its work on the last catalog, so give each thread a model of its own.

    Attributes:
        m_mainshock: The smallest magnitude that opens a zone by itself. By default m_cut + 2.
        adjust: Whether the fit adjusts the kernels. If not, they stay as pretrained.
        aftershock_weights: As `weights` of `NeuralAftershocks`.
    """

    cap_factor: ClassVar[int] = 5

    m_mainshock: float | None = None
    adjust: bool = True
    aftershock_weights: str | None = None

    def __post_init__(self) -> None:
        self.aftershock_weights = self.aftershock_weights and str(self.aftershock_weights)

    def _m_mainshock(self, task: CatalogTask) -> float:
        usual = round(task.thresholds.m_cut + _MAINSHOCK_GAP, 6)
        if task.zone is not None:  # whose own mainshock should open one
            usual = max(min(usual, task.zone.magnitude), task.thresholds.m_cut + SMALLEST_GAP)
        return usual if self.m_mainshock is None else self.m_mainshock

    def _check_catalog(self, task: CatalogTask) -> None:
        super()._check_catalog(task)
        least = task.thresholds.m_cut + SMALLEST_GAP
        require(
            at_least(self._m_mainshock(task), least),
            f"m_mainshock must be at least {least:g}, which is {SMALLEST_GAP:g} above m_cut.",
        )

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> FittedOperational:
        self._memory = Memory()
        found = FittedOperational(
            shipped_kernels().in_region(task.located.region),
            NeuralAftershocks(weights=self.aftershock_weights).pretrained(),
            self._m_mainshock(task),
            float(task.catalog.times[0]),
            _watched_from(task),
            cautions.unlike_training(task),
            allows_swarms=True,
        )
        if not self.adjust:
            return found
        from npp.neural.operational.fitting import fit_kernels  # which imports torch

        described = found.state(task, self._memory).described
        kernels, notes = fit_kernels(found.kernels, task, described, np.random.default_rng(seed))
        # So the first forecast need only read the events that have come since.
        self._memory.described = described._replace(kernels=kernels.kernels(described.features))
        self._memory.surroundings(task.catalog, task.thresholds.cut_edge)
        return replace(found, kernels=kernels, cautions=found.cautions + notes)

    def params(self) -> dict[str, Any]:
        factors = np.exp(self.result.kernels.adjustments).tolist()
        return {
            "m_mainshock": self.result.m_mainshock,
            "factors": dict(zip(ADJUSTMENTS, factors, strict=True)),
        }

    def provenance(self) -> str:
        day = cautions.last_day(self.result.seen)
        return f"Its networks were trained on the world's catalogs until {day}."

    def warnings(self) -> list[str]:
        distances = np.abs(self.result.kernels.adjustments / ADJUSTMENT_SD)
        unusual = (
            "This catalog is unlike those that its network was trained on: the factor "
            f"{list(ADJUSTMENTS)[distances.argmax()]} is far from 1. Compare with etas_space."
        )
        return self.result.cautions + [unusual] * bool(distances.max() > _UNUSUAL)

    def warnings_on(self, task: CatalogTask) -> list[str]:
        found = cautions.in_sample(self.result.seen, task)
        if task.split.test_start < task.split.end:  # so the end of the data is not the present
            return found
        state = self._state(task)
        now = task.split.end - state.origin
        for zone, _, trajectory in state.sequences(now, now):
            found += cautions.swarm_notes(trajectory, f"the zone of {task.catalog.label(zone.row)}")
        return found

    def figures_and_tables(self, task: CatalogTask) -> list[FigureOrTable]:
        state = self._state(task)
        now = task.split.end - state.origin
        rows = [
            {
                "mainshock": task.catalog.label(zone.row),
                "radius in km": round(zone.radius),
                "events since": int((members > zone.row).sum()),
            }
            for zone, members, _ in state.sequences(now, now)
        ]
        caption = (
            "The zones that are open when the data ends. Each has its own productivity. A swarm "
            "without a mainshock is named by the event at which it was noticed."
        )
        return [Table.of("Sequences under way", caption, rows)] if rows else []

    def _state(self, task: CatalogTask) -> State:
        return self.result.state(task, self.__dict__.setdefault("_memory", Memory()))

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        state = self._state(task)
        return rates.target_rates(state, times - state.origin)

    def magnitude_hazard(self, task: CatalogTask, times: Floats, magnitudes: Floats) -> Floats:
        state = self._state(task)
        return rates.magnitude_hazard(state, times - state.origin, magnitudes)

    def location_density(self, task: CatalogTask, times: Floats, locations: Floats) -> Floats:
        state = self._state(task)
        return rates.location_density(state, times - state.origin, locations)

    def _simulate(self, task: CatalogTask, plan: SimulationPlan, rng: Generator) -> Simulations:
        return simulation.simulate(self._state(task), plan, rng)

    def _expected_events(
        self, task: CatalogTask, plan: SimulationPlan, grid: Grid, magnitudes: Floats
    ) -> ExpectedEvents:
        state = self._state(task)
        return expected.expected_events(state, plan.window, plan.m_max, grid, magnitudes)


def _watched_from(task: CatalogTask) -> float:
    """Give the time from which the catalog's events say how often earthquakes come.

    Events that precede a gap longer than all the years since are strays. And the time before the
    fitted period counts for less if it holds fewer events a day than that does.
    """
    times, period = task.catalog.times, task.split.fitting
    after_gaps = times[1:][np.diff(times) > np.maximum(period.end - times[1:], YEAR)]
    after_strays = after_gaps[after_gaps < period.end - YEAR].max(initial=times[0])
    days_worth = np.searchsorted(times, period.start) * period.length / period.count(times)
    return float(max(after_strays, period.start - days_worth))
