"""The earthquakes that happen, whether they are recorded or not."""

from dataclasses import dataclass

import numpy as np

from npp.core.simulation import SimulationPlan
from npp.data.magnitudes import GutenbergRichter
from npp.numerics.arrays import Floats
from npp.process.background import Background
from npp.process.triggering import Events, Omori
from npp.storable import Storable


@dataclass(frozen=True)
class Seismicity(Storable):
    """Earthquakes come at the rate λ(t) of the background plus what all earlier events trigger.

    Their magnitudes are independent of each other and of their times.
    """

    background: Background
    triggering: Omori
    magnitudes: GutenbergRichter

    def true_rates(self, events: Events, times: Floats) -> tuple[Floats, Floats]:
        """Compute λ at sorted times, and its integral between them."""
        triggered, integrals = self.triggering.rates(events, times)
        return self.background.rate(times) + triggered, self.background.expected(times) + integrals

    def branching_ratios(self, plan: SimulationPlan) -> Floats:
        """Give each catalog's branching ratio, within the plan's window and magnitudes."""
        ratios = self.triggering.branching_ratio(self.magnitudes, plan.m_max, plan.window.length)
        return np.resize(ratios, plan.n_catalogs)
