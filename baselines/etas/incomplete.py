"""`etas_incomplete`: ETAS with rate-dependent detection (Hainzl 2016)."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from baselines.etas import blind_time as blind
from baselines.etas.branching import inherited_rates
from baselines.etas.drift import DRIFTS, Detection
from baselines.etas.fitting import Coordinates, ETASFit
from baselines.etas.model import ETAS, ETASFamily, fit_params
from baselines.etas.parameters import ETASParameters, branching_ratio
from npp.core.figures import Chart, FigureOrTable, Layer, Panel
from npp.core.model import Rates
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan, Simulations
from npp.data.catalog_task import CatalogTask
from npp.data.dates import SECONDS_PER_DAY
from npp.data.magnitudes import LOG_10, round_to_step
from npp.numerics.arrays import Floats
from npp.numerics.optimise import assess_maximum, maximise
from npp.process.experts import Triggering
from npp.storable import Storable

# T_b in days, and β.
_EXTRA_RANGES = {"blind_time": (1e-9, 10.0), "beta": (0.2, 10.0)}
# So many events in a row, at this many times the highest rate that T_b allows, are no chance.
_RUN, _TOO_FAST = 50, 2.0


@dataclass(frozen=True)
class FittedIncomplete(Storable):
    """`plain` and `drift` are there where the blind time adapts; see `baselines.etas.drift`."""

    fit: ETASFit
    blind_time: float
    branching_ratio: float
    plain: ETASParameters | None = None
    drift: float = 0.0


@dataclass(kw_only=True)
class IncompleteETAS(ETASFamily[FittedIncomplete]):
    """ETAS whose events go unrecorded within a blind time T_b after any larger one.

    The true rate λ is triggered by the recorded events. Times and magnitudes are fitted together,
    since the magnitudes say most about T_b.

    Attributes:
        adapt: Whether forecasts follow a blind time that drifts from the fitted one.
    """

    adapt: bool = True

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> FittedIncomplete:
        sequence = self.sequence(task)
        likelihood = blind.BlindTimeLikelihood(sequence, self.law.edge, self.law.step)
        # Gaps much shorter than the blind time are rare, so the short ones show its scale.
        gaps = np.diff(sequence.times, append=sequence.window.end)
        extra = float(np.quantile(gaps, 0.03)), self.law.beta

        def search(space: Coordinates) -> tuple[ETASFit, Floats]:
            objective = space.objective(likelihood)
            end, _ = maximise(objective, space.starts(*extra)[0], space.bounds)
            return space.fit(assess_maximum(objective, end, space.bounds)), space.theta(end)

        fit, theta = search(Coordinates(sequence, {}, _EXTRA_RANGES))
        if (limit := self.branching_limit(task)) and limit.exceeded_by(theta):
            fit, theta = search(Coordinates(sequence, {}, _EXTRA_RANGES, limit))
        blind_time, beta = theta[5:].tolist()
        self.magnitude_law = replace(self.law, beta=beta)
        ratio = float(self.branching_ratio(task, fit.parameters.as_array()))
        if not self.adapt:
            return FittedIncomplete(fit, blind_time, ratio)
        shared = {f.name: getattr(self, f.name) for f in fields(ETASFamily) if f.init}
        plain = ETAS(**shared).fit(task, runtime=runtime).parameters
        known = self.modelled(task.until(sequence.window.end))
        detection = Detection(fit.parameters, self.law, known, blind_time, plain)
        drift = max(DRIFTS, key=lambda drift: detection.filtered(drift)[1])
        return FittedIncomplete(fit, blind_time, ratio, plain, drift)

    def params(self) -> dict[str, Any]:
        params = fit_params(self.result.fit, self.law, self.result.branching_ratio)
        errors = params["standard_errors"]
        for name, shown, scale in (
            ("blind_time", "blind_time_seconds", SECONDS_PER_DAY),
            ("beta", "b_value", 1 / LOG_10),
        ):
            if name in errors:
                errors[shown] = errors.pop(name) * scale
        seconds = self.result.blind_time * SECONDS_PER_DAY
        return params | {"blind_time_seconds": seconds, "drift": self.result.drift}

    def warnings(self) -> list[str]:
        return self.result.fit.warnings()

    def triggering(self, task: CatalogTask) -> Triggering:
        plain = self._triggering(task, self.result.fit.parameters)
        return replace(plain, blind_time=self.result.blind_time)

    def warnings_on(self, task: CatalogTask) -> list[str]:
        return super().warnings_on(task) + self._blind_time_warning(task)

    def _blind_time_warning(self, task: CatalogTask) -> list[str]:
        times, blind_time = self.modelled(task).times, self.result.blind_time
        gaps = (times[_RUN:] - times[:-_RUN]) / _RUN
        if not (gaps < blind_time / _TOO_FAST).any():
            return []
        remedy = "Forecasts adapt to it." if self.result.drift else "Fit it with adapt=true."
        return [
            f"Events came faster than the fitted blind time of {blind_time * SECONDS_PER_DAY:.3g} "
            f"s allows: one every {gaps.min() * SECONDS_PER_DAY:.3g} s from "
            f"{task.axis.label(times[gaps.argmin()])}. So detection has changed. {remedy}"
        ]

    def _detection(self, task: CatalogTask, until: float) -> Detection:
        found, events = self.result, self.modelled(task.until(np.nextafter(until, np.inf)))
        return Detection(
            found.fit.parameters, self.law, events, found.blind_time, found.plain, found.drift
        )

    def figures_and_tables(self, task: CatalogTask) -> list[FigureOrTable]:
        if not self.result.drift:
            return []
        detection = self._detection(task, np.inf)
        means = detection.filtered(detection.drift)[0][1:] @ detection.blind_times
        some = slice(None, None, 1 + len(means) // 3000)
        line = Layer(
            "line", task.axis.values(detection.events.times[some]), SECONDS_PER_DAY * means[some]
        )
        caption = "As it was known at each moment. Only busy times tell of it."
        return [Chart("The blind time", caption, [Panel([line], "", "seconds", zero_line=True)], 1)]

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        rate, areas = self._detection(task, times[-1]).rates(times, self.target_share(task))
        with np.errstate(divide="ignore"):
            return Rates(np.log(rate), areas)

    def magnitude_hazard(self, task: CatalogTask, times: Floats, magnitudes: Floats) -> Floats:
        larger = np.exp(-super().magnitude_hazard(task, times, magnitudes))
        detection = self._detection(task, times[-1])
        return -np.log(detection.survival(times, self.target_share(task), larger))

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        law, detection = self.law, self._detection(task, plan.window.start)
        sets = [parameters.at_reference(law.edge) for parameters in detection.parameter_sets]
        thetas = np.array([parameters.as_array() for parameters in sets])
        grid, levels = inherited_rates(thetas, law.edge, self.modelled(task), plan)
        weights = np.array([grid.weights(parameters.c, parameters.p) for parameters in sets])
        process = blind.Process(grid.rates, weights, thetas, detection.blind_times, detection.sets)
        chances = detection.weights(np.array([plan.window.start]))[0]
        values = law.beta, float(self.result.drift)
        limits = (law.edge, float(law.step), float(plan.m_max))
        out, parts = np.empty((2, plan.max_events + 1)), []
        censored = np.zeros(plan.n_catalogs, bool)
        for index, state in enumerate(rng.choice(len(chances), plan.n_catalogs, p=chances)):
            count = blind.simulate_one(
                process, levels, int(state), values, plan.window.length, limits, rng, out
            )
            censored[index] = count > plan.max_events
            waits, sizes = out[:, : min(count, plan.max_events)]
            ids = np.full(len(waits), index)
            parts.append((ids, plan.window.start + waits, round_to_step(sizes.copy(), law.step)))
        ratio = branching_ratio(thetas[0], law.edge, law, plan.m_max, plan.window.length)
        return Simulations.gather(parts, censored, np.full(plan.n_catalogs, ratio))
