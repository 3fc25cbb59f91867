"""Downloads a region and a period from an FDSN event service, without losing events to its cap."""

import datetime
import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from npp.errors import require, require_positive
from npp.io.download import answers
from npp.io.download.answers import Page
from npp.io.download.http import TRANSIENT_STATUSES, Client, DownloadError, OverloadError
from npp.io.download.progress import Fetched, Progress
from npp.io.storage import atomic_path

log = logging.getLogger(__name__)

SERVICES = {
    "usgs": "https://earthquake.usgs.gov",
    "ingv": "https://webservices.ingv.it",
    "scedc": "https://service.scedc.caltech.edu",
    "emsc": "https://www.seismicportal.eu",
    "geonet": "https://service.geonet.org.nz",
    "nrcan": "https://www.earthquakescanada.nrcan.gc.ca",
}

_SECOND = datetime.timedelta(seconds=1)
# The answers to a query that is not understood, and to one that matches too many events.
_REFUSED = (400, 413, 422)
# A window is halved after so many time-outs in a row, unless it is too short to be their cause.
_MOST_TIMEOUTS, _SHORT_WINDOW = 2, datetime.timedelta(minutes=10)
# After time-outs, each window that succeeds lets the next be this much longer.
_RECOVERY = 1.2
# A service that is up answers for one second of events within so many seconds.
_PROBE_TIMEOUT = 30.0


def query_address(service: str) -> str:
    """Give the query URL for a service's name, or the address of its host or event service."""
    address = SERVICES.get(service.lower(), service).rstrip("/").removesuffix("/query")
    require(
        "://" in address,
        f"The service {service!r} is neither an address nor one of {', '.join(SERVICES)}.",
    )
    return address + ("/query" if "/event/" in address else "/fdsnws/event/1/query")


class _Service:
    """This queries one service, and learns from its answers which options and formats it takes."""

    def __init__(
        self, service: str, filters: Mapping[str, object], limit: int, client: Client
    ) -> None:
        self.address = query_address(service)
        self.filters = filters
        self.limit = limit
        self.client = client
        self.header, self.format = "", "text"
        self._longest_seconds = math.inf
        self._sends_limit, self._accepts_query = True, False

    def _ask(
        self,
        start: datetime.datetime,
        end: datetime.datetime,
        format: str,
        client: Client | None = None,
    ) -> str:
        client = client or self.client
        if end - start > _SHORT_WINDOW:
            client = replace(client, most_timeouts=_MOST_TIMEOUTS)
        query = {"starttime": start.isoformat(), "endtime": end.isoformat(), **self.filters}
        query |= {"orderby": "time-asc", "format": format}
        query |= {"limit": self.limit} if self._sends_limit else {}
        answer = client.get(f"{self.address}?{urlencode(query)}")
        return answer.decode("utf-8-sig", errors="replace")

    def page(self, start: datetime.datetime, end: datetime.datetime) -> list[str]:
        text = self._ask(start, end, self.format)
        page = answers.from_csv(text) if self.format == "csv" else answers.from_text(text)
        if page is None:
            raise DownloadError(
                f"{self.address} did not answer in FDSN's text format: {text.strip()[:100]!r}."
            )
        self._accepts_query = True
        if page.lines and not self.header:
            page = page if page.has_types else self._with_types(start, end, page)
            self.header = page.header
        return page.lines

    def _with_types(self, start: datetime.datetime, end: datetime.datetime, page: Page) -> Page:
        """Ask for the page again as CSV, since the USGS leaves event types out of its FDSN text."""
        try:
            typed = answers.from_csv(self._ask(start, end, "csv"))
        except DownloadError as error:
            if error.status is None or error.status in TRANSIENT_STATUSES:
                raise
            typed = None
        if typed and typed.lines:
            self.format = "csv"
            return typed
        log.warning("The service gives no event types, so blasts cannot be told from earthquakes.")
        return page

    def _check_query(self, start: datetime.datetime) -> None:
        """Raise if the query itself is at fault, and leave out a limit that is refused."""
        self._sends_limit = False
        self._ask(start, start + _SECOND, "text")
        self._sends_limit = self._accepts_query = True
        try:
            self._ask(start, start + _SECOND, "text")
        except DownloadError as error:
            if error.status not in _REFUSED:
                raise
            self._sends_limit = False

    def _check_that_it_is_up(self, start: datetime.datetime) -> None:
        """Raise if it cannot answer even for one second, since then no halving will help."""
        allowed = self.client.timeout
        timeout = min(allowed, max(_PROBE_TIMEOUT, allowed / 4))
        try:
            self._ask(start, start + _SECOND, "text", replace(self.client, timeout=timeout))
        except DownloadError as error:
            if error.status not in _REFUSED:
                message = f"{error} It seems to be down: a query for one second fails too."
                raise DownloadError(message, error.status) from error

    def _whole_page(self, start: datetime.datetime, end: datetime.datetime) -> list[str] | None:
        """Give all of the window's events, or None where it must be halved."""
        seconds = (end - start) // _SECOND
        if seconds > self._longest_seconds:
            return None
        try:
            lines = self.page(start, end)
        except OverloadError as error:
            log.info("%s Trying shorter windows.", error)
            self._check_that_it_is_up(start)
            self._longest_seconds = math.ceil(seconds / 2)
            return None
        except DownloadError as error:
            if error.status not in _REFUSED or seconds <= 1:
                raise
            if not self._accepts_query:
                self._check_query(start)
            return None
        self._longest_seconds *= _RECOVERY
        # A round number may be a cap that the service has applied without saying so.
        within_limit = len(lines) < self.limit or not self._sends_limit
        if within_limit and (len(lines) % 100 or not lines):
            return lines
        if seconds <= 1:
            raise DownloadError(
                f"The second from {start} fills a page of {len(lines)} events; raise the limit."
            )
        return None

    def windows(
        self, start: datetime.datetime, end: datetime.datetime
    ) -> Iterator[tuple[datetime.datetime, datetime.datetime, list[str]]]:
        """Yield consecutive windows with their events.

        Paging by offset has lost events, so a window that is too full or too slow is halved.
        """
        lines = self._whole_page(start, end)
        if lines is not None:
            log.info("%s to %s: %d events", start, end, len(lines))
            yield start, end, lines
            return
        middle = start + (end - start) // _SECOND // 2 * _SECOND
        yield from self.windows(start, middle)
        yield from self.windows(middle, end)


