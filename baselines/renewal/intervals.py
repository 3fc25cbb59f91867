"""Defines the laws of the time between events.

Each is set by its mean and its aperiodicity, which is its standard deviation over its mean.
Parameters are arrays that broadcast against the intervals. Everything is kept in logarithms, or in
whichever tail is small, so that an interval far in a tail still has a finite score.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from npp.numerics.arrays import Floats, Ints
from npp.numerics.namespaces import like, namespaces
from npp.numerics.roots import solve_rising

_TINY = 1e-300
_LOG_ROOT_2_PI = float(np.log(2 * np.pi) / 2)


def log_difference(larger: Floats, smaller: Floats) -> Floats:
    """Compute log(exp(larger) − exp(smaller)), or −∞ where that difference is not positive."""
    xp = namespaces(larger)[0]
    with np.errstate(all="ignore"):
        return xp.where(smaller < larger, larger + xp.log(-xp.expm1(smaller - larger)), -np.inf)


class IntervalLaw(ABC):
    """This is the base of the laws, which work on NumPy arrays or, after `on`, on torch tensors.

    `xp` and `special` are the modules of array functions and of special functions that suit them.
    """

    has_aperiodicity: ClassVar[bool] = True

    def __init__(self, mean: ArrayLike, aperiodicity: ArrayLike) -> None:
        self.mean, self.aperiodicity = np.asarray(mean, float), np.asarray(aperiodicity, float)

    @property
    def xp(self) -> Any:
        return namespaces(self.mean)[0]

    @property
    def special(self) -> Any:
        return namespaces(self.mean)[1]

    def _with(self, change: Callable[[Any], Any]) -> Self:
        changed = copy.copy(self)
        vars(changed).update({name: change(values) for name, values in vars(self).items()})
        return changed

    def on(self, device: str) -> Self:
        """Give the same law for tensors on this device."""
        from npp.numerics.tensors import on_device  # torch takes seconds to import

        return self._with(lambda values: on_device(values, device))

    @abstractmethod
    def _log_pdf(self, t: Floats) -> Floats: ...

    @abstractmethod
    def _log_cdf(self, t: Floats) -> Floats: ...

    @abstractmethod
    def _log_sf(self, t: Floats) -> Floats: ...

    def own_parameters(self) -> dict[str, float]:
        """Give the law's conventional parameters, where those are not mean and aperiodicity."""
        return {}

    def _for_positive(self, function: Any, t: Floats, otherwise: float) -> Floats:
        with np.errstate(all="ignore"):
            return self.xp.where(t > 0, function(self.xp.clip(t, _TINY, None)), otherwise)

    def log_pdf(self, t: Floats) -> Floats:
        return self._for_positive(self._log_pdf, t, -np.inf)

    def log_cdf(self, t: Floats) -> Floats:
        return self._for_positive(self._log_cdf, t, -np.inf)

    def log_sf(self, t: Floats) -> Floats:
        """Compute the log of the survival function, the probability of an interval above t."""
        return self._for_positive(self._log_sf, t, 0.0)

    def cell_masses(self, edges: Floats) -> Floats:
        """Compute the probability between neighbouring edges on the last axis."""
        tails = self._signed_tail(edges)
        return np.diff(tails) + np.diff(np.signbit(tails))

    def _signed_tail(self, t: Floats) -> Floats:
        """Compute the distribution function F(t) below the mean, and F(t) − 1 above it."""
        return np.where(t < self.mean, np.exp(self.log_cdf(t)), -np.exp(self.log_sf(t)))

    def flattened(self, shape: tuple[int, ...], rows: Ints) -> Self:
        """Broadcast the parameters to this shape, flatten them, and keep these rows."""
        return self._with(lambda values: self.xp.broadcast_to(values, shape).reshape(-1)[rows])

    def truncated(self, low: Floats, high: Floats, u: Floats) -> tuple[Floats, Floats]:
        """Give the u-quantile of the law between `low` and `high`, and its log-mass there."""
        xp, shape = self.xp, np.broadcast_shapes(low.shape, high.shape, u.shape, self.mean.shape)
        low, high = (xp.broadcast_to(limit.clip(min=0.0), shape) for limit in (low, high))
        upper = low > self.mean
        near = xp.where(upper, self.log_sf(low), self.log_cdf(high))
        far = xp.where(upper, self.log_sf(high), self.log_cdf(low))
        log_mass = log_difference(near, far)
        with np.errstate(divide="ignore"):
            goal = xp.logaddexp(far, log_mass + xp.log(xp.where(upper, 1 - u, u))).ravel()
        live, draws = xp.where(xp.isfinite(goal))[0], 1 * low.ravel()

        def residual(rows: Ints, log_t: Floats) -> tuple[Floats, Floats]:
            at, t = live[rows], xp.exp(log_t)
            law, up = self.flattened(shape, at), upper.ravel()[at]
            tail = xp.where(up, law.log_sf(t), law.log_cdf(t)).clip(min=-1e100)
            derivative = xp.exp((law.log_pdf(t) + log_t - tail).clip(max=200))
            return xp.where(up, goal[at] - tail, tail - goal[at]), derivative

        mean = xp.broadcast_to(self.mean, shape).ravel()[live]
        ends = (
            draws[live].clip(min=1e-40),
            xp.minimum(high.ravel()[live], 1e12 * mean + draws[live]),
        )
        draws[live] = xp.exp(solve_rising(residual, xp.log(ends[0]), xp.log(ends[1]), xp.log(mean)))
        return draws.reshape(shape), log_mass

    def sample(self, u: Floats) -> Floats:
        """Convert uniform random numbers to intervals."""
        return self.truncated(like(np.zeros(1), u), like(np.full(1, np.inf), u), u)[0]


