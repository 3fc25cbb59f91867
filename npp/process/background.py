"""The background: earthquakes that no earlier one has triggered."""

from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
from scipy.optimize.elementwise import find_root

from npp.data.space.region import Region
from npp.data.split import Window
from npp.errors import require
from npp.numerics.arrays import Floats
from npp.numerics.coordinates import Range
from npp.process.smoothed_map import SmoothedMap
from npp.storable import Storable

# The step of a central difference, as a share of a parameter's range or of its value.
_STEP = 1e-4


def parameter(start: float, low: float, high: float, log: bool = False) -> Any:
    """Declare a field of a `Background` as a parameter that is fitted.

    Args:
        start: The field's default. The search begins at the value that the field has.
        low: The lowest value that the fit may take.
        high: The highest. Both must be finite.
        log: Whether to search its logarithm, which suits a positive value of unknown size.
    """
    valid = low <= start <= high and 0 < high - low < np.inf and (low > 0 or not log)
    require(valid, "A parameter needs finite low ≤ start ≤ high, and low above 0 if log is set.")
    searched = Range(low, high, "log") if log else Range(low, high, unit=high - low)
    return field(default=start, metadata={"range": searched})


@dataclass(frozen=True, kw_only=True)
class Background(Storable):
    """The background rate is μ·s(t) events a day, which a spatial model spreads by a density u(x).

    This class is the constant background, with s = 1. For one that varies in time, subclass it as
    a frozen dataclass, declare what is to be fitted with `npp.parameter`, and override `factor` and
    `factor_integral`. The gradient and the sampler follow from those two. The ETAS models take
    such a background as their option `background_in_time`.

    Attributes:
        mu: The rate μ. A fit sets it.
        map: The density u. The fit of a spatial model sets it.
    """

    mu: Any = 1.0
    map: SmoothedMap | None = field(default=None, repr=False)

    def factor(self, times: Floats) -> Floats:
        """Compute s(t), which must be positive. Dates are given as days since 1970-01-01 UTC."""
        return np.ones(len(times))

    def factor_integral(self, times: Floats) -> Floats:
        """Integrate s up to each of these times, from any one origin."""
        return times

    @property
    def is_constant(self) -> bool:
        """This tells whether s is 1 at all times."""
        return type(self).factor is Background.factor

    def rate(self, times: Floats) -> Floats:
        """Compute the rate μ·s(t) at each time."""
        return self.mu * self.factor(times)

    def on(self, region: Region) -> SmoothedMap:
        """Give the density u, which is uniform in the region unless `map` is set."""
        return self.map or SmoothedMap.uniform(region)

    def rates_per_area(self, times: Floats, locations: Floats, region: Region) -> Floats:
        """Compute μ·s(t)·u(x) per km² at each time, at locations [times, any, 2]."""
        return self.rate(times)[:, None] * self.on(region).density(locations)

    def expected(self, times: Floats | Window) -> Floats:
        """Compute the expected number of background events between neighbouring times."""
        return self.mu * np.diff(self.factor_integral(np.asarray(times, float)))

    def redistribute(self, uniform_times: Floats, window: Window) -> Floats:
        """Turn times that are uniform in the window into times whose density follows s."""
        if self.is_constant or not len(uniform_times):
            return uniform_times
        ends = np.array(window, float)
        goals = np.interp(uniform_times, ends, self.factor_integral(ends))
        return find_root(lambda t, goal: self.factor_integral(t) - goal, ends, args=(goals,)).x

    def ranges(self) -> dict[str, Range]:
        """Give the range of each parameter of s, by its name."""
        return {f.name: f.metadata["range"] for f in fields(self) if "range" in f.metadata}

    def values(self) -> dict[str, float]:
        """Give the value of each parameter of s, by its name."""
        return {name: getattr(self, name) for name in self.ranges()}

    def with_values(self, values: Mapping[str, Any], **others: Any) -> Self:
        """Copy it with its parameters taken from `values`, and with other fields as given."""
        return replace(self, **{name: values[name] for name in self.ranges()}, **others)

    def with_gradients(self, values: Floats, times: Floats, window: Window) -> list[Floats]:
        """Evaluate s at each time, and its integral over the window, at these parameter values.

        Both results have a first row for s, and then a row of derivatives for each parameter.
        These are central differences, good to about 1e-7, so that s may be any NumPy code.
        """
        if self.is_constant:
            return [np.ones((1, len(times))), np.array([window.length])]
        ranges = self.ranges()

        def evaluate(values: Floats) -> Floats:
            unit = self.with_values(dict(zip(ranges, values.tolist(), strict=True)), mu=1.0)
            return np.append(unit.factor(times), unit.expected(window))

        rows = [evaluate(values)]
        for index, (low, high, scale, unit) in enumerate(ranges.values()):
            step = _STEP * (values[index] if scale == "log" else unit)
            below, above = values.copy(), values.copy()
            below[index], above[index] = np.clip(values[index] + np.array([-step, step]), low, high)
            rows.append((evaluate(above) - evaluate(below)) / (above[index] - below[index]))
        return [np.array(rows)[:, :-1], np.array(rows)[:, -1]]

    def check(self, window: Window) -> None:
        """Refuse an s that is not positive, or that `factor_integral` does not integrate."""
        times, name = np.linspace(*window, 1002)[1:-1], type(self).__name__
        is_dataclass = not any(isinstance(value, Field) for value in vars(type(self)).values())
        require(is_dataclass, f"{name} must be decorated with @dataclass(frozen=True).")
        factors, step = self.factor(times), 1e-7 * window.length
        require((factors > 0).all(), f"{name}.factor must be positive at all times.")
        rises = self.factor_integral(times + step) - self.factor_integral(times - step)
        agree = np.isclose(rises / (2 * step), factors, rtol=1e-3, atol=1e-3 * factors.mean())
        # A few of the times may fall on a jump of s.
        require(agree.mean() > 0.98, f"{name}.factor_integral is not the integral of its factor.")


CONSTANT = Background()
