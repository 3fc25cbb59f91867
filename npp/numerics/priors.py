"""Defines priors, and the transform that makes each parameter standard normal under its prior."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special, stats

from npp.errors import InputError, require
from npp.numerics.arrays import Floats
from npp.storable import Storable

_LOG_ROOT_2_PI = math.log(2 * math.pi) / 2
_ARGUMENTS = {"gamma": {"shape", "rate"}, "lognormal": {"mean", "sd"}, "uniform": {"low", "high"}}


@dataclass(frozen=True)
class Prior(Storable):
    """This is the prior distribution of a parameter less `shift`.

    Attributes:
        distribution: `gamma` (shape, rate), `lognormal` (mean and sd of the logarithm), `uniform`
            (low, high), or the name of any other continuous law of `scipy.stats`, with its own
            arguments.
    """

    distribution: str
    arguments: dict[str, float]
    shift: float = 0.0

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """Make one from a flat mapping, as in {"distribution": "gamma", "shape": 1, "rate": 2}."""
        arguments = dict(options)
        name, shift = arguments.pop("distribution", None), arguments.pop("shift", 0.0)
        require(
            name in _ARGUMENTS or isinstance(getattr(stats, str(name), None), stats.rv_continuous),
            f"A prior's distribution is {name!r}; choose gamma, lognormal, uniform or a "
            "continuous one of scipy.stats.",
        )
        expected = _ARGUMENTS.get(name, set(arguments))
        require(
            set(arguments) == expected, f"A {name} prior takes {' and '.join(sorted(expected))}."
        )
        prior = cls(name, arguments, shift)
        try:
            with np.errstate(all="ignore"):
                valid = np.isfinite(prior.law.median()) and np.diff(prior.law.interval(0.5)) > 0
        except (TypeError, ZeroDivisionError) as error:
            raise InputError(f"The prior {dict(options)} cannot be built: {error}.") from error
        require(valid, f"The prior {dict(options)} has impossible arguments.")
        return prior

    @cached_property
    def law(self) -> Any:
        """Give the prior as a frozen distribution of `scipy.stats`, with the shift included."""
        a, shift = self.arguments, self.shift
        match self.distribution:
            case "gamma":
                return stats.gamma(a["shape"], shift, 1 / a["rate"])
            case "lognormal":
                return stats.lognorm(a["sd"], shift, math.exp(a["mean"]))
            case "uniform":
                return stats.uniform(a["low"] + shift, a["high"] - a["low"])
        return getattr(stats, self.distribution)(**(a | {"loc": a.get("loc", 0) + shift}))

    def to_normal(self, value: float) -> float:
        """Give the standard normal z of a value, which is infinite outside the prior's support."""
        return float(special.ndtri(self.law.cdf(value)))

    def from_normal(self, z: float) -> tuple[float, float]:
        """Give the value whose prior quantile is that of z, and its derivative in z.

        The named laws avoid `scipy.stats`, whose overhead would dwarf a likelihood.
        """
        a, tail, log_normal = self.arguments, special.ndtr(-abs(z)), -z * z / 2 - _LOG_ROOT_2_PI
        match self.distribution:
            case "lognormal":
                value = np.exp(a["mean"] + a["sd"] * z)
                return self.shift + value, a["sd"] * value
            case "uniform":
                width = a["high"] - a["low"]
                return self.shift + a["low"] + width * special.ndtr(z), width * np.exp(log_normal)
            case "gamma":
                invert = special.gammaincinv if z < 0 else special.gammainccinv
                x = max(invert(a["shape"], tail), 1e-300)
                log_density = (a["shape"] - 1) * math.log(x) - x - math.lgamma(a["shape"])
                return self.shift + x / a["rate"], np.exp(log_normal - log_density) / a["rate"]
        value = self.law.ppf(tail) if z < 0 else self.law.isf(tail)
        return value, np.exp(log_normal - self.law.logpdf(value))


def from_normal(priors: list[Prior], z: Floats) -> Floats:
    """Give two rows: the parameters' values at z under their priors, and their derivatives."""
    return np.array([prior.from_normal(x) for prior, x in zip(priors, z.tolist(), strict=True)]).T
