"""The interface of models that also say where."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from npp.core.model import EventModel, Fit
from npp.core.scoring import score_located
from npp.data.catalog_task import CatalogTask
from npp.data.space.region import Region
from npp.data.split import Window
from npp.data.task import Task
from npp.errors import require
from npp.numerics.arrays import Floats


@dataclass(kw_only=True)
class SpaceModel(EventModel[Fit]):
    """λ(t, x) = λ(t)·p(x | t, history). Its simulations have `locations`.

    The task's `located` holds the region and the events' locations, in km on the region's map.
    """

    region: Region | None = field(default=None, init=False, repr=False)

    @abstractmethod
    def location_density(self, task: CatalogTask, times: Floats, locations: Floats) -> Floats:
        """p per km² for a target event, given the events strictly before each of the sorted times.

        `locations` lie in the region and have shape [times, any, 2]; the result has [times, any].
        """

    def check(self, task: Task) -> None:
        super().check(task)
        assert isinstance(task, CatalogTask)
        _ = task.located

    def _prepare(self, task: Task) -> None:
        super()._prepare(task)
        assert isinstance(task, CatalogTask)
        self.region = task.located.region

    def _score_window(self, task: Task, window: Window) -> pd.DataFrame:
        assert isinstance(task, CatalogTask)
        return score_located(self, task, window)

    def _task_options(self) -> dict[str, Any]:
        return {"region": self.region}

    def _check_fitted_for(self, task: Task) -> None:
        super()._check_fitted_for(task)
        assert isinstance(task, CatalogTask) and self.region is not None
        require(
            self.region.is_same(task.located.region),
            "The model was fitted in another region. Build the task with region=model.region.",
        )
