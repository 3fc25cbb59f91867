"""This module summarises the history of a catalog as the features h that the network reads.

The features are fixed functions of the earlier events; nothing here is learned. `HistoryState`
holds exponentially decayed sums over all earlier events, at 10 time scales, and the last few events
themselves. `add_event` updates it in constant time, and `fill_features` turns it into features.
Training, scoring and simulation all call these two functions, which Numba compiles.

The option `inputs` chooses among these groups of features:

- `counts`: the logarithms of the decayed numbers of all events, and of targets.
- `magnitudes`: decayed means of x, e^{−3x} and e^{0.8x}, where x = β·(m − m₀), β is the b-value
  times ln 10, and m₀ is the lower edge of the bin of m_cut. They show a change of b-value, missing
  small events, and large events.
- `recent`: the last 4 gaps and magnitudes, and the time spanned by the last 2, 4 … 32 gaps.
- `experts`: the logarithms of the first expert's rate and of the others' ratios to it, at every
  fourth knot of the coming interval.
- `residuals`: the log ratio of the observed number of targets to what each expert expected.
- `clock`: the last event's time of day, and whether it fell on a weekend.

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
from npp.neural.neural_etas.experts import (
    BasisTerms,
    ExpertTables,
    RatesUntilNextEvent,
    fill_basis_terms,
    fill_expert_rates,
)
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled, inner
from npp.numerics.decay import decay_and_loss

INPUTS = ("counts", "magnitudes", "recent", "experts", "residuals", "clock")

_N_SCALES = 10
# The network reads the last 4 events one by one, and the time spanned by the last 2, 4 … 32 gaps.
_N_RECENT, _N_SPANS = 4, 5
_N_WAITS = 2**_N_SPANS
# The experts' rates are read at every fourth knot.
_KNOT_STRIDE = 4
# The clock has two harmonics of the day, each as a sine and a cosine, and the weekend.
_N_CLOCK = 5
# The decayed sums: of 1, of the magnitude x in units of 1/β, of e^{0.8x} (which large events
# dominate), of e^{−3x} (small ones), of targets, and then of what each expert expected.
_COUNT, _SIZE, _LARGE, _SMALL, _TARGETS, _EXPECTED = range(6)
# Added to each mark, so that even in float32 the sums stay clear of the slow denormal numbers.
_TINY = 1e-15


class FeatureSettings(NamedTuple):
    """These constants determine how a history becomes features.

    Attributes:
        experts: The tables of the fitted experts.
        scales: The decay rates of the sums, per day, [T].
        beta: The Gutenberg-Richter β of all events above the cut.
        cut_edge, target_edge: The lower edges of the magnitude bins at `m_cut` and `m_target`.
        ceiling: The constants of the ceiling.
    """

    experts: ExpertTables
    scales: Floats
    beta: float
    cut_edge: float
    target_edge: float
    ceiling: Ceiling

    @classmethod
    def of(
        cls, experts: ExpertTables, thresholds: Thresholds, beta: float, ceiling: Ceiling
    ) -> "FeatureSettings":
        times = np.geomspace(10 * experts.knots[1], 30 * experts.knots[-1], _N_SCALES)
        edges = float(thresholds.cut_edge), float(thresholds.target_edge)
        return cls(experts, 1 / times, float(beta), *edges, ceiling)

    def widths(self) -> dict[str, int]:
        """Count the features in each group, in the order in which `fill_features` writes them."""
        n_experts, n_knots = len(self.experts.mu), len(self.experts.knots[::_KNOT_STRIDE])
        return {
            "counts": 2 * _N_SCALES,
            "magnitudes": 3 * _N_SCALES,
            "recent": 2 * _N_RECENT + _N_SPANS,
            "experts": n_experts * n_knots,
            "residuals": n_experts * _N_SCALES,
            "clock": _N_CLOCK,
        }

    def columns(self, inputs: list[str]) -> Ints:
        """Find the columns of these groups. A first column of zeros lets `inputs` be empty."""
        widths = self.widths()
        groups = np.repeat(["", *widths], [1, *widths.values()])
        return np.concatenate([np.flatnonzero(groups == name) for name in ("", *inputs)])

    def blank_features(self, n_rows: int) -> Floats:
        """Allocate rows for column 0, for all groups, and for the ceiling's J weights."""
        return np.zeros((n_rows, 1 + sum(self.widths().values()) + len(self.experts.knots)))


