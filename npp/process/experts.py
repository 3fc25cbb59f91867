"""What a neural model keeps of the fitted ETAS process that it starts from, which is its expert.

Any `npp.process.etas.ProcessModel` is an `Expert`. A model of another kind may add that method.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from npp.data.catalog_task import CatalogTask
from npp.process.smoothed_map import SmoothedMap
from npp.process.triggering import SpaceTimeOmori
from npp.released import moved_attributes
from npp.storable import Storable


@dataclass(frozen=True)
class ExpertRate(Storable):
    """Target events come at the rate λ = μ + Σ K·exp(α(m_i − m_min))·(t − t_i + c)^−p.

    The sum is over the earlier events whose magnitude m_i is at least `m_min`.

    Attributes:
        blind_time: If above 0, the recorded rate is (1 − exp(−λ·blind_time))/blind_time.
    """

    mu: float
    K: float
    alpha: float
    c: float
    p: float
    m_min: float
    blind_time: float = 0.0


@runtime_checkable
class Expert(Protocol):
    """A model needs this method to serve as an expert of `npp.NeuralETAS`."""

    def triggering(self, task: CatalogTask) -> ExpertRate:
        """Give the whole fitted rate of target events, with its background and blind time."""


@moved_attributes(
    squares="triggering.squared_widths",
    **{name: f"triggering.{name}" for name in ("decay", "log_marks", "productivity", "sources")},
)
@dataclass(frozen=True)
class SpaceTimeParameters(Storable):
    """λ(t, x) = μ·u(x) + Σ k0·e^(aM)·e^(−Δt/τ)·(Δt + c)^(−1−ω)·(r² + d·e^(γM))^(−1−ρ).

    This is the form of Mizrahi, Nandan and Wiemer (2021), in days and km. The sum is over earlier
    events at the lag Δt and the distance r, with M = m − `m_min`. u averages 1 over the region, so
    μ is the mean background rate per km².
    """

    mu: float
    k0: float
    a: float
    c: float
    omega: float
    tau: float
    d: float
    gamma: float
    rho: float
    m_min: float

    @property
    def triggering(self) -> SpaceTimeOmori:
        """This is the sum as a part of an ETAS process, whose spatial kernel integrates to 1."""
        K, alpha = self.k0 * np.pi / self.rho * self.d**-self.rho, self.a - self.rho * self.gamma
        in_time = K, alpha, self.c, 1 + self.omega, self.m_min, 1 / self.tau
        return SpaceTimeOmori(*in_time, d=self.d, gamma=self.gamma, rho=self.rho)


@runtime_checkable
class SpaceExpert(Protocol):
    """A model needs this method to be the start of `npp.NeuralLocations`."""

    def space_triggering(self) -> tuple[SpaceTimeParameters, SmoothedMap]:
        """Give the fitted rate of all events, and its background's map."""
