"""The report of a forecast."""

from typing import Any

import numpy as np
import pandas as pd

from npp.data.catalog_task import CatalogTask
from npp.exhibits import Chart, Exhibit, Layer, Panel, Table
from npp.forecasting.forecast import Forecast
from npp.forecasting.verification import LEVELS, QUANTILE_COLUMNS
from npp.report.contents import Report
from npp.report.tables import with_interval


def forecast_report(issued: Forecast, references: list[str], notices: list[str]) -> Report:
    options, task, periods = issued.options, issued.task, issued.periods
    names = list(periods.model.unique())
    exhibits: list[Exhibit] = []
    if "observed" in periods:
        exhibits.append(_comparison(issued, next((n for n in references if n in names), names[0])))
    exhibits += [_fan_chart(issued), _period_table(issued)]
    notices = notices + [f"{name} failed: {message}" for name, message in issued.failures.items()]
    for name, rows in periods[periods.n_censored > 0].groupby("model"):
        notices.append(
            f"{name}: {rows.n_censored.sum():,} catalogs (at most "
            f"{rows.n_censored.max() / options.n_catalogs:.2%} of a period's) reached "
            f"forecast.max_events, {rows.max_events.max():,}. They stay in the sample, and "
            "their counts are lower bounds."
        )
    lead = f"{options.n_catalogs:,} simulations for each model and period."
    if isinstance(task, CatalogTask):
        lead += (
            f" Counts are of events of M ≥ {task.thresholds.m_target:g}, up to M {options.m_max:g}."
        )
    return Report(f"Forecast for {task.source.name}", lead, exhibits, notices, names)


def _moment(value: Any) -> str:
    return f"{value:%Y-%m-%d %H:%M:%S}" if isinstance(value, pd.Timestamp) else f"{value:.8g}"


def _chance(share: float, n_catalogs: int) -> str:
    if share in (0, 1):  # a finite sample cannot show that something is impossible or certain
        return f"< {100 / n_catalogs:.2g}%" if share == 0 else f"> {100 - 100 / n_catalogs:.6g}%"
    return f"{100 * share:.{4 if share > 0.99 else 3 if share > 0.1 else 2}g}%"


def _period_table(issued: Forecast) -> Table:
    n, rolling, rows = issued.options.n_catalogs, issued.options.rolling, []
    for row in issued.periods.to_dict("records"):
        cells = {k: row[k] for k in ("model", "series") if k in row}
        cells |= {"from": _moment(row["start"])} if rolling else {}
        for level, column in zip(LEVELS, QUANTILE_COLUMNS, strict=True):
            bound = "≥ " if level > 1 - row["n_censored"] / n else ""
            cells[f"{100 * level:g}%"] = f"{bound}{row[column]:,}"
        cells |= {f"{k[2:]}+": _chance(v, n) for k, v in row.items() if k.startswith("p_M")}
        rows.append(cells | {k: row[k] for k in ("observed", "n_censored") if k in row})
    first = issued.periods.iloc[0]
    title = "Each period" if rolling else f"From {_moment(first.start)} to {_moment(first.end)}"
    caption = "Quantiles of the number of events, and the chance of one or more from each size."
    return Table.of(title, caption, rows, headline=not rolling)


def _comparison(issued: Forecast, reference: str) -> Table:
    rows = [
        {
            "model": row.Index,
            "RPS": f"{row.rps:.3f}",
            f"gain over {reference}": None
            if row.Index == reference
            else with_interval(row.rps_gain, row.low, row.high),
            "in 50%": f"{row.coverage_50:.1%}",
            "in 95%": f"{row.coverage_95:.1%}",
            "too low": row.too_low,
            "too high": row.too_high,
        }
        for row in issued.comparison(reference).itertuples()
    ]
    caption = (
        f"Over {issued.periods.period.nunique():,} periods: the ranked probability score (lower is "
        "better), how often the intervals held the count, and how often the number test found the "
        "forecast too low or too high at 2.5%."
    )
    return Table.of("Forecasts against what happened", caption, rows, headline=True)


def _fan_chart(issued: Forecast) -> Chart:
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
        elif "observed" in issued.periods and not series:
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
