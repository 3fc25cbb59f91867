"""The interface that every model implements.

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
from npp.data.split import Window
from npp.data.task import Task
from npp.errors import FitError, InputError, require
from npp.io import storage
from npp.numerics.arrays import Floats
from npp.released import renamed_methods
from npp.storable import Storable

Fit = TypeVar("Fit")
# The tasks that a model `accepts`.
Data = typing_extensions.TypeVar("Data", bound=Task, default=Any)


@renamed_methods(exhibits="figures_and_tables")
@dataclass(kw_only=True)
class Model(Storable, ABC, Generic[Fit, Data]):
    accepts: ClassVar[tuple[type[Task], ...]]

    fitted: Fit | None = field(default=None, init=False, repr=False)

    def fit(
        self,
        task: Task | Catalog | Counts | Records,
        *,
        seed: int = 0,
        runtime: Runtime | None = None,
    ) -> Self:
        """Fit to what precedes the test period, which the model is never shown."""
        task, runtime = _as_task(task), runtime or Runtime()
        self.check(task)
        known, identity = task.until(task.split.test_start), self.identity(task)
        shared = {} if identity is None or runtime.shared_fits is None else runtime.shared_fits
        if twin := shared.get(identity):
            for state in (state for state in fields(self) if not state.init):
                setattr(self, state.name, getattr(twin, state.name))
            return self
        self._prepare(known)
        self.fitted = self._fit(cast(Data, known), seed, runtime)
        shared[identity] = copy.copy(self)
        return self

    def identity(self, task: Task) -> str | None:
        """Equal for models whose fits to the same data are the same. None is equal to nothing."""
        return None

    def score(
        self, task: Task | Catalog | Counts | Records, window: Window | None = None
    ) -> pd.DataFrame:
        """One row of log scores for each outcome in the window, by default the test period."""
        task = self._task_for(task) if isinstance(task, Catalog) else _as_task(task)
        self._check_fitted_for(task)
        scores = self._score_window(task, window or task.split.test)
        for part in parts(scores):
            if not (outcome_scores(scores, part) < np.inf).all():
                raise FitError(f"{type(self).__name__} gave {part} scores that are not numbers.")
        return scores

    def _score_window(self, task: Task, window: Window) -> pd.DataFrame:
        """Each family of models hands itself to the function of `npp.core.scoring` for its data."""
        raise InputError(f"{type(self).__name__} cannot be scored on {task.kind} data.")

    def check(self, task: Task) -> None:
        """Raise an `InputError` that says why, if the model cannot be fitted to this task."""
        kinds = " or ".join(kind.kind for kind in self.accepts)
        require(isinstance(task, self.accepts), f"It takes {kinds} data, not {task.kind} data.")

    @abstractmethod
    def _fit(self, task: Data, seed: int, runtime: Runtime) -> Fit: ...

    @abstractmethod
    def params(self) -> dict[str, Any]:
        """The fitted values that a reader would want, as JSON can hold them."""

    def warnings(self) -> list[str]:
        """Reasons to distrust the fit."""
        return []

    def warnings_on(self, task: Data) -> list[str]:
        """Further reasons, which the data after the fitted period may give too."""
        return []

    def figures_and_tables(self, task: Data) -> list[FigureOrTable]:
        """Tables and charts of the model's own for the report."""
        return []

    def files(self, task: Data) -> dict[str, pd.DataFrame]:
        """Tables that a run writes as CSV into the model's folder, by name."""
        return {}

    def fit_window(self, task: Task) -> Window:
        """The period whose likelihood was maximised."""
        return task.split.fitting

    def held_out_score(self) -> float | None:
        """Give the mean validation score from before the model was fitted to that period too.

        It sums the parts that are scored. Only a model with early stopping has one.
        """
        return None

    @property
    def result(self) -> Fit:
        if self.fitted is None:
            raise InputError(f"This {type(self).__name__} has not been fitted; call fit first.")
        return self.fitted

    def save(self, path: str | Path) -> None:
        storage.save(self, Path(path))

    @classmethod
    def load(cls, path: str | Path) -> Self:
        return storage.load(Path(path), cls)

    def _task_for(self, catalog: Catalog) -> Task:
        """What a fitted model makes of a bare catalog."""
        return CatalogTask.of(catalog)

    def _prepare(self, task: Task) -> None:
        """Fit what a whole family of models shares, before `_fit`."""

    def _check_fitted_for(self, task: Task) -> None:
        _ = self.result
        Model.check(self, task)


