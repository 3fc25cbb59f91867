"""The page of an aftershock advisory, written to be passed on."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from npp.exhibits import Chart, Exhibit, Layer, Map, Panel, Table
from npp.forecasting.advisory import MAGNITUDES, PERIODS, Advisory
from npp.forecasting.usgs import DISCLAIMER
from npp.report import uncertain
from npp.report.contents import Report

Row = dict[Any, Any]

_DAMAGING = 5.0


def advisory_report(advisory: Advisory, model: str = "sequence-specific ETAS") -> Report:
    def numbers(row: Row) -> str:
        return f"{uncertain.quantile(row, 'q50')} ({uncertain.interval(row)})"

    chances = _by_period(advisory, _chance)
    counts = [row for row in _by_period(advisory, numbers) if row["size"].startswith("M")]
    for row, magnitude in zip(counts, MAGNITUDES, strict=True):
        row["so far"] = advisory.observed(magnitude)
    ranges = " A range allows for simulations that were cut short." * ("% to" in str(chances))
    exhibits: list[Exhibit] = [
        Table.of("The chance of one or more", f"Earthquakes of each size.{ranges}", chances, True),
        Table.of("How many to expect", "The median, and the 95% interval.", counts, True),
        *_maps(advisory),
        _chart(advisory),
        _method(advisory, model),
    ]
    origin = _when(advisory, advisory.mainshock.times[0])
    title = f"Aftershock advisory: M{advisory.magnitude:g} of {origin}"
    notices = [DISCLAIMER, *advisory.warnings]
    return Report(title, _scope(advisory), exhibits, notices, answer=_answer(advisory, model))


def _when(advisory: Advisory, days: float) -> str:
    axis = advisory.mainshock.axis
    if axis.dated:
        return f"{str(axis.values(days))[:16].replace('T', ' ')} UTC"
    return f"{axis.label(days):g} {axis.unit}"


def _chance(row: Row) -> str:
    """No finer than the model can tell, for a reader who will take each digit at its word."""

    def text(share: float) -> str:
        if not 0.001 <= share <= 0.99:
            return "< 0.1%" if share < 0.5 else "> 99%"
        return f"{share:.1%}" if share < 0.0095 else f"{share:.0%}"

    return " to ".join(dict.fromkeys(map(text, (row["probability"], row["max_probability"]))))


def _size(advisory: Advisory, row: Row) -> str:
    return f"larger than M{advisory.magnitude:g}" if row["larger"] else f"M{row['magnitude']:g}+"


def _by_period(advisory: Advisory, cell: Callable[[Row], str]) -> list[Row]:
    rows: dict[str, Row] = {}
    for row in advisory.table.to_dict("records"):
        size = _size(advisory, row)
        rows.setdefault(size, {"size": size})[f"next {row['period'][2:].lower()}"] = cell(row)
    return list(rows.values())


def _answer(advisory: Advisory, model: str) -> str:
    table = advisory.table
    *rows, larger = table[table.days == PERIODS["1 Week"]].to_dict("records")
    felt, damaging = rows[0], rows[MAGNITUDES.index(_DAMAGING)]
    warning = f"Warning: {advisory.doubt} " if advisory.doubt else ""
    return (
        f"In the week from {_when(advisory, advisory.start)}, expect "
        f"{uncertain.interval(felt)} earthquakes of M3+, which may be felt nearby; most likely "
        f"about {felt['q50']:,}. "
        f"The chance of one of M5+, which can do damage, is {_chance(damaging)}. "
        f"The chance of one larger than M{advisory.magnitude:g} is {_chance(larger)}. "
        f"{warning}This is the forecast of the model {model}."
    )


def _scope(advisory: Advisory) -> str:
    age, details = advisory.start - advisory.mainshock.times[0], advisory.mainshock.details
    after = f"{24 * age:.1f} hours" if age < 2 else f"{age:,.1f} days"
    where = "the whole area of the catalog"
    if advisory.radius is not None:
        north, east = details["latitude"][0], (details["longitude"][0] + 180) % 360 - 180
        where = f"{advisory.radius:.0f} km around {abs(north):.2f}°{'NS'[int(north < 0)]} "
        where += f"{abs(east):.2f}°{'EW'[int(east < 0)]}"
    return (
        f"The forecast covers {where}, and begins {after} after the mainshock. It counts all "
        "earthquakes, also those that the network misses at first. Issue it again as events come "
        "in, and at once after a large one."
    )


def _maps(advisory: Advisory) -> list[Chart]:
    if (found := advisory.map) is None:
        return []
    grid, table = found.grid, advisory.table
    week = table[table.days == PERIODS["1 Week"]].iloc[0]
    sizes = np.append(advisory.magnitude, advisory.aftershocks.magnitudes)
    values, label = grid.image(100 * found.shares), f"% of the aftershocks, in each {grid.label}"
    panels = [
        Map(grid.region, "So far", events=found.places, magnitudes=sizes),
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
            _size(advisory, rows.iloc[0]),
        )
        for (larger, size), rows in advisory.outlook.groupby(["larger", "magnitude"])
        if larger or size >= _DAMAGING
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
        {"parameter": name, "estimate": f"{row['mean']:.2f} ± {row['sd']:.2f}"}
        for name, row in frame.iterrows()
    ]
    source = advisory.mainshock.source
    caption = (
        f"{plan.n_catalogs:,} simulations of {model}, up to M{plan.m_max:g}, given the events from "
        f"M{advisory.m_cut:g} in {source.name}. {advisory.basis}"
    )
    return Table.of("How it was made", caption, rows)
