"""Defines the model `dthp`, which fits a discrete-time Hawkes process to each series."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from baselines.dthp import change_points as points
from baselines.dthp import figures, kernels
from baselines.dthp.events import simulate_events
from baselines.dthp.fitting import fit_series
from baselines.dthp.result import SeriesFit, as_posterior, by_name
from baselines.dthp.sampling import MU_PRIORS, interpolate, sample, sample_each
from baselines.dthp.series import Series
from baselines.dthp.validation import leave_future_out
from npp.core.count_model import BinnedModel, Countable, CountForecasts
from npp.core.figures import Chart, FigureOrTable, Table
from npp.core.model import Rates
from npp.core.on_device import OnDevice
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan, Simulations
from npp.data.catalog_task import CatalogTask
from npp.data.counts import Counts
from npp.errors import require, require_choice, require_positive
from npp.numerics.arrays import Floats
from npp.numerics.devices import Device
from npp.numerics.optimise import Maximum
from npp.numerics.posterior import Posterior, mixing_warnings, require_chains

_MOST_PANELS = 12
# What a fit to one series finds: draws of θ, draws of the missing counts, and diagnostics.
_Estimates = tuple[Floats, Floats, dict[str, Any]]


@dataclass(kw_only=True)
class DTHP(OnDevice, BinnedModel[dict[str, SeriesFit]]):
    """The discrete-time Hawkes process of Browning et al. (2021) models each series of counts.

    The count y_t of bin t has the mean λ_t = μ + α·Σ_{s<t} y_s·β(1 − β)^{t−s−1}. Here μ is the
    background, α the number of events that one event triggers, and β the share of those that fall
    in the next bin. Change points divide a series into *phases*, each with its own μ, α and β.

    Attributes:
        distribution: The law of a count: `poisson` or `negative_binomial`.
        change_points: The first bins of the later phases, as dates or numbers. Or a rule that finds
            them: `peak` (after the highest counts), `turns` (after each peak and trough) or
            `penalised` (by the BIC). With none, those of the data's phase column are used, if it
            has one.
        shortest_phase: The fewest bins that a phase may have.
        max_change_points: The most change points that `penalised` may find.
        method: `mle` for maximum likelihood, or `mcmc` to sample the posterior.
        mu_prior: The prior of μ for `mcmc`: `gamma_5_1`, `gamma_2_2`, `lognormal_1_1`,
            `lognormal_5_1.5` or `flat`.
        draws: The number of posterior draws, over all chains.
        chains: The number of Markov chains.
        cross_validate: The priors of μ to compare in the report, by leave-future-out
            cross-validation.
    """

    distribution: str = "poisson"
    change_points: str | list[Any] = field(default_factory=list)
    shortest_phase: int = 10
    max_change_points: int = 5
    method: str = "mle"
    mu_prior: str = "gamma_5_1"
    draws: int = 6000
    chains: int = 4
    cross_validate: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("distribution", self.distribution, ("poisson", "negative_binomial"))
        require_choice("method", self.method, ("mle", "mcmc"))
        for prior in (self.mu_prior, *self.cross_validate):
            require_choice("mu_prior", prior, MU_PRIORS)
        if isinstance(self.change_points, str):
            require_choice(
                "change_points, if not a list,", self.change_points, ("peak", "turns", "penalised")
            )
        require_positive(
            shortest_phase=self.shortest_phase, max_change_points=self.max_change_points
        )
        require_chains(self.chains, self.draws)
        self.check_backend()

    @property
    def _dimensions(self) -> int:
        return 3 if self.distribution == "poisson" else 4

    def _check_counts(self, task: Countable) -> None:
        super()._check_counts(task)
        enough = not self.cross_validate or self.training_counts(task).scored.sum(axis=0).min() > 16
        require(enough, "Cross-validation needs more than 16 bins in each series.")

    def _series(self, counts: Counts, index: int, fit: SeriesFit | None = None) -> Series:
        known = tuple(counts.bin_of(fit.change_points).tolist()) if fit else ()
        return Series(
            counts.values[:, index].copy(), counts.scored[:, index].copy(), self._dimensions, known
        )

    def _given_points(self, counts: Counts, index: int) -> list[int]:
        """Give the bins of the change points that the option lists, or else the data's phases."""
        if self.change_points or counts.phases is None:
            return counts.bin_of(
                [counts.axis.to_days(p, "A change point") for p in self.change_points]
            ).tolist()
        rows = np.flatnonzero(counts.scored[:, index])
        return rows[1:][np.diff(counts.phases[rows, index]) != 0].tolist()

    def _in_phases(
        self, counts: Counts, index: int, series: Series, device: Device | None = None
    ) -> Series:
        """Give the series with its change points set."""
        if self.change_points == "peak":
            found = points.after_peak(series, self.shortest_phase)
        elif self.change_points == "turns":
            found = points.at_turns(series, self.shortest_phase)
        elif self.change_points == "penalised":
            found = points.by_penalised_likelihood(
                series, self.shortest_phase, self.max_change_points, device
            )
        else:
            found = points.usable(series, self._given_points(counts, index), self.shortest_phase)
        return replace(series, change_points=found)

    def _fit(self, task: Countable, seed: int, runtime: Runtime) -> dict[str, SeriesFit]:
        counts, device = self.training_counts(task), self.batching(runtime)
        indices = range(len(counts.names))
        many = [
            self._in_phases(counts, index, self._series(counts, index), device)
            for index in runtime.track(indices, "phases")
        ]
        rngs = [np.random.default_rng([seed, index]) for index in indices]
        if self.method == "mcmc":
            options = MU_PRIORS[self.mu_prior], self.chains, self.draws // self.chains
            found = [
                self._sampled(*each) for each in sample_each(many, *options, rngs, device, runtime)
            ]
        else:
            found = list(map(self._maximised, many, fit_series(many, device), rngs))
        return {
            name: self._result(counts, i, many[i], *found[i]) for i, name in enumerate(counts.names)
        }

    def _sampled(self, thetas: Floats, gaps: Floats) -> _Estimates:
        chains = as_posterior(thetas[..., : self._dimensions])
        diagnostics = {"r_hat": chains.r_hat(), "effective_size": chains.effective_size()}
        return thetas, np.concatenate(gaps), diagnostics

    def _maximised(
        self, series: Series, maxima: list[Maximum], rng: np.random.Generator
    ) -> _Estimates:
        theta = np.array([kernels.constrain(maximum.x) for maximum in maxima])
        jacobian = (theta * np.where(np.arange(4) == 2, 1 - theta, 1))[:, : self._dimensions]
        errors = by_name(np.sqrt([np.diag(maximum.covariance) for maximum in maxima]) * jacobian)
        diagnostics = {
            "converged": all(maximum.converged for maximum in maxima),
            "standard_errors": {k: v for k, v in errors.items() if np.isfinite(v)},
        }
        gaps = interpolate(series, theta, 400, rng) if len(series.gaps) else np.empty((1, 0))
        return theta[None, None], gaps, diagnostics

    def _result(
        self,
        counts: Counts,
        index: int,
        series: Series,
        thetas: Floats,
        gaps: Floats,
        diagnostics: dict[str, Any],
    ) -> SeriesFit:
        if not isinstance(self.change_points, str):
            diagnostics["unused_change_points"] = len(self._given_points(counts, index)) - len(
                series.change_points
            )
        starts = counts.edges[list(series.change_points)].tolist()
        quantiles = np.quantile(gaps, (0.025, 0.5, 0.975), axis=0)
        diagnostics["change_points"] = [counts.axis.label(start) for start in starts]
        return SeriesFit(starts, thetas, diagnostics, counts.edges[series.gaps], quantiles)

    def posterior(self, series: str) -> Posterior:
        """Give a series' posterior draws by name, where `alpha_2` is α of the second phase."""
        return as_posterior(self.result[series].thetas[..., : self._dimensions])

    def params(self) -> dict[str, Any]:
        """Give the posterior medians or the maxima, by series where there are several."""
        found = {}
        for name, fit in self.result.items():
            values = by_name(np.median(fit.thetas, axis=(0, 1))[:, : self._dimensions])
            found[name] = values | {
                k: v for k, v in fit.diagnostics.items() if k != "unused_change_points"
            }
        return found if len(found) > 1 else next(iter(found.values()))

    def warnings(self) -> list[str]:
        found = []
        for name, fit in self.result.items():
            facts, own = fit.diagnostics, []
            if "r_hat" in facts:
                own += mixing_warnings(facts["r_hat"], facts["effective_size"])
            if not facts.get("converged", True):
                own.append("The fit did not converge.")
            if unused := facts.get("unused_change_points"):
                own.append(
                    f"{unused} change points were not used: a phase needs "
                    f"{self.shortest_phase} bins to fit to."
                )
            found += [f"{name}: {text}" for text in own]
        return found

    def count_forecasts(self, counts: Counts) -> CountForecasts:
        log_total, mean = np.full(counts.values.shape, -np.inf), np.zeros(counts.values.shape)
        for index, fit in enumerate(self.result.values()):
            series, draws = self._series(counts, index, fit), fit.draws()
            for theta in draws:
                scores, means = series.log_probabilities(theta)
                log_total[:, index] = np.logaddexp(log_total[:, index], scores - np.log(len(draws)))
                mean[:, index] += means / len(draws)
        return CountForecasts(log_total, mean)

    def simulate_counts(
        self, counts: Counts, n_bins: int, n_paths: int, rng: np.random.Generator
    ) -> Floats:
        paths = [
            self._series(counts, index, fit).continued(
                rng.choice(fit.draws(n_paths), n_paths), len(counts), len(counts) + n_bins, rng
            )
            for index, fit in enumerate(self.result.values())
        ]
        return np.stack(paths, axis=2)

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        counts = self.counts_of(task, times[-1])
        means, bins = self.count_forecasts(counts).mean[:, 0], counts.bin_of(times).clip(0)
        totals = np.interp(times, counts.edges, np.append(0, means.cumsum()))
        return Rates(np.log(means[bins] / counts.width), np.diff(totals))

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        (fit,), counts = self.result.values(), self.counts_of(task, plan.window.start)
        thetas = rng.choice(fit.draws(), plan.n_catalogs)
        return simulate_events(counts, self._series(counts, 0, fit), thetas, self.law, plan, rng)

    def recover_masked(self, task: Countable, share: float = 0.1, seed: int = 0) -> pd.DataFrame:
        """Hide a random share of the counts, and count those that the posterior recovers.

        There is a row for each series and prior, with the number of `hidden` counts and how many of
        them lie within their 95% and 80% intervals.
        """
        counts, rng, rows = self.training_counts(task), np.random.default_rng(seed), []
        for index, name in enumerate(counts.names):
            whole = self._series(counts, index, self.result[name])
            inner = np.flatnonzero(whole.scored)[1:-1]
            for prior in MU_PRIORS:
                hidden = np.isin(
                    np.arange(len(counts)), rng.choice(inner, round(share * len(inner)), False)
                )
                masked = replace(
                    whole,
                    values=np.where(hidden, np.nan, whole.values),
                    scored=whole.scored & ~hidden,
                )
                draws = sample(masked, MU_PRIORS[prior], 1, 1000, rng)[1][0][:, hidden[masked.gaps]]
                row = {"series": name, "prior": prior, "hidden": hidden.sum()}
                for level in (95, 80):
                    low, high = np.percentile(draws, [50 - level / 2, 50 + level / 2], axis=0)
                    row[f"in_{level}"] = (
                        (low <= whole.values[hidden]) & (whole.values[hidden] <= high)
                    ).sum()
                rows.append(row)
        return pd.DataFrame(rows)

    def leave_future_out(
        self, task: Countable, priors: list[str] | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """Compare priors of μ by leave-future-out cross-validation.

        There is a row for each series and prior, with the expected log predictive density (`elpd`,
        higher is better) of the bins from the 16th on.
        """
        counts, rng, rows = self.training_counts(task), np.random.default_rng(seed), []
        for index, name in enumerate(counts.names):
            for prior in priors or [self.mu_prior]:
                draw = partial(_short_posterior_sample, prior=prior, rng=rng)
                scores, n_fits = leave_future_out(
                    self._series(counts, index), partial(self._in_phases, counts, index), draw, 15
                )
                error = np.sqrt(len(scores) * scores.var())
                rows.append(
                    {
                        "series": name,
                        "prior": prior,
                        "elpd": scores.sum(),
                        "standard error": error,
                        "fits": n_fits,
                    }
                )
        return pd.DataFrame(rows)

    def figures_and_tables(self, task: Countable) -> list[FigureOrTable]:
        counts, rng, in_sample, out_of_sample = (
            self.training_counts(task),
            np.random.default_rng(0),
            [],
            [],
        )

        def refit(index: int, past: Series) -> tuple[Series, Floats]:
            past = self._in_phases(counts, index, past)
            if self.method == "mcmc":
                return past, _short_posterior_sample(past, self.mu_prior, rng, 300)
            return past, np.tile(
                [kernels.constrain(m.x) for m in fit_series([past])[0]], (300, 1, 1)
            )

        for index, (name, fit) in enumerate(list(self.result.items())[:_MOST_PANELS]):
            series = self._series(counts, index, fit)
            in_sample.append(
                figures.in_sample(counts, series, name, rng.choice(fit.draws(), 300), rng)
            )
            if len(counts) <= 50_000:
                out_of_sample.append(
                    figures.out_of_sample(counts, series, name, partial(refit, index), rng)
                )
        columns = min(len(in_sample), 2)
        shown: list[FigureOrTable] = [
            figures.phase_table(
                self.result,
                self._dimensions,
                headline=len(self.result) > 1 and not task.split.has_test,
            ),
            Chart(
                "In-sample prediction",
                "Medians and 95% bands; dotted lines are change points.",
                in_sample,
                columns,
            ),
        ]
        if out_of_sample:
            caption = "Ten bins ahead, from fits that know no later counts or change points."
            shown.append(Chart("Out-of-sample prediction", caption, out_of_sample, columns))
        if len(missing := self.interpolated(counts)):
            shown.append(
                Table.of(
                    "Missing counts",
                    "Given the counts on both sides.",
                    missing.astype({"time": str})[:200],
                )
            )
        if self.cross_validate:
            table = self.leave_future_out(task, self.cross_validate)
            shown.append(
                Table.of(
                    "Leave-future-out cross-validation", "Higher is better.", table, headline=True
                )
            )
        return shown

    def interpolated(self, counts: Counts) -> pd.DataFrame:
        """Give the median and the 95% interval of each missing count of the fitted period."""
        frames = [
            pd.DataFrame(
                {"series": name, "time": counts.axis.values(fit.gap_times)}
                | dict(zip(("low", "median", "high"), fit.gap_quantiles, strict=True))
            )
            for name, fit in self.result.items()
        ]
        return pd.concat(frames, ignore_index=True)


def _short_posterior_sample(
    series: Series, prior: str, rng: np.random.Generator, draws: int = 1000
) -> Floats:
    return sample(series, MU_PRIORS[prior], 1, draws, rng)[0][0]
