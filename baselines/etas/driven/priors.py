"""The weak priors of `etas_driven`, which keep a fit to the first few events of a site sensible."""

from typing import NamedTuple

import numpy as np

from baselines.etas.likelihood import RANGES
from npp.numerics.arrays import Floats
from npp.numerics.coordinates import Range
from npp.process.response import Input, Response


class NormalPrior(NamedTuple):
    """A parameter lies in a range, and is normal on that range's scale, with this median and sd."""

    range: Range
    median: float
    sd: float


TRIGGERING = {
    "K": NormalPrior(RANGES["K"], 0.005, 3.0),
    "alpha": NormalPrior(RANGES["alpha"], 1.5, 0.7),
    "c": NormalPrior(RANGES["c"], 0.003, 2.0),
    "p": NormalPrior(RANGES["p"], 1.2, 0.2),
}
LARGEST_FACTOR = 1e6


def names_of(each: Input) -> list[str]:
    """Name an input's parameters, in the order in which `Response.weights` takes them."""
    return [f"{parameter} of {each.name}" for parameter in ("factor", "lag", "decay")]


def response_priors(response: Response, days: float) -> dict[str, NormalPrior]:
    """Give the priors of each input's parameters, for a fitted period of so many days.

    While the flow is steady, events cannot tell it from a constant background. So the prior says
    that a covariate which is given probably matters, on the side of 0 where it mostly lies.
    """
    priors: dict[str, NormalPrior] = {}
    for each in response.inputs:
        # With this bound, all inputs together cannot bring the rate to 0.
        factors = Range(1 - 0.95 / len(response.inputs), LARGEST_FACTOR, "log")
        # A lag far longer than an input's pulses, as those of tides, would hide all its effect.
        lag = min(days / 10, each.pulse)
        own = (
            NormalPrior(factors, *((150.0, 3.0) if response.is_main(each) else (1.0, 2.0))),
            NormalPrior(Range(response.lags[0], response.lags[-1] / 2, "log"), lag, 1.7),
            NormalPrior(Range(0.1, 6.0, "log"), 1.2, 0.6),
        )
        priors |= zip(names_of(each), own, strict=True)
    return priors


def log_density(priors: list[NormalPrior], values: Floats) -> tuple[float, Floats]:
    """Compute the log prior, up to a constant, and its gradient in the values."""
    logged = np.array([prior.range.scale == "log" for prior in priors])
    medians, sds = np.array([prior[1:] for prior in priors]).T
    scores = np.log(values / medians, out=values - medians, where=logged) / sds
    return float(-scores @ scores / 2), -scores / sds / np.where(logged, values, 1.0)
