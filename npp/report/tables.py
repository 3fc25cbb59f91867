"""Builds the tables of a run's report."""

import math
from typing import Any

from npp.core.figures import Rounded, Table
from npp.core.scoring import outcome_scores
from npp.data.sequence_task import SequenceTask
from npp.evaluation.residuals import ks_test
from npp.evaluation.run import Run

_NOT_SHOWN = ("kind", "checksum", "targets", "region_checksum", "location_steps")
_MEANING = {"location": ", per km²", "joint": ": time, location and magnitude together"}
_OF_SEQUENCES = {"mark": ": type and marks, given the time", "joint": ": time, type and marks"}


def text_of(value: Any) -> str:
    """Format a cell as both the page and the terminal show it."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    if isinstance(value, list):
        return ", ".join(map(text_of, value)) or "none"
    return str(value)


def with_interval(value: float, low: float, high: float, form: str = "+.3f") -> Rounded:
    """Format a value with its interval, as "+0.120 [+0.050, +0.190]"."""
    text = f"{value:{form}}" + ("" if math.isnan(low) else f" [{low:{form}}, {high:{form}}]")
    return Rounded("–" if math.isnan(value) else text, value, low=low, high=high)


def score_tables(run: Run) -> list[Table]:
    """Tabulate the models' test scores and gains, with a table for each part of the score."""
    tables, outcome = [], run.task.outcome
    method = "block " * (run.setting.bootstrap.method == "block") + "bootstrap intervals"
    meaning, order_of_parts = _MEANING, run.parts
    if isinstance(run.task, SequenceTask):
        # Without types or marks, the joint score is that of the times.
        meaning, order_of_parts = _OF_SEQUENCES, run.parts[: 3 if "mark" in run.parts else 1]
        method = "intervals, from resampling whole sequences"
    for part in order_of_parts:
        rows = {
            name: {"model": name, "score": _score(run, name, part)} for name in run.scored_in(part)
        }
        for gain in run.gains[run.gains.part == part].itertuples():
            text = with_interval(gain.gain, gain.low, gain.high)
            if gain.n_excluded:
                text = text.reworded(f"{text} without {gain.n_excluded}", without=gain.n_excluded)
            rows[gain.model][f"gain over {gain.reference}"] = text
        order = ["model", "score", *(f"gain over {name}" for name in run.references_in(part))]
        used = [column for column in order if any(column in row for row in rows.values())]
        cells = [{column: row.get(column) for column in used} for row in rows.values()]
        n = len(outcome_scores(run.scores_of(next(iter(rows))), part))
        caption = (
            f"Nats for each of {n:,} test {outcome}s{meaning.get(part, '')}; higher is better. "
            f"Brackets are 95% {method}."
        )
        tables.append(Table.of(f"{part.capitalize()} forecasts", caption, cells, headline=True))
    return tables


def _score(run: Run, name: str, part: str) -> str:
    facts = run.results[name].facts
    if math.isfinite(facts[f"{part}_ll"]):
        interval = facts.get("intervals", {}).get(f"{part}_ll", [math.nan] * 2)
        return with_interval(facts[f"{part}_ll"], interval[0], interval[1], ".4f")
    return Rounded(f"−∞ ({facts.get('n_impossible', 'some')} impossible)", -math.inf)


def residual_table(run: Run, names: list[str]) -> Table:
    """Tabulate the Kolmogorov-Smirnov test of each model's time-rescaled residuals."""
    rows = []
    for name in names:
        residuals = run.scores_of(name)["residual"].to_numpy()
        distance, p_value = ks_test(residuals)
        rows.append(
            {"model": name, "mean": residuals.mean(), "KS distance": distance, "p-value": p_value}
        )
    caption = "Under the true model the mean is 1. A small p-value rejects the model."
    return Table.of("Kolmogorov-Smirnov test of the residuals", caption, rows)


def fit_table(run: Run) -> Table:
    """Tabulate each model's fitted parameters, its log-likelihood and the time of its fit."""
    rows = [
        {
            "model": name,
            "seconds": Rounded.of(result.facts["fit_seconds"], ".1f"),
            "log-likelihood": Rounded.of(result.facts["train_ll"], ".3f"),
            "fitted to": result.facts["n_fitted"],
            "parameters": _parameters(result.facts["params"]),
        }
        for name, result in run.results.items()
    ]
    unit = "days, or in the file's own unit" if isinstance(run.task, SequenceTask) else "days"
    caption = f"Time is in {unit}, and ± is one standard error."
    return Table.of("Parameters and timings", caption, rows, headline=not run.scored)


def _parameters(params: dict[str, Any]) -> str:
    errors = {k: v for k, v in params.get("standard_errors", {}).items() if isinstance(v, float)}
    shown = {
        name: value
        for name, value in params.items()
        if not isinstance(value, dict) and str(value) != "[]" and len(str(value)) < 200
    }
    text = "; ".join(
        f"{name}={text_of(value)}" + (f"±{errors[name]:.2g}" if name in errors else "")
        for name, value in shown.items()
    )
    numbers = {name: value for name, value in shown.items() if isinstance(value, float)}
    numbers |= {f"{name} error": error for name, error in errors.items()}
    return Rounded(text, text, **numbers) if text else "see its own table"


def data_table(run: Run) -> Table:
    """Tabulate the input, the split, the seed and the versions of a run."""
    summary = run.summary
    source = summary["input"]
    facts = {"input": f"{source['name']} ({source['format']})"}
    facts |= {f"{role} column": name for role, name in source["columns"].items()}
    facts |= {name: count for name, count in source["counts"].items() if count}
    facts |= {k: v for k, v in summary["data"].items() if k not in _NOT_SHOWN}
    facts |= summary.get("space", {})
    facts |= {
        f"{name} {run.task.outcome}s": summary[f"n_{name}"] for name in run.task.split.periods()
    }
    facts |= summary["split"] | {"seed": str(summary["seed"]), "SHA-256": source["sha256"]}
    facts["versions"] = ", ".join(" ".join(pair) for pair in summary["versions"].items())
    rows = [{"item": name, "value": value} for name, value in facts.items()]
    return Table.of("Data and set-up", "", rows)
