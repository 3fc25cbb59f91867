"""`etas_space`: space-time ETAS by maximum likelihood."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from baselines.etas.changing_background import background_warning
from baselines.etas.space.fitting import SpaceFit, fit_space
from baselines.etas.space.likelihood import Located
from baselines.etas.space.parameters import NAMES, branching_ratio, check_fixed
from baselines.etas.space.simulation import simulate_space
from baselines.etas.thinning import ThinnedModel
from npp.core.figures import FigureOrTable
from npp.core.model import Rates
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan, Simulations
from npp.core.space_model import SpaceModel
from npp.data.catalog_task import CatalogTask
from npp.data.task import Task
from npp.errors import require, require_choice
from npp.numerics.arrays import Floats
from npp.numerics.decay import sums_and_integrals
from npp.numerics.omori import OmoriGrid
from npp.numerics.space.kernels import triggered_rates
from npp.process.experts import SpaceTriggering
from npp.process.smoothed_map import SmoothedMap, rate_chart
from npp.released import renamed_arguments
from npp.storable import Storable

_FEWEST_EVENTS = 10
# How finely the triggered rates of a declustered catalog are estimated; see `Forest.parents`.
_DECLUSTERING_FINENESS = 1 / 256


@dataclass(frozen=True)
class FittedSpaceETAS(Storable):
    fit: SpaceFit
    branching_ratio: float


@dataclass(kw_only=True)
class SpaceTimeETAS(ThinnedModel[FittedSpaceETAS], SpaceModel[FittedSpaceETAS]):
    """The rate of `npp.process.experts.SpaceTriggering`.

    Attributes:
        background: `smoothed` maps the events by their chance of being background. `uniform` is
            the same everywhere in the region.
        edge: With `region`, only aftershocks within it happen. With `plane` the kernels count
            whole, as in the EarthquakeNPP benchmark, and some of the density lies outside.
        fixed: Values for any of mu, k0, a, c, omega, tau, d, gamma and rho.
    """

    background: str = "smoothed"
    edge: str = "region"
    fixed: dict[str, float | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("background", self.background, ("smoothed", "uniform"))
        require_choice("edge", self.edge, ("region", "plane"))
        self.fixed = dict(check_fixed(self.fixed))

    @property
    def parameters(self) -> SpaceTriggering:
        return self.result.fit.parameters

    def space_triggering(self) -> tuple[SpaceTriggering, SmoothedMap]:
        return self.parameters, self.result.fit.background

    def identity(self, task: Task) -> str | None:
        if not isinstance(task, CatalogTask) or type(self) is not SpaceTimeETAS:
            return None
        options = self if task.thresholds.has_small_events else replace(self, events="all")
        return f"{options!r} {task.split.fitting} {task.thresholds}"

    def check(self, task: Task) -> None:
        super().check(task)
        assert isinstance(task, CatalogTask)
        n = task.split.fitting.count(self.modelled(task).times)
        require(n >= _FEWEST_EVENTS, f"It needs {_FEWEST_EVENTS} events to fit to, and has {n}.")

    def _events(self, task: CatalogTask) -> Located:
        events, space = self.modelled(task), task.located
        space = space if self.events == "all" else space.subset(task.is_target)
        in_plane = self.edge == "plane"
        return Located(events.times, events.magnitudes, space, self.threshold(task), in_plane)

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> FittedSpaceETAS:
        events, window, fixed = self._events(task), task.split.fitting, check_fixed(self.fixed)
        fit = fit_space(events, window, fixed, self.background == "smoothed", seed, runtime)
        largest = events.magnitudes.max() + task.thresholds.step / 2
        ratio = branching_ratio(fit.parameters, self.law, largest, window.length)
        return FittedSpaceETAS(fit, ratio)

    def params(self) -> dict[str, Any]:
        fit = self.result.fit
        return {name: getattr(fit.parameters, name) for name in NAMES} | {
            "background_per_day": self._background_per_day,
            "neighbours": fit.background.neighbours,
            "b_value": self.law.b_value,
            "branching_ratio": self.result.branching_ratio,
            "space_time_ll": fit.log_likelihood,
            "standard_errors": dict(fit.standard_errors),
            "converged": fit.converged,
            "on_bound": fit.on_bound,
        }

    def warnings(self) -> list[str]:
        fit = self.result.fit
        found = [] if fit.converged else ["The fit had not settled when it stopped."]
        # No taper, and a width that does not grow, are models like any other.
        if names := [name for name in fit.on_bound if name not in ("tau", "gamma")]:
            found.append(f"These parameters ended on a bound: {', '.join(names)}.")
        return found

    def warnings_on(self, task: CatalogTask) -> list[str]:
        return background_warning(self, task, self.result.branching_ratio)

    def figures_and_tables(self, task: CatalogTask) -> list[FigureOrTable]:
        if self.background == "uniform":
            return []
        caption = f"The rate of M{self.threshold(task):g}+ that nothing in the catalog triggers."
        region, found = task.located.region, self.result.fit.background
        return [rate_chart("The background", caption, found, region, self._background_per_day)]

    def files(self, task: CatalogTask) -> dict[str, pd.DataFrame]:
        return {"declustered": self.decluster(task)}

    def decluster(self, task: CatalogTask) -> pd.DataFrame:
        """Each modelled event, with its chance of being background and its likeliest parent.

        `parent` is a number in the column `event`, and `parent_id` its `event_id`, where the
        catalog has ids. The chances are estimates, within about 0.01.
        """
        self._check_fitted_for(task)
        events, parameters = self._events(task), self.parameters
        rows, background = np.arange(len(events.times)), self._background(events.space.locations)
        found = events.forest.parents(
            events.sources(parameters),
            parameters.decay,
            rows,
            background,
            n_draws=0,
            rng=np.random.default_rng(0),
            fineness=_DECLUSTERING_FINENESS,
            exact_likeliest=True,
        )
        as_recorded = replace(task, catalog=replace(task.catalog, times=task.recorded_times))
        frame = self.modelled(as_recorded).to_frame()
        frame.insert(0, "event", rows + 1)
        rates = background + np.maximum(found.rates, found.most)
        frame["background_probability"] = (background / rates).round(6)
        frame["parent"] = pd.Series(found.likeliest + 1, dtype="Int64").mask(found.likeliest < 0)
        if "event_id" in frame:
            frame["parent_id"] = frame.event_id.reindex(found.likeliest).to_numpy()
        frame["parent_probability"] = (found.most / rates).round(6)
        return frame

    @property
    def _background_per_day(self) -> float:
        assert self.region is not None
        return self.parameters.mu * self.region.area

    def _background(self, locations: Floats) -> Floats:
        return self._background_per_day * self.result.fit.background.density(locations)

    def _total_rates(self, events: Located, times: Floats) -> tuple[Floats, Floats]:
        """λ of all modelled events at sorted times, and its integral between them."""
        parameters, (c, p, taper, _) = self.parameters, self.parameters.decay
        grid = OmoriGrid.covering(c, times[-1] - events.times.min(initial=times[0]) + c, p)
        marks = parameters.productivity(events.magnitudes) * events.shares(parameters)
        sums, integrals = sums_and_integrals(
            events.times, marks, grid.rates + taper, grid.weights(c, p), times
        )
        background = self._background_per_day
        return background + sums, background * np.diff(times) + integrals

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        intensity, compensator = self._total_rates(self._events(task), times)
        share = self.target_share(task)
        return Rates(np.log(share * intensity), share * compensator)

    @renamed_arguments(places="locations")
    def location_density(self, task: CatalogTask, times: Floats, locations: Floats) -> Floats:
        events, parameters = self._events(task), self.parameters
        each = times.repeat(locations.shape[1]), locations.reshape(-1, 2)
        triggered = triggered_rates(events.sources(parameters), parameters.decay, *each)
        rates = self._background(locations) + triggered.reshape(locations.shape[:2])
        return rates / self._total_rates(events, times)[0][:, None]

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        background = self.result.fit.background
        return simulate_space(self.parameters, background, self.law, self._events(task), plan, rng)
