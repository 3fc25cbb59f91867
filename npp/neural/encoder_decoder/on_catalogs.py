"""This module holds the networks that encode a catalog's gaps and magnitudes."""

import hashlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor, nn

from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.neural.covariates.hazards import hazards_over
from npp.neural.covariates.pieces import Pieces
from npp.neural.covariates.reader import CovariateReader
from npp.neural.decoders.base import CompetingDecoders, Decoder, WaitScale
from npp.neural.encoders.base import Encoder
from npp.neural.encoders.recurrent import Recurrent
from npp.neural.intervals import BLOCK, SMALL, Ends, Intervals, take
from npp.neural.network import EventNetwork, Losses
from npp.neural.scales import PACE_EVENTS, Scales
from npp.neural.training.data import RunData, Runs
from npp.released import moved_weights

# The default batch sizes, and that where each event costs a whole window.
_BATCH, _WINDOWS = 4096, 512
# A cache of the encoder's carry after each block, by a digest of its weights and of the history.
_CARRIES: dict[bytes, Tensor] = {}
_MOST_CARRIES = 2000
# With more targets than this in a shard, half of their magnitudes are enough for a step.
_PLENTY = 600
# The hidden units of the layers that join the covariates to the state.
_COVARIATE_UNITS = 32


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
        state, carry: What `Encoder.read` gave at the last event.
        gaps: The standardised log gaps of the last few events, [rows, events].
    """

    state: Tensor
    carry: Tensor
    gaps: Tensor


@moved_weights({r"encoder\.(\w+_l0)": r"encoder.cell.\1"})
class EncoderNetwork(EventNetwork):
    """This network encodes the history of a catalog. A subclass adds `hazards`.

    The encoder reads only events. If `scales` has covariates, each reading of them shifts its state
    on the way to the decoder, by a small perceptron of both.

    Args:
        thresholds: The task's magnitude thresholds.
        scales: The statistics of the training period.
        cell: An encoder of two inputs, or a recurrent one's cell: `lstm`, `gru` or `rnn`.
        hidden, window: The options of that recurrent encoder.
        lead: How many events the encoder reads in training before the first that counts.
        run_length: Without a window, how many events a gradient is taken over at a time.
    """

    draws_in_training = False

    def __init__(
        self,
        thresholds: Thresholds,
        scales: Scales,
        cell: str | Encoder,
        hidden: int,
        window: int | None = None,
        lead: int = 16,
        run_length: int = 64,
    ) -> None:
        super().__init__(thresholds)
        self.encoder = Recurrent(2, hidden, cell, window) if isinstance(cell, str) else cell
        self.scales, self.lead = scales, lead
        self.run_length = self.encoder.runs(lead, run_length)[1]
        self.n_pace = min(PACE_EVENTS, lead + 1)
        self.wait_scale = WaitScale(scales.wait_floor, scales.wait_centre, scales.wait_spread)
        self.covariate_scales = scales.covariates
        if scales.covariates is not None:
            n_state = self.encoder.n_state
            self.covariate_shift = nn.Sequential(
                nn.Linear(n_state + scales.covariates.n_inputs, _COVARIATE_UNITS),
                nn.SiLU(),
                nn.Linear(_COVARIATE_UNITS, n_state),
            )

    def data(
        self, task: CatalogTask, train: range, validation: range, batch_size: int | None, seed: int
    ) -> RunData:
        size = batch_size or (_BATCH if self.run_length > 1 else _WINDOWS)
        batching = train, validation, size, self.run_length, seed, self.encoder.stride
        return RunData(self.inputs(task), self.lead, Ends.of(task), *batching, self._pieces(task))

    def _pieces(self, task: CatalogTask) -> Pieces | None:
        """Cut every interval that has ended into pieces, if the network reads covariates."""
        intervals = Intervals.of(task)
        reader = CovariateReader.of(self.covariate_scales, task, intervals.starts[-1])
        if reader is None:
            return None
        return reader.pieces(intervals.starts, intervals.waits).to(torch.float32)

    def with_covariates(self, context: Context, inputs: Tensor) -> Context:
        both = torch.cat([context.state, inputs.to(context.state.dtype)], dim=1)
        return context._replace(state=context.state + self.covariate_shift(both))

    def magnitude_hazard(
        self, context: Context, wait: Tensor, stream: int, excess: Tensor
    ) -> Tensor:
        """Give the cumulative hazard β·excess of Gutenberg-Richter. A subclass may learn one."""
        return self.scales.betas[stream] * excess

    def _event_inputs(self, wait: Tensor, magnitude: Tensor) -> Tensor:
        size = (magnitude - self.scales.magnitude_centre) / self.scales.magnitude_spread
        columns = [self.wait_scale(wait), size, wait / math.exp(self.scales.wait_centre)]
        return torch.stack(columns, dim=1).to(next(self.parameters()).dtype)

    def inputs(self, task: CatalogTask) -> Tensor:
        """Give each event's standardised log gap, magnitude and wait, [lead + 1 + events, 3].

        Row `lead` + i describes the event that opens interval i. Earlier rows are zeros.
        """
        waits, magnitudes = Intervals.of(task).waits, task.catalog.magnitudes
        events = self._event_inputs(torch.tensor(waits), torch.tensor(magnitudes))
        events[:1, ::2] = 0  # nothing is known of the wait before the first event
        return nn.functional.pad(events, (0, 0, self.lead + 1, 0))

    def _paces(self, gaps: Tensor) -> Tensor:
        """Average the last `n_pace` log gaps, after each step that has so many before it."""
        means = gaps.unfold(-1, self.n_pace, 1).mean(-1)
        return means * self.scales.wait_spread + self.scales.wait_centre

    def losses(self, batch: Runs) -> Losses:
        steps = self.encoder.read(batch.inputs)[0], self._paces(batch.inputs[..., 0])
        last = (values[:, -batch.length :].flatten(0, 1).to(batch.wait.dtype) for values in steps)
        context = take(Context(*last), batch.scored)
        # Under mixed precision only the encoder is coarse. A likelihood needs its digits.
        with torch.autocast(batch.wait.device.type, enabled=False):
            if batch.pieces is None:
                cumulative, rate = self.hazards(context, batch.wait)
            else:
                context, cumulative, rate = hazards_over(self, context, batch.pieces)
            return self.event_losses(context, batch, cumulative, rate, batch.turns)

    def contexts(self, task: CatalogTask, blocks: list[range]) -> Iterator[Context]:
        inputs = self.inputs(task)
        carry = self._carry_after(inputs[: self.lead + blocks[0].start])
        paces = self._paces(inputs[self.lead + 1 - self.n_pace :, 0])
        for block in blocks:
            rows = inputs[None, self.lead + block.start : self.lead + block.stop]
            states, carry = self.encoder.read(rows, carry)
            yield Context(states[0], paces[block.start : block.stop])

    def _carry_after(self, inputs: Tensor) -> Tensor | None:
        """Give the encoder's carry after these inputs, from a cache that forecasts share."""
        carry, digest = None, hashlib.sha1(f"{self.encoder} {self.encoder.window}".encode())
        for values in (*self.encoder.parameters(), *self.encoder.buffers()):
            digest.update(values.detach().numpy().tobytes())
        for piece in inputs.split(BLOCK) if len(inputs) else ():
            digest.update(piece.numpy().tobytes())
            if (key := digest.digest()) not in _CARRIES:
                if len(_CARRIES) >= _MOST_CARRIES:
                    _CARRIES.clear()
                _CARRIES[key] = self.encoder.skip(piece[None], carry).clone()
            carry = _CARRIES[key]
        return carry

    def memory(self, task: CatalogTask) -> Memory:
        inputs = self.inputs(task)
        states, carry = self.encoder.read(inputs[None, -1:], self._carry_after(inputs[:-1]))
        return Memory(states[:, 0], carry, inputs[None, -self.n_pace :, 0])

    def remember(self, memory: Memory, time: Tensor, wait: Tensor, magnitude: Tensor) -> Memory:
        event = self._event_inputs(wait, magnitude)
        states, carry = self.encoder.read(event[:, None], memory.carry)
        return Memory(states[:, 0], carry, torch.cat([memory.gaps[:, 1:], event[:, :1]], dim=1))

    def context_of(self, memory: Memory) -> Context:
        return Context(memory.state, self._paces(memory.gaps)[:, -1])


