"""Defines the interface of spatial models, which forecast epicentres too."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from npp.core.model import EventModel, Fit
from npp.core.scoring import score_located
from npp.core.simulation import SimulationPlan
from npp.data.catalog_task import CatalogTask
from npp.data.space.grid import Grid
from npp.data.space.region import Region
from npp.data.split import Window
from npp.data.task import Task
from npp.errors import InputError, require
from npp.numerics.arrays import Floats


class ExpectedEvents(NamedTuple):
    """These are the mean numbers of a period's events, of all generations.

    Attributes:
        by_cell: In each cell of a grid, from the first of some magnitudes.
        from_each: In the whole region, from each of those magnitudes on.
    """

    by_cell: Floats
    from_each: Floats


@dataclass(kw_only=True)
class SpaceModel(EventModel[Fit]):
    """A spatial model has the rate λ(t, x) = λ(t)·p(x | t, history), per day and km².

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

    def expected_events(
        self, task: CatalogTask, plan: SimulationPlan, grid: Grid, magnitudes: Floats
    ) -> ExpectedEvents | None:
        """Compute the means of what `simulate` draws, or give None if the model has no formula.

        A forecast's map comes from these, or else from counting the simulated events.

        Args:
            task, plan: As `simulate` takes them. The number of catalogs and their cap play no part.
            grid: The cells.
            magnitudes: Rising magnitudes, before rounding.
        """
        return self._expected_events(*self._past_and_plan(task, plan), grid, magnitudes)

    def _expected_events(
        self, task: CatalogTask, plan: SimulationPlan, grid: Grid, magnitudes: Floats
    ) -> ExpectedEvents | None:
        """Do that for a task that ends where the plan begins."""
        return None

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
