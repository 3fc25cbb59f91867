"""Defines `read_sites`, which reads the places for which a forecast gives its chances."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from npp.data.space.distances import great_circle_km
from npp.errors import InputError, require
from npp.io.reading import columns
from npp.io.reading.formats.files import existing_file, open_text
from npp.io.reading.formats.layout import COMMENT, split_lines
from npp.io.reading.formats.recognition import read_table
from npp.io.reading.table import MISSING, Table
from npp.io.reading.towns import has_towns, towns_named
from npp.io.reading.values.details import read_locations
from npp.numerics.arrays import Floats

log = logging.getLogger(__name__)

SiteSource: TypeAlias = str | Path | pd.DataFrame | Sequence[Any]

SITE_RADIUS_KM = 25.0
_WIDEST_KM, _MOST_SITES = 1000.0, 1000
_LONGEST_LIST = 2**24
# A name is looked up among the towns that lie up to this far beyond the forecast's area.
_TOWNS_WITHIN_KM = 500.0
# A town is not meant if its namesake has this many times its people.
_OVERSHADOWED = 100
_NAME_COLUMNS = (
    "name sitename site town city place locality station location nome nombre nom ort id"
)
_RADIUS_COLUMNS = {"radius", "distance", "dist", "within"}


class Sites(NamedTuple):
    """These are named circles, with `coordinates` as longitude and latitude, or as x and y."""

    names: list[str]
    coordinates: Floats
    km: Floats


def read_sites(source: SiteSource, km: float, centre: Floats | None, reach: float) -> Sites:
    """Read a file, a DataFrame, or a list of towns' names and of [name, latitude, longitude, km].

    Args:
        km: The radius of the sites that have none of their own.
        centre: The longitude and latitude of the forecast's area. With None, sites have x and y.
        reach: How many km the area extends from there.
    """
    require(0 < km <= _WIDEST_KM, f"site_radius must be above 0 and at most {_WIDEST_KM:,.0f} km.")
    roles = ["x", "y"] if centre is None else ["latitude", "longitude"]
    table = _table(source, ["name", *roles, "radius"])
    require(len(table) <= _MOST_SITES, f"{table.name} has over {_MOST_SITES:,} sites.")
    used: dict[str, str] = {}
    found = read_locations(table, {"x": None, "y": None}, used)
    named = _name_column(table, used)
    # Any further column may hold coordinates, for which a town of that name must not stand in.
    only_names = named is not None and set(table.columns) <= {named, _radius_column(table)}
    require(
        found.keys() >= set(roles) or (only_names and centre is not None),
        f"{table.name} needs the columns {' and '.join(roles)}, as the catalog has. "
        + columns.listing(table),
    )
    points = np.column_stack([found.get(role, np.full(len(table), np.nan)) for role in roles])
    points = points if centre is None else points[:, ::-1].copy()
    cells = [""] * len(table) if named is None else table.columns[named].tolist()
    names = [" ".join(cell.split()) for cell in cells]
    coordinates = [c for c in table.columns if table.names[c] in map(used.get, roles)]
    for row, name in enumerate(names):
        is_bare = all(table.columns[c][row].lower() in MISSING for c in coordinates)
        if centre is not None and name and is_bare:
            points[row] = _town(table, row, name, centre, reach + _TOWNS_WITHIN_KM)
        if np.isnan(points[row]).any():
            raise table.error(row, f"a site needs a number for both {' and '.join(roles)}")
        if centre is not None and (np.abs(points[row]) > [360, 90]).any():
            raise table.error(row, "the latitude or the longitude is out of range, or swapped")
    for note in table.notes:
        log.warning("%s: %s", table.name, note)
    names = [name or f"site {row + 1}" for row, name in enumerate(names)]
    return Sites(names, points, _radii(table, km))


def _table(source: SiteSource, order: list[str]) -> Table:
    """Give the sites as a table. Without a header, their columns have this order."""
    if isinstance(source, str) and not (set(source) & set("./\\") or Path(source).exists()):
        source = [source]
    if isinstance(source, str | Path) and (table := _with_bare_names(existing_file(source))):
        return table
    if isinstance(source, str | Path | pd.DataFrame):
        table = read_table(source, lambda name: True)
        if not all(name.isdigit() for name in table.names):
            return table
        order = order[len(table.names) == 2 :]
        return replace(table, names=[*order, *table.names[len(order) :]][: len(table.names)])
    usage = f"A site is a town's name, or [{', '.join(order[:3])}], perhaps with km after these"
    require(
        isinstance(source, list | tuple) and source, f"sites must be a file or a list. {usage}."
    )
    rows = [list(site) if isinstance(site, list | tuple) else [site] for site in source]
    for row in rows:
        is_name = len(row) == 1 and isinstance(row[0], str) and any(map(str.isalpha, row[0]))
        require(is_name or len(row) in (3, 4), f"{usage}, and {row} is neither.")
    padded = [row + [None] * (len(order) - len(row)) for row in rows]
    return Table.from_records("The list of sites", "list", order, padded, "site")


def _with_bare_names(path: Path) -> Table | None:
    """Read a text file in which some row is only a name, which `read_table` takes for a remark."""
    try:
        with open_text(path, "utf-8-sig") as file:
            lines = dict(enumerate(file.read(_LONGEST_LIST).splitlines(), start=1))
    except (UnicodeError, InputError):
        return None
    lines = {n: t for n, t in lines.items() if t.strip(" \t,;") and not COMMENT.match(t)}
    texts = list(lines.values())
    has_digits = [any(map(str.isdigit, text)) for text in texts]
    if not texts or (all(has_digits[1:]) and any(has_digits)):
        return None
    header, *rows = split_lines(texts, max(",;\t|", key=texts[0].count))
    header = [name.strip() for name in header]
    if not set(map(columns.normalise, header)) & set(_NAME_COLUMNS.split()):
        if any(has_digits):
            return None
        header, rows = ["name"], [[text] for text in texts]
    padded = [(row + [""] * len(header))[: len(header)] for row in rows]
    table = Table.from_records(path.name, "text", header, padded, "line")
    return replace(table, lines=np.array(list(lines)[len(lines) - len(rows) :]))


def _name_column(table: Table, used: dict[str, str]) -> int | None:
    """Find the names by their header, or else take the first other column that holds letters."""
    others = (
        column
        for column, cells in table.columns.items()
        if table.names[column] not in used.values() and any(map(str.isalpha, "".join(cells)))
    )
    return next(iter(columns.find(table, _NAME_COLUMNS.split()) or others), None)


def _radius_column(table: Table) -> int | None:
    headers = {column: columns.words(table.names[column]) for column in table.columns}
    return next((c for c, w in headers.items() if _RADIUS_COLUMNS & set(w) or w == ["km"]), None)


def _radii(table: Table, default: float) -> Floats:
    if (column := _radius_column(table)) is None:
        return np.full(len(table), float(default))
    km = table.numbers(column) / (1000 if "m" in columns.words(table.names[column]) else 1)
    if (bad := (km <= 0) | (km > _WIDEST_KM)).any():
        problem = f"the distance must be above 0 and at most {_WIDEST_KM:,.0f} km"
        raise table.error(bad.argmax(), problem)
    return np.where(np.isnan(km), default, km)


def _town(table: Table, row: int, name: str, centre: Floats, km: float) -> Floats:
    """Locate the one town of this name that lies within so many km of the centre."""
    remedy = "give its latitude and longitude"
    if not has_towns():
        install = "or to look it up, run in npp's folder: pip install '.[maps]'"
        raise table.error(row, f"{name} has no location; {remedy}, {install}")
    near = [town for town in towns_named(name) if great_circle_km(town.point, centre) <= km]
    near.sort(key=lambda town: -town.population)
    # A smaller town that has this name only in another language, or had it once, is no rival.
    if near and near[0].name.casefold() == name.casefold():
        near = [town for town in near if town.name.casefold() == name.casefold()]
    near = [town for town in near if _OVERSHADOWED * town.population >= near[0].population]
    if not near:
        raise table.error(row, f"no town named {name} is known in or near the area; {remedy}")
    if len(near) > 1:
        listed = "; ".join(
            f"{town.point[1]:.2f}, {town.point[0]:.2f} with {town.population:,} people"
            for town in near[:5]
        )
        raise table.error(row, f"{len(near)} towns are named {name} ({listed}); {remedy}")
    return near[0].point
