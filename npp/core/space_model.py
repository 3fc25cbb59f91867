"""Defines the interface of spatial models, which forecast epicentres too."""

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
from npp.errors import InputError, require
from npp.numerics.arrays import Floats


@dataclass(kw_only=True)
class SpaceModel(EventModel[Fit]):
    """A spatial model has the rate λ(t, x) = λ(t)·p(x

    t, history), per day and km².

    λ(t) is the rate of an `EventModel`, and p is the density of the epicentre x. The task's
    `located` holds the region and the events' locations, in km on the region's map. Simulations
    have `locations` too.

    Attributes:
        region: The region of the task that the model was fitted to.
    """

    region: Region | None = field(default=None, init=False, repr=False)

    @abstractmethod
    def location_density(self, task: CatalogTask, times: Floats, locations: Floats) -> Floats:
        """Compute p per km² for a target event at each sorted time, from strictly earlier events.

        `locations` lie in the region and have shape [times, any, 2]; the result has [times, any].
        """

    @property
    def fitted_region(self) -> Region:
        """This is `region`. Asking for it before the fit is an error."""
        if self.region is None:
            raise InputError(f"This {type(self).__name__} has not been fitted to a catalog.")
        return self.region

    def _check_catalog(self, task: CatalogTask) -> None:
        super()._check_catalog(task)
        _ = task.located  # which says why, if the catalog has no locations

    def _prepare(self, task: Task) -> None:
        super()._prepare(task)
        self.region = _region_of(task)

    def _score_catalog(self, task: CatalogTask, window: Window) -> pd.DataFrame:
        return score_located(self, task, window)

    def _task_options(self) -> dict[str, Any]:
        return {"region": self.region}

    def _check_fitted_for(self, task: Task) -> None:
        super()._check_fitted_for(task)
        given = _region_of(task)
        require(
            self.region and given and self.region.is_same(given),
            "The model was fitted in another region. Build the task with region=model.region.",
        )


def _region_of(task: Task) -> Region | None:
    return task.located.region if isinstance(task, CatalogTask) else None
