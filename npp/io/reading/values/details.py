"""Reads what a catalog says besides times and magnitudes: locations, ids and event types."""

import re
from typing import NamedTuple

import numpy as np

from npp.data.event_types import meaning_of
from npp.errors import require
from npp.io.reading import columns
from npp.io.reading.columns import NAMES, Column
from npp.io.reading.table import MISSING, Table, Texts, to_number
from npp.numerics.arrays import Bools

_HYPOCENTRE = ("latitude", "longitude", "depth")
_LOCAL = {"x": ("x", "east", "easting"), "y": ("y", "north", "northing")}
# No map is this many km wide, so larger numbers are metres.
_MOST_KM = 10_000


def _measure(text: str) -> float:
    """Read a depth or a coordinate such as `30 km`, `31°05.2′N` or `31N 5.2`, or give NaN."""
    numbers = [to_number(part) for part in re.findall(r"\d+(?:[.,]\d+)?", text)]
    if text.startswith("#"):  # a spreadsheet's error, as #DIV/0!
        return np.nan
    sign = -1 if re.search(r"^[-−]|[SW-]$|^[SW]|\d ?[SW] ?\d", text) else 1
    if len(numbers) == 1 or (1 < len(numbers) <= 3 and re.search(r"[°:]|^-?\d+[NSEW ]+\d", text)):
        return sign * sum(number / 60**position for position, number in enumerate(numbers))
    return np.nan


def read_locations(
    table: Table, named: dict[str, Column | None], used: dict[str, str]
) -> dict[str, Texts]:
    """Read latitude and longitude or else x and y, and depth, where the table has them.

    The columns that were read are added to `used`.
    """
    details = {}
    given = {
        role: columns.named(table, name, f"{role}_column") for role, name in named.items() if name
    }
    for role in _HYPOCENTRE:
        # The user may have put a column to another use than its name, or our guess, suggests.
        found = [c for c in columns.find(table, NAMES[role]) if c not in given.values()]
        for column in [given[role]] if role in given else found[:1]:
            details[role], used[role] = table.numbers(column, _measure), table.names[column]
    for role, side in (("latitude", "s"), ("longitude", "w")):
        if role in details and columns.words(used[role])[-1:] == [side]:
            details[role] = -details[role]
    if "depth" in details:
        words = columns.words(used["depth"])
        if "m" in words or ("km" not in words and (details["depth"] > 1000).mean() > 0.5):
            details["depth"] = details["depth"] / 1000
            table.notes.append("Depths were taken as metres.")
    if named["x"] or named["y"] or not {"latitude", "longitude"} <= details.keys():
        details |= _local_locations(table, named, used)
    return details


def local_role(name: str) -> str | None:
    """Give `x` or `y` for names such as `X (km)` and `northing_m`, and None for any other."""
    plain = "".join(word for word in columns.words(name) if word not in ("km", "m", "utm", "local"))
    return next((role for role, names in _LOCAL.items() if plain in names), None)


def _local_locations(
    table: Table, named: dict[str, Column | None], used: dict[str, str]
) -> dict[str, Texts]:
    """Read x and y in km, if both are there."""
    found = {local_role(table.names[column]): column for column in reversed(table.columns)}
    for role in _LOCAL:
        if name := named[role]:
            found[role] = columns.named(table, name, f"{role}_column")
    if not found.keys() >= _LOCAL.keys():
        require(not (named["x"] or named["y"]), "Set both x_column and y_column.")
        return {}
    x, y = (table.numbers(found[role], _measure) for role in _LOCAL)
    if np.isnan(x + y).all():
        return {}
    used |= {role: table.names[found[role]] for role in _LOCAL}
    units = {*columns.words(used["x"]), *columns.words(used["y"])}
    widest = np.nanmax(np.abs([x, y]), axis=1)
    in_metres = "m" in units or ("km" not in units and widest.max() > _MOST_KM)
    if not units & {"m", "km"}:
        taken, other = ("metres", "km") if in_metres else ("km", "m")
        note = f"{used['x']} and {used['y']} were taken as {taken}. If they are not, name the "
        note += f"unit in the header, as x ({other})."
        if widest[0] <= 360 and widest[1] <= 90:
            note += " If they are degrees, set longitude_column and latitude_column."
        table.notes.append(note)
    return {"x": x / 1000, "y": y / 1000} if in_metres else {"x": x, "y": y}


def read_ids(table: Table, name: Column | None, used: dict[str, str]) -> Texts | None:
    """Return the events' ids as they are written. Adds the column to `used`."""
    for column in columns.named_or_found(table, name, "id_column", NAMES["event_id"]):
        sample = table.sample(column)
        # A column that mostly repeats itself names a network or a cluster.
        if name or len(set(sample)) >= max(len(sample) / 4, 1):
            used["event_id"] = table.names[column]
            return table.columns[column].astype(object)
    return None


class EventTypes(NamedTuple):
    """This holds each row's type, and marks the deleted events and the non-earthquakes.

    In `words`, every word for a natural earthquake has become `earthquake`.
    """

    words: Texts
    deleted: Bools
    others: Bools


def read_types(table: Table, used: dict[str, str]) -> EventTypes | None:
    """Read the events' types, add their column to `used`, and note the unknown words."""
    for column in columns.find(table, NAMES["event_type"]):
        codes, texts = table.distinct(column)
        words = [text.lower()[:40] for text in texts]
        meanings = np.array(["earthquake" if w in MISSING else meaning_of(w) for w in words])
        # A column named "type" is as often the type of the magnitude, or of the faulting.
        told = [word for word, m in zip(words, meanings, strict=True) if m != "unknown"]
        plain = columns.normalise(table.names[column]) in ("type", "et", "tipo", "tip", "typ")
        if plain and (
            any(re.fullmatch(r"m[lbwsd]\w?", word) for word in words)
            or all(word in MISSING or len(word) < 2 for word in told)
        ):
            continue
        used["event_type"] = table.names[column]
        if unknown := [word for word, m in zip(words, meanings, strict=True) if m == "unknown"]:
            table.notes.append(
                f"Events of the types {', '.join(unknown[:8])} are taken for earthquakes, since "
                "those words are not known."
            )
        labels = np.where(meanings == "earthquake", "earthquake", words).astype(object)
        return EventTypes(
            labels[codes], (meanings == "deleted")[codes], (meanings == "other")[codes]
        )
    return None
