"""Maps a model's parameters, within their ranges, to the coordinates that an optimiser searches."""

from collections.abc import Mapping
from itertools import compress
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np

from npp.errors import require, require_choice
from npp.numerics.arrays import Bools, Floats
from npp.numerics.optimise import Maximum


class Range(NamedTuple):
    """A parameter lies between `low` and `high`, and is searched on this `scale`.

    The coordinate is the value over `unit` on a linear scale, or else its logarithm or its inverse.
    """

    low: float
    high: float
    scale: Literal["linear", "log", "inverse"] = "linear"
    unit: float = 1.0


def check_fixed(
    fixed: Mapping[str, Any], ranges: Mapping[str, Range], prefix: str = "fixed."
) -> dict[str, float]:
    """Give the parameters that have a value, which must be in range. Errors add the `prefix`."""
    for name, value in fixed.items():
        require_choice("A fixed parameter", name, ranges)
        low, high = ranges[name][:2]
        is_valid = value is None or (isinstance(value, Real) and low <= float(value) <= high)
        require(is_valid, f"{prefix}{name} must lie between {low:g} and {high:g}, not at {value}.")
    return {name: float(value) for name, value in fixed.items() if value is not None}


class Coordinates:
    """Converts between the values of parameters, in the order of `ranges`, and a point x.

    Attributes:
        bounds: The lowest and the highest x, [parameters, 2]. They are equal for a fixed parameter.
    """

    def __init__(self, ranges: Mapping[str, Range], fixed: Mapping[str, float]) -> None:
        self.names, self.fixed = list(ranges), dict(fixed)
        _, _, scales, self._units = map(np.array, zip(*ranges.values(), strict=True))
        self._logged, self._inverted = scales == "log", scales == "inverse"
        limits = np.array([[fixed[n]] * 2 if n in fixed else ranges[n][:2] for n in ranges], float)
        self.bounds = np.sort(np.column_stack([self.point(limit) for limit in limits.T]))

    def point(self, values: Floats) -> Floats:
        """Convert values to a point."""
        x = np.log(values, out=values / self._units, where=self._logged)
        return np.divide(1, values, out=x, where=self._inverted)

    def values(self, x: Floats) -> Floats:
        """Convert a point to values."""
        values = np.exp(x, out=x * self._units, where=self._logged)
        return np.divide(1, np.maximum(x, 1e-300), out=values, where=self._inverted)

    def derivatives(self, values: Floats) -> Floats:
        """Compute the derivative of each of these values in its own coordinate."""
        derivatives = np.where(self._logged, values, self._units)
        return np.where(self._inverted, -(np.minimum(values, 1e100) ** 2), derivatives)

    def by_name(self, values: Floats) -> dict[str, float]:
        """Name the values. A fixed one is given exactly, without a conversion's rounding error."""
        return dict(zip(self.names, values.tolist(), strict=True)) | self.fixed

    def named(self, chosen: Bools) -> list[str]:
        """Give the names of the chosen parameters."""
        return list(compress(self.names, chosen))

    def standard_errors(self, maximum: Maximum) -> dict[str, float]:
        """Give the standard errors of those values that have one, by the delta method."""
        errors = np.sqrt(np.diag(maximum.covariance)) * self.derivatives(self.values(maximum.x))
        return {n: float(abs(e)) for n, e in zip(self.names, errors, strict=True) if np.isfinite(e)}
