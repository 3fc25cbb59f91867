"""Defines a multivariate Hawkes process, and simulates it as a branching process."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from baselines.coarse_grained.kernels import KERNELS, Kernel
from npp.core.simulation import EventBudget, SimulationPlan
from npp.data.counts import Counts
from npp.data.source import Source
from npp.data.split import Window
from npp.errors import require, require_positive
from npp.numerics.arrays import Floats, Ints
from npp.storable import Storable

# The catalog, time and series of each event.
Events = tuple[Ints, Floats, Ints]


@dataclass(frozen=True, eq=False)
class Hawkes(Storable):
    """This is a multivariate Hawkes process in continuous time. Build one with `Hawkes.of`.

    Series i has the rate λ_i(t) = μ_i + Σ_j α_ij·Σ_s g_ij(t − s), where s runs over the times of
    the earlier events of series j, and the kernel g_ij is a probability density. Time is in days.

    Attributes:
        mu: The background rate μ of each series.
        alpha: The mean number α_ij of events of series i that one event of series j triggers.
        shape: The parameters of the kernels, [parameters, series, series].
        kernel_name: `exponential` or `power_law`.
    """

    mu: Floats
    alpha: Floats
    shape: Floats
    kernel_name: str

    @classmethod
    def of(cls, mu: Any, alpha: Any, beta: Any, gamma: Any = None) -> Self:
        """Make a process with the kernel g(t) = β·exp(−βt), or with `gamma` βγ·(1 + βt)^−(1+γ).

        `alpha`, `beta` and `gamma` each have shape [series, series], or are one number for all
        pairs.
        """
        mu = np.atleast_1d(np.asarray(mu, float))
        given = [np.asarray(value, float) for value in (alpha, beta, gamma) if value is not None]
        pairs = (len(mu), len(mu))
        require(
            all(v.shape in ((), pairs) for v in given),
            f"alpha, beta and gamma must be numbers or have shape {list(pairs)}.",
        )
        alpha, *shape = (np.broadcast_to(value, pairs).copy() for value in given)
        require(
            mu.min() >= 0 and alpha.min() >= 0 and np.min(shape) > 0,
            "A Hawkes process needs positive parameters.",
        )
        return cls(mu, alpha, np.array(shape), "exponential" if gamma is None else "power_law")

    @property
    def kernel(self) -> Kernel:
        return KERNELS[self.kernel_name]

    @property
    def spectral_radius(self) -> float:
        """This is the largest absolute eigenvalue of α. Below 1, the process is stationary."""
        return float(np.abs(np.linalg.eigvals(self.alpha)).max())

    def mean_counts(self, width: float) -> Floats:
        """Compute the stationary mean count of each series in a bin of this width (equation 14)."""
        return np.linalg.solve(np.eye(len(self.mu)) - self.alpha, self.mu * width)

    def within_bin(self, width: float) -> Floats:
        """Compute Φ_0, the mean numbers of events that an event triggers within its own bin."""
        return self.alpha * self.kernel.within_bin(self.shape, width)

    def descendants(
        self, first: Events, end: float, budget: EventBudget, rng: np.random.Generator
    ) -> Events:
        """Give the `first` events, which are sorted by catalog, and all they trigger by `end`."""
        generations, (ids, times, series) = [first], first
        while len(ids):
            shape = self.shape[:, :, series].swapaxes(1, 2)  # [parameters, events, child's series]
            late = self.kernel.survival(shape, (end - times)[:, None])
            means = self.alpha[:, series].T * (1 - late)
            counts = budget.poisson(ids.repeat(len(self.mu)), means.ravel(), rng)
            parents, series = np.divmod(np.arange(means.size).repeat(counts), len(self.mu))
            lags = self.kernel.inverse_survival(
                shape[:, parents, series], rng.uniform(late[parents, series], 1)
            )
            ids, times = ids[parents], np.minimum(times[parents] + lags, np.nextafter(end, -np.inf))
            generations.append((ids, times, series))
        ids, times, series = map(np.concatenate, zip(*generations, strict=True))
        return ids, times, series

    def simulate(
        self, days: float, rng: np.random.Generator, max_events: int = 20_000_000
    ) -> tuple[Floats, Ints]:
        """Simulate from time 0 with no history, and give each event's time and series, in order."""
        budget = EventBudget(SimulationPlan(Window(0, days), max_events=max_events))
        d = len(self.mu)
        series = np.arange(d).repeat(budget.poisson(np.zeros(d, np.int64), self.mu * days, rng))
        first = (np.zeros(len(series), np.int64), rng.uniform(0, days, len(series)), series)
        _, times, series = self.descendants(first, days, budget, rng)
        require(
            not budget.censored[0],
            f"The simulation passed {max_events:,} events; lower alpha or days.",
        )
        order = np.argsort(times)
        return times[order], series[order]

    def simulate_counts(self, days: float, width: float, rng: np.random.Generator) -> Counts:
        """Simulate from time 0 with no history, and count the events in bins of this width."""
        n_bins, d = int(days / width + 1e-9), len(self.mu)
        times, series = self.simulate(n_bins * width, rng)
        values = np.bincount((times // width).astype(np.int64) * d + series, minlength=n_bins * d)
        return Counts(
            values.reshape(n_bins, d) * 1.0,
            0.0,
            width,
            source=Source("a binned Hawkes process", "simulation"),
        )


def simulate_counts(
    *,
    mu: Sequence[float],
    alpha: Any,
    beta: Any,
    gamma: Any = None,
    days: float = 1000.0,
    bin_width: float = 1.0,
    seed: int = 0,
) -> Counts:
    """Simulate a multivariate Hawkes process, and count its events in bins.

    Args:
        mu: The background rate of each series, per day.
        alpha: The mean number of events of series i that one event of series j triggers, as
            `alpha[i][j]`, or one number for all pairs.
        beta: The decay rate of the kernels per day, in the same form.
        gamma: If given, the kernels are power laws with this exponent; see `Hawkes.of`.
        days: The length of the simulation.
        bin_width: The width of a bin, in days.
        seed: The seed of the simulation.
    """
    require_positive(days=days, bin_width=bin_width)
    return Hawkes.of(mu, alpha, beta, gamma).simulate_counts(
        days, bin_width, np.random.default_rng(seed)
    )
