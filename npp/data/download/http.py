"""HTTP requests that wait when asked to, try again a few times, and never hang."""

import email.utils
import http.client
import io
import logging
import shutil
import time
import urllib.error
import urllib.request
from dataclasses import dataclass
from typing import IO

import npp
from npp.errors import NppError, require

log = logging.getLogger(__name__)

PASSING = (408, 429, 500, 502, 503, 504)


class DownloadError(NppError):
    """A request failed for good. `status` is the HTTP status, if there was an answer."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Client:
    """All times are in seconds. `pause` is the first wait between attempts, which then doubles."""

    timeout: float = 120.0
    attempts: int = 5
    pause: float = 2.0
    longest_wait: float = 300.0

    def get(self, url: str) -> bytes:
        buffer = io.BytesIO()
        self.fetch(url, buffer)
        return buffer.getvalue()

    def fetch(self, url: str, file: IO[bytes]) -> None:
        require(url.startswith(("http://", "https://")), f"{url} is not an http or https address.")
        request = urllib.request.Request(url, headers={"User-Agent": f"npp/{npp.__version__}"})
        place = url.partition("?")[0]
        for attempt in range(1, self.attempts + 1):
            wait, status = self.pause * 2 ** (attempt - 1), None
            file.seek(0)
            file.truncate()
            try:
                with urllib.request.urlopen(request, timeout=self.timeout) as response:
                    shutil.copyfileobj(response, file)
                    if not response.length:
                        return
                    problem = "broke off its answer"
            except urllib.error.HTTPError as error:
                with error:
                    status = error.code
                    said = " ".join(error.read(400).decode(errors="replace").split())
                problem = f"answered {status}: {said}"
                wait = _retry_after(error.headers.get("Retry-After"), wait)
                if status not in PASSING:
                    break
            except (OSError, http.client.HTTPException) as error:
                problem = f"could not be reached ({getattr(error, 'reason', error)})"
            if wait > self.longest_wait:
                problem += f" It asks to wait {wait:.0f} s; try again then"
                break
            if attempt < self.attempts:
                log.info("%s %s; trying again in %.0f s", place, problem, wait)
                time.sleep(wait)
        raise DownloadError(f"{place} {problem.rstrip('.')}.", status)


def _retry_after(header: str | None, otherwise: float) -> float:
    """The header holds seconds or a date."""
    try:
        text = (header or "").strip()
        return (
            float(text)
            if text.isdigit()
            else max(0, email.utils.parsedate_to_datetime(text).timestamp() - time.time())
        )
    except ValueError:
        return otherwise
