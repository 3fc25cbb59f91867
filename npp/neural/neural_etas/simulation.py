"""This module simulates `neural_etas` by thinning (Ogata 1981), from the rate that is scored.

For each event of a catalog, the network runs once and gives the factors of the rate, under the
ceiling. Compiled code then does the rest:

1. It proposes times from a bound on the rate, which is constant between two knots, and accepts one
   with probability rate/bound. The rate includes the fallback, and sums both streams.
2. It draws the magnitude from the law of the stream that accepted.
3. It updates the fallback's weights, the history and the features by the new event.

A network that reads covariates also runs at each reading of them. The first step then stops at the
end of the interval's piece, and if no event has come, goes on from there with the new factors.

A pool of catalogs advances in step, so that the network runs on all of them at once. A catalog that
ends hands its slot in the pool to a new one.

Shapes: N slots in the pool, S streams, E experts, J knots, M members.
"""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
import torch

from npp.core.simulation import SimulationPlan, Simulations
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import TOLERANCE
from npp.neural.covariates.reader import CovariateReader
from npp.neural.decoders.base import CLIP
from npp.neural.decoders.magnitudes import draw_roll_off
from npp.neural.intervals import Intervals
from npp.neural.neural_etas.experts import (
    BasisTerms,
    RatesUntilNextEvent,
    fill_basis_terms,
    fill_expert_rates,
)
from npp.neural.neural_etas.fallback import next_weight
from npp.neural.neural_etas.features import FeatureSettings, HistoryState, add_event, fill_features
from npp.neural.neural_etas.network import NeuralETASNetwork
from npp.neural.training.allocator import keep_freed_memory
from npp.neural.training.threads import single_threaded_workers
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled, inner
from npp.process.magnitudes import rounded

# The pool is cut into parts that have their own random generators, so that no result depends on the
# number of threads. A part must be large, or the threads would wait for the interpreter's lock.
_SMALLEST_PART, _PART, _N_PARTS = 128, 1024, 4


class _Constants(NamedTuple):
    """These values are the same for all simulated catalogs.

    Attributes:
        start, end: The simulated window, in days.
        max_events: A catalog with more events than this is stopped, and marked as censored.
        step: The step to which magnitudes are rounded.
        switch_probability: The probability, at each event, of switching to the fallback.
        fallback_factors: The weights of the experts in the fallback's rate, [S, E].
        magnitude_laws: Each stream's β, the lower edge of its magnitudes, and their range, [S, 3].
        wait_scale: The floor, centre and spread of `WaitScale`.
        readings: The waits at which pieces start and end. Without covariates: 0 and infinity.
    """

    start: float
    end: float
    max_events: int
    step: float
    switch_probability: float
    fallback_factors: Floats
    magnitude_laws: Floats
    wait_scale: tuple[float, float, float]
    readings: Floats


class _Pool(NamedTuple):
    """This is the state of the catalogs that are being simulated, with a row for each slot.

    Attributes:
        history, expert_rates, features: What is known after each catalog's last event.
        fallback_weights: The weights π of the fallback, [N, S].
        last: The time of each catalog's last event, in days.
        counts: The numbers of events so far, which pass `max_events` in a censored catalog.
        magnitudes: The magnitude of each catalog's last event, or NaN if the catalog has ended.
        piece: The piece of its interval that each catalog is in, which is 0 just after an event.
        log_ratios: The fallback's log-likelihood less the network's in that interval, [N, S].
    """

    history: HistoryState
    expert_rates: RatesUntilNextEvent
    features: Floats
    fallback_weights: Floats
    last: Floats
    counts: Ints
    magnitudes: Floats
    piece: Ints
    log_ratios: Floats


def _arrays(pool: _Pool) -> list[np.ndarray]:
    return [*pool.history, *pool.expert_rates, *pool[2:]]


def _copies(pool: _Pool, size: int) -> _Pool:
    history, expert_rates, *rest = pool

    def repeated(arrays: Iterable[np.ndarray]) -> list[np.ndarray]:
        return [values.repeat(size, 0) for values in arrays]

    expert_rates = RatesUntilNextEvent(*repeated(expert_rates))
    return _Pool(HistoryState(*repeated(history)), expert_rates, *repeated(rest))


def simulate_by_thinning(
    network: NeuralETASNetwork, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
) -> Simulations:
    """Continue the task's events, given that none came between the last and the window's start."""
    keep_freed_memory()
    with single_threaded_workers() as workers:
        return _simulate(network, task, plan, rng, workers)


