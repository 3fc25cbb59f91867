"""Estimates a record's parameters by maximum marginal likelihood, with their uncertainty.

The search is in x = (log mean, log aperiodicity). Where parameters are averaged over, the prior is
flat in x within the bounds.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from baselines.renewal.intervals import IntervalLaw
from npp.data.records import FIRST_SCORED, Record
from npp.errors import FitError
from npp.numerics.arrays import Floats
from npp.storable import Storable

# From points x [B, 2] to the scores of a record under each [B, N + 1].
Scorer = Callable[[Floats], Floats]

APERIODICITY_RANGE = (0.05, 1e4)

# How far the log-likelihood falls at the ends of a 95% profile interval, and of the surface.
_INTERVAL_DROP, _SURFACE_DROP = 1.9207, 6.0


@dataclass(frozen=True, eq=False)
class Estimate(Storable):
    """This holds the maximum x, and the log-likelihood around it.

    Attributes:
        axes: The values of the log mean and of the log aperiodicity that span a grid.
        surface: The log-likelihood on that grid, [aperiodicity, mean].
    """

    x: Floats
    log_likelihood: float
    axes: tuple[Floats, Floats]
    surface: Floats

    @property
    def on_bound(self) -> bool:
        """This is true if the aperiodicity has ended on one of its bounds."""
        return bool(np.isclose(self.x[1], np.log(APERIODICITY_RANGE), atol=0.01).any())

    def interval(self, index: int) -> Floats:
        """Give the 95% profile-likelihood interval of the mean (0) or the aperiodicity (1)."""
        axis, profile = self.axes[index], self.surface.max(axis=index)
        # The root of the drop is nearly linear on each side, so it interpolates well.
        roots = np.sqrt(np.clip(self.log_likelihood - profile, 0, 1e6))
        limits, best = [], self.x[index]
        for side in (np.flatnonzero(axis < best)[::-1], np.flatnonzero(axis > best)):
            rising = np.maximum.accumulate(np.append(0, roots[side]))
            limits.append(np.interp(np.sqrt(_INTERVAL_DROP), rising, np.append(best, axis[side])))
        return np.exp(limits)

    def posterior(self) -> tuple[Floats, Floats]:
        """Give the grid's points that are not negligible, and their posterior probabilities."""
        weights = special.softmax(self.surface.ravel())
        kept = weights > 1e-4 * weights.max()
        return _points(self.axes)[kept], weights[kept] / weights[kept].sum()


def _points(axes: tuple[Floats, Floats]) -> Floats:
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)


def _bounds(record: Record, law: type[IntervalLaw]) -> Floats:
    log_mean_interval = np.log(
        max(np.ptp(record.times), record.errors.max(), 1e-9) / (len(record) - 1)
    )
    return np.array(
        [
            [log_mean_interval - 4, log_mean_interval + 8],
            np.log(APERIODICITY_RANGE) * law.has_aperiodicity,
        ]
    )


def _axes(box: Floats, size: int) -> tuple[Floats, Floats]:
    means, spreads = (np.unique(np.linspace(low, high, size)) for low, high in box)
    return means, spreads


def maximise(
    log_likelihood: Callable[[Floats], Floats], record: Record, law: type[IntervalLaw]
) -> tuple[Floats, float]:
    """Find the best x and its value, by a coarse grid and then Nelder-Mead from its best point."""
    bounds = _bounds(record, law)
    near = np.array([bounds[0, 0] + [3.5, 4.5], np.log([0.15, 4])])
    points = _points(_axes(near.clip(bounds[:, :1], bounds[:, 1:]), 5))
    values = log_likelihood(points)
    if not np.isfinite(values).any():
        raise FitError(
            "No parameters can explain this record: is the order of its events right, and "
            "are the errors large enough?"
        )
    start = points[values.argmax()]
    options = {"xatol": 1e-3, "fatol": 1e-5, "initial_simplex": start + 0.2 * np.eye(3, 2)}
    found = optimize.minimize(
        lambda x: min(-log_likelihood(x[None])[0], 1e300),
        start,
        method="Nelder-Mead",
        bounds=bounds,
        options=options,
    )
    return found.x, -found.fun


def estimate(
    log_likelihood: Callable[[Floats], Floats], record: Record, law: type[IntervalLaw]
) -> Estimate:
    """Find the maximum, and the surface over a box that is widened until its sides are unlikely."""
    (x, best), bounds = maximise(log_likelihood, record, law), _bounds(record, law)
    reach, size = np.array([[-1.5, 1.5]] * 2) / np.sqrt(len(record)), 21 if len(record) < 300 else 9
    for _ in range(20):
        box = (x[:, None] + reach).clip(bounds[:, :1], bounds[:, 1:])
        axes = _axes(box, 5)
        rough = log_likelihood(_points(axes)).reshape(len(axes[1]), -1)
        sides = np.array([rough[:, [0, -1]].max(axis=0), rough[[0, -1]].max(axis=1)])
        if not (open_sides := (sides > best - _SURFACE_DROP) & (box != bounds)).any():
            break
        reach[open_sides] *= 1.7
    axes = _axes(box, size)
    return Estimate(x, float(best), axes, log_likelihood(_points(axes)).reshape(len(axes[1]), -1))


def learning_scores(scorer: Scorer, record: Record, law: type[IntervalLaw]) -> Floats:
    """Score each event with the parameters averaged over their posterior from the earlier events.

    The grid of parameters is centred on the mean interval of the first events, which are never
    scored.
    """
    log_mean_interval = _bounds(record.head(FIRST_SCORED), law)[0, 0] + 4
    aperiodicities = np.unique(np.log(np.geomspace(0.1, 10, 14)) * law.has_aperiodicity)
    scores = scorer(_points((log_mean_interval + np.linspace(-3, 5, 67), aperiodicities)))
    impossible = np.isneginf(scores).all(axis=0)
    evidence = special.logsumexp(np.where(impossible, 0, scores).cumsum(axis=1), axis=0)
    return np.where(impossible, -np.inf, np.diff(evidence, prepend=evidence[0]))
