"""The deterministic approximation of Serafini et al. (2023), section 4.

The log-likelihood has three parts: the expected background events, the expected aftershocks of each
event in each of its time bins, and the log-intensities at the events. The logarithms of the first
two, and the third itself, are made linear in z about a point that is iterated to the mode.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from baselines.etas.bayes.density import LogPosterior
from npp.errors import require, require_positive
from npp.numerics.arrays import Floats
from npp.numerics.omori import omori_integral_and_gradients


@dataclass(frozen=True)
class Bins:
    """The bins after an event have the edges 0, Δ, Δ(1 + δ), … Δ(1 + δ)^n_max, ∞ (appendix B)."""

    first: float
    growth: float
    n_max: int

    def __post_init__(self) -> None:
        require_positive(bin_first=self.first, bin_growth=self.growth)
        require(0 <= self.n_max <= 100, f"bin_n_max must lie in [0, 100], not at {self.n_max}.")

    @property
    def edges(self) -> Floats:
        return np.array([0, *(self.first * (1 + self.growth) ** np.arange(self.n_max + 1)), np.inf])


class Linearised:
    """This is the posterior `density` as the paper approximates it."""

    def __init__(self, density: LogPosterior, bins: Bins) -> None:
        self.density, sequence = density, density.sequence
        lags = np.subtract.outer(sequence.window, sequence.times).clip(min=0)[..., None]
        edges = np.clip(bins.edges, *lags)
        events, index = np.nonzero(np.diff(edges))
        self.starts, self.ends = edges[events, index], edges[events, index + 1]
        self.excess = sequence.excess[events]

    def terms(self, z: Floats) -> tuple[Floats, Floats]:
        """Count the events of parts I and II, with the gradients of their logarithms in z."""
        (mu, K, alpha, c, p), jacobian = self.density.theta(z)
        area, by_c, by_p = omori_integral_and_gradients(self.starts, self.ends, c, p)
        area, gradients = np.maximum(area, 1e-300), np.zeros((len(area) + 1, 5))
        gradients[0, 0], gradients[1:, 1] = 1 / mu, 1 / K
        gradients[1:, 2:] = np.transpose([self.excess, by_c / area, by_p / area])
        background = mu * self.density.sequence.window.length
        return np.append(background, K * np.exp(alpha * self.excess) * area), gradients @ jacobian

    def posterior_about(self, z: Floats) -> tuple[Floats, Floats]:
        """Find the mode of the posterior as linearised about z, and its inverse curvature."""
        counts, gradients = self.terms(z)
        # The exact gradient is that of part III less those of the counts and the prior.
        linear, step = self.density(z)[1] + z + counts @ gradients, np.zeros(5)
        for _ in range(100):
            expected = counts * np.exp(gradients @ step)
            precision = (gradients.T * expected) @ gradients + np.eye(5)
            newton = np.linalg.solve(precision, linear - expected @ gradients - (z + step))
            reach = np.abs(gradients @ newton).max()
            step += newton / max(reach, 1)
            if reach < 1e-8:
                break
        return z + step, np.linalg.inv(precision)

    def iterate(self, max_iterations: int = 500) -> tuple[Floats, Floats, int | None]:
        """Give the Gaussian posterior in z, and its iterations, or None if it did not converge."""
        z = max(self.density.starts(), key=lambda start: self.density(start)[0])
        for iteration in range(1, max_iterations + 1):
            mode, covariance = self.posterior_about(z)
            step = self._line_search(z, mode - z) * (mode - z)
            z = z + step
            if (np.abs(step) < 0.01 * np.sqrt(np.diag(covariance))).all():
                return z, covariance, iteration
        return z, covariance, None

    def _line_search(self, z: Floats, direction: Floats) -> float:
        def loss(log_length: float) -> float:
            length = np.exp(log_length)
            return min(-self.density(z + length * direction)[0], 1e100 * length)

        found = optimize.minimize_scalar(loss, bounds=(-7, 4), options={"xatol": 0.05})
        return float(np.exp(found.x))
