"""How a model of all events forecasts the larger ones."""

from dataclasses import dataclass

from npp.core.model import EventModel, Fit
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import GutenbergRichter
from npp.errors import require_choice


@dataclass(kw_only=True)
class ThinnedModel(EventModel[Fit]):
    """Which events are modelled, and how they reach the targets.

    Attributes:
        events: `all` models every event from m_cut and thins the rate to the targets' share under
            Gutenberg-Richter, as Stockman et al. (2023) do. `targets` models those alone.
    """

    events: str = "all"

    def __post_init__(self) -> None:
        require_choice("events", self.events, ("all", "targets"))

    def modelled(self, task: CatalogTask) -> Catalog:
        return task.catalog if self.events == "all" else task.targets

    def threshold(self, task: CatalogTask) -> float:
        return task.thresholds.m_cut if self.events == "all" else task.thresholds.m_target

    def target_share(self, task: CatalogTask) -> float:
        return self.law.share_above(task.thresholds.target_edge)

    def _fit_magnitudes(self, task: CatalogTask) -> GutenbergRichter:
        return task.gutenberg_richter(task.split.fitting, small=self.events == "all")
