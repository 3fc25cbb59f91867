"""This module holds what all neural models share: their options, their training and the refit."""

from abc import abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
import torch

from npp.core.model import Model
from npp.core.runtime import Runtime
from npp.data.catalog_task import CatalogTask
from npp.data.split import Window
from npp.data.task import Task
from npp.errors import require, require_choice, require_positive
from npp.neural.intervals import Intervals
from npp.neural.network import Trainable
from npp.neural.training.data import Batches, IntervalData
from npp.neural.training.module import TrainingModule, TrainingOptions
from npp.neural.training.threads import single_threaded
from npp.neural.training.trainer import train
from npp.storable import Storable

Setup = TypeVar("Setup")
Network = TypeVar("Network", bound=Trainable)

# A refit begins at the best weights, so it takes this many times fewer epochs than they did.
_REFIT_SHORTENING = 3


class Periods(NamedTuple):
    """These are the period that a stage of training learns from, and the one that validates it."""

    fitted: Window
    held_out: Window

    @classmethod
    def of(cls, task: Task, fitted: Window) -> "Periods":
        """Hold out whatever lies between the fitted period and the test."""
        return cls(fitted, Window(fitted.end, task.split.test_start))


@dataclass(frozen=True, eq=False)
class Trained(Storable, Generic[Setup]):
    """This is the stored result of training a network.

    Attributes:
        setup: What was estimated before training, and is needed to build the network again.
        weights: The network's state dict, as NumPy arrays.
        epochs: The number of epochs before any refit.
        best_epoch: The epoch with the best validation score, or 0 for the untrained network.
        validation_ll: The log-likelihood per target in the validation period, at that epoch.
        stopped_early: Whether early stopping ended the training.
        n_events: The number of events that it was fitted to.
        catalogs: The names of the catalogs that it was trained on, if the task had others.
        covariates: The names of the covariates that it reads.
        unread_covariates: For each other covariate that it was offered, why it does not.
    """

    setup: Setup
    weights: dict[str, Any]
    epochs: int
    best_epoch: int
    validation_ll: float | None
    stopped_early: bool
    n_events: int | None = None
    catalogs: list[str] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)
    unread_covariates: dict[str, str] = field(default_factory=dict)


def _as_array(weights: torch.Tensor) -> np.ndarray:
    """Copy weights to NumPy, which has no bfloat16."""
    return (weights.float() if weights.dtype == torch.bfloat16 else weights).cpu().numpy()


