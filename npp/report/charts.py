"""Builds the charts of a run's report."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from npp.core.figures import Chart, Layer, Panel
from npp.core.scoring import outcome_scores
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.counts import CountTask
from npp.data.magnitudes import completeness_over_time
from npp.data.split import Split
from npp.evaluation.residuals import ks_band, uniforms
from npp.evaluation.run import Run
from npp.numerics.arrays import Floats, Ints

_MOST_POINTS = 40_000


def _even_rows(n: int, most: int = 2000) -> Ints:
    """Choose at most `most` of `n` rows evenly, since a drawn line can show no more."""
    return np.unique(np.linspace(0, n - 1, min(n, most)).astype(np.int64))


def catalog_chart(catalog: Catalog, split: Split | None = None) -> Chart:
    """Chart the magnitudes and the completeness, against time and against event number."""
    axis, n = catalog.axis, len(catalog)
    largest = np.argsort(catalog.magnitudes)[-_MOST_POINTS // 10 :]
    rows = np.union1d(_even_rows(n, _MOST_POINTS), largest)
    middles, levels = completeness_over_time(catalog.times, catalog.magnitudes)
    points = np.array(
        [] if split is None else [split.train_start, split.val_start, split.test_start]
    )

    def panel(position: Callable[[Floats], Any], label: str) -> Panel:
        layers = [
            Layer("points", position(catalog.times[rows]), catalog.magnitudes[rows]),
            Layer("steps", position(middles), levels, "completeness"),
            Layer("rule", position(points), label="split"),
        ]
        return Panel(layers, label, "magnitude")

    panels = [
        panel(axis.values, axis.unit or ""),
        panel(lambda times: np.searchsorted(catalog.times, times) * 1.0, "event number"),
    ]
    caption = "Completeness is by maximum curvature in samples of 300 events; no model uses it."
    if split is not None:
        caption += " Dotted lines open the training, validation and test periods."
    if len(rows) < n:
        caption += f" Of {n:,} events, the largest and an even sample are drawn."
    return Chart("The catalog", caption, panels, columns=1)


def count_chart(run: Run) -> Chart:
    """Chart each series of counts, with each model's mean for one bin ahead."""
    counts, split, panels = run.task_as(CountTask).counts, run.task.split, []
    rows, when = _even_rows(len(counts), 5000), counts.axis.values
    for index, name in enumerate(counts.names[:12]):
        layers = [Layer("points", when(counts.edges[rows]), counts.values[rows, index])]
        for model in run.scored:
            mine = run.scores_of(model).query("series == @name")
            mine = mine.iloc[_even_rows(len(mine))]
            layers.append(Layer("line", mine["time"].to_numpy(), mine["mean"].to_numpy(), model))
        layers.append(Layer("rule", when([split.val_start, split.test_start] * split.has_test)))
        panels.append(Panel(layers, counts.axis.unit or "", "count", name))
    caption = "Dotted lines open the validation and test periods. Lines are means one bin ahead."
    return Chart(
        "The counts", caption if run.scored else "", panels, columns=1 if len(panels) < 3 else 3
    )


def differences(run: Run, name: str, reference: str, part: str) -> Floats:
    """Compute each outcome's gain over the reference, with 0 where either scored −∞."""
    mine, theirs = (outcome_scores(run.scores_of(model), part) for model in (name, reference))
    possible = np.isfinite(mine) & np.isfinite(theirs)
    return np.subtract(mine, theirs, out=np.zeros(len(mine)), where=possible)


def _models_to_draw(run: Run, part: str | None = None) -> list[str]:
    """Choose the models to draw against the reference.

    One that is far behind is left out, since it would flatten the curves of the rest.
    """
    part = part if part == "location" else run.main_part
    gains = _gains(run, part)
    close = gains[gains.gain > -max(0.25, 2 * gains.gain.max())]
    return list((close if len(close) else gains).model)


def _gains(run: Run, part: str) -> pd.DataFrame:
    return run.gains[(run.gains.part == part) & (run.gains.reference == run.references_in(part)[0])]


def _part_titles(run: Run) -> dict[str, str]:
    """Give the parts of the score that can be compared, each with its panel's title."""
    parts = [part for part in run.parts if part != "joint" and len(run.scored_in(part)) > 1]
    over = {part: run.references_in(part)[0] for part in parts}
    return {p: p if name == run.references[0] else f"{p}, over {name}" for p, name in over.items()}


def _left_out(run: Run) -> str:
    shown = {run.references[0], *_models_to_draw(run)}
    names = [name for name in run.scored if name not in shown]
    return f" Too far behind to draw: {', '.join(names)}." if names else ""


