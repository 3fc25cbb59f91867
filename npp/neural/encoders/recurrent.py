"""This encoder reads the gaps and magnitudes of past events with a recurrent network."""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor, nn

from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.neural.decoders.monotone import WaitScale
from npp.neural.intervals import BLOCK, Ends, Intervals, take
from npp.neural.network import EventNetwork, Losses
from npp.neural.scales import PACE_EVENTS, Scales
from npp.neural.training.data import Runs, SequenceData

# The recurrent state that one step hands to the next. An LSTM's has two parts.
Carry = Tensor | tuple[Tensor, Tensor]

CELLS: dict[str, type[nn.Module]] = {"lstm": nn.LSTM, "gru": nn.GRU, "rnn": nn.RNN}
# The default batch sizes without a window, and with one, where each event costs a whole window.
_BATCH, _WINDOWS = 4096, 512
# A cache of the encoder's state after each block, by a digest of its weights and of the history.
_STATES: dict[bytes, Carry] = {}
_MOST_STATES = 2000


class Context(NamedTuple):
    """This is what a decoder knows of the history before each interval.

    Attributes:
        state: The encoder's hidden state, [rows, hidden].
        pace: The mean log gap between the last few events, [rows].
    """

    state: Tensor
    pace: Tensor


class Memory(NamedTuple):
    """This is what a simulation keeps of each catalog, in order to read one more event.

    Attributes:
        recent: The inputs of the last few events, [rows, events, 2].
        carry: The recurrent state, [rows, parts, hidden], of which an LSTM has two parts. With a
            window it is empty, since `recent` is read anew for each event.
    """

    recent: Tensor
    carry: Tensor


class EncoderNetwork(EventNetwork):
    """This network encodes the history recurrently. A subclass adds the decoder, `hazards`.

    Args:
        thresholds: The task's magnitude thresholds.
        scales: The statistics of the training period.
        cell: `lstm`, `gru` or `rnn`.
        hidden: The number of the cell's units.
        window: How many past events a forecast reads. None reads them all.
        lead: How many events the encoder reads in training before the first that counts.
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
        batching = train, validation, batch_size or usual, run_length, seed
        return SequenceData(self.inputs(task), self.lead, Ends.of(task), *batching)

    def magnitude_hazard(
        self, context: Context, wait: Tensor, stream: int, excess: Tensor
    ) -> Tensor:
        """Give the cumulative hazard β·excess of Gutenberg-Richter. A subclass may learn one."""
        return self.scales.betas[stream] * excess

    def _event_inputs(self, wait: Tensor, magnitude: Tensor) -> Tensor:
        size = (magnitude - self.scales.magnitude_centre) / self.scales.magnitude_spread
        return torch.stack([self.wait_scale(wait), size], dim=1).to(next(self.parameters()).dtype)

    def inputs(self, task: CatalogTask) -> Tensor:
        """Standardise each event's log gap and magnitude, with shape [lead + 1 + events, 2].

        Row `lead` + i describes the event that opens interval i. Earlier rows are zeros.
        """
        waits, magnitudes = Intervals.of(task).waits, task.catalog.magnitudes
        events = self._event_inputs(torch.tensor(waits), torch.tensor(magnitudes))
        events[:1, 0] = 0  # nothing is known of the wait before the first event
        return nn.functional.pad(events, (0, 0, self.lead + 1, 0))

    def _paces(self, inputs: Tensor) -> Tensor:
        """Average the last `n_pace` log gaps, after each step that has so many before it."""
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
        earlier = inputs[: self.lead + blocks[0].start]
        carry = self._read(earlier) if len(earlier) else None
        paces = self._paces(inputs[self.lead + 1 - self.n_pace :])
        for block in blocks:
            rows = inputs[None, self.lead + block.start : self.lead + block.stop]
            states, carry = self.encoder(rows, carry)
            yield Context(states[0], paces[block.start : block.stop])

    def _read(self, inputs: Tensor) -> Carry:
        """Give the state after one or more inputs, from a cache that forecasts share."""
        carry, digest = None, hashlib.sha1()
        for values in self.encoder.parameters():
            digest.update(values.detach().numpy().tobytes())
        for piece in inputs.split(BLOCK):
            digest.update(piece.numpy().tobytes())
            if (key := digest.digest()) not in _STATES:
                if len(_STATES) >= _MOST_STATES:
                    _STATES.clear()
                _STATES[key] = self.encoder(piece[None], carry)[1]
            carry = state = _STATES[key]
        return state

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


def _by_row(carry: Carry) -> Tensor:
    """Stack the parts of a recurrent state to shape [rows, parts, hidden]."""
    return torch.cat(carry if isinstance(carry, tuple) else (carry,)).transpose(0, 1)
