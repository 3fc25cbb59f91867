"""A recurrent encoder of gaps and magnitudes, which leaves a network only its laws to define."""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor, nn

from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.neural.decoders.monotone import WaitScale
from npp.neural.intervals import BLOCK, Ends, Intervals
from npp.neural.network import EventNetwork, Losses, take
from npp.neural.scales import PACE_EVENTS, Scales
from npp.neural.training.data import Runs, SequenceData

CELLS: dict[str, type[nn.Module]] = {"lstm": nn.LSTM, "gru": nn.GRU, "rnn": nn.RNN}
# The events in a batch, and with a window, which each event reads anew.
_BATCH, _WINDOWS = 4096, 512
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


class EncoderNetwork(EventNetwork):
    """Reads the last `window` events, or with None all of them. A subclass adds `hazards`.

    Args:
        lead: How many inputs precede the first interval that a training row scores.
        run_length: Without a window, how many events a gradient is taken over at a time.
    """

    draws_in_training = False

    def __init__(
        self,
        thresholds: Thresholds,
        scales: Scales,
        cell: str,
        hidden: int,
        window: int | None = None,
        lead: int = 16,
        run_length: int = 64,
    ) -> None:
        super().__init__(thresholds)
        self.scales, self.window, self.lead, self.run_length = scales, window, lead, run_length
        self.n_pace = min(PACE_EVENTS, lead + 1)
        self.wait_scale = WaitScale(scales.wait_floor, scales.wait_centre, scales.wait_spread)
        self.encoder = CELLS[cell](2, hidden, batch_first=True)

    def data(
        self, task: CatalogTask, train: range, validation: range, batch_size: int | None, seed: int
    ) -> SequenceData:
        run_length, usual = (self.run_length, _BATCH) if self.window is None else (1, _WINDOWS)
        dealing = train, validation, batch_size or usual, run_length, seed
        return SequenceData(self.inputs(task), self.lead, Ends.of(task), *dealing)

    def magnitude_hazard(
        self, context: Context, wait: Tensor, stream: int, excess: Tensor
    ) -> Tensor:
        """Gutenberg-Richter, unless a subclass knows better."""
        return self.scales.betas[stream] * excess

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
        return self.event_losses(context, batch, *self.hazards(context, batch.wait), batch.turns)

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
