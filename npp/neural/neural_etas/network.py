"""A network that starts as a mixture of ETAS experts, and learns bounded corrections to it.

Shapes: M members, N rows, S streams, E experts, J knots, F features.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.neural.bounds import bounded_factor
from npp.neural.decoders.magnitudes import roll_off_hazard, roll_off_shift
from npp.neural.decoders.monotone import CLIP, WaitScale
from npp.neural.intervals import SMALL, TARGET, Ends, blocks_of
from npp.neural.network import EventNetwork, Losses
from npp.neural.neural_etas.ceiling import Ceiling
from npp.neural.neural_etas.ensemble import EnsembleLinear
from npp.neural.neural_etas.experts import Experts, Outlook, pieces_by_row
from npp.neural.neural_etas.fallback import WARM_UP, fallback_weights
from npp.neural.neural_etas.features import Stretch, Summary, stretches
from npp.neural.scales import Scales
from npp.numerics.arrays import Floats
from npp.process.experts import Triggering
from npp.storable import Storable

# Departures from Gutenberg-Richter are damped by n/(n + this): a few hundred magnitudes are noise.
_MAGNITUDES_TO_TRUST = 8000
# A roll-off has four numbers, and each has a trend in the wait.
_N_SHAPES = 8
# Neighbouring knots learn together over about this many, so a correction is smooth unless the data
# objects.
_SMOOTHING_KNOTS = 2.0
# Added to each feature's spread, so that one that hardly varied in training is not blown up later.
_LEAST_SPREAD = 0.02
# This share of the starting mixture is spread evenly, so that training can bring any expert back.
_EVEN_SHARE = 0.03
_MIXTURE_ROUNDS = 100
# Dropout masks are drawn once, for this many rows. Shuffling deals them to other rows each epoch.
_N_MASKS = 1024
# Keeps the logarithm of a rate finite.
_TINY = 1e-30


class Examples(NamedTuple):
    """All about closed intervals that training does not change. The first three are their `Ends`.

    Attributes:
        features: What the network reads, [N, F].
        pieces: The experts' integrals up to its end, then their rates at it, [N, 2, E, J].
    """

    wait: Tensor
    stream: Tensor
    bin: Tensor
    features: Tensor
    pieces: Tensor


class Outputs(NamedTuple):
    """What each member makes of each row.

    Attributes:
        mixture: The experts' weights w, [M, S, E, N].
        correction: g at the knots, [M, S, J, N].
        shapes: Of the magnitudes' roll-off, [M, S, 8, N].
    """

    mixture: Tensor
    correction: Tensor
    shapes: Tensor


class Corrections(NamedTuple):
    """The members' mean factor on each expert's piece, [N, S, E, J], and shapes [N, M, S, 8]."""

    factors: Tensor
    shapes: Tensor


class Context(NamedTuple):
    """`Corrections`, and the experts' `Outlook` that they apply to."""

    factors: Tensor
    shapes: Tensor
    levels: Tensor
    at_knots: Tensor
    recorded: Tensor


@dataclass(frozen=True)
class Anchor(Storable):
    """What is fitted before the network: the experts, and the waits at which corrections bend."""

    experts: list[Triggering]
    knots: list[float]
    scales: Scales
    has_ceiling: bool = False


