"""Cuts a catalog into the sequences on which the network is trained, which are called episodes.

Each mainshock's zone is an episode at several thresholds. Some are repeated with less knowledge, as
users' files may have it. Stretches of whole areas teach the network catalogs that are no zone.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from npp.data.catalog import Catalog
from npp.data.magnitudes import Thresholds, lower_edge
from npp.neural.neural_aftershocks.history import Events, History
from npp.neural.neural_aftershocks.productivity import Productivity
from npp.neural.neural_aftershocks.setting import Circle, Site, Surroundings, describe
from npp.numerics.arrays import Floats
from npp.process import zone

# The catalog is also taken with its threshold raised by each of these.
_RAISED_BY = (0.0, 0.4, 0.8, 1.3)
# A mainshock lies at least this far above the threshold. From M4 on, small gaps are the usual case.
SMALLEST_GAP, _GAP_AT_LOW_THRESHOLDS, _HIGH_THRESHOLD = 1.0, 1.3, 4.0
LONGEST = 400.0
# Every mainshock of this size is repeated with less knowledge, and this share of the smaller ones.
_ALWAYS_REPEATED, _SHARE_REPEATED = 2.0, 0.35
_REPEAT_WEIGHT, _STRETCH_WEIGHT = 0.4, 0.1
_DAYS_BETWEEN_STRETCHES, _MOST_STRETCHES = 120.0, 150

# This gives the world map as it was known at a time of the catalog.
WorldAt = Callable[[float], Productivity]


class Episodes(NamedTuple):
    """These are sequences that `observed_steps` can walk through, with a row for each.

    Attributes:
        history: What was known when they began.
        events: What followed.
        until: Their lengths in days.
        origins: The catalog's time at which they began.
        weights: How much each counts in training.
    """

    history: History
    events: Events
    until: Floats
    origins: Floats
    weights: Floats


class _Episode(NamedTuple):
    """This says how to cut one episode.

    Attributes:
        row: The mainshock's row, or None for a stretch.
        start: When its catalog is taken to begin.
    """

    row: int | None
    origin: float
    start: float
    site: Site
    circle: Circle
    weight: float


def episodes_of(
    catalog: Catalog, thresholds: Thresholds, end: float, world_at: WorldAt, rng: Generator
) -> Iterator[Episodes]:
    """Yield the episodes of a catalog that was recorded until `end`, for each threshold in turn."""
    for level in (thresholds.m_cut + raised for raised in _RAISED_BY):
        edge = lower_edge(level, thresholds.step)
        if len(events := catalog.subset(catalog.magnitudes >= edge)):
            surroundings = Surroundings(events, edge)
            chosen = [*_zones(surroundings, level, thresholds.step, rng)]
            chosen += _stretches(surroundings, edge, end, rng)
            yield _cut(surroundings, chosen, thresholds.step, end, world_at)


def _zones(
    surroundings: Surroundings, level: float, step: float, rng: Generator
) -> Iterator[_Episode]:
    catalog = surroundings.catalog
    gap = SMALLEST_GAP if level > _HIGH_THRESHOLD else _GAP_AT_LOW_THRESHOLDS
    is_located = zone.has_locations(catalog)
    for row in zone.zone_openers(catalog, level + gap).tolist():
        magnitude, origin = catalog.magnitudes[row], catalog.times[row]
        site = Site.of(catalog, row, lower_edge(max(level, magnitude - zone.WIDEST_RANGE), step))
        circle = Circle(surroundings.points[row], zone.zone_radius(magnitude), not is_located)
        whole = _Episode(row, origin, catalog.times[0], site, circle, 1.0)
        yield whole
        if magnitude - level >= _ALWAYS_REPEATED or rng.random() < _SHARE_REPEATED:
            yield _with_less_knowledge(whole, rng)


def _with_less_knowledge(whole: _Episode, rng: Generator) -> _Episode:
    """Take away the earlier events or the older ones, the depth, or the place in the world."""
    site, circle, (past, depth, place) = whole.site, whole.circle, rng.random(3)
    start = whole.start
    if past < 0.75:
        days = 0.0 if past < 0.45 else np.exp(rng.uniform(0, np.log(5 * zone.YEAR)))
        start = max(start, whole.origin - days)
    if depth < 0.25:
        site = site._replace(depth=np.nan)
    if place < 0.25:
        site = site._replace(point=np.full(2, np.nan), day=site.day if place < 0.2 else np.nan)
        circle = circle._replace(is_all=circle.is_all or place < 0.12)
    return _Episode(whole.row, whole.origin, start, site, circle, _REPEAT_WEIGHT)


def _stretches(
    surroundings: Surroundings, edge: float, end: float, rng: Generator
) -> Iterator[_Episode]:
    """Choose circles of 50 to 3,000 km, from random times on. Later events have no say."""
    catalog = surroundings.catalog
    first = catalog.times[0]
    n_stretches = int(np.clip((end - first) / _DAYS_BETWEEN_STRETCHES, 8, _MOST_STRETCHES))
    for origin in rng.uniform(first, end, n_stretches):
        centre = surroundings.points[rng.integers(np.searchsorted(catalog.times, origin, "right"))]
        circle = Circle(centre, np.exp(rng.uniform(np.log(50), np.log(3000))))
        site = Site.nowhere(catalog, origin, edge)
        yield _Episode(None, origin, first, site, circle, _STRETCH_WEIGHT)


def _cut(
    surroundings: Surroundings, chosen: list[_Episode], step: float, end: float, world_at: WorldAt
) -> Episodes:
    catalog, settings, mainshocks = surroundings.catalog, [], []
    before: list[tuple[Floats, Floats]] = []
    after: list[tuple[Floats, Floats]] = []
    for row, origin, start, site, circle, _ in chosen:
        past = surroundings.past(circle, start, origin, site.edge)
        settings.append(describe(site, past, world_at(origin)))
        mainshocks.append(0.0 if row is None else catalog.magnitudes[row] - site.edge)
        since = max(start, origin - zone.HISTORY_DAYS)
        rows = surroundings.rows_in(circle, since, min(origin + LONGEST, end))
        rows = rows[(catalog.magnitudes[rows] >= site.edge) & (rows != row)]
        times, sizes = catalog.times[rows] - origin, catalog.magnitudes[rows] - site.edge
        before.append((times[times < 0], sizes[times < 0]))
        after.append((times[times >= 0], sizes[times >= 0]))
    features, backgrounds = map(np.array, zip(*settings, strict=True))
    steps, origins = np.full(len(chosen), step), np.array([each.origin for each in chosen])
    history = History.at_start(features, backgrounds, np.array(mainshocks), steps, _joined(before))
    weights = np.array([each.weight for each in chosen])
    return Episodes(history, _joined(after), np.minimum(end - origins, LONGEST), origins, weights)


def _joined(parts: list[tuple[Floats, Floats]]) -> Events:
    rows = np.arange(len(parts)).repeat([len(times) for times, _ in parts])
    return Events(rows, *map(np.concatenate, zip(*parts, strict=True)))
