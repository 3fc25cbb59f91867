"""Projects a catalog's events onto the region's map, and spreads rounded or repeated locations.

Without the spreading, a model could gain by putting spikes of density on those locations.
"""

import threading
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from npp.data.catalog import Catalog, largest_and_latest
from npp.data.space.region import Region
from npp.errors import InputError, require
from npp.numerics.arrays import Bools, Floats, Ints
from npp.released import renamed_fields
from npp.storable import Storable

if TYPE_CHECKING:
    from npp.numerics.space.edges import Surroundings

_DECIMAL_STEPS = (1.0, 0.1, 0.01, 0.001, 1e-4, 1e-5)
_STEPS = sorted((*_DECIMAL_STEPS, 0.5, 0.25, 0.2, 0.05, 0.02, 1 / 60, 0.005), reverse=True)
# Repeats are spread up to this far, and in a small region up to a hundredth of its side.
_REPEAT_KM = 0.25
# The narrowest kernel as a share of that: 20 m.
_FLOOR_SHARE = 0.08
# Models that are fitted side by side share a task.
_CACHE_LOCK = threading.Lock()


class _SurroundingsCache:
    """This computes each event's surroundings when they are first needed, since they are costly."""

    def __init__(self, region: Region, locations: Floats, narrowest: float) -> None:
        self.region, self.locations, self.narrowest = region, locations, narrowest
        self.known = np.zeros(len(locations), bool)
        self.found: Surroundings | None = None

    def of(self, rows: Ints) -> "Surroundings":
        from npp.numerics.space.edges import Surroundings  # which waits for Numba

        with _CACHE_LOCK:
            found = self.found = self.found or Surroundings.blank(len(self.locations))
            missing = rows[~self.known[rows]]
            new = Surroundings.of(self.region.edges, self.locations[missing], self.narrowest)
            found.radius_grids[missing], found.weights[missing] = new.radius_grids, new.weights
            self.known[missing] = True
            return found.subset(rows)


@renamed_fields(places="locations")
@dataclass(frozen=True, eq=False)
class Space(Storable):
    """This holds a task's region and the locations of its events.

    Attributes:
        locations: In km on the region's map, after spreading, [events, 2].
        steps: The steps to which coordinates were rounded, in degrees, or in km for local ones.
        n_repeated: The number of events at exactly the location of an earlier one.
    """

    region: Region
    locations: Floats
    steps: list[float]
    n_repeated: int

    @classmethod
    def of(
        cls, catalog: Catalog, region: Region | None, n_known: int, step: float | None, seed: int
    ) -> Self:
        """Project and spread the locations of a catalog's events.

        The default region and the rounding steps are found from the first `n_known` events alone.
        """
        recorded, local = coordinates_of(catalog)
        if n_missing := int(np.isnan(recorded).any(axis=1).sum()):
            raise InputError(
                f"{n_missing:,} of the {len(catalog):,} events have no location. Set data.region, "
                "which leaves them out."
            )
        region = region or Region.around(recorded[: max(n_known, 2)], local)
        steps = detect_steps(recorded[:n_known]) if step is None else [float(step)]
        widths = np.full(len(recorded), steps[-1])
        for coarser in reversed(steps[:-1]):
            widths[_on_grid(recorded, coarser)] = coarser
        repeated = pd.DataFrame(recorded).duplicated().to_numpy()
        # An event's draws follow from its row alone, so no other event changes them.
        draws = np.random.default_rng([seed, 1]).random((len(recorded), 4))
        moved = recorded + widths[:, None] * (draws[:, :2] - 0.5)
        if not local:
            moved[:, 1] = moved[:, 1].clip(-90, 90)
        radii, angles = _repeat_distance(region) * np.sqrt(draws[:, 2]), 2 * np.pi * draws[:, 3]
        shifts = (radii * repeated)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        before, locations = region.locations(recorded), region.locations(moved) + shifts
        # What would leave the region goes the other way, or else stays.
        inside = region.contains(before, generously=True)
        for other in (2 * before - locations, before):
            left = inside & ~region.contains(locations)
            locations[left] = other[left]
        require(np.isfinite(locations).all(), "An event lies opposite the region on the globe.")
        return cls(region, locations, steps, int(repeated.sum()))

    @property
    def floor(self) -> float:
        """Give the smallest width that a spatial kernel may have, in km."""
        return _FLOOR_SHARE * _repeat_distance(self.region)

    @cached_property
    def inside(self) -> Bools:
        """Mark the events that lie in the region."""
        return self.region.contains(self.locations, generously=True)

    @cached_property
    def surroundings(self) -> "Surroundings":
        """Give the region's boundary as seen from each event, to integrate kernels within it."""
        cache, rows = self._cached_surroundings
        return cache.of(rows)

    @cached_property
    def _cached_surroundings(self) -> tuple["_SurroundingsCache", Ints]:
        """This is the cache that all subsets of a space share, and this one's rows in it."""
        cache = _SurroundingsCache(self.region, self.locations, self.floor)
        return cache, np.arange(len(self.locations))

    def subset(self, rows: Bools | slice) -> Self:
        kept = replace(self, locations=self.locations[rows])
        cache, own = self._cached_surroundings
        vars(kept)["_cached_surroundings"] = cache, own[rows]
        return kept

    def account(self) -> str:
        """Say in a few sentences what a reader must know of the region and the locations."""
        region, unit = self.region, " km" if self.region.projection is None else "°"
        text = f"Region: {region.name}, {region.area:,.{0 if region.area > 100 else 3}f} km²."
        if n_outside := int((~self.inside).sum()):
            text += f" Events outside it, whose locations are not scored: {n_outside:,}."
        if steps := " or ".join(f"{step:.3g}{unit}" for step in self.steps if step):
            text += f" Coordinates were spread within their step of {steps}."
        if self.n_repeated:
            metres = 1000 * _repeat_distance(region)
            text += f" Repeated locations, spread within {metres:.3g} m: {self.n_repeated:,}."
        return text

    def describe(self) -> dict[str, Any]:
        """Give the facts of the region and the locations, for a run's summary."""
        return {
            "region": self.region.name,
            "area_km2": self.region.area,
            "n_outside_region": int((~self.inside).sum()),
            "location_steps": self.steps,
            "n_repeated_locations": self.n_repeated,
            "repeats_spread_km": _repeat_distance(self.region),
            "kernel_floor_km": self.floor,
        }


