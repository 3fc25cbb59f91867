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
from npp.neural.ensemble import EnsembleLinear, bounded
from npp.neural.experts import Experts
from npp.neural.fallback import WARM_UP, fallback_weights
from npp.neural.intervals import TARGET, Intervals
from npp.neural.magnitude_heads import roll_off_hazard
from npp.neural.monotone import WaitScale
from npp.neural.network import EventNetwork, Losses, Rows
from npp.neural.scales import Scales
from npp.neural.summary import History
from npp.numerics.triggering import Triggering
from npp.storage import Storable

_CLIP = 4.0
# Departures from Gutenberg-Richter are damped by n/(n + this): a few hundred magnitudes are noise.
_MAGNITUDES_TO_TRUST = 8000
_CONTEXT = ("levels", "recorded", "falling", "rising", "factors", "shapes")


@dataclass(frozen=True)
class Anchor(Storable):
    """What is fitted before the network: the experts, and the waits at which corrections bend."""

    experts: list[Triggering]
    knots: list[float]
    scales: Scales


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
        self.betas, self.experts = scales.betas, Experts(anchor.experts, anchor.knots)
        self.history = History(self.experts, thresholds, scales.betas[-1], inputs)
        self.wait_scale = WaitScale(scales.wait_floor, scales.wait_centre, scales.wait_spread)
        self.sizes = (len(anchor.experts), len(anchor.knots))
        n_features = self.history.n_features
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
        waits, n = torch.tensor(Intervals.of(task).waits), len(task.catalog)
        blocks = [range(first, min(first + 4096, n)) for first in range(0, n, 4096)]
        parts = []
        for block, memory in zip(blocks, self.history.memories(task, blocks), strict=True):
            prepared = self.experts.prepare(self.experts.levels(memory["expert_sums"]))
            pieces = self.experts.pieces(prepared, waits[block.start : block.stop])
            parts.append([x.float() for x in (self.history.features(memory, prepared), *pieces)])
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
        inputs = ((features - self.centre) / self.spread).clamp(-_CLIP, _CLIP)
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

    def _unguarded(self, memory: Rows) -> Rows:
        prepared = self.experts.prepare(self.experts.levels(memory["expert_sums"]))
        return prepared | _pooled(self._outputs(self.history.features(memory, prepared)))

    def _plain(self) -> Tensor:
        """The starting mixture's factors, if possible without experts that have a blind time."""
        weights = self.start.exp()
        kept = weights * (1e-9 + (self.experts.blind_times == 0))
        return (kept * (weights.sum(1) / kept.sum(1))[:, None])[None, :, :, None]

    def _guarded(self, context: Rows, weights: Tensor) -> Rows:
        factors = torch.lerp(context["factors"], self._plain(), weights[..., None, None])
        return context | {"factors": factors}

    def _log_ratios(self, context: Rows, wait: Tensor, magnitude: Tensor) -> Floats:
        """How much better plain ETAS forecast each interval than the network, [N, S]."""
        integrals, rates = self.experts.pieces(context, wait.to(self.start.dtype))
        plain, small = {"factors": self._plain()}, magnitude < self.thresholds.target_edge - 1e-5
        ended = small.long()[:, None] == torch.arange(self.n_streams)
        at_event = torch.log((_apply(plain, rates) + 1e-30) / (_apply(context, rates) + 1e-30))
        ratios = at_event * ended - _apply(plain, integrals) + _apply(context, integrals)
        return ratios.double().numpy()

    def _walk(self, task: CatalogTask, blocks: list[range]) -> Iterator[tuple[Rows, Rows]]:
        """Each block's memories, with the fallback's weights, and its unguarded contexts."""
        first = blocks[0].start
        warm_up = [range(max(0, first - WARM_UP), first)] if first else []
        waits = torch.tensor(np.append(Intervals.of(task).waits, 0.0))
        magnitudes = torch.tensor(np.append(task.catalog.magnitudes, 0.0))
        weight = np.zeros(self.n_streams)
        for block, memory in zip(
            warm_up + blocks, self.history.memories(task, warm_up + blocks), strict=True
        ):
            context, rows = self._unguarded(memory), slice(block.start, block.stop)
            ratios = self._log_ratios(context, waits[rows], magnitudes[rows])
            weights = fallback_weights(weight, ratios, self.fallback)
            weight = weights[-1]
            if block.start >= first:
                yield (
                    memory | {"fallback": torch.tensor(weights[:-1]).to(self.start.dtype)},
                    context,
                )

    def contexts(self, task: CatalogTask, blocks: list[range]) -> Iterator[Rows]:
        return (
            self._guarded(context, memory["fallback"])
            for memory, context in self._walk(task, blocks)
        )

    def context_of(self, memory: Rows) -> Rows:
        return self._guarded({name: memory[name] for name in _CONTEXT}, memory["fallback"])

    def hazards(self, context: Rows, wait: Tensor) -> tuple[Tensor, Tensor]:
        integrals, rates = self.experts.pieces(context, wait)
        return _apply(context, integrals), _apply(context, rates)

    def magnitude_hazard(self, context: Rows, wait: Tensor, stream: int, excess: Tensor) -> Tensor:
        level, trend = context["shapes"][:, :, stream].chunk(2, dim=2)
        shape = level + trend * self.wait_scale(wait).clamp(-_CLIP, _CLIP)[:, None, None]
        return roll_off_hazard(shape, self.betas[stream], excess[:, None]).mean(1)

    def memory(self, task: CatalogTask) -> Rows:
        n = len(task.catalog)
        memory, context = next(self._walk(task, [range(n, n + 1)]))
        return memory | context

    def remember(self, memory: Rows, time: Tensor, wait: Tensor, magnitude: Tensor) -> Rows:
        before, ratios = memory["fallback"], self._log_ratios(memory, wait, magnitude)
        after = fallback_weights(
            before.double().numpy().ravel(), ratios.reshape(1, -1), self.fallback
        )
        history = self.history.remember(memory, time, wait, magnitude)
        return (
            history
            | self._unguarded(history)
            | {"fallback": torch.tensor(after[1]).view_as(before).to(before)}
        )


def _pooled(outputs: Rows) -> Rows:
    """The members' mean factor on each expert's piece, [N, S, E, J], and their shapes by row."""
    factors = torch.einsum("mnse,mnsj->nsej", outputs["mixture"], outputs["correction"])
    return {
        "factors": factors / len(outputs["mixture"]),
        "shapes": outputs["shapes"].transpose(0, 1),
    }


def _apply(context: Rows, pieces: Tensor) -> Tensor:
    return (context["factors"] * pieces[:, None]).sum((2, 3))
