"""`etas_sequence`, as a model of target events."""

from dataclasses import astuple, dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.random import Generator

from baselines.etas.sequence.counting import count_aftershocks
from baselines.etas.sequence.filtering import CatalogFilter
from baselines.etas.sequence.predictive import log_rates_above, target_rates
from baselines.etas.sequence.priors import REGIONS, SequencePrior, quiet_rate
from baselines.etas.sequence.process import MagnitudeLimits, Parameters
from baselines.etas.sequence.simulation import continue_sequences
from npp.core.model import EventModel, Rates
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan, Simulations
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.data.task import Task
from npp.errors import require, require_choice
from npp.forecasting.silence import last_times
from npp.forecasting.zone_counts import AdvisoryInput, Aftershocks
from npp.numerics.arrays import Floats
from npp.process.mainshocks import mainshock_rows
from npp.released import renamed_arguments
from npp.storable import Storable

# An event this far above m_cut has about one direct aftershock in the catalog.
_MAINSHOCK_GAP = 1.5
# Priors are learned from the latest sequences, which today's network recorded, in this many passes.
_LATEST_SEQUENCES, _PASSES = 200, 2


@dataclass(frozen=True, eq=False)
class FittedPrior(Storable):
    """This is the prior of every sequence, which was learned from `n_sequences` earlier ones."""

    prior: SequencePrior
    m_mainshock: float
    n_sequences: int


