"""This module holds the network for sequences, and the laws of next events that it gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from npp.core.sequences.next_events import Hazards, NextEvents, in_blocks
from npp.data.sequences import Sequences
from npp.neural.decoders.base import CLIP, Decoder
from npp.neural.decoders.marks import MarkMixtures
from npp.neural.encoders.base import Encoder
from npp.neural.intervals import BLOCK, take
from npp.neural.network import Trainable
from npp.neural.training.sequences import WINDOW_ENDS, Openings, Outcomes, PaddedRuns, by_length
from npp.neural.training.threads import single_threaded
from npp.numerics.arrays import Floats, Ints
from npp.numerics.mixtures import NormalMixtures

_LONGEST_EMBEDDING = 32


class SequenceNetwork(Trainable):
    """This network encodes the events of a sequence, and decodes the next one's law.

    The encoder reads the window's start as a first event. Of each event it reads the log waiting
    time, the log time since the window's start, the marks, and a learned vector for the type.

    Args:
        encoder_for: Builds the encoder for a number of inputs.
        decoder_for: Builds the decoder for a length of state.
    """

    def __init__(
        self,
        encoder_for: Callable[[int], Encoder],
        decoder_for: Callable[[int], Decoder],
        n_types: int,
        n_marks: int,
    ) -> None:
        super().__init__()
        # After the types come the unseen one, whose vector stays 0, and the window's start.
        size = min(n_types + 2, _LONGEST_EMBEDDING)
        self.embedding = nn.Embedding(n_types + 2, size, padding_idx=n_types)
        self.encoder = encoder_for(2 + 2 * n_marks + size)
        self.decoder = decoder_for(n_state := self.encoder.n_state)
        self.marks = MarkMixtures(n_state + 1 + size, 64, n_marks) if n_marks else None
        self.parts = ("time", *["type"] * (n_types > 1), *["mark"] * (n_marks > 0))

    def events(self, openings: Openings) -> Tensor:
        """Turn the events that open intervals into what `Encoder.read` takes."""
        wait, elapsed, types, marks = openings
        scales = self.decoder.scales
        gap = self.decoder.wait_scale(wait).clamp(-2 * CLIP, 2 * CLIP) * (wait > 0)
        clock = torch.log1p(elapsed * scales.rate) / 2 - 1
        of_marks = [marks.nan_to_num().clamp(-CLIP, CLIP), marks.isnan().to(marks.dtype)]
        times, waits = torch.stack([gap, clock], dim=-1), wait[..., None] / scales.typical
        return torch.cat([times, *of_marks, self.embedding(types), waits], dim=-1)

    def mark_context(self, state: Tensor, wait: Tensor, types: Tensor) -> Tensor:
        gap = self.decoder.wait_scale(wait).clamp(-CLIP, CLIP)
        return torch.cat([state, gap[:, None], self.embedding(types)], dim=1)

    def losses(self, batch: PaddedRuns) -> tuple[Tensor, ...]:
        states = self.encoder.read_whole(self.events(batch.openings))[0].flatten(0, 1)
        states = states.index_select(0, batch.scored).to(batch.outcomes.wait.dtype)
        # Under mixed precision only the encoder is coarse. A likelihood needs its digits.
        with torch.autocast(states.device.type, enabled=False):
            blocks = [slice(first, first + BLOCK) for first in range(0, len(states) or 1, BLOCK)]
            each = [self._losses(states[rows], take(batch.outcomes, rows)) for rows in blocks]
        return (*torch.stack(each).sum(dim=0), states.new_zeros(()))

    def _losses(self, states: Tensor, outcomes: Outcomes) -> Tensor:
        is_open = outcomes.types == WINDOW_ENDS
        ended = torch.nonzero(~is_open)[:, 0]
        state, (wait, types, marks, log_slopes) = take(states, ended), take(outcomes, ended)
        densities = self.decoder.log_densities(state, wait)
        of_times, n_types = densities.logsumexp(dim=1), densities.shape[1]
        losses = [-of_times.sum()]
        if is_open.any():
            losses[0] = losses[0] + self.decoder(states[is_open], outcomes.wait[is_open])[0].sum()
        if n_types > 1:
            own = densities.gather(1, types.clamp(max=n_types - 1)[:, None])[:, 0]
            losses.append(((of_times - own) * (types < n_types)).sum())
        if self.marks is not None:
            context = self.mark_context(state, wait, types)
            losses.append(-self.marks.log_density(context, marks).sum() - log_slopes.sum())
        return torch.stack(losses)

    def next_events(self, sequences: Sequences) -> Iterator[tuple[Ints, NextEvents]]:
        """Yield what `SequenceModel.next_events` does."""
        openings, sizes = Openings.of(sequences, torch.float64), sequences.lengths + 1
        for group in by_length(sizes):
            steps = np.arange(sizes[group].max())
            is_real = steps < sizes[group, None]
            rows = sequences.first_intervals[group, None] + steps * is_real
            with single_threaded():
                states = self.encoder.read_whole(self.events(openings.at(rows)))[0]
            states = states[torch.from_numpy(is_real)]
            for block in in_blocks(np.arange(len(states)), 8 * self.decoder.n_types):
                yield rows[is_real][block], _Laws(self, states[block])

    def continuations(self, sequences: Sequences) -> Iterator[tuple[Ints, NextEvents]]:
        """Yield sequences of equal length together, since the shape of a carry may depend on it."""
        openings = Openings.of(sequences, torch.float64)
        for length in np.unique(sequences.lengths):
            for group in in_blocks(np.flatnonzero(sequences.lengths == length), length + 1):
                mine = openings.at(sequences.first_intervals[group, None] + np.arange(length + 1))
                with single_threaded():
                    states, carry = self.encoder.read_whole(self.events(mine))
                yield group, _Laws(self, states[:, -1], carry, mine.elapsed[:, -1])


@dataclass(frozen=True, eq=False)
class _Laws(NextEvents):
    """These are the decoder's laws for some states. A simulation also needs the last two fields."""

    network: SequenceNetwork
    state: Tensor
    carry: Tensor | None = None
    elapsed: Tensor | None = None

    @single_threaded()
    def hazards(self, waits: Floats) -> Hazards:
        cumulative, log_rates = self.network.decoder(self.state, torch.tensor(waits))
        return Hazards(cumulative.sum(dim=1).numpy(), log_rates.numpy())

    @single_threaded()
    def on_grid(self, waits: Floats, n_rows: int) -> Hazards:
        cumulative, log_rates = self.network.decoder.on_grid(self.state, torch.tensor(waits))
        return Hazards(cumulative.sum(dim=2).numpy(), log_rates.numpy())

    @single_threaded()
    def marks(self, waits: Floats, types: Ints) -> NormalMixtures | None:
        if self.network.marks is None:
            return None
        context = self.network.mark_context(self.state, torch.tensor(waits), torch.tensor(types))
        return NormalMixtures(*(values.numpy() for values in self.network.marks(context)))

    def take(self, rows: Ints) -> Self:
        held = {name: getattr(self, name) for name in ("state", "carry", "elapsed")}
        return replace(self, **{name: v[rows] for name, v in held.items() if v is not None})

    @single_threaded()
    def after(self, waits: Floats, types: Ints, marks: Floats) -> Self:
        wait = torch.tensor(waits)
        elapsed = wait if self.elapsed is None else self.elapsed + wait
        event = self.network.events(Openings(wait, elapsed, *map(torch.tensor, (types, marks))))
        states, carry = self.network.encoder.read(event[:, None], self.carry)
        return replace(self, state=states[:, 0], carry=carry, elapsed=elapsed)
