"""A network that starts as a mixture of ETAS experts, and learns bounded corrections to it.

Shapes: M members, N rows, S streams, E experts, J knots.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from npp.arrays import Floats
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.neural.anchored.ceiling import Ceiling
from npp.neural.anchored.experts import Experts, Outlook, pieces_by_row
from npp.neural.anchored.fallback import WARM_UP, fallback_weights
from npp.neural.anchored.summary import Stretch, Summary, stretches
from npp.neural.intervals import SMALL, TARGET
from npp.neural.layers.ensemble import EnsembleLinear, bounded
from npp.neural.layers.magnitude_heads import roll_off_hazard, roll_off_shift
from npp.neural.layers.monotone import CLIP, WaitScale
from npp.neural.network import EventNetwork, Losses, Rows
from npp.neural.scales import Scales
from npp.numerics.triggering import Triggering
from npp.storage import Storable

# Departures from Gutenberg-Richter are damped by n/(n + this): a few hundred magnitudes are noise.
_MAGNITUDES_TO_TRUST = 8000
_BLOCK = 4096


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
        scales, self.members, self.dropout, self.bound = anchor.scales, members, dropout, bound
        self.betas, self.experts = scales.betas, Experts.of(anchor.experts, anchor.knots)
        share = float(np.exp(-scales.betas[-1] * self.small_span))
        ceiling, self.has_ceiling = (
            Ceiling(scales.rate * scales.target_share, share),
            anchor.has_ceiling,
        )
        self.summary = Summary.of(self.experts, thresholds, scales.betas[-1], ceiling)
        self.columns = self.summary.columns(inputs)
        self.wait_scale = WaitScale(scales.wait_floor, scales.wait_centre, scales.wait_spread)
        self.sizes = (len(anchor.experts), len(anchor.knots))
        n_features = len(self.columns)
        self.first = EnsembleLinear(members, n_features, width)
        self.second = EnsembleLinear(members, width, width)
        self.rates = EnsembleLinear(members, width, self.n_streams * sum(self.sizes), zero=True)
        self.magnitudes = EnsembleLinear(members, width, self.n_streams * 8, zero=True)
        knots = torch.arange(len(anchor.knots))
        closeness = torch.exp(-(knots[:, None] - knots).abs() / 2.0)
        # Neighbouring knots learn together, so that a correction is smooth unless the data objects.
        self.register_buffer("smoothing", closeness / closeness.sum(0), persistent=False)
        self.register_buffer("confidence", torch.ones(self.n_streams, 1))
        self.register_buffer("centre", torch.zeros(n_features))
        self.register_buffer("spread", torch.ones(n_features))
        self.register_buffer("start", torch.zeros(self.n_streams, len(anchor.experts)))

    def examples(self, task: CatalogTask) -> Rows:
        """Everything about the task's closed intervals that training does not change."""
        n = len(task.catalog)
        blocks = [range(first, min(first + _BLOCK, n)) for first in range(0, n, _BLOCK)]
        parts = [
            [
                torch.from_numpy(x).float()
                for x in (s.features[:, self.columns], s.integrals, s.rates)
            ]
            for s in stretches(self.summary, task, blocks)
        ]
        names = ("features", "integrals", "rates")
        return dict(zip(names, map(torch.cat, zip(*parts, strict=True)), strict=True))

    def start_from(self, train: Rows) -> None:
        """Standardise the features, and start at the experts' best constant mixture."""
        self.centre, self.spread = train["features"].mean(0), train["features"].std(0) + 0.02
        totals = train["integrals"].double().sum((0, 2))
        for stream in range(self.n_streams):
            rates = train["rates"][train["stream"] == stream].double().sum(2) + 1e-30
            self.confidence[stream] = len(rates) / (len(rates) + _MAGNITUDES_TO_TRUST)
            weights = torch.ones_like(totals)
            for _ in range(100):  # expectation-maximisation
                weights = weights * (rates / (rates @ weights)[:, None]).sum(0) / totals + 1e-12
            if stream == TARGET:  # each expert is a rate of targets already
                weights = weights / weights.sum()
            # No expert starts so far down that training could not bring it back.
            self.start[stream] = torch.log(0.97 * weights + 0.03 * weights.mean())

    def _outputs(self, features: Tensor) -> Rows:
        """Mixtures [M, N, S, E], corrections [M, N, S, J] and magnitude shapes [M, N, S, 8]."""
        inputs = ((features - self.centre) / self.spread).clamp(-CLIP, CLIP)
        hidden = nn.functional.silu(self.first(self._noisy(inputs.expand(self.members, -1, -1))))
        hidden = hidden + nn.functional.silu(self.second(hidden))
        mixture, bends = self.rates(hidden).unflatten(2, (self.n_streams, -1)).split(self.sizes, 3)
        total = self.start.exp().sum(1, keepdim=True)
        return {
            "mixture": total * torch.softmax(self.start + mixture, dim=3),
            "correction": torch.exp2(
                bounded(bends @ self.smoothing, self.bound) * 1.4426950408889634
            ),
            "shapes": self.confidence * self.magnitudes(hidden).unflatten(2, (self.n_streams, -1)),
        }

    def _noisy(self, inputs: Tensor) -> Tensor:
        if not (self.training and self.dropout):
            return inputs
        # Rows share masks in turn: drawing one for each would take longer than the network.
        masks = nn.functional.dropout(torch.ones_like(inputs[:, :61]), self.dropout)
        return inputs * masks.repeat(1, -(-inputs.shape[1] // 61), 1)[:, : inputs.shape[1]]

    def losses(self, batch: Rows) -> Losses:
        outputs = self._outputs(batch["features"])
        if not self.training:
            context = _pooled(outputs)
            cumulative, rate = (_apply(context, batch[name]) for name in ("integrals", "rates"))
            return self.event_losses(context, batch, cumulative, rate)
        pieces = torch.cat([batch["integrals"], batch["rates"]], dim=1)
        by_expert = torch.einsum("mnsj,nej->mnse", outputs["correction"], pieces)
        both = (by_expert.unflatten(3, (2, -1)) * outputs["mixture"][:, :, :, None]).sum(4)
        context = {"shapes": outputs["shapes"].flatten(0, 1)[:, None]}
        ends = {name: torch.cat([batch[name]] * self.members) for name in ("wait", "stream", "bin")}
        losses = self.event_losses(context, ends, *both.flatten(0, 1).unbind(2))
        return Losses(*(loss / self.members for loss in losses))

    def corrections(self, features: Floats) -> tuple[Tensor, Tensor]:
        """The factors [N, S, E, J] and magnitude shapes [N, M, S, 8] for rows of all features."""
        inputs = torch.from_numpy(features[:, self.columns]).to(self.start.dtype)
        outputs = self._outputs(inputs)
        if self.has_ceiling:
            weights = torch.from_numpy(features[:, None, -self.sizes[1] :]).to(inputs.dtype)
            excess = (outputs["correction"] * weights).sum(3) * self._lift(outputs, weights)
            outputs["mixture"] = outputs["mixture"] / excess.clamp(min=1)[..., None]
        pooled = _pooled(outputs)
        return pooled["factors"], pooled["shapes"]

    def _lift(self, outputs: Rows, weights: Tensor) -> Tensor:
        """By how much the learned magnitudes raise an event's productivity, [M, N, 1]."""
        knots = torch.from_numpy(self.experts.knots).to(weights.dtype)
        typical = weights @ self.wait_scale(knots).clamp(-CLIP, CLIP) / weights.sum(2)
        level, trend = outputs["shapes"][:, :, TARGET].chunk(2, dim=2)
        shift = roll_off_shift(level + trend * typical, self.betas[TARGET])
        return torch.exp(self.experts.alpha[0] * shift.clamp(min=0))[..., None]

    def plain_factors(self) -> Tensor:
        """The starting mixture's factors, if possible without experts that have a blind time."""
        weights = self.start.exp()
        kept = weights * (1e-9 + torch.from_numpy(self.experts.blind_time == 0))
        return (kept * (weights.sum(1) / kept.sum(1))[:, None])[None, :, :, None]

    def _log_ratios(self, context: Rows, stretch: Stretch, streams: Tensor) -> Floats:
        """How much better plain ETAS forecast each interval than the network, [N, S]."""
        integrals, rates = torch.from_numpy(stretch.integrals), torch.from_numpy(stretch.rates)
        plain, ended = (
            {"factors": self.plain_factors()},
            streams[:, None] == torch.arange(self.n_streams),
        )
        at_event = torch.log((_apply(plain, rates) + 1e-30) / (_apply(context, rates) + 1e-30))
        return (at_event * ended - _apply(plain, integrals) + _apply(context, integrals)).numpy()

    def _walk(
        self, task: CatalogTask, blocks: list[range]
    ) -> Iterator[tuple[Stretch, Rows, Floats]]:
        """Each block with the network's own corrections, and the weights of the fallback."""
        first = blocks[0].start
        blocks = [range(max(0, first - WARM_UP), first), *blocks] if first else blocks
        streams = torch.tensor(np.append(np.where(task.is_target, TARGET, SMALL), TARGET))
        weight = np.zeros(self.n_streams)
        for block, stretch in zip(blocks, stretches(self.summary, task, blocks), strict=True):
            context = dict(
                zip(("factors", "shapes"), self.corrections(stretch.features), strict=True)
            )
            ratios = self._log_ratios(context, stretch, streams[block.start : block.stop])
            weights = fallback_weights(weight, ratios, self.fallback)
            weight = weights[-1]
            if block.start >= first:
                yield stretch, context, weights[:-1]

    def present(self, task: CatalogTask) -> tuple[Stretch, Floats]:
        """The open interval after the task's last event, and the weights of the fallback in it."""
        stretch, _, weights = next(
            self._walk(task, [range(len(task.catalog), len(task.catalog) + 1)])
        )
        return stretch, weights

    def contexts(self, task: CatalogTask, blocks: list[range]) -> Iterator[Rows]:
        for stretch, context, weights in self._walk(task, blocks):
            share = torch.from_numpy(weights).to(self.start.dtype)[..., None, None]
            outlook = {name: torch.from_numpy(x) for name, x in stretch.outlook._asdict().items()}
            yield (
                outlook
                | context
                | {"factors": context["factors"].lerp(self.plain_factors(), share)}
            )

    def hazards(self, context: Rows, wait: Tensor) -> tuple[Tensor, Tensor]:
        outlook = Outlook(*(context[name].numpy() for name in Outlook._fields))
        integrals, rates = pieces_by_row(self.experts, outlook, wait.double().numpy())
        return _apply(context, torch.from_numpy(integrals)), _apply(
            context, torch.from_numpy(rates)
        )

    def magnitude_hazard(self, context: Rows, wait: Tensor, stream: int, excess: Tensor) -> Tensor:
        level, trend = context["shapes"][:, :, stream].chunk(2, dim=2)
        shape = level + trend * self.wait_scale(wait).clamp(-CLIP, CLIP)[:, None, None]
        return roll_off_hazard(shape, self.betas[stream], excess[:, None]).mean(1)


def _pooled(outputs: Rows) -> Rows:
    """The members' mean factor on each expert's piece, [N, S, E, J], and their shapes by row."""
    factors = torch.einsum("mnse,mnsj->nsej", outputs["mixture"], outputs["correction"])
    return {
        "factors": factors / len(outputs["mixture"]),
        "shapes": outputs["shapes"].transpose(0, 1),
    }


def _apply(context: Rows, pieces: Tensor) -> Tensor:
    return (context["factors"] * pieces[:, None]).sum((2, 3))
