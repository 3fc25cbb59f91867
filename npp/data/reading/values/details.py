"""What a catalog says besides times and magnitudes: places and event types."""

import re
from typing import NamedTuple

import numpy as np

from npp.arrays import Bools
from npp.data.event_types import meaning_of
from npp.data.reading import columns
from npp.data.reading.columns import NAMES, Column
from npp.data.reading.table import MISSING, Table, Texts, to_number

PLACE = ("latitude", "longitude", "depth")


def _measure(text: str) -> float:
    """A depth or coordinate with its unit, as `30 km` or `31°05.2′N`; NaN if it is neither."""
    numbers = [to_number(part) for part in re.findall(r"\d+(?:[.,]\d+)?", text)]
    if text.startswith("#"):  # a spreadsheet's error, as #DIV/0!
        return np.nan
    sign = -1 if re.search(r"^[-−]|[SW]$|^[SW]", text) else 1
    if len(numbers) == 1 or (1 < len(numbers) <= 3 and re.search("[°:]", text)):
        return sign * sum(number / 60**place for place, number in enumerate(numbers))
    return np.nan


def read_places(
    table: Table, named: dict[str, Column | None], used: dict[str, str]
) -> dict[str, Texts]:
    """Latitude, longitude and depth in km, as far as they are there. Adds to `used`."""
    details = {}
    for role in PLACE:
        for column in columns.named_or_found(table, named[role], f"{role}_column", NAMES[role])[:1]:
            details[role], used[role] = table.numbers(column, _measure), table.names[column]
    for role, side in (("latitude", "s"), ("longitude", "w")):
        if role in details and columns.words(used[role])[-1:] == [side]:
            details[role] = -details[role]
    if "depth" in details:
        words = columns.words(used["depth"])
        if "m" in words or ("km" not in words and (details["depth"] > 1000).mean() > 0.5):
            details["depth"] = details["depth"] / 1000
            table.notes.append("Depths were taken as metres.")
    return details


class EventTypes(NamedTuple):
    """Each row's type, in which all words for a natural earthquake have become `earthquake`."""

    words: Texts
    deleted: Bools
    others: Bools


def read_types(table: Table, used: dict[str, str]) -> EventTypes | None:
    """Adds the column to `used`, and notes the words that are not known."""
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
