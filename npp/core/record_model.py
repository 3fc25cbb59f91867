"""Defines the interface of models of records with uncertain dates."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from npp.core.figures import FigureOrTable
from npp.core.model import EventModel, Fit
from npp.core.runtime import Runtime
from npp.core.scoring import score_records
from npp.data.catalog_task import CatalogTask
from npp.data.records import Record, RecordTask
from npp.data.split import Window
from npp.data.task import Task
from npp.numerics.arrays import Floats

Recorded = CatalogTask | RecordTask


@dataclass(kw_only=True)
class RecordModel(EventModel[Fit]):
    """A record model forecasts the observed times of a record.

    Given a catalog, it takes the target events as one record.
    """

    accepts: ClassVar[tuple[type[Task], ...]] = (CatalogTask, RecordTask)

    @abstractmethod
    def record_scores(self, name: str, record: Record, learning: bool) -> Floats:
        """Compute the log-density per day of each observed time, given the earlier ones.

        The first event gets 0. The last value is the log-probability of no further event until the
        record's present.

        Args:
            learning: Whether to leave the fit aside, and learn the parameters from the earlier
                events alone. Short records are scored so.
        """

    @abstractmethod
    def _fit(self, task: Recorded, seed: int, runtime: Runtime) -> Fit: ...

    def figures_and_tables(self, task: Recorded) -> list[FigureOrTable]:
        return []

    def _score_window(self, task: Task, window: Window) -> pd.DataFrame:
        if isinstance(task, RecordTask):
            return score_records(self, task, window)
        return super()._score_window(task, window)
