"""Defines the interface that every model implements.

A model is a dataclass whose fields are its options. Fitting stores one `Storable` result in
`fitted`; saving and loading need nothing more. What a model must compute depends on the kind of
data it takes: see `EventModel`.
"""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np
import pandas as pd
import typing_extensions

from npp.core.figures import FigureOrTable
from npp.core.runtime import Runtime
from npp.core.scoring import Rates, outcome_scores, parts, score_catalog
from npp.core.simulation import SimulationPlan, Simulations, choose_m_max
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.counts import Counts, CountTask
from npp.data.magnitudes import GutenbergRichter, Thresholds
from npp.data.records import Records, RecordTask
from npp.data.sequence_task import SequenceTask
from npp.data.sequences import Sequences
from npp.data.split import Window
from npp.data.task import Task
from npp.errors import FitError, InputError, require
from npp.io import storage
from npp.numerics.arrays import Floats
from npp.released import renamed_methods
from npp.storable import Storable

TaskOrData = Task | Catalog | Counts | Records | Sequences

Fit = TypeVar("Fit")
# The tasks that a model `accepts`.
Data = typing_extensions.TypeVar("Data", bound=Task, default=Any)


@renamed_methods(exhibits="figures_and_tables")
@dataclass(kw_only=True)
class Model(Storable, ABC, Generic[Fit, Data]):
    """A model is a dataclass of options that can be fitted, scored and stored.

    Attributes:
        accepts: The kinds of task that the model can be fitted to.
        fitted: What `fit` has found, or None before. `result` gives it, or else an error.
    """

    accepts: ClassVar[tuple[type[Task], ...]]

    fitted: Fit | None = field(default=None, init=False, repr=False)

    def fit(
        self,
        task: TaskOrData,
        *,
        seed: int = 0,
        runtime: Runtime | None = None,
    ) -> Self:
        """Fit the model to the data before the test period, which it is never shown.

        Args:
            task: A task, or data as the readers return it, which is then split in the default way.
            seed: The seed of all randomness in the fit.
            runtime: Where and how the fit runs: devices, progress bars and checkpoints.

        Returns:
            The model itself, now fitted.
        """
        task, runtime = _as_task(task), runtime or Runtime()
        self.check(task)
        known, identity = task.until(task.split.test_start), self.identity(task)
        shared = {} if identity is None or runtime.shared_fits is None else runtime.shared_fits
        if same_fit := shared.get(identity):
            for state in (state for state in fields(self) if not state.init):
                setattr(self, state.name, getattr(same_fit, state.name))
            return self
        self._prepare(known)
        self.fitted = self._fit(cast(Data, known), seed, runtime)
        shared[identity] = copy.copy(self)
        return self

    def identity(self, task: Task) -> str | None:
        """Give a key that is equal for models whose fits to this task would be the same.

        A run fits such models only once. With None, the default, the fit is never shared.
        """
        return None

    def score(self, task: TaskOrData, window: Window | None = None) -> pd.DataFrame:
        """Compute the log scores of the outcomes in a window, with a row for each outcome.

        Args:
            task: A task, or data as the readers return it. Bare sequences are all scored.
            window: The period to score, in days. The default is the task's test period.
        """
        task = self._task_of(task)
        self._check_fitted_for(task)
        scores = self._score_window(task, window or task.split.test)
        for part in parts(scores):
            if not (outcome_scores(scores, part) < np.inf).all():
                raise FitError(f"{type(self).__name__} gave {part} scores that are not numbers.")
        return scores

    def _score_window(self, task: Task, window: Window) -> pd.DataFrame:
        """Score a window by the function of `npp.core.scoring` that suits the task's data."""
        raise InputError(f"{type(self).__name__} cannot be scored on {task.kind} data.")

    def check(self, task: Task) -> None:
        """Raise an `InputError` that says why, if the model cannot be fitted to this task."""
        kinds = " or ".join(kind.kind for kind in self.accepts)
        require(isinstance(task, self.accepts), f"It takes {kinds} data, not {task.kind} data.")

    @abstractmethod
    def _fit(self, task: Data, seed: int, runtime: Runtime) -> Fit:
        """Fit to a task that holds no test period, and return what is to become `result`."""

    @abstractmethod
    def params(self) -> dict[str, Any]:
        """Give the fitted values that a reader would want, as JSON can hold them."""

    def warnings(self) -> list[str]:
        """List the reasons to distrust the fit."""
        return []

    def warnings_on(self, task: Data) -> list[str]:
        """List further reasons to distrust the fit, which may rest on the test period too."""
        return []

    def provenance(self) -> str:
        """Say in a sentence what the model has learned from besides its task, if anything."""
        return ""

    def figures_and_tables(self, task: Data) -> list[FigureOrTable]:
        """Describe the model's own charts and tables for the report."""
        return []

    def files(self, task: Data) -> dict[str, pd.DataFrame]:
        """Give the tables that a run writes as CSV into the model's folder, by name."""
        return {}

    def fit_window(self, task: Task) -> Window:
        """Give the period whose likelihood was maximised."""
        return task.split.fitting

    def held_out_score(self) -> float | None:
        """Give the mean validation score from before the model was fitted to that period too.

        It sums the parts that are scored. Only a model with early stopping has one.
        """
        return None

    @property
    def result(self) -> Fit:
        """This is what the fit has found. Asking for it before the fit is an error."""
        if self.fitted is None:
            raise InputError(f"This {type(self).__name__} has not been fitted; call fit first.")
        return self.fitted

    def save(self, path: str | Path) -> None:
        """Store the model, with its options and its fit, in one `.npz` file."""
        storage.save(self, Path(path))

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Open a model that `save` has stored."""
        return storage.load(Path(path), cls)

    def _task_of(self, data: TaskOrData) -> Task:
        """Make the task in which a fitted model scores what it is given."""
        return self._task_for(data) if isinstance(data, Catalog) else _as_task(data)

    def _task_for(self, catalog: Catalog) -> Task:
        """Make the task in which a fitted model scores a bare catalog."""
        return CatalogTask.of(catalog)

    def _prepare(self, task: Task) -> None:
        """Fit what a whole family of models shares, before `_fit`."""

    def _check_fitted_for(self, task: Task) -> None:
        _ = self.result
        Model.check(self, task)


AnyModel = Model[Any]


@dataclass(kw_only=True)
class EventModel(Model[Fit, CatalogTask]):
    """An event model gives the rate and magnitudes of a catalog's target events, and simulates.

    Attributes:
        thresholds: The magnitude thresholds of the task that it was fitted to.
        magnitude_law: The Gutenberg-Richter law that was fitted with it.
        chosen_start: The start of that task, if it was chosen for completeness.
    """

    accepts: ClassVar[tuple[type[Task], ...]] = (CatalogTask,)
    needs_event_times: ClassVar[bool] = True
    # The option that keeps the branching ratio below 1. A warning of runaway forecasts names it.
    subcritical_option: ClassVar[str | None] = None
    # An advisory warns of a deep mainshock unless its model reads depth.
    reads_depth: ClassVar[bool] = False
    # Whether it brings priors by which it forecasts an aftershock zone with few or tied events.
    suits_any_zone: ClassVar[bool] = False
    # A single forecast's default cap on a catalog's events is raised by this. A model that cannot
    # run away can afford that, and then hardly any figure of its public page is a mere bound.
    cap_factor: ClassVar[int] = 1

    thresholds: Thresholds | None = field(default=None, init=False, repr=False)
    magnitude_law: GutenbergRichter | None = field(default=None, init=False, repr=False)
    chosen_start: str | float | None = field(default=None, init=False, repr=False)

    @abstractmethod
    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        """Compute the rate of target events at sorted times, and its integrals between them.

        The rate at a time may depend only on the events strictly before it.
        """

    def magnitude_hazard(self, task: CatalogTask, times: Floats, magnitudes: Floats) -> Floats:
        """Compute −log P(M ≥ m) before rounding, for a target event at each time.

        `magnitudes` and the result have shape [times, any]. The default is Gutenberg-Richter.
        """
        return self.law.hazard(magnitudes, task.thresholds.target_edge)

    def simulate(self, task: CatalogTask, plan: SimulationPlan, seed: Any = 0) -> Simulations:
        """Simulate catalogs that continue the history before the plan's window.

        Args:
            task: It holds the history. Its events from the window's start on are not seen.
            plan: The window, the number of catalogs, and the limits on their events.
            seed: A number or a NumPy generator.
        """
        return self._simulate(*self._past_and_plan(task, plan), np.random.default_rng(seed))

    def _past_and_plan(
        self, task: CatalogTask, plan: SimulationPlan
    ) -> tuple[CatalogTask, SimulationPlan]:
        """End the task where the plan begins, and settle the plan's `m_max`."""
        self._check_fitted_for(task)
        past = task.until(plan.window.start)
        at_site = task.covariates is not None
        plan = replace(plan, m_max=choose_m_max(plan.m_max, past.catalog.magnitudes, at_site))
        require(
            plan.m_max > task.thresholds.m_target,
            f"m_max ({plan.m_max:g}) must be above m_target ({task.thresholds.m_target:g}).",
        )
        return past, plan

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        """Simulate from a task that ends where the plan begins. A model needs this to forecast."""
        raise InputError(f"{type(self).__name__} cannot simulate.")

    def _score_window(self, task: Task, window: Window) -> pd.DataFrame:
        if isinstance(task, CatalogTask):
            return self._score_catalog(task, window)
        return super()._score_window(task, window)

    def _score_catalog(self, task: CatalogTask, window: Window) -> pd.DataFrame:
        return score_catalog(self, task, window)

    def check(self, task: Task) -> None:
        super().check(task)
        if isinstance(task, CatalogTask):
            self._check_catalog(task)

    def _check_catalog(self, task: CatalogTask) -> None:
        """Do the part of `check` that concerns a catalog. An override calls this one first."""
        takes_ties = self.suits_any_zone and task.zone is not None
        if self.needs_event_times and task.ties_dominate and not takes_ties:
            raise InputError(
                f"It needs event times, but {task.n_tied:,} of {len(task.catalog):,} events share "
                "their time with another. Use the count models: models=[dthp,coarse_grained]."
            )

    @property
    def covariate_names(self) -> list[str]:
        """These are the covariates that the fitted model reads. Most models read none."""
        return []

    @property
    def law(self) -> GutenbergRichter:
        """This is the Gutenberg-Richter law that was fitted with the model."""
        if self.magnitude_law is None:
            raise InputError(f"This {type(self).__name__} has not been fitted to a catalog.")
        return self.magnitude_law

    def _fit_magnitudes(self, task: CatalogTask) -> GutenbergRichter:
        return task.gutenberg_richter(self.fit_window(task))

    def _prepare(self, task: Task) -> None:
        super()._prepare(task)
        self.thresholds = self.magnitude_law = self.chosen_start = None
        if isinstance(task, CatalogTask):
            self.thresholds, self.magnitude_law = task.thresholds, self._fit_magnitudes(task)
            self.chosen_start = None if task.choice is None else task.choice.train_start

    def _task_for(self, catalog: Catalog) -> Task:
        """Make a task with the thresholds and the start of the fit.

        Without that start, the default test period would begin too early.
        """
        if self.thresholds is None:
            return super()._task_for(catalog)
        limits, start = self.thresholds, self.chosen_start
        first, last = catalog.times.min(initial=np.inf), catalog.times.max(initial=-np.inf)
        if start is not None and not first < catalog.axis.to_days(start) < last:
            start = None
        return CatalogTask.of(
            catalog,
            m_cut=limits.m_cut,
            m_target=limits.m_target,
            magnitude_step=limits.step,
            train_start=start,
            **self._task_options(),
        )

    def _task_options(self) -> dict[str, Any]:
        """Give the further options that a bare catalog needs to match the fit."""
        return {}

    def _check_fitted_for(self, task: Task) -> None:
        super()._check_fitted_for(task)
        given = task.thresholds if isinstance(task, CatalogTask) else None
        require(
            given == self.thresholds,
            f"The model was fitted with {self.thresholds}, but this task has {given}.",
        )


def _as_task(data: TaskOrData) -> Task:
    if isinstance(data, Sequences):
        return SequenceTask.of(data)
    if isinstance(data, Catalog):
        return CatalogTask.of(data)
    if isinstance(data, Counts):
        return CountTask.of(data)
    if isinstance(data, Records):
        return RecordTask.of(data)
    require(
        isinstance(data, Task),
        f"Give a task, or data as the readers return it, not {type(data).__name__}.",
    )
    return data
