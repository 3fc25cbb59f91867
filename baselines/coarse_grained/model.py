"""Defines the model `coarse_grained`, a multivariate Hawkes process that is fitted to counts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from baselines.coarse_grained.estimators import ESTIMATORS, Estimate, estimate_each, inar
from baselines.coarse_grained.filters import conditional_means
from baselines.coarse_grained.hawkes import Hawkes
from baselines.coarse_grained.kernels import KERNELS
from baselines.coarse_grained.monte_carlo import fit_by_em
from npp.core.count_model import BinnedModel, Countable, CountForecasts
from npp.core.figures import FigureOrTable, Table
from npp.core.model import Rates
from npp.core.on_device import OnDevice
from npp.core.runtime import Runtime
from npp.core.simulation import EventBudget, SimulationPlan, Simulations
from npp.data.catalog_task import CatalogTask
from npp.data.counts import Counts
from npp.errors import require, require_choice, require_positive
from npp.numerics.arrays import Floats
from npp.numerics.decay import sums_and_integrals
from npp.storable import Storable

_MOST_SERIES, _MOST_EVENTS = 12, 1_000_000


@dataclass(frozen=True, eq=False)
class FittedHawkes(Storable):
    """This holds an estimate, and the `width` and total `span` in days of the fitted bins."""

    estimate: Estimate
    width: float
    span: float
    names: list[str]


@dataclass(kw_only=True)
class CoarseGrainedHawkes(OnDevice, BinnedModel[FittedHawkes]):
    """This fits a continuous-time Hawkes process to counts, by the method of Koyama (2025).

    The process is a `baselines.Hawkes`, in which every series can trigger every other. The method
    allows for events that trigger others within their own bin, so it suits wide bins too.

    Attributes:
        kernel: The law of the delay to a triggered event: `exponential` or `power_law`.
        estimator: `coarse_grained` (the paper's algorithm 1), `mc_em` (Monte Carlo EM),
            `binned_poisson` (a Poisson likelihood that ignores triggering within a bin) or `inar`
            (an integer-valued autoregression).
        inar_order: The number of earlier bins on which `inar` regresses.
    """

    kernel: str = "exponential"
    estimator: str = "coarse_grained"
    inar_order: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("kernel", self.kernel, KERNELS)
        require_choice("estimator", self.estimator, [*ESTIMATORS, "mc_em"])
        require(
            self.estimator != "mc_em" or self.kernel == "exponential",
            "mc_em needs kernel=exponential.",
        )
        require_positive(inar_order=self.inar_order)
        self.check_backend()

    @property
    def process(self) -> Hawkes:
        """This is the fitted Hawkes process."""
        return self.result.estimate.process

    def _check_counts(self, task: Countable) -> None:
        super()._check_counts(task)
        counts = self.training_counts(task)
        n, order = len(counts.names), self.inar_order
        enough = self.estimator != "inar" or counts.scored[order:].all(axis=1).sum() > 2 * n * order
        require(
            enough,
            f"INAR({order}) needs more than {2 * n * order} complete bins after the first {order}.",
        )
        require(
            self.estimator != "mc_em" or counts.values.sum() <= _MOST_EVENTS,
            f"mc_em draws every event's time, so it takes up to {_MOST_EVENTS:,} and no gaps.",
        )
        require(
            n <= _MOST_SERIES,
            f"It fits every pair of series, so it takes up to {_MOST_SERIES}, not {n}; choose "
            "with data.series.",
        )

    def _fit(self, task: Countable, seed: int, runtime: Runtime) -> FittedHawkes:
        counts = self.training_counts(task)
        if self.estimator == "inar":
            estimate = inar(counts, self.kernel, order=self.inar_order)
        elif self.estimator == "mc_em":
            process = fit_by_em(counts, np.random.default_rng(seed))
            estimate = Estimate(process, counts.values.mean(axis=0), True, {})
        else:
            device = self.batching(runtime)
            (estimate,) = estimate_each(self.estimator, [counts], self.kernel, device=device)
        return FittedHawkes(estimate, counts.width, len(counts) * counts.width, counts.names)

    def _values(self) -> dict[str, Floats]:
        process = self.process
        return {"mu": process.mu, "alpha": process.alpha} | dict(
            zip(process.kernel.names, process.shape, strict=True)
        )

    def params(self) -> dict[str, Any]:
        """Give the parameters. One event of series j triggers `alpha[i][j]` of series i."""
        errors = self.result.estimate.standard_errors.items()
        return {name: values.squeeze().tolist() for name, values in self._values().items()} | {
            "spectral_radius": self.process.spectral_radius,
            "converged": self.result.estimate.converged,
            "standard_errors": {n: e.squeeze().tolist() for n, e in errors if np.isfinite(e).any()},
        }

    def warnings(self) -> list[str]:
        process, found = self.process, []
        if not self.result.estimate.converged:
            found.append("The fit did not converge.")
        if process.spectral_radius >= 1 or (process.mu <= 0).any():
            found.append(
                "The fit is not a stationary process (spectral radius "
                f"{process.spectral_radius:.2f}, "
                f"smallest mu {process.mu.min():.3g}), which the method assumes."
            )
        unresolved = (process.kernel.within_bin(process.shape, self.result.width) > 0.8) & (
            process.alpha > 0.01
        )
        if unresolved.any():
            found.append(
                "A kernel's time scale is too short for these bins to identify: over 80% of what "
                "it triggers falls in the same bin. Use narrower bins, or read only its alpha."
            )
        return found

    @property
    def _ignores_own_bin(self) -> bool:
        """This is true for the estimators in whose model nothing triggers within a bin."""
        return self.estimator in ("binned_poisson", "inar")

    def _within_bin(self) -> Floats:
        """Give Φ_0, the mean numbers that an event triggers within its own bin."""
        return self.process.within_bin(self.result.width) * (not self._ignores_own_bin)

    def _filter(self, n_bins: int) -> tuple[Floats, Floats, Floats]:
        """Give the gain, the ratios and the amplitudes that `conditional_means` takes."""
        process = self.process
        width = self.result.width
        sampled = self._ignores_own_bin
        gain = np.linalg.inv(np.eye(len(process.mu)) - self._within_bin())
        longest = max(100 * self.result.span, n_bins * width)
        ratios, amplitudes = process.kernel.geometric(process.shape, width, longest, sampled)
        return gain, ratios, amplitudes * process.alpha[..., None]

    def moments(self, counts: Counts) -> tuple[Floats, Floats]:
        """Compute the mean and the covariance of each bin's counts, given the earlier bins.

        These are equations 12 and 13. The shapes are [bins, series] and [bins, series, series].
        """
        gain, *terms = self._filter(len(counts))
        means, _ = conditional_means(counts.values, self.result.estimate.level, gain, *terms)
        return means, np.einsum("ik,nk,jk->nij", gain, means, gain)

    def count_forecasts(self, counts: Counts) -> CountForecasts:
        """Score each count by the generalised Poisson law that has its two `moments`."""
        means, covariances = self.moments(counts)
        offspring = 1 - np.sqrt(means / np.einsum("nii->ni", covariances))
        y, immigrants = counts.values, means * (1 - offspring)
        total = immigrants + offspring * y
        return CountForecasts(
            np.log(immigrants) + (y - 1) * np.log(total) - total - special.gammaln(y + 1), means
        )

    def simulate_counts(
        self, counts: Counts, n_bins: int, n_paths: int, rng: np.random.Generator
    ) -> Floats:
        """Simulate each bin as a branching process, which gives its counts the two `moments`."""
        gain, ratios, amplitudes = self._filter(len(counts) + n_bins)
        level, within = self.result.estimate.level, self._within_bin()
        state = conditional_means(counts.values, level, gain, ratios, amplitudes)[1][None]
        paths = np.zeros((n_paths, n_bins, len(level)))
        for n in range(n_bins):
            immigrants = np.maximum(
                level - within @ level + (amplitudes * state).sum((2, 3)), 1e-3 * level
            )
            generation = rng.poisson(np.minimum(immigrants, 1e9), paths[:, n].shape)
            while generation.any():
                paths[:, n] += generation
                generation = rng.poisson(generation @ within.T)
            state = state * ratios + (paths[:, n] - level)[:, None, :, None]
        return paths

    def _on_catalog(self, longest: float) -> tuple[Hawkes, Floats, Floats]:
        """Give the process for a catalog, and the rates and weights of its kernel's exponentials.

        The fitted μ assumes an endless past. With a heavy tail, the events before the data would
        still trigger some, so their expected rate is added to μ.
        """
        process, fit = self.process, self.result
        rate = fit.estimate.level / fit.width
        inherited = (process.alpha * process.kernel.survival(process.shape, fit.span)) @ rate
        rates, weights = process.kernel.exponentials(
            process.shape[:, 0, 0], fit.width, max(100 * fit.span, longest)
        )
        process = replace(process, mu=np.maximum(process.mu + inherited, 1e-3 * rate))
        return process, rates.copy(), process.alpha[0, 0] * weights

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        events = task.targets.times
        process, rates, weights = self._on_catalog(times[-1] - events.min(initial=times[0]))
        sums, integrals = sums_and_integrals(events, np.ones(len(events)), rates, weights, times)
        return Rates(np.log(process.mu[0] + sums), process.mu[0] * np.diff(times) + integrals)

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        ages, budget = plan.window.start - task.targets.times, EventBudget(plan)
        process, rates, weights = self._on_catalog(ages.max(initial=0) + plan.window.length)
        levels = weights * [np.exp(-rate * ages).sum() for rate in rates]
        ids, times = budget.fading_events(process.mu, rates, levels[None], rng)
        ids, times, _ = process.descendants((ids, times, 0 * ids), plan.window.end, budget, rng)
        return Simulations(ids, times, self.law.sample(len(ids), plan.m_max, rng), budget.censored)

    def figures_and_tables(self, task: Countable) -> list[FigureOrTable]:
        names, errors, rows = self.result.names, self.result.estimate.standard_errors, []
        for i, j in np.ndindex(self.process.alpha.shape):
            row = {"series": names[i], "triggered by": names[j]}
            for name, values in self._values().items():
                at = (i,) if name == "mu" else (i, j)
                error = errors[name][at] if name in errors else np.nan
                row[name] = f"{values[at]:.4g}" + ("" if np.isnan(error) else f" ± {error:.2g}")
            rows.append(row)
        return [Table.of("Triggering", "Rates are per day.", rows)] if len(names) > 1 else []