@moved_weights({r"hazard_heads\.(.+)": r"decoder.\1", r"head\.(.+)": r"decoder.head.\1"})
class CatalogNetwork(EncoderNetwork):
    """This network joins an encoder to a decoder, whose types are the streams.

    Args:
        magnitude_heads: A decoder of magnitudes for each stream, or none for Gutenberg-Richter.
        limits_pace: A network cannot extrapolate to a sequence that is busier than any it was
            trained on. With this, such a sequence is slowed down to the busiest pace that it knows.
    """

    def __init__(
        self,
        thresholds: Thresholds,
        scales: Scales,
        encoder: Encoder,
        decoder: Decoder | CompetingDecoders,
        magnitude_heads: list[nn.Module],
        lead: int,
        run_length: int,
        limits_pace: bool,
    ) -> None:
        super().__init__(thresholds, scales, encoder, encoder.n_state, None, lead, run_length)
        self.decoder, self.magnitude_heads = decoder, nn.ModuleList(magnitude_heads)
        self.limits_pace = limits_pace

    def magnitude_stride(self, stream: int, n_events: int) -> int:
        """Subsample learned magnitudes, which are half of the work, and unscored ones most."""
        if not self.magnitude_heads:
            return 1
        return 4 if stream == SMALL else 2 if n_events > _PLENTY else 1

    def hazards(self, context: Context, wait: Tensor) -> tuple[Tensor, Tensor]:
        log_speed = (self.scales.busiest_pace - context.pace).clamp(min=0) * self.limits_pace
        cumulative, log_rates = self.decoder(context.state, wait * log_speed.exp())
        least = math.log(torch.finfo(wait.dtype).tiny)
        return cumulative, (log_rates + log_speed[:, None]).clamp(min=least).exp()

    def magnitude_hazard(
        self, context: Context, wait: Tensor, stream: int, excess: Tensor
    ) -> Tensor:
        if not self.magnitude_heads:
            return super().magnitude_hazard(context, wait, stream, excess)
        given = torch.cat([context.state, self.wait_scale(wait)[:, None]], dim=1)
        return self.magnitude_heads[stream](given, excess)
