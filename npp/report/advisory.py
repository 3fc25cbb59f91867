"""Builds the report of an aftershock advisory, which is written for readers outside seismology."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from npp.core.figures import Chart, FigureOrTable, Layer, Panel, Rounded, Table
from npp.data.catalog import Catalog
from npp.data.magnitudes import at_least
from npp.forecasting.advisory import Advisory
from npp.forecasting.public_text import reservations
from npp.forecasting.sequences import DAMAGING, DEEP_KM
from npp.process.zone import epicentres
from npp.report import uncertain, wording
from npp.report.aftershock_map import area_fact, zone_maps, zone_words
from npp.report.contents import Report
from npp.report.geography import missing_geography
from npp.report.sites import site_table
from npp.report.wording import Clock

Row = dict[Any, Any]

# A size that is closer than this below the mainshock says little beside the mainshock's own.
_TOO_CLOSE = 0.3
_UNITS = {"c": "days", "tau": "days", "log_c": "log₁₀ of days"}
_UNITS |= {"background": "events a day", "log_mu": "log₁₀ of events a day"}


def advisory_report(advisory: Advisory, model: str | None = None) -> Report:
    """Build an advisory's report. `model` is the name by which its text calls the model."""
    model, mismatch = model or advisory.model, advisory.magnitude_mismatch
    (point,), local = epicentres(advisory.mainshock)
    in_degrees = not local and not np.isnan(point).any()
    clock = Clock.at(advisory.mainshock.axis, point if in_degrees else None)
    public: list[FigureOrTable] = [*_tables(advisory), *zone_maps(advisory), _chart(advisory)]
    notices = [text for text in advisory.warnings if text not in advisory.alerts]
    return Report(
        _title(advisory, clock),
        _scope(advisory),
        [*public, *_other_earthquakes(advisory), _method(advisory, model)],
        notices + (missing_geography() if in_degrees else []),
        answer=_answer(advisory, clock, model),
        alerts=advisory.alerts + [str(mismatch)] * bool(mismatch),
        facts=_facts(advisory, clock),
        public=public,
        footer=wording.footer(clock, in_degrees),
    )


def _is_deep(advisory: Advisory) -> bool:
    return (advisory.mainshock.depth_of(0) or 0) > DEEP_KM


def _title(advisory: Advisory, clock: Clock) -> str:
    (point,), local = epicentres(advisory.mainshock)
    near = wording.bearings(point, local)
    which = f", {near[0]}" if near else f" at {clock.spelled(advisory.mainshock.times[0])}"
    depth = f", {_depth(advisory.mainshock, 0)} deep" * _is_deep(advisory)
    return f"Aftershock advisory: {uncertain.magnitude(advisory.magnitude)}{which}{depth}"


def _facts(advisory: Advisory, clock: Clock) -> dict[str, str]:
    mainshock, depth = advisory.mainshock, _depth(advisory.mainshock, 0)
    (point,), local = epicentres(mainshock)
    size, where = uncertain.magnitude(advisory.magnitude), wording.place(point, local)
    facts = {"Mainshock": f"{size}, " + f"{depth} deep, " * bool(depth)}
    facts["Mainshock"] += clock.spelled(mainshock.times[0])
    facts |= {"Epicentre": where} if where else {}
    facts |= area_fact(advisory)
    due = advisory.start + advisory.update_after
    return facts | wording.normal_fact(advisory.normal) | wording.update_fact(clock, due)


def _chance(advisory: Advisory, row: Row) -> str:
    return uncertain.chance(row["probability"], row["max_probability"], advisory.plan.n_catalogs)


def _size(row: Row) -> str:
    if row["larger"]:
        return f"equal to or larger than {uncertain.magnitude(row['magnitude'])}"
    return uncertain.threshold(row["magnitude"])


