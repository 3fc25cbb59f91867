"""Prints the commands' messages to the terminal."""

import codecs
import io
import logging
import sys

_PLAIN_SIGNS = str.maketrans(
    {"≥": ">=", "≤": "<=", "−": "-", "–": "-", "∞": "inf", "±": "+-", "…": "...", "²": "^2"}
)


def print_any_character() -> None:
    """Let the output streams write an ASCII stand-in for a sign that their encoding lacks.

    Redirected output on Windows is in a code page such as cp1252, which lacks many signs.
    """
    codecs.register_error("npp_plain", _in_plain_letters)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="npp_plain")


def _in_plain_letters(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text = error.object[error.start : error.end].translate(_PLAIN_SIGNS)
    return text.encode("ascii", "backslashreplace").decode(), error.end


class _Messages(logging.Handler):
    """This handler prints each warning once, though a fit and its forecast may both give it."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.WARNING and record.getMessage() in self._said:
            return
        self._said.add(record.getMessage())
        prefix = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        print(prefix + self.format(record), file=sys.stderr)


def log_to_stderr() -> None:
    """Send the log messages of npp and baselines to the standard error stream."""
    for name in ("npp", "baselines"):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [_Messages()], False
        logger.setLevel(logging.INFO)
