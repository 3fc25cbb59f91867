"""`etas_space`: space-time ETAS by maximum likelihood."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from baselines.etas.family import FittedETAS, MaximumLikelihoodETAS
from baselines.etas.space.fitting import fit_space
from baselines.etas.space.likelihood import RANGES, Problem
from npp.core.figures import FigureOrTable
from npp.core.runtime import Runtime
from npp.core.space_model import SpaceModel
from npp.data.catalog_task import CatalogTask
from npp.errors import require, require_choice
from npp.numerics.arrays import Floats
from npp.numerics.coordinates import Range
from npp.numerics.space.forest import Forest
from npp.process.etas import ETASProcess
from npp.process.experts import SpaceTimeParameters
from npp.process.smoothed_map import SmoothedMap, rate_chart
from npp.process.triggering import Events
from npp.released import renamed_arguments

_FEWEST_EVENTS = 10
# How finely the triggered rates of a declustered catalog are estimated; see `Forest.parents`.
_DECLUSTERING_FINENESS = 1 / 256


@dataclass(kw_only=True)
class SpaceTimeETAS(MaximumLikelihoodETAS[FittedETAS], SpaceModel[FittedETAS]):
    """Space-time ETAS, in the form of Mizrahi, Nandan and Wiemer (2021), has the rate per km²

        λ(t, x) = μ·u(x) + Σ k0·e^(aM)·e^(−Δt/τ)·(Δt + c)^(−1−ω)·(r² + d·e^(γM))^(−1−ρ).

    The sum is over earlier events, at a lag of Δt days and a distance of r km, whose magnitudes
    lie M above the threshold. The map u averages 1 over the region. The names for `fixed` are mu,
    k0, a, c, omega, tau, d, gamma and rho.

    Attributes:
        background: `smoothed` maps the events by their chance of being background. `uniform` is
            the same everywhere in the region.
        edge: With `region`, only aftershocks within it happen. With `plane` the kernels count
            whole, as in the EarthquakeNPP benchmark, and some of the density lies outside.
    """

    _ranges: ClassVar[dict[str, Range]] = RANGES

    background: str = "smoothed"
    edge: str = "region"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("background", self.background, ("smoothed", "uniform"))
        require_choice("edge", self.edge, ("region", "plane"))

    @property
    def parameters(self) -> SpaceTimeParameters:
        """These are the fitted parameters of the formula above."""
        return self.result.fit.parameters

    @property
    def process(self) -> ETASProcess:
        parts, area = super().process, self.fitted_region.area
        mu, found = parts.background.mu * area, self.result.fit.background
        triggering = replace(self.parameters.triggering, in_plane=self.edge == "plane")
        return ETASProcess(replace(parts.background, mu=mu, map=found), triggering, self.law)

    def space_triggering(self) -> tuple[SpaceTimeParameters, SmoothedMap]:
        """Give the parameters and the background's map, as the start of `NeuralLocations`."""
        return self.parameters, self.process.background.on(self.fitted_region)

    def _check_catalog(self, task: CatalogTask) -> None:
        super()._check_catalog(task)
        n, least = task.split.fitting.count(self.modelled(task).times), task.located.floor**2
        require(n >= _FEWEST_EVENTS, f"It needs {_FEWEST_EVENTS} events to fit to, and has {n}.")
        too_narrow = f"fixed.d must be at least {least:g} km², the square of the narrowest kernel."
        require(self.fixed.get("d", least) >= least, too_narrow)

    def _history(self, task: CatalogTask) -> Events:
        space = task.located if self.events == "all" else task.located.subset(task.is_target)
        return replace(super()._history(task), space=space)

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> FittedETAS:
        data = self._history(task), task.split.fitting, self.threshold(task)
        in_plane, smoothed = self.edge == "plane", self.background == "smoothed"
        problem = Problem(*data, in_plane, smoothed, self._background, self.fixed)
        fit = fit_space(problem, seed, runtime)
        return FittedETAS(fit, float(self._branching_ratio(task, fit.parameters.triggering)))

    def params(self) -> dict[str, Any]:
        background = self.process.background
        return super().params() | {
            "background_per_day": background.mu,
            "neighbours": background.map and background.map.neighbours,
            "space_time_ll": self.result.fit.log_likelihood,
        }

    def warnings(self) -> list[str]:
        # No taper, and a width that does not grow, are models like any other.
        return self.result.fit.warnings(harmless_bounds=("tau", "gamma"))

    def figures_and_tables(self, task: CatalogTask) -> list[FigureOrTable]:
        if self.background == "uniform":
            return []
        caption = f"The rate of M{self.threshold(task):g}+ that nothing in the catalog triggers."
        region, background = task.located.region, self.process.background
        return [rate_chart("The background", caption, background.on(region), region, background.mu)]

    @renamed_arguments(places="locations")
    def location_density(self, task: CatalogTask, times: Floats, locations: Floats) -> Floats:
        process, events = self.process, self._history(task)
        rates = process.background.rates_per_area(times, locations, task.located.region)
        rates += self.parameters.triggering.rates_per_area(events, times, locations, rates)
        return rates / process.true_rates(events, times)[0][:, None]

    def files(self, task: CatalogTask) -> dict[str, pd.DataFrame]:
        return {"declustered": self.decluster(task)}

    def decluster(self, task: CatalogTask) -> pd.DataFrame:
        """List each modelled event, with its chance of being background and its likeliest parent.

        `parent` is a number in the column `event`, and `parent_id` its `event_id`, where the
        catalog has ids. The chances are estimates, within about 0.01.
        """
        self._check_fitted_for(task)
        events, triggering = self._history(task), self.parameters.triggering
        times, space, rows = events.times, events.located, np.arange(len(events.times))
        at_events = times, space.locations[:, None], space.region
        background = self.process.background.rates_per_area(*at_events)[:, 0]
        sources = triggering.sources(times, space.locations, events.magnitudes)
        search = partial(Forest(times, space.locations).parents, sources, triggering.decay, rows)
        rng = np.random.default_rng(0)
        found = search(background, 0, rng, fineness=_DECLUSTERING_FINENESS, exact_likeliest=True)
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
