"""Defines the interface of models of counts."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from npp.core.figures import FigureOrTable
from npp.core.model import EventModel, Fit
from npp.core.runtime import Runtime
from npp.core.scoring import CountForecasts, score_counts
from npp.data.catalog_task import CatalogTask
from npp.data.counts import Counts, CountTask
from npp.data.split import Window
from npp.data.task import Task
from npp.errors import require, require_positive
from npp.numerics.arrays import Floats

Countable = CatalogTask | CountTask


@dataclass(kw_only=True)
class CountModel(EventModel[Fit]):
    """A count model forecasts series of counts in equal bins.

    Given a catalog, it bins the target events and gives their rate.
    """

    accepts: ClassVar[tuple[type[Task], ...]] = (CatalogTask, CountTask)
    needs_event_times: ClassVar[bool] = False

    series: tuple[list[str], float] | None = field(default=None, init=False, repr=False)

    @abstractmethod
    def count_forecasts(self, counts: Counts) -> CountForecasts:
        """Forecast each bin's count from the earlier bins alone.

        The log-probability may have any value where a count is missing.
        """

    @abstractmethod
    def simulate_counts(
        self, counts: Counts, n_bins: int, n_paths: int, rng: np.random.Generator
    ) -> Floats:
        """Simulate continuations of the counts, with shape [paths, bins, series]."""

    @abstractmethod
    def _fit(self, task: Countable, seed: int, runtime: Runtime) -> Fit: ...

    def figures_and_tables(self, task: Countable) -> list[FigureOrTable]:
        return []

    def _score_window(self, task: Task, window: Window) -> pd.DataFrame:
        if isinstance(task, CountTask):
            return score_counts(self, task, window)
        return super()._score_window(task, window)

    def _prepare(self, task: Task) -> None:
        super()._prepare(task)
        self.series = _series(task)

    def _check_fitted_for(self, task: Task) -> None:
        super()._check_fitted_for(task)
        require(
            _series(task) == self.series,
            f"The model was fitted with the series and bin width {self.series}, but this task "
            f"has {_series(task)}.",
        )


def _series(task: Task) -> tuple[list[str], float] | None:
    return (task.counts.names, round(task.counts.width, 9)) if isinstance(task, CountTask) else None


@dataclass(kw_only=True)
class BinnedModel(CountModel[Fit]):
    """A binned model is a count model that is fitted to bins, even when it is given a catalog.

    Attributes:
        bin_width: The width in days of a catalog's bins. Count data has its own width.
    """

    bin_width: float = 1.0

    def __post_init__(self) -> None:
        require_positive(bin_width=self.bin_width)

    def counts_of(self, task: Countable, until: float) -> Counts:
        """Give the task's counts, through the bin that holds the time `until`."""
        if isinstance(task, CountTask):
            return task.counts
        first = task.catalog.times.min(initial=task.split.train_start)
        return Counts.of(task.targets, self.bin_width, Window(first, max(first, until)))

    def training_counts(self, task: Countable) -> Counts:
        """Give the whole bins until the fitted period's end, with earlier ones as history only."""
        counts = self.counts_of(task, task.split.fitting.end)
        rows = counts.rows(task.split.fitting)
        counts = counts.head(rows.stop)
        phases = (
            np.ones(counts.values.shape, np.int64)
            if counts.phases is None
            else counts.phases.copy()
        )
        phases[: rows.start] = 0
        return replace(counts, phases=phases)

    def check(self, task: Task) -> None:
        super().check(task)
        if isinstance(task, Countable):
            self._check_counts(task)

    def _check_catalog(self, task: CatalogTask) -> None:
        super()._check_catalog(task)
        require(
            self.bin_width >= task.catalog.resolution * 0.999,
            f"bin_width ({self.bin_width:g} days) is finer than the catalog's times.",
        )

    def _check_counts(self, task: Countable) -> None:
        """Do the part of `check` that concerns the counts. An override calls this one first."""
        counts = self.training_counts(task)
        for name, scored, values in zip(
            counts.names, counts.scored.T, counts.values.T, strict=True
        ):
            require(
                scored.sum() >= 5,
                f"It needs at least 5 bins to fit to, and {name} has {scored.sum()}.",
            )
            require(
                values[scored].any(),
                f"{name} has no events to fit to; leave it out with data.series.",
            )
