"""Draws catalogs step by step, from the very law by which events are scored."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from npp.core.simulation import EventBudget, SimulationPlan, Simulations
from npp.neural.neural_aftershocks.history import (
    DECAY_RATES,
    Events,
    History,
    decayed_sums,
    decays,
    integrals,
)
from npp.neural.neural_aftershocks.law import StepLaw, next_step, segment_edges, spans
from npp.neural.neural_aftershocks.regime_paths import RegimeBelief, Regimes, Spells, draw_spells
from npp.numerics.arrays import Floats, Ints
from npp.numerics.mixtures import draw_indices


class Start(NamedTuple):
    """This is where simulations begin, within a step that is under way, with a row for each.

    Attributes:
        history: What was known when that step began.
        times: When the simulations begin.
        so_far: The `decayed_sums` of the step's events until then.
        regime: What is known of the regime, which all rows share, or None to allow for no swarm.
    """

    history: History
    times: Floats
    so_far: Floats
    regime: RegimeBelief | None = None

    def repeated(self, n: int) -> "Start":
        """Give `n` copies of the first row."""
        rows = np.zeros(n, np.int64)
        return Start(self.history.take(rows), self.times[rows], self.so_far[rows], self.regime)


class SimulatedSteps(NamedTuple):
    """This is one step of each catalog that is still running, or a part if its regime may change.

    Attributes:
        catalogs: The number of each row's catalog.
        spells: The periods that make up the steps. Only a swarm has more than one.
        levels: Those of the rate that was drawn, as each spell begins, [spells, rates].
        small, large: The events.
        magnitudes: The law from which their sizes were drawn.
    """

    catalogs: Ints
    spells: Spells
    levels: Floats
    small: Events
    large: Events
    magnitudes: "_Magnitudes"

    @property
    def expected_in_spells(self) -> Floats:
        """This is the integral of the rate over each spell."""
        return (self.levels * integrals(self.spells.ends - self.spells.starts)).sum(axis=1)

    @property
    def expected(self) -> Floats:
        """This is the integral of each catalog's rate over its whole step."""
        return np.add.reduceat(self.expected_in_spells, self.spells.firsts)


def simulate_catalogs(
    weights: dict[str, Any],
    start: Start,
    plan: SimulationPlan,
    origin: float,
    edge: float,
    rng: Generator,
) -> Simulations:
    """Continue one sequence, whose times count from `origin` and sizes from `edge`."""
    n, stops, (first, end) = plan.n_catalogs, np.array(plan.stops) - origin, plan.window
    until, largest = np.full(n, end - origin), np.full(n, plan.m_max - edge)
    budget, expected, parts = EventBudget(plan), np.zeros((n, len(stops))), []
    last_starts = np.zeros(n)
    for step in simulate_steps(weights, start.repeated(n), until, largest, budget, rng):
        last_starts[step.catalogs] = step.spells.starts[step.spells.firsts]
        expected[step.catalogs] += _expected_until(stops, step)
        for rows, times, sizes in (step.small, step.large):
            times = (origin + times).clip(first, np.nextafter(end, first))
            parts.append((step.catalogs[rows], times, (edge + sizes).round(10)))
    whole_until = np.where(budget.censored, origin + last_starts, end)
    simulated = replace(Simulations.gather(parts, budget.censored), whole_until=whole_until)
    return replace(simulated, expected=expected) if plan.stops else simulated


def expected_counts(
    weights: dict[str, Any],
    start: Start,
    plan: SimulationPlan,
    origin: float,
    edge: float,
    magnitudes: Floats,
    rng: Generator,
) -> Floats:
    """Integrate each simulation's rate from each unrounded magnitude on, [catalogs, magnitudes].

    The other arguments are those of `simulate_catalogs`.
    """
    n, expected = plan.n_catalogs, np.zeros((plan.n_catalogs, len(magnitudes)))
    until, largest = np.full(n, plan.window.end - origin), np.full(n, plan.m_max - edge)
    for step in simulate_steps(weights, start.repeated(n), until, largest, EventBudget(plan), rng):
        shares = step.magnitudes.shares_above(magnitudes - edge)
        expected[step.catalogs] += step.expected[:, None] * shares
    return expected


def _expected_until(stops: Floats, step: SimulatedSteps) -> Floats:
    """Integrate each catalog's rate in this step, as far as it precedes each stop."""
    starts, ends = step.spells.starts, step.spells.ends
    found = step.expected_in_spells[:, None] * (stops >= ends[:, None])
    rows, columns = np.nonzero((stops > starts[:, None]) & (stops < ends[:, None]))
    waits = stops[columns] - starts[rows]
    found[rows, columns] = (step.levels[rows] * integrals(waits)).sum(axis=1)
    return np.add.reduceat(found, step.spells.firsts)


