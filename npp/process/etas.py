"""An ETAS process is a choice of parts. Any model that fits one can be scored and simulated."""

from abc import abstractmethod
from dataclasses import dataclass, field

import numpy as np

from npp.core.model import EventModel, Fit, Rates
from npp.core.simulation import SimulationPlan, Simulations
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import GutenbergRichter
from npp.errors import require_choice
from npp.numerics.arrays import Floats
from npp.process.detection import Detection
from npp.process.experts import Triggering
from npp.process.seismicity import Seismicity
from npp.process.triggering import Events


@dataclass(frozen=True)
class ETASProcess(Seismicity):
    """An ETAS process is one choice of each part, with values for all their parameters.

    A fitted ETAS model gives its own as `model.process`.

    Attributes:
        background: The events that nothing triggers; an `npp.Background`.
        triggering: The aftershocks of each event, by Omori's law and perhaps a spatial kernel.
        magnitudes: The Gutenberg-Richter law of all events that happen.
        detection: Which events are recorded. By default all are.
    """

    detection: Detection = field(default_factory=Detection)

    def simulate(
        self, history: Events, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        """Simulate the recorded events that continue the history."""
        return self.detection.simulate(self, history, plan, rng)


@dataclass(kw_only=True)
class ProcessModel(EventModel[Fit]):
    """A model whose fit is an `ETASProcess`. Its rates, magnitudes and simulations follow from it.

    Attributes:
        events: `all` models every event from m_cut, and thins the rate to the targets' share under
            Gutenberg-Richter, as Stockman et al. (2023) do. `targets` models the targets alone.
    """

    events: str = "all"

    def __post_init__(self) -> None:
        require_choice("events", self.events, ("all", "targets"))

    @property
    @abstractmethod
    def process(self) -> ETASProcess:
        """This is the fitted process of the modelled events."""

    def modelled(self, task: CatalogTask) -> Catalog:
        """Give the task's events that the process describes."""
        return task.catalog if self.events == "all" else task.targets

    def threshold(self, task: CatalogTask) -> float:
        """Give the smallest magnitude that is modelled."""
        return task.thresholds.m_cut if self.events == "all" else task.thresholds.m_target

    def target_share(self, task: CatalogTask) -> float:
        """Give the share of the modelled events that are large enough to be targets."""
        return self.law.share_above(task.thresholds.target_edge)

    def triggering(self, task: CatalogTask) -> Triggering:
        process, share, m_min = self.process, self.target_share(task), self.threshold(task)
        t = process.triggering
        return Triggering(
            share * process.background.mu,
            share * float(t.productivity(m_min)),
            t.alpha,
            t.c,
            t.p,
            m_min,
            getattr(process.detection, "days", 0.0),
        )

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        process, events, share = self.process, self._history(task), self.target_share(task)
        rates, integrals = process.detection.rates(process, events, times, share)
        with np.errstate(divide="ignore"):
            return Rates(np.log(rates), integrals)

    def magnitude_hazard(self, task: CatalogTask, times: Floats, magnitudes: Floats) -> Floats:
        process, events, share = self.process, self._history(task), self.target_share(task)
        true = super().magnitude_hazard(task, times, magnitudes)
        return process.detection.magnitude_hazard(process, events, times, share, true)

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        return self.process.simulate(self._history(task), plan, rng)

    def _history(self, task: CatalogTask) -> Events:
        events = self.modelled(task)
        return Events(events.times, events.magnitudes)

    def _fit_magnitudes(self, task: CatalogTask) -> GutenbergRichter:
        return task.gutenberg_richter(task.split.fitting, small=self.events == "all")
