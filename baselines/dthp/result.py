"""The fit to one series, and its parameters by name."""

from dataclasses import dataclass
from typing import Any

from npp.numerics.arrays import Floats
from npp.numerics.posterior import Posterior
from npp.storable import Storable

NAMES = ("mu", "alpha", "beta", "size")


@dataclass(frozen=True, eq=False)
class SeriesFit(Storable):
    """The fit to one series.

    Attributes:
        change_points: The times at which later phases begin.
        thetas: (μ, α, β, r) of shape [chains, draws, phases, 4]; one draw for maximum likelihood.
        gap_times, gap_quantiles: The missing counts' bins, and their 2.5%, 50% and 97.5% points.
    """

    change_points: list[float]
    thetas: Floats
    diagnostics: dict[str, Any]
    gap_times: Floats
    gap_quantiles: Floats

    def draws(self, size: int = 300) -> Floats:
        flat = self.thetas.reshape(-1, *self.thetas.shape[2:])
        return flat[:: max(1, len(flat) // size)]


def by_name(values: Floats) -> dict[str, Any]:
    """From an array whose first two axes are phases and parameters."""
    return {
        f"{name}_{phase + 1}" if len(values) > 1 else name: value
        for phase, row in enumerate(values)
        for name, value in zip(NAMES, row, strict=False)
    }


def as_posterior(thetas: Floats) -> Posterior:
    return Posterior(by_name(thetas.transpose(2, 3, 0, 1)))
