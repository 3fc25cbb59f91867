"""An ETAS process is a choice of parts. Any model that fits one can be scored and simulated."""

from abc import abstractmethod
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from npp.core.model import EventModel, Fit, Rates
from npp.core.simulation import SimulationPlan, Simulations
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import GutenbergRichter
from npp.errors import require, require_choice
from npp.numerics.arrays import Floats
from npp.process.detection import Detection, Recorded
from npp.process.experts import ExpertRate
from npp.process.seismicity import Seismicity
from npp.process.triggering import Events, Omori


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

    def simulate(self, history: Events, plan: SimulationPlan, rng: Generator) -> Simulations:
        """Simulate the recorded events that continue the history."""
        return self.detection.given(self, history).simulate(plan, rng)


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

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        rates, integrals = self._recorded(task, times[-1]).rates(times, self.target_share(task))
        with np.errstate(divide="ignore"):
            return Rates(np.log(rates), integrals)

    def magnitude_hazard(self, task: CatalogTask, times: Floats, magnitudes: Floats) -> Floats:
        true, share = super().magnitude_hazard(task, times, magnitudes), self.target_share(task)
        return self._recorded(task, times[-1]).magnitude_hazard(times, share, true)

    def _simulate(self, task: CatalogTask, plan: SimulationPlan, rng: Generator) -> Simulations:
        return self.process.simulate(self._history(task), plan, rng)

    def triggering(self, task: CatalogTask) -> ExpertRate:
        """Give the process as the rate of target events, to serve as an expert of `NeuralETAS`."""
        process, share, m_min = self.process, self.target_share(task), self.threshold(task)
        background, omori = process.background, process.triggering
        is_plain = background.is_constant and type(omori) is Omori and not omori.taper
        require(is_plain, "An expert needs a constant background, and Omori's law in time alone.")
        mu, K = share * background.mu, share * omori.productivity(m_min)
        values = mu, K, omori.alpha, omori.c, omori.p, m_min, getattr(process.detection, "days", 0)
        return ExpertRate(*map(float, values))

    def _recorded(self, task: CatalogTask, until: float) -> Recorded:
        return self.process.detection.given(self.process, self._history(task), until)

    def _history(self, task: CatalogTask) -> Events:
        events = self.modelled(task)
        return Events(events.times, events.magnitudes)

    def _fit_magnitudes(self, task: CatalogTask) -> GutenbergRichter:
        return task.gutenberg_richter(task.split.fitting, small=self.events == "all")
