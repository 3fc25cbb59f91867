"""Defines the kernels g, the densities of the delay from an event to one that it triggers.

A kernel's `shape` has its parameters on the first axis, and any further axes for pairs of series.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from npp.numerics.arrays import Floats
from npp.numerics.omori import OmoriGrid


class Kernel(ABC):
    """A kernel is a family of densities g, whose parameters have the given `names`."""

    names: tuple[str, ...]

    @abstractmethod
    def survival(self, shape: Floats, t: Floats | float) -> Floats:
        """Compute the probability that a delay is longer than t."""

    @abstractmethod
    def survival_integral(self, shape: Floats, t: Floats | float) -> Floats:
        """Integrate the survival function from 0 to t."""

    @abstractmethod
    def inverse_survival(self, shape: Floats, share: Floats) -> Floats:
        """Give the delay at which the survival function equals `share`."""

    @abstractmethod
    def exponentials(self, shape: Floats, width: float, longest: float) -> tuple[Floats, Floats]:
        """Give rates and weights [..., terms] with g(t) = Σ weight·exp(−rate·t) to `longest`."""

    def within_bin(self, shape: Floats, width: float) -> Floats:
        """Compute g_0, the share of an event's offspring that fall in its own bin."""
        return 1 - self.survival_integral(shape, width) / width

    def coarse(self, shape: Floats, width: float, n_lags: int) -> Floats:
        """Compute the shares g_0 … g_{n − 1} of equations 6 and 7, along the last axis."""
        areas = self.survival_integral(shape[..., None], width * np.arange(n_lags + 1.0))
        return np.diff(1 - np.diff(areas) / width, prepend=0)

    def geometric(
        self, shape: Floats, width: float, longest: float, sampled: bool = False
    ) -> tuple[Floats, Floats]:
        """Give ratios and amplitudes such that g_k = Σ amplitude·ratio^(k−1) for k ≥ 1.

        Args:
            sampled: Give g(kΔ)·Δ of the binned Poisson approximation in place of g_k.
        """
        rates, weights = self.exponentials(shape, width, longest)
        ratios = np.exp(-np.minimum(rates * width, 60))
        return ratios, weights * width * (
            ratios if sampled else special.exprel(-rates * width) ** 2
        )


# The bounds of β·Δ and of γ in a fit.
SCALE_RANGE, GAMMA_RANGE = (1e-4, 200.0), (0.05, 5.0)


class Exponential(Kernel):
    """This is the kernel g(t) = β·exp(−βt), with the decay rate β."""

    names = ("beta",)

    def survival(self, shape: Floats, t: Floats | float) -> Floats:
        return np.exp(-shape[0] * t)

    def survival_integral(self, shape: Floats, t: Floats | float) -> Floats:
        return -np.expm1(-shape[0] * t) / shape[0]

    def inverse_survival(self, shape: Floats, share: Floats) -> Floats:
        return -np.log(share) / shape[0]

    def exponentials(self, shape: Floats, width: float, longest: float) -> tuple[Floats, Floats]:
        return shape[0][..., None], shape[0][..., None]


class PowerLaw(Kernel):
    """This is the kernel g(t) = βγ·(1 + βt)^−(1+γ), with the time scale 1/β and the exponent γ."""

    names = ("beta", "gamma")

    def survival(self, shape: Floats, t: Floats | float) -> Floats:
        return (1 + shape[0] * t) ** -shape[1]

    def survival_integral(self, shape: Floats, t: Floats | float) -> Floats:
        log_age = np.log1p(shape[0] * t)
        return log_age * special.exprel((1 - shape[1]) * log_age) / shape[0]  # holds at γ = 1 too

    def inverse_survival(self, shape: Floats, share: Floats) -> Floats:
        return np.expm1(np.minimum(-np.log(share) / shape[1], 500)) / shape[0]

    def exponentials(self, shape: Floats, width: float, longest: float) -> tuple[Floats, Floats]:
        beta, gamma = shape
        # The grid is the same for every shape in range, so the result is smooth in the shape.
        shortest = min(width / SCALE_RANGE[1] / 1.01, 1 / np.max(beta))
        grid = OmoriGrid.covering(
            shortest, longest + width / SCALE_RANGE[0], 1 + GAMMA_RANGE[1], 1e-6
        )
        weights = (gamma * beta**-gamma)[..., None] * grid.weights(1 / beta, 1 + gamma)
        return np.broadcast_to(grid.rates, weights.shape), weights


KERNELS: dict[str, Kernel] = {"exponential": Exponential(), "power_law": PowerLaw()}
