"""This module estimates how covariates become a network's inputs, and how often they are read."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from npp.data.catalog_task import CatalogTask
from npp.data.split import Window
from npp.numerics.arrays import Floats
from npp.storable import Storable

# The lags above 0 reach from the step between readings to this share of the fitted period.
_N_LAGS, _LONGEST_LAG = 6, 0.25
# The step is this share of the mean wait, so that an average interval has at most three pieces.
_STEP = 0.5
# Beyond this share of a covariate's root mean square, its input grows as a logarithm.
_LINEAR_SHARE = 0.3


@dataclass(frozen=True)
class CovariateScales(Storable):
    """These statistics of the fitted period turn covariates into inputs.

    A covariate x gives the input (asinh(y/unit) − centre)/spread for each lag, where y is x delayed
    by that lag. asinh takes either sign, and is like a logarithm for large values, so a rate that
    is proportional to x is easy to learn.

    Attributes:
        names: The covariates that are read.
        units, centres, spreads: Those of each covariate.
        lags: The exponential lags in days. The first is 0, which gives the current value.
        step: The days from an event to the first reading after it.
    """

    names: list[str]
    units: list[float]
    centres: list[float]
    spreads: list[float]
    lags: list[float]
    step: float

    @classmethod
    def of(cls, names: list[str], task: CatalogTask, window: Window) -> Self:
        """Estimate them from the window, or from the same period of each of `training_catalogs`.

        Each of these covariates must vary there.
        """
        periods = task.periods_to_train_on(window)
        values, weights = map(
            np.concatenate, zip(*(_weighted_values(names, *each) for each in periods), strict=True)
        )

        def mean(columns: Floats) -> Floats:
            return np.average(columns, axis=0, weights=weights)

        units = _LINEAR_SHARE * np.sqrt(mean(values**2))
        compressed = np.arcsinh(values / units)
        centres = mean(compressed)
        spreads = np.sqrt(mean((compressed - centres) ** 2))
        lengths = [period.length for _, period in periods]
        step = _STEP * sum(lengths) / sum(period.count(t.catalog.times) for t, period in periods)
        lags = [0.0, *np.geomspace(step, _LONGEST_LAG * max(lengths), _N_LAGS).tolist()]
        return cls(names, units.tolist(), centres.tolist(), spreads.tolist(), lags, float(step))

    @property
    def n_inputs(self) -> int:
        """This is the number of inputs: one for each covariate and lag."""
        return len(self.names) * len(self.lags)


def _weighted_values(names: list[str], task: CatalogTask, window: Window) -> tuple[Floats, Floats]:
    """Give the rows that hold in a window, weighted half by their time and half by their events.

    By time alone, a brief injection that holds most of the events would count as an outlier.
    """
    covariates = task.covariates_for(names, window.end)
    times = task.catalog.times[window.rows(task.catalog.times)]
    # The first row added here is the 0 that holds before the series begins.
    values = np.pad(covariates.values, ((1, 0), (0, 0)))
    days = np.diff(np.append(-np.inf, covariates.edges).clip(*window))
    counts = np.bincount(covariates.rows_at(times) + 1, minlength=len(values))
    weights = counts + len(times) * days / window.length
    return values[days > 0], weights[days > 0]


def varies(name: str, task: CatalogTask, window: Window) -> bool:
    """Tell whether a covariate takes more than one value in what a network learns from."""
    periods = task.periods_to_train_on(window)
    return bool(np.ptp(np.concatenate([_weighted_values([name], *p)[0] for p in periods])) > 0)
