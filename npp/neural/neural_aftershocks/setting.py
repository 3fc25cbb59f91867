"""Describes what is known of a sequence before it begins: its mainshock, place and neighbours."""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from npp.data.catalog import Catalog
from npp.data.space.distances import cartesian_km, chord_km
from npp.data.space.region import Region
from npp.neural.neural_aftershocks.productivity import Productivity
from npp.numerics.arrays import Floats, Ints
from npp.process import zone

_RADII_IN_CATALOG, _RADII_IN_MAP = (30.0, 100.0, 300.0), (40.0, 120.0, 350.0)
_DEPTHS = np.array([15.0, 30.0, 60.0, 120.0, 300.0])
# Agencies give this depth where they cannot measure one.
_ASSIGNED_DEPTH = 10.0
_MONTHS_OF_BACKGROUND = 120
_NEARBY_KM, _EVENTS_FOR_B_VALUE = 300.0, 300
_DAYS_OF_ACTIVITY = np.array([3.0, zone.MONTH, zone.YEAR, 10 * zone.YEAR])
# Sizes are cut off at 1.5. With b = 1 their mean is then 0.42, which counts as so many events.
_LARGEST_SIZE, _USUAL_SIZE, _PRIOR_SIZES = 1.5, 0.42, 20
# Magnitudes were measured otherwise before this day, 1 January 2009.
_MODERN = 14245.0


class Site(NamedTuple):
    """This is where and when a sequence begins. What is unknown is NaN.

    Attributes:
        point: The longitude and latitude.
        depth: In km.
        day: The days since 1970.
        edge: The lower edge of the smallest magnitude bin that is forecast.
    """

    point: Floats
    depth: float
    day: float
    edge: float

    @classmethod
    def of(cls, catalog: Catalog, row: int, edge: float) -> Self:
        """Give the site of a mainshock."""
        points, local = zone.epicentres(catalog.subset(slice(row, row + 1)))
        site = cls.nowhere(catalog, catalog.times[row], edge)
        if (depth := catalog.depth_of(row)) is not None:
            site = site._replace(depth=depth)
        return site if local else site._replace(point=points[0])

    @classmethod
    def nowhere(cls, catalog: Catalog, time: float, edge: float) -> Self:
        """Give the site of a whole catalog, from a time on."""
        return cls(np.full(2, np.nan), np.nan, time if catalog.axis.dated else np.nan, edge)


class Past(NamedTuple):
    """This is what a catalog holds from before a sequence. Times count from the sequence's start.

    Attributes:
        start: When the catalog begins.
        zone_times: The times of the zone's events that are as large as those that are forecast.
        nearby_times, nearby_sizes: Those of such events within 300 km.
        neighbours: The finished sequences of the region.
        km: The distance to each of those.
    """

    start: float
    zone_times: Floats
    nearby_times: Floats
    nearby_sizes: Floats
    neighbours: Productivity
    km: Floats


class Circle(NamedTuple):
    """This is an area of a catalog.

    Attributes:
        centre: A point as `zone.epicentres` gives it, or None for the whole catalog.
        radius: In km.
        is_all: Whether the catalog is taken to hold nothing else, and to have no locations.
        outline: The part of the circle that is the zone, if not all of it is.
    """

    centre: Floats | None = None
    radius: float = np.inf
    is_all: bool = True
    outline: Region | None = None


