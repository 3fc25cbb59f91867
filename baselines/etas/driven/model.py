"""`etas_driven`: ETAS whose background drifts, and is driven by covariates."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from baselines.etas.driven import figures, priors
from baselines.etas.driven.likelihood import DrivenLikelihood
from baselines.etas.driven.responses import candidate_responses
from baselines.etas.family import FittedETAS, TemporalETAS
from baselines.etas.fitting import fit_each
from npp.core.figures import FigureOrTable
from npp.core.model import Rates
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan, Simulations
from npp.data.bent_magnitudes import BentGutenbergRichter, bent_where_needed
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import GutenbergRichter
from npp.errors import InputError, require, require_positive
from npp.numerics.arrays import Floats
from npp.numerics.coordinates import check_fixed
from npp.process.background import Background
from npp.process.driven import DrivenCatalog, DrivenProcess
from npp.process.etas import ETASProcess
from npp.process.experts import ExpertRate

# A factor is hardly known if its 95% interval reaches from below the first to above the second.
_UNKNOWN_FACTOR = (3.0, 1000.0)


@dataclass(frozen=True, kw_only=True)
class FittedDriven(FittedETAS):
    """This is the peak of the posterior, and the process that goes on learning from there.

    Attributes:
        mean_background: The background's mean rate a day in the fitted period.
    """

    driven: DrivenProcess
    mean_background: float


@dataclass(kw_only=True)
class DrivenETAS(TemporalETAS[FittedDriven]):
    """This is ETAS for swarms and induced earthquakes, whose background is g(t)·s(t).

    The level g drifts, and is learned as events come, from earlier events only. s follows the
    task's covariates, such as flow, through lags that are learned too. Without covariates it is 1.

    Attributes:
        covariates: Whether it reads the task's covariates, if there are any.
        fixed: Values for any of K, alpha, c and p. They are not fitted.
        b_value: A b-value for all magnitudes. By default the law is fitted, and may bend.
    """

    covariates: bool = True
    fixed: dict[str, Any] = field(default_factory=dict)
    b_value: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(b_value=self.b_value)
        ranges = {name: prior.range for name, prior in priors.TRIGGERING.items()}
        self.fixed = check_fixed(self.fixed, ranges)
        self._require_free_K(self.fixed)

    @property
    def process(self) -> ETASProcess:
        """This is the fitted triggering, over a background that stays at its mean."""
        mean = Background(mu=self.result.mean_background)
        return ETASProcess(mean, self.result.driven.triggering, self.law)

    @property
    def covariate_names(self) -> list[str]:
        return self.result.driven.response.covariate_names

    def _fit_magnitudes(self, task: CatalogTask) -> GutenbergRichter:
        if self.b_value is not None:
            return GutenbergRichter.with_b_value(
                self.b_value, self.threshold(task), task.thresholds.step
            )
        events = self.modelled(task)
        fitted = events.magnitudes[task.split.fitting.rows(events.times)]
        return bent_where_needed(super()._fit_magnitudes(task), fitted)

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> FittedDriven:
        sequence, covariates = self.sequence(task), task.covariates if self.covariates else None
        likelihood = DrivenLikelihood(sequence, self.threshold(task), covariates)
        (fit,) = fit_each([likelihood], self.fixed, self.branching_limit(task))
        found, response = fit.parameters, likelihood.response.capping([*fit.others.values()][::3])
        weights: Floats = np.ones((1, 1))
        if response.inputs:
            weights = response.weights(candidate_responses(fit, response, sequence.window.length))
        driven = DrivenProcess(
            likelihood.drift, response, found.mu * weights, found.triggering, self.law
        )
        _, mean = likelihood.background_in_hindsight(fit.theta)
        ratio = float(self.branching_ratio(task, found.as_array()))
        return FittedDriven(fit, ratio, driven=driven, mean_background=mean)

    def params(self) -> dict[str, Any]:
        found, fit = self.result, self.result.fit
        values = vars(fit.parameters) | {"mu": found.mean_background} | fit.others
        values |= {"b_value": self.law.b_value, "branching_ratio": found.branching_ratio}
        if isinstance(law := self.law, BentGutenbergRichter):
            values |= {"tail_b_value": law.tail_b_value, "tail_from": float(law.starts[-1])}
        errors = {name: error for name, error in fit.standard_errors.items() if name != "mu"}
        ending = {"converged": fit.converged, "on_bound": fit.on_bound}
        return values | {"standard_errors": errors, "intervals_95": self._intervals()} | ending

    def _intervals(self) -> dict[str, list[float]]:
        """Give the 95% interval of each parameter of the response, which is normal in its log."""
        values, errors = self.result.fit.others, self.result.fit.standard_errors
        spreads = {
            name: np.exp(1.96 * errors[name] / values[name]) for name in errors if name in values
        }
        return {
            name: [float(values[name] / by), float(values[name] * by)]
            for name, by in spreads.items()
        }

    def warnings(self) -> list[str]:
        fit, response = self.result.fit, self.result.driven.response
        found, intervals = fit.warnings(harmless_bounds=["mu", *fit.others]), self._intervals()
        for each in filter(response.is_main, response.inputs):
            low, high = intervals.get(priors.names_of(each)[0], (np.inf, 0.0))
            if low < _UNKNOWN_FACTOR[0] and high > _UNKNOWN_FACTOR[1]:
                found.append(
                    f"The fitted events hardly tell whether {each.covariate} drives them, as when "
                    "it has not yet varied much. It is assumed to, until later events say more."
                )
            elif low < 1 < high:
                found.append(
                    f"The fit finds no clear effect of {each.covariate}. But the drift can take "
                    "over the effect of a steady covariate, so a stop may still lower the rate."
                )
        return found

    def warnings_on(self, task: CatalogTask) -> list[str]:
        """Name unread covariates. The family's warning of a changing background does not apply."""
        offered = task.covariates.names if self.covariates and task.covariates else []
        unread = [name for name in offered if name not in self.covariate_names]
        return [
            f"It does not read {name}, which had no value but 0 when it was fitted."
            for name in unread
        ]

    def figures_and_tables(self, task: CatalogTask) -> list[FigureOrTable]:
        found, catalog = self.result, self._catalog(task, task.split.end)
        chart = figures.background_chart(self._background_frame(task), catalog, task)
        if not (inputs := found.driven.response.inputs):
            return [chart]
        return [figures.response_table(inputs, found.fit.others, self._intervals()), chart]

    def files(self, task: CatalogTask) -> dict[str, pd.DataFrame]:
        return {"background": self._background_frame(task).copy()}

    def _background_frame(self, task: CatalogTask) -> pd.DataFrame:
        """Keep the last one, since a run asks for its chart and then for its file."""
        key, last = (self.result.driven, task), self.__dict__.get("_last_frame")
        if last is None or last[0] != key:
            frame = figures.background_frame(self._catalog(task, task.split.end), task)
            self._last_frame = last = key, frame
        return last[1]

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        self._require_start(task, times[0])
        rates, integrals = self._catalog(task, times[-1]).rates(times)
        share = self.target_share(task)
        return Rates(np.log(share * rates), share * integrals)

    def _simulate(self, task: CatalogTask, plan: SimulationPlan, rng: Generator) -> Simulations:
        self._require_start(task, plan.window.start)
        return self._catalog(task, plan.window.end).simulate(plan, rng)

    def triggering(self, task: CatalogTask) -> ExpertRate:
        raise InputError("An expert needs a constant background, so etas_driven cannot be one.")

    def _require_start(self, task: CatalogTask, time: float) -> None:
        start = task.split.train_start
        require(time >= start, f"It follows the background only from {task.axis.spelled(start)}.")

    def _catalog(self, task: CatalogTask, until: float) -> DrivenCatalog:
        names = self.covariate_names
        covariates = task.covariates_for(names, until) if names else None
        history = self._history(task)
        return DrivenCatalog(self.result.driven, history, task.split.train_start, covariates)
