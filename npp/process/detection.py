"""Detection: which of the earthquakes that happen a network records.

In the methods here, `share` is the part of all true events that are large enough to be targets.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from npp.core.simulation import SimulationPlan, Simulations
from npp.errors import require
from npp.numerics.arrays import Floats
from npp.process.blind_time import States
from npp.process.blind_time_filter import BlindTimeFilter
from npp.process.branching import Branching
from npp.process.seismicity import Seismicity
from npp.process.triggering import Events
from npp.storable import Storable

# A blind time drifts among these multiples of the fitted one. Networks mostly improve.
DRIFT_FACTORS = 3.0 ** np.arange(1.0, -4, -1)
# In days. It stands for no blind time, and keeps the formulas defined.
_NO_BLIND_TIME = 1e-14


@dataclass(frozen=True, eq=False)
class CompleteCatalog:
    """This scores and simulates a catalog of `events` that misses none of the `true` ones."""

    true: Seismicity
    events: Events

    def rates(self, times: Floats, share: float) -> tuple[Floats, Floats]:
        """Compute the recorded rate of targets at sorted times, and its integral between them."""
        rates, integrals = self.true.true_rates(self.events, times)
        return share * rates, share * integrals

    def magnitude_hazard(self, times: Floats, share: float, true: Floats) -> Floats:
        """Turn −log P(M ≥ m) of the `true` targets [times, any] into that of the recorded ones."""
        return true

    def simulate(self, plan: SimulationPlan, rng: Generator) -> Simulations:
        """Simulate the recorded events that continue the catalog."""
        return Branching(self.true, self.events, plan, rng).simulate()


Recorded = CompleteCatalog | BlindTimeFilter


@dataclass(frozen=True)
class Detection(Storable):
    """Every event is recorded. The other kinds of detection subclass this one."""

    def given(self, true: Seismicity, events: Events, until: float = np.inf) -> Recorded:
        """Give what scores and simulates the recorded events, for times up to `until`."""
        return CompleteCatalog(true, events)


@dataclass(frozen=True)
class BlindTime(Detection):
    """An event is missed within so many `days` after a larger one; see `npp.process.blind_time`.

    Attributes:
        plain: If given, the blind time drifts among `DRIFT_FACTORS` times `days`, and one more
            state has none. That state takes this seismicity, which was fitted without one.
        drift: The chance, at each event, that the state is drawn anew.
    """

    days: float
    plain: Seismicity | None = None
    drift: float = 0.0

    def given(self, true: Seismicity, events: Events, until: float = np.inf) -> BlindTimeFilter:
        states = States([true], np.array([self.days]), np.zeros(1, int), 0.0)
        if self.plain:
            blind_times = np.append(self.days * DRIFT_FACTORS, _NO_BLIND_TIME)
            uses = np.append(np.zeros(len(DRIFT_FACTORS), int), 1)
            states = States([true, self.plain], blind_times, uses, float(self.drift))
        require(events.space is None, "A blind time cannot be combined with a spatial kernel.")
        rows = events.times <= until
        return BlindTimeFilter(states, Events(events.times[rows], events.magnitudes[rows]))
