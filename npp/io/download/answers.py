"""Converts the answers of event services to lines of FDSN's text format."""

import csv
import io
from typing import NamedTuple

# The standard's columns, each with the one of the USGS's CSV that fills it.
_COLUMNS = {
    "EventID": "id",
    "Time": "time",
    "Latitude": "latitude",
    "Longitude": "longitude",
    "Depth/km": "depth",
    "Author": "locationSource",
    "Catalog": "net",
    "Contributor": "net",
    "ContributorID": "id",
    "MagType": "magType",
    "Magnitude": "mag",
    "MagAuthor": "magSource",
    "EventLocationName": "place",
    "EventType": "type",
}
_STANDARD = list(_COLUMNS)
_CANADIAN = [*_STANDARD[:5], "MagType", "Magnitude", "EventLocationName"]


class Page(NamedTuple):
    """A page is one answer of a service, as a header and a line for each event."""

    header: str
    lines: list[str]

    @property
    def has_types(self) -> bool:
        return bool({"eventtype", "et"} & set(self.header.lower().replace(" ", "").split("|")))


def from_text(text: str) -> Page | None:
    """Parse FDSN text, or give None if it is not in that format.

    An answer without a header is recognised by its number of columns.
    """
    lines = [line.rstrip("\r") for line in text.split("\n") if line.strip()]
    width = lines[0].count("|") + 1 if lines else len(_STANDARD)
    if lines and width > 4 and lines[0].lstrip("# ").lower().startswith("eventid"):
        header = lines.pop(0)
    elif width == len(_CANADIAN) or width > 10:
        header = "#" + "|".join(_CANADIAN if width == len(_CANADIAN) else _STANDARD[:width])
    else:
        return None
    return Page(header, [line for line in lines if not line.startswith("#")])


def from_csv(text: str) -> Page | None:
    """Convert the USGS's CSV to FDSN text, or give None if it is not in that format."""
    rows = csv.DictReader(io.StringIO(text))
    if text.strip() and not {"id", "time", "mag", "type"} <= set(rows.fieldnames or []):
        return None
    lines = [
        "|".join(
            " ".join((row.get(name) or "").replace("|", " ").split()) for name in _COLUMNS.values()
        )
        for row in rows
    ]
    return Page("#" + "|".join(_STANDARD), lines)
