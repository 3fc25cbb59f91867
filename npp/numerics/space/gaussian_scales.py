"""Writes spatial kernels as mixtures of round Gaussians, whose widths are fixed.

The kernel (ρ/π)·D^ρ·(r² + D)^(−1−ρ) is such a mixture, in which the variance has an inverse gamma
law of shape ρ and scale D/2. In that form two things are easy: a kernel's mass in a rectangle is a
sum of products of error functions, and where one offset follows another their variances add.
NumPy and torch share these formulas.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from npp.numerics.arrays import Floats
from npp.numerics.namespaces import cast, namespaces

# Gaussians with ln(D/2σ²) above this have no weight to speak of, and would give denormal numbers.
_FAR_NARROWER = 3.2


@dataclass(frozen=True, eq=False)
class GaussianScales:
    """These are the Gaussians' standard `deviations` along each axis, in km, at equal ratios.

    The narrowest stands for all narrower ones too. What is wider than the widest is left out.
    """

    deviations: Floats

    @classmethod
    def between(cls, narrowest: float, widest: float, ratio: float) -> Self:
        """Space the widths. A mixture's density errs by 3% at a ratio of 2, and by 0.2% at 1.6."""
        n = max(int(np.ceil(np.log(widest / narrowest) / np.log(ratio))) + 1, 3)
        return cls(narrowest * ratio ** np.arange(n))

    def __len__(self) -> int:
        return len(self.deviations)

    def mixtures(self, log_squares: Any, tails: Any) -> Any:
        """Give each Gaussian's weight in the kernels with these ln D and ρ, [..., scales]."""
        (xp, functions), step = namespaces(log_squares), 2 * np.log(self._ratio)
        logs = log_squares[..., None] - cast(np.log(2 * self.deviations[1:] ** 2), log_squares)
        tails = tails[..., None]
        # The trapezoid rule in the log of the variance, as `OmoriGrid` has it in time.
        near = logs.clip(max=_FAR_NARROWER)
        weights = step * xp.exp(tails * near - xp.exp(near) - functions.gammaln(tails))
        too_wide = step * xp.exp(tails * logs[..., -1:] - functions.gammaln(tails))
        rest = 1 - weights.sum(-1)[..., None] - too_wide / xp.expm1(tails * step)
        return xp.concatenate([rest.clip(0) * (logs[..., :1] < _FAR_NARROWER - 1), weights], -1)

    def convolutions(self, mixtures: Any) -> Any:
        """Give the matrices that convolve a mixture with each of these, [..., scales, scales]."""
        xp = namespaces(mixtures)[0]
        return xp.einsum("...l,jlk->...jk", mixtures, cast(self._sums, mixtures))

    def interval_masses(self, lows: Any, highs: Any) -> Any:
        """Compute each Gaussian's mass between two offsets along one axis, [..., scales]."""
        # The lower tail is the accurate one.
        lows, highs = np.minimum(lows, -highs)[..., None], np.minimum(highs, -lows)[..., None]
        return special.ndtr(highs / self.deviations) - special.ndtr(lows / self.deviations)

    @property
    def _ratio(self) -> float:
        return float(self.deviations[1] / self.deviations[0])

    @cached_property
    def _sums(self) -> Floats:
        """These share the sum of any two variances between the two scales around it."""
        squares = np.append(0.0, self.deviations[1:] ** 2)
        sums, beyond = squares[:, None] + squares, np.append(squares, squares[-1] * self._ratio**2)
        return np.stack([np.interp(sums, beyond, one) for one in np.eye(len(beyond))[:-1]], -1)