class Surroundings:
    """This looks up the `Past` of any time and place in a catalog, whose bins begin at `edge`."""

    def __init__(self, catalog: Catalog, edge: float, sequences: Productivity | None = None):
        self.catalog, self.sequences = catalog, sequences or Productivity.of(catalog, edge)
        self.points, self.local = zone.points_or_one_place(catalog)

    def rows_in(self, circle: Circle, start: float, end: float) -> Ints:
        """Find the events in the circle, from `start` up to but not including `end`."""
        first, stop = np.searchsorted(self.catalog.times, [start, end]).tolist()
        if circle.centre is None:
            return np.arange(first, stop)
        # Straight distances need no trigonometry, and this is asked for every mainshock.
        offsets = self._cartesian[:, first:stop] - self._as_cartesian(circle.centre)[:, None]
        reach = circle.radius if self.local else chord_km(circle.radius)
        return first + np.flatnonzero(np.einsum("ij,ij->j", offsets, offsets) <= reach**2)

    @cached_property
    def _cartesian(self) -> Floats:
        return self._as_cartesian(self.points)

    def _as_cartesian(self, points: Floats) -> Floats:
        return points.T.copy() if self.local else cartesian_km(points)

    def past(self, circle: Circle, start: float, now: float, edge: float) -> Past:
        """Give what a catalog that began at `start` held before `now`, from a magnitude on."""
        times, sizes = self.catalog.times, self.catalog.magnitudes
        nearby_km, region_km = (circle.radius,) * 2
        if not circle.is_all:
            nearby_km, region_km = _NEARBY_KM, zone.REGION_KM
        since = max(start, now - (_MONTHS_OF_BACKGROUND + 1) * zone.MONTH)
        in_zone = self.rows_in(circle, since, now)
        if (outline := circle.outline) is not None:
            in_zone = in_zone[outline.contains(outline.locations(self.points[in_zone]))]
        nearby = self.rows_in(circle._replace(radius=nearby_km), since, now)
        nearby = nearby[sizes[nearby] >= edge]
        sequences = self.sequences.between(start, now)
        km: Floats = np.zeros(len(sequences.points))
        if circle.centre is not None:
            km = zone.km_between(sequences.points, circle.centre, self.local)
        rows = np.flatnonzero(km <= region_km)
        return Past(
            start - now,
            times[in_zone[sizes[in_zone] >= edge]] - now,
            times[nearby] - now,
            sizes[nearby] - edge,
            sequences.take(rows).faded(now),
            km[rows] * (not circle.is_all),
        )


def describe(site: Site, past: Past, world: Productivity) -> tuple[Floats, float]:
    """Give the network's inputs that stay the same throughout a sequence, and its background."""
    background, burstiness, n_months = _background(past)
    depth = np.nan_to_num(site.depth).clip(0)
    sizes = past.nearby_sizes[-_EVENTS_FOR_B_VALUE:].clip(max=_LARGEST_SIZE)
    mean_size = (sizes.sum() + _PRIOR_SIZES * _USUAL_SIZE) / (len(sizes) + _PRIOR_SIZES)
    km_in_map = np.nan_to_num(zone.km_between(world.points, site.point, False), nan=1e9)
    recent = past.neighbours.faded(0.0, lifetime=4 * zone.YEAR)
    values = [
        [site.edge, np.nan_to_num((_MODERN - site.day) / (30 * zone.YEAR)).clip(0)],
        [not np.isnan(site.depth), np.log1p(depth / 5), depth == _ASSIGNED_DEPTH],
        depth**3 / (depth**3 + _DEPTHS**3),
        [np.log(background), burstiness, np.log1p(n_months)],
        [np.log(mean_size / _USUAL_SIZE), np.log1p(len(sizes))],
        _nearby_activity(past),
        past.neighbours.around(past.km, site.depth, _RADII_IN_CATALOG),
        recent.around(past.km, site.depth, (100.0, zone.REGION_KM)),
        world.around(km_in_map, site.depth, _RADII_IN_MAP),
    ]
    return np.concatenate(values, dtype=float), background


def _nearby_activity(past: Past) -> Floats:
    """Give the log of the wider area's usual rate, and how far its latest counts exceed that."""
    days = np.minimum(_DAYS_OF_ACTIVITY, -past.start)
    counts = len(past.nearby_times) - np.searchsorted(past.nearby_times, -days)
    rate = (counts[-1] + 1) / (days[-1] + zone.MONTH)
    return np.log(np.append((counts[:-1] + 1) / (rate * days[:-1] + 1), rate))


def _background(past: Past) -> tuple[float, float, int]:
    """Estimate the zone's rate in quiet times, from months whose bursts are cut off.

    The last month may hold foreshocks, and is left out. The other results are the log of the factor
    by which bursts raised the rate, and the number of months.
    """
    n_months = int(np.clip(-past.start // zone.MONTH - 1, 0, _MONTHS_OF_BACKGROUND))
    counts = np.histogram(past.zone_times, zone.MONTH * np.arange(-n_months - 1, 0))[0]
    quiet = np.minimum(counts, np.quantile(counts, 0.75) + 1).sum() if n_months else 0.0
    # The prior is worth 0.3 events. It is a low rate, unless an event shows otherwise.
    prior_months = 0.5 if quiet else 3.0
    rate = (quiet + 0.3) / ((n_months + prior_months) * zone.MONTH)
    return float(rate), float(np.log((counts.sum() + 1) / (quiet + 1))), n_months
