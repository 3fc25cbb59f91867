"""Turns catalogs into the steps on which the network is trained, and weighs each.

A step's weight never rests on its own events, so the weights bias no law.
"""

import logging
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from scipy import special

from npp.core.runtime import Runtime
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.errors import require
from npp.neural.intervals import as_tensors, take
from npp.neural.neural_aftershocks.episodes import Episodes, WorldAt, episodes_of
from npp.neural.neural_aftershocks.history import History
from npp.neural.neural_aftershocks.network import StepRows
from npp.neural.neural_aftershocks.productivity import Productivity
from npp.neural.neural_aftershocks.steps import observed_steps
from npp.neural.neural_aftershocks.synthetic import synthetic_episodes
from npp.numerics.arrays import Bools, Floats
from npp.process import zone

log = logging.getLogger(__name__)

_FEWEST_STEPS = 100
# Mainshocks count in full from this size. Smaller ones are many, and say less about large ones.
_FULL_SIZE, _SIZE_EXPONENT = 3.0, 0.35
# Steps count in full between these days, in which most advisories are issued. They count as given
# before and after, and for less with their age in days.
_BUSIEST_DAYS, _WEIGHTS_BY_DAY = (0.04, 39.0), np.array([0.5, 1.0, 0.15])
_LIFETIME = 30 * zone.YEAR
# A catalog that spans this many km, or fewer, weighs at most as much as so many steps in full.
_SMALL_AREA_KM, _MOST_IN_A_SMALL_AREA = 100.0, 2500.0
# Simulated sequences weigh this much beside the real ones. They begin like real ones of this size.
_SYNTHETIC_WEIGHT, _SMALLEST_START, _COPIES, _MOST_COPIES = 0.2, 1.4, 10, 1500
# They count only once they hold so many events, since their prior is made up.
_EVENTS_TO_LEARN_FROM = 6


class TrainingSteps(NamedTuple):
    """These are the steps of many episodes, with a row for each.

    Attributes:
        weights: In proportion to which they are drawn.
        held_out: Whether they lie in their catalog's validation period.
        origins: The time at which their episode began, or NaN if it was simulated.
        poisson_scores: The log-probability of their count at the background rate.
    """

    rows: StepRows
    weights: Floats
    held_out: Bools
    origins: Floats
    poisson_scores: Floats

    def where(self, kept: Bools) -> "TrainingSteps":
        others: list[Any] = [values[kept] for values in self[1:]]
        return TrainingSteps(take(self.rows, torch.from_numpy(kept)), *others)

    def weighing(self, total: float) -> "TrainingSteps":
        return self._replace(weights=self.weights * total / self.weights.sum())


def on_world_map(task: CatalogTask) -> Productivity:
    """Give a catalog's finished sequences, if they have dates and places on the globe."""
    local = zone.epicentres(task.catalog)[1]
    if local or not zone.has_locations(task.catalog) or not task.axis.dated:
        return Productivity.empty()
    sequences = Productivity.of(task.catalog, task.thresholds.cut_edge)
    return sequences.between(-np.inf, task.split.test_start)


def training_steps(
    tasks: list[CatalogTask], sequences: Productivity, rng: Generator, runtime: Runtime
) -> TrainingSteps:
    """Cut the catalogs into steps. Each sees the world map of the `sequences` that preceded it."""

    @cache
    def world_in(year: float) -> Productivity:
        return sequences.between(-np.inf, year * zone.YEAR).as_world_map()

    real, synthetic = [], list[TrainingSteps]()
    for task in runtime.track(tasks, "cutting catalogs into sequences"):
        events = task.catalog.subset(task.split.fitting.rows(task.catalog.times))
        world_at = _world_at(world_in, task.axis.dated)
        levels = list(episodes_of(events, task.thresholds, task.split.test_start, world_at, rng))
        steps = _joined([part for each in levels for part in _real_steps(each, task, rng)])
        real.append(steps.weighing(min(steps.weights.sum(), _largest_weight(events))))
        synthetic += _synthetic_steps(levels[0].history, rng)
        if runtime.progress:
            log.info("  %s: %s events", task.source.name, f"{len(events):,}")
    require(
        sum(len(each.weights) for each in real) >= _FEWEST_STEPS and synthetic,
        "These catalogs hold too few sequences to train on.",
    )
    total = sum(each.weights.sum() for each in real)
    return _joined([*real, _joined(synthetic).weighing(_SYNTHETIC_WEIGHT * total)])


def _largest_weight(catalog: Catalog) -> float:
    """Limit the say of a dense catalog of a small area, which shows the same few faults."""
    points, local = zone.points_or_one_place(catalog)
    span = float(np.median(np.nan_to_num(zone.km_between(points, points[::-1], local))))
    return _MOST_IN_A_SMALL_AREA * max(span / _SMALL_AREA_KM, 1.0) ** 0.5


def _world_at(world_in: Callable[[float], Productivity], is_dated: bool) -> WorldAt:
    return lambda time: world_in(time // zone.YEAR if is_dated else -np.inf)


def _real_steps(episodes: Episodes, task: CatalogTask, rng: Generator) -> Iterator[TrainingSteps]:
    for steps, history in _steps_of(episodes, rng):
        recency = np.exp((steps.origins - task.split.test_start) / _LIFETIME)
        held_out = steps.origins + history.now >= task.split.val_start
        yield steps._replace(weights=steps.weights * recency, held_out=held_out)


def _synthetic_steps(real: History, rng: Generator) -> Iterator[TrainingSteps]:
    if len(rows := np.flatnonzero(real.mainshock > _SMALLEST_START)):
        starts = real.take(rng.choice(rows, min(_COPIES * len(rows), _MOST_COPIES)))
        for steps, history in _steps_of(synthetic_episodes(starts, rng), rng):
            weights = steps.weights * (history.n_since_leader >= _EVENTS_TO_LEARN_FROM)
            yield steps._replace(weights=weights).where(weights > 0)


def _steps_of(episodes: Episodes, rng: Generator) -> Iterator[tuple[TrainingSteps, History]]:
    for steps in observed_steps(episodes.history, episodes.events, episodes.until):
        history, rows = steps.history, StepRows.of(steps, rng)
        count, mean = rows.small.counts.sum(axis=1), history.background * rows.length
        found = TrainingSteps(
            as_tensors(rows),
            episodes.weights[steps.sequences] * _relevance(history),
            np.zeros(len(history), bool),
            episodes.origins[steps.sequences],
            count * np.log(mean) - mean - special.gammaln(count + 1),
        )
        yield found, history


def _relevance(history: History) -> Floats:
    in_zone = history.mainshock > 0
    size = np.where(in_zone, history.mainshock, history.leader_size).clip(1.0, _FULL_SIZE)
    periods = np.digitize(np.where(in_zone, history.now, history.leader_age), _BUSIEST_DAYS)
    return 10 ** (_SIZE_EXPONENT * (size - _FULL_SIZE)) * _WEIGHTS_BY_DAY[periods]


def _joined(parts: list[Any]) -> Any:
    """Join the rows of arrays or tensors, or of named tuples that hold them."""
    if isinstance(parts[0], tuple):
        return type(parts[0])(*(_joined(list(each)) for each in zip(*parts, strict=True)))
    return torch.cat(parts) if isinstance(parts[0], torch.Tensor) else np.concatenate(parts)
