"""`renewal` and `particle_filter`: a renewal process without and with dating errors."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from baselines.renewal import exhibits, inference
from baselines.renewal.grid import GridFilter
from baselines.renewal.inference import Estimate
from baselines.renewal.intervals import LAWS, IntervalLaw
from baselines.renewal.outlook import chance_within, observed_rates
from baselines.renewal.particles import FILTERS, Filtered, run_filter
from npp.arrays import Floats
from npp.data.axis import DAYS_PER_UNIT
from npp.data.catalog_task import CatalogTask
from npp.data.records import Record, RecordTask
from npp.errors import FitError, require, require_choice, require_positive
from npp.exhibits import Exhibit
from npp.model import Rates
from npp.numerics.posterior import QUANTILES
from npp.record_model import RecordModel
from npp.runtime import Runtime
from npp.simulation import EventBudget, SimulationPlan, Simulations
from npp.storage import Storable

_CATALOG = "targets"


@dataclass(frozen=True, eq=False)
class FittedRecords(Storable):
    """An estimate for each record, with the days in the unit in which parameters are shown."""

    estimates: dict[str, Estimate]
    unit: float
    seed: int
    notes: list[str]


@dataclass(kw_only=True)
class RenewalFamily(RecordModel[FittedRecords]):
    """Independent intervals between events.

    Attributes:
        intervals: `lognormal`, `brownian_passage_time`, `weibull`, `gamma` or `exponential`.
        horizon: For the probability of the next event, in the unit of the record's times.
            Default: 30 where that is years, and otherwise 1.
    """

    intervals: str = "lognormal"
    horizon: float | None = None

    def __post_init__(self) -> None:
        require_choice("intervals", self.intervals, LAWS)
        require_positive(horizon=self.horizon)

    @abstractmethod
    def _as_seen(self, record: Record) -> Record:
        """The record with the errors that this model believes in."""

    @abstractmethod
    def _total(self, record: Record, seed: int, points: Floats) -> Floats:
        """The log-likelihood to maximise, at each point."""

    @property
    def _horizon(self) -> float:
        return self.horizon or (30.0 if self.result.unit == DAYS_PER_UNIT["years"] else 1.0)

    def _cells(self, record: Record) -> int:
        return 1

    def _law(self, x: Floats) -> IntervalLaw:
        return LAWS[self.intervals](*np.exp(x))

    def _grid_scores(self, record: Record, points: Floats) -> Floats:
        cells = self._cells(record)
        return np.array([GridFilter.run(self._law(x), record, cells).scores for x in points])

    def _catalog_record(self, task: CatalogTask, rows: slice = slice(None)) -> Record:
        return self._as_seen(Record(task.targets.times[rows], np.array(task.catalog.resolution)))

    def _fitting_records(self, task: Any) -> dict[str, Record]:
        window = task.split.fitting
        if isinstance(task, CatalogTask):
            rows = window.rows(task.targets.times)
            record = self._catalog_record(task, slice(max(rows.start - 1, 0), rows.stop))
            return {_CATALOG: replace(record, present=window.end)}
        return {
            name: self._as_seen(record)
            for name, record in task.until(window.end).records.by_name.items()
        }

    def check(self, task: Any) -> None:
        super().check(task)
        require(
            min(map(len, self._fitting_records(task).values())) >= 3,
            "It needs at least 3 events to fit to.",
        )

    def _estimate(self, record: Record, seed: int) -> Estimate:
        return inference.estimate(partial(self._total, record, seed), record, LAWS[self.intervals])

    def _fit(self, task: Any, seed: int, runtime: Runtime) -> FittedRecords:
        records, estimates, notes = self._fitting_records(task), {}, []
        for name, record in runtime.track(records.items(), "records"):
            estimates[name] = found = self._estimate(record, seed)
            if found.on_bound:
                notes.append(
                    f"{name}: the aperiodicity ended on its bound; read its interval instead."
                )
            notes += [f"{name}: {note}" for note in self._notes(record, found, seed)]
        return FittedRecords(
            estimates, task.axis.days_per_unit if isinstance(task, RecordTask) else 1.0, seed, notes
        )

    @abstractmethod
    def _notes(self, record: Record, found: Estimate, seed: int) -> list[str]: ...

    def warnings(self) -> list[str]:
        return self.result.notes

    def _describe(self, found: Estimate) -> dict[str, Any]:
        unit = self.result.unit
        law = self._law(found.x - [np.log(unit), 0])
        intervals = {
            "mean": (found.interval(0) / unit).tolist(),
            "aperiodicity": found.interval(1).tolist(),
        }
        values = {"mean": float(law.mean), "aperiodicity": float(law.aperiodicity)}
        return values | law.own_parameters() | {"intervals_95": intervals}

    def params(self) -> dict[str, Any]:
        """In the unit of the record's times; by record where there are several."""
        found = {name: self._describe(estimate) for name, estimate in self.result.estimates.items()}
        return found if len(found) > 1 else next(iter(found.values()))

    def record_scores(self, name: str, record: Record, learning: bool) -> Floats:
        record = self._as_seen(record)
        if learning:
            return inference.learning_scores(
                partial(self._grid_scores, record), record, LAWS[self.intervals]
            )
        require(
            name in self.result.estimates, f"The model was not fitted to a record named {name}."
        )
        return self._scores(record, self.result.estimates[name].x)

    def _scores(self, record: Record, x: Floats) -> Floats:
        return self._grid_scores(record, x[None])[0]

    def _whole(self, task: RecordTask) -> dict[str, tuple[Record, Estimate]]:
        """Each whole record with its estimate, which is made anew if events were held out."""
        fitted, whole = self._fitting_records(task), {}
        for name, record in task.records.by_name.items():
            record, same = self._as_seen(record), len(record) == len(fitted[name])
            whole[name] = (
                record,
                self.result.estimates[name] if same else self._estimate(record, self.result.seed),
            )
        return whole

    def _outlook(self, whole: dict[str, tuple[Record, Estimate]]) -> pd.DataFrame:
        rows = {}
        for name, (record, found) in whole.items():
            facts, days = self._describe(found), self._horizon * self.result.unit
            chance = chance_within(LAWS[self.intervals], found, record, days, self._cells(record))
            triples = {key: [facts[key], *limits] for key, limits in facts["intervals_95"].items()}
            rows[name] = {"events": len(record)} | {
                key + suffix: value
                for key, values in (triples | {"probability": chance}).items()
                for suffix, value in zip(("", "_low", "_high"), values, strict=True)
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("record")

    def outlook(self, task: RecordTask) -> pd.DataFrame:
        """For each whole record, with 95% limits: the mean interval, the aperiodicity, and the
        probability of an event within the horizon given none until the present."""
        return self._outlook(self._whole(task))

    def exhibits(self, task: Any) -> list[Exhibit]:
        if isinstance(task, CatalogTask):
            return []
        whole = self._whole(task)
        table = exhibits.outlook_table(
            self._outlook(whole), self._horizon, task.axis.unit or "days"
        )
        return [table, *self._charts(dict(list(whole.items())[:12]), task.axis.unit or "days")]

    def _charts(self, whole: dict[str, tuple[Record, Estimate]], unit: str) -> list[Exhibit]:
        estimates = {name: found for name, (_, found) in whole.items()}
        return [exhibits.surface_chart(estimates, self.result.unit, unit)]

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        record = self._catalog_record(task, slice(np.searchsorted(task.targets.times, times[-1])))
        return observed_rates(
            self._law(self.result.estimates[_CATALOG].x), record, self._cells(record), times
        )

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        """True times, continued from the last recorded one."""
        law, budget, ids = (
            self._law(self.result.estimates[_CATALOG].x),
            EventBudget(plan),
            np.arange(plan.n_catalogs),
        )
        (start, end), parts = plan.window, []
        times = np.full(len(ids), task.targets.times[-1] if len(task.targets) else start)
        while len(ids):
            times = (
                times + law.truncated(start - times, np.full(1, np.inf), rng.random(len(ids)))[0]
            )
            kept = budget.grant(ids, (times < end).astype(np.int64)) > 0
            ids, times = ids[kept], np.maximum(times[kept], start)
            parts.append((ids, times, self.law.sample(len(ids), plan.m_max, rng)))
        return Simulations.gather(parts, budget.censored)


@dataclass(kw_only=True)
class Renewal(RenewalFamily):
    """The benchmark, which takes observed times as true.

    An interval that is not positive is impossible under it: the fit leaves it out, and a score of
    −∞ counts it.
    """

    def _as_seen(self, record: Record) -> Record:
        return replace(record, errors=np.zeros(1))

    def _total(self, record: Record, seed: int, points: Floats) -> Floats:
        possible = np.hstack([True, np.diff(record.times) > 0, True])
        return self._grid_scores(record, points)[:, possible].sum(axis=1)

    def _notes(self, record: Record, found: Estimate, seed: int) -> list[str]:
        n = int((np.diff(record.times) <= 0).sum())
        return (
            [f"{n} of its intervals are not positive, so impossible; the fit is to the rest."]
            if n
            else []
        )


@dataclass(kw_only=True)
class ParticleFilter(RenewalFamily):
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
        require_choice("fit_with", self.fit_with, ("grid", "particles"))
        require_positive(
            n_particles=self.n_particles, n_cells=self.n_cells, error_width=self.error_width
        )

    def check(self, task: Any) -> None:
        super().check(task)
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

    def _filtered(self, record: Record, points: Floats, seed: int) -> Filtered:
        law = self._law(points.T[..., None])
        return run_filter(law, [record], self.filter, self.n_particles, np.random.default_rng(seed))

    def _total(self, record: Record, seed: int, points: Floats) -> Floats:
        if self.fit_with == "grid":
            return self._grid_scores(record, points).sum(axis=1)
        batches = np.array_split(points, -(-len(points) * self.n_particles // 100_000))
        return np.hstack(
            [self._filtered(record, some, seed).scores.sum(axis=1) for some in batches if len(some)]
        )

    def _scores(self, record: Record, x: Floats) -> Floats:
        filtered = self._filtered(record, x[None], self.result.seed)
        if (event := filtered.collapsed_at[0]) >= 0:
            raise FitError(
                f"The {self.filter} filter collapsed at event {event + 1} of the record: none of its "
                f"{self.n_particles:,} particles could explain that date. Use filter=osir, more particles or wider errors."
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
        """For each event, the 2.5%, 50% and 97.5% points of its filtered and its smoothed true time."""
        frames = {name: self._true_times(*pair) for name, pair in self._whole(task).items()}
        return pd.concat(frames, names=["record", "event"]).apply(task.axis.values)

    def _true_times(self, record: Record, found: Estimate) -> pd.DataFrame:
        grid, columns = (
            GridFilter.run(self._law(found.x), record, 2 * self._cells(record)),
            {"observed": record.times},
        )
        for name, weights in (("filtered", grid.weights), ("smoothed", grid.smoothed())):
            columns |= dict(
                zip(
                    (f"{name}_low", name, f"{name}_high"),
                    grid.quantiles(weights, QUANTILES),
                    strict=True,
                )
            )
        return pd.DataFrame(columns)

    def _charts(self, whole: dict[str, tuple[Record, Estimate]], unit: str) -> list[Exhibit]:
        times = {name: self._true_times(*pair) / self.result.unit for name, pair in whole.items()}
        sizes = {
            name: self._filtered(record, found.x[None], self.result.seed).effective_sizes[0]
            for name, (record, found) in whole.items()
        }
        return [
            *super()._charts(whole, unit),
            exhibits.true_times_chart(times, unit),
            exhibits.effective_size_chart(sizes),
        ]
