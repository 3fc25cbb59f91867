"""Simulating the anchored network by thinning.

A pool of catalogs advances in step. The network runs on all of them at once, and compiled code then
draws each one's next event. A catalog that ends hands its place to a new one.

Shapes: N places in the pool, S streams, E experts, J knots, M members.
"""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
import torch

from npp.core.simulation import SimulationPlan, Simulations
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import TOLERANCE
from npp.neural.decoders.magnitudes import draw_roll_off
from npp.neural.decoders.monotone import CLIP
from npp.neural.intervals import Intervals
from npp.neural.neural_etas.experts import Outlook, Pieces, look_ahead, pieces
from npp.neural.neural_etas.fallback import next_weight
from npp.neural.neural_etas.features import Memory, Summary, describe, remember
from npp.neural.neural_etas.network import AnchoredNetwork
from npp.neural.training.allocator import keep_freed_memory
from npp.neural.training.threads import single_threaded_workers
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled, inner
from npp.process.magnitudes import rounded

# Threads take parts of the pool, each with its own random numbers, so their number changes no
# result. A part must be large for the work that releases the interpreter's lock to dominate.
_SMALLEST_PART, _PART, _N_PARTS = 128, 1024, 4


class _Setting(NamedTuple):
    """What all catalogs share.

    Attributes:
        plain: The factors of the fallback, [S, E].
        leave: The chance, at each event, of leaving the network for it.
        laws: For each stream: β, the lower edge of its magnitudes, and their span, [S, 3].
        wait_scale: The floor, centre and spread of `WaitScale`.
    """

    start: float
    end: float
    max_events: int
    step: float
    leave: float
    plain: Floats
    laws: Floats
    wait_scale: tuple[float, float, float]


class _Pool(NamedTuple):
    """The catalogs under way.

    Attributes:
        fallback: The weight of the fallback, [N, S].
        counts: Their events so far, which pass `max_events` in one that is censored.
        magnitudes: Of their last events; NaN where the catalog has ended.
    """

    memory: Memory
    outlook: Outlook
    features: Floats
    fallback: Floats
    last: Floats
    counts: Ints
    magnitudes: Floats


def _arrays(pool: _Pool) -> list[np.ndarray]:
    return [*pool.memory, *pool.outlook, *pool[2:]]


def _copies(pool: _Pool, size: int) -> _Pool:
    memory, outlook, *rest = pool

    def repeated(arrays: Iterable[np.ndarray]) -> list[np.ndarray]:
        return [values.repeat(size, 0) for values in arrays]

    return _Pool(Memory(*repeated(memory)), Outlook(*repeated(outlook)), *repeated(rest))


def simulate_anchored(
    network: AnchoredNetwork, task: CatalogTask, plan: SimulationPlan, rng: np.random.Generator
) -> Simulations:
    """Continue the task's events, given that none came between the last and the window's start."""
    keep_freed_memory()
    with single_threaded_workers() as workers:
        return _simulate(network, task, plan, rng, workers)


def _simulate(
    network: AnchoredNetwork,
    task: CatalogTask,
    plan: SimulationPlan,
    rng: np.random.Generator,
    workers: Executor,
) -> Simulations:
    present, fallback = network.present(task)
    last = np.array([min(Intervals.of(task).starts[-1], plan.window.start)])
    state = (present.features, fallback, last, np.zeros(1, np.int64), np.zeros(1))
    fresh, setting = _Pool(present.memory, present.outlook, *state), _setting(network, plan)
    ids = np.arange(min(plan.n_catalogs, _PART * _N_PARTS))
    pool, places, n_begun = _copies(fresh, len(ids)), np.arange(len(ids)), len(ids)
    steps, censored = [], np.zeros(plan.n_catalogs, bool)
    streams = rng.spawn(_N_PARTS)

    @torch.inference_mode()
    def advance(part: Ints, stream: np.random.Generator) -> None:
        laws = network.corrections(pool.features[part])
        factors, shapes = (np.ascontiguousarray(values.numpy(), np.float32) for values in laws)
        _advance(network.summary, setting, pool, part, factors, shapes, stream)

    while len(places):
        if len(places) >= 2 * _SMALLEST_PART:
            n_parts = _N_PARTS if len(places) > 2 * _PART else 2
            list(workers.map(advance, np.array_split(places, n_parts), streams))
        else:
            advance(places, streams[0])
        ends = np.isnan(pool.magnitudes[places])
        going, ended = places[~ends], places[ends]
        steps.append((ids[going], pool.last[going], pool.magnitudes[going].round(10)))
        if len(ended):
            censored[ids[ended]] = pool.counts[ended] > plan.max_events
            reused = ended[: plan.n_catalogs - n_begun]
            for values, initial in zip(_arrays(pool), _arrays(fresh), strict=True):
                values[reused] = initial
            ids[reused], n_begun = n_begun + np.arange(len(reused)), n_begun + len(reused)
            places = np.sort(np.append(going, reused))
    return Simulations.gather(steps, censored)