def _simulate(
    network: NeuralETASNetwork,
    task: CatalogTask,
    plan: SimulationPlan,
    rng: np.random.Generator,
    workers: Executor,
) -> Simulations:
    reader = CovariateReader.of(network.covariate_scales, task, plan.window.end)
    block, weights = network.open_interval(task)
    last = np.array([min(Intervals.of(task).starts[-1], plan.window.start)])
    state = (block.features, weights, last, np.zeros(1, np.int64), np.zeros(1))
    first_piece = (np.zeros(1, np.int64), np.zeros_like(weights))
    initial_pool = _Pool(block.history, block.expert_rates, *state, *first_piece)
    constants = _constants(network, plan, reader)
    ids = np.arange(min(plan.n_catalogs, _PART * _N_PARTS))
    pool, slots, n_begun = _copies(initial_pool, len(ids)), np.arange(len(ids)), len(ids)
    steps, censored = [], np.zeros(plan.n_catalogs, bool)
    generators = rng.spawn(_N_PARTS)

    @torch.inference_mode()
    def advance(part: Ints, generator: np.random.Generator) -> None:
        covariates = None if reader is None else reader.inputs(pool.last[part], pool.piece[part])
        corrections = network.corrections(pool.features[part], covariates)
        factors, shapes = (
            np.ascontiguousarray(values.numpy(), np.float32) for values in corrections
        )
        _advance(network.feature_settings, constants, pool, part, factors, shapes, generator)

    while len(slots):
        if len(slots) >= 2 * _SMALLEST_PART:
            n_parts = _N_PARTS if len(slots) > 2 * _PART else 2
            list(workers.map(advance, np.array_split(slots, n_parts), generators))
        else:
            advance(slots, generators[0])
        ends = np.isnan(pool.magnitudes[slots])
        running, ended = slots[~ends], slots[ends]
        struck = running[pool.piece[running] == 0]
        steps.append((ids[struck], pool.last[struck], pool.magnitudes[struck].round(10)))
        if len(ended):
            censored[ids[ended]] = pool.counts[ended] > plan.max_events
            reused = ended[: plan.n_catalogs - n_begun]
            for values, initial in zip(_arrays(pool), _arrays(initial_pool), strict=True):
                values[reused] = initial
            ids[reused], n_begun = n_begun + np.arange(len(reused)), n_begun + len(reused)
            slots = np.sort(np.append(running, reused))
    return Simulations.gather(steps, censored)


def _constants(
    network: NeuralETASNetwork, plan: SimulationPlan, reader: CovariateReader | None
) -> _Constants:
    limits, scale = network.thresholds, network.wait_scale
    edges = np.array([limits.target_edge, limits.cut_edge])
    tops = np.array([plan.m_max, limits.target_edge - 10 * TOLERANCE])
    return _Constants(
        float(plan.window.start),
        float(plan.window.end),
        int(plan.max_events),
        float(limits.step),
        network.fallback,
        network.fallback_factors().double().numpy()[0, :, :, 0].copy(),
        np.column_stack([network.betas, edges, tops - edges]),
        (scale.floor, scale.centre, scale.spread),
        np.array([0.0, np.inf]) if reader is None else reader.readings,
    )


@inner
def _totals(factors: Floats, fallback_factors: Floats, values: Floats, out: Floats) -> None:
    """Fill `out` [2, S] with the network's and the fallback's sums of basis terms [E, J]."""
    for s in range(len(fallback_factors)):
        network = fallback = 0.0
        for e in range(values.shape[0]):
            for j in range(values.shape[1]):
                network += factors[s, e, j] * values[e, j]
                fallback += fallback_factors[s, e] * values[e, j]
        out[0, s], out[1, s] = network, fallback


@inner
def _rate_bound(
    factors: Floats, fallback_factors: Floats, pool: _Pool, row: int, knot: int
) -> float:
    """Bound the total rate of all streams between this knot and the next.

    An expert's rate falls, so it is largest at this knot. Its factor is linear, so it is largest at
    one of the two.
    """
    detected, next_knot = pool.expert_rates.detected, min(knot + 1, factors.shape[2] - 1)
    total = 0.0
    for e in range(factors.shape[1]):
        at_knot = at_next_knot = 0.0
        for s in range(len(fallback_factors)):
            weight = pool.fallback_weights[row, s]
            fallback = weight * fallback_factors[s, e]
            at_knot += (1 - weight) * factors[s, e, knot] + fallback
            at_next_knot += (1 - weight) * factors[s, e, next_knot] + fallback
        largest = max(at_knot * detected[row, e, knot], at_next_knot * detected[row, e, next_knot])
        total += largest * pool.expert_rates.at_knots[row, e, knot]
    return total


