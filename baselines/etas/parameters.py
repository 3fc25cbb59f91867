"""The five parameters of temporal ETAS in their published forms, and a limit on their branching."""

from dataclasses import astuple, dataclass, replace
from typing import Self

import numpy as np

from npp.data.axis import DAYS_PER_UNIT
from npp.data.magnitudes import GutenbergRichter
from npp.errors import require, require_positive
from npp.numerics.arrays import Floats
from npp.process.triggering import Omori
from npp.released import moved_attributes
from npp.storable import Storable

NAMES = ("mu", "K", "alpha", "c", "p")


@moved_attributes(productivity="triggering.productivity", exponentials="triggering.exponentials")
@dataclass(frozen=True)
class ETASParameters(Storable):
    """These give λ(t) = μ + Σ_{t_i < t} K·exp(α(m_i − m_ref))·(t − t_i + c)^−p, in days."""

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
        """Convert from the kernel k·(p − 1)·c^(p−1)·(t + c)^−p of Stockman et al. (2023).

        `mu` and `c` are in the `unit` of time.
        """
        require(p > 1, f"The normalised kernel needs p above 1, not {p}.")
        days = DAYS_PER_UNIT[unit]
        return cls(mu / days, k * (p - 1) * (c * days) ** (p - 1), alpha, c * days, p, m_ref)

    @classmethod
    def from_peak(
        cls, mu: float, K_b: float, alpha: float, c: float, p: float, m_ref: float
    ) -> Self:
        """Convert from the kernel K_b·(1 + t/c)^−p of Serafini et al. (2023)."""
        return cls(mu, K_b * c**p, alpha, c, p, m_ref)

    @property
    def k(self) -> float:
        """This is the productivity of the normalised kernel, which is infinite for p ≤ 1."""
        return self.K * self.c ** (1 - self.p) / (self.p - 1) if self.p > 1 else np.inf

    @property
    def K_b(self) -> float:
        """This is the rate just after an event of magnitude `m_ref`."""
        return self.K * self.c**-self.p

    @property
    def triggering(self) -> Omori:
        """This is the part of an ETAS process that K, α, c and p describe."""
        return Omori(self.K, self.alpha, self.c, self.p, self.m_ref)

    def at_reference(self, m_ref: float) -> Self:
        """Give the same model with K stated for another reference magnitude."""
        return replace(self, K=float(self.triggering.productivity(m_ref)), m_ref=m_ref)

    def as_array(self) -> Floats:
        """Give (μ, K, α, c, p)."""
        return np.array(astuple(self)[:5])


@dataclass(frozen=True)
class BranchingLimit:
    """The branching ratio may be at most `ratio`, for magnitudes up to `m_max` and within `days`.

    A θ begins with (μ, K, α, c, p). With `fits_beta` it ends with β, which replaces that of `law`.
    """

    ratio: float
    m_ref: float
    law: GutenbergRichter
    m_max: float
    days: float
    fits_beta: bool = False

    def largest_K(self, theta: Floats) -> Floats:
        """Compute the K that reaches the limit, for θ of shape [..., parameters]."""
        _, _, alpha, c, p, *others = np.moveaxis(theta, -1, 0)
        law = replace(self.law, beta=others[-1]) if self.fits_beta else self.law
        unit = Omori(1.0, alpha, c, p, self.m_ref)
        return self.ratio / unit.branching_ratio(law, self.m_max, self.days)

    def exceeded_by(self, theta: Floats) -> bool:
        return bool(theta[1] > self.largest_K(theta))

    def reached(self, theta: Floats) -> tuple[Floats, Floats]:
        """Give θ with the K that reaches the limit, and the Jacobian of that change."""
        steps = np.diag(1e-6 * np.maximum(np.abs(theta), 1e-8))
        steps[2, 2] = 1e-6  # α may be 0
        moved, jacobian = theta.copy(), np.eye(len(theta))
        moved[1] = self.largest_K(theta)
        rises = self.largest_K(theta + steps) - self.largest_K(theta - steps)
        jacobian[1] = rises / (2 * steps.diagonal())
        return moved, jacobian
