"""Hawkes parameters from counts: by equation 20, and by the paper's two quick rivals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from baselines.coarse_grained.filters import lagged_responses
from baselines.coarse_grained.hawkes import Hawkes
from baselines.coarse_grained.kernels import GAMMA_RANGE, KERNELS, SCALE_RANGE
from npp.data.counts import Counts
from npp.numerics.arrays import Floats
from npp.numerics.devices import Device
from npp.numerics.lockstep import BatchObjective, in_batches
from npp.numerics.optimise import Objective, assess_maximum, maximise
from npp.storable import Storable

STEP = 1e-5
# On the torch path, for each bin and pair of series.
_BYTES_PER_PAIR = 400


@dataclass(frozen=True, eq=False)
class Estimate(Storable):
    """Estimated parameters.

    Attributes:
        level: The mean count of each series.
        standard_errors: By name, shaped as the parameter is; NaN where it is on a bound.
    """

    process: Hawkes
    level: Floats
    converged: bool
    standard_errors: dict[str, Floats]


class Problem:
    """The unknowns x are α, then the logs of the kernel's parameters, each [series, series]."""

    def __init__(self, counts: Counts, kernel: str) -> None:
        self.kernel_name, self.kernel, self.width = kernel, KERNELS[kernel], counts.width
        self.scored, self.d = counts.scored.T.astype(float), len(counts.names)
        self.level = np.nanmean(np.where(counts.scored, counts.values, np.nan), axis=0)
        self.values = np.ascontiguousarray(
            np.where(np.isnan(counts.values), self.level, counts.values).T
        )
        ranges: list[Any] = [
            (0, 1),
            np.log(np.divide(SCALE_RANGE, self.width)),
            np.log(GAMMA_RANGE),
        ]
        self.bounds = np.repeat(ranges[: 1 + len(self.kernel.names)], self.d**2, axis=0)
        # One series cannot trigger more events of another than that has. Without this bound the
        # rivals drift to huge α with huge β, which their sampled kernels cannot tell from small.
        self.bounds[: self.d**2, 1] = (self.level[:, None] / self.level).ravel()

    def start(self, scale: float = 1.0) -> Floats:
        alpha = (0.4 * np.eye(self.d) + 0.2 / self.d) * self.level[:, None] / self.level
        logs = [np.log(scale / self.width), 0.0][: len(self.kernel.names)]
        return np.append(alpha.ravel(), np.repeat(logs, self.d**2))

    def unpack(self, x: Floats) -> tuple[Floats, Floats]:
        alpha, *logs = x.reshape(-1, self.d, self.d)
        return alpha, np.exp(logs)

    def lagged(self, values: Floats, shape: Floats, sampled: bool) -> Floats:
        terms = self.kernel.geometric(shape, self.width, values.shape[1] * self.width, sampled)
        return lagged_responses(values, *terms)

    def nudged(self, shape: Floats) -> list[tuple[Floats, Floats]]:
        """A small step up and down in each kernel parameter's logarithm, for all pairs at once."""
        factors = np.exp(STEP * np.eye(len(shape)))[..., None, None]
        return [(shape * factor, shape / factor) for factor in factors]

    def process(self, mu: Floats, x: Floats) -> Hawkes:
        return Hawkes(mu, *self.unpack(x), self.kernel_name)


