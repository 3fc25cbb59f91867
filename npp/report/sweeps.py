"""Builds the report of a sweep.

For a sweep over `m_cut`, it holds the counterparts of the figures of Stockman et al. (2023), which
the captions call "the paper".
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from npp.core.figures import Chart, FigureOrTable, Layer, Panel, Rounded, Table
from npp.evaluation.run import Run
from npp.evaluation.sweep import Sweep
from npp.report import charts
from npp.report.contents import Report
from npp.report.tables import with_interval

_ETAS_PARAMETERS = ("mu", "K", "alpha", "c", "p", "b_value")


def sweep_report(sweep: Sweep) -> Report:
    """Build a sweep's report: its settings' ranking, scores and gains."""
    scored = [run for run in sweep.runs if run.scored]
    models = list(sweep.table.model.unique()) if len(sweep.table) else []
    notices = [
        f"{run.directory}: {name} failed: {message}"
        for run in sweep.runs
        for name, message in run.failures.items()
    ]
    parts = list(dict.fromkeys(part for run in scored for part in run.parts))
    figures_and_tables: list[FigureOrTable] = (
        [_ranking_table(sweep.ranking)] if len(sweep.ranking) else []
    )
    figures_and_tables += [_score_table(sweep, part) for part in (parts or ["train"]) if models]
    if scored:
        reference = scored[0].references[0]
        over = {p: next(n for run in scored for n in run.references_in(p)) for p in parts}
        gains = {part: sweep.gains(over[part], part) for part in parts}
        figures_and_tables += [
            _gain_table(frame, over[part], part) for part, frame in gains.items() if len(frame)
        ]
        gains = {part: frame for part, frame in gains.items() if over[part] == reference}
    if models and (sweep.table.groupby("experiment").m_cut.nunique() > 1).any():
        figures_and_tables += _against_m_cut(sweep, gains, reference) if scored else []
        figures_and_tables += [_fit_time_chart(sweep.table), *_parameter_charts(sweep)]
    lead = (
        f"{len(sweep.runs)} runs, on {len(sweep.experiments)} "
        f"set{'s' * (len(sweep.experiments) > 1)} of test events. Scores are compared only "
        "within a set."
    )
    return Report("A sweep", lead, figures_and_tables, notices, models)


def _ranking_table(ranking: pd.DataFrame) -> Table:
    scores = [Rounded.of(score, ".4f") for score in ranking.validation_ll]
    frame = ranking.assign(validation_ll=pd.Series(scores, ranking.index, object))
    frame = frame.drop(columns=["experiment"] * (ranking.experiment.nunique() == 1))
    caption = (
        "Choose a setting here: one that is chosen by its test score is no longer tested by it. "
        "Scores are the mean over seeds, with all their parts added up."
    )
    if not ranking.held_out.all():
        caption += (
            " Where the period was not held out, the score favours flexible settings; "
            "split.use_val=false holds it out."
        )
    names = {"validation_ll": "validation score", "held_out": "held out"}
    return Table.of("Settings, ranked by validation", caption, frame.rename(columns=names), True)


def _wide(cells: dict[Any, Rounded]) -> pd.DataFrame:
    """Turn cells by experiment, setting and model into a table with a column for each model."""
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    for (experiment, setting, model), cell in cells.items():
        labels = {"experiment": experiment, "setting": setting}
        rows.setdefault((experiment, setting), labels)[model] = cell
    frame = pd.DataFrame(rows.values(), dtype=object)
    labels = frame.filter(["experiment", "setting"])
    return frame.drop(columns=[name for name in labels if labels[name].nunique() == 1])


def _score_table(sweep: Sweep, part: str) -> Table:
    def spread(values: pd.Series) -> Rounded:
        mean, least, most = values.mean(), values.min(), values.max()
        ends = f" ({least:.3f} to {most:.3f})" if most - least > 5e-4 else ""
        return Rounded(f"{mean:.3f}{ends}", mean, least=least, most=most)

    known = sweep.table.dropna(subset=f"{part}_ll")
    groups = known.groupby(["experiment", "setting", "model"], sort=False)[f"{part}_ll"]
    cells = {key: spread(values) for key, values in groups}
    title = (
        "Log-likelihood of the fitted period" if part == "train" else f"{part.capitalize()} scores"
    )
    return Table.of(
        title,
        "The mean over seeds, with their range where they differ."
        + " These are of the test period: report them, but do not choose by them."
        * (part != "train"),
        _wide(cells),
        part != "magnitude",
    )


def _gain_table(gains: pd.DataFrame, reference: str, part: str) -> Table:
    cells = {
        (r.experiment, r.setting, r.model): with_interval(r.gain, r.low, r.high)
        for r in gains.itertuples()
    }
    caption = (
        "The mean over seeds with its 95% interval, against the reference of the same setting."
    )
    return Table.of(f"{part.capitalize()} gain over {reference}", caption, _wide(cells))


def _curves(gains: pd.DataFrame) -> list[Layer]:
    """Draw each model's mean gain, with its interval as a bar and the seeds' range as a band."""
    layers = []
    for index, (model, rows) in enumerate(
        gains.sort_values("m_cut", kind="stable").groupby("model", sort=False)
    ):
        x, gain, low, high, least, most = (
            rows[k].to_numpy(float) for k in ("m_cut", "gain", "low", "high", "least", "most")
        )
        x = x + 0.015 * index
        layers += [
            Layer("line", x, gain, model),
            Layer("intervals", x, gain, model, low, high),
            Layer("band", x, None, model, least, most),
        ]
    return layers


def _against_m_cut(
    sweep: Sweep, gains: dict[str, pd.DataFrame], reference: str
) -> list[FigureOrTable]:
    names, table = list(sweep.experiments), sweep.table
    weakest = table.groupby("model").time_ll.mean().idxmin()  # Poisson, where it is in the sweep
    rows = [(f"time gain over {weakest}", sweep.gains(weakest))] if weakest != reference else []
    rows += [
        (f"{part} gain over {reference}", frame[frame.model != weakest])
        for part, frame in gains.items()
    ]
    panels = [
        Panel(
            _curves(frame[frame.experiment == name]),
            "m_cut",
            label,
            name,
            zero_line=weakest not in label,
        )
        for label, frame in rows
        for name in names
    ]
    for name in names:
        sizes = table[table.experiment == name].groupby("m_cut").n_history.max()
        panels.append(
            Panel(
                [Layer("bars", sizes.index.to_numpy(float), sizes.to_numpy())],
                "m_cut",
                "training events",
                name,
            )
        )
    caption = (
        "Bars are 95% intervals, and bands the range of the seeds (the paper's figures 5 and 7)."
    )
    shown: list[FigureOrTable] = [
        Chart("Gains against the input threshold", caption, panels, len(names))
    ]
    ranked = table[table.model.isin(gains["time"].model) & (table.model != weakest)]
    for model in ranked.model.unique():
        shown.append(_by_threshold(sweep, model, reference))
    for name, settings in sweep.experiments.items():
        lowest = min((runs[0] for runs in settings.values()), key=_m_cut)
        shown += [
            replace(e, title=f"{e.title}: {name}, m_cut={_m_cut(lowest):g}")
            for e in lowest.findings
        ]
    return shown


def _m_cut(run: Run) -> float:
    return run.summary["data"].get("m_cut", 0.0)


def _by_threshold(sweep: Sweep, model: str, reference: str) -> Chart:
    """Chart the counterpart of the paper's figure 8, for each setting's first seed."""
    panels = []
    for draw, part, x_label, y_label in (
        (charts.cumulative_gain_layers, "time", "test event", "cumulative time gain"),
        (charts.cumulative_gain_layers, "magnitude", "test event", "cumulative magnitude gain"),
        (
            charts.completeness_layers,
            "time",
            "completeness around the event",
            "time gain per event",
        ),
    ):
        for name, settings in sweep.experiments.items():
            firsts = {
                label: runs[0]
                for label, runs in settings.items()
                if model in runs[0].scored
                and runs[0].references[0] == reference
                and part in runs[0].parts
            }
            layers = [
                layer for label, run in firsts.items() for layer in draw(run, part, {model: label})
            ]
            panels.append(Panel(layers, x_label, y_label, name, zero_line=True))
    return Chart(
        f"{model} over {reference}",
        "For the first seed (the paper's figure 8).",
        panels,
        len(sweep.experiments),
    )


def _fit_time_chart(table: pd.DataFrame) -> Chart:
    layers = [
        Layer("points", rows.n_history.to_numpy(), rows.fit_seconds.to_numpy(), model)
        for model, rows in table[table.fit_seconds > 0.01].groupby("model", sort=False)
    ]
    panel = Panel(layers, "training events", "seconds", x_scale="log", y_scale="log")
    return Chart("Fit time against size", "The paper's figure 4.", [panel])


def _parameter_charts(sweep: Sweep) -> list[FigureOrTable]:
    rows = [
        {"model": model, "experiment": name, "m_cut": _m_cut(runs[0])}
        | {key: params[key] for key in _ETAS_PARAMETERS}
        | {"K": _productivity_of_a_target(params, runs[0])}
        for name, settings in sweep.experiments.items()
        for runs in settings.values()
        for model, result in runs[0].results.items()
        if set(_ETAS_PARAMETERS) <= set(params := result.facts["params"])
    ]
    shown: list[FigureOrTable] = []
    for model, frame in pd.DataFrame(rows).sort_values("m_cut").groupby("model") if rows else []:
        if np.allclose(frame.groupby("experiment").alpha.std().fillna(0), 0, atol=1e-4):
            continue  # it does not see the smaller events
        panels = [
            Panel(
                [
                    Layer("line", own.m_cut.to_numpy(), own[key].to_numpy(), name)
                    for name, own in frame.groupby("experiment")
                ],
                "m_cut",
                key,
                y_scale="log" if key in ("K", "c") else "linear",
            )
            for key in _ETAS_PARAMETERS
        ]
        shown.append(
            Chart(
                f"{model}: parameters against m_cut",
                "The paper's figure S1. K is for the magnitude m_target.",
                panels,
                3,
            )
        )
    return shown


def _productivity_of_a_target(params: dict[str, Any], run: Run) -> float:
    excess = run.summary["data"]["m_target"] - params.get("m_ref", 0)
    return params["K"] * np.exp(params["alpha"] * excess)
