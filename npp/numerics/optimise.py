"""Maximises a smooth log-likelihood within bounds. `lockstep` runs many such searches at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from npp.numerics.arrays import Bools, Floats

Objective = Callable[[Floats], tuple[float, Floats]]

_GAIN_LEFT = 1e-3
# The objective is flat in a coordinate if all its second derivatives are below this.
_FLAT = 1e-3
# A frugal search gives each start so many evaluations, and ends at a step of less gain than this.
_TRIAL, _ENOUGH = 15, 1e-6


@dataclass(frozen=True, eq=False)
class Maximum:
    """This describes the point `x` at which a search ended, and the `value` there.

    Attributes:
        on_bound: Which of the coordinates that could move lie on a bound.
        covariance: The inverse observed information of the other coordinates, but for those that
            have no effect; NaN elsewhere, and everywhere if the point is no maximum of the rest.
        converged: Whether a Newton step from here would gain less than 0.001.
    """

    x: Floats
    value: float
    on_bound: Bools
    covariance: Floats
    converged: bool


def maximise(
    objective: Objective,
    start: Floats,
    bounds: Floats,
    max_evaluations: int = 1000,
    least_gain: float = 1e-8,
) -> tuple[Floats, float]:
    """Maximise a function that returns its value and gradient, by L-BFGS-B.

    `bounds` has shape [coordinates, 2]. The search ends at a step that gains less than
    `least_gain`. The result is the best point and its value.
    """
    x = np.clip(start, *bounds.T)
    value, gradient = objective(x)
    if not np.isfinite(value) or (bounds[:, 0] == bounds[:, 1]).all():
        return x, value if np.isfinite(value) else -np.inf
    # L-BFGS-B's first step is the gradient itself, so the scale decides how far it leaps.
    scale, first = max(1.0, float(np.linalg.norm(gradient))), value

    def loss(x: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            value, gradient = objective(x)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1.0, np.zeros_like(x)  # worse than the start, so the line search backs off
        excess = (first - value) / scale
        # A huge loss would make the line search back off to nothing, and take that for the end.
        return (np.log1p(excess) if excess > 0 else excess), -gradient / scale / max(1 + excess, 1)

    options = {"ftol": least_gain / scale, "gtol": 1e-7 / scale, "maxcor": 20}
    gain = np.inf
    while gain > 1e-4 and max_evaluations > 0:  # only a fresh start shows that it had not stalled
        options["maxfun"] = max_evaluations
        found = optimize.minimize(
            loss, x, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        x, gain = found.x, first - found.fun * scale - value
        value, max_evaluations = value + gain, max_evaluations - found.nfev
    return x, value


def maximise_frugally(
    objective: Objective, starts: list[Floats], bounds: Floats, scales: Floats, each: Any = map
) -> Floats:
    """Maximise a costly function: try each start briefly, and go on from the best alone.

    Args:
        scales: For each coordinate, a step that changes the value about as much as the others'.
        each: The `map` that runs the trials.
    """

    def scaled(z: Floats) -> tuple[float, Floats]:
        value, gradient = objective(z * scales)
        return value, gradient * scales

    limits = bounds / scales[:, None]
    trials = each(lambda x: maximise(scaled, x / scales, limits, _TRIAL, _ENOUGH), starts)
    best = max(trials, key=lambda trial: trial[1])[0]
    return np.clip(scales * maximise(scaled, best, limits, least_gain=_ENOUGH)[0], *bounds.T)


def _is_positive_definite(matrix: Floats) -> bool:
    return bool(np.isfinite(matrix).all() and (np.linalg.eigvalsh(matrix) > 0).all())


def _inverse(information: Floats) -> Floats:
    """Invert the observed information as far as it can be, and give NaN for the rest."""
    inverse, kept = np.full_like(information, np.nan), np.ones(len(information), bool)
    if not _is_positive_definite(information):
        # A coordinate that has no effect, as a blind time near 0, leaves the others their errors.
        kept = ~(np.abs(information).max(axis=1) < _FLAT)
    if _is_positive_definite(block := information[np.ix_(kept, kept)]):
        inverse[np.ix_(kept, kept)] = np.linalg.inv(block)
    return inverse


def assess_maximum(objective: Objective, x: Floats, bounds: Floats) -> Maximum:
    """Judge a point by its gradient and curvature."""
    value, gradient = objective(x)
    lower, upper = bounds.T
    at_lower, at_upper = x - lower < 1e-9, upper - x < 1e-9
    free = ~(at_lower | at_upper)
    covariance = np.full((len(x), len(x)), np.nan)
    covariance[np.ix_(free, free)] = inverse = _inverse(-hessian(objective, x, free, bounds))
    if np.isfinite(inverse).all():
        gain = gradient[free] @ inverse @ gradient[free] / 2
    else:
        gain = np.abs(gradient[free]).max()
    on_bound = ~free & (lower < upper)
    pulled_inside = on_bound & (np.where(at_lower, gradient, -gradient) > 0.1)
    return Maximum(
        x, float(value), on_bound, covariance, bool(gain < _GAIN_LEFT and not pulled_inside.any())
    )


def hessian(objective: Objective, x: Floats, free: Bools, bounds: Floats) -> Floats:
    """Compute second derivatives among the free coordinates, by differences of the gradient."""
    rows = []
    for index in np.flatnonzero(free):
        step = 1e-5 * np.eye(len(x))[index]
        above, below = np.clip(x + step, *bounds.T), np.clip(x - step, *bounds.T)
        rows.append((objective(above)[1] - objective(below)[1])[free] / (above - below)[index])
    matrix = np.reshape(rows, (len(rows), len(rows)))
    return (matrix + matrix.T) / 2
