"""Makes HTTP requests that wait when asked to, try again a few times, and never hang."""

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

TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
# What a server, or the gateway before it, answers to a query that takes too long.
_TOO_SLOW = (408, 502, 503, 504)


class DownloadError(NppError):
    """A request failed for good. `status` is the HTTP status, if there was an answer."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class OverloadError(DownloadError):
    """A request timed out again and again, so a smaller one may do better."""


@dataclass(frozen=True)
class Client:
    """A client makes requests with time-outs and retries.

    All times are in seconds. `pause` is the first wait between attempts, which then doubles.

    With `most_timeouts`, so many time-outs in a row, ours or the server's, raise `OverloadError`.
    """

    timeout: float = 120.0
    attempts: int = 5
    pause: float = 2.0
    longest_wait: float = 300.0
    most_timeouts: int | None = None

    def get(self, url: str) -> bytes:
        """Give the body of the answer."""
        buffer = io.BytesIO()
        self.fetch(url, buffer)
        return buffer.getvalue()

    def fetch(self, url: str, file: IO[bytes]) -> None:
        """Write the body of the answer to a file, or raise a `DownloadError`."""
        require(url.startswith(("http://", "https://")), f"{url} is not an http or https address.")
        request = urllib.request.Request(url, headers={"User-Agent": f"npp/{npp.__version__}"})
        address, n_timeouts = url.partition("?")[0], 0
        for attempt in range(1, self.attempts + 1):
            wait, status = self.pause * 2 ** (attempt - 1), None
            timed_out = False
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
                problem, timed_out = f"answered {status}: {said}", status in _TOO_SLOW
                wait = _retry_after(error.headers.get("Retry-After"), wait)
                if status not in TRANSIENT_STATUSES:
                    break
            except (OSError, http.client.HTTPException) as error:
                reason = getattr(error, "reason", error)
                problem = f"could not be reached ({reason})"
                timed_out = isinstance(reason, TimeoutError)
            if wait > self.longest_wait:
                problem += f" It asks to wait {wait:.0f} s; try again then"
                break
            n_timeouts = n_timeouts + 1 if timed_out else 0
            if n_timeouts == self.most_timeouts:
                time.sleep(wait)  # the caller's next request owes the server this pause too
                raise OverloadError(f"{address} {problem.rstrip('.')}.", status)
            if attempt < self.attempts:
                log.info("%s %s; trying again in %.0f s", address, problem, wait)
                time.sleep(wait)
        raise DownloadError(f"{address} {problem.rstrip('.')}.", status)


def _retry_after(header: str | None, otherwise: float) -> float:
    """Give the seconds to wait by a Retry-After header, which holds seconds or a date."""
    try:
        text = (header or "").strip()
        return (
            float(text)
            if text.isdigit()
            else max(0, email.utils.parsedate_to_datetime(text).timestamp() - time.time())
        )
    except ValueError:
        return otherwise
