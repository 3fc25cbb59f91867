"""`etas_incomplete`: ETAS with rate-dependent detection (Hainzl 2016)."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

from baselines.etas.blind_time import BlindTimeLikelihood
from baselines.etas.family import FittedETAS, MaximumLikelihoodETAS, TemporalETAS
from baselines.etas.fitting import fit_each
from baselines.etas.model import ETAS
from baselines.etas.parameters import ETASParameters
from npp.core.figures import Chart, FigureOrTable, Layer, Panel
from npp.core.runtime import Runtime
from npp.data.catalog_task import CatalogTask
from npp.data.dates import SECONDS_PER_DAY
from npp.data.magnitudes import LOG_10
from npp.process.blind_time_filter import BlindTimeFilter, forward_filter
from npp.process.detection import BlindTime
from npp.process.etas import ETASProcess

# The likeliest of these is taken for `BlindTime.drift`.
_DRIFTS = (1e-4, 1e-3, 1e-2, 0.1)
# So many events in a row, at this many times the highest rate that T allows, are no chance.
_RUN, _TOO_FAST = 50, 2.0


@dataclass(frozen=True, kw_only=True)
class FittedIncomplete(FittedETAS):
    """This is a fit with its blind time in days.

    Where the blind time adapts, `plain` and `plain_others` are the fit without one, and `drift`
    is as in `npp.process.detection.BlindTime`.
    """

    blind_time: float
    plain: ETASParameters | None = None
    plain_others: dict[str, float] = field(default_factory=dict)
    drift: float = 0.0


@dataclass(kw_only=True)
class IncompleteETAS(MaximumLikelihoodETAS[FittedIncomplete], TemporalETAS[FittedIncomplete]):
    """In this ETAS, an event goes unrecorded within a blind time T after any larger one.

    The true rate λ is that of `ETAS`, and only recorded events trigger. Times and magnitudes are
    fitted together, since the magnitudes say most about T.

    Attributes:
        adapt: Whether forecasts follow a blind time that drifts from the fitted one.
    """

    adapt: bool = True

    @property
    def process(self) -> ETASProcess:
        return replace(super().process, detection=self._detection(self.result))

    def _detection(self, found: FittedIncomplete) -> BlindTime:
        plain = self._process(found.plain, found.plain_others) if found.plain else None
        return BlindTime(found.blind_time, plain, found.drift)

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> FittedIncomplete:
        likelihood = BlindTimeLikelihood(self.sequence(task), self.law, self._background)
        limit = self.branching_limit(task)
        (fit,) = fit_each([likelihood], self.fixed, limit and replace(limit, fits_beta=True))
        self.magnitude_law = replace(self.law, beta=fit.others["beta"])
        ratio = float(self.branching_ratio(task, fit.parameters.as_array()))
        found = FittedIncomplete(fit, ratio, blind_time=fit.others["blind_time"])
        if not self.adapt:
            return found
        options = {f.name: getattr(self, f.name) for f in fields(self) if f.init}
        del options["adapt"]
        plain = ETAS(**options).fit(task, runtime=runtime).result.fit
        found = replace(found, plain=plain.parameters, plain_others=plain.others)
        in_each_state = self._filter(found, task.until(task.split.fitting.end)).log_likelihoods
        return replace(found, drift=max(_DRIFTS, key=lambda d: forward_filter(in_each_state, d)[1]))

    def _filter(self, found: FittedIncomplete, task: CatalogTask) -> BlindTimeFilter:
        seismicity = self._process(found.fit.parameters, found.fit.others)
        return self._detection(found).given(seismicity, self._history(task))

    def params(self) -> dict[str, Any]:
        params, seconds = super().params(), self.result.blind_time * SECONDS_PER_DAY
        errors = params["standard_errors"]
        if "blind_time" in errors:
            errors["blind_time_seconds"] = errors.pop("blind_time") * SECONDS_PER_DAY
        if "beta" in errors:
            errors["b_value"] = errors.pop("beta") / LOG_10
        return params | {"blind_time_seconds": seconds, "drift": self.result.drift}

    def warnings_on(self, task: CatalogTask) -> list[str]:
        times, seconds = self.modelled(task).times, self.result.blind_time * SECONDS_PER_DAY
        gaps = (times[_RUN:] - times[:-_RUN]) / _RUN * SECONDS_PER_DAY
        found = super().warnings_on(task)
        if (gaps < seconds / _TOO_FAST).any():
            remedy = "Forecasts adapt to it." if self.result.drift else "Fit it with adapt=true."
            found.append(
                f"Events came faster than the fitted blind time of {seconds:.3g} s allows: one "
                f"every {gaps.min():.3g} s from {task.axis.label(times[gaps.argmin()])}. So "
                f"detection has changed. {remedy}"
            )
        return found

    def figures_and_tables(self, task: CatalogTask) -> list[FigureOrTable]:
        if not self.result.drift:
            return []
        filtered = self._filter(self.result, task)
        seconds = SECONDS_PER_DAY * filtered.after_events[1:] @ filtered.states.blind_times
        some = slice(None, None, 1 + len(seconds) // 3000)
        line = Layer("line", task.axis.values(filtered.events.times[some]), seconds[some])
        caption = "As it was known at each moment. Only busy times tell of it."
        return [Chart("The blind time", caption, [Panel([line], "", "seconds", zero_line=True)], 1)]
