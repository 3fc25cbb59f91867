"""Detection: which of the earthquakes that happen a network records.

In the methods here, `share` is the part of all true events that are large enough to be targets.
"""

from dataclasses import dataclass

import numpy as np

from npp.core.simulation import SimulationPlan, Simulations
from npp.numerics.arrays import Floats
from npp.process.blind_time import States, simulate_recorded
from npp.process.blind_time_filter import BlindTimeFilter
from npp.process.seismicity import Seismicity, simulate_branching
from npp.process.triggering import Events
from npp.storable import Storable

# A blind time drifts among these multiples of the fitted one. Networks mostly improve.
DRIFT_FACTORS = 3.0 ** np.arange(1.0, -4, -1)
# In days. It stands for no blind time, and keeps the formulas defined.
_NO_BLIND_TIME = 1e-14


@dataclass(frozen=True)
class Detection(Storable):
    """Every event is recorded. The other kinds of detection subclass this one."""

    def rates(
        self, seismicity: Seismicity, events: Events, times: Floats, share: float
    ) -> tuple[Floats, Floats]:
        """Compute the recorded rate of targets at sorted times, and its integral between them."""
        rates, integrals = seismicity.true_rates(events, times)
        return share * rates, share * integrals

    def magnitude_hazard(
        self, seismicity: Seismicity, events: Events, times: Floats, share: float, true: Floats
    ) -> Floats:
        """Turn −log P(M ≥ m) of the `true` targets [times, any] into that of the recorded ones."""
        return true

    def simulate(
        self,
        seismicity: Seismicity,
        history: Events,
        plan: SimulationPlan,
        rng: np.random.Generator,
    ) -> Simulations:
        """Simulate the recorded events that continue the history."""
        return simulate_branching(seismicity, history, plan, rng)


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

    def filter(self, seismicity: Seismicity, events: Events, until: float) -> BlindTimeFilter:
        """Follow the blind time through the events up to and at the time `until`."""
        states = States([seismicity], np.array([self.days]), np.zeros(1, int), 0.0)
        if self.plain:
            blind_times = np.append(self.days * DRIFT_FACTORS, _NO_BLIND_TIME)
            uses = np.append(np.zeros(len(DRIFT_FACTORS), int), 1)
            states = States([seismicity, self.plain], blind_times, uses, float(self.drift))
        rows = slice(np.searchsorted(events.times, until, side="right"))
        space = events.space and events.space.subset(rows)
        return BlindTimeFilter(states, Events(events.times[rows], events.magnitudes[rows], space))

    def rates(
        self, seismicity: Seismicity, events: Events, times: Floats, share: float
    ) -> tuple[Floats, Floats]:
        return self.filter(seismicity, events, times[-1]).rates(times, share)

    def magnitude_hazard(
        self, seismicity: Seismicity, events: Events, times: Floats, share: float, true: Floats
    ) -> Floats:
        followed = self.filter(seismicity, events, times[-1])
        return -np.log(followed.survival(times, share, np.exp(-true)))

    def simulate(
        self,
        seismicity: Seismicity,
        history: Events,
        plan: SimulationPlan,
        rng: np.random.Generator,
    ) -> Simulations:
        followed = self.filter(seismicity, history, plan.window.start)
        (chances,) = followed.chances(np.array([plan.window.start]))
        return simulate_recorded(followed.states, chances, history, plan, rng)
