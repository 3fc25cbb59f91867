"""ETAS by maximum likelihood, as a model of target events."""

import logging
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from baselines.etas import refits
from baselines.etas.branching import simulate_branching
from baselines.etas.changing_background import background_warning
from baselines.etas.fitting import Coordinates, ETASFit, check_fixed, fit_each
from baselines.etas.likelihood import Sequence
from baselines.etas.parameters import NAMES, BranchingLimit, ETASParameters, branching_ratio
from baselines.etas.thinning import ThinnedModel
from npp.core.figures import FigureOrTable
from npp.core.model import Rates
from npp.core.on_device import OnDevice
from npp.core.runtime import Runtime
from npp.core.simulation import DEFAULT_M_MAX, SimulationPlan, Simulations, choose_m_max
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import LOG_10, GutenbergRichter, lower_edge
from npp.data.task import Task
from npp.errors import require, require_positive
from npp.numerics.arrays import Floats
from npp.numerics.decay import sums_and_integrals
from npp.process.experts import Triggering
from npp.storable import Storable

log = logging.getLogger(__name__)

Fit = TypeVar("Fit")

_YEAR = 365.25


@dataclass(kw_only=True)
class ETASFamily(ThinnedModel[Fit]):
    """What the temporal forms of ETAS share.

    Attributes:
        m_ref: The magnitude for which K is given. Default: the smallest that is modelled.
        max_branching: The most direct aftershocks that an average event may have, within
            `branching_days` (default: a year) and with magnitudes up to `branching_m_max`
            (default: as in a forecast). Below 1 the fit is subcritical.
    """

    subcritical_option: ClassVar[str | None] = "max_branching=0.95"

    m_ref: float | None = None
    max_branching: float | None = None
    branching_days: float | None = None
    branching_m_max: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(max_branching=self.max_branching, branching_days=self.branching_days)

    def identity(self, task: Task) -> str | None:
        """At equal thresholds all events are targets. A user's subclass may draw on the seed."""
        if not isinstance(task, CatalogTask) or not type(self).__module__.startswith("baselines."):
            return None
        same = task.thresholds.m_cut == task.thresholds.m_target
        options = replace(self, events="all") if same else self
        return f"{options!r} {task.split.fitting} {task.thresholds}"

    def sequence(self, task: CatalogTask) -> Sequence:
        m_ref = self.threshold(task) if self.m_ref is None else self.m_ref
        return Sequence.of(self.modelled(task), task.split.fitting, m_ref)

    def branching_ratio(self, task: CatalogTask, theta: Floats) -> Floats:
        """Within the fitted period's length, for magnitudes up to the largest fitted to."""
        sequence = self.sequence(task)
        largest = sequence.excess.max() + sequence.m_ref + task.thresholds.step / 2
        return branching_ratio(theta, sequence.m_ref, self.law, largest, sequence.window.length)

    def branching_limit(self, task: CatalogTask) -> BranchingLimit | None:
        if self.max_branching is None:
            return None
        given = DEFAULT_M_MAX if self.branching_m_max is None else self.branching_m_max
        m_max, m_ref = choose_m_max(given, task.catalog.magnitudes), self.sequence(task).m_ref
        require(m_max > self.law.edge, "branching_m_max must be above the modelled threshold.")
        days = self.branching_days or _YEAR
        return BranchingLimit(self.max_branching, m_ref, self.law, m_max, days)

    def warnings_on(self, task: CatalogTask) -> list[str]:
        return background_warning(self, task, self.params()["branching_ratio"])

    def _triggering(self, task: CatalogTask, parameters: ETASParameters) -> Triggering:
        share, m_min = self.target_share(task), self.threshold(task)
        mu, K, alpha, c, p = parameters.at_reference(m_min).as_array().tolist()
        return Triggering(share * mu, share * K, alpha, c, p, m_min)


def fit_params(fit: ETASFit, law: GutenbergRichter, branching_ratio: float) -> dict[str, Any]:
    return asdict(fit.parameters) | {
        "b_value": law.b_value,
        "branching_ratio": branching_ratio,
        "standard_errors": dict(fit.standard_errors),
        "converged": fit.converged,
        "on_bound": fit.on_bound,
    }


def etas_rates(parameters: ETASParameters, events: Catalog, times: Floats) -> tuple[Floats, Floats]:
    """λ at sorted times, and its integral between them."""
    rates, weights = parameters.exponentials(times[-1] - events.times.min(initial=times[0]))
    marks = parameters.productivity(events.magnitudes)
    sums, integrals = sums_and_integrals(events.times, marks, rates, weights, times)
    return parameters.mu + sums, parameters.mu * np.diff(times) + integrals


@dataclass(frozen=True)
class FittedETAS(Storable):
    fit: ETASFit
    branching_ratio: float
    replicates: refits.Replicates | None = None
    groups: list[refits.Group] | None = None


