"""Builds the report of a verification: how issued forecasts did, and which were not scored."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from npp.core.figures import Chart, FigureOrTable, Layer, Panel, Rounded, Table
from npp.forecasting.consistency import LEVEL
from npp.forecasting.observed import NOT_OVER
from npp.forecasting.verification_results import FAILED, Verification
from npp.report import uncertain
from npp.report.contents import Report
from npp.report.map_gains import gain_tables

_MOST_PANELS, _MOST_ROWS = 12, 500
# With fewer forecasts, a chart of their quantiles shows only chance.
_FEWEST_FOR_CALIBRATION = 20


def verification_report(result: Verification) -> Report:
    """Build a verification's report."""
    title, scored = f"Issued forecasts against {result.source}", result.forecasts
    n_failed = result.left_out.folder[result.left_out.status == FAILED].nunique()
    failed = f"{_some(n_failed, 'folder')} could not be verified: see “Not scored”."
    alerts, left_out = result.alerts + [failed] * bool(n_failed), _left_out_tables(result)
    if scored.empty:
        is_early = (result.left_out.status == NOT_OVER).any()
        answer = "No period is over yet." if is_early else "No period could be scored."
        return Report(title, "", [*left_out], result.warnings, [], answer, alerts)
    gains = result.map_gains()
    if len(gains):
        gains = gains.assign(of=[_what(row) for row in gains.to_dict("records")])
    sections: list[FigureOrTable] = [*_count_tables(result), *_chance_tables(result)]
    sections += [*gain_tables(gains, ["of"]), *left_out, *_charts(result), _each(scored)]
    lead = "verification.csv has every score, for each folder, model, period and magnitude."
    notices = _lateness(scored) + _dependence(result) + result.warnings
    return Report(title, lead, sections, notices, [*scored.model.unique()], _answer(result), alerts)


