"""Forecasts the next event of a filtered record, as a probability or as a rate."""

from collections.abc import Callable

import numpy as np
from scipy import special

from baselines.renewal.grid import GridFilter, error_cells
from baselines.renewal.inference import Estimate
from baselines.renewal.intervals import IntervalLaw
from npp.core.model import Rates
from npp.data.records import Record
from npp.numerics.arrays import Floats, Ints


def chance_within(
    law: type[IntervalLaw], found: Estimate, record: Record, horizon: float, n_cells: int
) -> Floats:
    """Compute the probability of an event within the horizon, given none until the present.

    Returns:
        Its mean over the posterior of the parameters, and its 2.5% and 97.5% points.
    """
    (points, weights), now = found.posterior(), record.present
    chances = np.empty(len(points))
    for index, x in enumerate(points):
        own = law(*np.exp(x))
        grid = GridFilter.run(own, record, n_cells)
        ages = (record.times[-1] if now is None else now) - grid.nodes[-1]
        quiet, still_quiet = (
            special.logsumexp(own.log_sf(t), b=grid.weights[-1]) for t in (ages, ages + horizon)
        )
        chances[index] = -np.expm1(still_quiet - quiet)
    limits = np.quantile(chances, [0.025, 0.975], weights=weights, method="inverted_cdf")
    return np.append(weights @ chances, limits)


def observed_rates(law: IntervalLaw, record: Record, n_cells: int, times: Floats) -> Rates:
    """Compute the hazard of the next observed time, given the earlier ones and that it is later.

    Before the first event the rate is the mean rate.
    """
    mean_rate = 1 / float(law.mean)
    if len(record) == 0:
        return Rates(np.full(len(times), np.log(mean_rate)), mean_rate * np.diff(times))
    grid = GridFilter.run(law, record, n_cells)
    unit, masses = error_cells(record.error_law, grid.nodes.shape[1])
    noise = record.errors[-1] * (unit[1:] + unit[:-1]) / 2
    offsets = grid.nodes - record.times[:, None]

    def log_mixture(function: Callable[[Floats], Floats], events: Ints, waits: Floats) -> Floats:
        values = np.empty(len(events))
        for first in range(0, len(events), 2000):
            rows = slice(first, first + 2000)
            terms = function(waits[rows, None, None] - offsets[events[rows], :, None] - noise)
            values[rows] = special.logsumexp(
                terms, axis=(1, 2), b=grid.weights[events[rows], :, None] * masses
            )
        return values

    every = np.arange(len(record))
    at_start = log_mixture(law.log_sf, every, np.zeros(len(record)))
    whole = at_start[:-1] - log_mixture(law.log_sf, every[:-1], np.diff(record.times))
    last = (np.searchsorted(record.times, times) - 1).clip(0)
    waits = times - record.times[last]
    survival, before = log_mixture(law.log_sf, last, waits), waits <= 0
    totals = np.where(
        before, mean_rate * waits, np.append(0, whole.cumsum())[last] + at_start[last] - survival
    )
    log_rates = np.where(
        before, np.log(mean_rate), log_mixture(law.log_pdf, last, waits) - survival
    )
    return Rates(log_rates, np.diff(totals))
