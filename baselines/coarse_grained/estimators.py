"""Estimates Hawkes parameters from counts.

`coarse_grained` is the paper's estimator. `binned_poisson` and `inar` are the two quick ones with
which the paper compares it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from baselines.coarse_grained.hawkes import Hawkes
from baselines.coarse_grained.losses import PoissonLoss, Problem, QuadraticLoss
from npp.data.counts import Counts
from npp.numerics.arrays import Floats
from npp.numerics.devices import Device
from npp.numerics.lockstep import BatchObjective, in_batches
from npp.numerics.optimise import Objective, assess_maximum, maximise
from npp.storable import Storable

# The memory that the torch path needs for each bin and pair of series.
_BYTES_PER_PAIR = 400


@dataclass(frozen=True, eq=False)
class Estimate(Storable):
    """This holds an estimated Hawkes process.

    Attributes:
        level: The mean count of each series.
        standard_errors: Those of each parameter by its name, with NaN where it is on a bound.
    """

    process: Hawkes
    level: Floats
    converged: bool
    standard_errors: dict[str, Floats]


def _coarse_grained(loss: QuadraticLoss, errors: bool, objective: Objective) -> Estimate:
    """Carry out algorithm 1, with sandwich standard errors, since the counts are not Gaussian."""
    scales = (1.0, 0.1) if errors else (1.0,)
    ends = [maximise(objective, loss.start(scale), loss.bounds) for scale in scales]
    x, d = max(ends, key=lambda end: end[1])[0], loss.d
    alpha, shape = loss.unpack(x)
    process = loss.process((loss.level - alpha @ loss.level) / loss.width, x)
    if not errors:
        return Estimate(process, loss.level, True, {})
    bounds = loss.bounds.copy()
    unidentified = np.append(np.zeros(d * d, bool), np.tile(alpha.ravel() < 1e-9, len(shape)))
    bounds[unidentified] = x[
        unidentified, None
    ]  # a kernel that triggers nothing has no shape to estimate
    maximum = assess_maximum(objective, x, bounds)
    influence = np.nan_to_num(maximum.covariance) @ loss(x, by_bin=True)[1]
    deviations = np.where(
        np.isnan(np.diag(maximum.covariance)), np.nan, np.sqrt((influence**2).sum(1))
    )
    deviations = deviations.reshape(-1, d, d)
    by_alpha = np.einsum("ijn,j->in", influence[: d * d].reshape(d, d, -1), loss.level)
    mu_errors = np.sqrt((by_alpha**2).sum(1) + loss.level / loss.n_bins) / loss.width
    named = {
        "mu": mu_errors if np.isfinite(deviations).any() else mu_errors * np.nan,
        "alpha": deviations[0],
    }
    named |= dict(zip(loss.kernel.names, deviations[1:] * shape, strict=True))
    return Estimate(process, loss.level, maximum.converged, named)


def _binned_poisson(loss: PoissonLoss, errors: bool, objective: Objective) -> Estimate:
    d, bounds = loss.d, np.vstack([[(1e-9, 10.0)] * loss.d, loss.bounds])
    x, _ = maximise(objective, np.append(np.full(d, 0.5), loss.start()), bounds)
    converged = not errors or assess_maximum(objective, x, bounds).converged
    return Estimate(loss.process(x[:d] * loss.level / loss.width, x[d:]), loss.level, converged, {})


def inar(counts: Counts, kernel: str, errors: bool = True, order: int = 10) -> Estimate:
    """Fit an INAR(p) model by least squares (Kirchner 2017), then a kernel to its coefficients.

    That is an integer-valued autoregression on the last p = `order` bins.
    """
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
    """Apply the named estimator to each of many sets of counts.

    Args:
        many: Sets of counts with the same bin width and number of series.
        errors: Whether to assess convergence, and to give standard errors where there are any.
        device: The torch device on which to fit them together. `inar` does not use it.
    """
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
    """Estimate by minimising the quadratic loss of equation 20."""
    return estimate_each("coarse_grained", [counts], kernel, errors)[0]


def binned_poisson(counts: Counts, kernel: str, errors: bool = True) -> Estimate:
    """Estimate by the Poisson likelihood that ignores triggering within a bin."""
    return estimate_each("binned_poisson", [counts], kernel, errors)[0]


ESTIMATORS: dict[str, Callable[..., Estimate]] = {
    "coarse_grained": coarse_grained,
    "binned_poisson": binned_poisson,
    "inar": inar,
}