class QuadraticLoss(Problem):
    """Minus half the loss of equation 20, which behaves as a log-likelihood, with its gradient."""

    def __init__(self, counts: Counts, kernel: str) -> None:
        super().__init__(counts, kernel)
        self.bounds[: self.d**2, 1] *= 10  # so that a series that is not stationary can show it
        self.centred, self.n_bins = self.values - self.level[:, None], self.scored.sum() / self.d

    def _responses(self, shape: Floats) -> tuple[Floats, Floats]:
        within = self.kernel.within_bin(shape, self.width)
        return self.lagged(self.centred, shape, False) + within[..., None] * self.centred, within

    def __call__(self, x: Floats, by_bin: bool = False) -> tuple[float, Floats]:
        alpha, shape = self.unpack(x)
        responses, within = self._responses(shape)
        remainder = np.eye(self.d) - alpha * within
        if np.abs(np.linalg.eigvals(alpha * within)).max() >= 1:
            return -np.inf, np.zeros(len(x))
        residuals = (self.centred - np.einsum("ij,ijn->in", alpha, responses)) * self.scored
        weighted, by_within = residuals / self.level[:, None], -np.linalg.inv(remainder).T
        slopes = [(responses, within)]
        for up, down in self.nudged(shape):
            above, within_above = self._responses(up)
            below, within_below = self._responses(down)
            scale = alpha / (2 * STEP)
            slopes.append(
                (scale[..., None] * (above - below), scale * (within_above - within_below))
            )
        value = (
            self.n_bins * np.linalg.slogdet(remainder)[1]
            - np.einsum("in,in->", weighted, residuals) / 2
        )
        if by_bin:
            terms = [
                weighted[:, None] * s + (by_within * w)[..., None] * self.scored.mean(0)
                for s, w in slopes
            ]
            return value, np.reshape(terms, (len(x), -1))
        return value, np.ravel(
            [np.einsum("in,ijn->ij", weighted, s) + self.n_bins * by_within * w for s, w in slopes]
        )


def _coarse_grained(loss: QuadraticLoss, errors: bool, objective: Objective) -> Estimate:
    """Algorithm 1, with sandwich standard errors, since the counts are not Gaussian."""
    scales = (1.0, 0.1) if errors else (1.0,)
    ends = [maximise(objective, loss.start(scale), loss.bounds) for scale in scales]
    x, d = max(ends, key=lambda end: end[1])[0], loss.d
    alpha, shape = loss.unpack(x)
    process = loss.process((loss.level - alpha @ loss.level) / loss.width, x)
    if not errors:
        return Estimate(process, loss.level, True, {})
    bounds = loss.bounds.copy()
    idle = np.append(np.zeros(d * d, bool), np.tile(alpha.ravel() < 1e-9, len(shape)))
    bounds[idle] = x[idle, None]  # a kernel that triggers nothing has no shape to estimate
    maximum = assess_maximum(objective, x, bounds)
    influence = np.nan_to_num(maximum.covariance) @ loss(x, by_bin=True)[1]
    spreads = np.where(
        np.isnan(np.diag(maximum.covariance)), np.nan, np.sqrt((influence**2).sum(1))
    )
    spreads = spreads.reshape(-1, d, d)
    by_alpha = np.einsum("ijn,j->in", influence[: d * d].reshape(d, d, -1), loss.level)
    mu_errors = np.sqrt((by_alpha**2).sum(1) + loss.level / loss.n_bins) / loss.width
    named = {
        "mu": mu_errors if np.isfinite(spreads).any() else mu_errors * np.nan,
        "alpha": spreads[0],
    }
    named |= dict(zip(loss.kernel.names, spreads[1:] * shape, strict=True))
    return Estimate(process, loss.level, maximum.converged, named)


class PoissonLoss(Problem):
    """The log-likelihood of equations 1 and 2, which ignore triggering within a bin.

    x begins with each series' background, as a share of its level.
    """

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        values, (alpha, shape) = self.values, self.unpack(x[self.d :])
        responses = self.lagged(values, shape, True)
        means = (x[: self.d] * self.level)[:, None] + np.einsum("ij,ijn->in", alpha, responses)
        pull = (values / means - 1) * self.scored
        slopes = [responses] + [
            (self.lagged(values, up, True) - self.lagged(values, down, True))
            * alpha[..., None]
            / (2 * STEP)
            for up, down in self.nudged(shape)
        ]
        gradient = np.append(
            pull.sum(1) * self.level, [np.einsum("in,ijn->ij", pull, s) for s in slopes]
        )
        return float(((values * np.log(means) - means) * self.scored).sum()), gradient


