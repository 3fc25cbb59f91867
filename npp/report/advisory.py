"""Builds the report of an aftershock advisory, which is written for readers outside seismology."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from npp.core.figures import Chart, FigureOrTable, Layer, Map, Panel, Table
from npp.data.catalog import Catalog
from npp.forecasting.advisory import MAGNITUDES, PERIODS, Advisory
from npp.forecasting.sequences import DAMAGING, DEEP_KM
from npp.forecasting.usgs import DISCLAIMER
from npp.process.zone import epicentres
from npp.report import uncertain
from npp.report.contents import Report

Row = dict[Any, Any]


def advisory_report(advisory: Advisory, model: str | None = None) -> Report:
    """Build an advisory's report. `model` is the name by which its text calls the model."""
    model = model or advisory.model

    def numbers(row: Row) -> str:
        return f"{uncertain.quantile(row, 'q50')} ({uncertain.interval(row)})"

    chances = _by_period(advisory, partial(_chance, advisory))
    counts = [row for row in _by_period(advisory, numbers) if row["size"].startswith("M")]
    for row, magnitude in zip(counts, MAGNITUDES, strict=True):
        row["so far"] = advisory.observed(magnitude)
    ranges = " A range allows for simulations that were cut short." * ("% to" in str(chances))
    figures_and_tables: list[FigureOrTable] = [
        Table.of("The chance of one or more", f"Earthquakes of each size.{ranges}", chances, True),
        Table.of("How many to expect", "The median, and the 95% interval.", counts, True),
        *_other_earthquakes(advisory),
        *_maps(advisory),
        _chart(advisory),
        _method(advisory, model),
    ]
    depth = _depth(advisory.mainshock, 0)
    title = f"Aftershock advisory: {advisory.mainshock.label(0)}" + f", {depth} deep" * bool(depth)
    notices = [DISCLAIMER, *(text for text in advisory.warnings if text not in advisory.alerts)]
    answer = _answer(advisory, model)
    return Report(
        title, _scope(advisory), figures_and_tables, notices, answer=answer, alerts=advisory.alerts
    )


def _chance(advisory: Advisory, row: Row) -> str:
    n_catalogs = advisory.plan.n_catalogs
    return uncertain.chance(row["probability"], row["max_probability"], n_catalogs)


def _size(row: Row) -> str:
    size = f"M{row['magnitude']:g}"
    return f"equal to or larger than {size}" if row["larger"] else f"{size}+"


def _by_period(advisory: Advisory, cell: Callable[[Row], str]) -> list[Row]:
    rows: dict[str, Row] = {}
    for row in advisory.table.to_dict("records"):
        size = _size(row)
        rows.setdefault(size, {"size": size})[f"next {row['period'][2:].lower()}"] = cell(row)
    return list(rows.values())


def _answer(advisory: Advisory, model: str) -> str:
    table, mainshock = advisory.table, advisory.mainshock
    *rows, larger = table[table.days == PERIODS["1 Week"]].to_dict("records")
    felt, damaging = rows[0], rows[MAGNITUDES.index(DAMAGING)]
    warning = f"Warning: {advisory.magnitude_mismatch} " if advisory.magnitude_mismatch else ""
    shaking, damage = ", which may be felt nearby", ", which can do damage,"
    if (mainshock.depth_of(0) or 0) > DEEP_KM:
        shaking, damage = ", most of them too deep to be felt", ""
    return (
        f"In the week from {mainshock.axis.spelled(advisory.start)}, expect "
        f"{uncertain.interval(felt)} earthquakes of M3+{shaking}; most likely "
        f"about {felt['q50']:,}. "
        f"The chance of one of M5+{damage} is {_chance(advisory, damaging)}. "
        f"The chance of one {_size(larger)} is {_chance(advisory, larger)}. "
        f"{warning}This is the forecast of the model {model}."
    )


def _epicentre(events: Catalog, row: int) -> str | None:
    points, local = epicentres(events)
    east, north = points[row]
    if np.isnan(east + north):
        return None
    if local:
        return f"x = {east:g} km, y = {north:g} km"
    east = (east + 180) % 360 - 180
    return f"{abs(north):.2f}°{'NS'[int(north < 0)]} {abs(east):.2f}°{'EW'[int(east < 0)]}"


