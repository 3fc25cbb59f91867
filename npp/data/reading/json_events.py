"""Catalogs that are trees and not tables: QuakeML, GeoJSON and ObsPy's objects."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from npp.data.reading import files
from npp.data.reading.table import ColumnFilter, Table
from npp.errors import InputError, require

_EVENT = ["event_id", "time", "latitude", "longitude", "depth", "magnitude", "event_type"]

# JSON is parsed whole, at about ten times its size in memory.
MAX_JSON_BYTES = 2 * 2**30


def _kilometres(metres: Any) -> Any:
    try:
        return float(metres) / 1000
    except (TypeError, ValueError):
        return None


def _preferred(event: Element, kind: str) -> Element:
    """The event's preferred origin or magnitude, or else its first."""
    wanted = (event.findtext(f"{{*}}preferred{kind.capitalize()}ID") or "").strip()
    found = event.findall(f"{{*}}{kind}")
    return next(iter([e for e in found if e.get("publicID") == wanted] + found), Element(kind))


def _quakeml_events(path: Path) -> Iterator[list[Any]]:
    with files.open_bytes(path) as stream:
        parents: list[Element] = []
        for step, element in iterparse(stream, ("start", "end"), forbid_dtd=True):
            if step == "start":
                parents.append(element)
                continue
            parents.pop()
            if element.tag.rpartition("}")[2] == "event" and parents:
                origin = _preferred(element, "origin")
                time, latitude, longitude, depth = (
                    origin.findtext(f"{{*}}{name}/{{*}}value") for name in _EVENT[1:5]
                )
                magnitude = _preferred(element, "magnitude").findtext("{*}mag/{*}value")
                kind = element.findtext("{*}type")
                yield [
                    element.get("publicID"),
                    time,
                    latitude,
                    longitude,
                    _kilometres(depth),
                    magnitude,
                    kind,
                ]
                parents[-1].remove(element)  # so that memory does not grow with the file


def read_quakeml(path: Path) -> Table:
    try:
        return Table.from_records(path.name, "QuakeML", _EVENT, _quakeml_events(path), "event")
    except DefusedXmlException:
        raise InputError(
            f"{path.name} declares a DTD or entities, which QuakeML has no use for."
        ) from None
    except (ParseError, LookupError) as error:
        raise InputError(f"{path.name} is not well-formed XML: {error}.") from None


def _flattened(feature: Any) -> dict[str, Any]:
    if "properties" not in feature:
        return feature
    position = (feature.get("geometry") or {}).get("coordinates") or []
    # Some services give height as the third coordinate, and depth among the properties.
    place = dict(zip(("longitude", "latitude", "dep"), position, strict=False))
    return place | {"id": feature.get("id")} | (feature["properties"] or {})


def read_json(path: Path, wanted: ColumnFilter) -> Table:
    """GeoJSON, or a list of objects."""
    with files.open_bytes(path) as stream:
        content = stream.read(MAX_JSON_BYTES + 1) if path.stat().st_size <= MAX_JSON_BYTES else None
    require(
        content and len(content) <= MAX_JSON_BYTES,
        f"{path.name} is over 2 GiB of JSON; save it as CSV.",
    )
    try:
        tree = json.loads(content or b"")
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid JSON: {error}.") from None
    features = tree.get("features", [tree]) if isinstance(tree, dict) else tree
    try:
        events = [_flattened(feature) for feature in features]
        names = list(dict.fromkeys(name for event in events for name in event))
        kept = [name for name in names if wanted(name)] or names
        records = [[event.get(name) for name in kept] for event in events]
    except (AttributeError, TypeError):
        raise InputError(
            f"{path.name} is JSON, but neither GeoJSON nor a list of events."
        ) from None
    return Table.from_records(
        path.name, "GeoJSON" if isinstance(tree, dict) else "JSON", kept, records, "feature"
    )


def from_obspy(catalog: Any) -> Table:
    def record(event: Any) -> list[Any]:
        origin = event.preferred_origin() or next(iter(event.origins), None)
        magnitude = event.preferred_magnitude() or next(iter(event.magnitudes), None)
        *place, depth = (getattr(origin, name, None) for name in _EVENT[1:5])
        return [
            event.resource_id,
            *place,
            _kilometres(depth),
            getattr(magnitude, "mag", None),
            event.event_type,
        ]

    return Table.from_records(
        "the ObsPy catalog", "ObsPy", _EVENT, map(record, catalog.events), "event"
    )