class HistoryState(NamedTuple):
    """This is all that is kept of the history after an event, for N catalogs.

    Attributes:
        expert_sums: The sums of exp(α·(m − m_min))·exp(−s_k·age) over the events, [N, E, R].
        sums: The decayed sums that `_COUNT` and the constants beside it name, [N, 5 + E, T].
        waits: The last 32 gaps in days, the latest first.
        magnitudes: The last 4 magnitudes above the cut, the latest first.
        time: The time of the last event in days, [N].
        mainshock: The ceiling's state of the current mainshock, [N, 4].
    """

    expert_sums: Floats
    sums: Floats
    waits: Floats
    magnitudes: Floats
    time: Floats
    mainshock: Floats

    @classmethod
    def empty(cls, experts: ExpertTables) -> "HistoryState":
        """Make the state of one catalog before its first event."""
        return cls(
            np.zeros((1, *experts.weights.shape)),
            np.zeros((1, _EXPECTED + len(experts.mu), _N_SCALES)),
            np.full((1, _N_WAITS), experts.knots[-1]),
            np.zeros((1, _N_RECENT)),
            np.zeros(1),
            np.array([NO_MAINSHOCK]),
        )


class IntervalBlock(NamedTuple):
    """This holds what the network and the likelihood need of N consecutive intervals of a catalog.

    Attributes:
        features, expert_rates: What is known as each interval opens.
        integrals, rates: The basis terms at each interval's end, [N, E, J]. They are 0 for the
            open interval after the catalog's last event.
        history: The state after the block's last event, as one row.
    """

    features: Floats
    expert_rates: RatesUntilNextEvent
    integrals: Floats
    rates: Floats
    history: HistoryState


@inner
def add_event(
    settings: FeatureSettings,
    history: HistoryState,
    row: int,
    event: tuple[float, float, float],
    basis: BasisTerms,
) -> None:
    """Add an event (time, wait, magnitude) to a row, given the basis terms at its wait."""
    (time, wait, magnitude), experts = event, settings.experts
    expert_sums, sums = history.expert_sums, history.sums
    integrals, rates, decays = basis.integrals, basis.rates, basis.scratch[0]
    for k in range(len(experts.decay_rates)):
        decays[k] = decay_and_loss(experts.decay_rates[k] * wait)[0]
    for e in range(len(experts.mu)):
        above = magnitude - experts.m_min[e]
        mark = _TINY + (np.exp(experts.alpha[e] * above) if above >= -10 * TOLERANCE else 0.0)
        for k in range(len(experts.decay_rates)):
            expert_sums[row, e, k] = expert_sums[row, e, k] * decays[k] + mark
    for t in range(_N_SCALES):
        decays[t] = decay_and_loss(settings.scales[t] * wait)[0]
    size = settings.beta * (magnitude - settings.cut_edge)
    is_target = 1.0 if magnitude > settings.target_edge - 10 * TOLERANCE else 0.0
    own = (1.0, size, np.exp(0.8 * size), np.exp(-3 * size), is_target)
    for kind in range(sums.shape[1]):
        mark = _TINY + (own[kind] if kind < _EXPECTED else 0.0)
        for j in range(integrals.shape[1] if kind >= _EXPECTED else 0):
            mark += integrals[kind - _EXPECTED, j]
        for t in range(_N_SCALES):
            sums[row, kind, t] = sums[row, kind, t] * decays[t] + mark
    for i in range(_N_WAITS - 1, 0, -1):
        history.waits[row, i] = history.waits[row, i - 1]
    for i in range(_N_RECENT - 1, 0, -1):
        history.magnitudes[row, i] = history.magnitudes[row, i - 1]
    history.waits[row, 0], history.magnitudes[row, 0] = wait, magnitude - settings.cut_edge
    history.time[row], expert_rate = time, 0.0
    for j in range(rates.shape[1]):
        expert_rate += rates[0, j]
    strength = 10 ** (magnitude - settings.cut_edge)
    update_mainshock(settings.ceiling, history.mainshock[row], wait, strength, expert_rate)


