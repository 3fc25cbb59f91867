"""Names the columns of tables without a header, by their number and their contents."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from npp.data.dates import MONTHS
from npp.data.rounding import decimal_resolution
from npp.io.reading.table import to_number
from npp.numerics.arrays import Floats

_RANGES = {
    "year": (-9999, 9999),
    "month": (0, 12),
    "day": (0, 31),
    "hour": (0, 24),
    "minute": (0, 60),
    "second": (-10, 70),
    "latitude": (-90, 90),
    "longitude": (-180, 360),
    "magnitude": (-10, 10),
}
_CLOCK = "year month day hour minute second"
_ZMAP = "longitude latitude year month day magnitude depth hour minute"
_HYPODD = f"event_id latitude longitude depth - - - - - - {_CLOCK} magnitude"


@dataclass(frozen=True)
class _Format:
    name: str
    widths: tuple[int, ...]
    columns: str


_FORMATS = (
    _Format("ZMAP", (9,), _ZMAP),
    _Format("ZMAP", (10, 11, 12, 13), f"{_ZMAP} second"),
    _Format("GrowClust", (25,), f"{_CLOCK} event_id latitude longitude depth magnitude"),
    _Format(
        "the SCEDC",
        (21, 22, 23, 24, 26, 27),
        f"{_CLOCK} event_id latitude longitude depth magnitude",
    ),
    _Format(
        "GrowClust's input", (14,), f"{_CLOCK} latitude longitude depth magnitude - - - event_id"
    ),
    _Format("hypoDD", (18, 24), _HYPODD),
    _Format(
        "Tan et al. (2021)", (16,), f"{_CLOCK} latitude longitude depth - - - - ML Mw event_id"
    ),
)


def recognise(
    rows: list[list[str]], kinds: list[str], may_guess: bool
) -> tuple[str, list[str]] | None:
    """Give the format's name and its column names, if these rows of data fit one.

    With `may_guess`, a table in none of the formats has its columns named by what they hold.
    """
    if kinds[:4] == ["number", "number", "number", "date"] and len(kinds) == 7:
        return "CSEP CSV", ["lon", "lat", "mag", "time_string", "depth", "catalog_id", "event_id"]
    if kinds in (["date", "number"], ["date", "clock", "number"]):
        return "times and magnitudes", ["date", "time", "magnitude"][-len(kinds) :]
    if kinds == ["number", "text", *["number"] * 8] and all(
        row[1].lower() in MONTHS for row in rows if len(row) == 10
    ):
        return "the NOA", f"{_CLOCK} latitude longitude depth magnitude".split()
    values = np.array(
        [list(map(_number, row[: len(kinds)])) for row in rows if len(row) >= len(kinds)]
    )
    if not len(values):
        return None
    if may_guess and "date" in kinds:
        return _by_content([{"date": "date", "clock": "time"}.get(k) for k in kinds], values, kinds)
    if np.isinf(values[:, :9]).any():
        return None
    if len(kinds) == 2 and len(values) > 2 and (np.diff(values[:, 0]) >= 0).all():
        return "times and magnitudes", ["time", "magnitude"]
    for known in _FORMATS:
        names = known.columns.split()
        if len(kinds) in known.widths and all(
            _fits(name, column) for name, column in zip(names, values.T, strict=False)
        ):
            names += ["-"] * (len(kinds) - len(names))
            return known.name, [str(i + 1) if name == "-" else name for i, name in enumerate(names)]
    clock = _CLOCK.split()
    if (
        may_guess
        and len(kinds) > 8
        and values[:, 0].min() > 999
        and all(map(_fits, clock, values.T))
    ):
        return _by_content([*clock, *[None] * (len(kinds) - 6)], values, kinds)
    return None


def _by_content(
    times: Sequence[str | None], values: Floats, kinds: list[str]
) -> tuple[str, list[str]] | None:
    """Name the columns beside those of the time, if just one of them can be the magnitude.

    The coordinates are the neighbours with the most decimals. Latitude is first if it can be.
    """
    names = [name or str(number) for number, name in enumerate(times, 1)]
    free = [c for c, kind in enumerate(kinds) if kind == "number" and not times[c]]
    known = {c: values[np.isfinite(values[:, c]), c] for c in free}
    steps = {c: decimal_resolution(known[c]) for c in free}
    pairs = [(c, c + 1) for c in free if c + 1 in free and max(steps[c], steps[c + 1]) <= 0.01]
    finest = min((max(steps[a], steps[b]) for a, b in pairs), default=0)
    for first, second in (pair for pair in pairs if max(map(steps.__getitem__, pair)) == finest):
        north, east = (first, second) if np.abs(known[first]).max() <= 90 else (second, first)
        rest = [c for c in free if c not in (north, east)]
        sizes = [c for c in rest if steps[c] < 1 and ((known[c] >= -5) & (known[c] < 10)).all()]
        if not (sizes and _fits("latitude", known[north]) and _fits("longitude", known[east])):
            continue
        names[north], names[east] = "latitude", "longitude"
        if len(rest) > 2 and rest[0] == first - 1 and kinds[first - 2] == "clock":
            names[rest.pop(0)] = "second"
        if len(sizes) == 1:
            names[sizes[0]] = "magnitude"
            others = [c for c in rest if c != sizes[0] and c > first]
            for column in others[:1] if len(others) == 1 or second + 1 in others else []:
                names[column] = "depth"
        return "times, epicentres and magnitudes", names
    return None


def _number(cell: str) -> float:
    """Read a cell as a number, and give infinity for text."""
    try:
        return to_number(cell)
    except ValueError:
        return np.inf


def _fits(name: str, column: Floats) -> bool:
    """Tell whether at least nine in ten of the values are possible in a column of this name."""
    low, high = _RANGES.get(name, (-np.inf, np.inf))
    odd = (column != np.floor(column)) if name in ("month", "hour", "event_id") else False
    return bool(((column < low) | (column > high) | odd).sum() <= 0.1 * len(column))
