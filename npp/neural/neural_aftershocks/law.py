"""Turns a history into the law of the next step. NumPy and torch share these formulas."""

from typing import Any, NamedTuple

import numpy as np

from npp.data.magnitudes import LOG_10
from npp.neural.neural_aftershocks.history import DECAY_RATES, History, omori_c
from npp.neural.perceptrons import network_outputs
from npp.numerics.arrays import Floats
from npp.numerics.namespaces import like, namespaces

N_SEGMENTS = 5
# The network's outputs are added to these, in this order. So with outputs of 0 the law is generic
# ETAS with b = 1, times a factor G that is mostly near 1.
_UNTRAINED = {
    "log gain of each source": [-2.5, -1.5, -0.7, 0.0, 0.0],
    "tilt of the leading event's decay": [0.0],
    "log gain of each exponential": [0.0] * (len(DECAY_RATES) - 1),
    "log weight of each component of G": [0.0, 1.0, -1.5],
    "its log mean": [-1.0, -0.2, 0.8],
    "its log shape": [1.5, 2.0, 0.0],
    "log b-value of each segment": [0.0] * N_SEGMENTS,
}
_SIZES = [len(values) for values in _UNTRAINED.values()]
_START = np.concatenate(list(_UNTRAINED.values()), dtype=np.float32)
N_OUTPUTS = len(_START)
_LARGEST_OUTPUT = 6.0
# A trained network is too sure of sequences that it has not seen. With this factor on the spread of
# ln G, its intervals held their share of the busy sequences in held-out years.
_WIDENING = 1.25


class Inputs(NamedTuple):
    """This is what the network reads of a history, with a row for each sequence.

    Attributes:
        features: [sequences, features].
        sources: As in `History`.
        lags: The log of each decay rate times the leading event's age, [sequences, rates].
    """

    features: Any
    sources: Any
    lags: Any

    @classmethod
    def of(cls, history: History) -> "Inputs":
        sums, in_zone = history.sums[:, :, 2:-1].astype(np.float32), history.mainshock > 0
        age = history.leader_age + omori_c(history.leader_size)
        columns = [
            history.setting,
            in_zone,
            history.mainshock,
            in_zone * np.log(history.now + 0.004),
            history.leader_size.clip(0),
            np.log(history.leader_age + 0.004),
            np.log(history.step_end - history.now + 1e-4),
            history.large_size,
            history.log_ratios,
            np.log(history.expected + 0.3),
            np.log(history.step_counts + 0.01),
            np.log(sums[:, 0] + 0.3),
            np.log((sums[:, 1, ::2] + 5.0) / (2 * sums[:, 0, ::2] + 5.0)),
            np.log1p(sums[:, 2, 1::2] / 3),
        ]
        lags = np.log(DECAY_RATES * age[:, None]).clip(-5, 2)
        return cls(np.column_stack(columns), history.sources, lags)


class StepLaw(NamedTuple):
    """This is the law of one step's events, with a row for each sequence.

    Events come at the rate G·Σ_k level_k·e^(−rate_k·wait). The factor G is unknown: it follows a
    mixture of gamma distributions, so the step's count is a mixture of negative binomials.

    Attributes:
        levels: [sequences, rates].
        log_weights, means, shapes: The mixture of G, each [sequences, components].
        betas: The slope b·ln 10 of the magnitudes in each of `segment_edges`' segments.
    """

    levels: Any
    log_weights: Any
    means: Any
    shapes: Any
    betas: Any

    @classmethod
    def of(cls, outputs: Any, inputs: Inputs) -> "StepLaw":
        """Read the network's outputs, which may have a first axis for the ensemble's members."""
        xp = namespaces(outputs)[0]
        bounded = _LARGEST_OUTPUT * xp.tanh(outputs / _LARGEST_OUTPUT) + like(_START, outputs)
        stops = np.cumsum(_SIZES).tolist()
        gains, tilt, by_rate, logits, means, shapes, slopes = (
            bounded[..., stop - size : stop] for size, stop in zip(_SIZES, stops, strict=True)
        )
        sources, gains = inputs.sources, xp.exp(gains)
        others = xp.einsum("...ns,nsk->...nk", gains[..., :3], sources[:, :3, :-1])
        leader = gains[..., 3:4] * sources[:, 3, :-1] * xp.exp(tilt * inputs.lags[:, :-1] / 4)
        background = gains[..., 4:] * sources[:, 4, -1:]
        levels = xp.concatenate([(others + leader) * xp.exp(by_rate / 2), background], axis=-1)
        log_weights = logits - xp.log(xp.exp(logits).sum(-1))[..., None]
        return cls(levels, log_weights, xp.exp(means), xp.exp(shapes), LOG_10 * xp.exp(slopes / 4))

    def widened(self, factor: float) -> "StepLaw":
        """Spread the components of G apart, and widen each, by about this factor in ln G."""
        logs = np.log(self.means)
        centres = (np.exp(self.log_weights) * logs).sum(axis=-1, keepdims=True)
        means = np.exp(centres + factor * (logs - centres))
        return self._replace(means=means, shapes=self.shapes / factor**2)

    def log_evidence(self, count: Any, exposure: Any) -> Any:
        """Compute ln(weight·E[G^count·e^(−G·exposure)]) for each component of G."""
        xp, special = namespaces(self.means)
        count, scales = count[..., None], self.means / self.shapes
        gammas = special.gammaln(self.shapes + count) - special.gammaln(self.shapes)
        decline = (self.shapes + count) * xp.log1p(scales * exposure[..., None])
        return self.log_weights + gammas + count * xp.log(scales) - decline


def segment_edges(history: History) -> Floats:
    """Give the sizes between which the b-value is constant, [sequences, segments + 1].

    Near the threshold events are missed, and near the mainshock's size they are rarer than a
    straight Gutenberg-Richter line says.
    """
    top = np.floor(10 * np.maximum(history.mainshock, history.leader_size) + 1e-6) / 10
    complete = np.clip(top - 2.5, 0.8, 1.6)
    edges = [0.0, 0.4, complete, np.maximum(top - 1.3, 0.8), np.maximum(top - 0.4, 1.2), np.inf]
    return np.column_stack(np.broadcast_arrays(*edges))


def spans(edges: Floats, sizes: Floats) -> Floats:
    """Give the length of each segment that lies below a size, [rows, segments]."""
    return sizes[:, None].clip(edges[:, :-1], edges[:, 1:]) - edges[:, :-1]


def next_step(weights: dict[str, Any], history: History) -> StepLaw:
    """Give the law of each sequence's next step, from the mean of the members' outputs."""
    inputs = Inputs.of(history)
    outputs = network_outputs(weights, inputs.features.astype(weights["mean"].dtype))
    return StepLaw.of(outputs.mean(axis=0, dtype=float), inputs).widened(_WIDENING)
