"""A causal summary of a catalog's whole history, kept up to date in constant time for each event.

The *memory* after an event holds decayed sums over all earlier events and the last few events
themselves. `describe` turns it into the inputs of a network. Training, scoring and simulation all
call these same functions, which Numba compiles.

Shapes: N rows, E experts, R decay rates, J knots, T time scales.
"""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import TOLERANCE, Thresholds
from npp.neural.intervals import Intervals, blocks_of
from npp.neural.neural_etas.ceiling import NO_MAINSHOCK, Ceiling, ceiling_weights, update_mainshock
from npp.neural.neural_etas.experts import Experts, Outlook, Pieces, look_ahead, pieces
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled, inner
from npp.numerics.decay import decay_and_loss

INPUTS = ("counts", "magnitudes", "recent", "experts", "residuals", "clock")

_N_SCALES = 10
# The last few events are shown singly, and the time that the last 2, 4 … 32 took.
_N_SHOWN, _N_SPANS = 4, 5
_N_WAITS = 2**_N_SPANS
# The experts' rates are shown at every fourth knot.
_KNOT_STRIDE = 4
# The decayed sums: of 1, of the magnitude x in units of 1/β, of e^{0.8x} (which large events
# dominate), of e^{−3x} (small ones), of targets, and then of what each expert expected.
_COUNT, _SIZE, _LARGE, _SMALL, _TARGETS, _EXPECTED = range(6)
# Added to each mark, so that even in float32 the sums stay clear of the slow denormal numbers.
_TINY = 1e-15


class Summary(NamedTuple):
    """How the history is summed up.

    Attributes:
        scales: The decay rates of the sums, [T].
        beta: Of all events' Gutenberg-Richter law.
    """

    experts: Experts
    scales: Floats
    beta: float
    cut_edge: float
    target_edge: float
    ceiling: Ceiling

    @classmethod
    def of(
        cls, experts: Experts, thresholds: Thresholds, beta: float, ceiling: Ceiling
    ) -> "Summary":
        times = np.geomspace(10 * experts.knots[1], 30 * experts.knots[-1], _N_SCALES)
        edges = float(thresholds.cut_edge), float(thresholds.target_edge)
        return cls(experts, 1 / times, float(beta), *edges, ceiling)

    def widths(self) -> dict[str, int]:
        """The number of features in each group, in the order of `describe`."""
        n_experts, n_knots = len(self.experts.mu), len(self.experts.knots[::_KNOT_STRIDE])
        sizes = (2 * _N_SCALES, 3 * _N_SCALES, 2 * _N_SHOWN + _N_SPANS)
        return dict(
            zip(INPUTS, (*sizes, n_experts * n_knots, n_experts * _N_SCALES, 5), strict=True)
        )

    def columns(self, inputs: list[str]) -> Ints:
        """Those of these groups, after one that is always 0 and lets there be no group at all."""
        groups = np.repeat(["", *INPUTS], [1, *self.widths().values()])
        return np.concatenate([np.flatnonzero(groups == name) for name in ("", *inputs)])

    def blank_features(self, n_rows: int) -> Floats:
        return np.zeros((n_rows, 1 + sum(self.widths().values()) + len(self.experts.knots)))


class Memory(NamedTuple):
    """All that is kept of the history after an event.

    Attributes:
        expert_sums: Decayed productivities, [N, E, R].
        sums: See `_COUNT` and those after it, [N, 5 + E, T].
        waits, excess: The last events' gaps and magnitudes above the cut, the latest first.
        time: Of the last event, [N].
        mainshock: What the ceiling keeps, [N, 4].
    """

    expert_sums: Floats
    sums: Floats
    waits: Floats
    excess: Floats
    time: Floats
    mainshock: Floats

    @classmethod
    def empty(cls, experts: Experts) -> "Memory":
        return cls(
            np.zeros((1, *experts.weights.shape)),
            np.zeros((1, _EXPECTED + len(experts.mu), _N_SCALES)),
            np.full((1, _N_WAITS), experts.knots[-1]),
            np.zeros((1, _N_SHOWN)),
            np.zeros(1),
            np.array([NO_MAINSHOCK]),
        )


class Stretch(NamedTuple):
    """Consecutive intervals of a catalog.

    Attributes:
        features, outlook: What is known as each opens.
        integrals, rates: The experts' pieces at its end, [N, E, J]; 0 for the open last one.
        memory: One row, after the last of its events.
    """

    features: Floats
    outlook: Outlook
    integrals: Floats
    rates: Floats
    memory: Memory