AnyModel = Model[Any]


@dataclass(kw_only=True)
class EventModel(Model[Fit, CatalogTask]):
    """A model of a catalog: a rate of target events, their magnitudes, and simulations."""

    accepts: ClassVar[tuple[type[Task], ...]] = (CatalogTask,)
    needs_event_times: ClassVar[bool] = True
    # The option that fits it subcritical, which a warning of runaway forecasts then names.
    subcritical_option: ClassVar[str | None] = None

    thresholds: Thresholds | None = field(default=None, init=False, repr=False)
    magnitude_law: GutenbergRichter | None = field(default=None, init=False, repr=False)
    chosen_start: str | float | None = field(default=None, init=False, repr=False)

    @abstractmethod
    def rates(self, task: CatalogTask, times: Floats) -> Rates: ...

    def magnitude_hazard(self, task: CatalogTask, times: Floats, magnitudes: Floats) -> Floats:
        """−log P(M ≥ m) before rounding, for a target event at each time.

        `magnitudes` and the result have shape [times, any]. The default is Gutenberg-Richter.
        """
        return self.law.beta * (magnitudes - task.thresholds.target_edge)

    def simulate(self, task: CatalogTask, plan: SimulationPlan, seed: Any = 0) -> Simulations:
        """Continue the history before the plan's window. Later events of the task are not seen.

        Args:
            seed: A number or a NumPy generator.
        """
        self._check_fitted_for(task)
        past = task.until(plan.window.start)
        plan = replace(plan, m_max=choose_m_max(plan.m_max, past.catalog.magnitudes))
        require(
            plan.m_max > task.thresholds.m_target,
            f"m_max ({plan.m_max:g}) must be above m_target ({task.thresholds.m_target:g}).",
        )
        return self._simulate(past, plan, np.random.default_rng(seed))

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        """The task ends where the plan begins. Without this a model cannot forecast."""
        raise InputError(f"{type(self).__name__} cannot simulate.")

    def _score_window(self, task: Task, window: Window) -> pd.DataFrame:
        assert isinstance(task, CatalogTask)
        return score_catalog(self, task, window)

    def check(self, task: Task) -> None:
        super().check(task)
        if isinstance(task, CatalogTask) and self.needs_event_times and task.ties_dominate:
            raise InputError(
                f"It needs event times, but {task.n_tied:,} of {len(task.catalog):,} events share "
                "their time with another. Use the count models: models=[dthp,coarse_grained]."
            )

    @property
    def law(self) -> GutenbergRichter:
        """The Gutenberg-Richter law that was fitted with the model."""
        assert self.magnitude_law is not None, "only a model fitted to a catalog has magnitudes"
        return self.magnitude_law

    def _fit_magnitudes(self, task: CatalogTask) -> GutenbergRichter:
        return task.gutenberg_richter(self.fit_window(task))

    def _prepare(self, task: Task) -> None:
        if isinstance(task, CatalogTask):
            self.thresholds, self.magnitude_law = task.thresholds, self._fit_magnitudes(task)
            self.chosen_start = None if task.choice is None else task.choice.train_start

    def _task_for(self, catalog: Catalog) -> Task:
        """With the start that was chosen for it too, or its test period would begin too early."""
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
        """What else a bare catalog must be given, to match the fit."""
        return {}

    def _check_fitted_for(self, task: Task) -> None:
        super()._check_fitted_for(task)
        given = task.thresholds if isinstance(task, CatalogTask) else None
        require(
            given == self.thresholds,
            f"The model was fitted with {self.thresholds}, but this task has {given}.",
        )


def _as_task(data: Task | Catalog | Counts | Records) -> Task:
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
