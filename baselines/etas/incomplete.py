"""`etas_incomplete`: ETAS with rate-dependent detection (Hainzl 2016)."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from baselines.etas import blind_time as blind
from baselines.etas.branching import inherited_rates
from baselines.etas.fitting import Coordinates, ETASFit
from baselines.etas.model import ETASFamily, etas_rates, fit_params
from baselines.etas.parameters import branching_ratio
from npp.arrays import Floats
from npp.data.catalog_task import CatalogTask
from npp.data.dates import SECONDS_PER_DAY
from npp.data.magnitudes import LOG_10, round_to_step
from npp.model import Rates
from npp.numerics.optimise import climb, examine
from npp.runtime import Runtime
from npp.simulation import SimulationPlan, Simulations
from npp.storage import Storable
from npp.triggering import Triggering

# T_b in days, and β.
_EXTRA_RANGES = {"blind_time": (1e-9, 10.0), "beta": (0.2, 10.0)}
_PIECES_AT_ONCE = 100_000


@dataclass(frozen=True)
class FittedIncomplete(Storable):
    fit: ETASFit
    blind_time: float
    branching_ratio: float


@dataclass(kw_only=True)
class IncompleteETAS(ETASFamily[FittedIncomplete]):
    """ETAS whose events go unrecorded within a blind time T_b after any larger one.

    The true rate λ is triggered by the recorded events. Times and magnitudes are fitted together,
    since the magnitudes say most about T_b.
    """

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> FittedIncomplete:
        sequence = self.sequence(task)
        likelihood = blind.BlindTimeLikelihood(sequence, self.law.edge, self.law.step)
        # Gaps much shorter than the blind time are rare, so the short ones show its scale.
        gaps = np.diff(sequence.times, append=sequence.window.end)
        extra = float(np.quantile(gaps, 0.03)), self.law.beta

        def search(space: Coordinates) -> tuple[ETASFit, Floats]:
            objective = space.objective(likelihood)
            end, _ = climb(objective, space.starts(*extra)[0], space.bounds)
            return space.fit(examine(objective, end, space.bounds)), space.theta(end)

        fit, theta = search(Coordinates(sequence, {}, _EXTRA_RANGES))
        if (limit := self.branching_limit(task)) and limit.exceeded_by(theta):
            fit, theta = search(Coordinates(sequence, {}, _EXTRA_RANGES, limit))
        blind_time, beta = theta[5:].tolist()
        self.magnitude_law = replace(self.law, beta=beta)
        ratio = float(self.branching_ratio(task, fit.parameters.as_array()))
        return FittedIncomplete(fit, blind_time, ratio)

    def params(self) -> dict[str, Any]:
        params = fit_params(self.result.fit, self.law, self.result.branching_ratio)
        errors = params["standard_errors"]
        for name, shown, scale in (
            ("blind_time", "blind_time_seconds", SECONDS_PER_DAY),
            ("beta", "b_value", 1 / LOG_10),
        ):
            if name in errors:
                errors[shown] = errors.pop(name) * scale
        return params | {"blind_time_seconds": self.result.blind_time * SECONDS_PER_DAY}

    def warnings(self) -> list[str]:
        return self.result.fit.warnings()

    def triggering(self, task: CatalogTask) -> Triggering:
        plain = self._triggering(task, self.result.fit.parameters)
        return replace(plain, blind_time=self.result.blind_time)

    def _true_target_rate(self, task: CatalogTask, times: Floats) -> Floats:
        rate, _ = etas_rates(self.result.fit.parameters, self.modelled(task), times)
        return self.target_share(task) * rate

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        def rate(at: Floats) -> Floats:
            return blind.recorded_rate(self._true_target_rate(task, at), self.result.blind_time)

        edges, ages = blind.pieces_between(
            self.modelled(task).times, times, self.result.fit.parameters.c
        )
        areas = np.zeros(len(edges))
        for first, last in pairwise([*range(0, len(ages), _PIECES_AT_ONCE), len(ages)]):
            nodes, weights, pieces = blind.quadrature(
                edges[first : last + 1], ages[first:last], blind.FINE
            )
            areas[first + 1 : last + 1] = np.bincount(pieces, weights * rate(nodes), last - first)
        with np.errstate(divide="ignore"):
            return Rates(
                np.log(rate(times)), np.diff(areas.cumsum()[np.searchsorted(edges, times)])
            )

    def magnitude_hazard(self, task: CatalogTask, times: Floats, magnitudes: Floats) -> Floats:
        rate, blind_time = self._true_target_rate(task, times)[:, None], self.result.blind_time
        classic = super().magnitude_hazard(task, times, magnitudes)
        load = np.maximum(rate * blind_time, 1e-100)
        return -np.log(np.expm1(-load * np.exp(-classic)) / np.expm1(-load))

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        parameters, law = self.result.fit.parameters.at_reference(self.law.edge), self.law
        theta = parameters.as_array()
        grid, levels = inherited_rates(theta[None], law.edge, self.modelled(task), plan)
        model = (levels[0], grid.rates, grid.weights(parameters.c, parameters.p))
        values = np.append(theta[:3], [self.result.blind_time, law.beta])
        limits = (law.edge, float(law.step), float(plan.m_max))
        out, parts = np.empty((2, plan.max_events + 1)), []
        censored = np.zeros(plan.n_catalogs, bool)
        for index in range(plan.n_catalogs):
            count = blind.simulate_one(*model, values, plan.window.length, limits, rng, out)
            censored[index] = count > plan.max_events
            waits, sizes = out[:, : min(count, plan.max_events)]
            ids = np.full(len(waits), index)
            parts.append((ids, plan.window.start + waits, round_to_step(sizes.copy(), law.step)))
        ratio = branching_ratio(theta, law.edge, law, plan.m_max, plan.window.length)
        return Simulations.gather(parts, censored, np.full(plan.n_catalogs, ratio))
