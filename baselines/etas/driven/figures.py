"""Shows the background of `etas_driven` through time, and its response to covariates."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from baselines.etas.driven.priors import names_of
from npp.core.covariate_charts import covariate_panels
from npp.core.figures import Chart, Layer, Panel, Rounded, Table, significant
from npp.data.catalog_task import CatalogTask
from npp.data.split import Window
from npp.process.driven import DrivenCatalog
from npp.process.response import Input

_N_TIMES, _N_BINS = 300, 100


def background_frame(catalog: DrivenCatalog, task: CatalogTask) -> pd.DataFrame:
    """Give the background's mean and 95% interval in events a day, as known at each time."""
    times, rows = np.linspace(task.split.train_start, task.split.end, _N_TIMES + 1)[1:], []
    for time, chances in zip(times, catalog.chances(times), strict=True):
        rates, weights = catalog.background_rates(time).ravel(), chances.sum(axis=0).ravel()
        likely = weights > 1e-7
        ends = np.quantile(
            rates[likely], [0.025, 0.975], weights=weights[likely], method="inverted_cdf"
        )
        rows.append([rates @ weights, *ends])
    frame = pd.DataFrame(rows, columns=["background", "low", "high"])
    return pd.concat([pd.DataFrame({"time": task.axis.values(times)}), frame], axis=1)


def background_chart(frame: pd.DataFrame, catalog: DrivenCatalog, task: CatalogTask) -> Chart:
    """Draw the `background_frame` over the observed rate, and under it each covariate."""
    window = Window(task.split.train_start, task.split.end)
    when, x_label = task.axis.values, task.axis.unit or ""
    counts, edges = np.histogram(catalog.events.times, _N_BINS, window)
    observed, middles = counts / np.diff(edges), when(edges[:-1] + np.diff(edges) / 2)
    time, mean, low, high = (frame[name].to_numpy() for name in frame)
    # A background that has all but stopped would squeeze the rest of a logarithmic axis.
    least = 0.1 / (edges[1] - edges[0])
    layers = [
        Layer("band", time, label="background", low=low.clip(least), high=high.clip(least)),
        Layer("line", time, mean.clip(least), "background"),
        Layer("points", middles[counts > 0], observed[counts > 0], "all events"),
    ]
    panels = [Panel(layers, x_label, "events a day", y_scale="log")]
    if catalog.covariates is not None:
        panels += covariate_panels({"": catalog.covariates}, window, task.axis)
    caption = (
        "The rate of the events that no other has triggered, with its 95% interval, as the earlier "
        f"events told it at each moment. Lower rates than {least:.2g} a day are drawn as that."
    )
    return Chart("The background through time", caption, panels, columns=1)


def response_table(
    inputs: list[Input], values: Mapping[str, float], intervals: Mapping[str, list[float]]
) -> Table:
    """List each input's fitted response, with 95% intervals."""

    def cell(name: str) -> Rounded:
        if name not in intervals:
            return Rounded(significant(values[name]), values[name])
        low, high = intervals[name]
        text = f"{significant(values[name])} [{significant(low)}, {significant(high)}]"
        return Rounded(text, values[name], low=low, high=high)

    rows = [
        {"covariate": each.name, "peak": Rounded.of(each.peak, ".4g")}
        | dict(zip(("factor", "lag in days", "decay"), map(cell, names_of(each)), strict=True))
        for each in inputs
    ]
    caption = (
        "Held at its peak, a covariate makes the background so many times what it is at 0. After "
        "it stops, its effect has halved after the lag, and then falls as time to the power "
        "−decay. The 95% intervals are those of the fitted period."
    )
    return Table.of("The response to covariates", caption, rows, headline=True)
