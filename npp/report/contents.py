"""Says what a run's report holds, and in which order."""

from dataclasses import dataclass, field, replace

import numpy as np

from npp.core.figures import FigureOrTable
from npp.core.scoring import outcome_scores
from npp.data.catalog_task import CatalogTask
from npp.data.counts import CountTask
from npp.data.sequence_task import SequenceTask
from npp.errors import require
from npp.evaluation.run import Run
from npp.report import charts, map_charts, sequences, tables


@dataclass(frozen=True)
class Report:
    """A report holds results that are ready to be shown, on a page or in the terminal.

    Attributes:
        lead: A few sentences that sum up the results, or say what they cover.
        notices: Warnings and failures, shown before the tables and figures.
        labels: Series that keep one colour throughout.
        answer: The one thing to read, which comes first.
        alerts: Reasons why that answer may be far off, which stand before it.
        facts: Short statements by name, which follow the answer.
        public: In a report that is meant to be passed on, those of its figures and tables that the
            public gets. The others, the alerts and the notices are for the operator.
        footer: The small print.
    """

    title: str
    lead: str
    figures_and_tables: list[FigureOrTable]
    notices: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    answer: str = ""
    alerts: list[str] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    public: list[FigureOrTable] | None = None
    footer: str = ""

    @property
    def parts(self) -> tuple[list[FigureOrTable], list[FigureOrTable]]:
        """These are the figures and tables for every reader, and those for the operator alone."""
        if self.public is None:
            return self.figures_and_tables, []
        return self.public, [item for item in self.figures_and_tables if item not in self.public]

    def for_the_public(self) -> "Report":
        """Give the report without what is for the operator."""
        require(self.public is not None, "Only an advisory or one forecast has a public page.")
        return replace(self, figures_and_tables=self.parts[0], notices=[], alerts=[])


def report_of(run: Run) -> Report:
    """Build the report of a run."""
    same, run = duplicate_fit_notes(run.duplicate_fits), run.without_duplicate_fits()
    task, on_catalog = run.task, isinstance(run.task, CatalogTask)
    figures_and_tables: list[FigureOrTable] = [*tables.score_tables(run)]
    if isinstance(task, CatalogTask):
        figures_and_tables.append(
            charts.catalog_chart(task.catalog, task.split if run.scored else None)
        )
        figures_and_tables += [map_charts.catalog_map(task)] if run.space else []
    elif isinstance(task, CountTask):
        figures_and_tables.append(charts.count_chart(run))
    elif isinstance(task, SequenceTask):
        figures_and_tables += [sequences.prediction_table(run)] if run.scored else []
        figures_and_tables.append(sequences.sequences_chart(task))
    if len(run.scored) > 1:
        figures_and_tables += [charts.gain_chart(run), charts.cumulative_gain_chart(run)]
        figures_and_tables += [charts.completeness_chart(run)] if on_catalog else []
        figures_and_tables += map_charts.gain_maps(run)
    tested, drawn = charts.residual_models(run)
    if tested:
        figures_and_tables += [
            charts.residual_chart(run, drawn),
            tables.residual_table(run, tested),
        ]
    figures_and_tables += run.findings
    notices = [f"{name} failed: {message}" for name, message in run.failures.items()]
    notices += [*run.summary["warnings"], *task.source.notes]
    for name, result in run.results.items():
        figures_and_tables += [
            replace(shown, title=f"{name}: {shown.title}") for shown in result.figures_and_tables
        ]
        notices += [f"{name}: {warning}" for warning in result.facts["warnings"]]
    figures_and_tables += [tables.fit_table(run)] if run.results else []
    figures_and_tables.append(tables.data_table(run))
    title = f"{'Forecasts of' if run.scored else 'Models of'} {task.source.name}"
    return Report(
        title,
        f"{_verdict(run)}{same}{_training_note(run)}{_covariates_note(run)}".strip(),
        figures_and_tables,
        notices,
        list(run.results),
    )


def duplicate_fit_notes(duplicate_fits: dict[str, str]) -> str:
    """Say in a sentence for each model which earlier model has the same fit."""
    return "".join(
        f" Here {name} is the same fit as {first}." for name, first in duplicate_fits.items()
    )


def _training_note(run: Run) -> str:
    """Say which models were trained on other catalogs."""
    found = {name: result.facts["params"].get("trained_on") for name, result in run.results.items()}
    if not (trained := {name: catalogs for name, catalogs in found.items() if catalogs}):
        return ""
    unseen = ", and not on this catalog" * run.task.split.has_test
    catalogs = ", ".join(next(iter(trained.values())))
    return f" The networks ({', '.join(trained)}) were trained on {catalogs}{unseen}."


def _covariates_note(run: Run) -> str:
    """Say which models read the covariates, since the others have less to go by."""
    if not isinstance(run.task, CatalogTask) or run.task.covariates is None:
        return ""
    models = {name: run.models[name] for name in run.results}
    readers = [name for name, model in models.items() if getattr(model, "covariate_names", None)]
    hint = "" if "etas_driven" in models else "; etas_driven would read them"
    by = ", ".join(readers) or f"no model{hint}"
    return f" The covariates ({', '.join(run.task.covariates.names)}) were read by {by}."


def _verdict(run: Run) -> str:
    parts = [run.main_part, "location"] if run.scored else []
    return " ".join(_best_in(run, part) for part in parts if len(run.scored_in(part)) > 1)


def _best_in(run: Run, part: str) -> str:
    ranked = run.table.loc[run.scored_in(part), f"{part}_ll"].sort_values(
        ascending=False, kind="stable"
    )
    scores = {name: outcome_scores(run.scores_of(name), part) for name in ranked.index}
    # A model that is built on another, as neural_space is on neural_etas, is no rival of it.
    same = [
        name
        for name in run.scored_in(part)
        if np.allclose(scores[name], scores[ranked.index[0]], atol=1e-6)
    ]
    outcomes = "events" if part == "joint" else f"{part}s"
    best, second = same[0], next((name for name in ranked.index if name not in same), None)
    if second is None:
        return f"{' and '.join(same)} give the same forecasts of {outcomes}."
    shared = f" (as does {', '.join(same[1:])}, with the same {outcomes})" if same[1:] else ""
    gain = run.gain(best, second, part)
    interval = tables.with_interval(gain.mean, gain.low, gain.high)
    period = "set" if isinstance(run.task, SequenceTask) else "period"
    caveat = (
        "" if gain.low > 0 or gain.high < 0 else f" That is within the noise of this test {period}."
    )
    result = f"{interval} nats per {run.task.outcome}.{caveat}"
    if gain.n_excluded:
        return f"{second} held {gain.n_excluded} impossible. On the rest, {best} gains {result}"
    return (
        f"{best} forecasts {outcomes} best{shared}. Its gain over the next, {second}, is {result}"
    )
