"""What the renewal models share: the fit, the outlook, and a rate on catalogs."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from baselines.renewal import figures, inference
from baselines.renewal.grid import GridFilter
from baselines.renewal.inference import Estimate
from baselines.renewal.intervals import LAWS, IntervalLaw
from baselines.renewal.outlook import chance_within, observed_rates
from npp.core.figures import FigureOrTable
from npp.core.model import Rates
from npp.core.record_model import Recorded, RecordModel
from npp.core.runtime import Runtime
from npp.core.simulation import EventBudget, SimulationPlan, Simulations
from npp.data.axis import DAYS_PER_UNIT
from npp.data.catalog_task import CatalogTask
from npp.data.records import Record, RecordTask
from npp.data.task import Task
from npp.errors import require, require_choice, require_positive
from npp.numerics.arrays import Floats
from npp.storable import Storable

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

    def _fitting_records(self, task: Recorded) -> dict[str, Record]:
        window = task.split.fitting
        if isinstance(task, CatalogTask):
            rows = window.rows(task.targets.times)
            record = self._catalog_record(task, slice(max(rows.start - 1, 0), rows.stop))
            return {_CATALOG: replace(record, present=window.end)}
        return {
            name: self._as_seen(record)
            for name, record in task.until(window.end).records.by_name.items()
        }

    def check(self, task: Task) -> None:
        super().check(task)
        assert isinstance(task, Recorded)
        require(
            min(map(len, self._fitting_records(task).values())) >= 3,
            "It needs at least 3 events to fit to.",
        )

    def _estimate(self, record: Record, seed: int) -> Estimate:
        return inference.estimate(partial(self._total, record, seed), record, LAWS[self.intervals])

    def _estimate_each(self, records: list[Record], seed: int, runtime: Runtime) -> list[Estimate]:
        return [self._estimate(record, seed) for record in runtime.track(records, "records")]

    def _fit(self, task: Recorded, seed: int, runtime: Runtime) -> FittedRecords:
        records, notes = self._fitting_records(task), []
        each = self._estimate_each(list(records.values()), seed, runtime)
        estimates = dict(zip(records, each, strict=True))
        for name, record in records.items():
            found = estimates[name]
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

    def figures_and_tables(self, task: Recorded) -> list[FigureOrTable]:
        if isinstance(task, CatalogTask):
            return []
        whole = self._whole(task)
        table = figures.outlook_table(self._outlook(whole), self._horizon, task.axis.unit or "days")
        return [table, *self._charts(dict(list(whole.items())[:12]), task.axis.unit or "days")]

    def _charts(self, whole: dict[str, tuple[Record, Estimate]], unit: str) -> list[FigureOrTable]:
        estimates = {name: found for name, (_, found) in whole.items()}
        return [figures.surface_chart(estimates, self.result.unit, unit)]

    def rates(self, task: CatalogTask, times: Floats) -> Rates:
        record = self._catalog_record(task, slice(np.searchsorted(task.targets.times, times[-1])))
        return observed_rates(
            self._law(self.result.estimates[_CATALOG].x), record, self._cells(record), times
        )

    def _simulate(
        self, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
    ) -> Simulations:
        """True times, continued from the last recorded one."""
        law = self._law(self.result.estimates[_CATALOG].x)
        budget = EventBudget(plan)
        ids = np.arange(plan.n_catalogs)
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
