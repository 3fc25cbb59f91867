"""A region and period from an FDSN event service, without losing events to its cap."""

import datetime
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from urllib.parse import urlencode

from npp.data.download.http import Client, DownloadError
from npp.errors import require, require_positive
from npp.storage import atomic_path

log = logging.getLogger(__name__)

SERVICES = {
    "usgs": "https://earthquake.usgs.gov",
    "ingv": "https://webservices.ingv.it",
    "scedc": "https://service.scedc.caltech.edu",
    "emsc": "https://www.seismicportal.eu",
}

HEADER = (
    "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|"
    "MagType|Magnitude|MagAuthor|EventLocationName"
)

_SECOND = datetime.timedelta(seconds=1)


def query_address(service: str) -> str:
    """From a service's name, its host's address, or the address of its event service."""
    address = SERVICES.get(service.lower(), service).rstrip("/").removesuffix("/query")
    require(
        "://" in address,
        f"The service {service!r} is neither an address nor one of {', '.join(SERVICES)}.",
    )
    return address + ("/query" if "/event/" in address else "/fdsnws/event/1/query")


class _Service:
    def __init__(
        self, service: str, filters: Mapping[str, object], limit: int, client: Client
    ) -> None:
        self.address = query_address(service)
        self.filters = filters
        self.limit = limit
        self.client = client
        self.header, self._accepts_query = "", False

    def page(self, start: datetime.datetime, end: datetime.datetime) -> list[str]:
        query = {"starttime": start.isoformat(), "endtime": end.isoformat(), **self.filters}
        query |= {"orderby": "time-asc", "limit": self.limit, "format": "text"}
        text = self.client.get(f"{self.address}?{urlencode(query)}").decode(
            "utf-8-sig", errors="replace"
        )
        lines = [line.rstrip("\r") for line in text.split("\n") if line.strip()]
        if lines and lines[0].count("|") < 10:
            raise DownloadError(
                f"{self.address} did not answer in FDSN's text format: {lines[0][:100]!r}."
            )
        self._accepts_query = True
        if lines and lines[0].lstrip("# ").lower().startswith("eventid"):
            self.header = lines.pop(0)
        return [line for line in lines if not line.startswith("#")]

    def events(self, start: datetime.datetime, end: datetime.datetime) -> Iterator[str]:
        """Paging by offset has lost events, so a window that is too full is halved instead."""
        seconds = (end - start) // _SECOND
        try:
            lines = self.page(start, end)
        except DownloadError as error:
            if error.status not in (400, 413) or seconds <= 1:
                raise
            if not self._accepts_query:
                self.page(start, start + _SECOND)  # fails too if the query itself is at fault
        else:
            # A round number may be a cap that the service has applied without saying so.
            if len(lines) < self.limit and (len(lines) % 100 or not lines):
                log.info("%s to %s: %d events", start, end, len(lines))
                yield from lines
                return
            if seconds <= 1:
                raise DownloadError(
                    f"The second from {start} fills a page of {len(lines)} events; raise the limit."
                )
        middle = start + seconds // 2 * _SECOND
        yield from self.events(start, middle)
        yield from self.events(middle, end)


def download_events(
    service: str,
    start: datetime.datetime,
    end: datetime.datetime,
    path: Path,
    filters: Mapping[str, object] | None = None,
    limit: int = 10_000,
    client: Client | None = None,
) -> int:
    """Write the events as FDSN text, and give their number. With none, no file is written.

    Args:
        start, end: In UTC, without a zone.
        filters: Further FDSN parameters, as `minmagnitude`.
    """
    require(start < end, "The start must come before the end.")
    require_positive(limit=limit)
    source, events = _Service(service, filters or {}, limit, client or Client()), {}
    for line in source.events(start, end):
        events[line.partition("|")[0].strip() or line] = line  # bounds are inclusive, so ids repeat
    if events:
        header = source.header or HEADER
        with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8") as file:
            file.writelines(f"{line}\n" for line in (header, *events.values()))
    return len(events)
