"""Tables without a header, whose columns are known by their number and their contents."""

from dataclasses import dataclass

import numpy as np

from npp.arrays import Floats
from npp.data.dates import MONTHS
from npp.data.reading.table import to_number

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


def recognise(rows: list[list[str]], kinds: list[str]) -> tuple[str, list[str]] | None:
    """The format's name and its column names, if these rows of data fit one."""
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
    if np.isinf(values[:, :9] if len(values) else 0).any():
        return None
    if len(kinds) == 2 and len(values) > 2 and (np.diff(values[:, 0]) >= 0).all():
        return "times and magnitudes", ["time", "magnitude"]
    for known in _FORMATS if len(values) else ():
        names = known.columns.split()
        if len(kinds) in known.widths and all(
            _fits(name, column) for name, column in zip(names, values.T, strict=False)
        ):
            names += ["-"] * (len(kinds) - len(names))
            return known.name, [str(i + 1) if name == "-" else name for i, name in enumerate(names)]
    return None


def _number(cell: str) -> float:
    """Infinite for text."""
    try:
        return to_number(cell)
    except ValueError:
        return np.inf


def _fits(name: str, column: Floats) -> bool:
    """One value in ten may be odd."""
    low, high = _RANGES.get(name, (-np.inf, np.inf))
    odd = (column != np.floor(column)) if name in ("month", "hour", "event_id") else False
    return bool(((column < low) | (column > high) | odd).sum() <= 0.1 * len(column))