def simulate_steps(
    weights: dict[str, Any],
    start: Start,
    until: Floats,
    largest: Floats,
    budget: EventBudget,
    rng: Generator,
) -> Iterator[SimulatedSteps]:
    """Continue each catalog until its time, with sizes up to its `largest`."""
    history, starts, so_far, belief = start
    catalogs, regimes = np.arange(len(history)), Regimes.drawn(belief, starts, rng)
    while len(catalogs):
        law, waited = next_step(weights, history), starts - history.now
        factors = _draw_factors(law, so_far[:, 0, -1], waited, rng)
        usual = law.levels * decays(waited)
        magnitudes = _Magnitudes(history, law.betas, largest[catalogs])
        due = np.minimum(history.step_end, until[catalogs])
        spells, regimes = draw_spells(regimes, starts, due, usual.sum(axis=1), rng)
        levels = (factors[:, None] * usual)[spells.rows] * ~regimes.is_swarm[:, None]
        levels[:, -1] += regimes.rates  # the last exponential is a constant

        # A large event ends the step, and the spells after it are dropped.
        large_shares = magnitudes.large_share[spells.rows, None]
        arrivals = spells.starts + _first_wait(levels * large_shares, rng)
        has_large, kept = arrivals < spells.ends, spells.until_first(arrivals < spells.ends)
        spells = replace(spells, ends=np.minimum(arrivals, spells.ends)).take(kept)
        levels, lasts = levels[kept], spells.lasts
        ends, has_large = spells.ends[lasts], has_large[kept][lasts]
        rows, times = _draw_times(catalogs, spells, levels * (1 - large_shares[kept]), budget, rng)
        small = Events(rows, times, magnitudes.draw_small(rows, rng))
        rows = np.flatnonzero(budget.grant(catalogs, has_large.astype(np.int64)))
        large = Events(rows, ends[rows], magnitudes.draw_large(rows, rng))
        yield SimulatedSteps(catalogs, spells, levels, small, large, magnitudes)

        large_sizes = np.full(len(catalogs), -np.inf)
        large_sizes[rows] = large.sizes
        so_far = so_far * decays(ends - starts)[:, None] + decayed_sums(small, ends)
        after, is_midway = history.after(so_far, ends, large_sizes), ~has_large & (ends < due)
        takes_over = has_large & (after.leader_time == ends)
        regimes = regimes.take(kept).take(lasts).after_takeovers(takes_over, large_sizes, rng)
        if is_midway.any():  # these go on with the same step, and draw G given its events so far
            after = after.with_rows(is_midway, history.take(is_midway))
        so_far[~is_midway] = 0.0
        goes_on = (ends < until[catalogs]) & ~budget.censored[catalogs]
        catalogs, history, regimes = catalogs[goes_on], after.take(goes_on), regimes.take(goes_on)
        starts, so_far = ends[goes_on], so_far[goes_on]


def _draw_times(
    catalogs: Ints, spells: Spells, levels: Floats, budget: EventBudget, rng: Generator
) -> tuple[Ints, Floats]:
    """Draw the rows and the times of events whose rates have these levels as each spell begins."""
    areas, n_rates = integrals(spells.ends - spells.starts), len(DECAY_RATES)
    counts = budget.poisson(catalogs[spells.rows].repeat(n_rates), (levels * areas).ravel(), rng)
    cells = np.arange(len(counts)).repeat(counts)
    own, rates = cells // n_rates, DECAY_RATES[cells % n_rates]
    waits = -np.log1p(-rates * areas.ravel()[cells] * rng.random(len(cells))) / rates
    return spells.rows[own], spells.starts[own] + waits


def _draw_factors(law: StepLaw, counts: Floats, waited: Floats, rng: Generator) -> Floats:
    """Draw G, given the count of the step so far."""
    exposure, evidence = np.zeros(len(counts)), law.log_weights
    if waited.any() or counts.any():
        exposure = (law.levels * integrals(waited)).sum(axis=1)
        evidence = law.log_evidence(counts, exposure)
    chosen = np.arange(len(counts)), draw_indices(evidence, rng)
    shapes, means = law.shapes[chosen], law.means[chosen]
    return rng.gamma(shapes + counts) / (shapes / means + exposure)


def _first_wait(levels: Floats, rng: Generator) -> Floats:
    """Draw the wait for the first event of any of the exponentials, or ∞ if none comes."""
    with np.errstate(divide="ignore", over="ignore"):
        used_up = rng.standard_exponential(levels.shape) * DECAY_RATES / levels
        return (-np.log1p(-np.minimum(used_up, 1.0)) / DECAY_RATES).min(axis=1)


class _Magnitudes:
    """This draws one step's rounded sizes, from below or above the `large_size`."""

    def __init__(self, history: History, betas: Floats, largest: Floats) -> None:
        self._edges, self._betas, self._step = segment_edges(history), betas, history.magnitude_step
        limits = np.minimum(history.large_size, largest), largest
        self._small, self._all = (
            -np.expm1(-(betas * spans(self._edges, limit)).sum(axis=1)) for limit in limits
        )
        self.large_share = 1 - self._small / self._all

    def shares_above(self, sizes: Floats) -> Floats:
        """Give the share of each catalog's events above each size, [catalogs, sizes]."""
        changes = np.diff(self._betas, prepend=0.0)[:, None]
        hazards = (changes @ (sizes - self._edges[:, :-1, None]).clip(0))[:, 0]
        return (1 + np.expm1(-hazards) / self._all[:, None]).clip(0)

    def draw_small(self, rows: Ints, rng: Generator) -> Floats:
        return self._quantiles(rows, self._small[rows] * rng.random(len(rows)))

    def draw_large(self, rows: Ints, rng: Generator) -> Floats:
        return self._quantiles(rows, rng.uniform(self._small[rows], self._all[rows]))

    def _quantiles(self, rows: Ints, levels: Floats) -> Floats:
        """Invert the hazard, which is linear in each segment, and round to the bins' centres."""
        at_edges = np.cumsum(self._betas[:, :-1] * np.diff(self._edges[:, :-1]), axis=1)
        slopes, hazards = np.diff(1 / self._betas, axis=1), -np.log1p(-levels)
        sizes = hazards / self._betas[:, 0].take(rows)
        # Ever fewer events reach each further segment.
        beyond, own = np.arange(len(rows)), rows
        for knot, change in zip(at_edges.T, slopes.T, strict=True):
            excess = hazards - knot.take(own)
            kept = np.flatnonzero(excess > 0)
            beyond, own, hazards = beyond[kept], own[kept], hazards[kept]
            sizes[beyond] += excess[kept] * change.take(own)
        step = np.maximum(self._step, 1e-9).take(rows)
        return (np.floor(sizes / step) + 0.5) * step