@inner
def fill_features(
    settings: FeatureSettings, history: HistoryState, row: int, at_knots: Floats, out: Floats
) -> None:
    """Write one row's features into `out`, given the experts' rates at the knots, [E, J].

    Column 0 stays 0. Then come the groups of `INPUTS`, and last the weights of the ceiling, which
    the network does not read.
    """
    sums, n_experts, floor, column = history.sums[row], len(at_knots), settings.experts.knots[1], 1
    for t in range(_N_SCALES):
        count = sums[_COUNT, t]
        out[column + t] = np.log(count + 0.5)
        out[column + t + _N_SCALES] = np.log(sums[_TARGETS, t] + 0.5)
        # Means shrink to those of Gutenberg-Richter where a scale holds few events.
        out[column + t + 2 * _N_SCALES] = (sums[_SIZE, t] + 2) / (count + 2)
        out[column + t + 3 * _N_SCALES] = (sums[_SMALL, t] + 0.5) / (count + 2)
        out[column + t + 4 * _N_SCALES] = np.log((sums[_LARGE, t] + 3) / (count + 1))
    column += 5 * _N_SCALES

    for i in range(_N_RECENT):
        out[column + i] = np.log(history.waits[row, i] + floor)
        out[column + i + _N_RECENT + _N_SPANS] = history.magnitudes[row, i]
    span = history.waits[row, 0]
    for doubling in range(_N_SPANS):
        for i in range(1 << doubling, 2 << doubling):
            span += history.waits[row, i]
        out[column + _N_RECENT + doubling] = np.log(span + floor)
    column += 2 * _N_RECENT + _N_SPANS

    for e in range(n_experts):  # the first expert's rates, and the others' ratios to them
        for j in range(0, at_knots.shape[1], _KNOT_STRIDE):
            out[column] = np.log((at_knots[e, j] + 1e-12) / (at_knots[0, j] + 1e-12 if e else 1.0))
            column += 1
    for e in range(n_experts):
        for t in range(_N_SCALES):
            out[column] = np.log((sums[_TARGETS, t] + 2) / (sums[_EXPECTED + e, t] + 2))
            column += 1

    angle = 2 * np.pi * (history.time[row] % 1)
    sine, cosine = np.sin(angle), np.cos(angle)
    out[column], out[column + 1] = sine, cosine
    out[column + 2], out[column + 3] = 2 * sine * cosine, cosine * cosine - sine * sine
    out[column + 4] = (history.time[row] + 3) % 7 >= 5  # the weekend: day 0 was a Thursday
    column += _N_CLOCK

    mainshock, knots = history.mainshock[row], settings.experts.knots
    ceiling_weights(settings.ceiling, mainshock, knots, at_knots[0], out[column:])


@compiled
def _fill_block(
    settings: FeatureSettings, events: Floats, block: IntervalBlock, with_features: bool
) -> None:
    """Fill the block and advance its history, through events given as rows (time, wait, m)."""
    history, expert_rates = block.history, block.expert_rates
    scratch = np.empty((3, len(settings.experts.decay_rates)))
    for row in range(len(block.features)):
        fill_expert_rates(settings.experts, history.expert_sums[0], expert_rates, row)
        if with_features:
            fill_features(settings, history, 0, expert_rates.at_knots[row], block.features[row])
        if row < len(events):
            basis = BasisTerms(block.integrals[row], block.rates[row], scratch)
            fill_basis_terms(settings.experts, expert_rates, row, events[row, 1], basis)
            add_event(settings, history, 0, (events[row, 0], events[row, 1], events[row, 2]), basis)


def interval_blocks(
    settings: FeatureSettings, task: CatalogTask, blocks: list[range]
) -> Iterator[IntervalBlock]:
    """Yield these consecutive blocks of intervals, each computed from the whole history."""
    start, catalog = blocks[0].start, task.catalog
    earlier = blocks_of(range(start))
    events = np.column_stack([catalog.times, Intervals.of(task).waits, catalog.magnitudes])
    history = HistoryState.empty(settings.experts)
    for rows in earlier + blocks:
        expert_rates = RatesUntilNextEvent.blank(settings.experts, len(rows))
        history = copy.deepcopy(history)
        integrals, rates = np.zeros((2, *expert_rates.detected.shape))
        block = IntervalBlock(
            settings.blank_features(len(rows)), expert_rates, integrals, rates, history
        )
        _fill_block(settings, events[rows.start : rows.stop], block, rows.start >= start)
        if rows.start >= start:
            yield block
