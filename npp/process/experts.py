"""An ETAS rate as plain numbers: how a classical model hands itself to a neural one."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from npp.data.catalog_task import CatalogTask
from npp.numerics.arrays import Floats
from npp.numerics.space.kernels import Decay, Sources
from npp.process.smoothed_map import SmoothedMap
from npp.storable import Storable


@dataclass(frozen=True)
class Triggering(Storable):
    """The rate of target events λ = μ + Σ K·exp(α(m_i − m_min))·(t − t_i + c)^−p over m_i ≥ m_min.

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
    """What a model must add to serve as an expert of `npp.NeuralETAS`."""

    def triggering(self, task: CatalogTask) -> Triggering:
        """The fitted rate of target events."""


@dataclass(frozen=True)
class SpaceTriggering(Storable):
    """λ(t, x) = μ·u(x) + Σ k0·e^(aM)·e^(−Δt/τ)·(Δt + c)^(−1−ω)·(r² + d·e^(γM))^(−1−ρ).

    In days and km, with M = m − `m_min` (Mizrahi, Nandan and Wiemer 2021). u averages 1 over the
    region, so μ is the mean background rate per km².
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
    def decay(self) -> Decay:
        return Decay(self.c, 1 + self.omega, 1 / self.tau, self.rho)

    def squares(self, magnitudes: Floats) -> Floats:
        """Of the kernels' widths."""
        return self.d * np.exp(self.gamma * (magnitudes - self.m_min))

    def log_marks(self, magnitudes: Floats) -> Floats:
        return np.log(self.k0) + self.a * (magnitudes - self.m_min)

    def productivity(self, magnitudes: Floats) -> Floats:
        """The factor of the time kernel, over the whole plane."""
        log_squares = np.log(self.squares(magnitudes))
        return np.pi / self.rho * np.exp(self.log_marks(magnitudes) - self.rho * log_squares)

    def sources(self, times: Floats, locations: Floats, magnitudes: Floats) -> Sources:
        return Sources.of(times, locations, self.log_marks(magnitudes), self.squares(magnitudes))


@runtime_checkable
class SpaceExpert(Protocol):
    """What a model must add to be the start of `npp.NeuralLocations`."""

    def space_triggering(self) -> tuple[SpaceTriggering, SmoothedMap]:
        """The fitted rate of all events, and its background's map."""