def _depth(events: Catalog, row: int) -> str | None:
    depth = events.depth_of(row)
    return None if depth is None else f"{depth:.{0 if abs(depth) >= 10 else 1}f} km"


def _scope(advisory: Advisory) -> str:
    age = advisory.start - advisory.mainshock.times[0]
    after = f"{24 * age:.1f} hours" if age < 2 else f"{age:,.1f} days"
    where = "the whole area of the catalog"
    if advisory.radius is not None:
        radius = f"{advisory.radius:.{0 if advisory.radius >= 10 else 1}f}"
        where = f"{radius} km around {_epicentre(advisory.mainshock, 0)}"
    counted = "all earthquakes, also those that the network misses at first"
    if not advisory.counts_missed:
        counted = (
            f"the earthquakes that a network records from M{advisory.m_cut:g}, and not those that "
            "it misses at first"
        ) + "; smaller ones are extrapolated" * (advisory.m_cut > MAGNITUDES[0])
    return (
        f"The forecast covers {where}, and begins {after} after the mainshock. It counts "
        f"{counted}. Aftershocks recorded so far: "
        f"{len(advisory.aftershocks):,}. Issue it again as events come in, and at once after a "
        "large one."
    )


def _other_earthquakes(advisory: Advisory) -> list[Table]:
    if (events := advisory.others) is None or not len(events):
        return []
    rows = []
    for row in np.argsort(-events.magnitudes, kind="stable").tolist():
        km = events.details["km"][row]
        counted = advisory.radius is None or km <= advisory.radius
        rows.append(
            {
                "earthquake": f"M{events.magnitudes[row]:g}",
                "mainshock=": str(events.axis.label(events.times[row])),
                "where": _epicentre(events, row),
                "depth": _depth(events, row),
                "distance": None if np.isnan(km) else f"{km:,.0f} km",
                "sequence": "this one" if events.details["doublet"][row] else "another",
                "in the zone": bool(counted),
            }
        )
    caption = (
        "Doublets of the mainshock, and other active sequences. Those outside the zone are not in "
        "this forecast. For the advisory of one, set mainshock= to its time."
    )
    return [Table.of("Other active earthquakes", caption, rows, headline=True)]


def _maps(advisory: Advisory) -> list[Chart]:
    if (found := advisory.map) is None:
        return []
    grid, table = found.grid, advisory.table
    week = table[table.days == PERIODS["1 Week"]].iloc[0]
    sizes = np.append(advisory.magnitude, advisory.aftershocks.magnitudes)
    values, label = grid.image(100 * found.shares), f"% of the aftershocks, in each {grid.label}"
    panels = [
        Map(grid.region, "So far", events=found.locations, magnitudes=sizes),
        Map(grid.region, "What may come", grid.corners, values, label),
    ]
    caption = (
        "Aftershocks are expected near the mainshock and those that have come so far; in the next "
        f"week about {week['q50']:,} of M3+ in all. The map is of epicentres, not of shaking."
    )
    return [Chart("Where", caption, panels)]


def _chart(advisory: Advisory) -> Chart:
    lines = [
        Layer(
            "line",
            rows.days.to_numpy(),
            100 * rows.probability.to_numpy(),
            _size(rows.iloc[0]),
        )
        for (larger, size), rows in advisory.probabilities.groupby(["larger", "magnitude"])
        if larger or size >= DAMAGING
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


def _method(advisory: Advisory, model: str) -> Table:
    plan, frame = advisory.plan, pd.DataFrame(advisory.parameters.T)
    rows = [
        {"parameter": name, "estimate": f"{mean:.3g}" if np.isnan(sd) else f"{mean:.2f} ± {sd:.2f}"}
        for name, (mean, sd) in frame[["mean", "sd"]].iterrows()
    ]
    source = advisory.mainshock.source
    caption = (
        f"{plan.n_catalogs:,} simulations of {model}, up to M{plan.m_max:g}, given the events from "
        f"M{advisory.m_cut:g} in {source.name}. {advisory.basis}"
    )
    return Table.of("How it was made", caption, rows)
