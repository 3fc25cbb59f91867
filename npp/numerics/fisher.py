"""Maximises by Fisher scoring, which takes few steps whatever the scales of the coordinates."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from npp.numerics.arrays import Floats
from npp.numerics.optimise import Maximum

_MOST_STEPS = 60
# This share of its diagonal is added to the information, so that it can be inverted.
_LEAST_DAMPING = 1e-9


class Evaluation(NamedTuple):
    """This is a log-likelihood at a point, with a positive estimate of minus its Hessian."""

    value: float
    gradient: Floats
    information: Floats


class FisherResult(NamedTuple):
    """This is the point `x` at which a search ended, and the log-likelihood that it gained."""

    x: Floats
    evaluation: Evaluation
    gain: float
    converged: bool


def fisher_scoring(
    objective: Callable[[Floats], Evaluation],
    start: Floats,
    bounds: Floats,
    reach: Floats,
    enough: float,
) -> FisherResult:
    """Maximise within bounds, until a step would gain less than `enough`.

    `bounds` has shape [coordinates, 2]. No step moves a coordinate further than its value in
    `reach`, and that trust region shrinks after a step that fails.
    """
    x, trust = np.clip(start, *bounds.T), 1.0
    evaluation = objective(x)
    first, curvature = evaluation.value, evaluation.information
    for _ in range(_MOST_STEPS):
        limits = (bounds - x[:, None]).T.clip(-trust * reach, trust * reach)
        step = _best_step(evaluation.gradient, curvature, limits)
        predicted_gain = evaluation.gradient @ step - step @ curvature @ step / 2
        if predicted_gain < enough * trust:
            return FisherResult(x, evaluation, evaluation.value - first, True)
        with np.errstate(all="ignore"):
            tried = objective(moved := np.clip(x + step, *bounds.T))
        if not (tried.value > evaluation.value and np.isfinite(tried.information).all()):
            trust = min(trust, np.abs(step / reach).max()) / 3
            continue
        curvature = _bfgs_update(tried.information, step, evaluation.gradient - tried.gradient)
        if tried.value - evaluation.value > predicted_gain / 4:
            trust = min(1.0, 2 * trust)
        x, evaluation = moved, tried
    return FisherResult(x, evaluation, evaluation.value - first, False)


def as_maximum(end: FisherResult, bounds: Floats) -> Maximum:
    """Describe where a search ended, with the covariance that its information gives."""
    free = ~np.isclose(end.x[:, None], bounds, rtol=1e-9, atol=1e-12).any(axis=1)
    information = end.evaluation.information[np.ix_(free, free)]
    scales = np.outer(*[np.sqrt(information.diagonal()) + 1e-150] * 2)
    covariance = np.full((len(end.x), len(end.x)), np.nan)
    if (np.linalg.eigvalsh(information / scales) >= 1e-12).all():
        covariance[np.ix_(free, free)] = np.linalg.inv(information / scales) / scales
    on_bound = ~free & (bounds[:, 0] < bounds[:, 1])
    return Maximum(end.x, float(end.evaluation.value), on_bound, covariance, end.converged)


def _best_step(gradient: Floats, curvature: Floats, limits: Floats) -> Floats:
    """Maximise the quadratic approximation over the steps from limits[0] to limits[1]."""
    step, free = np.zeros(len(gradient)), limits[0] < limits[1]
    if free.any():
        scale = np.sqrt(curvature.diagonal()[free]) + 1e-12
        scaled = curvature[np.ix_(free, free)] / np.outer(scale, scale)
        root = np.linalg.cholesky(scaled + _LEAST_DAMPING * np.eye(len(scale)))
        target = np.linalg.solve(root, gradient[free] / scale)
        found = optimize.lsq_linear(root.T, target, tuple(limits[:, free] * scale), "bvls")
        step[free] = found.x / scale
    return step


def _bfgs_update(information: Floats, step: Floats, gradient_drop: Floats) -> Floats:
    """Apply the BFGS update, in the direction in which the last step showed the true curvature."""
    predicted_drop = information @ step
    if not step @ gradient_drop > 0.01 * (step @ predicted_drop) > 0:
        return information
    observed = np.outer(gradient_drop, gradient_drop) / (step @ gradient_drop)
    predicted = np.outer(predicted_drop, predicted_drop) / (step @ predicted_drop)
    return information + observed - predicted
