"""This module prepares events for training, so that a step reads few earlier events for each.

Shapes: T events, D sampled earlier events for each.
"""

from collections.abc import Iterator

import numpy as np
import torch

from npp.data.catalog_task import CatalogTask
from npp.data.space.locations import Space
from npp.neural.intervals import Rows, take
from npp.neural.neural_space.features import (
    Events,
    LocationSetup,
    catalog_features,
    earlier_rows,
    query_features,
)
from npp.neural.neural_space.network import Batch, Edge, Examples, LocationNetwork, Sources
from npp.neural.training.data import IntervalData, Shards
from npp.numerics.arrays import Floats, Ints
from npp.numerics.space.forest import Forest
from npp.numerics.space.kernels import Decay
from npp.numerics.space.kernels import Sources as Points
from npp.numerics.threads import in_chunks

# Each of the two proposal distributions draws this many times the events that are kept.
_PROPOSALS = 2
# The tail of the kernel by which events are drawn for their nearness, and by which edges are set.
_TAIL = 0.5
_ROWS_AT_ONCE = 65_536


def _candidates(
    setup: LocationSetup,
    events: Events,
    forest: Forest,
    rows: Ints,
    n_kept: int,
    rng: np.random.Generator,
) -> tuple[Ints, Floats]:
    """Sample earlier events for each of `rows`, and give their importance weights, both [T, D].

    Events are proposed by their share of ETAS's rate, and by nearness alone. Priority sampling
    (Duffield et al. 2007) then keeps distinct ones, so that a likely parent does not fill the
    sample.
    """
    etas, times, locations = setup.etas, events.times, events.locations
    proposals = [
        (etas.sources(times, locations, events.excess + etas.m_ref), etas.decay),
        (Points.of(times, locations, 0 * times, 0 * times + setup.cell**2), Decay(1, 0, 0, _TAIL)),
    ]
    n = _PROPOSALS * n_kept
    found = [
        forest.parents(*proposal, rows, 0.0 * rows + 1e-25, n, rng, 1 / n) for proposal in proposals
    ]
    priorities = 1 / (1 - rng.random((len(rows), 2 * n), np.float32))

    def keep(some: slice) -> tuple[Ints, Floats]:
        proposed = np.sort(np.hstack([parents.drawn[some] for parents in found]), axis=1)
        firsts = np.flatnonzero(np.diff(proposed, axis=1, prepend=-1))
        counts = np.zeros(proposed.shape)
        counts.flat[firsts] = np.diff(firsts, append=proposed.size)
        keys = counts * priorities[some]
        order = np.argpartition(-keys, n_kept, axis=1)[:, : n_kept + 1]
        drawn = np.take_along_axis(proposed, order[:, :-1], 1)
        counts = np.take_along_axis(counts, order[:, :-1], 1)
        least = np.take_along_axis(keys, order[:, -1:], 1)
        ages = np.maximum(times[rows[some], None] - times[drawn], 0)
        squares = ((locations[rows[some], None] - locations[drawn]) ** 2).sum(axis=2)
        expected = np.full(drawn.shape, 1e-300)
        for (points, (c, p, taper, tail)), parents in zip(proposals, found, strict=True):
            added = np.exp2(points.log_marks[drawn]) * np.exp(-taper * ages) * (ages + c) ** -p
            added *= (squares + points.squares[drawn]) ** (-1 - tail)
            expected += n * added / (parents.rates[some, None] + 1e-300)
        real = (counts > 0) & (drawn < rows[some, None])
        return drawn, real * np.maximum(counts, least) / expected

    drawn, importance = zip(*in_chunks(keep, len(rows)), strict=True)
    return np.concatenate(drawn), np.concatenate(importance)


def _bins(setup: LocationSetup, events: Events, rows: Ints) -> tuple[Ints, Floats]:
    """Compute the `sides` and `centres` of `Examples`, weighting events by their productivity."""
    etas, n_between = setup.etas, len(setup.knots) - 1
    ages = setup.shortest * (2 ** (setup.spacing * np.arange(2 * n_between + 1) / 2) - 1)
    times = events.times - events.times[0]
    sides = np.searchsorted(times, times[rows] - np.append(ages, np.inf)[:, None]).T
    marks = etas.productivity(events.excess + etas.m_ref).astype(np.longdouble)
    mass, moment = (
        np.diff(np.append(0, np.cumsum(values))[sides[:, :-1]]) for values in (marks, marks * times)
    )
    means = times[rows, None] - (moment / np.minimum(mass, -1e-300)).astype(float)
    centres = setup.position(means.clip(ages[:-1], ages[1:])) - np.arange(2 * n_between) // 2
    return sides, centres.reshape(len(rows), n_between, 2).swapaxes(1, 2)