@dataclass(kw_only=True)
class TrainableModel(Model[Trained[Setup], CatalogTask], Generic[Setup, Network]):
    """This is the base class of the models that train a network by maximum likelihood.

    A fit trains on the training period, stops early by the validation period, and keeps the best
    weights. A *refit* may then train on from them, on both periods together.

    Attributes:
        learning_rate, weight_decay: The optimiser's step size and decoupled weight decay.
        batch_size: The number of events in a step, over all devices. The default is the model's
            choice. Small catalogs take fewer.
        averaging: The number of epochs over which a moving average of the weights is taken. That
            average is what is validated and kept. With 0 there is no averaging.
        patience, min_gain: Training stops once `patience` epochs have added less than `min_gain`
            to the validation log-likelihood per event.
        small_weight: The weight in the loss of the events below `m_target`, where a target has 1.
        refit: Whether to refit. None does so only where there is no test period, and
            `use_val=False` in the split rules it out.
        optimiser: `adamw`, or `soap`, which needs fewer steps where data is plentiful.
    """

    # Whether the small events' likelihood counts in early stopping too.
    stop_on_small: ClassVar[bool] = False
    # Whether a refit is kept only if it gains on the validation period, which it learns from.
    checks_refit: ClassVar[bool] = False
    # A fit to fewer training events than this carries a warning.
    enough_events: ClassVar[int] = 5000

    learning_rate: float = 0.01
    weight_decay: float = 0.5
    batch_size: int | None = None
    averaging: float = 3.0
    patience: int = 8
    small_weight: float = 0.3
    refit: bool | None = None
    optimiser: str = "adamw"
    min_gain: float = 0.0

    def __post_init__(self) -> None:
        require_positive(
            learning_rate=self.learning_rate,
            batch_size=self.batch_size,
            patience=self.patience,
            small_weight=self.small_weight,
        )
        require(
            min(self.weight_decay, self.averaging, self.min_gain) >= 0,
            "weight_decay, averaging and min_gain cannot be negative.",
        )
        require_choice("optimiser", self.optimiser, ("adamw", "soap"))

    @abstractmethod
    def _set_up_within(
        self, runtime: Runtime, task: CatalogTask, window: Window, seed: int
    ) -> Setup:
        """Estimate from the window what the network is built from.

        Any other model that this fits may be shared with the run, through `runtime`.
        """

    @abstractmethod
    def _network(self, task: CatalogTask, setup: Setup) -> Network:
        """Build the untrained network."""

    @abstractmethod
    def _data(
        self, task: CatalogTask, network: Network, train: range, validation: range, seed: int
    ) -> IntervalData:
        """Prepare the batches of these rows of intervals."""

    @abstractmethod
    def _poisson_score(self, task: CatalogTask, fitted: Window, held_out: Window) -> float:
        """Give a homogeneous Poisson forecast's score per target, on the first of the losses."""

    def _batches(
        self, task: CatalogTask, setup: Setup, network: Network, periods: Periods, seed: int
    ) -> Batches:
        """Prepare the batches of these periods."""
        rows = map(Intervals.of(task).ending_in, periods)
        return self._data(task, network, next(rows), next(rows), seed)

    def _weight_decay(self, n_events: int) -> float:
        return self.weight_decay

    def check(self, task: Task) -> None:
        super().check(task)
        if isinstance(task, CatalogTask):
            self._check_enough_to_train(task)

    def _check_enough_to_train(self, task: CatalogTask) -> None:
        task.require_targets("training", task.split.train)
        task.require_targets("validation", task.split.validation)
        n_events = task.split.train.count(task.catalog.times)
        require(n_events >= 20, f"It needs at least 20 training events, and there are {n_events}.")

    def fit_window(self, task: Task) -> Window:
        refit = not task.split.has_test if self.refit is None else self.refit
        return task.split.fitting if refit else task.split.train

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> Trained[Setup]:
        setup, module = self._train(task, task.split.train, runtime.max_epochs, seed, runtime)
        score, best_epoch = float(module.best_score), int(module.best_epochs)
        outcome = (int(module.epochs_done), best_epoch, score if np.isfinite(score) else None)
        stopped_early = bool(module.stopped_early)
        if self.fit_window(task) != task.split.train:
            epochs = min(best_epoch, max(self.patience, best_epoch // _REFIT_SHORTENING))
            setup, module = self._train(
                task, task.split.fitting, epochs, seed, runtime, module.best
            )
        weights = {name: _as_array(value) for name, value in module.best.state_dict().items()}
        return Trained(setup, weights, *outcome, stopped_early, module.n_events)

    def _train(
        self,
        task: CatalogTask,
        window: Window,
        epochs: int,
        seed: int,
        runtime: Runtime,
        earlier: Trainable | None = None,
    ) -> tuple[Setup, TrainingModule]:
        """Build a network and train it on the window. In a refit it starts from `earlier`."""
        setup = self._set_up_within(runtime, task, window, seed)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            network = self._network(task, setup)
        if earlier is not None:
            network.adopt(earlier)
        periods = Periods.of(task, window)
        if earlier is not None and self.checks_refit:
            periods = Periods(window, task.split.validation)
        with single_threaded():
            data = self._batches(task, setup, network, periods, seed)
        poisson_score = self._poisson_score(task, *periods)
        options = TrainingOptions(
            self.learning_rate,
            self._weight_decay(data.n_events),
            self.optimiser,
            self.averaging,
            self.patience,
            self.min_gain,
            self.small_weight,
            self.stop_on_small,
            is_refit=earlier is not None,
            scheduler=runtime.scheduler,
            schedule_by_step=runtime.schedule_by_step,
            hyperparameters=self._hyperparameters(seed, runtime),
        )
        module = TrainingModule(network.float(), data, options, poisson_score)
        train(module, data, runtime, epochs, "fit" if earlier is None else "refit")
        return setup, module

    def _hyperparameters(self, seed: int, runtime: Runtime) -> dict[str, Any]:
        """List what was chosen for a fit, for the loggers."""
        options = {each.name: getattr(self, each.name) for each in fields(self) if each.init}
        chosen = {"model": type(self).__name__, "seed": seed, "max_epochs": runtime.max_epochs}
        chosen |= {"gradient_clip_val": runtime.gradient_clip_val} | options
        return {k: v if isinstance(v, bool | int | float) else str(v) for k, v in chosen.items()}

    def network(self, task: Any, dtype: torch.dtype = torch.float64) -> Network:
        """Build the trained network on the CPU, ready to evaluate."""
        with torch.random.fork_rng(devices=[]):
            network = self._network(task, self.result.setup)
        network.load_state_dict({name: torch.tensor(w) for name, w in self.result.weights.items()})
        return network.to(dtype).eval().requires_grad_(False)

    def held_out_score(self) -> float | None:
        return self.result.validation_ll

    def params(self) -> dict[str, Any]:
        return {
            "n_weights": sum(weights.size for weights in self.result.weights.values()),
            "epochs": self.result.epochs,
            "best_epoch": self.result.best_epoch,
            "validation_ll": self.result.validation_ll,
        } | ({"trained_on": self.result.catalogs} if self.result.catalogs else {})

    def warnings(self) -> list[str]:
        result, found = self.result, []
        if result.n_events is not None and result.n_events < self.enough_events:
            found.append(
                f"It was trained on {result.n_events:,} events, and under about "
                f"{self.enough_events:,} this network learns little."
                + " A lower m_cut gives it more."
                * (getattr(self, "schema", None) is None)
            )
        if result.best_epoch <= 1 < result.epochs:
            found.append(
                "No epoch after the first improved on the validation period, so the network is "
                "little more than what it started as."
            )
        if not result.stopped_early and result.best_epoch == result.epochs:
            found.append(
                "Validation was still improving at the last epoch; raise trainer.max_epochs."
            )
        return found
