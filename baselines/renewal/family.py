"""Holds what the renewal models share: the fit, the next event's probability, and simulation."""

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
from baselines.renewal.next_event import chance_within, observed_rates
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
from npp.released import renamed_methods
from npp.storable import Storable

_CATALOG = "targets"


@dataclass(frozen=True, eq=False)
class FittedRecords(Storable):
    """This holds the estimate for each record.

    Attributes:
        unit: The number of days in the unit in which parameters are shown.
        seed: The seed of the fit, which the particle filters use again for scoring.
        notes: The warnings about the fit.
    """

    estimates: dict[str, Estimate]
    unit: float
    seed: int
    notes: list[str]


@renamed_methods(outlook="recurrence_table")
@dataclass(kw_only=True)
class RenewalFamily(RecordModel[FittedRecords]):
    """This is the base of the models whose intervals between events are independent.

    The law of the intervals is set by its mean and its aperiodicity, which is its standard
    deviation over its mean. A *point* x holds the logarithms of these two.

    Attributes:
        intervals: The law: `lognormal`, `brownian_passage_time`, `weibull`, `gamma` or
            `exponential`.
        horizon: The period for which the probability of the next event is given, in the unit of the
            record's times. The default is 30 where that is years, and otherwise 1.
    """

    intervals: str = "lognormal"
    horizon: float | None = None

    def __post_init__(self) -> None:
        require_choice("intervals", self.intervals, LAWS)
        require_positive(horizon=self.horizon)

    @abstractmethod
    def _with_assumed_errors(self, record: Record) -> Record:
        """Give the record with the dating errors that this model assumes."""

    @abstractmethod
    def _log_likelihood(self, record: Record, seed: int, points: Floats) -> Floats:
        """Compute the log-likelihood that is maximised, at each of the points."""

    @property
    def _horizon(self) -> float:
        return self.horizon or (30.0 if self.result.unit == DAYS_PER_UNIT["years"] else 1.0)

    def _cells(self, record: Record) -> int:
        """Give the number of cells of the grid filter."""
        return 1

    def _law(self, x: Floats) -> IntervalLaw:
        return LAWS[self.intervals](*np.exp(x))

    def _grid_scores(self, record: Record, points: Floats) -> Floats:
        cells = self._cells(record)
        return np.array([GridFilter.run(self._law(x), record, cells).scores for x in points])

    def _catalog_record(self, task: CatalogTask, rows: slice = slice(None)) -> Record:
        return self._with_assumed_errors(
            Record(task.targets.times[rows], np.array(task.catalog.resolution))
        )

    def _fitting_records(self, task: Recorded) -> dict[str, Record]:
        window = task.split.fitting
        if isinstance(task, CatalogTask):
            rows = window.rows(task.targets.times)
            record = self._catalog_record(task, slice(max(rows.start - 1, 0), rows.stop))
            return {_CATALOG: replace(record, present=window.end)}
        return {
            name: self._with_assumed_errors(record)
            for name, record in task.until(window.end).records.by_name.items()
        }

    def check(self, task: Task) -> None:
        super().check(task)
        if isinstance(task, Recorded):
            self._check_records(task)

    def _check_records(self, task: Recorded) -> None:
        """Do the part of `check` that concerns the records. An override calls this one first."""
        require(
            min(map(len, self._fitting_records(task).values())) >= 3,
            "It needs at least 3 events to fit to.",
        )

    def _estimate(self, record: Record, seed: int) -> Estimate:
        return inference.estimate(
            partial(self._log_likelihood, record, seed), record, LAWS[self.intervals]
        )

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
            notes += [f"{name}: {note}" for note in self._fit_warnings(record, found, seed)]
        return FittedRecords(
            estimates, task.axis.days_per_unit if isinstance(task, RecordTask) else 1.0, seed, notes
        )

    @abstractmethod
    def _fit_warnings(self, record: Record, found: Estimate, seed: int) -> list[str]:
        """List the reasons to distrust the estimate for this record."""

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
        """Give the parameters in the unit of the times, by record where there are several."""
        found = {name: self._describe(estimate) for name, estimate in self.result.estimates.items()}
        return found if len(found) > 1 else next(iter(found.values()))

    def record_scores(self, name: str, record: Record, learning: bool) -> Floats:
        record = self._with_assumed_errors(record)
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

    def _whole_records(self, task: RecordTask) -> dict[str, tuple[Record, Estimate]]:
        """Give each whole record with its estimate, which is made anew if events were held out."""
        fitted, whole = self._fitting_records(task), {}
        for name, record in task.records.by_name.items():
            record, same = self._with_assumed_errors(record), len(record) == len(fitted[name])
            whole[name] = (
                record,
                self.result.estimates[name] if same else self._estimate(record, self.result.seed),
            )
        return whole

    def _recurrence_table(self, whole: dict[str, tuple[Record, Estimate]]) -> pd.DataFrame:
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

    def recurrence_table(self, task: RecordTask) -> pd.DataFrame:
        """Tabulate the recurrence of each whole record, including any events of the test period.

        The columns are the `mean` interval, the `aperiodicity`, and the `probability` of an event
        within the horizon, given none until the present. Each has 95% limits, as `…_low` and
        `…_high`.
        """
        return self._recurrence_table(self._whole_records(task))

    def figures_and_tables(self, task: Recorded) -> list[FigureOrTable]:
        if isinstance(task, CatalogTask):
            return []
        whole = self._whole_records(task)
        table = figures.next_event_table(
            self._recurrence_table(whole), self._horizon, task.axis.unit or "days"
        )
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
        """Simulate true times, without dating errors, onwards from the last recorded time."""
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