def _shown(advisory: Advisory, rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows of the sizes that matter, and those of the mainshock's own."""
    return rows[rows.larger | rows.magnitude.isin(advisory.sizes)]


def _by_period(advisory: Advisory, cell: Callable[[Row], str]) -> list[Row]:
    rows: dict[str, Row] = {}
    for row in _shown(advisory, advisory.table).to_dict("records"):
        size = _size(row)
        rows.setdefault(size, {"size": size})[f"next {row['period'][2:].lower()}"] = cell(row)
    return list(rows.values())


def _tables(advisory: Advisory) -> list[Table]:
    chances = _by_period(advisory, partial(_chance, advisory))
    counts = _by_period(advisory, uncertain.median_and_interval)[:-1]
    if not advisory.generic:
        for row, magnitude in zip(counts, advisory.sizes, strict=True):
            row["so far"] = advisory.observed(magnitude)
    ranges = " A range allows for simulations that were cut short." * ("% to" in str(chances))
    spread = "The middle estimate, and the range that is very likely (95%)."
    tables = [
        Table.of("The chance of one or more", f"Earthquakes of each size.{ranges}", chances, True),
        Table.of("How many to expect", spread, counts, True),
    ]
    if advisory.sites is not None:
        tables.append(site_table(advisory.sites, advisory.plan.n_catalogs, "in the next week"))
    return tables


def _answer(advisory: Advisory, clock: Clock, model: str) -> str:
    """Give the number of the smallest size that matters, and the chances of a few larger ones."""
    week = advisory.table[advisory.table.period == "1 Week"]
    counted, *rows, larger = _shown(advisory, week).to_dict("records")
    chosen = [r for r in rows if at_least(advisory.magnitude - r["magnitude"], _TOO_CLOSE)][-2:]
    chosen = [counted] * (counted["q50"] == 0) + chosen
    if advisory.magnitude < DAMAGING + _TOO_CLOSE:
        chosen += [row for row in rows if row["magnitude"] == DAMAGING]
    chosen = [row for row in chosen if abs(row["magnitude"] - advisory.magnitude) >= 0.05]
    remark = ", which can do damage" if counted["magnitude"] >= DAMAGING else ", which may be felt"
    remark = ", most of them too deep to be felt" if _is_deep(advisory) else remark
    text = f"In the week from {clock.spelled(advisory.start)}, "
    text += wording.expectation(counted, "earthquake", f" of {_size(counted)}", remark) + "."
    text += wording.against_normal(advisory.normal, bool(counted["n_censored"]))
    chances = {}
    for row in sorted([*chosen, larger], key=lambda row: row["magnitude"]):
        size = f"one {_size(row)}" if row["larger"] else _size(row)
        damaging = row["magnitude"] == DAMAGING and not _is_deep(advisory)
        chances[size + " (which can do damage)" * damaging] = _chance(advisory, row)
    text += wording.chances(chances)
    doubts = reservations(advisory.magnitude_mismatch, advisory.alerts)
    return f"{text}{doubts}{wording.whose_forecast(model)}"


def _depth(events: Catalog, row: int) -> Rounded | None:
    depth = events.depth_of(row)
    return None if depth is None else Rounded(f"{round(depth, 0 if depth > 2 else 1):g} km", depth)


def _age(days: float) -> str:
    units = (("day", 1, 2), ("hour", 24, 0.99), ("minute", 1440, 0))
    unit, number = next((unit, round(days * n)) for unit, n, least in units if days * n >= least)
    return f"{number:,} {unit}{'s' * (number != 1)} after" if number else "with"


def _scope(advisory: Advisory) -> str:
    counted = "all earthquakes, also those that the network misses at first"
    if not advisory.counts_missed:
        counted = (
            f"the earthquakes of {uncertain.threshold(advisory.m_cut)} that a network records, and "
            "not those that it misses at first"
        ) + "; smaller ones are extrapolated" * (advisory.m_cut > advisory.sizes[0])
    so_far = f"Aftershocks recorded so far, of any size: {len(advisory.aftershocks):,}."
    if advisory.generic:
        so_far = "It rests on how other sequences went, and on no aftershocks of this one."
    age = _age(advisory.start - advisory.mainshock.times[0])
    return (
        f"The forecast covers {zone_words(advisory)}, and begins {age} the mainshock. It counts "
        f"{counted}. {so_far}"
    )


def _other_earthquakes(advisory: Advisory) -> list[Table]:
    if (events := advisory.others) is None or not len(events):
        return []
    rows, (points, local), counted = [], epicentres(events), advisory.in_zone(events)
    for row in np.argsort(-events.magnitudes, kind="stable").tolist():
        km = events.details["km"][row]
        rows.append(
            {
                "earthquake": uncertain.magnitude(events.magnitudes[row]),
                "mainshock=": str(events.axis.label(events.times[row])),
                "where": wording.coordinates(points[row], local),
                "depth": _depth(events, row),
                "distance": None if np.isnan(km) else Rounded(f"{uncertain.number(km)} km", km),
                "sequence": "this one" if events.details["doublet"][row] else "another",
                "in the zone": bool(counted[row]),
            }
        )
    caption = (
        "Doublets of the mainshock, and other active sequences. Those outside the zone are not in "
        "this forecast. For the advisory of one, set mainshock= to its time."
    )
    return [Table.of("Other active earthquakes", caption, rows, headline=True)]


def _chart(advisory: Advisory) -> Chart:
    lines = [
        Layer(
            "line",
            rows.days.to_numpy(),
            100 * rows.probability.to_numpy(),
            _size(rows.iloc[0]),
        )
        for (larger, _), rows in _shown(advisory, advisory.probabilities).groupby(
            ["larger", "magnitude"]
        )
        if larger or rows.probability.min() <= uncertain.CERTAIN
    ]
    panels = [Panel(lines, "days ahead", "chance of one or more, %", "What may come", "log")]
    events, time = advisory.aftershocks, advisory.mainshock.times[0]
    if len(events):
        unit, scale = ("hours", 24) if advisory.start - time < 3 else ("days", 1)
        ages = scale * np.append(0, events.times - time)
        points = Layer("points", ages, np.append(advisory.magnitude, events.magnitudes))
        panels.insert(0, Panel([points], f"{unit} after the mainshock", "magnitude", "So far"))
    caption = "Aftershocks grow rarer with time, but a large one stays possible for months."
    return Chart("The sequence", caption, panels)


def _estimate(mean: float, sd: float) -> Rounded:
    if np.isnan(sd):
        return Rounded.of(mean, ".3g")
    return Rounded(f"{mean:.2f} ± {sd:.2f}", mean, sd=sd)


def _method(advisory: Advisory, model: str) -> Table:
    plan, frame = advisory.plan, pd.DataFrame(advisory.parameters.T)
    rows = [
        {"parameter": name, "estimate": _estimate(mean, sd), "unit": _UNITS.get(name)}
        for name, (mean, sd) in frame[["mean", "sd"]].iterrows()
    ]
    source = advisory.mainshock.source
    caption = (
        f"{plan.n_catalogs:,} simulations of {model}, up to {uncertain.magnitude(plan.m_max)}, "
        f"given the events of {uncertain.threshold(advisory.m_cut)} in {source.name}. Rates are of "
        f"those events, in the zone and by the day. {advisory.basis}"
    )
    return Table.of("How it was made", caption, rows)
