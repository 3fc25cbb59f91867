"""The likelihood and the simulation of ETAS under rate-dependent detection (Hainzl 2016).

An event goes unrecorded if a larger one came within the blind time T_b before it. With the true
rate λ and the Gutenberg-Richter share S(m) above m, events above m are then recorded at the rate
ν(m) = (1 − exp(−λ·T_b·S(m)))/T_b.
"""

from typing import NamedTuple

import numpy as np

from baselines.etas.likelihood import Sequence, grid_for
from npp.data.magnitudes import NARROWEST_BIN
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled
from npp.numerics.decay import decay_and_loss, kernel_sums

# With panels of this width in log(τ + c) and this many nodes, the relative error is about 1e-4
# (for fitting) and 1e-9 (for scoring).
COARSE, FINE = (3.0, 3), (1.5, 7)


def partial_sums(order: int) -> Floats:
    """From the terms of Gauss's rule to the integrals up to each of its nodes, [nodes, terms]."""
    legendre = np.polynomial.legendre
    roots, weights = legendre.leggauss(order)
    through_each = np.linalg.inv(legendre.legvander(roots, order - 1))
    return legendre.legval(roots, legendre.legint(through_each, lbnd=-1)).T / weights


def quadrature(edges: Floats, ages: Floats, rule: tuple[float, int]) -> tuple[Floats, Floats, Ints]:
    """Gauss-Legendre nodes, weights and the piece of each, for the pieces between `edges`.

    `ages` is τ + c at the start of each piece, where τ is the time since the last event. In the
    logarithm of that, the rate is smooth.
    """
    width, order = rule
    spans = np.log1p(np.diff(edges) / ages)
    n_panels = np.ceil(spans / width).astype(np.int64)
    pieces = np.arange(len(spans)).repeat(n_panels)
    index = np.arange(len(pieces)) - (np.cumsum(n_panels) - n_panels)[pieces]
    roots, weights = np.polynomial.legendre.leggauss(order)
    step, age = (spans[pieces] / n_panels[pieces])[:, None], ages[pieces, None]
    growth = np.expm1((index[:, None] + (roots + 1) / 2) * step)
    nodes = np.minimum(edges[pieces, None] + age * growth, edges[pieces + 1, None])
    return nodes.ravel(), (age * (growth + 1) * step * weights / 2).ravel(), pieces.repeat(order)


def pieces_between(events: Floats, times: Floats, c: float) -> tuple[Floats, Floats]:
    """Sorted `times` cut further at every event, and τ + c at the start of each piece."""
    edges = np.union1d(times, events[(events > times[0]) & (events < times[-1])])
    latest = np.append(edges[0], events)[np.searchsorted(events, edges[:-1], side="right")]
    return edges, edges[:-1] - latest + c


