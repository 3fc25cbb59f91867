"""`particle_filter`: the renewal process with dating errors."""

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
from npp.data.task import Task
from npp.errors import FitError, InputError, require, require_choice, require_positive
from npp.numerics.arrays import Floats
from npp.numerics.devices import Device
from npp.numerics.lockstep import in_turns
from npp.numerics.posterior import QUANTILES


@dataclass(kw_only=True)
class ParticleFilter(OnDevice, RenewalFamily):
    """True times follow the renewal process, and are observed with the record's errors.

    Attributes:
        filter: `ssis`, `osis` or `osir`, with `n_particles`.
        fit_with: `grid`, the deterministic filter, or `particles`.
        n_cells: Of the grid. Default: 32, or 4 on a catalog whose errors are a second or less.
        error_width: In days: the total width of a uniform error on a catalog's times. Default:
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

    def check(self, task: Task) -> None:
        super().check(task)
        assert isinstance(task, Recorded)
        require(
            self.error_width is None or isinstance(task, CatalogTask),
            "Records take their errors from data.error_width.",
        )

    def _as_seen(self, record: Record) -> Record:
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
        """A stored model also scores where its device is absent, to the same result."""
        try:
            return self.batching(Runtime())
        except InputError:
            return None

    def _filtered(self, record: Record, points: Floats, seed: int) -> Filtered:
        law, device = self._law(points.T[..., None]), self._device_if_here()
        law = law if device is None else law.on(device.name)
        return run_filter(law, [record], self.filter, self.n_particles, np.random.default_rng(seed))

    def _total(self, record: Record, seed: int, points: Floats) -> Floats:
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
                "of its "
                f"{self.n_particles:,} particles could explain that date. Use filter=osir, "
                "more particles or wider errors."
            )
        return filtered.scores[0]

    def _notes(self, record: Record, found: Estimate, seed: int) -> list[str]:
        if self.thresholds is not None:
            return []
        sizes = self._filtered(record, found.x[None], seed).effective_sizes[0]
        return (
            [f"the effective sample size fell to {sizes.min():.1f} at event {sizes.argmin() + 1}."]
            if sizes.min() < 20
            else []
        )

    def true_times(self, task: RecordTask) -> pd.DataFrame:
        """The 2.5%, 50% and 97.5% points of each event's filtered and smoothed true time."""
        frames = {name: self._true_times(*pair) for name, pair in self._whole(task).items()}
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
