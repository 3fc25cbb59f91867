"""What the ETAS models share, beyond the parts in `npp.process`.

| model | parts beside Gutenberg-Richter | fitted by |
| --- | --- | --- |
| `ETAS` | any background, `Omori` | maximum likelihood |
| `IncompleteETAS` | any background, `Omori`, `BlindTime` | maximum likelihood |
| `SpaceTimeETAS` | any background with a map, `SpaceTimeOmori` | maximum likelihood |
| `DrivenETAS` | a background that drifts, `Omori` | the peak of a posterior, and then a filter |
| `BayesianETAS` | a constant background, `Omori` | a posterior |
"""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from baselines.etas import refits
from baselines.etas.changing_background import background_warning
from baselines.etas.fitting import ETASFit
from baselines.etas.likelihood import RANGES, Sequence
from baselines.etas.parameters import BranchingLimit
from npp.core.model import Fit
from npp.core.simulation import DEFAULT_M_MAX, choose_m_max
from npp.data.axis import DAYS_PER_UNIT
from npp.data.catalog_task import CatalogTask
from npp.data.task import Task
from npp.errors import require, require_positive
from npp.numerics.arrays import Floats
from npp.numerics.coordinates import Range, check_fixed
from npp.process.background import CONSTANT, Background
from npp.process.etas import ETASProcess, ProcessModel
from npp.process.triggering import Omori
from npp.storable import Storable

# A background's parameters are listed beside these, and so need other names.
_REPORTED = ("m_ref", "m_min", "b_value", "beta", "blind_time", "drift", "neighbours")


@dataclass(kw_only=True)
class ETASFamily(ProcessModel[Fit]):
    """This is the base of the ETAS models that have one set of parameters for a whole catalog."""

    def identity(self, task: Task) -> str | None:
        """At equal thresholds all events are targets. A user's subclass may draw on the seed."""
        if not isinstance(task, CatalogTask) or not type(self).__module__.startswith("baselines."):
            return None
        options = self if task.thresholds.has_small_events else replace(self, events="all")
        return f"{options!r} {task.split.fitting} {task.thresholds}"

    def warnings_on(self, task: CatalogTask) -> list[str]:
        return background_warning(task, self.params()["branching_ratio"])

    def _require_free_K(self, fixed: dict[str, float]) -> None:
        limited = getattr(self, "max_branching", None) and "K" in fixed
        require(not limited, "max_branching limits K, so set it or fixed.K, not both.")

    def _branching_ratio(self, task: CatalogTask, triggering: Omori) -> Floats:
        """Take it within the fitted period's length, and up to the largest magnitude so far."""
        largest = self.modelled(task).magnitudes.max() + task.thresholds.step / 2
        return triggering.branching_ratio(self.law, largest, task.split.fitting.length)


@dataclass(kw_only=True)
class TemporalETAS(ETASFamily[Fit]):
    """These are the options of the ETAS models that have no locations.

    Attributes:
        m_ref: The magnitude for which K is given. By default it is the smallest that is modelled.
        max_branching: The most direct aftershocks that an average event may have, within
            `branching_days` (by default a year) and with magnitudes up to `branching_m_max`
            (by default as in a forecast). Below 1 the fit is subcritical.
    """

    subcritical_option: ClassVar[str | None] = "max_branching=0.95"

    m_ref: float | None = None
    max_branching: float | None = None
    branching_days: float | None = None
    branching_m_max: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(max_branching=self.max_branching, branching_days=self.branching_days)

    def sequence(self, task: CatalogTask) -> Sequence:
        """Give the events that the likelihood sees."""
        m_ref = self.threshold(task) if self.m_ref is None else self.m_ref
        return Sequence.of(self.modelled(task), task.split.fitting, m_ref)

    def branching_ratio(self, task: CatalogTask, theta: Floats) -> Floats:
        """Compute the branching ratio that `params` reports, for any (μ, K, α, c, p), [..., 5]."""
        _, K, alpha, c, p = np.moveaxis(theta, -1, 0)
        return self._branching_ratio(task, Omori(K, alpha, c, p, self.sequence(task).m_ref))

    def branching_limit(self, task: CatalogTask) -> BranchingLimit | None:
        """Give the limit that `max_branching` sets, if any."""
        if self.max_branching is None:
            return None
        given = DEFAULT_M_MAX if self.branching_m_max is None else self.branching_m_max
        m_max = choose_m_max(given, task.catalog.magnitudes, task.covariates is not None)
        m_ref = self.sequence(task).m_ref
        require(m_max > self.law.edge, "branching_m_max must be above the modelled threshold.")
        days = self.branching_days or DAYS_PER_UNIT["years"]
        return BranchingLimit(self.max_branching, m_ref, self.law, m_max, days)


@dataclass(frozen=True)
class FittedETAS(Storable):
    """This is a maximum-likelihood fit, with the refits that were asked for."""

    fit: ETASFit[Any]
    branching_ratio: float
    replicates: refits.Replicates | None = None
    groups: list[refits.Group] | None = None


Fitted = TypeVar("Fitted", bound=FittedETAS)


@dataclass(kw_only=True)
class MaximumLikelihoodETAS(ETASFamily[Fitted]):
    """These are the options of the ETAS models that are fitted by maximum likelihood.

    Attributes:
        fixed: Values for any parameters of the background and the triggering. They are not fitted.
        background_in_time: An `npp.Background` that varies in time. By default it is constant.
    """

    _ranges: ClassVar[dict[str, Range]] = RANGES

    fixed: dict[str, Any] = field(default_factory=dict)
    background_in_time: Background | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        is_part = isinstance(self._background, Background)
        require(is_part, f"background_in_time must be an npp.Background, not {self._background!r}.")
        own = self._background.ranges()
        taken = ", ".join(own.keys() & {*self._ranges, *_REPORTED, *dir(Background)})
        require(not taken, f"The model itself uses the name {taken}; rename it in the background.")
        self.fixed = check_fixed(self.fixed, self._ranges | own)
        self._require_free_K(self.fixed)

    @property
    def _background(self) -> Background:
        return self.background_in_time or CONSTANT

    @property
    def process(self) -> ETASProcess:
        return self._process(self.result.fit.parameters, self.result.fit.others)

    def _process(self, parameters: Any, others: dict[str, float]) -> ETASProcess:
        """Assemble the parts from the `parameters` and the `others` of an `ETASFit`."""
        background = self._background.with_values(others, mu=parameters.mu)
        return ETASProcess(background, parameters.triggering, self.law)

    def identity(self, task: Task) -> str | None:
        return None if self.background_in_time else super().identity(task)

    def warnings_on(self, task: CatalogTask) -> list[str]:
        return super().warnings_on(task) if self._background.is_constant else []

    def _check_catalog(self, task: CatalogTask) -> None:
        super()._check_catalog(task)
        self._background.check(task.split.fitting)

    def params(self) -> dict[str, Any]:
        fit, ratio = self.result.fit, self.result.branching_ratio
        values = vars(fit.parameters) | self.process.background.values()
        values |= {"b_value": self.law.b_value, "branching_ratio": ratio}
        ending = {"converged": fit.converged, "on_bound": fit.on_bound}
        return values | {"standard_errors": dict(fit.standard_errors)} | ending

    def warnings(self) -> list[str]:
        return self.result.fit.warnings()
