"""Simulating ETAS as a branching process, a generation at a time across all catalogs."""

import numpy as np

from baselines.etas.parameters import branching_ratio
from npp.core.simulation import EventBudget, SimulationPlan, Simulations
from npp.data.catalog import Catalog
from npp.data.magnitudes import GutenbergRichter
from npp.numerics.arrays import Floats, Ints
from npp.numerics.omori import OmoriGrid, omori_integral, omori_quantile

_BLOCK = 2000


def simulate_branching(
    theta: Floats,
    m_ref: float,
    law: GutenbergRichter,
    history: Catalog,
    plan: SimulationPlan,
    rng: np.random.Generator,
) -> Simulations:
    """Continue `history` under (μ, K, α, c, p): one row for all catalogs, or a row for each."""
    budget, end = EventBudget(plan), plan.window.end
    grid, levels = inherited_rates(theta, m_ref, history, plan)
    ids, times = budget.fading_events(theta[:, 0], grid.rates, levels, rng)
    generations = []
    while len(ids):
        times = np.minimum(times, np.nextafter(end, -np.inf))
        magnitudes = law.sample(len(ids), plan.m_max, rng)
        generations.append((ids, times, magnitudes))
        _, K, alpha, c, p = _rows(theta, ids)
        means = K * np.exp(alpha * (magnitudes - m_ref)) * omori_integral(0, end - times, c, p)
        parents = np.arange(len(ids)).repeat(budget.poisson(ids, means, rng))
        ids, times = ids[parents], times[parents]
        c, p = _rows(theta[:, 3:], ids)
        times = times + omori_quantile(rng.random(len(ids)), end - times, c, p)
    ratios = branching_ratio(theta, m_ref, law, plan.m_max, plan.window.length)
    return Simulations.gather(generations, budget.censored, np.resize(ratios, plan.n_catalogs))


def _rows(theta: Floats, ids: Ints) -> Floats:
    return theta[0] if len(theta) == 1 else theta.T[:, ids]


def inherited_rates(
    theta: Floats, m_ref: float, history: Catalog, plan: SimulationPlan
) -> tuple[OmoriGrid, Floats]:
    """The history's aftershock rate in the window as Σ_k level_k·exp(−rate_k·(t − start))."""
    _, K, alpha, c, p = theta.T
    ages = plan.window.start - history.times
    longest = ages.max(initial=0) + plan.window.length + c.max()
    grid = OmoriGrid.covering(c.min(), longest, p.max(), 1e-7)
    # Rounded magnitudes take few values, so the cost of many draws does not grow with the history.
    magnitudes, groups = np.unique(history.magnitudes, return_inverse=True)
    decayed = np.stack([np.bincount(groups, np.exp(-rate * ages)) for rate in grid.rates], axis=1)
    levels = np.zeros((len(theta), len(grid.rates)))
    for first in range(0, len(magnitudes), _BLOCK):
        rows = slice(first, first + _BLOCK)
        levels += np.exp(np.outer(alpha, magnitudes[rows] - m_ref)) @ decayed[rows]
    return grid, K[:, None] * grid.weights(c, p) * levels
