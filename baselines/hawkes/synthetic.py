"""Simulates sequences from a Hawkes process whose parameters are known."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from baselines.coarse_grained.hawkes import Hawkes
from npp.core.simulation import EventBudget, SimulationPlan
from npp.data.sequences import Sequences
from npp.data.source import Source
from npp.data.split import Window
from npp.errors import require, require_positive


def simulate_sequences(
    *,
    mu: Sequence[float] = (0.3, 0.2, 0.1),
    alpha: Any = ((0.3, 0.0, 0.4), (0.4, 0.2, 0.0), (0.0, 0.3, 0.2)),
    beta: Any = 3.0,
    n_sequences: int = 1000,
    duration: float = 30.0,
    seed: int = 0,
) -> Sequences:
    """Simulate independent sequences of a multivariate Hawkes process, each from an empty history.

    Args:
        mu: The background rate of each type.
        alpha: The mean number of events of type k that one of type j triggers, as `alpha[k][j]`,
            or one number for all pairs.
        beta: The decay rate of the kernels, in the same form.
        n_sequences: The number of sequences.
        duration: The length of each one's window.
        seed: The seed of the simulation.
    """
    require_positive(n_sequences=n_sequences, duration=duration)
    process, rng = Hawkes.of(mu, alpha, beta), np.random.default_rng(seed)
    plan = SimulationPlan(Window(0, duration), n_sequences, max_events=50_000_000 // n_sequences)
    budget, n_types = EventBudget(plan), len(process.mu)
    ids, types = np.divmod(np.arange(n_sequences * n_types), n_types)
    counts = budget.poisson(ids, process.mu[types] * duration, rng)
    first = ids.repeat(counts), rng.uniform(0, duration, counts.sum()), types.repeat(counts)
    ids, times, types = process.descendants(first, duration, budget, rng)
    require(
        not budget.censored.any(),
        f"A sequence passed {plan.max_events:,} events; lower alpha or duration.",
    )
    order = np.lexsort((times, ids))
    return Sequences(
        np.arange(n_sequences).astype(str),
        np.bincount(ids, minlength=n_sequences),
        np.zeros(n_sequences),
        np.full(n_sequences, float(duration)),
        times[order],
        types[order],
        np.empty((len(times), 0)),
        [str(code) for code in range(n_types)],
        [],
        source=Source("sequences of a Hawkes process", "simulation"),
    )
