"""Fisher's scoring within bounds: few steps, whatever the scales of the coordinates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from npp.numerics.arrays import Floats

_MOST_STEPS = 60
# This share of its diagonal is added to the information, so that it can be inverted.
_LEAST_DAMPING = 1e-9


class Slope(NamedTuple):
    """A log-likelihood at a point, with a positive estimate of minus its second derivatives."""

    value: float
    gradient: Floats
    information: Floats


class Ascent(NamedTuple):
    x: Floats
    slope: Slope
    gain: float
    converged: bool


def ascend(
    objective: Callable[[Floats], Slope],
    start: Floats,
    bounds: Floats,
    reach: Floats,
    enough: float,
) -> Ascent:
    """Until a step would gain less than `enough`. None goes further than `reach`."""
    x, trust = np.clip(start, *bounds.T), 1.0
    slope = objective(x)
    first, curvature = slope.value, slope.information
    for _ in range(_MOST_STEPS):
        room = (bounds - x[:, None]).T
        step = _best_step(slope.gradient, curvature, room.clip(-trust * reach, trust * reach))
        promised = slope.gradient @ step - step @ curvature @ step / 2
        if promised < enough * trust:
            return Ascent(x, slope, slope.value - first, True)
        with np.errstate(all="ignore"):
            tried = objective(moved := np.clip(x + step, *bounds.T))
        if not (tried.value > slope.value and np.isfinite(tried.information).all()):
            trust = min(trust, np.abs(step / reach).max()) / 3
            continue
        curvature = _corrected(tried.information, step, slope.gradient - tried.gradient)
        trust = min(1.0, 2 * trust) if tried.value - slope.value > promised / 4 else trust
        x, slope = moved, tried
    return Ascent(x, slope, slope.value - first, False)


def _best_step(gradient: Floats, curvature: Floats, room: Floats) -> Floats:
    """The top of the quadratic within [room[0], room[1]]."""
    step, free = np.zeros(len(gradient)), room[0] < room[1]
    if free.any():
        scale = np.sqrt(curvature.diagonal()[free]) + 1e-12
        scaled = curvature[np.ix_(free, free)] / np.outer(scale, scale)
        root = np.linalg.cholesky(scaled + _LEAST_DAMPING * np.eye(len(scale)))
        target = np.linalg.solve(root, gradient[free] / scale)
        found = optimize.lsq_linear(root.T, target, tuple(room[:, free] * scale), "bvls")
        step[free] = found.x / scale
    return step


def _corrected(information: Floats, step: Floats, fall: Floats) -> Floats:
    """BFGS's update, for the direction in which the last step has shown the true curvature."""
    pushed = information @ step
    if not step @ fall > 0.01 * (step @ pushed) > 0:
        return information
    shown = np.outer(fall, fall) / (step @ fall)
    return information + shown - np.outer(pushed, pushed) / (step @ pushed)