class Lognormal(IntervalLaw):
    """Under this law the log of an interval is normal, with the mean `mu` and the sd `sigma`."""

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
        return (self.xp.log(self.xp.clip(t, _TINY, None)) - self.mu) / self.sigma

    def _log_pdf(self, t: Floats) -> Floats:
        return -(self._z(t) ** 2) / 2 - self.xp.log(t * self.sigma) - _LOG_ROOT_2_PI

    def _log_cdf(self, t: Floats) -> Floats:
        return self.special.log_ndtr(self._z(t))

    def _log_sf(self, t: Floats) -> Floats:
        return self.special.log_ndtr(-self._z(t))

    def _signed_tail(self, t: Floats) -> Floats:
        z = self._z(t)
        return np.copysign(special.ndtr(-np.abs(z)), -z)

    def truncated(self, low: Floats, high: Floats, u: Floats) -> tuple[Floats, Floats]:
        """Use the closed form in the lower tail, and logarithms only where that underflows."""
        xp, special, z_low, z_high = self.xp, self.special, self._z(low), self._z(high)
        sign = xp.copysign(xp.ones_like(z_low), -z_low)
        first = special.ndtr(sign * z_low)
        signed_mass = special.ndtr(sign * z_high) - first
        with np.errstate(divide="ignore", over="ignore"):
            draws = xp.exp(self.mu + self.sigma * sign * special.ndtri(first + u * signed_mass))
            log_mass = 1 * xp.broadcast_to(xp.log(abs(signed_mass)), draws.shape)
        if (underflows := log_mass < -600).any():
            law = self.flattened(draws.shape, xp.where(underflows.ravel())[0])
            some = (xp.broadcast_to(x, draws.shape)[underflows] for x in (low, high, u))
            draws[underflows], log_mass[underflows] = IntervalLaw.truncated(law, *some)
        return draws, log_mass


class BrownianPassageTime(IntervalLaw):
    """This is the inverse Gaussian law, as Matthews et al. (2002) use it for earthquakes."""

    def _arguments(self, t: Floats) -> tuple[Floats, Floats]:
        root = self.xp.sqrt((t / self.mean).clip(max=1e100))
        return (root - 1 / root) / self.aperiodicity, (root + 1 / root) / self.aperiodicity

    def _log_pdf(self, t: Floats) -> Floats:
        scale = self.xp.log(self.mean) / 2 - self.xp.log(self.aperiodicity) - _LOG_ROOT_2_PI
        return scale - 1.5 * self.xp.log(t) - self._arguments(t)[0] ** 2 / 2

    def _log_cdf(self, t: Floats) -> Floats:
        (a, b), log_ndtr = self._arguments(t), self.special.log_ndtr
        return self.xp.logaddexp(log_ndtr(a), 2 / self.aperiodicity**2 + log_ndtr(-b))

    def _log_sf(self, t: Floats) -> Floats:
        (a, b), xp, erfcx = self._arguments(t), self.xp, self.special.erfcx
        far = xp.log((erfcx(a / 2**0.5) - erfcx(b / 2**0.5)) / 2) - a**2 / 2
        return xp.where(a > 0, far, xp.log(-xp.expm1(self._log_cdf(t))))


class Weibull(IntervalLaw):
    """Under this law an interval exceeds t with the probability exp(−(t/scale)^shape)."""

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
        log = self.xp.log
        return log(self.shape / t) + self.shape * log(t / self.scale) + self._log_sf(t)

    def _log_cdf(self, t: Floats) -> Floats:
        xp = self.xp
        log_hazard = self.shape * xp.log(t / self.scale)
        return xp.where(log_hazard < -40, log_hazard, xp.log(-xp.expm1(-xp.exp(log_hazard))))

    def _log_sf(self, t: Floats) -> Floats:
        return -((t / self.scale) ** self.shape)


class Exponential(Weibull):
    """This is the law of a Poisson process, whose aperiodicity is always 1."""

    has_aperiodicity = False

    def __init__(self, mean: ArrayLike, aperiodicity: ArrayLike = 1.0) -> None:
        super().__init__(mean, np.ones_like(mean))

    def own_parameters(self) -> dict[str, float]:
        return {}


class Gamma(IntervalLaw):
    """This law has a density proportional to t^(shape − 1)·exp(−t/scale)."""

    def __init__(self, mean: ArrayLike, aperiodicity: ArrayLike) -> None:
        super().__init__(mean, aperiodicity)
        self.shape, self.scale = self.aperiodicity**-2, self.mean * self.aperiodicity**2

    def own_parameters(self) -> dict[str, float]:
        return {"shape": float(self.shape), "scale": float(self.scale)}

    def _log_pdf(self, t: Floats) -> Floats:
        x, log = t / self.scale, self.xp.log
        return self.shape * log(x) - x - self.special.gammaln(self.shape) - log(t)

    # Where these underflow, the first terms of the series and the continued fraction take over.
    def _log_cdf(self, t: Floats) -> Floats:
        k, x, xp = self.shape, t / self.scale, self.xp
        plain = self.special.gammainc(k, x)
        far = self._log_pdf(t) + xp.log(t / (k - k * x / (k + 1)))
        return xp.where(plain > _TINY, xp.log(plain), far)

    def _log_sf(self, t: Floats) -> Floats:
        k, t, xp = self.shape, t.clip(max=1e100), self.xp
        plain = self.special.gammaincc(k, t / self.scale)
        far = self._log_pdf(t) + xp.log(t / (t / self.scale + 1 - k))
        return xp.where(plain > _TINY, xp.log(plain), far)


LAWS: dict[str, type[IntervalLaw]] = {
    "lognormal": Lognormal,
    "brownian_passage_time": BrownianPassageTime,
    "weibull": Weibull,
    "gamma": Gamma,
    "exponential": Exponential,
}
