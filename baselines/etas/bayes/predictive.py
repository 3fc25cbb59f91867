"""The posterior predictive process: a mixture of ETAS models whose weights learn from events."""

import numpy as np

from npp.core.model import Rates
from npp.numerics.arrays import Floats
from npp.process.etas import ETASProcess
from npp.process.triggering import Events


def predictive_rates(
    draws: list[ETASProcess], events: Events, origin: float, times: Floats
) -> Rates:
    """Compute the mixture's rate of the modelled events.

    From `origin` on, each draw is weighted by its likelihood of what has happened since. The scores
    of the events then sum to log mean_θ p(events | θ), the posterior predictive score. Before
    `origin` the posterior has seen the events already, and the weights are equal.
    """
    since = events.times[(events.times >= origin) & (events.times < times[-1])]
    grid = np.union1d(times, np.append(since, min(origin, times[-1])))
    learning, is_event = grid[:-1] >= origin, np.isin(grid[:-1], since)
    log_total, log_weighted, log_after = np.full((3, len(grid)), -np.inf)
    mean_areas = np.zeros(len(grid) - 1)
    for process in draws:
        rate, areas = process.true_rates(events, grid)
        with np.errstate(divide="ignore"):
            log_rate = np.log(rate)
        jumps = np.append(np.where(is_event, log_rate[:-1], 0), 0)
        log_weights = np.append(0, np.cumsum(jumps[:-1] - areas * learning))  # just before each
        log_total = np.logaddexp(log_total, log_weights)
        log_weighted = np.logaddexp(log_weighted, log_weights + log_rate)
        log_after = np.logaddexp(log_after, log_weights + jumps)
        mean_areas += areas / len(draws)
    areas = np.where(learning, log_after[:-1] - log_total[1:], mean_areas)
    rows = np.searchsorted(grid, times)
    return Rates((log_weighted - log_total)[rows], np.diff(np.append(0, areas.cumsum())[rows]))
