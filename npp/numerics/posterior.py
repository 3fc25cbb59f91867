"""Holds posterior samples, their diagnostics by ArviZ, and Pareto-smoothed importance weights."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from npp.errors import require
from npp.extras import import_extra
from npp.numerics.arrays import Floats, Ints
from npp.storable import Storable

# Above these, chains have not mixed and importance weights are unreliable.
R_HAT_LIMIT, K_HAT_LIMIT = 1.01, 0.7
QUANTILES = (0.025, 0.5, 0.975)


def _arviz() -> Any:
    from arviz_stats.base import array_stats  # slow to import, and most runs never need it

    return array_stats


@dataclass(frozen=True, eq=False)
class Posterior(Storable):
    """This holds equally weighted draws of each parameter, with shape [chains, draws]."""

    draws: dict[str, Floats]

    def matrix(self, *names: str) -> Floats:
        """Stack the draws of these parameters, with shape [all draws, names]."""
        return np.stack([self.draws[name].ravel() for name in names], axis=1)

    def quantiles(self) -> dict[str, list[float]]:
        """Compute each parameter's 2.5%, 50% and 97.5% quantiles."""
        return {
            name: np.quantile(values, QUANTILES).tolist() for name, values in self.draws.items()
        }

    def r_hat(self) -> float:
        """Compute the largest rank-normalised R-hat of the parameters."""
        return max(float(_arviz().rhat(values)) for values in self.draws.values())

    def effective_size(self) -> float:
        """Compute the smallest bulk effective sample size of the parameters."""
        return min(float(_arviz().ess(values)) for values in self.draws.values())

    def to_arviz(self) -> Any:
        """Export the draws to ArviZ, which the extra `bayes` installs."""
        arviz = import_extra("arviz", "bayes", "The export")
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=self.draws)
        return arviz.from_dict({"posterior": self.draws})


def require_chains(chains: int, draws: int) -> None:
    """Raise an `InputError` if there are too few chains or draws for the diagnostics."""
    require(chains > 1 and draws >= 25 * chains, "Take at least 2 chains, and 25 draws for each.")


def mixing_warnings(r_hat: float, effective_size: float) -> list[str]:
    """Warn if R-hat is above 1.01 or the effective sample size is below 400."""
    if r_hat <= R_HAT_LIMIT and effective_size >= 400:
        return []
    return [
        f"The chains have not mixed well (R-hat {r_hat:.3f}, effective size "
        f"{effective_size:.0f}); raise draws."
    ]


def pareto_smooth(log_ratios: Floats) -> tuple[Floats, float]:
    """Smooth the tail of log importance ratios; give the normalised log weights and k-hat."""
    if np.ptp(log_ratios) < 1e-9:
        return np.full(len(log_ratios), -np.log(len(log_ratios))), 0.0
    relative = np.maximum(log_ratios - log_ratios.max(), -700.0)
    with np.errstate(all="ignore"):
        smoothed, k_hat = _arviz().psislw(-relative)  # it takes the log-likelihood to be removed
    if not (np.isfinite(k_hat) and np.isfinite(smoothed).all()):
        smoothed, k_hat = relative, np.inf
    return smoothed - special.logsumexp(smoothed), float(k_hat)


def systematic_resample(weights: Floats, offset: float, size: int | None = None) -> Ints:
    """Draw indices in proportion to the weights, from one uniform `offset`."""
    size, totals = size or len(weights), np.cumsum(weights)
    return np.searchsorted(totals, (offset + np.arange(size)) * (totals[-1] / size))
