"""Reads QuakeML, its real-time form and SeisComP XML, streamed so that memory does not grow."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from npp.errors import InputError
from npp.io.reading.formats import files
from npp.io.reading.table import Table

EVENT_COLUMNS = ["event_id", "time", "latitude", "longitude", "depth", "magnitude", "event_type"]


def kilometres(metres: Any) -> float | None:
    try:
        return float(metres) / 1000
    except (TypeError, ValueError):
        return None


def elements(path: Path, parent: str) -> Iterator[tuple[Element, Element]]:
    """Yield each child of the elements named `parent`, with that parent, and then free it."""
    try:
        with files.open_bytes(path) as stream:
            parents: list[Element] = []
            for step, element in iterparse(stream, ("start", "end"), forbid_dtd=True):
                if step == "start":
                    parents.append(element)
                    continue
                parents.pop()
                if parents and name_of(parents[-1]) == parent:
                    yield element, parents[-1]
                    parents[-1].remove(element)
    except DefusedXmlException:
        raise InputError(
            f"{path.name} declares a DTD or entities, which data has no use for."
        ) from None
    except (ParseError, LookupError) as error:
        raise InputError(f"{path.name} is not well-formed XML: {error}.") from None


def name_of(element: Element) -> str:
    return element.tag.rpartition("}")[2].lower()


def _solutions(element: Element, in_metres: bool) -> Iterator[tuple[str, str | None, list[Any]]]:
    """Yield the kind, id and values of each origin and magnitude in an element, or of itself."""
    for part in (element, *element):
        if name_of(part) == "origin":
            *time_and_epicentre, depth = (
                part.findtext(f"{{*}}{name}/{{*}}value") for name in EVENT_COLUMNS[1:5]
            )
            yield (
                "origin",
                part.get("publicID"),
                [*time_and_epicentre, kilometres(depth) if in_metres else depth],
            )
        elif name_of(part) == "magnitude":
            value = part.findtext("{*}mag/{*}value") or part.findtext("{*}magnitude/{*}value")
            yield "magnitude", part.get("publicID"), [value]


def _records(path: Path, in_metres: bool) -> Iterator[list[Any]]:
    """Yield a row for each event.

    In QuakeML an event holds its solutions. In the other formats it refers to them by id.
    """
    loose: dict[str | None, list[Any]] = {}
    waiting = []
    for element, _ in elements(path, "eventparameters"):
        solutions = list(_solutions(element, in_metres))
        if name_of(element) != "event":
            loose |= {name: values for _, name, values in solutions}
            continue
        parts = [_preferred(element, kind, solutions) for kind in ("origin", "magnitude")]
        event = (element.get("publicID"), parts, element.findtext("{*}type"))
        if any(isinstance(part, str) for part in parts):
            waiting.append(event)
        else:
            yield [event[0], *parts[0], *parts[1], event[2]]
    for name, parts, kind in waiting:
        origin, magnitude = (
            loose.get(part, [None] * size) if isinstance(part, str) else part
            for part, size in zip(parts, (4, 1), strict=True)
        )
        yield [name, *origin, *magnitude, kind]


def _preferred(
    event: Element, kind: str, solutions: list[tuple[str, str | None, list[Any]]]
) -> list[Any] | str:
    """Give the values of the preferred or first solution, or the id of one outside the event."""
    wanted = (event.findtext(f"{{*}}preferred{kind.capitalize()}ID") or "").strip()
    own = {name: values for found, name, values in reversed(solutions) if found == kind}
    first = next((values for found, _, values in solutions if found == kind), None)
    return (
        own.get(wanted)
        or first
        or wanted
        or (event.findtext(f"{{*}}{kind}Reference") or "").strip()
    )


def read_events(path: Path, format: str) -> Table:
    records = _records(path, in_metres=format == "QuakeML")
    return Table.from_records(path.name, format, EVENT_COLUMNS, records, "event")
