"""Reads the summary lines of Hypoinverse, whose fields are in fixed columns without separators."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from npp.errors import InputError
from npp.io.reading.formats import files
from npp.io.reading.table import Table


class SummaryFormat(NamedTuple):
    """This says where a format's fields stand in a line.

    Attributes:
        origin: Has groups for the six parts of the time, three of each coordinate, and the depth.
        preferred: The preferred magnitude, after the letter of its label.
        others: The magnitudes to use without it: the external, the coda and the amplitude one.
    """

    name: str
    origin: re.Pattern[str]
    event_id: slice
    preferred: slice
    others: tuple[slice, ...] = ()


_FORMATS = (
    SummaryFormat(
        "Hypoinverse Y2000",
        re.compile(
            r"(\d{4})([ 01]\d)([ 0-3]\d)([ 0-2]\d)([ 0-6]\d)([ \d-]{3}\d)"
            r"([ \d]{2})([SN ])([ \d]{4})([ \d]{3})([EW ])([ \d]{4})([ \d-]{5})"
        ),
        event_id=slice(136, 146),
        preferred=slice(146, 150),
        others=(slice(123, 126), slice(70, 73), slice(36, 39)),
    ),
    SummaryFormat(
        "HYPO71 Y2000",
        re.compile(
            r"(\d{4})([ 01]\d)([ 0-3]\d) ([ 0-2]\d)([ 0-6]\d)([ \d-]{3}\.\d\d)"
            r"([ \d]{3})([SN ])([ \d]{2}\.\d\d)([ \d]{4})([EW ])([ \d]{2}\.\d\d)([ \d-]{4}\.\d\d)"
        ),
        event_id=slice(83, 93),
        preferred=slice(46, 52),
    ),
)
_NAMES = ["year", "month", "day", "hour", "minute", "second"]
_NAMES += ["latitude", "longitude", "depth", "magnitude", "event_id"]
# An archive's other lines begin with a station's code, with $ or with blanks.
_SUMMARY = re.compile(r"\d{4}[ \d]\d[ \d]\d")


def recognise(opening: str) -> SummaryFormat | None:
    first = next((line for line in opening.split("\n") if line[:4].isdigit()), "")
    return next((known for known in _FORMATS if known.origin.match(first)), None)


def read_summaries(path: Path, format: SummaryFormat, encoding: str | None) -> Table:
    """Read a summary file, or the summary lines among an archive's phases and shadows."""
    lines: list[int] = []

    def records() -> Iterator[list[Any]]:
        with files.open_text(path, encoding or "utf-8", "replace") as text:
            for number, line in enumerate(text, 1):
                if _SUMMARY.match(line):
                    lines.append(number)
                    yield _event(line.rstrip().ljust(150), format)

    try:
        table = Table.from_records(path.name, format.name, _NAMES, records(), "line")
    except InputError:
        raise
    except ValueError:
        raise InputError(
            f"{path.name}, line {lines[-1]}: this is no summary line of the format {format.name}."
        ) from None
    note = "A longitude without the letter E is west, as this format has it."
    return replace(table, lines=np.array(lines, np.int64), notes=[note])


def _event(line: str, format: SummaryFormat) -> list[Any]:
    if not (match := format.origin.match(line)):
        raise ValueError(line)
    fields = match.groups()
    latitude = _degrees(fields[6], fields[8]) * (-1 if fields[7] == "S" else 1)
    longitude = _degrees(fields[9], fields[11]) * (1 if fields[10] == "E" else -1)
    located = latitude or longitude
    hypocentre = [latitude, longitude, _hundredths(fields[12])] if located else [None] * 3
    label, magnitude = line[format.preferred][0], _hundredths(line[format.preferred][1:])
    # A magnitude that was not computed is written as 0, without a label.
    if magnitude is None or (magnitude == 0 and label == " "):
        magnitude = next(filter(None, (_hundredths(line[span]) for span in format.others)), None)
    return [*fields[:5], _hundredths(fields[5]), *hypocentre, magnitude, line[format.event_id]]


def _hundredths(field: str) -> float | None:
    """Read a Fortran field with two decimals, whose point is usually left out."""
    return float(field) / (1 if "." in field else 100) if field.strip() else None


def _degrees(whole: str, minutes: str) -> float:
    return round(float(whole.strip() or 0) + (_hundredths(minutes) or 0) / 60, 6)
