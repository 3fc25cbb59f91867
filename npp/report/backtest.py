"""Builds the report of a backtest of aftershock forecasts."""

import numpy as np
import pandas as pd

from npp.core.figures import Chart, FigureOrTable, Layer, Panel, Rounded, Table
from npp.forecasting.backtest import LARGE_GAP, WINDOWS
from npp.forecasting.backtest_results import BUSY, Backtest
from npp.report import uncertain
from npp.report.contents import Report
from npp.report.tables import with_interval

_EVENTS = {"large": f"within {LARGE_GAP:g} of the mainshock", "larger": "as large as the mainshock"}
# Fewer forecasts than this say nothing about a range of chances.
_FEWEST_IN_A_BIN = 5
_MOST_MISSES = 10


def backtest_report(backtest: Backtest) -> Report:
    """Build a backtest's report."""
    scored = backtest.scored
    figures_and_tables: list[FigureOrTable] = [
        *_scores(backtest, busy=False),
        *_scores(backtest, busy=True),
        _by_delay(scored),
        _chances(backtest),
        *_gain_chart(backtest),
        _count_chart(scored),
        _calibration_chart(scored),
        _reliability_chart(backtest),
        _misses(scored),
    ]
    n_mainshocks = backtest.forecasts.model.value_counts().max() // len(WINDOWS)
    lead = (
        f"After each mainshock of M{backtest.magnitude:g}+ ({n_mainshocks:,} in all), "
        "each model forecast the zone's recorded events three times, from what was known then: "
        "after an hour for a day, after a day for a week, and after a week for 30 days. Events "
        f"count from M{backtest.m_cut:g}, or from a higher threshold after the largest mainshocks. "
        f"A forecast is {backtest.n_catalogs:,} simulations."
    )
    return Report(
        f"Aftershock forecasts of {backtest.source}",
        lead,
        figures_and_tables,
        [*_censoring(scored), *backtest.notes],
        list(scored.model.unique()),
        answer=_verdict(backtest),
        alerts=_failures_and_warnings(backtest.forecasts),
    )


def _verdict(backtest: Backtest) -> str:
    ranked = backtest.comparison().sort_values("gain", ascending=False, kind="stable")
    best, name = ranked.iloc[0], ranked.index[0]
    scores = (
        f"log CRPS, {best.log_crps:.3f}, and its 95% intervals held {best.coverage:.0%} of "
        f"{int(best.n_forecasts):,} counts."
    )
    if len(ranked) == 1:
        return f"{name} had this mean {scores}"
    lead = backtest.comparison(ranked.index[1]).loc[name]
    noise = " That is within the noise of these mainshocks." * (not lead.low > 0)
    interval = with_interval(*lead[["gain", "low", "high"]])
    return (
        f"{name} had the best {scores} Its gain over the next, {ranked.index[1]}, is "
        f"{interval}.{noise}"
    )


def _failures_and_warnings(forecasts: pd.DataFrame) -> list[str]:
    found = []
    for name, mine in forecasts.groupby("model", sort=False):
        if len(errors := mine.error.dropna()):
            found.append(
                f"{name} failed in {len(errors):,} of {len(mine):,} forecasts, which its scores "
                f"leave out. The first reason: {errors.iloc[0]}"
            )
        warnings = mine.warning.dropna().astype(str).str.split("\n").explode().value_counts()
        found += [
            f"{name}, in {n:,} of {len(mine):,} forecasts: {text}"
            for text, n in warnings.head(3).items()
        ]
    return found


def _censoring(scored: pd.DataFrame) -> list[str]:
    return [
        f"{name}: {int(n):,} of its simulations reached max_events, and stopped counting there."
        for name, n in scored.groupby("model", sort=False).n_censored.sum().items()
        if n
    ]


def _scores(backtest: Backtest, busy: bool) -> list[Table]:
    reference = backtest.reference
    rows = [
        {
            "model": name,
            "forecasts": int(row.n_forecasts),
            "log CRPS": Rounded.of(row.log_crps, ".3f"),
            f"gain over {reference}": (
                None if name == reference else with_interval(row.gain, row.low, row.high)
            ),
            "in 95%": Rounded.of(row.coverage, ".1%"),
            "too low": Rounded.of(row.too_low, ".1%"),
            "too high": Rounded.of(row.too_high, ".1%"),
        }
        for name, row in backtest.comparison(busy=busy).iterrows()
    ]
    title, caption = (
        "All forecasts",
        "Log CRPS is the continuous ranked probability score of ln(1 + count); lower is better. "
        "Brackets are 95% intervals, from resampling whole mainshocks. The last columns say how "
        "often the forecast's 95% interval held the count, lay below it, and lay above it.",
    )
    if busy:
        title, caption = "Busy forecasts", f"Those whose median by {reference} was {BUSY} or more."
    return [Table.of(title, caption, rows, headline=True)] if rows else []


