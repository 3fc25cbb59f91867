"""Defines `neural_aftershocks`, the pretrained model of aftershock sequences."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from npp.core.model import EventModel, Rates
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan, Simulations
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import LOG_10, GutenbergRichter, lower_edge
from npp.errors import require, require_choice, require_positive
from npp.neural.neural_aftershocks import cautions
from npp.neural.neural_aftershocks.history import Events, History
from npp.neural.neural_aftershocks.pretrained import Pretrained, Recipe
from npp.neural.neural_aftershocks.regime_filter import FilteredTrajectory
from npp.neural.neural_aftershocks.setting import Circle, Site, Surroundings, describe
from npp.neural.neural_aftershocks.simulation import simulate_catalogs
from npp.neural.neural_aftershocks.trajectory import Trajectory
from npp.numerics.arrays import Floats
from npp.process import zone
from npp.storable import Storable

SHIPPED = Path(__file__).with_name("weights.npz")
# Fine-tuning starts near its goal, so its default steps are this many times smaller.
_LEARNING_RATE, _FINER = 1.5e-3, 5


@dataclass(frozen=True, eq=False)
class Situated(Storable):
    """This is a network together with what it was told of one catalog.

    Attributes:
        setting, background: As `setting.describe` gives them.
        n_neighbours: The number of earlier sequences that it read.
        cautions: The ways in which the catalog is unlike those that it was trained on.
        allows_swarms: Whether the zone may hold a swarm. A whole catalog never does.
    """

    network: Pretrained
    setting: Floats
    background: float
    n_neighbours: int
    cautions: list[str]
    allows_swarms: bool = False


@dataclass(kw_only=True)
class NeuralAftershocks(EventModel[Situated]):
    """This network has learned from the world's aftershock sequences, and needs no training.

    By default a fit only reads the catalog's past: its background, and how productive its earlier
    sequences were. In an aftershock zone it also allows for a swarm, which may grow or end.
    The options from `epochs` on apply only to training.

    Attributes:
        weights: The file of a `NeuralAftershocks` that was trained and saved, whose network it
            takes. The default is the one that ships with npp.
        training: `none`; `fine_tune`, which trains that network on; or `from_scratch`. It trains on
            the task's catalog, or on its `training_catalogs` if it has any.
        epochs: The length of training. By default it is chosen on the validation periods, and
            training then begins anew with those included.
        learning_rate: The optimiser's step size. The default is 0.0015, or a fifth in fine-tuning.
        weight_decay, dropout: These keep the network from memorising the few busy sequences.
        members, width: The number of networks that are averaged, and their units in a layer.
    """

    reads_depth: ClassVar[bool] = True
    suits_any_zone: ClassVar[bool] = True

    weights: str | None = None
    training: str = "none"
    epochs: int | None = None
    learning_rate: float | None = None
    weight_decay: float = 0.3
    dropout: float = 0.15
    members: int = 2
    width: int = 128

    def __post_init__(self) -> None:
        self.weights = None if self.weights is None else str(self.weights)
        require_choice("training", self.training, ("none", "fine_tune", "from_scratch"))
        require_positive(
            epochs=self.epochs,
            learning_rate=self.learning_rate,
            members=self.members,
            width=self.width,
        )
        require(self.weight_decay >= 0, "weight_decay cannot be negative.")
        require(0 <= self.dropout < 1, f"dropout must be from 0 to under 1, not {self.dropout}.")

    def _fit_magnitudes(self, task: CatalogTask) -> GutenbergRichter:
        """The network has a law of its own. This one, with b = 1, extends it below `m_cut`."""
        return GutenbergRichter(LOG_10, task.thresholds.target_edge, task.thresholds.step)

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> Situated:
        self.__dict__.pop("_last", None)
        network, edge = self._network(task, seed, runtime), task.thresholds.cut_edge
        if (found := task.zone) is None:
            now, events = task.split.fitting.end, task.catalog
            site, start = Site.nowhere(events, now, edge), task.split.train_start
            past = Surroundings(events, edge).past(Circle(), start, now, edge)
        else:
            centre, circle = zone.epicentres(found.mainshock)[0][0], Circle()
            if found.radius is not None:
                circle = Circle(centre, found.radius, False, found.outline)
            earlier = Surroundings(found.earlier, lower_edge(found.m_cut, task.thresholds.step))
            site = Site.of(found.mainshock, 0, edge)
            past = earlier.past(circle, found.catalog_start, found.time, edge)
        setting, background = describe(site, past, network.world)
        unlike = cautions.unlike_training(task)
        return Situated(network, setting, background, len(past.km), unlike, task.zone is not None)

    def pretrained(self) -> Pretrained:
        """Give the network in `weights`, or else the one that ships with npp."""
        return _shipped() if self.weights is None else _network_in(self.weights)

    def _network(self, task: CatalogTask, seed: int, runtime: Runtime) -> Pretrained:
        start = None
        if self.training != "from_scratch":
            start = self.pretrained()
            if self.training == "none":
                return start
        require(
            task.zone is None, "One zone is too little to train on. Use npp fit, then weights=."
        )
        from npp.neural.neural_aftershocks.training import trained  # which imports torch

        rate = self.learning_rate or _LEARNING_RATE / (_FINER if start else 1)
        recipe = Recipe(
            self.epochs, rate, self.weight_decay, self.dropout, self.members, self.width
        )
        tasks = [each for each, _ in task.periods_to_train_on(task.split.fitting)]
        return trained(tasks, start, recipe, seed, runtime)

    def params(self) -> dict[str, Any]:
        found, network = self.result, self.result.network
        return {
            "background": found.background,
            "n_neighbours": found.n_neighbours,
            "n_weights": sum(weights.size for weights in network.weights.values()),
            "epochs": network.epochs,
            "seen_catalogs": [each.name for each in network.seen],
        }

    def provenance(self) -> str:
        return cautions.provenance(self.result.network, self.result.n_neighbours)

    def warnings(self) -> list[str]:
        return self.result.cautions

    def warnings_on(self, task: CatalogTask) -> list[str]:
        found = cautions.in_sample(self.result.network.seen, task) + cautions.not_a_circle(task)
        if task.zone is None:
            return found
        trajectory = self._trajectory(task, np.array([task.split.end]))
        return cautions.swarm_notes(trajectory, "the zone") + found

    def _origin(self, task: CatalogTask) -> float:
        """Give the time from which the task's events are followed."""
        if task.zone is not None:
            return task.zone.time
        return float(task.catalog.times.min(initial=task.split.train_start))

    def _trajectory(self, task: CatalogTask, times: Floats) -> Trajectory:
        """Follow the task through sorted times. A rolling forecast goes on from the last call."""
        origin, found, mainshock = self._origin(task), self.result, 0.0
        require(times[0] >= origin, f"It forecasts only from {task.axis.spelled(origin)} on.")
        ages = task.catalog.times - origin
        sizes = task.catalog.magnitudes - task.thresholds.cut_edge
        follows = (ages >= 0) & (ages < times[-1] - origin)
        if task.zone is not None:
            mainshock = task.zone.magnitude - task.thresholds.cut_edge
            follows[np.flatnonzero((ages == 0) & (sizes == mainshock))[:1]] = False
        before = Events.of_one(ages[ages < 0], sizes[ages < 0])
        background, size, step = np.array([[found.background], [mainshock], [task.thresholds.step]])
        history = History.at_start(found.setting[None], background, size, step, before)
        last: Trajectory | None = self.__dict__.get("_last")
        if last is None or not last.begins_with(found.network.weights, history):
            last = Trajectory.at_start(found.network.weights, history)
        self._last = last.through(ages[follows], sizes[follows], times[-1] - origin)
        if not found.allows_swarms:
            return self._last
        return FilteredTrajectory(self._last, before.times, times[-1] - origin)

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        size = task.thresholds.target_edge - task.thresholds.cut_edge
        trajectory, ages = self._trajectory(task, times), times - self._origin(task)
        return Rates(trajectory.log_intensity(ages, size), trajectory.compensator(ages, size))

    def magnitude_hazard(self, task: CatalogTask, times: Floats, magnitudes: Floats) -> Floats:
        edges = np.column_stack([np.full(len(times), task.thresholds.target_edge), magnitudes])
        trajectory, sizes = self._trajectory(task, np.sort(times)), edges - task.thresholds.cut_edge
        hazards = trajectory.magnitude_hazard(times - self._origin(task), sizes)
        return hazards[:, 1:] - hazards[:, :1]

    def _simulate(self, task: CatalogTask, plan: SimulationPlan, rng: Generator) -> Simulations:
        origin, edge = self._origin(task), task.thresholds.cut_edge
        trajectory = self._trajectory(task, np.array([plan.window.start]))
        start = trajectory.start(plan.window.start - origin)
        return simulate_catalogs(self.result.network.weights, start, plan, origin, edge, rng)


def _network_in(path: str | Path) -> Pretrained:
    return NeuralAftershocks.load(Path(path).expanduser()).result.network


@cache
def _shipped() -> Pretrained:
    return _network_in(SHIPPED)
