"""What a catalog says besides times and magnitudes: places, event types and ids."""

import re

import numpy as np
import pandas as pd

from npp.arrays import Bools, Floats
from npp.data.reading import columns
from npp.data.reading.columns import NAMES
from npp.data.reading.table import MISSING, Table, Texts, to_number

PLACE = ("latitude", "longitude", "depth")

# With the codes of the SCEDC and of the ISC and EMSC.
_EARTHQUAKES = {"eq", "le", "re", "ts", "ke", "se", "fe", "de", "not reported", *MISSING}
_OTHERS = re.compile(
    r"qb|ex|nt|sn|sh|[ks][hmnxri]|.*(blast|explosion|event|slide|burst|boom|existing).*"
)

# Rows with one id are one event only if their times agree to this, in days: row numbers repeat too.
_SAME_EVENT = 120 / 86400


def _measure(text: str) -> float:
    """A depth or coordinate with its unit, as `30 km` or `31°05.2′N`; NaN if it is neither."""
    numbers = [to_number(part) for part in re.findall(r"\d+(?:[.,]\d+)?", text)]
    sign = -1 if re.search(r"^[-−]|[SW]$|^[SW]", text) else 1
    if len(numbers) == 1 or (1 < len(numbers) <= 3 and re.search("[°:]", text)):
        return sign * sum(number / 60**place for place, number in enumerate(numbers))
    return np.nan


def is_earthquake(kind: str) -> bool:
    return kind in _EARTHQUAKES or "earthquake" in kind


def read_details(table: Table, used: dict[str, str]) -> dict[str, Texts]:
    """Latitude, longitude, depth in km and event type, as far as they are there. Adds to `used`."""
    details = {}
    for role in PLACE:
        for column in columns.find(table, NAMES[role])[:1]:
            details[role], used[role] = table.numbers(column, _measure), table.names[column]
    for role, side in (("latitude", "s"), ("longitude", "w")):
        if role in details and columns.words(used[role])[-1] == side:
            details[role] = -details[role]
    if "depth" in details:
        words = columns.words(used["depth"])
        if "m" in words or ("km" not in words and (details["depth"] > 1000).mean() > 0.5):
            details["depth"] = details["depth"] / 1000
            table.notes.append("Depths were taken as metres.")
    for column in columns.find(table, NAMES["event_type"]):
        # A column named "type" is as often the type of the magnitude.
        kinds = {cell.lower() for cell in table.sample(column)}
        if any(is_earthquake(kind) or _OTHERS.fullmatch(kind) for kind in kinds):
            codes, names = pd.factorize(table.columns[column].astype(object))
            plain = [
                "earthquake" if is_earthquake(name.lower()) else name.lower()[:40] for name in names
            ]
            details["event_type"] = np.array(plain, object)[codes]
            used["event_type"] = table.names[column]
            break
    return details


def repeated_ids(table: Table, days: Floats, used: dict[str, str]) -> Bools:
    """The rows that list again an event of an earlier row."""
    for column in columns.find(table, NAMES["event_id"])[:1]:
        codes, ids = pd.factorize(table.columns[column].astype(object))
        if len(ids) < len(codes) / 4:
            break
        used["event_id"], rows = table.names[column], np.arange(len(codes))
        first = np.unique(codes, return_index=True)[1][codes]
        real = ~pd.Index(ids).isin([*MISSING, "-1", "0"])[codes]
        return real & (first < rows) & (np.abs(days - days[first]) < _SAME_EVENT)
    return np.zeros(len(table), bool)
