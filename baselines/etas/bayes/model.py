"""`etas_bayes`: a posterior for ETAS, by one of three methods."""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from baselines.etas.bayes import figures
from baselines.etas.bayes.density import NAMES, LogPosterior, choose_priors, with_plain_productivity
from baselines.etas.bayes.linearised import Bins, Linearised
from baselines.etas.bayes.predictive import predictive_rates
from baselines.etas.family import TemporalETAS
from baselines.etas.fitting import EVENTS_FOR_THREADS
from npp.core.figures import FigureOrTable
from npp.core.model import Rates
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan, Simulations
from npp.data.catalog_task import CatalogTask
from npp.errors import FitError, require_choice, require_positive
from npp.numerics import posterior as bayes
from npp.numerics.arrays import Floats
from npp.numerics.sampling import nuts, require_sampler
from npp.numerics.threads import threaded_map
from npp.process.background import Background
from npp.process.etas import ETASProcess
from npp.process.triggering import Omori
from npp.storable import Storable

_METHODS = {
    "laplace": "a Laplace approximation, Gaussian in the space where priors are standard normal",
    "linearised": "the approximation of Serafini et al. (2023), taken as Gaussian in the space "
    "where the priors are standard normal",
    "mcmc": "exact MCMC (NUTS)",
}
# These are draws of z, [chains, draws, 5], and their diagnostics.
_Draws = tuple[Floats, dict[str, Any]]


@dataclass(frozen=True, eq=False)
class FittedPosterior(Storable):
    """This is a posterior with its diagnostics.

    Attributes:
        origin: The time up to which the posterior has seen the events.
    """

    posterior: bayes.Posterior
    diagnostics: dict[str, Any]
    m_ref: float
    origin: float


