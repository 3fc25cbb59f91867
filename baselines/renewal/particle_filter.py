"""Defines the model `particle_filter`, the renewal process with dating errors."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from baselines.renewal import figures
from baselines.renewal.family import RenewalFamily
from baselines.renewal.grid import GridFilter
from baselines.renewal.inference import Estimate, estimate
from baselines.renewal.intervals import LAWS
from baselines.renewal.particles import FILTERS, Filtered, run_filter, total_scores
from npp.core.figures import FigureOrTable
from npp.core.on_device import OnDevice
from npp.core.record_model import Recorded
from npp.core.runtime import Runtime
from npp.data.catalog_task import CatalogTask
from npp.data.records import Record, RecordTask
from npp.errors import FitError, InputError, require, require_choice, require_positive
from npp.numerics.arrays import Floats
from npp.numerics.devices import Device
from npp.numerics.lockstep import in_turns
from npp.numerics.posterior import QUANTILES


@dataclass(kw_only=True)
class ParticleFilter(OnDevice, RenewalFamily):
    """This is a renewal process whose event times are observed with errors (Werner et al. 2009).

    The intervals between the true times are independent, and have one law. A filter averages over
    the unknown true times. It takes the options `intervals` and `horizon` of `Renewal` too.

    Attributes:
        filter: The particle filter that scores a record: `ssis` (simple sequential importance
            sampling), `osis` (the same with the optimal proposal) or `osir` (which also resamples).
        n_particles: The number of its particles.
        fit_with: The filter whose likelihood is maximised: `grid`, which is deterministic, or
            `particles`.
        n_cells: The number of cells of the grid for each true time. The default is 32, or 4 on a
            catalog whose errors are a second or less.
        error_width: The total width in days of a uniform error on a catalog's times. The default is
            their resolution. Records bring their own errors.
    """

    filter: str = "osir"
    n_particles: int = 10_000
    fit_with: str = "grid"
    n_cells: int | None = None
    error_width: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("filter", self.filter, FILTERS)
        self.check_backend()
        require_choice("fit_with", self.fit_with, ("grid", "particles"))
        require_positive(
            n_particles=self.n_particles, n_cells=self.n_cells, error_width=self.error_width
        )

    def _check_records(self, task: Recorded) -> None:
        super()._check_records(task)
        require(
            self.error_width is None or isinstance(task, CatalogTask),
            "Records take their errors from data.error_width.",
        )

    def _with_assumed_errors(self, record: Record) -> Record:
        return (
            record
            if self.error_width is None
            else replace(record, errors=np.array(self.error_width))
        )

    def _cells(self, record: Record) -> int:
        # On a catalog the choice must not depend on how much of it is seen, so the error decides.
        negligible = self.thresholds is not None and record.errors.max(initial=0) <= 1.001 / 86400
        return self.n_cells or (4 if negligible else 32)

    def _device_if_here(self) -> Device | None:
        """Give the device, or None if it is absent, so that a stored model scores anywhere."""
        try:
            return self.batching(Runtime())
        except InputError:
            return None

    def _filtered(self, record: Record, points: Floats, seed: int) -> Filtered:
        law, device = self._law(points.T[..., None]), self._device_if_here()
        law = law if device is None else law.on(device.name)
        return run_filter(law, [record], self.filter, self.n_particles, np.random.default_rng(seed))

    def _log_likelihood(self, record: Record, seed: int, points: Floats) -> Floats:
        if self.fit_with == "grid":
            return self._grid_scores(record, points).sum(axis=1)
        options = self.filter, self.n_particles, seed, self._device_if_here()
        return total_scores(self._law, [record] * len(points), points, *options)

    def _estimate_each(self, records: list[Record], seed: int, runtime: Runtime) -> list[Estimate]:
        device = self.batching(runtime)
        if device is None or self.fit_with == "grid":
            return super()._estimate_each(records, seed, runtime)

        def answer(indices: list[int], asked: list[Floats]) -> list[Floats]:
            sizes = [len(points) for points in asked]
            rows = [records[index] for index in np.repeat(indices, sizes)]
            options = self.filter, self.n_particles, seed, device
            totals = total_scores(self._law, rows, np.vstack(asked), *options)
            return np.split(totals, np.cumsum(sizes)[:-1])

        law = LAWS[self.intervals]
        return in_turns(answer, [partial(estimate, record=record, law=law) for record in records])

    def _scores(self, record: Record, x: Floats) -> Floats:
        filtered = self._filtered(record, x[None], self.result.seed)
        if (event := filtered.collapsed_at[0]) >= 0:
            raise FitError(
                f"The {self.filter} filter collapsed at event {event + 1} of the record: none "
                f"of its {self.n_particles:,} particles could explain that date. Use filter=osir, "
                "more particles or wider errors."
            )
        return filtered.scores[0]

    def _fit_warnings(self, record: Record, found: Estimate, seed: int) -> list[str]:
        if self.thresholds is not None:
            return []
        sizes = self._filtered(record, found.x[None], seed).effective_sizes[0]
        return (
            [f"the effective sample size fell to {sizes.min():.1f} at event {sizes.argmin() + 1}."]
            if sizes.min() < 20
            else []
        )

    def true_times(self, task: RecordTask) -> pd.DataFrame:
        """Estimate each event's true time, by its median and its 95% limits.

        `filtered` is given the events until that one, and `smoothed` is given the whole record.
        """
        frames = {name: self._true_times(*pair) for name, pair in self._whole_records(task).items()}
        return pd.concat(frames, names=["record", "event"]).apply(task.axis.values)

    def _true_times(self, record: Record, found: Estimate) -> pd.DataFrame:
        grid = GridFilter.run(self._law(found.x), record, 2 * self._cells(record))
        columns = {"observed": record.times}
        for name, weights in (("filtered", grid.weights), ("smoothed", grid.smoothed())):
            columns |= dict(
                zip(
                    (f"{name}_low", name, f"{name}_high"),
                    grid.quantiles(weights, QUANTILES),
                    strict=True,
                )
            )
        return pd.DataFrame(columns)

    def _charts(self, whole: dict[str, tuple[Record, Estimate]], unit: str) -> list[FigureOrTable]:
        times = {name: self._true_times(*pair) / self.result.unit for name, pair in whole.items()}
        sizes = {
            name: self._filtered(record, found.x[None], self.result.seed).effective_sizes[0]
            for name, (record, found) in whole.items()
        }
        return [
            *super()._charts(whole, unit),
            figures.true_times_chart(times, unit),
            figures.effective_size_chart(sizes),
        ]