@inner
def _add_survival(
    factors: Floats, fallback_factors: Floats, integrals: Floats, sign: float, log_ratios: Floats
) -> None:
    """Add `sign` times the network's integral less the fallback's to each stream's log ratio."""
    for s in range(len(fallback_factors)):
        for e in range(integrals.shape[0]):
            for j in range(integrals.shape[1]):
                log_ratios[s] += (
                    sign * (factors[s, e, j] - fallback_factors[s, e]) * integrals[e, j]
                )


@compiled
def _advance(
    settings: FeatureSettings,
    constants: _Constants,
    pool: _Pool,
    slots: Ints,
    factors: Floats,
    shapes: Floats,
    rng: np.random.Generator,
) -> None:
    """Draw the next event of the catalog in each of `slots`, and update its row of the pool.

    A catalog whose piece ends without an event only moves on to its next piece.

    `factors` [slots, S, E, J] and `shapes` [slots, M, S, 8] are the network's `Corrections`.
    """
    experts, knots = settings.experts, settings.experts.knots
    fallback_factors = constants.fallback_factors
    integrals, rates = np.empty(factors.shape[2:]), np.empty(factors.shape[2:])
    basis = BasisTerms(integrals, rates, np.empty((3, len(experts.decay_rates))))
    at_event = np.empty((2, len(fallback_factors)))
    floor, centre, spread = constants.wait_scale
    for index in range(len(slots)):
        row, own_factors = slots[index], factors[index]
        piece, log_ratios = pool.piece[row], pool.log_ratios[row]
        piece_start, piece_end = constants.readings[piece], constants.readings[piece + 1]
        if piece > 0:  # the basis terms' integrals count from the event, not from the piece's start
            fill_basis_terms(experts, pool.expert_rates, row, piece_start, basis)
            _add_survival(own_factors, fallback_factors, integrals, -1.0, log_ratios)
        remaining = constants.end - pool.last[row]
        wait = max(constants.start - pool.last[row], piece_start)
        longest = min(remaining, piece_end)
        # The next proposal comes when the integral of the bound has used up an exponential budget.
        knot, stream, budget = 0, -1, -np.log(1 - rng.random())
        while stream < 0 and wait < longest:
            while knot + 1 < len(knots) and knots[knot + 1] <= wait:
                knot += 1
            stop = min(knots[knot + 1], longest) if knot + 1 < len(knots) else longest
            bound = _rate_bound(own_factors, fallback_factors, pool, row, knot)
            if budget >= bound * (stop - wait):
                budget, wait = budget - bound * (stop - wait), stop
                continue
            budget, wait = -np.log(1 - rng.random()), wait + budget / bound
            fill_basis_terms(experts, pool.expert_rates, row, wait, basis)
            _totals(own_factors, fallback_factors, rates, at_event)
            # The proposal becomes an event of a stream with probability (its rate)/bound.
            remainder = rng.random() * bound
            for s in range(len(fallback_factors)):
                weight = pool.fallback_weights[row, s]
                remainder -= (1 - weight) * at_event[0, s] + weight * at_event[1, s]
                stream = s if stream < 0 and remainder < 0 else stream
        if stream < 0 and piece_end < remaining:
            fill_basis_terms(experts, pool.expert_rates, row, piece_end, basis)
            _add_survival(own_factors, fallback_factors, integrals, 1.0, log_ratios)
            pool.piece[row] += 1
            continue
        pool.counts[row] += stream >= 0
        if stream < 0 or pool.counts[row] > constants.max_events:
            pool.magnitudes[row] = np.nan
            continue

        scaled_wait = min(max((np.log(wait + floor) - centre) / spread, -CLIP), CLIP)
        law = constants.magnitude_laws[stream]
        beta, edge, span = law[0], law[1], law[2]
        magnitude = edge + draw_roll_off(shapes[index, :, stream], scaled_wait, beta, span, rng)
        magnitude = rounded(magnitude, constants.step)
        time = max(pool.last[row] + wait, np.nextafter(pool.last[row], np.inf), constants.start)
        pool.last[row] = min(time, np.nextafter(constants.end, -np.inf))
        pool.magnitudes[row] = magnitude

        # The new event joins the history exactly as an observed event does in scoring.
        _add_survival(own_factors, fallback_factors, integrals, 1.0, log_ratios)
        log_ratios[stream] += np.log(at_event[1, stream] / at_event[0, stream])
        for s in range(len(fallback_factors)):
            pool.fallback_weights[row, s] = next_weight(
                pool.fallback_weights[row, s], log_ratios[s], constants.switch_probability
            )
            log_ratios[s] = 0.0
        pool.piece[row] = 0
        add_event(settings, pool.history, row, (pool.last[row], wait, magnitude), basis)
        fill_expert_rates(experts, pool.history.expert_sums[row], pool.expert_rates, row)
        fill_features(
            settings, pool.history, row, pool.expert_rates.at_knots[row], pool.features[row]
        )
