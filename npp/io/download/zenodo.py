"""Fetches the Central Apennines catalog of Tan et al. (2021) from Zenodo into a cache."""

import hashlib
import json
import logging
import os
import re
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

from npp.data.catalog import Catalog
from npp.io.download.http import Client, DownloadError
from npp.io.reading.catalogs import read_catalog
from npp.io.storage import atomic_path, write_text

log = logging.getLogger(__name__)

ZENODO, RECORD = "https://zenodo.org", 4736089


def _catalog_entry(record: bytes) -> dict[str, str]:
    """Find the catalog among the record's files: the newest version, and CSV if there is one."""
    try:
        entries = [
            {
                "name": Path(file["key"]).name,
                "checksum": file["checksum"],
                "url": file["links"]["self"],
            }
            for file in json.loads(record)["files"]
        ]
        data = [
            e
            for e in entries
            if not re.search(r"readme|phase|pick|station|^\.*$", e["name"].lower())
        ]
        return max(data, key=lambda e: ("cat" in e["name"].lower(), ".csv" in e["name"], e["name"]))
    except (ValueError, KeyError, TypeError) as error:
        raise DownloadError(f"Zenodo's record {RECORD} lists no catalog ({error}).") from None


def _matches(path: Path, checksum: str) -> bool:
    algorithm, _, expected = checksum.rpartition(":")
    with path.open("rb") as file:
        return hashlib.file_digest(file, algorithm or "md5").hexdigest() == expected


def fetch_avn(zenodo: str = ZENODO, client: Client | None = None) -> Path:
    """Give the path of the cached catalog, and fetch it first if it is missing or damaged.

    The environment variable NPP_CACHE moves the cache.
    """
    folder = Path(os.environ.get("NPP_CACHE") or user_cache_path("npp"), f"zenodo-{RECORD}")
    client, listing = client or Client(), folder / "record.json"
    record = (
        listing.read_bytes()
        if listing.exists()
        else client.get(f"{zenodo.rstrip('/')}/api/records/{RECORD}")
    )
    entry = _catalog_entry(record)
    path = folder / entry["name"]
    if not (path.exists() and _matches(path, entry["checksum"])):
        log.info("Fetching %s", entry["name"])
        with atomic_path(path) as scratch:
            with scratch.open("wb") as file:
                client.fetch(entry["url"], file)
            if not _matches(scratch, entry["checksum"]):
                raise DownloadError(f"{entry['name']} does not match its checksum; try again.")
        write_text(listing, record.decode())
    return path


def read_avn(path: Any = None, magnitude_column: str | None = None) -> Catalog:
    """Read a catalog of the Amatrice-Visso-Norcia sequence.

    Without a path it is that of Tan et al. (2021), with its moment magnitudes.
    """
    if path is None:
        return read_catalog(fetch_avn(), magnitude_column=magnitude_column or "mw")
    return read_catalog(path, magnitude_column=magnitude_column)
