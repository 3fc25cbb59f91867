"""Turns the network's outputs into each event's kernels. NumPy and torch share these formulas.

An event has three *fading* kernels, for the aftershocks of the next hours, days and months, and a
*lasting* one, which is its share of the background. At a lag of Δt days and a distance of r km,
T days after the catalog began, they give the rates per km²

    fading:   productivity · (q/c)·(1 + Δt/c)^(−1−q) · (ρ/π)·D^ρ·(r² + D)^(−1−ρ)
    lasting:  productivity / T                       · (ρ/π)·D^ρ·(r² + D)^(−1−ρ).

The network sets each kernel's productivity and squared width D. All events share c, q and ρ.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from npp.neural.operational.crowding import independence
from npp.numerics.arrays import Floats
from npp.numerics.namespaces import cast, namespaces

# These are c, q and ρ before training.
_ONSETS, _EXPONENTS, _TAILS = (0.004, 0.5, 50.0), (0.4, 0.4, 0.4), (0.65, 0.65, 0.65, 0.9)
N_FADING, N_KERNELS = len(_ONSETS), len(_TAILS)
N_OUTPUTS, N_SHAPES = 2 * N_KERNELS, 2 * N_FADING + N_KERNELS
_KERNELS = ("hours", "days", "months", "background")
# These are the factors by which a fit adjusts the kernels to a catalog, each with how much catalogs
# differ in its log.
ADJUSTMENTS = {
    **{f"productivity_{name}": 0.4 for name in _KERNELS},
    **{f"area_{name}": 0.8 for name in _KERNELS},
    "area_of_location_error": 2.5,
    "unmapped": 1.0,
}
ADJUSTMENT_SD = np.array(list(ADJUSTMENTS.values()))
N_ADJUSTMENTS = len(ADJUSTMENTS)
# Together, these adjustments scale the whole background.
OF_BACKGROUND = np.isin([*ADJUSTMENTS], ["productivity_background", "unmapped"]).astype(float)
_LARGEST_OUTPUT = 5.0
_LOCATION_ERROR_KM, _UNMAPPED = 0.3, 0.5


class Shapes(NamedTuple):
    """These are c and q of each fading kernel, and ρ of all kernels."""

    onsets: Any
    exponents: Any
    tails: Any

    @classmethod
    def of(cls, log_factors: Any) -> Self:
        """Apply the learned factors to the untrained values."""
        start = cast(np.array([*_ONSETS, *_EXPONENTS, *_TAILS]), log_factors)
        values = start * namespaces(log_factors)[0].exp(log_factors)
        return cls(values[:N_FADING], values[N_FADING : 2 * N_FADING], values[2 * N_FADING :])

    def shares(self, ages: Any, days: Any) -> Any:
        """Give the share of each fading kernel in the `days` from an age on, [..., kernels]."""
        xp, ages = namespaces(self.onsets)[0], ages[..., None]
        left = xp.exp(-self.exponents * xp.log1p(ages / self.onsets))
        return -left * xp.expm1(-self.exponents * xp.log1p(days[..., None] / (ages + self.onsets)))


class Kernels(NamedTuple):
    """These are the kernels of some events, [events, kernels]. The lasting one comes last."""

    productivity: Any
    log_squares: Any

    @classmethod
    def of(cls, outputs: Any, classical: Any, adjustments: Any) -> Self:
        """Correct the `classical_outputs` by the network's, and apply the logs of `ADJUSTMENTS`.

        Every D includes the squared error of locations.
        """
        xp = namespaces(outputs)[0]
        logs = _LARGEST_OUTPUT * xp.tanh(outputs / _LARGEST_OUTPUT) + classical
        values = xp.exp(logs + adjustments[:N_OUTPUTS])
        error = _LOCATION_ERROR_KM**2 * xp.exp(adjustments[N_OUTPUTS])
        return cls(values[:, :N_KERNELS], xp.log(values[:, N_KERNELS:] + error))

    def take(self, rows: Any) -> Self:
        return type(self)(self.productivity[rows], self.log_squares[rows])


def classical_outputs(features: Floats) -> Floats:
    """Give the log productivities and ln D of generic ETAS over smoothed seismicity, [events, 8].

    Aftershocks lie within about a rupture's length, and the background where earlier events lay
    that were no aftershocks.
    """
    sizes, magnitudes = features[:, :2].T.astype(float)
    fading, width = np.log(0.04) + 1.7 * sizes, 0.3 + 0.007 * 10 ** (0.5 * magnitudes)
    lasting, lasting_width = np.log(0.5 * independence(features)), np.full(len(sizes), 5.0)
    squares = [2 * np.log(each) for each in [*[width] * N_FADING, lasting_width]]
    return np.column_stack([*[fading] * N_FADING, lasting, *squares])


def unmapped(n_earlier: Any, adjustments: Any) -> Any:
    """Give the lasting productivity that lies anywhere in the region, after so many events.

    Its share falls as the catalog grows, and shows more of the places that can have earthquakes.
    """
    factor = namespaces(adjustments)[0].exp(adjustments[-1])
    return _UNMAPPED * factor * (1 + n_earlier) ** 0.5
