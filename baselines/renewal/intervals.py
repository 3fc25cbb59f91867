"""Laws of the time between events, each set by its mean and aperiodicity (its sd over its mean).

Parameters are arrays that broadcast against the intervals. Everything is kept in logarithms, or in
whichever tail is small, so that an interval far in a tail still has a finite score.
"""

import copy
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from npp.arrays import Floats, Ints
from npp.numerics.roots import solve_rising

_TINY = 1e-300
_LOG_ROOT_2_PI = np.log(2 * np.pi) / 2


def log_difference(larger: Floats, smaller: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.where(smaller < larger, larger + np.log(-np.expm1(smaller - larger)), -np.inf)


class IntervalLaw(ABC):
    has_aperiodicity: ClassVar[bool] = True

    def __init__(self, mean: ArrayLike, aperiodicity: ArrayLike) -> None:
        self.mean, self.aperiodicity = np.asarray(mean, float), np.asarray(aperiodicity, float)

    @abstractmethod
    def _log_pdf(self, t: Floats) -> Floats: ...

    @abstractmethod
    def _log_cdf(self, t: Floats) -> Floats: ...

    @abstractmethod
    def _log_sf(self, t: Floats) -> Floats: ...

    def own_parameters(self) -> dict[str, float]:
        """The law's usual parameters, if they are others."""
        return {}

    def _for_positive(self, function: Any, t: Floats, otherwise: float) -> Floats:
        with np.errstate(all="ignore"):
            return np.where(t > 0, function(np.maximum(t, _TINY)), otherwise)

    def log_pdf(self, t: Floats) -> Floats:
        return self._for_positive(self._log_pdf, t, -np.inf)

    def log_cdf(self, t: Floats) -> Floats:
        return self._for_positive(self._log_cdf, t, -np.inf)

    def log_sf(self, t: Floats) -> Floats:
        return self._for_positive(self._log_sf, t, 0.0)

    def cell_masses(self, edges: Floats) -> Floats:
        """The probability between neighbouring edges on the last axis."""
        tails = self._signed_tail(edges)
        return np.diff(tails) + np.diff(np.signbit(tails))

    def _signed_tail(self, t: Floats) -> Floats:
        """F(t) below the mean, and F(t) − 1 above it."""
        return np.where(t < self.mean, np.exp(self.log_cdf(t)), -np.exp(self.log_sf(t)))

    def flattened(self, shape: tuple[int, ...], rows: Ints) -> Self:
        """The laws of some of the elements of an array of this shape."""
        chosen = copy.copy(self)
        for name, values in vars(self).items():
            setattr(chosen, name, np.broadcast_to(values, shape).reshape(-1)[rows])
        return chosen

    def truncated(self, low: Floats, high: Floats, u: Floats) -> tuple[Floats, Floats]:
        """The u-quantile of the law between `low` and `high`, and the log of its mass there."""
        low, high, u, _ = np.broadcast_arrays(
            np.maximum(low, 0.0), np.maximum(high, 0.0), u, self.mean
        )
        upper = low > self.mean
        near = np.where(upper, self.log_sf(low), self.log_cdf(high))
        far = np.where(upper, self.log_sf(high), self.log_cdf(low))
        log_mass = log_difference(near, far)
        with np.errstate(divide="ignore"):
            goal = np.logaddexp(far, log_mass + np.log(np.where(upper, 1 - u, u))).ravel()
        live, draws = np.flatnonzero(np.isfinite(goal)), low.flatten()

        def residual(rows: Ints, log_t: Floats) -> tuple[Floats, Floats]:
            at, t = live[rows], np.exp(log_t)
            law, up = self.flattened(low.shape, at), upper.ravel()[at]
            tail = np.where(up, law.log_sf(t), law.log_cdf(t)).clip(min=-1e100)
            return np.where(up, -1, 1) * (tail - goal[at]), np.exp(
                np.minimum(law.log_pdf(t) + log_t - tail, 200)
            )

        mean = np.broadcast_to(self.mean, low.shape).ravel()[live]
        ends = np.log(
            [
                np.maximum(draws[live], 1e-40),
                np.minimum(high.ravel()[live], 1e12 * mean + draws[live]),
            ]
        )
        draws[live] = np.exp(solve_rising(residual, ends[0], ends[1], np.log(mean)))
        return draws.reshape(low.shape), log_mass

    def sample(self, u: Floats) -> Floats:
        return self.truncated(np.zeros(1), np.full(1, np.inf), u)[0]


class Lognormal(IntervalLaw):
    def __init__(self, mean: ArrayLike, aperiodicity: ArrayLike) -> None:
        super().__init__(mean, aperiodicity)
        self.sigma = np.sqrt(np.log1p(self.aperiodicity**2))
        self.mu = np.log(self.mean) - self.sigma**2 / 2

    @classmethod
    def of(cls, mu: float, sigma: float) -> Self:
        return cls(np.exp(mu + sigma**2 / 2), np.sqrt(np.expm1(sigma**2)))

    def own_parameters(self) -> dict[str, float]:
        return {"mu": float(self.mu), "sigma": float(self.sigma)}

    def _z(self, t: Floats) -> Floats:
        return (np.log(np.maximum(t, _TINY)) - self.mu) / self.sigma

    def _log_pdf(self, t: Floats) -> Floats:
        return -(self._z(t) ** 2) / 2 - np.log(t * self.sigma) - _LOG_ROOT_2_PI

    def _log_cdf(self, t: Floats) -> Floats:
        return special.log_ndtr(self._z(t))

    def _log_sf(self, t: Floats) -> Floats:
        return special.log_ndtr(-self._z(t))

    def _signed_tail(self, t: Floats) -> Floats:
        z = self._z(t)
        return np.copysign(special.ndtr(-np.abs(z)), -z)

    def truncated(self, low: Floats, high: Floats, u: Floats) -> tuple[Floats, Floats]:
        """In closed form, mirrored into the lower tail; in logs only where that underflows."""
        z_low, z_high = self._z(low), self._z(high)
        sign = np.copysign(1.0, -z_low)
        first = special.ndtr(sign * z_low)
        signed_mass = special.ndtr(sign * z_high) - first
        with np.errstate(divide="ignore", over="ignore"):
            draws = np.exp(self.mu + self.sigma * sign * special.ndtri(first + u * signed_mass))
            log_mass = np.broadcast_to(np.log(np.abs(signed_mass)), draws.shape).copy()
        if len(rows := np.flatnonzero(log_mass < -600)):
            law = self.flattened(draws.shape, rows)
            some = (np.broadcast_to(x, draws.shape).reshape(-1)[rows] for x in (low, high, u))
            draws.flat[rows], log_mass.flat[rows] = IntervalLaw.truncated(law, *some)
        return draws, log_mass


class BrownianPassageTime(IntervalLaw):
    """The inverse Gaussian law (Matthews et al. 2002)."""

    def _arguments(self, t: Floats) -> tuple[Floats, Floats]:
        root = np.sqrt(np.minimum(t / self.mean, 1e100))
        return (root - 1 / root) / self.aperiodicity, (root + 1 / root) / self.aperiodicity

    def _log_pdf(self, t: Floats) -> Floats:
        scale = np.log(self.mean) / 2 - np.log(self.aperiodicity) - _LOG_ROOT_2_PI
        return scale - 1.5 * np.log(t) - self._arguments(t)[0] ** 2 / 2

    def _log_cdf(self, t: Floats) -> Floats:
        a, b = self._arguments(t)
        return np.logaddexp(special.log_ndtr(a), 2 / self.aperiodicity**2 + special.log_ndtr(-b))

    def _log_sf(self, t: Floats) -> Floats:
        a, b = self._arguments(t)
        far = np.log((special.erfcx(a / np.sqrt(2)) - special.erfcx(b / np.sqrt(2))) / 2) - a**2 / 2
        return np.where(a > 0, far, np.log(-np.expm1(self._log_cdf(t))))


class Weibull(IntervalLaw):
    def __init__(self, mean: ArrayLike, aperiodicity: ArrayLike) -> None:
        super().__init__(mean, aperiodicity)
        goal, inverse = np.log1p(self.aperiodicity**2), np.log1p(self.aperiodicity) / np.log(2)
        for _ in range(12):  # Newton's method for 1/shape
            excess = special.gammaln(1 + 2 * inverse) - 2 * special.gammaln(1 + inverse) - goal
            inverse = inverse - excess / (
                2 * (special.digamma(1 + 2 * inverse) - special.digamma(1 + inverse))
            )
        self.shape, self.scale = 1 / inverse, self.mean / special.gamma(1 + inverse)

    def own_parameters(self) -> dict[str, float]:
        return {"shape": float(self.shape), "scale": float(self.scale)}

    def _log_pdf(self, t: Floats) -> Floats:
        return np.log(self.shape / t) + self.shape * np.log(t / self.scale) + self._log_sf(t)

    def _log_cdf(self, t: Floats) -> Floats:
        log_hazard = self.shape * np.log(t / self.scale)
        return np.where(log_hazard < -40, log_hazard, np.log(-np.expm1(-np.exp(log_hazard))))

    def _log_sf(self, t: Floats) -> Floats:
        return -((t / self.scale) ** self.shape)


class Exponential(Weibull):
    has_aperiodicity = False

    def __init__(self, mean: ArrayLike, aperiodicity: ArrayLike = 1.0) -> None:
        super().__init__(mean, np.ones_like(mean))

    def own_parameters(self) -> dict[str, float]:
        return {}


class Gamma(IntervalLaw):
    def __init__(self, mean: ArrayLike, aperiodicity: ArrayLike) -> None:
        super().__init__(mean, aperiodicity)
        self.shape, self.scale = self.aperiodicity**-2, self.mean * self.aperiodicity**2

    def own_parameters(self) -> dict[str, float]:
        return {"shape": float(self.shape), "scale": float(self.scale)}

    def _log_pdf(self, t: Floats) -> Floats:
        x = t / self.scale
        return self.shape * np.log(x) - x - special.gammaln(self.shape) - np.log(t)

    # Where SciPy underflows, the first terms of the series and the continued fraction take over.
    def _log_cdf(self, t: Floats) -> Floats:
        k, x = self.shape, t / self.scale
        plain, far = special.gammainc(k, x), self._log_pdf(t) + np.log(t / (k - k * x / (k + 1)))
        return np.where(plain > _TINY, np.log(plain), far)

    def _log_sf(self, t: Floats) -> Floats:
        k, t = self.shape, np.minimum(t, 1e100)
        plain = special.gammaincc(k, t / self.scale)
        far = self._log_pdf(t) + np.log(t / (t / self.scale + 1 - k))
        return np.where(plain > _TINY, np.log(plain), far)


LAWS: dict[str, type[IntervalLaw]] = {
    "lognormal": Lognormal,
    "brownian_passage_time": BrownianPassageTime,
    "weibull": Weibull,
    "gamma": Gamma,
    "exponential": Exponential,
}