def _binned_poisson(loss: PoissonLoss, errors: bool, objective: Objective) -> Estimate:
    d, bounds = loss.d, np.vstack([[(1e-9, 10.0)] * loss.d, loss.bounds])
    x, _ = maximise(objective, np.append(np.full(d, 0.5), loss.start()), bounds)
    converged = not errors or assess_maximum(objective, x, bounds).converged
    return Estimate(loss.process(x[:d] * loss.level / loss.width, x[d:]), loss.level, converged, {})


def inar(counts: Counts, kernel: str, errors: bool = True, order: int = 10) -> Estimate:
    """Least squares for INAR(p) (Kirchner 2017), then the kernel fitted to its coefficients."""
    problem = Problem(counts, kernel)
    d, width, rows = problem.d, counts.width, np.flatnonzero(counts.scored.all(axis=1))
    rows = rows[rows >= order]
    past = (
        problem.values[:, rows[:, None] - np.arange(1, order + 1)]
        .swapaxes(0, 1)
        .reshape(len(rows), -1)
    )
    fitted = np.linalg.lstsq(np.column_stack([np.ones(len(rows)), past]), problem.values.T[rows])[0]
    coefficients, lags = fitted[1:].T.reshape(d, d, order), np.arange(order)

    def misfit(x: Floats, target: Floats) -> Floats:
        ratios, amplitudes = problem.kernel.geometric(np.exp(x[1:]), width, order * width, True)
        return x[0] * amplitudes @ ratios[:, None] ** lags - target

    starts, bounds = problem.start().reshape(-1, d * d), problem.bounds.reshape(-1, d * d, 2)
    found = [
        optimize.least_squares(
            misfit, starts[:, pair], bounds=bounds[:, pair].T, args=(target,), max_nfev=30
        )
        for pair, target in enumerate(coefficients.reshape(d * d, -1))
    ]
    x = np.transpose([result.x for result in found]).ravel()
    return Estimate(problem.process(fitted[0] / width, x), problem.level, True, {})


_SEARCHES: dict[str, tuple[Any, Any]] = {
    "coarse_grained": (QuadraticLoss, _coarse_grained),
    "binned_poisson": (PoissonLoss, _binned_poisson),
}


def estimate_each(
    estimator: str,
    many: Sequence[Counts],
    kernel: str,
    errors: bool = True,
    device: Device | None = None,
) -> list[Estimate]:
    """For sets of counts with the same bins' width and number of series. INAR has no device."""
    if estimator not in _SEARCHES:
        return [ESTIMATORS[estimator](counts, kernel, errors) for counts in many]
    loss_of, search = _SEARCHES[estimator]
    losses = [loss_of(counts, kernel) for counts in many]
    if device is None:
        return [search(loss, errors, loss) for loss in losses]
    from baselines.coarse_grained.batched import BatchedLoss  # torch takes seconds to import

    def objective_for(batch: list[int]) -> BatchObjective:
        return BatchedLoss([losses[index] for index in batch], device.name)

    sizes = [_BYTES_PER_PAIR * loss.d * loss.values.size for loss in losses]
    return in_batches(device, sizes, objective_for, [partial(search, s, errors) for s in losses])


def coarse_grained(counts: Counts, kernel: str, errors: bool = True) -> Estimate:
    return estimate_each("coarse_grained", [counts], kernel, errors)[0]


def binned_poisson(counts: Counts, kernel: str, errors: bool = True) -> Estimate:
    return estimate_each("binned_poisson", [counts], kernel, errors)[0]


ESTIMATORS: dict[str, Callable[..., Estimate]] = {
    "coarse_grained": coarse_grained,
    "binned_poisson": binned_poisson,
    "inar": inar,
}
