"""Computes a period's map from expected rates."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from npp.core.simulation import SimulationPlan
from npp.core.space_model import ExpectedEvents
from npp.data.space.grid import Grid
from npp.data.split import Window
from npp.neural.neural_aftershocks.simulation import expected_counts
from npp.neural.operational.cascade import Cascade, bin_edges, direct_shares, shares_by_bin
from npp.neural.operational.crowding import elapsed
from npp.neural.operational.described import Described
from npp.neural.operational.offspring import Offspring
from npp.neural.operational.pretrained import KernelModel
from npp.neural.operational.state import Sequence, State
from npp.numerics.arrays import Floats
from npp.process.cell_sums import cell_sums, scales_for

_N_BINS = 16
# An event that is this many periods old triggers evenly throughout the period.
_OLD = 20
# A zone's mean is that of so many simulations. The few largest count only as much as the next,
# since a rare great earthquake among them would make it jump from day to day.
_ZONE_CATALOGS, _TRIMMED, _MOST_EVENTS = 1000, 2, 50_000


class _Stream(NamedTuple):
    """This is what one zone, or all the rest, is expected to hold.

    Attributes:
        by_cell: Proportional to its events in each cell.
        from_each: Its events from each magnitude on.
    """

    by_cell: Floats
    from_each: Floats


def expected_events(
    state: State, window: Window, m_max: float, grid: Grid, magnitudes: Floats
) -> ExpectedEvents:
    """Give the events in each cell from the first unrounded magnitude, and in all from each."""
    period = state.period(window)
    sequences = state.sequences(period.start, period.start)
    cascade = _cascade(grid, state.model, state.offspring(m_max, period.length), period.length)
    by_cell = _cell_counts(grid, state.outside(sequences), cascade, period.start)
    anywhere = state.unmapped(sequences, np.array([period.start]))[0] / elapsed(period.start)
    by_cell += anywhere * cascade.expected_anywhere() * grid.areas / grid.region.area
    from_each = by_cell.sum() * state.laws.take(-1).shares_above(magnitudes, m_max)
    streams = [_Stream(by_cell, from_each)]
    streams += [_in_zone(state, each, period, m_max, grid, magnitudes) for each in sequences]
    return ExpectedEvents(
        np.sum([cells / cells.sum() * counts[0] for cells, counts in streams], axis=0),
        np.sum([counts for _, counts in streams], axis=0),
    )


def _cascade(grid: Grid, model: KernelModel, offspring: Offspring, days: float) -> Cascade:
    """Solve for the descendants of a period's events, as finely as a grid's cells need."""
    return Cascade.of(model.shapes, scales_for(grid), bin_edges(days, _N_BINS), offspring.average)


def _cell_counts(grid: Grid, sources: Described, cascade: Cascade, now: float) -> Floats:
    """Give the events of all generations that earlier ones lead to in each cell."""
    ages, days = now - sources.events.times, cascade.edges[-1]
    n_old = int((ages > _OLD * days).sum())
    old, young = slice(n_old), slice(n_old, None)
    by_bin = shares_by_bin(cascade.shapes, cascade.edges, ages[young], elapsed(now))
    parts = [
        cascade.expected_of_old(sources.kernels.take(old), ages[old], elapsed(now)),
        cascade.expected(sources.kernels.take(young), by_bin),
    ]
    return cell_sums(grid, sources.coordinates, np.vstack(parts), cascade.scales)


def _in_zone(
    state: State, sequence: Sequence, period: Window, m_max: float, grid: Grid, magnitudes: Floats
) -> _Stream:
    """Take a zone's number from the network of aftershocks, and its map from its kernels."""
    zone, rows, trajectory = sequence
    edge, rng = state.task.thresholds.cut_edge, np.random.default_rng(0)
    plan = SimulationPlan(period, _ZONE_CATALOGS, m_max, _MOST_EVENTS)
    start, from_edge = trajectory.start(period.start - zone.start), np.append(edge, magnitudes)
    counts = expected_counts(trajectory.weights, start, plan, zone.start, edge, from_edge, rng)
    largest = np.sort(counts[:, 0])[-1 - _TRIMMED]
    means = np.minimum(1, largest / counts[:, 0]) @ counts / len(counts)
    offspring = state.offspring(m_max, period.length, sequence)
    sources = state.described.take(rows)
    by_cell = zone_cell_counts(grid, state.model, sources, offspring, period, means[0])
    return _Stream(by_cell, means[1:])


def zone_cell_counts(
    grid: Grid,
    model: KernelModel,
    sources: Described,
    offspring: Offspring,
    period: Window,
    total: float,
) -> Floats:
    """Give numbers in proportion to a zone's events in each cell, if `total` are expected in all.

    All kernels are scaled to give that total. The more they must be raised, the more of the events
    are of later generations, which lie farther out.
    """
    edges, ages = bin_edges(period.length, _N_BINS), period.start - sources.events.times
    by_bin = shares_by_bin(model.shapes, edges, ages, elapsed(period.start))
    direct = np.einsum("nbc,nc->b", by_bin, sources.kernels.productivity)
    step = direct_shares(model.shapes, edges) @ offspring.mean_productivity

    def surplus(factor: float) -> float:
        families = np.linalg.solve(np.eye(_N_BINS) - factor * step, np.ones(_N_BINS))
        return float(factor * direct @ families - total)

    # Beyond this the events of one bin would feed themselves without end.
    highest = 0.9 / step.diagonal().max()
    factor = optimize.brentq(surplus, 0, highest) if surplus(highest) > 0 else highest
    cascade = _cascade(grid, model, offspring.scaled(factor), period.length)
    return _cell_counts(grid, sources, cascade, period.start)