@inner
def remember(
    summary: Summary,
    memory: Memory,
    row: int,
    event: tuple[float, float, float],
    waited: Pieces,
) -> None:
    """Add an event (time, wait, magnitude) to a row, given the experts' pieces at its wait."""
    (time, wait, magnitude), experts = event, summary.experts
    expert_sums, sums = memory.expert_sums, memory.sums
    integrals, rates, decays = waited.integrals, waited.rates, waited.scratch[0]
    for k in range(len(experts.rates)):
        decays[k] = decay_and_loss(experts.rates[k] * wait)[0]
    for e in range(len(experts.mu)):
        above = magnitude - experts.m_min[e]
        mark = _TINY + (np.exp(experts.alpha[e] * above) if above >= -10 * TOLERANCE else 0.0)
        for k in range(len(experts.rates)):
            expert_sums[row, e, k] = expert_sums[row, e, k] * decays[k] + mark
    for t in range(_N_SCALES):
        decays[t] = decay_and_loss(summary.scales[t] * wait)[0]
    size = summary.beta * (magnitude - summary.cut_edge)
    is_target = 1.0 if magnitude > summary.target_edge - 10 * TOLERANCE else 0.0
    own = (1.0, size, np.exp(0.8 * size), np.exp(-3 * size), is_target)
    for kind in range(sums.shape[1]):
        mark = _TINY + (own[kind] if kind < _EXPECTED else 0.0)
        for j in range(integrals.shape[1] if kind >= _EXPECTED else 0):
            mark += integrals[kind - _EXPECTED, j]
        for t in range(_N_SCALES):
            sums[row, kind, t] = sums[row, kind, t] * decays[t] + mark
    for i in range(_N_WAITS - 1, 0, -1):
        memory.waits[row, i] = memory.waits[row, i - 1]
    for i in range(_N_SHOWN - 1, 0, -1):
        memory.excess[row, i] = memory.excess[row, i - 1]
    memory.waits[row, 0], memory.excess[row, 0] = wait, magnitude - summary.cut_edge
    memory.time[row], expert_rate = time, 0.0
    for j in range(rates.shape[1]):
        expert_rate += rates[0, j]
    strength = 10 ** (magnitude - summary.cut_edge)
    update_mainshock(summary.ceiling, memory.mainshock[row], wait, strength, expert_rate)


@inner
def describe(summary: Summary, memory: Memory, row: int, at_knots: Floats, out: Floats) -> None:
    """Fill in a row's features, given the experts' rates [E, J].

    They are the groups of `INPUTS`, and then the weights of the ceiling, which are no input.
    """
    sums, n_experts, floor, at = memory.sums[row], len(at_knots), summary.experts.knots[1], 1
    for t in range(_N_SCALES):
        count = sums[_COUNT, t]
        out[at + t] = np.log(count + 0.5)
        out[at + t + _N_SCALES] = np.log(sums[_TARGETS, t] + 0.5)
        # Means shrink to those of Gutenberg-Richter where a scale holds few events.
        out[at + t + 2 * _N_SCALES] = (sums[_SIZE, t] + 2) / (count + 2)
        out[at + t + 3 * _N_SCALES] = (sums[_SMALL, t] + 0.5) / (count + 2)
        out[at + t + 4 * _N_SCALES] = np.log((sums[_LARGE, t] + 3) / (count + 1))
    at += 5 * _N_SCALES

    for i in range(_N_SHOWN):
        out[at + i] = np.log(memory.waits[row, i] + floor)
        out[at + i + _N_SHOWN + _N_SPANS] = memory.excess[row, i]
    span = memory.waits[row, 0]
    for doubling in range(_N_SPANS):
        for i in range(1 << doubling, 2 << doubling):
            span += memory.waits[row, i]
        out[at + _N_SHOWN + doubling] = np.log(span + floor)
    at += 2 * _N_SHOWN + _N_SPANS

    for e in range(n_experts):  # the first expert's rates, and the others' over them
        for j in range(0, at_knots.shape[1], _KNOT_STRIDE):
            out[at] = np.log((at_knots[e, j] + 1e-12) / (at_knots[0, j] + 1e-12 if e else 1.0))
            at += 1
    for e in range(n_experts):
        for t in range(_N_SCALES):
            out[at] = np.log((sums[_TARGETS, t] + 2) / (sums[_EXPECTED + e, t] + 2))
            at += 1

    angle = 2 * np.pi * (memory.time[row] % 1)
    sine, cosine = np.sin(angle), np.cos(angle)
    out[at], out[at + 1] = sine, cosine
    out[at + 2], out[at + 3] = 2 * sine * cosine, cosine * cosine - sine * sine
    out[at + 4] = (memory.time[row] + 3) % 7 >= 5  # the weekend: day 0 was a Thursday
    mainshock, knots = memory.mainshock[row], summary.experts.knots
    ceiling_weights(summary.ceiling, mainshock, knots, at_knots[0], out[at + 5 :])


@compiled
def _walk(summary: Summary, events: Floats, stretch: Stretch, described: bool) -> None:
    """Fill `stretch` and advance its memory, for events [time, wait, magnitude] by row."""
    memory, outlook = stretch.memory, stretch.outlook
    scratch = np.empty((3, len(summary.experts.rates)))
    for row in range(len(stretch.features)):
        look_ahead(summary.experts, memory.expert_sums[0], outlook, row)
        if described:
            describe(summary, memory, 0, outlook.at_knots[row], stretch.features[row])
        if row < len(events):
            waited = Pieces(stretch.integrals[row], stretch.rates[row], scratch)
            pieces(summary.experts, outlook, row, events[row, 1], waited)
            remember(summary, memory, 0, (events[row, 0], events[row, 1], events[row, 2]), waited)


def stretches(summary: Summary, task: CatalogTask, blocks: list[range]) -> Iterator[Stretch]:
    """Each of these consecutive blocks of intervals, with the whole history before them."""
    start, catalog = blocks[0].start, task.catalog
    earlier = blocks_of(range(start))
    events = np.column_stack([catalog.times, Intervals.of(task).waits, catalog.magnitudes])
    memory = Memory.empty(summary.experts)
    for block in earlier + blocks:
        outlook, memory = Outlook.blank(summary.experts, len(block)), copy.deepcopy(memory)
        integrals, rates = np.zeros((2, *outlook.recorded.shape))
        stretch = Stretch(summary.blank_features(len(block)), outlook, integrals, rates, memory)
        _walk(summary, events[block.start : block.stop], stretch, block.start >= start)
        if block.start >= start:
            yield stretch
