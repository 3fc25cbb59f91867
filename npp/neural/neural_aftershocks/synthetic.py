"""Simulates ETAS sequences for training, each with parameters of its own.

The world has recorded only a few hundred busy sequences, which a network would memorise. From
simulated ones it learns how far to trust a sequence's own events over what was known before.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from npp.core.simulation import EventBudget, SimulationPlan
from npp.data.magnitudes import LOG_10, sample_magnitudes
from npp.data.split import Window
from npp.neural.neural_aftershocks.episodes import Episodes
from npp.neural.neural_aftershocks.history import Events, History
from npp.numerics.arrays import Floats, Ints
from npp.numerics.omori import omori_integral
from npp.process.after_mainshock import detection_probability
from npp.process.magnitudes import mean_productivity
from npp.process.triggering import Omori
from npp.process.zone import MONTH

_DAYS, _STEP, _MOST_EVENTS = 40.0, 0.1, 12_000
# Mainshocks have sizes in this range, and no event is more than `_HEADROOM` larger.
_SIZES, _HEADROOM = (2.2, 4.2), 0.8
# The mean and the standard deviation of each parameter, whose names are those of `etas_sequence`.
_PARAMETERS = {
    "a_mainshock": (-2.55, 0.55),
    "a_others": (-2.7, 0.35),
    "p": (1.06, 0.2),
    "log_c": (-2.5, 0.6),
    "b_value": (1.0, 0.13),
    "detection": (4.8, 0.7),
}
# Each aftershock's own productivity scatters like this, in magnitude units.
_SCATTER = (-0.1, 0.3)
_LARGEST_BRANCHING_RATIO = 0.9


def synthetic_episodes(starts: History, rng: Generator) -> Episodes:
    """Give each of these real beginnings a mainshock of another size, and simulated aftershocks."""
    n = len(starts)
    sizes = rng.uniform(*_SIZES, n).round(1) - _STEP / 2
    history = replace(starts, mainshock=sizes, leader_size=sizes, magnitude_step=np.full(n, _STEP))
    budget = EventBudget(SimulationPlan(Window(0.0, _DAYS), n, max_events=_MOST_EVENTS))
    events = _aftershocks(history, budget, rng)
    events = events.where(~budget.censored[events.rows])
    return Episodes(history, events, np.full(n, _DAYS), np.full(n, np.nan), 1.0 * ~budget.censored)


def _aftershocks(history: History, budget: EventBudget, rng: Generator) -> Events:
    """Draw the recorded events a generation at a time. Those that are missed trigger nothing."""
    n, mainshocks = len(history), history.mainshock
    drawn = {name: rng.normal(*law, n) for name, law in _PARAMETERS.items()}
    c, p, betas = 10 ** drawn["log_c"], drawn["p"].clip(0.5, 1.8), LOG_10 * drawn["b_value"]
    offspring = mean_productivity(LOG_10, betas, mainshocks) * omori_integral(0.0, MONTH, c, p)
    productivity = np.minimum(10 ** drawn["a_others"], _LARGEST_BRANCHING_RATIO / offspring)
    omori = Omori(productivity, np.full(n, LOG_10), c, p, m_ref=0.0)

    def children(kernel: Omori, rows: Ints, times: Floats, sizes: Floats) -> tuple[Ints, Floats]:
        means = kernel.of_catalogs(rows).expected_proposals(sizes, 0.0, _DAYS - times)
        counts = budget.poisson(rows, means, rng)
        rows, times = rows.repeat(counts), times.repeat(counts)
        return rows, times + kernel.of_catalogs(rows).draw_delays(0.0, _DAYS - times, rng)

    everyone = np.arange(n)
    of_mainshock = replace(omori, K=10 ** drawn["a_mainshock"])
    rows, times = children(of_mainshock, everyone, np.zeros(n), mainshocks)
    inherited = history.count_without_leader(_DAYS) * rng.lognormal(0.0, 1.0, n)
    steady = everyone.repeat(budget.poisson(everyone, inherited, rng))
    rows, times = np.append(rows, steady), np.append(times, rng.uniform(0, _DAYS, len(steady)))
    order = np.argsort(rows, kind="stable")
    rows, times, generations = rows[order], times[order], []
    while len(rows):
        sizes = sample_magnitudes(betas[rows], 0.0, 0.0, mainshocks[rows] + _HEADROOM, rng)
        incompleteness = 10 ** (mainshocks - drawn["detection"])[rows] / times
        is_recorded = rng.random(len(rows)) < detection_probability(10**-sizes, incompleteness)
        generations.append(Events(rows, times, sizes).where(is_recorded))
        rows, times, sizes = generations[-1]
        rows, times = children(omori, rows, times, sizes + rng.normal(*_SCATTER, len(rows)))
    rows, times, sizes = map(np.concatenate, zip(*generations, strict=True))
    order = np.lexsort((times, rows))
    return Events(rows[order], times[order], (np.floor(sizes[order] / _STEP) + 0.5) * _STEP)
