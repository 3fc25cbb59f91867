"""Reads ObsPy's catalogs, and through ObsPy the bulletins that have several lines for an event."""

import logging
import re
import shutil
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from npp.errors import InputError
from npp.extras import import_extra
from npp.io.reading.formats import files
from npp.io.reading.formats.xml_events import EVENT_COLUMNS, kilometres
from npp.io.reading.table import Table

log = logging.getLogger(__name__)


class Bulletin(NamedTuple):
    """This holds a format's usual name, ObsPy's name for it, and a pattern that recognises it."""

    name: str
    code: str
    signature: str


_BULLETINS = (
    Bulletin("NDK", "NDK", r"\A.{5}\d{4}/.*\n.*\nCENTROID:"),
    Bulletin("CMTSOLUTION", "CMTSOLUTION", r"\A.*\nevent name:"),
    Bulletin("IMS1.0/ISF", "IMS10BULLETIN", r"(?im)^DATA_TYPE +(BULLETIN|EVENT) +I(MS1|SF[12])"),
    Bulletin("GSE2.0", "GSE2", r"(?im)^(BEGIN|DATA_TYPE +BULLETIN) +GSE2"),
    Bulletin("NonLinLoc", "NLLOC_HYP", r'\ANLLOC "'),
    Bulletin(
        "hypoDD phases", "HYPODDPHA", r"\A# +\d{4}( +[-\d.]+){13} *\n\w+ +[-\d.]+ +[-\d.]+ +[PS]"
    ),
    Bulletin(
        "Nordic",
        "NORDIC",
        r"(?m)\A(.*\n){0,3}^ \d{4} [ \d]{4}[ F][ \d]{4} [ \d.]{4}.[LRD].{57}[1 ]?$",
    ),
)
_SLOW_BYTES = 2**20


def recognise(opening: str) -> Bulletin | None:
    return next((known for known in _BULLETINS if re.search(known.signature, opening)), None)


def read_bulletin(path: Path, bulletin: Bulletin, encoding: str | None) -> Table:
    obspy = import_extra(
        "obspy", "obspy", f"{path.name} is in the {bulletin.name} format, and reading that"
    )
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        # ObsPy takes a name for a pattern or an address, and knows fewer packings and encodings.
        plain = Path(folder, "events")
        copy = plain.open("w", encoding="ascii", errors="replace")
        with copy, files.open_text(path, encoding or "utf-8", "replace") as text:
            shutil.copyfileobj(text, copy)
        if plain.stat().st_size > _SLOW_BYTES:
            log.info("Reading %s with ObsPy, which takes a few seconds a megabyte", path.name)
        try:
            catalog = obspy.read_events(str(plain), bulletin.code)
        except Exception as error:  # its readers raise whatever their parsing meets
            raise InputError(f"{path.name} cannot be read as {bulletin.name}: {error}") from None
    for event in catalog if bulletin.code == "NORDIC" else []:
        event.preferred_magnitude_id = None  # ObsPy's own choice, and not the bulletin's first
    table = replace(from_obspy(catalog, at_hypocentres=True), name=path.name, format=bulletin.name)
    if skipped := [
        warning for warning in caught if re.search("(?i)event.*skipped", str(warning.message))
    ]:
        table.notes.append(f"{len(skipped):,} events that ObsPy cannot read were left out.")
    if any(len(event.magnitudes) > 1 for event in catalog):
        table.notes.append(
            "Of an event's magnitudes, the preferred or else its origin's first was used."
        )
    return table


def from_obspy(catalog: Any, at_hypocentres: bool = False) -> Table:
    """Make a table of each event's preferred origin and magnitude.

    With `at_hypocentres` a preferred centroid is passed over, since its time is seconds after the
    start of the rupture.
    """

    def record(event: Any) -> list[Any]:
        origins = [origin for origin in (event.preferred_origin(), *event.origins) if origin]
        if at_hypocentres:
            origins.sort(key=lambda origin: origin.origin_type == "centroid")
        magnitudes = [m for m in (event.preferred_magnitude(), *event.magnitudes) if m]
        if not event.preferred_magnitude():  # then the one by the author of the origin
            magnitudes.sort(key=lambda m: not origins or m.origin_id != origins[0].resource_id)
        magnitude = next(iter(magnitudes), None)
        *time_and_epicentre, depth = (
            getattr(next(iter(origins), None), name, None) for name in EVENT_COLUMNS[1:5]
        )
        size = getattr(magnitude, "mag", None)
        return [event.resource_id, *time_and_epicentre, kilometres(depth), size, event.event_type]

    records = map(record, catalog.events)
    return Table.from_records("the ObsPy catalog", "ObsPy", EVENT_COLUMNS, records, "event")
