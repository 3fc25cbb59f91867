"""The network of Stockman et al. (2023): a recurrent encoder and monotone heads."""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor, nn

from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.neural.datamodule import Runs
from npp.neural.intervals import BLOCK, SMALL, Intervals
from npp.neural.layers.magnitude_heads import HEADS
from npp.neural.layers.monotone import HazardHead, WaitScale
from npp.neural.network import EventNetwork, Losses, take
from npp.neural.scales import PACE_EVENTS, Scales

CELLS: dict[str, type[nn.Module]] = {"lstm": nn.LSTM, "gru": nn.GRU, "rnn": nn.RNN}
# With more targets than this in a shard, half of their magnitudes are enough for a step.
_PLENTY = 600

# The encoder's state after each block of a history, by a digest of its weights and that history.
_STATES: dict[bytes, Tensor | tuple[Tensor, Tensor]] = {}
_MOST_STATES = 2000


class Context(NamedTuple):
    """The encoder's `state` [rows, hidden], and the mean log gap of the last few events."""

    state: Tensor
    pace: Tensor


class Memory(NamedTuple):
    """The `recent` events' inputs [rows, events, 2], and the encoder's state [rows, parts, hidden].

    An LSTM's state has two parts. With a window there is none, since `recent` is read anew.
    """

    recent: Tensor
    carry: Tensor


class RecurrentNetwork(EventNetwork):
    """Reads the last `window` events, or with None all of them.

    Args:
        lead: How many inputs precede the first interval that a training row scores.
    """

    draws_in_training = False

    def __init__(
        self,
        thresholds: Thresholds,
        scales: Scales,
        cell: str,
        hidden: int,
        width: int,
        depth: int,
        window: int | None,
        lead: int,
        magnitude_head: str,
    ) -> None:
        super().__init__(thresholds)
        self.scales, self.window, self.lead = scales, window, lead
        self.n_pace = min(PACE_EVENTS, lead + 1)
        self.wait_scale = WaitScale(scales.wait_floor, scales.wait_centre, scales.wait_spread)
        self.encoder = CELLS[cell](2, hidden, batch_first=True)
        shares = [scales.target_share, max(1 - scales.target_share, 1e-3)][: self.n_streams]
        self.hazard_heads = nn.ModuleList(
            HazardHead(hidden, width, depth, self.wait_scale, scales.rate * share, share)
            for share in shares
        )
        self.magnitude_heads = nn.ModuleList(
            HEADS[magnitude_head](hidden + 1, width, depth, beta)
            for beta in scales.betas[: self.n_streams]
        )

    def _event_inputs(self, wait: Tensor, magnitude: Tensor) -> Tensor:
        size = (magnitude - self.scales.magnitude_centre) / self.scales.magnitude_spread
        return torch.stack([self.wait_scale(wait), size], dim=1).to(next(self.parameters()).dtype)

    def inputs(self, task: CatalogTask) -> Tensor:
        """Row `lead` + i describes the event that opens interval i. Earlier rows are zeros."""
        waits, magnitudes = Intervals.of(task).waits, task.catalog.magnitudes
        events = self._event_inputs(torch.tensor(waits), torch.tensor(magnitudes))
        events[:1, 0] = 0  # nothing is known of the wait before the first event
        return nn.functional.pad(events, (0, 0, self.lead + 1, 0))

    def _paces(self, inputs: Tensor) -> Tensor:
        """The mean log gap of the last few events, after each step that has so many."""
        return (
            inputs[..., 0].unfold(-1, self.n_pace, 1).mean(-1) * self.scales.wait_spread
            + self.scales.wait_centre
        )

    def losses(self, batch: Runs) -> Losses:
        steps = self.encoder(batch.inputs)[0], self._paces(batch.inputs)
        context = Context(*(values[:, -batch.length :].flatten(0, 1) for values in steps))
        context = take(context, batch.scored)
        return self.event_losses(context, batch, *self.hazards(context, batch.wait))

    def magnitude_stride(self, stream: int, n_events: int) -> int:
        """A monotone head is half of the work. That of small events takes no part in scores."""
        return 4 if stream == SMALL else 2 if n_events > _PLENTY else 1

    def contexts(self, task: CatalogTask, blocks: list[range]) -> Iterator[Context]:
        inputs = self.inputs(task)
        if self.window is not None:
            windows = inputs.unfold(0, self.window, 1).mT
            for block in blocks:
                yield self.context_of(Memory(windows[block.start : block.stop], torch.empty(0)))
            return
        carry = self._read(inputs[: self.lead + blocks[0].start])
        paces = self._paces(inputs[self.lead + 1 - self.n_pace :])
        for block in blocks:
            rows = inputs[None, self.lead + block.start : self.lead + block.stop]
            states, carry = self.encoder(rows, carry)
            yield Context(states[0], paces[block.start : block.stop])

    def _read(self, inputs: Tensor) -> Tensor | tuple[Tensor, Tensor] | None:
        """The state after these. Scores and forecasts read one history again and again."""
        carry, digest = None, hashlib.sha1()
        for values in self.encoder.parameters():
            digest.update(values.detach().numpy().tobytes())
        for piece in inputs.split(BLOCK) if len(inputs) else []:
            digest.update(piece.numpy().tobytes())
            if (key := digest.digest()) not in _STATES:
                if len(_STATES) >= _MOST_STATES:
                    _STATES.clear()
                _STATES[key] = self.encoder(piece[None], carry)[1]
            carry = _STATES[key]
        return carry

    def hazards(self, context: Context, wait: Tensor) -> tuple[Tensor, Tensor]:
        # A network cannot extrapolate to a sequence that is busier than any it was trained on, so
        # such a sequence is slowed down to the busiest pace that it knows.
        speed = torch.exp((self.scales.busiest_pace - context.pace).clamp(min=0))
        pairs = [head(context.state, wait * speed) for head in self.hazard_heads]
        cumulative, rate = zip(*pairs, strict=True)
        return torch.stack(cumulative, dim=1), torch.stack(rate, dim=1) * speed[:, None]

    def magnitude_hazard(
        self, context: Context, wait: Tensor, stream: int, excess: Tensor
    ) -> Tensor:
        given = torch.cat([context.state, self.wait_scale(wait)[:, None]], dim=1)
        return self.magnitude_heads[stream](given, excess)

    def memory(self, task: CatalogTask) -> Memory:
        inputs = self.inputs(task)
        if self.window is not None:
            return Memory(inputs[None, -self.window :], torch.empty(1, 0))
        return Memory(inputs[None, -self.n_pace :], _by_row(self._read(inputs)))

    def remember(self, memory: Memory, time: Tensor, wait: Tensor, magnitude: Tensor) -> Memory:
        event = self._event_inputs(wait, magnitude)[:, None]
        recent = torch.cat([memory.recent[:, 1:], event], dim=1)
        if self.window is not None:
            return Memory(recent, memory.carry)
        parts = memory.carry.transpose(0, 1).contiguous().split(1)
        return Memory(
            recent, _by_row(self.encoder(event, parts if len(parts) > 1 else parts[0])[1])
        )

    def context_of(self, memory: Memory) -> Context:
        state = memory.carry[:, 0] if self.window is None else self.encoder(memory.recent)[0][:, -1]
        return Context(state, self._paces(memory.recent)[:, -1])


def _by_row(carry: Tensor | tuple[Tensor, Tensor] | None) -> Tensor:
    assert carry is not None
    return torch.cat(carry if isinstance(carry, tuple) else (carry,)).transpose(0, 1)