@dataclass(kw_only=True)
class BayesianETAS(TemporalETAS[FittedPosterior]):
    """Bayesian ETAS puts priors on the background rate μ and on the parameters of the triggering.

    An event of magnitude m triggers at the rate K_b·exp(α(m − m_ref))·(1 + t/c)^−p after t days.

    Attributes:
        method: `laplace`, `linearised` (the paper's approximation) or `mcmc`.
        priors: `broad`, or the paper's `serafini_32` or `serafini_33`.
        custom_priors: Replacements for single parameters; see `npp.numerics.priors.Prior.of`.
        draws: The number of draws. On large catalogs the approximations take fewer, down to 600.
        chains, tune: The number of MCMC chains, and the warm-up steps of each.
        reweight: Whether an approximation is corrected by its importance weights, if k-hat allows.
        predictive_draws: How many draws make up the predictive score.
        bin_first, bin_growth, bin_n_max: The paper's Δ, δ and n_max.
    """

    method: str = "laplace"
    priors: str = "broad"
    custom_priors: dict[str, Any] = field(default_factory=dict)
    draws: int = 4000
    chains: int = 4
    tune: int = 300
    reweight: bool = True
    predictive_draws: int = 200
    bin_first: float = 0.1
    bin_growth: float = 2.0
    bin_n_max: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("method", self.method, _METHODS)
        require_positive(tune=self.tune, predictive_draws=self.predictive_draws)
        bayes.require_chains(self.chains, self.draws)
        choose_priors(self.priors, self.custom_priors)
        self.custom_priors = {k: v for k, v in self.custom_priors.items() if v is not None}
        _ = self._bins

    @property
    def _bins(self) -> Bins:
        return Bins(self.bin_first, self.bin_growth, self.bin_n_max)

    @property
    def posterior(self) -> bayes.Posterior:
        """These are the draws of each parameter."""
        return self.result.posterior

    @property
    def process(self) -> ETASProcess:
        """This has the posterior's medians. Scores and simulations use the whole posterior."""
        return self._process(np.median(self._theta(), axis=0))

    def _check_catalog(self, task: CatalogTask) -> None:
        super()._check_catalog(task)
        if self.method == "mcmc":
            require_sampler()

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> FittedPosterior:
        sequence = self.sequence(task)
        priors = choose_priors(self.priors, self.custom_priors)
        density = LogPosterior(sequence, priors, self.branching_limit(task))
        infer = self._sample if self.method == "mcmc" else self._approximate
        z, diagnostics = infer(density, seed, runtime)
        values = density.values(z)
        theta = with_plain_productivity(values)
        draws = dict(zip(NAMES, np.moveaxis(values, -1, 0), strict=True))
        if self.method == "mcmc":
            chains = bayes.Posterior(draws)
            diagnostics |= {"r_hat": chains.r_hat(), "effective_size": chains.effective_size()}
        triggered = [sequence.triggered(*row[2:])[0] for row in theta.reshape(-1, 5)]
        mu, K = theta[..., 0], theta[..., 1]
        draws |= {
            "K": K,
            "branching_ratio": self.branching_ratio(task, theta),
            "expected_count": mu * sequence.window.length + K * np.reshape(triggered, K.shape),
        }
        origin = task.split.test_start
        return FittedPosterior(bayes.Posterior(draws), diagnostics, sequence.m_ref, origin)

    def _sample(self, density: LogPosterior, seed: int, runtime: Runtime) -> _Draws:
        sizes: Any = {"chains": self.chains, "draws": self.draws // self.chains, "tune": self.tune}
        progress = runtime.progress and sys.stderr.isatty()
        z, n_divergent = nuts(density, *density.laplace(), **sizes, seed=seed, progress=progress)
        return z, {"n_divergent": n_divergent}

    def _approximate(self, density: LogPosterior, seed: int, runtime: Runtime) -> _Draws:
        diagnostics: dict[str, Any] = {}
        if self.method == "laplace":
            mode, covariance = density.laplace()
        else:
            mode, covariance, diagnostics["iterations"] = Linearised(density, self._bins).iterate()
        rng = np.random.default_rng(seed)
        size = min(self.draws, max(600, 50_000_000 // len(density.sequence.times)))
        noise = rng.standard_normal((size, 5))
        z = mode + noise @ np.linalg.cholesky(covariance).T
        each = threaded_map if len(density.sequence.times) > EVENTS_FOR_THREADS else map
        exact = np.array([value for value, _ in runtime.track(each(density, z), "weighting", size)])
        if (possible := np.isfinite(exact)).sum() < size / 10:
            raise FitError("The approximation lies outside the model's range; use method=mcmc.")
        log_weights, k_hat = bayes.pareto_smooth((exact + (noise**2).sum(1) / 2)[possible])
        z, reweighted = z[possible], self.reweight and k_hat <= bayes.K_HAT_LIMIT
        if reweighted:
            z = z[rng.permutation(bayes.systematic_resample(np.exp(log_weights), rng.random()))]
        return z[None], diagnostics | {"k_hat": k_hat, "reweighted": reweighted}

    def params(self) -> dict[str, Any]:
        quantiles = self.posterior.quantiles()
        medians = {name: values[1] for name, values in quantiles.items()}
        fixed = {"m_ref": self.result.m_ref, "b_value": self.law.b_value, "method": self.method}
        return medians | fixed | self.result.diagnostics | {"quantiles": quantiles}

    def warnings(self) -> list[str]:
        found, facts = [], self.result.diagnostics
        if "r_hat" in facts:
            found += bayes.mixing_warnings(facts["r_hat"], facts["effective_size"])
        if facts.get("n_divergent", 0) > 0.005 * self.draws:
            found.append(f"{facts['n_divergent']} transitions diverged; the tails may be biased.")
        if facts.get("iterations", 0) is None:
            found.append("The linearisation did not converge; try finer bins or method=laplace.")
        if facts.get("k_hat", 0) > bayes.K_HAT_LIMIT:
            found.append(
                f"The Gaussian approximation is poor (k-hat {facts['k_hat']:.2f}), and importance "
                "weights cannot mend it: distrust its widths, or use method=mcmc."
            )
        return found

    def _theta(self) -> Floats:
        return self.posterior.matrix("mu", "K", "alpha", "c", "p")

    def _process(self, theta: Floats) -> ETASProcess:
        """Assemble the parts from (μ, K, α, c, p), or from a row of them for each catalog."""
        mu, K, alpha, c, p = theta.T
        return ETASProcess(Background(mu=mu), Omori(K, alpha, c, p, self.result.m_ref), self.law)

    def _thinned(self, size: int) -> list[ETASProcess]:
        theta = self._theta()
        rows = np.unique(np.linspace(0, len(theta) - 1, size).astype(int))
        return [self._process(row) for row in theta[rows]]

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        draws, share = self._thinned(self.predictive_draws), self.target_share(task)
        rates = predictive_rates(draws, self._history(task), self.result.origin, times)
        return Rates(rates.log_intensity + np.log(share), rates.compensator * share)

    def _simulate(self, task: CatalogTask, plan: SimulationPlan, rng: Generator) -> Simulations:
        process = self._process(rng.choice(self._theta(), plan.n_catalogs))
        return process.simulate(self._history(task), plan, rng)

    def figures_and_tables(self, task: CatalogTask) -> list[FigureOrTable]:
        events, window = self.modelled(task), task.split.fitting
        priors = dict(zip(NAMES, choose_priors(self.priors, self.custom_priors), strict=True))
        corrected = self.result.diagnostics.get("reweighted")
        caption = f"By {_METHODS[self.method]}{', then importance-weighted' if corrected else ''}."
        return [
            figures.quantile_table(self.posterior, caption, headline=not task.split.has_test),
            figures.density_chart(self.posterior, priors, window.count(events.times)),
            figures.residual_chart(self._thinned(100), events, window),
        ]