def _edge(space: Space) -> Edge:
    """Approximate the boundary by a circle at its distance and one about as large as the region.

    Their shares are chosen so that a typical kernel loses as much as it does to the true boundary.
    """
    far = np.full(len(space.locations), 1.5 * space.region.area / np.pi)
    near = np.minimum(2 ** space.surroundings.radius_grids[:, 0], far / 2)
    beyond_near, beyond_far = ((1 + square / near) ** -_TAIL for square in (near, far))
    outside = 1 - space.surroundings.shares(near, _TAIL)
    share = ((outside - beyond_far) / (beyond_near - beyond_far)).clip(0, 1)
    pairs = np.array([[near, far], [share, 1 - share]], np.float32)
    return Edge(*torch.from_numpy(pairs))


class LocationData(IntervalData):
    """These batches give each member a shard of its own, with all events as its sources."""

    def __init__(
        self,
        task: CatalogTask,
        network: LocationNetwork,
        train: range,
        validation: range,
        batch_size: int,
        n_drawn: int,
        seed: int,
    ) -> None:
        setup, space, rng = network.setup, task.located, np.random.default_rng(seed)
        events, rows = Events.of(task, setup), np.arange(max(train.stop, validation.stop))
        event_inputs = catalog_features(setup, events)[0]
        queries = query_features(
            setup, events, earlier_rows(rows), events.times[rows], task.is_target[rows]
        )
        if not network.is_standardised:
            network.standardise_by(event_inputs.features[:, train], queries[:, train])
        self.sources, self.edge = network.sources(event_inputs), _edge(space)
        self.n_members, forest = len(network.members), Forest(events.times, events.locations)
        queries = network.queries(queries).T.numpy()
        densities = np.full((len(rows), 2), 1 / space.region.area, np.float32)
        # A map that knew later events would earn more trust than it deserves in a forecast.
        mapped = setup.background.from_earlier(rows[train], events.locations[train])
        densities[train, 0] = np.nan_to_num(mapped, nan=1 / space.region.area)
        densities[train.stop :, 0] = setup.background.density(events.locations[rows[train.stop :]])

        def examples(rows: Ints) -> list[np.ndarray]:
            times, locations = events.times[rows], events.locations[rows]
            drawn, importance = _candidates(setup, events, forest, rows, n_drawn, rng)
            sides, centres = _bins(setup, events, rows)
            return [
                task.is_target[rows],
                queries[rows],
                rows.astype(np.float32),
                densities[rows],
                drawn.astype(np.int32),
                (locations[:, None] - events.locations[drawn]).swapaxes(1, 2).astype(np.float32),
                setup.position(np.abs(times[:, None] - events.times[drawn])).astype(np.float32),
                np.log2(importance + 1e-300).astype(np.float32),
                sides.astype(np.int32),
                centres.astype(np.float32),
            ]

        parts = map(examples, np.array_split(rows, 1 + len(rows) // _ROWS_AT_ONCE))
        columns = (torch.from_numpy(np.concatenate(each)) for each in zip(*parts, strict=True))
        super().__init__(Examples(*columns), train, validation, batch_size, 1, seed)

    def batch(self, starts: Ints, length: int, rows: range) -> Rows:
        examples = take(self.ends, torch.from_numpy(starts if rows else starts[:0]))
        n = max(rows.stop, 1)
        sources = Sources(*(values[..., :n] for values in self.sources))
        return Batch(None, sources, Edge(*(values[:, :n] for values in self.edge)), examples)

    def n_targets(self, rows: range) -> int:
        return int(self.ends.is_target[rows.start : rows.stop].sum())

    def _n_shards(self, n_runs: int, cost_of_a_run: int) -> int:
        return 1

    def training_batches(self) -> Iterator[Shards]:
        for (batch,) in super().training_batches():
            yield [batch._replace(member=member) for member in range(self.n_members)]
