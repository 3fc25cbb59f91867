"""`npp inspect`. It imports neither torch nor Hydra, so that it answers at once."""

from argparse import Namespace
from functools import partial
from typing import Any

import yaml

from npp.commands.building import call
from npp.data.catalog import Catalog
from npp.data.reading.catalogs import read_catalog
from npp.errors import require
from npp.storage import to_json


def main(options: Namespace) -> None:
    catalog = call(partial(read_catalog, options.file), parse_options(options.overrides), "")
    facts = describe(catalog)
    if options.json:
        print(to_json(facts), end="")
        return
    for name, value in facts.items():
        if isinstance(value, dict):
            value = "; ".join(f"{key}: {item}" for key, item in value.items() if item)
        for line in value if isinstance(value, list) else [value]:
            print(f"{name:<18}{line}")


def parse_options(words: list[str]) -> dict[str, Any]:
    """KEY=VALUE words, with or without the `data.` that `npp run` needs."""
    options: dict[str, Any] = {}
    for word in words:
        key, equals, text = word.partition("=")
        require(equals, f"Options are written KEY=VALUE, not {word!r}.")
        key = key.removeprefix("data.")
        if key.endswith("_column") and text.startswith("["):
            options[key] = [name.strip(" '\"") for name in text[1:-1].split(",")]
        elif key.endswith(("_column", "timezone", "start", "end")):
            options[key] = text
        else:
            try:
                options[key] = yaml.safe_load(text)
            except yaml.YAMLError:
                options[key] = text
    return options


def describe(catalog: Catalog) -> dict[str, Any]:
    source = catalog.source
    return {
        "file": source.name,
        "format": source.format,
        "columns": source.columns,
        "n_events": len(catalog),
        "start": catalog.axis.label(catalog.times[0]),
        "end": catalog.axis.label(catalog.times[-1]),
        "time_unit": catalog.axis.unit or "UTC dates",
        "min_magnitude": float(catalog.magnitudes.min()),
        "max_magnitude": float(catalog.magnitudes.max()),
        "counts": source.counts | {"tied": catalog.n_tied},
        "notes": source.notes,
    }
