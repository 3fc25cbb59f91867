"""GeoJSON, and lists of JSON objects."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from npp.data.reading.formats import files
from npp.data.reading.table import ColumnFilter, Table
from npp.errors import InputError, require

# JSON is parsed whole, at about ten times its size in memory.
MAX_JSON_BYTES = 2 * 2**30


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
    kind = "GeoJSON" if isinstance(tree, dict) else "JSON"
    table = Table.from_records(path.name, kind, kept, records, "feature")
    columns = {names.index(kept[index]): cells for index, cells in table.columns.items()}
    return replace(table, names=names, columns=columns)