class AnchoredNetwork(EventNetwork):
    """λ(τ) = g(τ|h)·Σ_e w_e(h)·λ_e(τ), averaged over the members of an ensemble.

    g is linear between knots, and within e^±bound. In training each member has its own loss.
    """

    centre: Tensor
    spread: Tensor
    start: Tensor
    smoothing: Tensor
    confidence: Tensor
    masks: Tensor

    draws_in_training = False

    def __init__(
        self,
        thresholds: Thresholds,
        anchor: Anchor,
        inputs: list[str],
        members: int,
        width: int,
        dropout: float,
        bound: float,
        fallback: float,
    ) -> None:
        super().__init__(thresholds)
        self.fallback = float(fallback)
        scales, self.members, self.bound = anchor.scales, members, bound
        self.betas, self.experts = scales.betas, Experts.of(anchor.experts, anchor.knots)
        share = float(np.exp(-scales.betas[-1] * self.small_span))
        ceiling = Ceiling(scales.rate * scales.target_share, share)
        self.has_ceiling = anchor.has_ceiling
        self.summary = Summary.of(self.experts, thresholds, scales.betas[-1], ceiling)
        self.columns = self.summary.columns(inputs)
        self.wait_scale = WaitScale(scales.wait_floor, scales.wait_centre, scales.wait_spread)
        self.sizes = (len(anchor.experts), len(anchor.knots))
        n_features = len(self.columns)
        self.first = EnsembleLinear(members, n_features, width)
        self.second = EnsembleLinear(members, width, width)
        self.rates = EnsembleLinear(members, width, self.n_streams * sum(self.sizes), zero=True)
        self.magnitudes = EnsembleLinear(members, width, self.n_streams * _N_SHAPES, zero=True)
        knots = torch.arange(len(anchor.knots))
        closeness = torch.exp(-(knots[:, None] - knots).abs() / _SMOOTHING_KNOTS)
        by_stream = [torch.eye(len(anchor.experts)), closeness / closeness.sum(0)] * self.n_streams
        masks = nn.functional.dropout(torch.ones(members, n_features, _N_MASKS), dropout)
        self.register_buffer("smoothing", torch.block_diag(*by_stream), persistent=False)
        self.register_buffer("masks", masks, persistent=False)
        self.register_buffer("confidence", torch.ones(self.n_streams, 1))
        self.register_buffer("centre", torch.zeros(n_features))
        self.register_buffer("spread", torch.ones(n_features))
        self.register_buffer("start", torch.zeros(self.n_streams, len(anchor.experts)))

    def examples(self, task: CatalogTask) -> Examples:
        features, pieces = [], []
        for stretch in stretches(self.summary, task, blocks_of(range(len(task.catalog)))):
            features.append(torch.from_numpy(stretch.features[:, self.columns]).float())
            pieces.append(_pieces(stretch).float())
        return Examples(*Ends.of(task), torch.cat(features), torch.cat(pieces))

    def start_from(self, train: Examples) -> None:
        """Standardise the features, and start at the experts' best constant mixture."""
        self.centre, self.spread = train.features.mean(0), train.features.std(0) + _LEAST_SPREAD
        integrals, all_rates = train.pieces.sum(3).double().unbind(1)
        totals = integrals.sum(0)
        for stream in range(self.n_streams):
            rates = all_rates[train.stream == stream] + _TINY
            self.confidence[stream] = len(rates) / (len(rates) + _MAGNITUDES_TO_TRUST)
            weights = torch.ones_like(totals)
            for _ in range(_MIXTURE_ROUNDS):  # expectation-maximisation
                weights = weights * (1 / (rates @ weights) @ rates) / totals + _TINY
            if stream == TARGET:  # each expert is a rate of targets already
                weights = weights / weights.sum()
            self.start[stream] = weights.lerp(weights.mean(), _EVEN_SHARE).log()

    def _outputs(self, features: Tensor) -> Outputs:
        standard = ((features - self.centre) / self.spread).clamp(-CLIP, CLIP).T.contiguous()
        inputs = standard.expand(self.members, -1, -1)
        if self.training:
            n_rows = len(features)
            masks = self.masks if n_rows <= _N_MASKS else self.masks.tile(n_rows // _N_MASKS + 1)
            inputs = inputs * masks[..., :n_rows]
        hidden = nn.functional.silu(self.first(inputs))
        hidden = hidden + nn.functional.silu(self.second(hidden))
        by_stream = (self.n_streams, -1)
        mixture, bends = (
            self.rates(hidden, self.smoothing).unflatten(1, by_stream).split(self.sizes, 2)
        )
        total, start = self.start.exp().sum(1)[:, None, None], self.start[..., None]
        return Outputs(
            total * torch.softmax(start + mixture, dim=2),
            bounded_factor(bends, self.bound),
            self.confidence[..., None] * self.magnitudes(hidden).unflatten(1, by_stream),
        )

    def losses(self, batch: Examples) -> Losses:
        outputs = self._outputs(batch.features)
        if not self.training:
            pooled = _pooled(outputs)
            return self.event_losses(pooled, batch, *_totals(pooled.factors, batch.pieces))
        totals = (_corrected(outputs.correction, batch.pieces) * outputs.mixture[:, :, None]).sum(3)
        # Each member's rows follow the last one's, as if they were further intervals.
        cumulative, rate = totals.permute(2, 0, 3, 1).flatten(1, 2)
        shapes = outputs.shapes.permute(0, 3, 1, 2).flatten(0, 1)[:, None]
        ends = Ends(*(torch.cat([values] * self.members) for values in Ends.among(batch)))
        losses = self.event_losses(Corrections(shapes[:, :0], shapes), ends, cumulative, rate)
        return Losses(*(loss / self.members for loss in losses))

    def corrections(self, features: Floats) -> Corrections:
        """For rows of all features, under the ceiling."""
        inputs = torch.from_numpy(features[:, self.columns]).to(self.start.dtype)
        outputs = self._outputs(inputs)
        if self.has_ceiling:
            weights = torch.from_numpy(features[:, -self.sizes[1] :].T.copy()).to(inputs.dtype)
            excess = (outputs.correction * weights).sum(2) * self._lift(outputs, weights)[:, None]
            outputs = outputs._replace(mixture=outputs.mixture / excess.clamp(min=1)[:, :, None])
        return _pooled(outputs)

    def _lift(self, outputs: Outputs, weights: Tensor) -> Tensor:
        """By how much the learned magnitudes raise an event's productivity, [M, N]."""
        knots = torch.from_numpy(self.experts.knots).to(weights.dtype)
        typical = self.wait_scale(knots).clamp(-CLIP, CLIP) @ weights / weights.sum(0)
        level, trend = outputs.shapes[:, TARGET].chunk(2, dim=1)
        shift = roll_off_shift((level + trend * typical).mT, self.betas[TARGET])
        return torch.exp(self.experts.alpha[0] * shift.clamp(min=0))

    def plain_factors(self) -> Tensor:
        """The starting mixture's factors, if possible without experts that have a blind time."""
        weights = self.start.exp()
        plain = torch.from_numpy(self.experts.blind_time == 0)
        kept = weights * plain if plain.any() else weights
        return (kept * (weights.sum(1) / kept.sum(1))[:, None])[None, :, :, None]

    def _log_ratios(self, factors: Tensor, stretch: Stretch, streams: Tensor) -> Floats:
        """How much better plain ETAS forecast each interval than the network, [N, S]."""
        pieces = _pieces(stretch)
        (area, rate), (plain_area, plain_rate) = (
            _totals(f, pieces) for f in (factors, self.plain_factors())
        )
        ended = streams[:, None] == torch.arange(self.n_streams)
        return (
            torch.log((plain_rate + _TINY) / (rate + _TINY)) * ended - plain_area + area
        ).numpy()

    def _walk(
        self, task: CatalogTask, blocks: list[range]
    ) -> Iterator[tuple[Stretch, Corrections, Floats]]:
        """Each block with the network's own corrections, and the weights of the fallback."""
        first = blocks[0].start
        blocks = [range(max(0, first - WARM_UP), first), *blocks] if first else blocks
        streams = torch.tensor(np.append(np.where(task.is_target, TARGET, SMALL), TARGET))
        weight = np.zeros(self.n_streams)
        for block, stretch in zip(blocks, stretches(self.summary, task, blocks), strict=True):
            own = self.corrections(stretch.features)
            ratios = self._log_ratios(own.factors, stretch, streams[block.start : block.stop])
            weights = fallback_weights(weight, ratios, self.fallback)
            weight = weights[-1]
            if block.start >= first:
                yield stretch, own, weights[:-1]

    def present(self, task: CatalogTask) -> tuple[Stretch, Floats]:
        """The open interval after the task's last event, and the weights of the fallback in it."""
        stretch, _, weights = next(
            self._walk(task, [range(len(task.catalog), len(task.catalog) + 1)])
        )
        return stretch, weights

    def contexts(self, task: CatalogTask, blocks: list[range]) -> Iterator[Context]:
        for stretch, own, weights in self._walk(task, blocks):
            share = torch.from_numpy(weights).to(self.start.dtype)[..., None, None]
            factors = own.factors.lerp(self.plain_factors(), share)
            yield Context(factors, own.shapes, *map(torch.from_numpy, stretch.outlook))

    def hazards(self, context: Context, wait: Tensor) -> tuple[Tensor, Tensor]:
        outlook = Outlook(
            context.levels.numpy(), context.at_knots.numpy(), context.recorded.numpy()
        )
        pieces = pieces_by_row(self.experts, outlook, wait.double().numpy())
        return _totals(context.factors, torch.from_numpy(np.stack(pieces, axis=1)))

    def magnitude_hazard(
        self, context: Context | Corrections, wait: Tensor, stream: int, excess: Tensor
    ) -> Tensor:
        level, trend = context.shapes[:, :, stream].permute(2, 1, 0).contiguous().chunk(2)
        shape = level + trend * self.wait_scale(wait).clamp(-CLIP, CLIP)
        return roll_off_hazard(shape.permute(2, 1, 0), self.betas[stream], excess[:, None]).mean(1)


def _pieces(stretch: Stretch) -> Tensor:
    return torch.from_numpy(np.stack([stretch.integrals, stretch.rates], axis=1))


def _corrected(correction: Tensor, pieces: Tensor) -> Tensor:
    """Each expert's sum over the knots, [M, S, 2, E, N]. Rows lead in this one product."""
    by_row = correction.flatten(0, 2).T.contiguous().view(len(pieces), -1, pieces.shape[3])
    sums = by_row @ pieces.flatten(1, 2).mT
    sums.register_hook(Tensor.contiguous)  # or torch would take the gradient one row at a time
    return sums.flatten(1).T.contiguous().view(*correction.shape[:2], *pieces.shape[1:3], -1)


def _pooled(outputs: Outputs) -> Corrections:
    factors = torch.einsum("msen,msjn->nsej", outputs.mixture, outputs.correction)
    return Corrections(factors / len(outputs.mixture), outputs.shapes.permute(3, 0, 1, 2))


def _totals(factors: Tensor, pieces: Tensor) -> tuple[Tensor, Tensor]:
    """The cumulative hazard and the rate, both [N, S], from factors and pieces [N, 2, E, J]."""
    totals = (
        factors.to(pieces.dtype).expand(-1, -1, *pieces.shape[2:]).flatten(2) @ pieces.flatten(2).mT
    )
    return totals[..., 0], totals[..., 1]