def _by_delay(scored: pd.DataFrame) -> Table:
    def after(delay: float) -> str:
        return {1: "after a day", 7: "after a week"}.get(int(delay), "after an hour")

    means = scored.groupby(["model", scored.delay.map(after)], sort=False).log_crps.mean()
    rows: dict[str, dict[str, str]] = {}
    for (model, delay), mean in means.items():
        rows.setdefault(model, {"model": model})[delay] = Rounded.of(mean, ".3f")
    return Table.of("Log CRPS by delay", "", list(rows.values()))


def _chances(backtest: Backtest) -> Table:
    rows = [
        {
            "event": meaning,
            "model": row.model,
            "mean chance": Rounded.of(row.chance, ".1%"),
            "happened in": with_interval(row.share, row.low, row.high, ".1%"),
            "agrees": bool(row.low <= row.chance <= row.high),
        }
        for event, meaning in _EVENTS.items()
        for _, row in backtest.reliability(event).iterrows()
    ]
    caption = "Of one or more in a forecast's window. Brackets are binomial 95% intervals."
    return Table.of("The chance of a large event", caption, rows, headline=True)


def _gain_chart(backtest: Backtest) -> list[Chart]:
    scored, reference = backtest.scored, backtest.reference
    scores = scored.pivot(index=["mainshock_time", "forecast"], columns="model", values="log_crps")
    gains = scores.rsub(scores[reference], axis=0).groupby("mainshock_time").sum().cumsum()
    lines = [
        Layer("steps", gains.index.to_numpy(), gains[name].to_numpy(), name)
        for name in scored.model.unique()
        if name != reference
    ]
    panel = Panel(lines, "time of the mainshock", "fall in log CRPS, summed", zero_line=True)
    caption = "A steady rise is a gain from many sequences, and a jump one from a single sequence."
    return [Chart(f"Gain over {reference}", caption, [panel], columns=1)] if lines else []


def _count_chart(scored: pd.DataFrame) -> Chart:
    ends = np.array([1.0, 1 + max(scored.observed.max(), scored.q50.max(), 9)])
    panels = [
        Panel(
            [
                Layer("dashed", ends, ends),
                Layer("points", 1 + mine.q50.to_numpy(), 1 + mine.observed.to_numpy(), str(name)),
            ],
            "1 + median forecast",
            "1 + observed count",
            str(name),
            "log",
            "log",
        )
        for name, mine in scored.groupby("model", sort=False)
    ]
    return Chart("Forecast and observed counts", "Above the line, more came than expected.", panels)


def _calibration_chart(scored: pd.DataFrame) -> Chart:
    levels = np.linspace(0, 1, 41)
    lines = [
        Layer("line", levels, np.searchsorted(np.sort(pit), levels, "right") / len(pit), str(name))
        for name, pit in scored.groupby("model", sort=False).pit
    ]
    layers = [Layer("dashed", levels, levels), *lines]
    panel = Panel(layers, "quantile of the forecast", "share of the counts below it")
    caption = (
        "A calibrated model follows the diagonal. Above it the forecasts were too high, and below "
        "it too low. A curve that is steep at both ends shows intervals that were too narrow."
    )
    return Chart("Calibration of the counts", caption, [panel], columns=1)


def _reliability_chart(backtest: Backtest) -> Chart:
    panels = []
    for event, meaning in _EVENTS.items():
        bins = backtest.reliability(event, binned=True).query(f"n_forecasts >= {_FEWEST_IN_A_BIN}")
        ends = np.array([0.0, 100 * np.max(bins.chance.to_numpy(), initial=0.01)])
        layers = [Layer("dashed", ends, ends)]
        for name, mine in bins.groupby("model", sort=False):
            x, y, low, high = 100 * mine[["chance", "share", "low", "high"]].to_numpy().T
            layers.append(Layer("intervals", x, y, str(name), low, high))
        panels.append(Panel(layers, "forecast chance, %", "happened in, %", f"An event {meaning}"))
    caption = "Forecasts are grouped by their chance. Bars are binomial 95% intervals."
    return Chart("Reliability of the chances", caption, panels)


def _misses(scored: pd.DataFrame) -> Table:
    worst = scored.groupby("forecast").log_crps.mean().nlargest(_MOST_MISSES).index
    rows = []
    for forecast in worst:
        found = scored[scored.forecast == forecast].to_dict("records")
        row = {
            "mainshock": uncertain.magnitude(found[0]["mainshock"]),
            "time": uncertain.moment(found[0]["mainshock_time"]),
        }
        row |= {"days": f"{found[0]['days']:g}", "observed": found[0]["observed"]}
        rows.append(row | {r["model"]: uncertain.median_and_interval(r) for r in found})
    caption = "By the models' mean log CRPS. Each model's median, and its 95% interval."
    return Table.of("The worst forecasts", caption, rows)
