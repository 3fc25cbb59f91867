"""Defines the record of an issued forecast or advisory, which holds all that verification needs.

A record is two files. The `.npz` archive is the whole of it. The `.json` file beside it states the
record's format, repeats its main facts for people to read, and is written last.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from npp.data.axis import TimeAxis
from npp.data.catalog import Catalog
from npp.data.magnitudes import Thresholds, at_least
from npp.data.source import Source
from npp.data.space.grid import Grid
from npp.data.space.region import Region
from npp.data.split import Window
from npp.data.task import checksum
from npp.errors import InputError
from npp.io import storage
from npp.numerics.arrays import Bools, Floats, Ints
from npp.storable import Storable

RECORD_VERSION = 1
KINDS = ("forecast", "advisory")


def record_path(directory: Path, kind: str) -> Path:
    """Give the path of the `.json` file of a folder's record. One folder may hold both kinds."""
    return directory / f"issued_{kind}.json"


@dataclass(frozen=True, eq=False)
class CountLaw(Storable):
    """This is the distribution of a count over the simulations, without loss.

    Attributes:
        table: Each count, whether it is censored, and how many simulations had it, [3, distinct].
    """

    table: Ints

    @classmethod
    def of(cls, counts: Ints, censored: Bools) -> Self:
        pairs, frequencies = np.unique_counts(2 * counts.astype(np.int64) + censored)
        return cls(np.array([pairs // 2, pairs % 2, frequencies]))

    def sample(self) -> tuple[Ints, Bools]:
        """Give each simulation's count and whether it is censored, in rising order."""
        counts, censored = self.table[:2].repeat(self.table[2], axis=1)
        return counts, censored.astype(bool)


@dataclass(frozen=True, eq=False)
class IssuedCount(Storable):
    """This is one model's forecast of one count, from `start` up to `end`, in days.

    Attributes:
        magnitude: For a catalog, the magnitude from which events are counted.
        series: For count data, the series that is summed.
        larger: Whether the magnitude is that of an advisory's mainshock.
    """

    model: str
    start: float
    end: float
    law: CountLaw
    magnitude: float | None = None
    series: str | None = None
    larger: bool = False

    @property
    def window(self) -> Window:
        return Window(self.start, self.end)


@dataclass(frozen=True, eq=False)
class IssuedMap(Storable):
    """This holds the fields of a `Grid` and of a `GriddedForecast`.

    An advisory's map serves all its periods and magnitudes, so it has no `bins` or `by_size`.
    """

    region: Region
    size: float
    x: Floats
    y: Floats
    numbers: Ints
    shares: Floats
    bins: Floats | None = None
    by_size: Floats | None = None

    @classmethod
    def of(
        cls, grid: Grid, shares: Floats, bins: Floats | None = None, by_size: Floats | None = None
    ) -> Self:
        return cls(grid.region, grid.size, grid.x, grid.y, grid.numbers, shares, bins, by_size)

    @property
    def grid(self) -> Grid:
        return Grid(self.region, self.size, self.x, self.y, self.numbers)


@dataclass(frozen=True, eq=False)
class Issued(Storable):
    """This is the record of one forecast or advisory.

    Attributes:
        kind: One of `KINDS`.
        issued_at: The time on the clock, in ISO 8601 and UTC.
        version: That of npp.
        source: The input, with its checksum.
        data_until: The present of the data from which it was issued, in days.
        reading: The options of `read_catalog` or `read_counts` with which the input was read.
        maps: The map of each model that has one.
        thresholds: None for count data.
        region: The region or the aftershock zone, or None where all of a file's events count.
        recent: The last target events before the forecast, by which a newer file is checked.
        zone: For an advisory, its mainshock and the zone's radius, for people to read.
        notes: What a reader of its scores must know.
    """

    kind: str
    issued_at: str
    version: str
    source: Source
    axis: TimeAxis
    data_until: float
    reading: dict[str, Any]
    counts: list[IssuedCount]
    maps: dict[str, IssuedMap] = field(default_factory=dict)
    thresholds: Thresholds | None = None
    region: Region | None = None
    recent: Catalog | None = None
    zone: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def area_checksum(self) -> str:
        """This is the same for records that count the events of the same area, depths and types."""
        chosen = [repr(self.reading.get(name)) for name in ("box", "depth", "event_type", "m_cut")]
        if self.region is None:
            return checksum(chosen)
        return checksum(chosen, [repr(self.region.projection)], self.region.edges)

    @property
    def checksum(self) -> str:
        """This is the same for records that forecast the same, whenever they were issued."""
        labels = [repr((c.model, c.start, c.end, c.magnitude, c.series)) for c in self.counts]
        laws, maps = [c.law.table for c in self.counts], [m.shares for m in self.maps.values()]
        return checksum([self.kind, self.area_checksum, *labels], *laws, *maps)

    def extrapolates(self, count: IssuedCount) -> bool:
        """Tell whether a count begins below `m_cut`, as an advisory's may."""
        limits = self.thresholds
        return limits is not None and not at_least(count.magnitude or 0.0, limits.m_cut)

    def facts(self) -> dict[str, Any]:
        """Give the content of the `.json` file."""
        label, limits = self.axis.label, self.thresholds
        windows = dict.fromkeys(count.window for count in self.counts)
        found = {
            "format_version": RECORD_VERSION,
            "kind": self.kind,
            "issued_at": self.issued_at,
            "data_until": label(self.data_until),
            "npp_version": self.version,
            "input": {"name": self.source.name, "sha256": self.source.sha256},
            "reading": self.reading,
            "models": list(dict.fromkeys(count.model for count in self.counts)),
            "maps": list(self.maps),
            "periods": [{"start": label(start), "end": label(end)} for start, end in windows],
        }
        if limits is None:
            return found | {"series": list(dict.fromkeys(count.series for count in self.counts))}
        found["magnitudes"] = list(dict.fromkeys(count.magnitude for count in self.counts))
        found |= {"m_cut": limits.m_cut, "magnitude_step": limits.step}
        return found | {"region": self.region and self.region.name} | self.zone

    def save(self, directory: Path) -> None:
        path = record_path(directory, self.kind)
        storage.save(self, path.with_suffix(".npz"))
        storage.write_text(path, storage.to_json(self.facts()))

    @classmethod
    def load(cls, path: Path) -> Self:
        """Open the record that has this `.json` file."""
        try:
            version = json.loads(path.read_bytes())["format_version"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is missing, damaged or not an npp file ({error}).") from error
        storage.check_version(version, path, RECORD_VERSION)
        return storage.load(path.with_suffix(".npz"), cls)