def _some(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _span(days: float) -> str:
    """Write a length of time in the unit that suits it."""
    units = (("year", 365.25, 2), ("day", 1, 2), ("hour", 1 / 24, 2), ("minute", 1 / 1440, 0))
    name, length, _ = next(unit for unit in units if days >= unit[1] * unit[2])
    return _some(max(1, round(days / length)), name)


def _size(row: Mapping[Any, Any]) -> str:
    if row.get("larger"):
        return "≥ mainshock"
    return row["series"] if pd.isna(row.get("magnitude")) else f"M{row['magnitude']:g}+"


def _what(row: Mapping[Any, Any]) -> str:
    """Say what was forecast, as "M3+ in 7 days"."""
    return f"{_size(row)} in {_period(row)}"


def _period(row: Mapping[Any, Any]) -> str:
    text = f"{row['days']:.4g} day{'s' * (row['days'] != 1)}"
    return text + " (advisory)" * (row["kind"] == "advisory")


def _answer(result: Verification) -> str:
    scored = result.forecasts
    main, sentences = scored[scored.main & ~scored.reissue], []
    for name, rows in main.groupby("model", sort=False):
        held = rows.observed.between(rows["q2.5"], rows["q97.5"]).sum()
        sentences.append(f"{held:,} of {len(rows):,} for {name}")
    waiting = result.left_out[result.left_out.status == NOT_OVER]
    text = f"Scored: {_some(len(scored.drop_duplicates(['folder', 'start', 'end'])), 'period')}"
    text += f" from {_some(scored.folder.nunique(), 'folder')}."
    text += f" Not over yet: {len(waiting):,}." * bool(len(waiting))
    return text + f" The 95% interval held the count in {'; '.join(sentences)}." * bool(sentences)


def _lateness(scored: pd.DataFrame) -> list[str]:
    """Say which forecasts were issued after their periods began."""
    periods = scored.drop_duplicates(["folder", "start", "end"])
    late = periods[periods.retrospective.eq(True)]
    found = []
    if len(late):
        text = f"Retrospective: {len(late):,} of {_some(len(periods), 'period')} had begun when "
        text += "the forecast was issued"
        text += f", by up to {_span(late.days_late.max())}." if late.days_late.max() > 0 else "."
        if n_ended := int((late.days_late >= late.days).sum()):
            text += f" Of these, {n_ended:,} had even ended, so the outcome could have been known."
        found.append(text)
    if periods.retrospective.isna().any():
        found.append(
            "The times are numbers, so the clock does not tell whether a forecast was issued "
            "before its period began."
        )
    return found


def _dependence(result: Verification) -> list[str]:
    found, again = [], result.forecasts.folder[result.forecasts.reissue].unique()
    if len(again):
        found.append(
            f"{_some(len(again), 'folder')} forecast again what the same model had forecast "
            "before. Only the first issue counts in the summaries; “Each forecast” marks the rest."
        )
    if result.periods_overlap:
        found.append(
            "Periods overlap, so some earthquakes count more than once, and the intervals of the "
            "chances and the gains are too narrow."
        )
    return found


def _log_crps(row: Mapping[Any, Any]) -> Rounded:
    value = row["min_log_crps"]
    return Rounded("≥ " * bool(row["n_censored"]) + f"{value:.3f}", value)


def _count_tables(result: Verification) -> list[Table]:
    rows = [
        {
            "model": row["model"],
            "of": _what(row),
            "periods": row["n_forecasts"],
            "expected": uncertain.mean(row | {"mean": row["expected"]}),
            "observed": row["observed"],
            "log CRPS": _log_crps(row),
            "in 50%": uncertain.share(row["min_coverage_50"], row["max_coverage_50"]),
            "in 95%": uncertain.share(row["min_coverage_95"], row["max_coverage_95"]),
            "too low": uncertain.tally(row["min_too_low"], row["too_low"]),
            "too high": uncertain.tally(row["too_high"], row["max_too_high"]),
        }
        for row in result.counts().to_dict("records")
    ]
    caption = (
        "The events in all periods together, the mean ranked probability score of ln(1 + count) "
        "(lower is better), how often the intervals held the count, and how often the number test "
        f"found the forecast too low or too high at {LEVEL / 2:.1%}."
    )
    return [Table.of("How many came", caption, rows, headline=True)] if rows else []


def _chance_tables(result: Verification) -> list[Table]:
    chances = result.chances()
    if chances.empty:
        return []
    rows: dict[tuple[str, str], dict[str, Any]] = {}
    for row in chances.to_dict("records"):
        labels = {"model": row["model"], "in": _period(row)}
        cells = rows.setdefault((row["model"], _period(row)), labels)
        came, expected = row["observed"], row["expected"]
        text = f"{came:,} of {row['n_forecasts']:,} "
        text += f"({uncertain.number(expected) if expected >= 0.01 else '< 0.01'})"
        text += " too many" * (came > row["high"]) + " too few" * (came < row["low"])
        figures = {name: row[name] for name in ("n_forecasts", "expected", "low", "high", "brier")}
        cells[_size(row)] = Rounded(text, came, **figures)
    sizes = map(_size, chances.sort_values("magnitude").to_dict("records"))
    table = pd.DataFrame(
        rows.values(), columns=["model", "in", *dict.fromkeys(sizes)], dtype=object
    )
    caption = (
        "How many periods had one or more events of each size, and in brackets how many were "
        "expected to, which is the sum of their chances. A number outside its 95% interval is "
        "marked as too many or too few."
    )
    return [Table.of("The chances of large events", caption, table, headline=True)]


def _left_out_tables(result: Verification) -> list[Table]:
    left_out = result.left_out.rename(columns={"reason": "why"}).sort_values(
        "status", key=lambda status: status != FAILED, kind="stable"
    )
    caption = "These count in no score."
    if (left_out.status == NOT_OVER).any():
        caption += (
            " A period is over once the file reaches past its end. If the file is up to date and "
            "nothing has happened since its last event, say so with now."
        )
    return [Table.of("Not scored", caption, left_out, headline=True)] if len(left_out) else []


def _charts(result: Verification) -> list[Chart]:
    panels, curves, ends = [], [], np.array([0.0, 1.0])
    for labels, rows in result.groups():
        name, x = labels["model"], rows.start.to_numpy()
        low, median, high, came = rows[["q2.5", "q50", "q97.5", "observed"]].to_numpy(float).T
        if len(rows) > 1:
            layers = [Layer("intervals", x, median, name, low, high), Layer("points", x, came)]
            panels.append(Panel(layers, "", "events", f"{name}: {_what(labels)}", y_scale="symlog"))
        if len(rows) >= _FEWEST_FOR_CALIBRATION:
            shares = np.arange(1, len(rows) + 1) / len(rows)
            layers = [Layer("dashed", ends, ends), Layer("line", np.sort(rows.pit), shares, name)]
            axes = ("quantile of the forecast", "share of the counts below it")
            curves.append(Panel(layers, *axes, f"{name}: {_what(labels)}"))
    caption = (
        "Each forecast's median and 95% interval, at the start of its period. Grey points are "
        "what was observed."
    )
    calibrated = (
        "A calibrated model follows the diagonal. Below it on the right, forecasts were too low; "
        "above it on the left, too high."
    )
    charts = [
        Chart(
            "Forecast and observed numbers", caption, panels[:_MOST_PANELS], 1 + (len(panels) > 3)
        ),
        Chart("Calibration", calibrated, curves[:_MOST_PANELS]),
    ]
    return [chart for chart in charts if chart.panels]


def _issued(row: Mapping[Any, Any]) -> str | None:
    if row["retrospective"]:
        text = f"{_span(row['days_late'])} late" if row["days_late"] > 0 else "retrospectively"
    else:
        text = "" if row["retrospective"] is None else "in advance"
    return ", ".join(filter(None, [text, "again" * row["reissue"]])) or None


def _number_test(row: Mapping[Any, Any]) -> str:
    if row["max_delta_1"] < LEVEL / 2:
        return "too low"
    if row["delta_2"] < LEVEL / 2:
        return "too high"
    return "pass" if min(row["delta_1"], row["min_delta_2"]) >= LEVEL / 2 else "inconclusive"


def _each(scored: pd.DataFrame) -> Table:
    main, rows = scored[scored.main], []
    for row in main.tail(_MOST_ROWS).to_dict("records"):
        cells: dict[str, Any] = {"from": uncertain.moment(row["start"]).removesuffix(" 00:00:00")}
        cells |= {"model": row["model"], "of": _what(row)}
        cells |= {"forecast": uncertain.median_and_interval(row), "observed": row["observed"]}
        cells |= {"quantile": Rounded.of(row["pit"], ".2f"), "number test": _number_test(row)}
        cells |= {"log CRPS": _log_crps(row)}
        if "poisson_ll" in row:
            value = row["poisson_ll"]
            cells["map"] = None if np.isnan(value) else Rounded.of(value, ",.1f")
        rows.append(cells | {"issued": _issued(row), "folder": row["folder"]})
    caption = "The median with its 95% interval, and the observed count's quantile in the forecast."
    caption += " The map's score is its Poisson log-likelihood." * ("poisson_ll" in scored)
    caption += f" These are the last {_MOST_ROWS} of {len(main):,}." * (len(main) > _MOST_ROWS)
    return Table.of("Each forecast", caption, rows)
