"""Holds the fit to one series, and names its parameters."""

from dataclasses import dataclass
from typing import Any

from npp.numerics.arrays import Floats
from npp.numerics.posterior import Posterior
from npp.storable import Storable

NAMES = ("mu", "alpha", "beta", "size")


@dataclass(frozen=True, eq=False)
class SeriesFit(Storable):
    """This is the fit to one series.

    Attributes:
        change_points: The times at which the later phases begin.
        thetas: The parameters (μ, α, β, r), with shape [chains, draws, phases, 4]. Maximum
            likelihood gives a single draw.
        diagnostics: R-hat and the effective sample size, or convergence and standard errors.
        gap_times: The start of each bin whose count is missing.
        gap_quantiles: The 2.5%, 50% and 97.5% points of those counts.
    """

    change_points: list[float]
    thetas: Floats
    diagnostics: dict[str, Any]
    gap_times: Floats
    gap_quantiles: Floats

    def draws(self, size: int = 300) -> Floats:
        """Thin the draws of all chains evenly to about `size`, with shape [draws, phases, 4]."""
        flat = self.thetas.reshape(-1, *self.thetas.shape[2:])
        return flat[:: max(1, len(flat) // size)]


def by_name(values: Floats) -> dict[str, Any]:
    """Name the entries of an array whose first two axes are phases and parameters."""
    return {
        f"{name}_{phase + 1}" if len(values) > 1 else name: value
        for phase, row in enumerate(values)
        for name, value in zip(NAMES, row, strict=False)
    }


def as_posterior(thetas: Floats) -> Posterior:
    """Convert draws of shape [chains, draws, phases, parameters] to a `Posterior`."""
    return Posterior(by_name(thetas.transpose(2, 3, 0, 1)))
