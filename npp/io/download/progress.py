"""Keeps the time windows that a download has fetched on disk, until the download is complete."""

import datetime
import glob
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from npp.io.storage import write_text

_SUFFIX = ".unfinished"


class Fetched(NamedTuple):
    """This holds one time window's lines of FDSN text.

    Attributes:
        side: The side of the date line, 0 or 1.
        start, end: The window's bounds, in ISO format.
        format: What the service was asked for, which decides the columns of `header`.
    """

    side: int
    start: str
    end: str
    format: str
    header: str
    lines: list[str]


class Progress:
    """This keeps a file beside the output, with a line of JSON for each fetched window.

    Being JSON, the file cannot be mistaken for the catalog. It is named after the request without
    its end, because an end that defaults to the present changes from one attempt to the next.
    """

    def __init__(
        self, output: Path, request: str, start: datetime.datetime, end: datetime.datetime
    ) -> None:
        checksum = hashlib.sha256(f"{request} {start.isoformat()}".encode()).hexdigest()[:8]
        self.path = output.with_name(f"{output.name}.{checksum}{_SUFFIX}")
        self.windows: list[Fetched] = []
        self._output, self._start = output, start
        if self.path.exists():
            for window in self._stored():
                follows = window.start == self.reached(window.side).isoformat()
                if follows and window.end <= end.isoformat():
                    self.windows.append(window)
            write_text(self.path, "".join(f"{json.dumps(window)}\n" for window in self.windows))

    def _stored(self) -> Iterator[Fetched]:
        for line in self.path.read_bytes().splitlines():
            try:
                yield Fetched(*json.loads(line))
            except (ValueError, TypeError):  # torn by a kill or a full disk; it is fetched again
                return

    def reached(self, side: int) -> datetime.datetime:
        """Give the time up to which this side is whole."""
        last = next((window for window in reversed(self.windows) if window.side == side), None)
        return self._start if last is None else datetime.datetime.fromisoformat(last.end)

    def events(self) -> list[str]:
        """Give each event's line once. The windows' bounds are inclusive, so ids repeat."""
        lines = (line for window in self.windows for line in window.lines)
        return list({line.partition("|")[0].strip() or line: line for line in lines}.values())

    def add(self, window: Fetched) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("a", encoding="utf-8") as file:
            file.write(f"{json.dumps(window)}\n")
        self.windows.append(window)

    def remove(self) -> None:
        """Delete the file, and those of other requests that the output now supersedes."""
        pattern = f"{glob.escape(self._output.name)}.{'[0-9a-f]' * 8}{_SUFFIX}"
        for path in self.path.parent.glob(pattern):
            path.unlink(missing_ok=True)
