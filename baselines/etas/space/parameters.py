"""The parameters of space-time ETAS, and the coordinates in which they are fitted."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from npp.data.magnitudes import GutenbergRichter
from npp.errors import require, require_choice
from npp.numerics.arrays import Floats
from npp.process.experts import SpaceTriggering

# μ, k0, c and d are fitted as logarithms, and τ as its inverse, which may reach 0.
NAMES = ("mu", "k0", "a", "c", "omega", "tau", "d", "gamma", "rho")
_LOGGED, _TAU = np.isin(NAMES, ("mu", "k0", "c", "d")), NAMES.index("tau")
_RANGES = {
    "mu": (1e-20, 1e20),
    "k0": (1e-30, 1e30),
    "a": (0.0, 20.0),
    "c": (1e-8, 10.0),
    "omega": (-0.9, 3.0),
    "tau": (0.01, 1e8),
    "d": (0.0, 1e6),
    "gamma": (0.0, 4.0),
    "rho": (0.02, 5.0),
}
# The furthest that one step of the search goes.
REACH = np.array([1.0, 3.0, 1.0, 1.5, 0.3, 1.0, 1.5, 0.7, 0.4])


def check_fixed(fixed: Mapping[str, float | None]) -> dict[str, float]:
    given = {name: value for name, value in fixed.items() if value is not None}
    for name, value in given.items():
        require_choice("A fixed parameter", name, NAMES)
        require(isinstance(value, int | float), f"{name} must be a number, not {value!r}.")
        low, high = _RANGES[name]
        high = np.inf if name == "tau" else high
        require(
            low <= value <= high and (name != "d" or value > 0),
            f"{name} must lie between {low:g} and {high:g}, not at {value:g}.",
        )
    return given


def to_coordinates(values: Floats) -> Floats:
    """For values in the order of `NAMES`, in the last axis."""
    x = np.array(values, float)
    x[..., _LOGGED], x[..., _TAU] = np.log(x[..., _LOGGED]), 1 / x[..., _TAU]
    return x


def to_parameters(x: Floats, m_min: float) -> SpaceTriggering:
    values = x.copy()
    values[_LOGGED], values[_TAU] = np.exp(x[_LOGGED]), 1 / max(x[_TAU], 1e-300)
    return SpaceTriggering(**dict(zip(NAMES, values.tolist(), strict=True)), m_min=m_min)


def stretch(parameters: SpaceTriggering) -> Floats:
    """How fast each parameter changes with its coordinate."""
    rates = np.where(_LOGGED, [getattr(parameters, name) for name in NAMES], 1.0)
    rates[_TAU] = min(parameters.tau, 1e100) ** 2
    return rates


def bounds(fixed: Mapping[str, float], floor: float) -> Floats:
    """Of the coordinates, [parameters, 2]. No kernel is narrower than `floor` km."""
    require(
        fixed.get("d", np.inf) >= floor**2,
        f"fixed.d must be at least {floor**2:g} km², the square of the narrowest kernel.",
    )
    ranges = _RANGES | {"d": (floor**2, _RANGES["d"][1])} | {n: (v, v) for n, v in fixed.items()}
    return np.sort(to_coordinates(np.transpose([ranges[name] for name in NAMES])).T)


def branching_ratio(
    parameters: SpaceTriggering, law: GutenbergRichter, m_max: float, horizon: float
) -> float:
    """An average event's direct aftershocks in the whole plane, within so many days."""
    alpha, span = parameters.a - parameters.rho * parameters.gamma, m_max - law.edge
    boost = special.exprel((alpha - law.beta) * span) / special.exprel(-law.beta * span)
    c, p, taper, _ = parameters.decay
    logs = np.linspace(np.log(c), np.log(horizon + c), 2000)
    in_time = np.trapezoid(np.exp((1 - p) * logs - taper * (np.exp(logs) - c)), logs)
    return float(parameters.productivity(np.array(law.edge)) * boost * in_time)