def _repeat_distance(region: Region) -> float:
    return min(_REPEAT_KM, float(np.sqrt(region.area)) / 100)


def coordinates_of(catalog: Catalog) -> tuple[Floats, bool]:
    """Give the events' coordinates, [events, 2], and whether they are local.

    They are local x and y if the catalog has these, and else longitude and latitude. An unknown one
    is NaN.
    """
    details, name = catalog.details, catalog.source.name
    if {"x", "y"} <= details.keys():
        return np.column_stack([details["x"], details["y"]]).astype(float), True
    missing = [role for role in ("latitude", "longitude") if role not in details]
    require(
        not missing,
        f"{name} has no {' or '.join(missing)}. If it has them under other names, set "
        "data.latitude_column and data.longitude_column, or data.x_column and data.y_column.",
    )
    degrees = np.column_stack([details["longitude"], details["latitude"]]).astype(float)
    for role, values, limit in (("latitude", degrees[:, 1], 90), ("longitude", degrees[:, 0], 360)):
        if (beyond := np.abs(values) > limit).any():
            row = int(beyond.argmax())
            swapped = role == "latitude" and abs(degrees[row, 0]) <= 90 < abs(values[row]) <= 360
            hint = "Are latitude and longitude swapped? " * bool(swapped)
            raise InputError(
                f"{name} has a {role} of {values[row]:g} at "
                f"{catalog.axis.label(catalog.times[row])} ({beyond.sum():,} are out of range). "
                f"{hint}data.latitude_column and data.longitude_column name the columns; for km "
                "use data.x_column and data.y_column."
            )
    return degrees, False


def within(catalog: Catalog, region: Region) -> Catalog:
    """Keep the events in the region. One whose location is unknown is outside."""
    coordinates, local = coordinates_of(catalog)
    require(
        local == (region.projection is None),
        "The region and the catalog must both be in degrees, or both in local km.",
    )
    locations = region.locations(coordinates)
    kept = region.contains(locations, generously=True)
    if not kept.any():
        swapped = region.contains(region.locations(coordinates[:, ::-1])).any()
        raise InputError(
            f"None of the {len(catalog):,} events of {catalog.source.name} lies in {region.name}."
            + " They would if the two coordinates were swapped in one of them." * bool(swapped)
        )
    if kept.all():
        return catalog
    unknown = int(np.isnan(coordinates).any(axis=1).sum())
    counts = {"outside_region": int((~kept).sum()) - unknown, "no_location": unknown}
    source = replace(catalog.source, counts=catalog.source.counts | counts)
    return replace(leaving_out_of(catalog, ~kept, locations, region), source=source)


def leaving_out_of(catalog: Catalog, outside: Bools, locations: Floats, region: Region) -> Catalog:
    """Move the events outside a region to the catalog's `left_out`, with their distances to it."""
    measured = np.flatnonzero(outside)[largest_and_latest(catalog.magnitudes[outside])]
    km = np.full(len(catalog), np.inf)
    km[measured] = region.distances(locations[measured])
    km[np.isnan(coordinates_of(catalog)[0]).any(axis=1)] = np.nan
    return catalog.leaving_out(outside, km)


def _tolerance(step: float) -> float:
    """Give how far a coordinate may miss a grid of this step, and still count as on it.

    Minutes of arc are printed to four decimals, and some files have passed through float32.
    """
    return 6e-5 if step == 1 / 60 else min(8e-6, step / 50)


def _on_grid(coordinates: Floats, step: float) -> Bools:
    misses = np.abs(coordinates - np.rint(coordinates / step) * step)
    return (misses <= _tolerance(step)).all(axis=1)


def detect_steps(coordinates: Floats) -> list[float]:
    """Detect the steps to which coordinates were rounded.

    The coarser steps, which only some events have, come first. The last is the step that all have,
    or 0.

    By chance, one in a hundred of the locations on a decimal grid is on the next coarser one too.
    """
    distinct = pd.DataFrame(coordinates).drop_duplicates().to_numpy()[:100_000]
    if len(distinct) < 2:
        return [0.0]
    common = next((step for step in _STEPS if _on_grid(distinct, step).mean() >= 0.99), 0.0)
    found = []
    for step, finer in pairwise(_DECIMAL_STEPS):
        on_it = _on_grid(distinct, step)
        by_chance = max(
            _on_grid(distinct, finer).sum() / 100,
            len(distinct) * (max(common, 2 * _tolerance(step)) / step) ** 2,
        )
        if on_it.sum() >= 5 * (1 + by_chance):
            found.append(step)
            distinct = distinct[~on_it]  # which lie on every finer grid too
    return [*found, common]
