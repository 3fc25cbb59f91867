"""Simulates catalogs from a discrete-time Hawkes process, whose rate is constant in each bin."""

import numpy as np

from baselines.dthp.series import Series
from npp.core.simulation import EventBudget, SimulationPlan, Simulations
from npp.data.counts import Counts
from npp.data.magnitudes import GutenbergRichter
from npp.numerics.arrays import Floats


def simulate_events(
    counts: Counts,
    series: Series,
    thetas: Floats,
    law: GutenbergRichter,
    plan: SimulationPlan,
    rng: np.random.Generator,
) -> Simulations:
    """Simulate the events of the plan's window, bin by bin.

    Args:
        counts, series: The history. Its last bin holds the window's start, and counts only the
            events before that.
        thetas: The parameters (μ, α, β, r) of each catalog, [catalogs, phases, 4].
        law: The law of the magnitudes.
    """
    (start, end), budget, first = plan.window, EventBudget(plan), len(counts) - 1
    ids, parts, lags = np.arange(plan.n_catalogs), [], np.arange(first)[::-1]
    betas, which = np.unique(thetas[..., 2], return_inverse=True)
    memories = np.array([series.values[:first] @ (1 - beta) ** lags for beta in betas])
    memory, seen = memories[which.reshape(thetas.shape[:2])], series.values[first]
    for index in range(first, counts.bin_of(np.nextafter(end, -np.inf)) + 1):
        edge = counts.start + index * counts.width
        low, high = max(edge, start), min(edge + counts.width, end)
        phase = series.phase_of(index)
        mu, alpha, beta, size = thetas[:, phase].T
        mean = mu + alpha * beta * memory[:, phase]
        if series.dimensions == 4:  # a gamma-distributed rate, given the part of the bin so far
            mean = rng.gamma(size + seen, 1 / (size / mean + (low - edge) / counts.width))
        new = budget.poisson(ids, mean * max(high - low, 0) / counts.width, rng)
        times = low + (high - low) * rng.random(new.sum())
        parts.append((ids.repeat(new), times, law.sample(len(times), plan.m_max, rng)))
        memory, seen = memory * (1 - thetas[..., 2]) + (new + seen)[:, None], 0
    return Simulations.gather(parts, budget.censored)
