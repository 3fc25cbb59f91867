"""Detection with a blind time (Hainzl 2016): its rate and its sampler.

An event goes unrecorded if a larger one came within the blind time T before it. If events above
some magnitude happen at the rate r, they are then recorded at the rate (1 − exp(−r·T))/T. Only
recorded events trigger. The *load* is λ·T, the number of all events expected in one blind time.

The blind time may drift. It is then the hidden state of a Markov chain; see `States`.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from npp.core.simulation import SimulationPlan, Simulations
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled, inner
from npp.numerics.decay import add_event, decay_levels
from npp.process.magnitudes import rounded
from npp.process.seismicity import Seismicity
from npp.process.triggering import Events, Omori

# In a simulation, a background that varies is taken as level over 15 minutes, or over less.
_CELLS_PER_DAY, _FEWEST_CELLS, _MOST_CELLS = 96, 4096, 2**21


def recorded_rate(true_rate: Floats, blind_time: Any) -> Floats:
    """Compute (1 − exp(−r·T))/T for the true rate r."""
    return true_rate * special.exprel(-true_rate * blind_time)


def log_recorded_in_bin(load: Floats, within: Floats, above: Floats) -> Floats:
    """Compute the log of T times the recorded rate in a magnitude bin.

    `within` and `above` are the shares of all true events that lie in the bin and above it.
    """
    return np.log(-np.expm1(-load * within) + 1e-300) - load * above


class States(NamedTuple):
    """These are the states that a network may be in. A fixed blind time is the only state.

    Attributes:
        seismicities: The one or two sets of ETAS parameters that the states use.
        blind_times: The blind time of each state.
        uses: The index in `seismicities` of each state's parameters.
        drift: The chance, at each recorded event, that the state is drawn anew from all of them.
    """

    seismicities: list[Seismicity]
    blind_times: Floats
    uses: Ints
    drift: float


def simulate_recorded(
    states: States, chances: Floats, history: Events, plan: SimulationPlan, rng: Generator
) -> Simulations:
    """Simulate the recorded events. Each catalog begins in a state that is drawn by `chances`."""
    first, window = states.seismicities[0], plan.window
    law, each = first.magnitudes, [seismicity.triggering for seismicity in states.seismicities]
    rows = [(one.productivity(law.edge), one.alpha, one.c, one.p) for one in each]
    K, alpha, c, p = np.transpose(rows).copy()
    triggering = Omori(K, alpha, c, p, law.edge, first.triggering.taper)
    rates, weights, levels = triggering.inherited(history, window)
    n_cells = np.clip(int(_CELLS_PER_DAY * window.length), _FEWEST_CELLS, _MOST_CELLS)
    edges = np.linspace(*window, 2 if first.background.is_constant else n_cells + 1)
    mu = np.array([s.background.expected(edges) / np.diff(edges) for s in states.seismicities])
    tables = _Tables(rates, 1 / rates, weights, K, alpha, mu, mu.max(axis=1), *states[1:])
    limits = np.array([law.beta, law.edge, law.step, plan.m_max, window.length])
    starts = rng.choice(len(chances), plan.n_catalogs, p=chances)
    simulate = partial(_simulate, tables, levels, starts, limits, plan.max_events, rng)
    return Simulations.in_turn(plan, simulate, first.branching_ratios(plan))


class _Tables(NamedTuple):
    """These are `States` as arrays for compiled code, with a row for each set of parameters.

    Attributes:
        rates, lifetimes, weights: The exponentials of Omori's law, and 1/rates.
        K: The productivity at the magnitudes' lower edge.
        mu, highest_mu: The background rate in equal cells of the window, and its maximum.
    """

    rates: Floats
    lifetimes: Floats
    weights: Floats
    K: Floats
    alpha: Floats
    mu: Floats
    highest_mu: Floats
    blind_times: Floats
    uses: Ints
    drift: float


@compiled
def _simulate(
    tables: _Tables,
    levels: Floats,
    starts: Ints,
    limits: Floats,
    cap: int,
    rng: Generator,
    first: int,
    counts: Ints,
    out: Floats,
) -> int:
    """Simulate catalogs as `Simulations.in_turn` asks, each from its state in `starts`."""
    used = 0
    for row in range(first, len(counts)):
        if used + cap >= out.shape[1]:
            return row
        room = out[:, used : used + cap + 1]
        counts[row] = _simulate_one(tables, levels.copy(), starts[row], limits, rng, room)
        used += min(counts[row], cap)
    return len(counts)


@inner
def _simulate_one(
    tables: _Tables, levels: Floats, state: int, limits: Floats, rng: Generator, out: Floats
) -> int:
    """Simulate one catalog by thinning, into `out` [2, room]; give the number of its events.

    `levels` holds the triggered rate at the start, by exponential, for each set of parameters.
    """
    (beta, edge, step, m_max, days), now, count = limits, 0.0, 0
    while count < out.shape[1]:
        blind_time, own = tables.blind_times[state], tables.uses[state]
        # Between events the triggered rate only falls, so this bounds T times the recorded rate.
        bound = -np.expm1(-(tables.highest_mu[own] + levels[own].sum()) * blind_time)
        wait = rng.exponential() * blind_time / bound
        now += wait
        if not now < days:
            break
        for each in range(len(levels)):
            decay_levels(levels[each], tables.rates, tables.lifetimes, wait)
        mu = tables.mu[own, int(now / days * tables.mu.shape[1])]
        load = (mu + levels[own].sum()) * blind_time
        recorded = -np.expm1(-load)
        if rng.random() * bound < recorded:
            # The recorded rate above a magnitude is inverted, between the edge and m_max.
            beyond = -np.expm1(-load * np.exp(-beta * (m_max - edge)))
            share = -np.log1p(-beyond - (1 - rng.random()) * (recorded - beyond)) / load
            magnitude = rounded(edge - np.log(min(share, 1.0)) / beta, step)
            out[0, count], out[1, count] = now, magnitude
            count += 1
            for each in range(len(levels)):
                productivity = tables.K[each] * np.exp(tables.alpha[each] * (magnitude - edge))
                add_event(levels[each], tables.weights[each], productivity)
            if tables.drift > 0 and rng.random() < tables.drift:
                state = int(rng.random() * len(tables.uses))
    return count
