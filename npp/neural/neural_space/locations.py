"""This module holds the options of the network of locations, and fits what it starts from."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from npp.core.model import EventModel
from npp.core.runtime import Runtime
from npp.data.catalog_task import CatalogTask
from npp.data.split import Window
from npp.data.task import Task
from npp.errors import InputError, require, require_choice, require_positive
from npp.neural.neural_space.features import LocationSetup
from npp.neural.neural_space.network import PARTS, LocationNetwork, Member
from npp.neural.neural_space.training_data import LocationData
from npp.neural.training.model import TrainableModel, Trained
from npp.process.experts import SpaceExpert
from npp.released import renamed_choices

# Every step computes the kernels of all events, so an epoch is limited to this many steps.
_MOST_STEPS = 24
# The finest cells are this share of the distance that holds half of a small event's aftershocks.
_CELL_SHARE = 0.6
# The shortest time scale is ETAS's c, kept within this range of days. The last knot lies at this
# many times the length of the catalog.
_SHORTEST, _SPANS = (1e-5, 1e-3), 4


def _require_space_expert(model: EventModel) -> SpaceExpert:
    """Refuse a model that the network cannot start as."""
    if not isinstance(model, SpaceExpert):
        raise InputError("etas must be a space-time ETAS model.")
    return model


@renamed_choices("parts", lasting="time_independent")
@dataclass(kw_only=True)
class NeuralLocations(TrainableModel[LocationSetup, LocationNetwork]):
    """This part of `npp.NeuralSpace` learns the density p(x | t, history) of an event's location.

    Every earlier event contributes several kernels, which start as those of space-time ETAS.
    `npp.neural.neural_space.network` has the formula, and `TrainableModel` the training options.

    Attributes:
        etas: The `baselines.SpaceTimeETAS` that the network starts as. A copy of it is fitted.
        parts: What it may learn beyond the form of ETAS. `network` is corrections that depend on
            the history, `shapes` is elongated kernels, `shifts` is kernels that are moved towards
            an event's neighbours, and `time_independent` is kernels that start with no decay.
        members: The number of networks in the ensemble, whose densities are averaged.
        kernels: The number of kernels that each member gives an event.
        width: The number of units in each of the two hidden layers that set the kernels.
        n_drawn: The number of earlier events that are sampled to estimate a density in training.
            Scoring uses all earlier events.
    """

    accepts: ClassVar[tuple[type[Task], ...]] = (CatalogTask,)
    stop_on_small: ClassVar[bool] = True
    checks_refit: ClassVar[bool] = True
    enough_events: ClassVar[int] = 500

    etas: EventModel
    parts: list[str] = field(default_factory=lambda: list(PARTS))
    members: int = 2
    kernels: int = 6
    width: int = 48
    n_drawn: int = 48
    learning_rate: float = 0.01
    weight_decay: float = 0.45
    optimiser: str = "soap"
    averaging: float = 2.0
    patience: int = 3
    min_gain: float = 0.002
    small_weight: float = 0.5
    refit: bool | None = True

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_space_expert(self.etas)
        require(getattr(self.etas, "events", "all") == "all", "etas must have events=all.")
        for part in self.parts:
            require_choice("A part", part, PARTS)
        require_positive(
            members=self.members, kernels=self.kernels, width=self.width // 2, n_drawn=self.n_drawn
        )

    def check(self, task: Task) -> None:
        self.etas.check(task)
        super().check(task)

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> Trained[LocationSetup]:
        shared = {} if runtime.shared_fits is None else runtime.shared_fits
        return super()._fit(task, seed, replace(runtime, shared_fits=shared))

    def _set_up_within(
        self, runtime: Runtime, task: CatalogTask, window: Window, seed: int
    ) -> LocationSetup:
        """Fit ETAS to the window, and choose the sizes of the grid cells and the knots.

        Those come from the training period's fit, so that a refit reads the same inputs.
        """

        def fitted(use_val: bool) -> SpaceExpert:
            period = replace(task, split=replace(task.split, use_val=use_val))
            etas = copy.deepcopy(self.etas).fit(period, seed=seed, runtime=runtime)
            return _require_space_expert(etas)

        first = fitted(False).space_triggering()[0]
        half_way = np.sqrt(first.d * (2 ** (1 / max(first.rho, 0.25)) - 1))
        span = task.split.test_start - task.catalog.times[0]
        return LocationSetup(
            *fitted(window != task.split.train).space_triggering(),
            cell=float(_CELL_SHARE * half_way),
            shortest=float(np.clip(first.c, *_SHORTEST)),
            longest=float(max(_SPANS * span, 1.0)),
        )

    def _network(self, task: CatalogTask, setup: LocationSetup) -> LocationNetwork:
        region, floor = task.located.region, task.located.floor
        options = (setup, region.area, floor, self.kernels, self.width, self.parts)
        return LocationNetwork(setup, [Member(*options) for _ in range(self.members)])

    def _data(
        self,
        task: CatalogTask,
        network: LocationNetwork,
        train: range,
        validation: range,
        seed: int,
    ) -> LocationData:
        size = self.batch_size or -(-len(train) // _MOST_STEPS)
        return LocationData(task, network, train, validation, size, self.n_drawn, seed)

    def _poisson_score(self, task: CatalogTask, fitted: Window, held_out: Window) -> float:
        return -float(np.log(task.located.region.area))

    def params(self) -> dict[str, Any]:
        return super().params() | {"etas": vars(self.result.setup.parameters)}
