"""The exact ETAS posterior, in the space z in which the priors are standard normal."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.etas.likelihood import C_RANGE, P_RANGE, Likelihood, Sequence, grid_for
from baselines.etas.parameters import BranchingLimit
from npp.errors import require, require_choice
from npp.numerics.arrays import Floats
from npp.numerics.optimise import hessian, maximise
from npp.numerics.priors import Prior, from_normal

# The priors are on these, for the kernel K_b·exp(α(m − m_ref))·(1 + t/c)^−p.
NAMES = ("mu", "K_b", "alpha", "c", "p")

_P_MAX = 10.0


def _gamma(shape: float, rate: float, shift: float = 0.0) -> Prior:
    return Prior("gamma", {"shape": shape, "rate": rate}, shift)


def _lognormal(mean: float, sd: float) -> Prior:
    return Prior("lognormal", {"mean": mean, "sd": sd})


def _uniform(low: float, high: float) -> Prior:
    return Prior("uniform", {"low": low, "high": high})


PRIOR_SETS = {
    # Both of the paper's sets force p above 1, which many whole catalogs contradict.
    "broad": [
        _lognormal(-1, 3), _lognormal(0.5, 2.5), _gamma(3, 1.8),
        _lognormal(-5, 2.5), _lognormal(0.1, 0.25)
    ],
    "serafini_32": [
        _gamma(0.1, 0.1), _lognormal(-1, 2.03), _uniform(0, 10), _uniform(0, 10), _uniform(1, 10)
    ],
    "serafini_33": [
        _gamma(0.1, 1), _gamma(1, 0.5), _gamma(1, 0.5), _gamma(0.1, 1), _gamma(0.1, 0.5, shift=1)
    ],
}  # fmt: skip


def choose_priors(name: str, custom: Mapping[str, Mapping[str, Any] | None]) -> list[Prior]:
    require_choice("priors", name, PRIOR_SETS)
    priors = dict(zip(NAMES, PRIOR_SETS[name], strict=True))
    for parameter, options in custom.items():
        require_choice("A custom prior's parameter", parameter, NAMES)
        if options is not None:
            require(isinstance(options, Mapping), f"custom_priors.{parameter} must be a mapping.")
            priors[parameter] = prior = Prior.of(options)
            positive = parameter == "alpha" or prior.law.support()[0] >= 0
            require(positive, f"The prior of {parameter} must not allow negative values.")
    return list(priors.values())


def with_plain_productivity(values: Floats) -> Floats:
    """Convert (μ, K_b, α, c, p) to (μ, K, α, c, p), along the last axis."""
    theta = values.copy()
    theta[..., 1] *= values[..., 3] ** values[..., 4]
    return theta


class LogPosterior:
    """This computes log L(θ(z)) − |z|²/2 and its gradient.

    Priors end where the likelihood's range does.
    With a `limit`, a K that would pass it is lowered to reach it.
    """

    bounds = np.array([[-20.0, 20.0]] * 5)

    def __init__(
        self, sequence: Sequence, priors: list[Prior], limit: BranchingLimit | None = None
    ) -> None:
        self.sequence, self.priors, self.limit = sequence, priors, limit
        self.p_max = float(np.clip(priors[4].law.isf(1e-9), 2, _P_MAX))
        self.likelihood = Likelihood(sequence, grid_for([sequence], p_max=self.p_max))

    def values(self, z: Floats) -> Floats:
        """Give (μ, K_b, α, c, p) for z of shape [..., 5]."""
        values = np.reshape([from_normal(self.priors, row)[0] for row in z.reshape(-1, 5)], z.shape)
        if self.limit is not None:
            theta = with_plain_productivity(values)
            values[..., 1] *= np.minimum(self.limit.largest_K(theta) / theta[..., 1], 1.0)
        return values

    def theta(self, z: Floats) -> tuple[Floats, Floats]:
        """Give (μ, K, α, c, p), and its Jacobian in z."""
        values, derivatives = from_normal(self.priors, z)
        theta, jacobian = with_plain_productivity(values), np.diag(derivatives)
        (_, K_b, _, c, p), K = values, theta[1]
        jacobian[1] = derivatives * K * [0, 1 / K_b, 0, p / c, np.log(c)]
        if self.limit is not None and self.limit.exceeded_by(theta):
            theta, lowering = self.limit.reached(theta)
            jacobian = lowering @ jacobian
        return theta, jacobian

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            theta, jacobian = self.theta(z)
            if C_RANGE.low <= theta[3] <= C_RANGE.high and P_RANGE.low <= theta[4] <= self.p_max:
                value, gradient = self.likelihood(theta)
                if np.isfinite(value):
                    return float(value - z @ z / 2), gradient @ jacobian - z
        return -np.inf, np.zeros(5)

    def starts(self) -> list[Floats]:
        """Give the starts of the maximum-likelihood search, moved well inside the priors."""
        points = []
        for values in self.likelihood.starts({}):
            values[1] /= values[3] ** values[4]
            z = [prior.to_normal(value) for prior, value in zip(self.priors, values, strict=True)]
            points.append(np.clip(z, -3.5, 3.5))
        return points

    def laplace(self) -> tuple[Floats, Floats]:
        """Find the mode, and the inverse of the curvature there."""
        ends = [maximise(self, start, self.bounds) for start in self.starts()]
        mode, _ = max(ends, key=lambda end: end[1])
        curvatures, axes = np.linalg.eigh(-hessian(self, mode, np.ones(5, bool), self.bounds))
        # A flat direction is given twice the prior's width, and left to the importance weights.
        return mode, (axes / np.maximum(curvatures, 0.25)) @ axes.T