@dataclass(kw_only=True)
class SequenceETAS(EventModel[FittedPrior]):
    """This ETAS learns each sequence's productivity, decay, b-value and detection as it unfolds.

    Fitting sets only the priors. Every rate and forecast uses the posterior of its own moment.

    Attributes:
        tectonic_region: The region whose generic USGS priors it starts from, such as `california`.
        learn: Whether earlier sequences move those priors. They move the background's either way.
        m_mainshock: The smallest magnitude that can open a sequence. By default m_cut + 1.5.
        particles: The number of particles of each posterior, which must be a power of 2.
    """

    suits_any_zone: ClassVar[bool] = True

    tectonic_region: str = "global-average"
    learn: bool = True
    m_mainshock: float | None = None
    particles: int = 512

    def __post_init__(self) -> None:
        self.tectonic_region = self.tectonic_region.lower()
        require_choice("tectonic_region", self.tectonic_region, REGIONS)
        is_valid = self.particles >= 256 and self.particles.bit_count() == 1
        require(is_valid, f"particles must be a power of 2 from 256, not {self.particles}.")

    def _check_catalog(self, task: CatalogTask) -> None:
        super()._check_catalog(task)
        (edge, _, given), m_cut = self._limits(task.thresholds), task.thresholds.m_cut
        require(given > edge, f"m_mainshock ({given}) must be above m_cut ({m_cut:g}).")

    def _limits(self, thresholds: Thresholds, at_most: float = np.inf) -> MagnitudeLimits:
        given, usual = self.m_mainshock, thresholds.m_cut + _MAINSHOCK_GAP
        m_mainshock = float(min(usual if given is None else given, at_most))
        return MagnitudeLimits(float(thresholds.cut_edge), float(thresholds.step), m_mainshock)

    def identity(self, task: Task) -> str | None:
        """In a zone the fit rests on what preceded the mainshock, whenever the task ends."""
        if not isinstance(task, CatalogTask) or task.zone is None:
            return None
        return f"{self!r} {task.thresholds} {task.zone.time} {task.zone.radius}"

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> FittedPrior:
        if task.zone is not None:
            return self._learned_for_zone(AdvisoryInput.of(task), runtime)
        events = task.catalog.subset(task.split.fitting.rows(task.catalog.times))
        return self._learned(events, self._limits(task.thresholds), runtime)

    def _learned_for_zone(self, advisory_input: AdvisoryInput, runtime: Runtime) -> FittedPrior:
        """Learn the prior from the region's earlier events, and scale its background to a zone."""
        zone, earlier, share, mainshock, thresholds = advisory_input
        limits = self._limits(thresholds, at_most=mainshock)
        fitted = self._learned(earlier if len(earlier) else zone.subset(slice(1)), limits, runtime)
        return replace(fitted, prior=fitted.prior.in_zone(share))

    def _learned(self, events: Catalog, limits: MagnitudeLimits, runtime: Runtime) -> FittedPrior:
        """Learn the prior from the finished sequences, each pass under the prior of the last."""
        rows = mainshock_rows(events.times, events.magnitudes, limits.m_mainshock)
        if len(rows) > _LATEST_SEQUENCES + 1:
            events = events.subset(slice(rows[-_LATEST_SEQUENCES - 1], None))
        generic = SequencePrior.generic(self.tectonic_region, limits, quiet_rate(events))
        prior, n_sequences = generic, min(max(len(rows) - 1, 0), _LATEST_SEQUENCES)
        for _ in range(_PASSES if n_sequences else 0):
            catalog_filter = CatalogFilter(events, events.times[0], limits, prior, self.particles)
            indices = runtime.track(range(1, len(catalog_filter.rows)), "earlier sequences")
            prior = generic.learned_from([catalog_filter.finish(index) for index in indices], prior)
            prior = prior if self.learn else generic.with_background_of(prior)
        return FittedPrior(prior, limits.m_mainshock, n_sequences if self.learn else 0)

    def _filter(self, task: CatalogTask) -> CatalogFilter:
        """The last filter is kept, since a rolling forecast asks for a longer one each time."""
        origin = float(task.catalog.times.min(initial=task.split.train_start))
        limits = self._limits(task.thresholds)._replace(m_mainshock=self.result.m_mainshock)
        prior = self.result.prior
        catalog_filter = CatalogFilter(task.catalog, origin, limits, prior, self.particles)
        catalog_filter.reuse(getattr(self, "_last_filter", catalog_filter))
        self._last_filter = catalog_filter
        return catalog_filter

    def params(self) -> dict[str, Any]:
        found, names = self.result, Parameters._fields[:-1]
        mean, sd = (dict(zip(names, v.tolist(), strict=False)) for v in astuple(found.prior))
        counted = {"m_mainshock": found.m_mainshock, "n_sequences": found.n_sequences}
        return mean | counted | {"prior_sd": sd}

    def posterior(self, task: CatalogTask, time: float) -> pd.DataFrame:
        """Give the `mean` and `sd` of the parameters of the sequence at a time, in days."""
        self._check_fitted_for(task)
        return self._filter(task.until(time)).at(time).moments()

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        excess = task.thresholds.target_edge - task.thresholds.cut_edge
        return target_rates(self._filter(task), times, excess)

    def magnitude_hazard(self, task: CatalogTask, times: Floats, magnitudes: Floats) -> Floats:
        edges = np.column_stack([np.full(len(times), task.thresholds.target_edge), magnitudes])
        above = log_rates_above(self._filter(task), times, edges - task.thresholds.cut_edge)
        return above[:, :1] - above[:, 1:]

    def _simulate(self, task: CatalogTask, plan: SimulationPlan, rng: Generator) -> Simulations:
        catalog_filter = self._filter(task)
        now = catalog_filter.at(plan.window.start)
        return continue_sequences(catalog_filter, now, plan, rng)[0]

    @renamed_arguments(situation="advisory_input")
    def aftershocks(
        self,
        advisory_input: AdvisoryInput,
        plan: SimulationPlan,
        stops: Floats,
        magnitudes: list[float],
        rng: Generator,
        runtime: Runtime,
    ) -> Aftershocks:
        """Count aftershocks for `npp.advise`, with a prior from the region's earlier events."""
        zone, fitted = advisory_input.zone, self._learned_for_zone(advisory_input, runtime)
        limits = self._limits(advisory_input.thresholds, at_most=advisory_input.mainshock)
        catalog_filter = CatalogFilter(zone, zone.times[0], limits, fitted.prior, self.particles)
        now, times = catalog_filter.at(plan.window.start), last_times(zone, plan.window.start)
        counts = count_aftershocks(catalog_filter, now, plan, stops, magnitudes, rng, runtime)
        basis = f"The priors are the USGS's for {self.tectonic_region} (van der Elst et al. 2022)"
        if fitted.n_sequences:
            basis += f", moved by {fitted.n_sequences:,} earlier sequences of the catalog"
        lately = times, target_rates(catalog_filter, times, 0.0).compensator
        return Aftershocks(*counts, now.moments().drop(columns="log_earlier"), f"{basis}.", lately)