def _sides_of_the_date_line(filters: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Split a box that crosses the date line into its two parts.

    Services disagree on how to write such a box, but all take its parts.
    """
    west, east = filters.get("minlongitude", -180), filters.get("maxlongitude", 180)
    if -180 <= west <= east <= 180:
        return [dict(filters)]
    width, west = 360 if east - west >= 360 else (east - west) % 360, (west + 180) % 360 - 180
    parts = [(west, min(west + width, 180)), (-180, west + width - 360)][: 1 + (west + width > 180)]
    return [{**filters, "minlongitude": round(a, 9), "maxlongitude": round(b, 9)} for a, b in parts]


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

    The file appears only when it is whole. Until then what was fetched is kept beside it, and the
    same call goes on from there.

    Args:
        start, end: In UTC, without a zone.
        filters: Further FDSN parameters, as `minmagnitude`.
    """
    require(start < end, "The start must come before the end.")
    require_positive(limit=limit)
    source = _Service(service, {}, limit, client or Client())
    sides = _sides_of_the_date_line(filters or {})
    progress = Progress(path, f"{source.address} {sides}", start, end)
    if progress.windows:
        log.info("Continuing with the %d events in %s", len(progress.events()), progress.path)
        # Later lines must have the columns of the earlier ones.
        source.format, source.header = progress.windows[-1].format, progress.windows[-1].header
    try:
        for side, source.filters in enumerate(sides):
            reached = progress.reached(side)
            for first, last, lines in source.windows(reached, end) if reached < end else ():
                bounds = first.isoformat(), last.isoformat()
                progress.add(Fetched(side, *bounds, source.format, source.header, lines))
        events = progress.events()
        if events:
            with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8") as file:
                file.writelines(f"{line}\n" for line in (source.header, *events))
    except BaseException:  # an interruption too
        if progress.windows:
            log.warning(
                "%s is not written, but the %d events so far are kept in %s. Run the same command "
                "to go on from %s.",
                *(path, len(progress.events()), progress.path, progress.windows[-1].end),
            )
        raise
    progress.remove()
    return len(events)