class BlindTimeLikelihood:
    """The log-likelihood of times and magnitude bins, as a function of (μ, K, α, c, p, T_b, β).

    The nodes of the compensator's quadrature join the events as silent ones, so that one pass in
    linear time gives the rate and its gradient at both.
    """

    def __init__(self, sequence: Sequence, edge: float, step: float) -> None:
        window, n = sequence.window, len(sequence.times)
        # Whatever c is, the recorded rate changes little within the first seconds.
        age = min(5e-5, float(np.median(np.diff(sequence.times, append=window.end))) / 10)
        edges, ages = pieces_between(sequence.times, np.array(window), age)
        nodes, self.weights, _ = quadrature(edges, ages, COARSE)
        times = np.concatenate([nodes, sequence.times])
        order = np.argsort(times, kind="stable")
        self.times, places = times[order], np.argsort(order)
        self.nodes, self.events = places[:-n], places[-n:]
        self.scored, self.excess = self.events[sequence.n_history :], sequence.excess
        self.width = step or NARROWEST_BIN
        lower = sequence.excess[sequence.n_history :] + sequence.m_ref - self.width / 2
        self.lower = np.maximum(lower - edge, 0)
        self.grid = grid_for([sequence], shortest=age / 10)

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        mu, K, alpha, c, p, blind_time, beta = theta
        marks, slopes = np.full((2, len(self.times)), 1e-200)  # keeps the sums normal numbers
        marks[self.events] = boost = np.exp(alpha * self.excess)
        slopes[self.events] = boost * self.excess
        grid = self.grid.trimmed(c, p)
        sums = kernel_sums(self.times, marks, slopes, grid.rates, grid.weights_and_gradients(c, p))
        load = (mu + K * sums[0]) * blind_time  # the expected events in one blind time
        by_load = np.zeros(len(load))

        at_nodes = load[self.nodes]
        missed = np.expm1(-at_nodes)
        count = -np.einsum("n,n->", self.weights, missed) / blind_time
        by_load[self.nodes] = -self.weights * (1 + missed) / blind_time

        at_events, upper = load[self.scored], self.lower + self.width
        above = np.exp(-beta * upper)
        within = above * np.expm1(beta * self.width)
        seen = -np.expm1(-at_events * within)
        odds = (1 - seen) / seen
        value = (np.log(seen / (blind_time * self.width)) - at_events * above).sum() - count
        by_load[self.scored] = odds * within - above
        slope_within = above * self.width - self.lower * within
        by_beta = (at_events * (odds * slope_within + upper * above)).sum()

        by_sums = blind_time * np.einsum("kn,n->k", sums, by_load)[[0, 3, 1, 2]] * [1, K, K, K]
        by_blind_time = (np.einsum("n,n->", by_load, load) - len(seen) + count) / blind_time
        return float(value), np.array(
            [blind_time * by_load.sum(), *by_sums, by_blind_time, by_beta]
        )


class Process(NamedTuple):
    """One or more sets of ETAS parameters, and the states of detection that use them.

    Attributes:
        weights: Of each set's Omori law, on the `rates` of its exponentials.
        thetas: μ, K for the magnitudes' lower edge, and α, as the first columns for each set.
        blind_times, sets: For each state.
    """

    rates: Floats
    weights: Floats
    thetas: Floats
    blind_times: Floats
    sets: Ints


@compiled
def simulate_one(
    process: Process,
    levels: Floats,
    state: int,
    values: tuple[float, float],
    span: float,
    law: tuple[float, float, float],
    rng: np.random.Generator,
    out: Floats,
) -> int:
    """One catalog by thinning. Fills `out` [2, room] with times and magnitudes; gives their number.

    Args:
        levels: Each set's triggered rate at the start, by exponential.
        values: β, and the chance at an event that the `state` is drawn anew.
        law: The magnitudes' lower edge, step and largest value.
    """
    (rates, weights, thetas, blind_times, sets), (beta, drift) = process, values
    (edge, step, m_max), levels, now, count = law, levels.copy(), 0.0, 0
    while count < out.shape[1]:
        blind_time, own = blind_times[state], sets[state]
        # Between events the rate only falls.
        bound = -np.expm1(-(thetas[own, 0] + levels[own].sum()) * blind_time)
        wait = rng.exponential() * blind_time / bound
        now += wait
        if not now < span:
            break
        for each in range(len(levels)):
            for k in range(len(rates)):
                levels[each, k] = levels[each, k] * decay_and_loss(rates[k] * wait)[0] + 1e-200
        load = (thetas[own, 0] + levels[own].sum()) * blind_time
        seen = -np.expm1(-load)
        if rng.random() * bound < seen:
            beyond = -np.expm1(-load * np.exp(-beta * (m_max - edge)))
            share = -np.log1p(-beyond - (1 - rng.random()) * (seen - beyond)) / load
            magnitude = edge - np.log(min(share, 1.0)) / beta
            if step > 0:
                magnitude = np.floor(magnitude / step + 0.5 + 1e-9) * step
            out[0, count], out[1, count] = now, magnitude
            count += 1
            for each in range(len(levels)):
                boost = thetas[each, 1] * np.exp(thetas[each, 2] * (magnitude - edge))
                for k in range(len(rates)):
                    levels[each, k] += weights[each, k] * boost
            if drift > 0 and rng.random() < drift:
                state = int(rng.random() * len(sets))
    return count
