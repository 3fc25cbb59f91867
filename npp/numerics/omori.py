"""Integrates the Omori kernel (t + c)^−p, and writes it as a sum of exponentials.

(t + c)^−p = (1/Γ(p)) ∫ exp(p·u − (t + c)·e^u) du. The trapezoid rule with step h turns this into
Σ_k w_k·exp(−s_k·t), with rates s_k = e^{u_k} and weights w_k = h·s_k^p·exp(−c·s_k)/Γ(p). The rates
do not depend on c or p, so one running sum per rate replaces the sum over all earlier events.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from npp.numerics.arrays import Floats
from npp.numerics.namespaces import like, namespaces


@dataclass(frozen=True)
class OmoriGrid:
    """These decay rates per day, `step` apart in their logarithm, serve lags up to `longest`."""

    rates: Floats
    step: float
    longest: float

    @classmethod
    def covering(cls, shortest: float, longest: float, p_max: float, error: float = 1e-9) -> Self:
        """Make a grid of about this relative error for t + c in [shortest, longest], p ≤ p_max."""
        p = max(p_max, 1.0)
        # The trapezoid rule's relative error is 2·|Γ(p + 2πi/h)|/Γ(p).
        steps = np.arange(0.6, 0.02, -0.01)
        log_errors = special.loggamma(p + 2j * np.pi / steps).real - special.gammaln(p)
        step = float(steps[np.argmax(log_errors < np.log(error / 2))])
        slowest = np.log(1e-2 * np.sqrt(error) / longest)
        fastest = np.log(special.gammainccinv(p, error / 10) / shortest)
        # Fixing the fast end keeps the same rates when a longer catalog extends the slow end.
        return cls(np.exp(np.arange(fastest, slowest - step, -step))[::-1].copy(), step, longest)

    def trimmed(self, c: float, p: float) -> Self:
        """Keep the rates that matter for this c and p, in a number that fills vector registers."""
        limits = [1e-8 ** (1 / (p + 1)) / self.longest, (25 + 3 * p) / c]
        first, stop = np.searchsorted(self.rates, limits).tolist()
        size = -(-(stop - first + 1) // 16) * 16
        return replace(self, rates=self.rates[max(stop - size, 0) :][:size])

    def weights(self, c: Any, p: Any) -> Any:
        """Compute the weights w_k, [..., rates], for arrays or tensors c and p of shape [...]."""
        (xp, functions), rates = namespaces(c), like(self.rates, c)
        c, p = (np.asarray(x)[..., None] if xp is np else x[..., None] for x in (c, p))
        weights = self.step * xp.exp(p * xp.log(rates) - c * rates - functions.gammaln(p))
        # The rates below the grid barely decay, so their geometric series joins the first weight.
        return xp.concatenate([weights[..., :1] / -xp.expm1(-p * self.step), weights[..., 1:]], -1)

    def weights_and_gradients(self, c: float, p: float) -> Floats:
        """Compute the rows w_k, ∂w_k/∂c and ∂w_k/∂p, with shape [3, rates]."""
        weights = self.weights(c, p)
        log_weight_by_p = np.log(self.rates) - special.digamma(p)
        log_weight_by_p[0] -= self.step / np.expm1(p * self.step)
        return np.stack([weights, -self.rates * weights, log_weight_by_p * weights])


def omori_integral(start: Any, end: Any, c: Any, p: Any) -> Any:
    """Integrate (t + c)^−p from `start` to `end`, in NumPy or torch, accurately near p = 1 too."""
    (xp, functions), near, q = namespaces(c), start + c, 1.0 - p
    log_ratio = xp.log1p((end - start) / near)
    return near**q * log_ratio * functions.exprel(q * log_ratio)


def omori_integral_and_gradients(start: Floats | float, end: Floats, c: float, p: float) -> Floats:
    """Compute that integral and its derivatives in c and in p, with shape [3, len(end)]."""
    q, log_near = 1.0 - p, np.log(start + c)
    log_ratio = np.log(end + c) - log_near
    x = q * log_ratio
    growth = np.expm1(x)
    # ∫ e^{qu} du and ∫ u·e^{qu} du over [0, log_ratio]; the closed forms cancel near p = 1.
    if abs(q) < 1e-4:
        plain = log_ratio * (1 + x * (1 / 2 + x * (1 / 6 + x / 24)))
        weighted = log_ratio**2 * (1 / 2 + x * (1 / 3 + x * (1 / 8 + x / 30)))
    else:
        plain = growth / q
        weighted = (log_ratio * (growth + 1) - plain) / q
    by_c = (growth + 1) / (end + c) - 1 / (start + c)
    return np.exp(q * log_near) * np.stack([plain, by_c, -log_near * plain - weighted])


def omori_quantile(share: Floats, end: ArrayLike, c: ArrayLike, p: ArrayLike) -> Floats:
    """Find the lag below which this share of the kernel's mass on [0, end] lies."""
    q, log_ratio = np.subtract(1.0, p), np.log1p(np.divide(end, c))
    q = np.where(q == 0, 1e-100, q)  # the formula is continuous at p = 1, but not defined there
    return np.multiply(c, np.expm1(np.log1p(share * np.expm1(q * log_ratio)) / q))
