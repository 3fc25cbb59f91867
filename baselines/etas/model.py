"""`etas`: temporal ETAS by maximum likelihood."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from baselines.etas import refits
from baselines.etas.family import FittedETAS, MaximumLikelihoodETAS, TemporalETAS
from baselines.etas.fitting import TemporalFit, fit_each
from baselines.etas.likelihood import Likelihood, Sequence
from baselines.etas.parameters import ETASParameters
from npp.core.figures import FigureOrTable
from npp.core.on_device import OnDevice
from npp.core.runtime import Runtime
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import GutenbergRichter
from npp.errors import require, require_positive

log = logging.getLogger(__name__)


@dataclass(kw_only=True)
class ETAS(OnDevice, MaximumLikelihoodETAS[FittedETAS], TemporalETAS[FittedETAS]):
    """ETAS (Ogata 1988) has the rate λ(t) = μ + Σ_{t_i < t} K·exp(α(m_i − m_ref))·(t − t_i + c)^−p.

    The sum is over earlier events, with times t_i in days and magnitudes m_i. The names for
    `fixed` are mu, K, alpha, c and p. A `background_in_time` is always fitted on the CPU.

    Attributes:
        b_value: A b-value to use in place of the estimate.
        bootstrap: The number of simulated catalogs from whose refits intervals are taken.
        by_group: Whether to fit each value of the catalog's `group_column` too.
        window: The length in days of moving windows, which are then fitted too.
        window_step: The days from one window to the next. By default it is half their length.
    """

    b_value: float | None = None
    bootstrap: int | None = None
    by_group: bool | None = None
    window: float | None = None
    window_step: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(b_value=self.b_value, window=self.window, window_step=self.window_step)
        require(self.bootstrap is None or self.bootstrap > 1, "bootstrap must be at least 2.")
        require(not (self.by_group and self.window), "Set by_group or window, not both.")
        require(self.window or not self.window_step, "window_step needs a window.")
        self.check_backend()

    @property
    def parameters(self) -> ETASParameters:
        """These are the fitted μ, K, α, c and p."""
        return self.result.fit.parameters

    def _check_catalog(self, task: CatalogTask) -> None:
        super()._check_catalog(task)
        self._groups(task)

    def _fit_magnitudes(self, task: CatalogTask) -> GutenbergRichter:
        if self.b_value is None:
            return super()._fit_magnitudes(task)
        return GutenbergRichter.with_b_value(
            self.b_value, self.threshold(task), task.thresholds.step
        )

    def _fit(self, task: CatalogTask, seed: int, runtime: Runtime) -> FittedETAS:
        sequence, limit = self.sequence(task), self.branching_limit(task)
        device = None if self.background_in_time else self.batching(runtime)

        def fit_all(sequences: list[Sequence]) -> list[TemporalFit]:
            likelihoods = [Likelihood(s, background=self._background) for s in sequences]
            return fit_each(likelihoods, self.fixed, limit, device, runtime)

        (fit,), replicates = fit_all([sequence]), None
        if self.bootstrap:
            log.info("  refitting to %d simulated catalogs", self.bootstrap)
            rng, process = np.random.default_rng(seed), self._process(fit.parameters, fit.others)
            replicates = refits.bootstrap(sequence, process, self.bootstrap, fit_all, rng)
        groups = refits.fit_groups(self._groups(task), fit_all) or None
        ratio = float(self.branching_ratio(task, fit.parameters.as_array()))
        return FittedETAS(fit, ratio, replicates, groups)

    def _groups(self, task: CatalogTask) -> list[tuple[str | None, Sequence]]:
        if not (self.by_group or self.window):
            return []
        events, period, m_ref = self.modelled(task), task.split.fitting, self.sequence(task).m_ref
        if self.window is None:
            return refits.by_column(events, period, m_ref)
        return refits.by_window(events, period, m_ref, self.window, self.window_step)

    def params(self) -> dict[str, Any]:
        params, replicates, fit = super().params(), self.result.replicates, self.result.fit
        return params | {"intervals_95": replicates.intervals(fit)} if replicates else params

    def warnings(self) -> list[str]:
        replicates = self.result.replicates
        return super().warnings() + (replicates.warnings() if replicates else [])

    def figures_and_tables(self, task: CatalogTask) -> list[FigureOrTable]:
        fit, replicates, groups = self.result.fit, self.result.replicates, self.result.groups
        shown = replicates.figures_and_tables(fit) if replicates else []
        return shown + (refits.group_figures(groups, [*fit.values()], task.axis) if groups else [])

    def files(self, task: CatalogTask) -> dict[str, pd.DataFrame]:
        found, names, tables = self.result, list(self.result.fit.values()), {}
        if found.replicates:
            tables["bootstrap"] = pd.DataFrame(found.replicates.thetas, columns=names)
        if found.groups:
            tables["groups"] = refits.group_frame(found.groups, names, task.axis)
        return tables