def gain_chart(run: Run) -> Chart:
    """Chart each model's mean information gain over the reference, with its 95% interval."""
    panels = []
    for part, title in _part_titles(run).items():
        gains = _gains(run, part)
        layers = [
            Layer("intervals", [row.model], [row.gain], row.model, [row.low], [row.high])
            for row in gains[gains.model.isin(_models_to_draw(run, part))].itertuples()
        ]
        panels.append(Panel(layers, "", f"nats per {run.task.outcome}", title, zero_line=True))
    caption = "A model is ahead where its whole 95% interval lies above zero." + _left_out(run)
    return Chart(f"Information gain over {run.references[0]}", caption, panels, columns=3)


def cumulative_gain_layers(run: Run, part: str, labels: dict[str, str]) -> list[Layer]:
    """Give a line of cumulative gain for each model, labelled as `labels` says."""
    layers = []
    for name, label in labels.items():
        totals = np.cumsum(differences(run, name, run.references_in(part)[0], part))
        rows = _even_rows(len(totals))
        layers.append(Layer("line", rows + 1, totals[rows], label))
    return layers


def cumulative_gain_chart(run: Run) -> Chart:
    """Chart how each model's gain over the reference adds up through the test period."""
    panels = [
        Panel(
            cumulative_gain_layers(run, part, {name: name for name in _models_to_draw(run, part)}),
            f"test {run.task.outcome}",
            "nats",
            title,
            zero_line=True,
        )
        for part, title in _part_titles(run).items()
    ]
    caption = "A steady slope is a gain throughout; a jump comes from one episode." + _left_out(run)
    return Chart(f"Cumulative gain over {run.references[0]}", caption, panels, columns=3)


def completeness_layers(run: Run, part: str, labels: dict[str, str]) -> list[Layer]:
    """Give each model's mean gain in bins of the completeness around the test events."""
    task = run.task_as(CatalogTask)
    times = task.targets.times[task.split.test.rows(task.targets.times)]
    middles, levels = completeness_over_time(task.catalog.times, task.catalog.magnitudes)
    local = levels[np.searchsorted((middles[1:] + middles[:-1]) / 2, times)]
    bins = np.floor((local - local.min()) / 0.25 + 1e-6)
    groups = [rows for value in np.unique(bins) if (rows := bins == value).sum() >= 5]
    x, layers = np.array([local[rows].mean() for rows in groups]), []
    for name, label in labels.items() if groups else []:
        gains = differences(run, name, run.references[0], part)
        found = [run.setting.bootstrap.gain(gains[rows], 0 * gains[rows])[:3] for rows in groups]
        mean, low, high = np.transpose(found)
        layers += [Layer("line", x, mean, label), Layer("intervals", x, mean, label, low, high)]
    return layers


def completeness_chart(run: Run) -> Chart:
    """Chart the gains in time and in magnitude against the magnitude of completeness."""
    panels = [
        Panel(
            completeness_layers(run, part, {name: name for name in _models_to_draw(run)}),
            "completeness around the event",
            "nats per event",
            part,
            zero_line=True,
        )
        for part in ("time", "magnitude")
    ]
    caption = "A gain that grows to the right comes from periods when small events go unrecorded."
    return Chart(f"Gain over {run.references[0]} against completeness", caption, panels)


def residual_chart(run: Run, names: list[str]) -> Chart:
    """Chart how far the time-rescaled residuals are from a Poisson process of unit rate."""
    shapes, drifts = [], []
    for name in names:
        residuals = run.scores_of(name)["residual"].to_numpy()
        rows, n = _even_rows(len(residuals)), len(residuals)
        expected = (rows + 0.5) / n
        shapes.append(Layer("line", expected, np.sort(uniforms(residuals))[rows] - expected, name))
        drifts.append(Layer("line", rows + 1, rows + 1 - np.cumsum(residuals)[rows], name))
    band, noise = np.full(2, ks_band(n)), 1.96 * np.sqrt(rows + 1)
    shapes.append(Layer("band", np.array([0, 1]), low=-band, high=band))
    drifts.append(Layer("band", rows + 1, low=-noise, high=noise))
    panels = [
        Panel(shapes, "expected quantile", "observed − expected", "distribution", zero_line=True),
        Panel(drifts, "test event", "observed − expected", "number of events", zero_line=True),
    ]
    caption = "The true model stays in the grey bands 19 times in 20 (on the right, at each point)."
    return Chart("Time-rescaled residuals", caption, panels)


def residual_models(run: Run) -> tuple[list[str], list[str]]:
    """List the models that have residuals, and those of them that are close enough to draw."""
    names = [name for name in run.scored if "residual" in run.results[name].score_columns]
    close = {*run.references, *_models_to_draw(run)} if names else set()
    return names, [name for name in names if name in close] or names
