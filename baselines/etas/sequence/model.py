"""`etas_sequence`, as a model of target events."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from baselines.etas.sequence import predictive
from baselines.etas.sequence.counting import count_aftershocks
from baselines.etas.sequence.filtering import History
from baselines.etas.sequence.priors import REGIONS, SequencePrior, quiet_rate
from baselines.etas.sequence.process import Parameters, Rules, mainshock_rows
from baselines.etas.sequence.simulation import Present, continue_sequences
from npp.core.model import EventModel, Rates
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan, Simulations
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.data.task import Task
from npp.errors import require, require_choice
from npp.forecasting.advisory import AdvisoryInput, Aftershocks
from npp.forecasting.silence import last_times
from npp.numerics.arrays import Floats
from npp.released import renamed_arguments
from npp.storable import Storable

# An event this far above m_cut has about one direct aftershock in the catalog.
_MAINSHOCK_GAP = 1.5
# Priors are learned from the latest sequences, which today's network recorded, in this many passes.
_LATEST_SEQUENCES, _PASSES = 200, 2


@dataclass(frozen=True, eq=False)
class FittedPrior(Storable):
    """The prior of every sequence, and the number of earlier ones that it was learned from."""

    prior: SequencePrior
    m_mainshock: float
    n_sequences: int


@dataclass(kw_only=True)
class SequenceETAS(EventModel[FittedPrior]):
    """ETAS that learns each sequence's productivity, decay, b-value and completeness as it unfolds.

    Fitting sets only the priors. Every rate and forecast uses the posterior of its own moment.

    Attributes:
        tectonic_region: Whose generic priors of the USGS to start from; see `priors.REGIONS`.
        learn: Whether earlier sequences move those priors. The background is always learned.
        m_mainshock: The smallest magnitude that can open a sequence. Default: 1.5 above m_cut.
        particles: For each posterior; a power of 2.
    """

    tectonic_region: str = "global-average"
    learn: bool = True
    m_mainshock: float | None = None
    particles: int = 512

    def __post_init__(self) -> None:
        self.tectonic_region = self.tectonic_region.lower()
        require_choice("tectonic_region", self.tectonic_region, REGIONS)
        require(
            self.particles >= 256 and self.particles.bit_count() == 1,
            f"particles must be a power of 2 from 256, not {self.particles}.",
        )

    def check(self, task: Task) -> None:
        super().check(task)
        assert isinstance(task, CatalogTask)
        require(
            self.m_mainshock is None or self.m_mainshock > task.thresholds.cut_edge,
            f"m_mainshock ({self.m_mainshock}) must be above m_cut ({task.thresholds.m_cut:g}).",
        )

    def _smallest_mainshock(self, thresholds: Thresholds) -> float:
        return thresholds.m_cut + _MAINSHOCK_GAP if self.m_mainshock is None else self.m_mainshock

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> FittedPrior:
        rules = _rules(task.thresholds, self._smallest_mainshock(task.thresholds))
        events = task.catalog.subset(task.split.fitting.rows(task.catalog.times))
        return self._learned(events, rules, runtime)

    def _learned(self, events: Catalog, rules: Rules, runtime: Runtime) -> FittedPrior:
        rows = mainshock_rows(events.times, events.magnitudes, rules)
        if len(rows) > _LATEST_SEQUENCES + 1:
            events = events.subset(slice(rows[-_LATEST_SEQUENCES - 1], None))
        generic = SequencePrior.generic(self.tectonic_region, rules, quiet_rate(events))
        prior, n_sequences = generic, min(max(len(rows) - 1, 0), _LATEST_SEQUENCES)
        for _ in range(_PASSES if n_sequences else 0):
            history = History(events, events.times[0], rules, prior, self.particles)
            indices = runtime.track(range(1, len(history) - 1), "earlier sequences")
            prior = generic.learned_from([history.finish(index) for index in indices], prior)
            prior = prior if self.learn else generic.with_background_of(prior)
        return FittedPrior(prior, rules.m_mainshock, n_sequences if self.learn else 0)

    def _history(self, task: CatalogTask) -> History:
        """The last one is kept, since a rolling forecast asks for a longer one each time."""
        origin = float(task.catalog.times.min(initial=task.split.train_start))
        rules, known = _rules(task.thresholds, self.result.m_mainshock), vars(self).get("_known")
        self._known = History(task.catalog, origin, rules, self.result.prior, self.particles, known)
        return self._known

    def params(self) -> dict[str, Any]:
        prior = self.result.prior
        return dict(zip(Parameters._fields[:-1], prior.mean.tolist(), strict=False)) | {
            "m_mainshock": self.result.m_mainshock,
            "n_sequences": self.result.n_sequences,
            "prior_sd": dict(zip(Parameters._fields[:-1], prior.sd.tolist(), strict=False)),
        }

    def posterior(self, task: CatalogTask, time: float) -> pd.DataFrame:
        """The `mean` and `sd` of the parameters of the sequence that runs at this time, in days."""
        self._check_fitted_for(task)
        return Present.of(self._history(task.until(time)), time).moments()

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        excess = task.thresholds.target_edge - task.thresholds.cut_edge
        return predictive.target_rates(self._history(task), times, excess)

    def magnitude_hazard(self, task: CatalogTask, times: Floats, magnitudes: Floats) -> Floats:
        edges = np.column_stack([np.full(len(times), task.thresholds.target_edge), magnitudes])
        above = predictive.log_rates_above(
            self._history(task), times, edges - task.thresholds.cut_edge
        )
        return above[:, :1] - above[:, 1:]

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        history = self._history(task)
        present = Present.of(history, plan.window.start)
        return continue_sequences(history, present, plan, rng).simulations

    @renamed_arguments(situation="advisory_input")
    def aftershocks(
        self,
        advisory_input: AdvisoryInput,
        plan: SimulationPlan,
        stops: Floats,
        magnitudes: list[float],
        rng: np.random.Generator,
        runtime: Runtime,
    ) -> Aftershocks:
        """For `npp.advise`: priors from the region's earlier events, and the zone's posterior."""
        zone, earlier, share, mainshock, thresholds = advisory_input
        rules = _rules(thresholds, min(self._smallest_mainshock(thresholds), mainshock))
        fitted = self._learned(earlier if len(earlier) else zone.subset(slice(1)), rules, runtime)
        history = History(zone, zone.times[0], rules, fitted.prior.in_zone(share), self.particles)
        present = Present.of(history, plan.window.start)
        counts = count_aftershocks(history, present, plan, stops, magnitudes, rng, runtime)
        basis = f"The priors are the USGS's for {self.tectonic_region} (van der Elst et al. 2022)"
        if fitted.n_sequences:
            basis += f", moved by {fitted.n_sequences:,} earlier sequences of the catalog"
        times = last_times(zone, plan.window.start)
        lately = times, predictive.target_rates(history, times, 0.0).compensator
        parameters = present.moments().drop(columns="log_earlier")
        return Aftershocks(*counts, parameters, f"{basis}.", lately)


def _rules(thresholds: Thresholds, m_mainshock: float) -> Rules:
    return Rules(float(thresholds.cut_edge), float(thresholds.step), float(m_mainshock))
