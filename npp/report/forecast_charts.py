"""Builds the charts of a forecast."""

import numpy as np

from npp.core.figures import Chart, Layer, Panel
from npp.data.catalog_task import CatalogTask
from npp.forecasting.forecast import Forecast
from npp.forecasting.verification import QUANTILE_COLUMNS


def fan_chart(issued: Forecast) -> Chart:
    """Chart the median and the 50% and 95% bands of the forecast number of events."""
    rolling, task, panels = issued.options.rolling, issued.task, []
    frame = issued.periods if rolling else issued.growth
    for (name, *series), rows in frame.groupby(
        [k for k in ("model", "series") if k in frame], sort=False
    ):
        x = rows["start" if rolling else "time"].to_numpy()
        q = rows[QUANTILE_COLUMNS].to_numpy(float).T
        layers = [Layer("band", x, None, name, q[i], q[-1 - i]) for i in (0, 1)]
        layers.append(Layer("line", x, q[2], name))
        if rolling:
            layers.append(Layer("points", x, rows.observed.to_numpy(float)))
        elif "observed" in issued.periods and isinstance(task, CatalogTask):
            (window,) = issued.options.periods(task)
            times = task.targets.times[window.rows(task.targets.times)]
            layers.append(Layer("points", task.axis.values(times), np.arange(len(times)) + 1.0))
        y_label, scale = (
            ("events in the period", "symlog") if rolling else ("events so far", "linear")
        )
        panels.append(
            Panel(layers, task.axis.unit or "", y_label, ": ".join([name, *series]), y_scale=scale)
        )
    caption = "The median, with 50% and 95% bands. Grey points are what was observed."
    return Chart("Number of events", caption, panels[:24], columns=1 if rolling else 2)


def against_observed(issued: Forecast) -> Chart:
    """Chart each forecast's median and 95% interval against the observed count."""
    counts = issued.periods[["observed", "q97.5"]].to_numpy(float)
    equal, panels = np.array([0, 1, counts.max()]), []
    for name, rows in issued.periods.groupby("model", sort=False):
        x, low, y, high = rows[["observed", "q2.5", "q50", "q97.5"]].to_numpy(float).T
        layers = [Layer("dashed", equal, equal), Layer("intervals", x, y, name, low, high)]
        panels.append(Panel(layers, "observed", "forecast", name, "symlog", "symlog"))
    caption = "Each forecast's median and 95% interval. It held the count if it crosses the line."
    return Chart("Forecast and observed numbers", caption, panels, columns=3)


def calibration_chart(issued: Forecast) -> Chart:
    """Chart the probability integral transform of the observed counts, for each model."""
    levels = np.linspace(0, 1, 201)
    layers = [Layer("dashed", levels, levels)]
    for name, rows in issued.periods.dropna(subset="observed").groupby("model", sort=False):
        # A count covers a range of quantiles, over which it is spread evenly (Czado et al. 2009).
        below, through = 1 - rows.delta_1.to_numpy(), rows.delta_2.to_numpy()
        shares = (levels[:, None] - below) / np.maximum(through - below, 1e-12)
        layers.append(Layer("line", levels, shares.clip(0, 1).mean(1), name))
    panel = Panel(layers, "quantile of the forecast", "share of the counts below it")
    caption = (
        "A calibrated model follows the diagonal. Below it on the right, forecasts were too low; "
        "above it on the left, too high."
    )
    return Chart("Calibration", caption, [panel])
