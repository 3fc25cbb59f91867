"""Defines `reasenberg_jones` and `reasenberg_jones_bayes`, the USGS's two public methods.

After a mainshock of magnitude M, events from magnitude m come at the rate 10^(a + M − m)/(t + c)^p
(Reasenberg and Jones 1989). The productivity a differs between sequences, and is normal.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from npp.core.model import EventModel, Rates
from npp.core.runtime import Runtime
from npp.core.simulation import EventBudget, SimulationPlan, Simulations
from npp.data import early_completeness
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import LOG_10, GutenbergRichter, sample_magnitudes
from npp.errors import require, require_choice
from npp.numerics.arrays import Floats
from npp.numerics.omori import omori_integral
from npp.storable import Storable


class _Region(NamedTuple):
    """The variance of a is `sigma`² + `sigma_1`²/10^M, where M is at least 6."""

    a: float
    p: float
    sigma_1: float = 0.0
    sigma: float = 0.49
    c: float = 0.018


REGIONS = {
    # Page et al. (2016), in the tectonic regions of García et al. (2012).
    "ansr-absldec": _Region(-2.29, 1.01, 560),
    "ansr-abslocb": _Region(-2.82, 0.64, 890),
    "ansr-abslshc": _Region(-2.85, 1.06, 800),
    "ansr-deepcon": _Region(-2.13, 0.98, 250),
    "ansr-hotspot": _Region(-3.00, 1.12, 680),
    "ansr-oceanbd": _Region(-3.19, 1.08, 500),
    "ansr-shalcon": _Region(-2.42, 0.98, 570),
    "scr-generic": _Region(-2.85, 0.73, 870),
    "sor-generic": _Region(-3.04, 0.97, 650),
    "sz-generic": _Region(-2.47, 0.88, 570),
    "sz-inlback": _Region(-2.43, 0.86, 640),
    "sz-onshore": _Region(-2.34, 0.81, 500),
    "sz-outertr": _Region(-2.42, 0.92, 540),
    # Hardebeck et al. (2019).
    "cal-hydrothermal": _Region(-1.79, 0.94, sigma=0.29, c=0.026),
    "cal-mendocino": _Region(-3.18, 1.15, sigma=0.47, c=0.05),
    "cal-ncss": _Region(-2.64, 0.96, sigma=0.48, c=0.012),
    "cal-scsn": _Region(-2.30, 0.83, sigma=0.50, c=0.0033),
}
# The values of a that the USGS allows.
_A = np.linspace(-4.5, -0.5, 401)
# At first a catalog is complete only from F·M − G − H·log10(t). These are F, G and H for the world
# network (Page et al. 2016), and for a regional one (Helmstetter et al. 2006).
_WORLD_NETWORK, _WORLD_THRESHOLD = (0.5, 0.25, 1.0), 4.0
_REGIONAL_NETWORK = (1.0, early_completeness.GAP, early_completeness.SLOPE)
_POINTS_FOR_WAITS = 4000


@dataclass(frozen=True)
class OmoriSequence(Storable):
    """This is the law of one mainshock's recorded aftershocks, but for its productivity a.

    Attributes:
        origin: The time of the mainshock. Ages count from there.
        gap: Its magnitude less the threshold.
        a, sigma: The mean and the standard deviation of the prior.
        recovery: The age from which the catalog is complete.
        h: Until then, the magnitude of completeness falls by this much in a decade of time.
    """

    origin: float
    gap: float
    a: float
    sigma: float
    p: float
    c: float
    recovery: float
    h: float

    def raised_threshold(self, ages: Floats) -> Floats:
        """Give how far the magnitude of completeness lies above the threshold."""
        return self.h * np.log10(self.recovery / ages.clip(1e-12, self.recovery))

    def log_rate(self, ages: Floats) -> Floats:
        """Give the log of the rate of recorded events, for a = 0."""
        return LOG_10 * (self.gap - self.raised_threshold(ages)) - self.p * np.log(ages + self.c)

    def exposure(self, ages: Floats) -> Floats:
        """Integrate that rate from the mainshock on."""
        early, power = np.minimum(ages, self.recovery), self.h + 1
        series = special.hyp2f1(self.p, power, power + 1, -early / self.c)
        incomplete = early * (early / self.recovery) ** self.h * series / (power * self.c**self.p)
        return 10**self.gap * (incomplete + omori_integral(early, ages, self.c, self.p))

    def log_weights(self, counts: Any, exposures: Floats) -> Floats:
        """Give ln(prior·likelihood) of each value of a, [rows, values]."""
        log_prior = special.log_softmax(-(((_A - self.a) / self.sigma) ** 2) / 2)
        return log_prior + np.outer(counts, LOG_10 * _A) - np.outer(exposures, 10**_A)

    def log_evidence(self, counts: Any, exposures: Floats) -> Floats:
        return special.logsumexp(self.log_weights(counts, exposures), axis=1)


@dataclass(kw_only=True)
class ReasenbergJones(EventModel[OmoriSequence]):
    """This model has one Omori law, from the mainshock, with the USGS's generic parameters.

    It forecasts only an aftershock zone, so it serves `npp.advise` and `npp.backtest`. It counts
    the events above the USGS's magnitude of completeness, which is raised at first.

    Attributes:
        bayesian: Whether the aftershocks so far update the productivity.
        tectonic_region: Whose parameters it takes. The default is active shallow continental crust.
    """

    suits_any_zone: ClassVar[bool] = True

    bayesian: bool = False
    tectonic_region: str = "ansr-shalcon"

    def __post_init__(self) -> None:
        self.tectonic_region = self.tectonic_region.lower()
        require_choice("tectonic_region", self.tectonic_region, REGIONS)

    def _check_catalog(self, task: CatalogTask) -> None:
        _ = task.aftershock_zone

    def _fit_magnitudes(self, task: CatalogTask) -> GutenbergRichter:
        return GutenbergRichter(LOG_10, task.thresholds.target_edge, task.thresholds.step)

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> OmoriSequence:
        zone, region = task.aftershock_zone, REGIONS[self.tectonic_region]
        size, threshold = zone.magnitude, task.thresholds.m_target
        sigma = float(np.hypot(region.sigma, region.sigma_1 / 10 ** (max(size, 6) / 2)))
        f, g, h = _WORLD_NETWORK if threshold >= _WORLD_THRESHOLD else _REGIONAL_NETWORK
        recovery = 10 ** ((f * size - g - threshold) / h)
        return OmoriSequence(
            zone.time, size - threshold, region.a, sigma, region.p, region.c, recovery, h
        )

    def params(self) -> dict[str, Any]:
        law = self.result
        return {"prior_a": law.a, "prior_sigma": law.sigma, "p": law.p, "c": law.c, "b_value": 1.0}

    def provenance(self) -> str:
        updated = ", and the aftershocks so far update the productivity" * self.bayesian
        return f"The parameters are the USGS's for {self.tectonic_region}{updated}."

    def _ages(self, times: Floats) -> Floats:
        require(times.min() >= self.result.origin, "It forecasts only from the mainshock on.")
        return times - self.result.origin

    def _informative_ages(self, task: CatalogTask) -> Floats:
        """Give the ages of the aftershocks that lie above the magnitude of completeness."""
        ages = task.catalog.times - self.result.origin
        limits = task.thresholds.target_edge + self.result.raised_threshold(ages)
        return ages[(ages > 0) & (task.catalog.magnitudes >= limits)]

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        """With Z(n, x) the evidence of n events in an exposure x, E[10^a] = Z(n + 1, x)/Z(n, x)."""
        law, ages = self.result, self._ages(times)
        if not self.bayesian:
            log_mean = law.log_evidence(1, np.zeros(1))
            counts = np.exp(log_mean) * np.diff(law.exposure(ages))
            return Rates(log_mean + law.log_rate(ages), counts)
        events = self._informative_ages(task)
        n, exposures = np.searchsorted(events, ages), law.exposure(ages)
        log_means = law.log_evidence(n + 1, exposures) - law.log_evidence(n, exposures)
        # Between events the compensator is the fall in ln Z, so take out its jumps at the events.
        before, at_events = np.arange(len(events)), law.exposure(events)
        jumps = law.log_evidence(before + 1, at_events) - law.log_evidence(before, at_events)
        totals = np.append(0.0, jumps.cumsum())[n] - law.log_evidence(n, exposures)
        return Rates(log_means + law.log_rate(ages), np.diff(totals).clip(0))

    def magnitude_hazard(self, task: CatalogTask, times: Floats, magnitudes: Floats) -> Floats:
        limits = task.thresholds.target_edge + self.result.raised_threshold(self._ages(times))
        return LOG_10 * (magnitudes - limits[:, None]).clip(0)

    def _simulate(self, task: CatalogTask, plan: SimulationPlan, rng: Generator) -> Simulations:
        law, (first, last) = self.result, self._ages(np.array(plan.window))
        grid = np.geomspace(first + law.c, last + law.c, _POINTS_FOR_WAITS) - law.c
        exposures = law.exposure(grid.clip(first))
        n = len(self._informative_ages(task))
        log_weights = law.log_weights(n * self.bayesian, exposures[:1] * self.bayesian)[0]
        factors = 10 ** rng.choice(_A, plan.n_catalogs, p=special.softmax(log_weights))

        budget, ids = EventBudget(plan), np.arange(plan.n_catalogs)
        ids = ids.repeat(budget.poisson(ids, factors * (exposures[-1] - exposures[0]), rng))
        ages = np.interp(rng.uniform(exposures[0], exposures[-1], len(ids)), exposures, grid)
        times = (law.origin + ages).clip(plan.window.start, np.nextafter(plan.window.end, -np.inf))
        limits = np.minimum(self.law.edge + law.raised_threshold(ages), plan.m_max)
        sizes = sample_magnitudes(np.full(len(ids), LOG_10), limits, self.law.step, plan.m_max, rng)
        until_stops = law.exposure(np.array(plan.stops) - law.origin) - exposures[0]
        expected = np.outer(factors, until_stops.clip(0)) if plan.stops else None
        return Simulations(ids, times, sizes, budget.censored, expected=expected)
