"""This module combines a model of times and magnitudes with a network of locations."""

import copy
import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from npp.core.figures import FigureOrTable
from npp.core.model import AnyModel, EventModel, Rates
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan, Simulations
from npp.core.space_model import SpaceModel
from npp.data.catalog_task import CatalogTask
from npp.data.split import Window
from npp.data.task import Task
from npp.neural.neural_space.density import Mixture
from npp.neural.neural_space.features import Events
from npp.neural.neural_space.figures import kernel_chart
from npp.neural.neural_space.locations import NeuralLocations
from npp.neural.neural_space.simulation import simulate_locations
from npp.neural.training.threads import single_threaded
from npp.numerics.arrays import Floats
from npp.released import renamed_arguments
from npp.storable import Storable

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FittedParts(Storable):
    """These are the two fitted parts of a `NeuralSpace`."""

    times: EventModel
    locations: NeuralLocations


@dataclass(kw_only=True)
class NeuralSpace(SpaceModel[FittedParts]):
    """This model's rate per day and km² is λ(t, x) = λ(t)·p(x | t, history).

    Copies of its two parts are fitted, each on its own.

    Attributes:
        times: The model of the rate λ(t) and of the magnitudes, such as `npp.NeuralETAS`.
        locations: The model of the density p of an event's location x.
    """

    times: EventModel
    locations: NeuralLocations

    def check(self, task: Task) -> None:
        super().check(task)
        self.times.check(task)
        self.locations.check(task)

    def fit_window(self, task: Task) -> Window:
        return self.times.fit_window(task)

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> FittedParts:
        def fitted(name: str, part: AnyModel) -> Any:
            log.info("  %s", name)
            checkpoints, logs = runtime.checkpoint_dir, runtime.log_dir
            own = replace(
                runtime,
                checkpoint_dir=checkpoints and checkpoints / name,
                log_dir=logs and logs / name,
            )
            return copy.deepcopy(part).fit(task, seed=seed, runtime=own)

        return FittedParts(fitted("times", self.times), fitted("locations", self.locations))

    def held_out_score(self) -> float | None:
        times, locations = (part.held_out_score() for part in vars(self.result).values())
        return None if times is None or locations is None else times + locations

    @property
    def covariate_names(self) -> list[str]:
        """These are the covariates that the model of times reads. The locations read none."""
        return [] if self.fitted is None else self.fitted.times.covariate_names

    def params(self) -> dict[str, Any]:
        return {name: part.params() for name, part in vars(self.result).items()}

    def warnings(self) -> list[str]:
        parts = vars(self.result).items()
        return [f"For {name}: {text}" for name, part in parts for text in part.warnings()]

    @single_threaded()
    def figures_and_tables(self, task: CatalogTask) -> list[FigureOrTable]:
        return [kernel_chart(self.result.locations.network(task), task)]

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        return self.result.times.rates(task, times)

    def magnitude_hazard(self, task: CatalogTask, times: Floats, magnitudes: Floats) -> Floats:
        return self.result.times.magnitude_hazard(task, times, magnitudes)

    @single_threaded()
    @renamed_arguments(places="locations")
    def location_density(self, task: CatalogTask, times: Floats, locations: Floats) -> Floats:
        network = self.result.locations.network(task)
        mixture = Mixture(network, Events.of(task, network.setup), task.located.region)
        return mixture.density(times, locations, np.ones(len(times), bool))

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        """Simulate times and magnitudes first, since neither depends on the events' locations."""
        simulated = self.result.times.simulate(task, plan, rng)
        return replace(
            simulated, locations=simulate_locations(self.result.locations, task, simulated, rng)
        )