@dataclass(kw_only=True)
class ETAS(OnDevice, ETASFamily[FittedETAS]):
    """λ(t) = μ + Σ_{t_i < t} K·exp(α(m_i − m_ref))·(t − t_i + c)^−p (Ogata 1988).

    Attributes:
        fixed: Values for any of mu, K, alpha, c and p, which are then not fitted.
        b_value: A value for it, in place of the estimate.
        bootstrap: The number of simulated catalogs from whose refits intervals are taken.
        by_group: Whether to fit each value of the catalog's `group_column` too.
        window, window_step: In days, to fit moving windows of time too.
    """

    fixed: dict[str, float | None] = field(default_factory=dict)
    b_value: float | None = None
    bootstrap: int | None = None
    by_group: bool | None = None
    window: float | None = None
    window_step: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.fixed = dict(check_fixed(self.fixed))
        require(
            self.max_branching is None or "K" not in self.fixed,
            "max_branching limits K, so set it or fixed.K, not both.",
        )
        require_positive(b_value=self.b_value, window=self.window, window_step=self.window_step)
        require(self.bootstrap is None or self.bootstrap > 1, "bootstrap must be at least 2.")
        require(not (self.by_group and self.window), "Set by_group or window, not both.")
        require(self.window or not self.window_step, "window_step needs a window.")
        self.check_backend()

    def check(self, task: Task) -> None:
        super().check(task)
        assert isinstance(task, CatalogTask)
        require(
            not self.by_group or "group" in task.catalog.details,
            "by_group needs a column to group by: set data.group_column.",
        )
        self._groups(task)

    @property
    def parameters(self) -> ETASParameters:
        return self.result.fit.parameters

    def _fit_magnitudes(self, task: CatalogTask) -> GutenbergRichter:
        if self.b_value is None:
            return super()._fit_magnitudes(task)
        step = task.thresholds.step
        return GutenbergRichter(self.b_value * LOG_10, lower_edge(self.threshold(task), step), step)

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> FittedETAS:
        sequence, limit = self.sequence(task), self.branching_limit(task)
        device, fixed = self.batching(runtime), check_fixed(self.fixed)

        def fit_all(sequences: list[Sequence]) -> list[ETASFit]:
            shown = runtime if len(sequences) > 1 else None
            fits = fit_each([Coordinates(s, fixed) for s in sequences], device, runtime=shown)
            over = [
                i
                for i, f in enumerate(fits)
                if limit and limit.exceeded_by(f.parameters.as_array())
            ]
            spaces = [Coordinates(sequences[index], fixed, limit=limit) for index in over]
            for index, fit in zip(over, fit_each(spaces, device), strict=True):
                fits[index] = fit
            return fits

        (fit,), replicates = fit_all([sequence]), None
        if self.bootstrap:
            log.info("  refitting to %d simulated catalogs", self.bootstrap)
            process = self.modelled(task), sequence.window, fit.parameters, self.law
            replicates = refits.bootstrap(
                *process, self.bootstrap, fit_all, np.random.default_rng(seed)
            )
        groups = refits.fit_groups(self._groups(task), fit_all) or None
        ratio = float(self.branching_ratio(task, fit.parameters.as_array()))
        return FittedETAS(fit, ratio, replicates, groups)

    def _groups(self, task: CatalogTask) -> list[tuple[str | None, Sequence]]:
        if not (self.by_group or self.window):
            return []
        events, period, m_ref = self.modelled(task), task.split.fitting, self.sequence(task).m_ref
        if self.window is None:
            return refits.by_column(events, period, m_ref)
        return refits.by_window(
            events, refits.windows(period, self.window, self.window_step), m_ref
        )

    def params(self) -> dict[str, Any]:
        found, replicates = self.result, self.result.replicates
        intervals = {} if replicates is None else {"intervals_95": replicates.intervals()}
        return fit_params(found.fit, self.law, found.branching_ratio) | intervals

    def figures_and_tables(self, task: CatalogTask) -> list[FigureOrTable]:
        found = self.result
        shown = found.replicates.figures_and_tables(found.fit) if found.replicates else []
        return shown + (refits.group_figures(found.groups, task.axis) if found.groups else [])

    def files(self, task: CatalogTask) -> dict[str, pd.DataFrame]:
        found, tables = self.result, {}
        if found.replicates:
            tables["bootstrap"] = pd.DataFrame(found.replicates.thetas, columns=list(NAMES))
        if found.groups:
            tables["groups"] = refits.group_frame(found.groups, task.axis)
        return tables

    def triggering(self, task: CatalogTask) -> Triggering:
        """The rate of target events, for use as an expert of `npp.NeuralETAS`."""
        return self._triggering(task, self.parameters)

    def warnings(self) -> list[str]:
        replicates = self.result.replicates
        return self.result.fit.warnings() + (replicates.warnings() if replicates else [])

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        intensity, compensator = etas_rates(self.parameters, self.modelled(task), times)
        share = self.target_share(task)
        with np.errstate(divide="ignore"):
            return Rates(np.log(share * intensity), share * compensator)

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        theta, m_ref = self.parameters.as_array()[None], self.parameters.m_ref
        return simulate_branching(theta, m_ref, self.law, self.modelled(task), plan, rng)
