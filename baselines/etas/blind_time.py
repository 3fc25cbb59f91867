"""The log-likelihood of ETAS under a blind time; see `npp.process.blind_time`."""

from collections.abc import Mapping

import numpy as np

from baselines.etas.likelihood import Likelihood, Sequence, grid_for
from npp.data.magnitudes import NARROWEST_BIN, GutenbergRichter
from npp.numerics import quadrature
from npp.numerics.arrays import Floats
from npp.numerics.coordinates import Range
from npp.process.background import CONSTANT, Background
from npp.process.blind_time import log_recorded_in_bin

RANGES = {"blind_time": Range(1e-9, 10.0, "log"), "beta": Range(0.2, 10.0, "log")}


class BlindTimeLikelihood(Likelihood):
    """This is the log-likelihood of times and magnitude bins. θ ends with the blind time T and β.

    The integral of the recorded rate has no closed form. The nodes of its quadrature join the
    events, as events that trigger nothing, so that one pass in linear time gives λ at both.
    """

    _has_exact_integral = False

    def __init__(
        self, sequence: Sequence, law: GutenbergRichter, background: Background = CONSTANT
    ) -> None:
        gaps = np.diff(sequence.times, append=sequence.window.end)
        # Whatever c is, the recorded rate changes little within the first seconds.
        age = min(5e-5, float(np.median(gaps)) / 10)
        super().__init__(sequence, grid_for([sequence], shortest=age / 10), background)
        self.ranges |= RANGES
        # Gaps much shorter than the blind time are rare, so the short ones show its scale.
        self._start = [float(np.quantile(gaps, 0.03)), law.beta]
        intervals = quadrature.intervals_between(sequence.times, np.array(sequence.window), age)
        nodes, self._weights, _ = quadrature.nodes(*intervals, quadrature.COARSE)
        times = np.concatenate([nodes, sequence.times])
        order = np.argsort(times, kind="stable")
        self._times, rows = times[order], np.argsort(order) - self._first
        self._nodes, self._scored = rows[: len(nodes)], rows[len(nodes) + self._first :]
        self._excess = np.append(np.zeros(len(nodes)), sequence.excess)[order]
        self._triggers = np.where(order < len(nodes), 1e-200, 1.0)  # 0 would give denormal sums
        self._width = law.step or NARROWEST_BIN
        magnitudes = sequence.excess[self._first :] + sequence.m_ref
        self._lower = np.maximum(magnitudes - self._width / 2 - law.edge, 0)

    def starts(self, fixed: Mapping[str, float]) -> list[Floats]:
        return [np.append(super().starts(fixed)[0], self._start)]

    def _marks(self, alpha: float) -> Floats:
        return self._triggers * super()._marks(alpha)

    def _score(self, rates: Floats, theta: Floats) -> tuple[float, Floats, list[float]]:
        (blind_time, beta), width = theta[-2:], self._width
        load, by_load = rates * blind_time, np.zeros(len(rates))

        missed = np.expm1(-load[self._nodes])
        expected = -np.einsum("n,n->", self._weights, missed) / blind_time
        by_load[self._nodes] = -self._weights * (1 + missed) / blind_time

        at_events, upper = load[self._scored], self._lower + width
        above = np.exp(-beta * upper)
        within = above * np.expm1(beta * width)
        in_bin = log_recorded_in_bin(at_events, within, above) - np.log(blind_time * width)
        odds = 1 / np.expm1(np.minimum(at_events * within, 700))
        by_load[self._scored] = odds * within - above

        by_beta = at_events * (odds * (above * width - self._lower * within) + upper * above)
        by_blind_time = (np.einsum("n,n->", by_load, load) - len(in_bin) + expected) / blind_time
        return in_bin.sum() - expected, blind_time * by_load, [by_blind_time, by_beta.sum()]
