"""ETAS parameters, and their other published forms."""

from dataclasses import astuple, dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from npp.data.axis import DAYS_PER_UNIT
from npp.data.magnitudes import GutenbergRichter
from npp.errors import require, require_positive
from npp.numerics.arrays import Floats
from npp.numerics.omori import OmoriGrid, omori_integral
from npp.storable import Storable

NAMES = ("mu", "K", "alpha", "c", "p")


@dataclass(frozen=True)
class ETASParameters(Storable):
    """λ(t) = μ + Σ_{t_i < t} K·exp(α(m_i − m_ref))·(t − t_i + c)^−p, with time in days."""

    mu: float
    K: float
    alpha: float
    c: float
    p: float
    m_ref: float

    def __post_init__(self) -> None:
        require(self.mu >= 0 and self.K >= 0, "mu and K cannot be negative.")
        require_positive(c=self.c, p=self.p)

    @classmethod
    def from_normalised(
        cls, mu: float, k: float, alpha: float, c: float, p: float, m_ref: float, unit: str = "days"
    ) -> Self:
        """From the kernel k·(p − 1)·c^(p−1)·(t + c)^−p of Stockman et al. (2023), in any unit."""
        require(p > 1, f"The normalised kernel needs p above 1, not {p}.")
        days = DAYS_PER_UNIT[unit]
        return cls(mu / days, k * (p - 1) * (c * days) ** (p - 1), alpha, c * days, p, m_ref)

    @classmethod
    def from_peak(
        cls, mu: float, K_b: float, alpha: float, c: float, p: float, m_ref: float
    ) -> Self:
        """From the kernel K_b·(1 + t/c)^−p of Serafini et al. (2023)."""
        return cls(mu, K_b * c**p, alpha, c, p, m_ref)

    @property
    def k(self) -> float:
        """The productivity of the normalised kernel, which is infinite for p ≤ 1."""
        return self.K * self.c ** (1 - self.p) / (self.p - 1) if self.p > 1 else np.inf

    @property
    def K_b(self) -> float:
        return self.K * self.c**-self.p

    def at_reference(self, m_ref: float) -> Self:
        """The same model with K given for another reference magnitude."""
        return replace(self, K=float(self.productivity(m_ref)), m_ref=m_ref)

    def productivity(self, magnitudes: ArrayLike) -> Floats:
        return self.K * np.exp(self.alpha * (np.asarray(magnitudes) - self.m_ref))

    def exponentials(self, longest: float) -> tuple[Floats, Floats]:
        """Rates and weights whose sum of exponentials is (t + c)^−p for lags up to `longest`."""
        grid = OmoriGrid.covering(self.c, longest + self.c, self.p)
        return grid.rates, grid.weights(self.c, self.p)

    def as_array(self) -> Floats:
        """In the order of `NAMES`."""
        return np.array(astuple(self)[:5])


def branching_ratio(
    theta: Floats, m_ref: float, law: GutenbergRichter, m_max: float, horizon: float
) -> Floats:
    """Direct aftershocks of an average event within `horizon` days, for theta of shape [..., 5].

    Without the horizon and `m_max` it would be infinite for p ≤ 1 or α ≥ β, as real fits often are.
    """
    _, K, alpha, c, p = np.moveaxis(theta, -1, 0)
    span = m_max - law.edge
    mean_boost = special.exprel((alpha - law.beta) * span) / special.exprel(-law.beta * span)
    return K * np.exp(alpha * (law.edge - m_ref)) * mean_boost * omori_integral(0, horizon, c, p)


@dataclass(frozen=True)
class BranchingLimit:
    """The most that `branching_ratio` may be, for magnitudes up to `m_max` and within `days`.

    A θ is (μ, K, α, c, p), and may go on with (T_b, β) where β is fitted too.
    """

    ratio: float
    m_ref: float
    law: GutenbergRichter
    m_max: float
    days: float

    def largest_K(self, theta: Floats) -> Floats:
        """For θ of shape [..., any]."""
        unit, law = theta[..., :5].copy(), self.law
        unit[..., 1] = 1.0
        if theta.shape[-1] > 5:
            law = replace(law, beta=theta[..., -1])  # type: ignore[arg-type]
        return self.ratio / branching_ratio(unit, self.m_ref, law, self.m_max, self.days)

    def exceeded_by(self, theta: Floats) -> bool:
        return bool(theta[1] > self.largest_K(theta))

    def reached(self, theta: Floats) -> tuple[Floats, Floats]:
        """θ with the K that reaches the limit, and the Jacobian of that change."""
        steps = np.diag(1e-6 * np.maximum(np.abs(theta), 1e-8))
        steps[2, 2] = 1e-6  # α may be 0
        moved, jacobian = theta.copy(), np.eye(len(theta))
        moved[1] = self.largest_K(theta)
        rises = self.largest_K(theta + steps) - self.largest_K(theta - steps)
        jacobian[1] = rises / (2 * steps.diagonal())
        return moved, jacobian