def _setting(network: AnchoredNetwork, plan: SimulationPlan) -> _Setting:
    limits, scale = network.thresholds, network.wait_scale
    edges = np.array([limits.target_edge, limits.cut_edge])
    tops = np.array([plan.m_max, limits.target_edge - 10 * TOLERANCE])
    return _Setting(
        float(plan.window.start),
        float(plan.window.end),
        int(plan.max_events),
        float(limits.step),
        network.fallback,
        network.plain_factors().double().numpy()[0, :, :, 0].copy(),
        np.column_stack([network.betas, edges, tops - edges]),
        (scale.floor, scale.centre, scale.spread),
    )


@inner
def _totals(factors: Floats, plain: Floats, values: Floats, out: Floats) -> None:
    """The network's and the fallback's sum of pieces [E, J] for each stream, into `out` [2, S]."""
    for s in range(len(plain)):
        own = other = 0.0
        for e in range(values.shape[0]):
            for j in range(values.shape[1]):
                own += factors[s, e, j] * values[e, j]
                other += plain[s, e] * values[e, j]
        out[0, s], out[1, s] = own, other


@inner
def _rate_bound(factors: Floats, plain: Floats, pool: _Pool, row: int, knot: int) -> float:
    """A bound on the rate from this knot to the next, over which the experts' own rates fall."""
    recorded, ahead, total = pool.outlook.recorded, min(knot + 1, factors.shape[2] - 1), 0.0
    for e in range(factors.shape[1]):
        here = there = 0.0
        for s in range(len(plain)):
            weight = pool.fallback[row, s]
            here += (1 - weight) * factors[s, e, knot] + weight * plain[s, e]
            there += (1 - weight) * factors[s, e, ahead] + weight * plain[s, e]
        most = max(here * recorded[row, e, knot], there * recorded[row, e, ahead])
        total += most * pool.outlook.at_knots[row, e, knot]
    return total


@compiled
def _advance(
    summary: Summary,
    setting: _Setting,
    pool: _Pool,
    places: Ints,
    factors: Floats,
    shapes: Floats,
    rng: np.random.Generator,
) -> None:
    """Draw the next event in each place, from its factors [S, E, J] and shapes [M, S, 8]."""
    experts, plain, knots = summary.experts, setting.plain, summary.experts.knots
    integrals, rates = np.empty(factors.shape[2:]), np.empty(factors.shape[2:])
    waited = Pieces(integrals, rates, np.empty((3, len(experts.rates))))
    at_event, areas = np.empty((2, len(plain))), np.empty((2, len(plain)))
    floor, centre, spread = setting.wait_scale
    for index in range(len(places)):
        row, mine = places[index], factors[index]
        wait, longest = max(setting.start - pool.last[row], 0.0), setting.end - pool.last[row]
        knot, stream, goal = 0, -1, -np.log(1 - rng.random())
        while stream < 0 and wait < longest:
            while knot + 1 < len(knots) and knots[knot + 1] <= wait:
                knot += 1
            stop = min(knots[knot + 1], longest) if knot + 1 < len(knots) else longest
            bound = _rate_bound(mine, plain, pool, row, knot)
            if goal >= bound * (stop - wait):
                goal, wait = goal - bound * (stop - wait), stop
                continue
            goal, wait = -np.log(1 - rng.random()), wait + goal / bound
            pieces(experts, pool.outlook, row, wait, waited)
            _totals(mine, plain, rates, at_event)
            left = rng.random() * bound
            for s in range(len(plain)):
                weight = pool.fallback[row, s]
                left -= (1 - weight) * at_event[0, s] + weight * at_event[1, s]
                stream = s if stream < 0 and left < 0 else stream
        pool.counts[row] += stream >= 0
        if stream < 0 or pool.counts[row] > setting.max_events:
            pool.magnitudes[row] = np.nan
            continue

        trend = min(max((np.log(wait + floor) - centre) / spread, -CLIP), CLIP)
        beta, edge, span = setting.laws[stream, 0], setting.laws[stream, 1], setting.laws[stream, 2]
        magnitude = edge + draw_roll_off(shapes[index, :, stream], trend, beta, span, rng)
        magnitude = rounded(magnitude, setting.step)
        time = max(pool.last[row] + wait, np.nextafter(pool.last[row], np.inf), setting.start)
        pool.last[row] = min(time, np.nextafter(setting.end, -np.inf))
        pool.magnitudes[row] = magnitude

        _totals(mine, plain, integrals, areas)
        for s in range(len(plain)):
            log_ratio = areas[0, s] - areas[1, s]
            log_ratio += np.log(at_event[1, s] / at_event[0, s]) if s == stream else 0.0
            pool.fallback[row, s] = next_weight(pool.fallback[row, s], log_ratio, setting.leave)
        remember(summary, pool.memory, row, (pool.last[row], wait, magnitude), waited)
        look_ahead(experts, pool.memory.expert_sums[row], pool.outlook, row)
        describe(summary, pool.memory, row, pool.outlook.at_knots[row], pool.features[row])
