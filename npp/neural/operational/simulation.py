"""Simulates located catalogs: each open zone by itself, and the rest as a branching process."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from npp.core.simulation import SimulationPlan, Simulations
from npp.data.magnitudes import at_least
from npp.neural.neural_aftershocks.simulation import simulate_catalogs
from npp.neural.operational.cascade import branching_ratio, shares_by_bin
from npp.neural.operational.crowding import elapsed
from npp.neural.operational.kernels import N_FADING, N_KERNELS, Kernels
from npp.neural.operational.state import Sequence, State
from npp.neural.operational.zone_locations import locate
from npp.numerics.arrays import Floats, Ints
from npp.numerics.omori import omori_quantile
from npp.numerics.space.kernels import draw_offsets
from npp.process.branching import Generation, Generations, joined

# A new mainshock's productivity is unknown. It follows a gamma law of this shape around its mean.
_MAINSHOCK_SHAPE = 1.5


def simulate(state: State, plan: SimulationPlan, rng: Generator) -> Simulations:
    """Continue the state's catalog over the plan's window."""
    start, end = plan.window
    own = replace(plan, window=state.period(plan.window), stops=())
    sequences = state.sequences(own.window.start, own.window.start)
    rest = _OutsideZones(state, sequences, own, rng)
    parts = [rest.simulate(), *(_in_zone(state, each, own, rng) for each in sequences)]
    found = _within_cap(parts, plan.max_events)
    ratio = branching_ratio(state.model.shapes, rest.offspring.average, plan.window.length)
    times = (found.times + state.origin).clip(start, np.nextafter(end, start))
    return replace(found, times=times, branching_ratios=np.full(plan.n_catalogs, ratio))


def _in_zone(state: State, sequence: Sequence, plan: SimulationPlan, rng: Generator) -> Simulations:
    """Draw a zone's times and magnitudes from the network of aftershocks, and then locate them."""
    zone, rows, trajectory = sequence
    start, edge = trajectory.start(plan.window.start - zone.start), state.task.thresholds.cut_edge
    found = simulate_catalogs(trajectory.weights, start, plan, zone.start, edge, rng)
    passed = (found.times - plan.window.start) / plan.window.length
    order = np.argsort(2 * found.catalog_ids + passed)  # by catalog, and then by time
    ids, times, magnitudes = found.catalog_ids[order], found.times[order], found.magnitudes[order]
    offspring = state.offspring(plan.m_max, plan.window.length, sequence)
    future = ids, times, offspring.draw_kinds(magnitudes, rng)
    sources, region = state.described.take(rows), state.task.located.region
    locations = locate(sources, future, offspring.kernels, state.model.shapes, region, rng)
    return Simulations(ids, times, magnitudes, found.censored, None, locations)


def _within_cap(parts: list[Simulations], max_events: int) -> Simulations:
    """Join the streams, and keep the first events of any catalog that then holds too many."""
    columns = joined(*((p.catalog_ids, p.times, p.magnitudes, p.locations) for p in parts))
    counts = np.bincount(columns[0], minlength=parts[0].n_catalogs)
    censored = (counts > max_events) | np.any([part.censored for part in parts], axis=0)
    if (counts > max_events).any():
        rows = np.flatnonzero(counts[columns[0]] > max_events)
        rows = rows[np.lexsort((columns[1][rows], columns[0][rows]))]
        ids = columns[0][rows]
        late = rows[np.arange(len(rows)) - np.searchsorted(ids, ids) >= max_events]
        columns = tuple(np.delete(values, late, axis=0) for values in columns)
    ids, times, magnitudes, locations = columns
    return Simulations(ids, times, magnitudes, censored, None, locations)


class _OutsideZones(Generations):
    """This simulates the descendants of the events outside the `sequences`, and the background."""

    def __init__(
        self, state: State, sequences: list[Sequence], plan: SimulationPlan, rng: Generator
    ):
        super().__init__(plan, rng, rejects_proposals=True)
        self.state, self.sources, self.shapes = state, state.outside(sequences), state.model.shapes
        self.anywhere = state.unmapped(sequences, np.array([plan.window.start]))[0]
        self.region = state.task.located.region
        self.offspring = state.offspring(plan.m_max, plan.window.length)

    def _magnitudes(self, n: int) -> Floats:
        return self.state.laws.take(-1).sample(n, self.plan.m_max, self.rng)

    def _first(self) -> Generation:
        (start, _), days, (events, _, _, kernels) = self.window, self.window.length, self.sources
        ages = start - events.times
        shares = shares_by_bin(self.shapes, np.array([0.0, days]), ages, elapsed(start))[:, 0]
        ids, drawn = self._from_history((kernels.productivity * shares).ravel())
        rows, which = np.divmod(drawn, N_KERNELS)
        parents = ids, np.full(len(ids), start), events.locations[rows]
        mapped = self._children(parents, ages[rows], kernels.take(rows), which)
        ids = self._poisson_ids(self.anywhere * days / elapsed(start))
        times = self.rng.uniform(*self.window, len(ids))
        return joined(mapped, (ids, times, self.region.draw(len(ids), self.rng)))

    def _next(self, parents: Generation) -> Generation:
        ids, times, locations, magnitudes = parents
        kernels = self.offspring.kernels.take(self.offspring.draw_kinds(magnitudes, self.rng))
        shares = self.shapes.shares(np.array(0.0), self.window.end - times)
        means = kernels.productivity[:, :N_FADING] * shares
        large = at_least(magnitudes, self.state.m_mainshock)
        means[large] *= self.rng.gamma(_MAINSHOCK_SHAPE, 1 / _MAINSHOCK_SHAPE, (large.sum(), 1))
        drawn = self._parents_of_proposals(ids.repeat(N_FADING), means.ravel())
        rows, which = np.divmod(drawn, N_FADING)
        chosen = ids[rows], times[rows], locations[rows]
        return self._children(chosen, 0.0, kernels.take(rows), which)

    def _children(
        self, parents: Generation, ages: Floats | float, kernels: Kernels, which: Ints
    ) -> Generation:
        """Draw one event from one kernel of each parent, and keep those in the region."""
        (ids, begins, locations), (onsets, exponents, tails) = parents, self.shapes
        # A lasting kernel is Omori's law with p = 0.
        c, p = np.append(onsets, 1.0)[which], np.append(1 + exponents, 0.0)[which]
        delays = omori_quantile(self.rng.random(len(ids)), self.window.end - begins, c + ages, p)
        squares = np.exp(kernels.log_squares[np.arange(len(ids)), which])
        locations = locations + draw_offsets(squares, tails[which], self.rng)
        kept = self.region.contains(locations)
        return ids[kept], (begins + delays)[kept], locations[kept]
