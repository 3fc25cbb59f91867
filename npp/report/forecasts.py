"""Builds the report of a forecast: one plain answer, and then the models side by side."""

from dataclasses import replace

import pandas as pd

from npp.core.figures import FigureOrTable, Rounded, Table
from npp.data.catalog_task import CatalogTask
from npp.forecasting.consistency import LEVEL, pass_rates, passes
from npp.forecasting.forecast import Forecast
from npp.forecasting.verification import LEVELS, QUANTILE_COLUMNS
from npp.report import forecast_charts, uncertain, wording
from npp.report.contents import Report, duplicate_fit_notes
from npp.report.map_charts import forecast_maps
from npp.report.map_gains import map_gain_tables
from npp.report.public_forecast import with_public_part
from npp.report.scenarios import with_assumptions, with_scenarios
from npp.report.tables import with_interval


def forecast_report(issued: Forecast, references: list[str], notices: list[str]) -> Report:
    """Build a forecast's report. Gains are over the first of `references` that it holds."""
    same, issued = duplicate_fit_notes(issued.duplicate_fits), _without_duplicate_fits(issued)
    options, task, periods = issued.options, issued.task, issued.periods
    names = list(periods.model.unique())
    figures_and_tables: list[FigureOrTable] = []
    if "observed" in periods:
        figures_and_tables.append(
            _comparison(issued, next((n for n in references if n in names), names[0]))
        )
        figures_and_tables += [_tests(issued)] if "spatial_quantile" in periods else []
        figures_and_tables += map_gain_tables(issued)
    figures_and_tables += forecast_maps(issued)
    if options.mainshocks is not None:
        figures_and_tables.append(forecast_charts.against_observed(issued))
    elif options.rolling:
        figures_and_tables.append(forecast_charts.fan_chart(issued))
    if options.repeated:
        figures_and_tables += [forecast_charts.calibration_chart(issued), _period_table(issued)]
    else:
        figures_and_tables = [
            _period_table(issued),
            *figures_and_tables,
            forecast_charts.fan_chart(issued),
        ]
    notices = notices + [f"{name} failed: {message}" for name, message in issued.failures.items()]
    lead = f"{options.n_catalogs:,} simulations for each model and period."
    if isinstance(task, CatalogTask):
        tops = dict.fromkeys(map(uncertain.magnitude, periods.m_max.agg(["min", "max"])))
        counted = uncertain.threshold(task.thresholds.m_target)
        lead += f" Counts are of events of {counted}, up to {' to '.join(tops)}."
    title = f"Forecast for {task.source.name}"
    notices = [
        text for text in dict.fromkeys(notices + issued.warnings) if text not in issued.alerts
    ]
    report = Report(title, lead + same, figures_and_tables, notices, names, alerts=issued.alerts)
    if options.repeated:
        return replace(report, answer=_verdict(issued))
    if isinstance(task, CatalogTask):
        report = with_public_part(report, issued, task)
        report = report if task.covariates is None else with_assumptions(report, issued, task)
        return with_scenarios(report, issued, issued.scenarios) if issued.scenarios else report
    return replace(report, answer=_answer_for_counts(issued))


def _without_duplicate_fits(issued: Forecast) -> Forecast:
    periods, growth = (
        frame[~frame.model.isin(issued.duplicate_fits)] if len(frame) else frame
        for frame in (issued.periods, issued.growth)
    )
    leading = [issued.duplicate_fits.get(name, name) for name in issued.options.answer_from]
    options = replace(issued.options, answer_from=leading)
    return replace(issued, options=options, periods=periods, growth=growth)


def _answer_for_counts(issued: Forecast) -> str:
    periods = issued.periods
    name = issued.options.leading(list(periods.model))
    row, *others = periods[periods.model == name].to_dict("records")
    expected = wording.expectation(row, "event", f" in {row['series']}" if others else "")
    return (
        f"From {uncertain.moment(row['start'])} to {uncertain.moment(row['end'])}, {expected}. "
        f"This is the forecast of {name}."
    )


def _verdict(issued: Forecast) -> str:
    table, periods = issued.comparison(), issued.periods
    name = table.rps.idxmin()
    best, n = table.loc[name], periods.period.nunique()
    where = f"{n:,} periods"
    if issued.options.mainshocks is not None:
        where = f"{n:,} forecasts after {periods.mainshock_time.nunique():,} mainshocks"
    held = uncertain.share(best.min_coverage_95, best.max_coverage_95)
    if len(table) == 1:
        return f"Over {where}, the 95% intervals of {name} held {held} of the counts."
    return (
        f"Over {where}, {name} had the best ranked probability score, and its 95% intervals held "
        f"{held} of the counts."
    )


