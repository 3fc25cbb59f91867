"""Reads events from JSON: GeoJSON, pyCSEP's catalogs, and lists of objects, rows or columns."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from npp.errors import InputError, require
from npp.io.reading.columns import is_known
from npp.io.reading.formats import files
from npp.io.reading.table import ColumnFilter, Table

# JSON is parsed whole, at about ten times its size in memory.
MAX_JSON_BYTES = 2 * 2**30
_PYCSEP = ["event_id", "epoch_time", "latitude", "longitude", "depth", "magnitude"]


def _flattened(feature: Any) -> dict[str, Any]:
    if "properties" not in feature:
        return feature
    position = (feature.get("geometry") or {}).get("coordinates") or []
    # Some services give height as the third coordinate, and depth among the properties.
    location = dict(zip(("longitude", "latitude", "dep"), position, strict=False))
    return location | {"id": feature.get("id")} | (feature["properties"] or {})


def _events(tree: Any) -> tuple[str, Any]:
    """Name the format, and find its events as objects."""
    if not isinstance(tree, dict):
        return "JSON", tree
    if "features" in tree or "properties" in tree:
        return "GeoJSON", tree.get("features", [tree])
    if "columns" in tree and "data" in tree:
        return "JSON", [dict(zip(tree["columns"], row, strict=True)) for row in tree["data"]]
    lists = {name: value for name, value in tree.items() if isinstance(value, list) and value}
    if isinstance(lists.get("catalog", [None])[0], list):
        return "pyCSEP JSON", [dict(zip(_PYCSEP, row, strict=True)) for row in lists["catalog"]]
    if sum(map(is_known, lists)) > 1:
        rows = zip(*lists.values(), strict=True)
        return "JSON", [dict(zip(lists, row, strict=True)) for row in rows]
    # The events are in an envelope, or else the object is one itself.
    objects = [value for value in lists.values() if isinstance(value[0], dict)] + [[tree]]
    return "JSON", max(objects, key=lambda found: sum(map(is_known, found[0])))


def _parsed(content: bytes) -> Any:
    """Parse one JSON value, or one on each line."""
    try:
        return json.loads(content)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data" or "\n" in error.doc[: error.pos].strip():
            raise
        return [json.loads(line) for line in error.doc.split("\n") if line.strip()]


def read_json(path: Path, wanted: ColumnFilter) -> Table:
    with files.open_bytes(path) as stream:
        content = stream.read(MAX_JSON_BYTES + 1) if path.stat().st_size <= MAX_JSON_BYTES else None
    require(
        content and len(content) <= MAX_JSON_BYTES,
        f"{path.name} is over 2 GiB of JSON; save it as CSV.",
    )
    try:
        tree = _parsed(content or b"")
    except RecursionError:
        raise InputError(
            f"{path.name} is JSON that is nested too deeply to be a catalog."
        ) from None
    except ValueError as error:
        raise InputError(f"{path.name} is not valid JSON: {error}.") from None
    try:
        kind, features = _events(tree)
        events = [_flattened(feature) for feature in features]
        names = list(dict.fromkeys(name for event in events for name in event))
        kept = [name for name in names if wanted(name)] or names
        records = [[event.get(name) for name in kept] for event in events]
        table = Table.from_records(path.name, kind, kept, records, "feature")
    except InputError:
        raise
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise InputError(
            f"{path.name} is JSON, but neither GeoJSON nor a list of events."
        ) from None
    columns = {names.index(kept[index]): cells for index, cells in table.columns.items()}
    return replace(table, names=names, columns=columns)