def _period_table(issued: Forecast) -> Table:
    n, repeated, rows = issued.options.n_catalogs, issued.options.repeated, []
    for row in issued.periods.to_dict("records"):
        cells = {k: row[k] for k in ("model", "series") if k in row}
        if "mainshock" in row:
            cells |= {"after": uncertain.magnitude(row["mainshock"])}
        if repeated:
            cells |= {"from": uncertain.moment(row["start"])}
        for level, column in zip(LEVELS, QUANTILE_COLUMNS, strict=True):
            cells[f"{100 * level:g}%"] = uncertain.quantile(row, column)
        cells |= {"mean": uncertain.mean(row)} | uncertain.chances(row, n)
        if issued.magnitude_mismatches:
            mismatch = issued.magnitude_mismatches.get(row["model"])
            cells["chances are"] = mismatch and mismatch.verdict
        if "branching_ratio" in row:
            ratio = row["branching_ratio"]
            cells["branching"] = None if pd.isna(ratio) else Rounded.of(ratio, ".3g")
        cells |= {"censored": row["n_censored"]}
        rows.append(cells | {k: row[k] for k in ("observed",) if k in row})
    first = issued.periods.iloc[0]
    span = f"From {uncertain.moment(first.start)} to {uncertain.moment(first.end)}"
    caption = "Quantiles of the number of events, and the chance of one or more from each size."
    if "branching_ratio" in issued.periods:
        caption += " Branching is an average event's direct aftershocks within the period."
    if issued.periods.n_censored.any():
        caption += " Ranges and ≥ allow for what censored catalogs might have gone on to hold."
    return Table.of("Each period" if repeated else span, caption, rows, headline=not repeated)


def _comparison(issued: Forecast, reference: str) -> Table:
    table, rows = issued.comparison(reference), []
    for row in table.itertuples():
        gain = with_interval(row.rps_gain, row.low, row.high)
        # A censored forecast's score has no upper bound, which bounds the gain on one side at most.
        if row.n_censored or table.n_censored[reference]:
            gain = gain.reworded(f"{gain} as capped", capped=True)
        bound, rps = ("≥ ", row.min_rps) if row.n_censored else ("", row.rps)
        rows.append(
            {
                "model": row.Index,
                "RPS": Rounded(f"{bound}{rps:.3f}", rps),
                f"gain over {reference}": None if row.Index == reference else gain,
                "log CRPS": Rounded(f"{bound}{row.min_log_crps:.3f}", row.min_log_crps),
                "in 50%": uncertain.share(row.min_coverage_50, row.max_coverage_50),
                "in 95%": uncertain.share(row.min_coverage_95, row.max_coverage_95),
                "too low": uncertain.tally(row.min_too_low, row.too_low),
                "too high": uncertain.tally(row.too_high, row.max_too_high),
            }
        )
    caption = (
        f"Periods: {issued.periods.period.nunique():,}. The ranked probability score of the count "
        "and of ln(1 + count) (lower is better), how often the intervals held the count, and how "
        "often the number test found the forecast too low or too high at 2.5%."
    )
    return Table.of("Forecasts against what happened", caption, rows, headline=True)


def _tests(issued: Forecast) -> Table:
    rows, periods, grid = [], issued.periods, next(iter(issued.maps.values())).grid
    for name, mine in periods[periods.model.isin(issued.maps)].groupby("model", sort=False):
        cells = {
            test: Rounded(text, int(passed.sum()), of=len(passed))
            for (test, text), passed in zip(
                pass_rates(mine).items(), passes(mine).values(), strict=True
            )
        }
        rows.append({"model": name} | cells | {"unreached": int(mine.n_unreached.sum())})
    caption = (
        f"Periods that pass at the {LEVEL:.0%} level, in {grid.label}s. All but the number test "
        "need an event. The tests of locations cannot judge an unreached event, in whose cell no "
        "simulated one fell. Its period is inconclusive, unless the other events reject the map."
    )
    return Table.of("CSEP's consistency tests", caption, rows, headline=True)
