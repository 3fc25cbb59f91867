"""The network of Stockman et al. (2023): a recurrent encoder and monotone heads."""

from collections.abc import Iterator

import torch
from torch import Tensor, nn

from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.neural.intervals import Intervals
from npp.neural.layers.magnitude_heads import HEADS
from npp.neural.layers.monotone import HazardHead, WaitScale
from npp.neural.network import EventNetwork, Losses, Rows, take
from npp.neural.scales import PACE_EVENTS, Scales

CELLS: dict[str, type[nn.Module]] = {"lstm": nn.LSTM, "gru": nn.GRU, "rnn": nn.RNN}


class RecurrentNetwork(EventNetwork):
    """Reads the last `window` events, or with None all of them.

    Args:
        lead: How many inputs precede the first interval that a training row scores.
    """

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

    def losses(self, batch: Rows) -> Losses:
        """`inputs` is [runs, lead + length, 2], and `scored` picks from runs × length intervals."""
        steps = {"state": self.encoder(batch["inputs"])[0], "pace": self._paces(batch["inputs"])}
        length = int(batch["length"])
        context = take({k: v[:, -length:].flatten(0, 1) for k, v in steps.items()}, batch["scored"])
        return self.event_losses(context, batch, *self.hazards(context, batch["wait"]))

    def contexts(self, task: CatalogTask, blocks: list[range]) -> Iterator[Rows]:
        inputs = self.inputs(task)
        if self.window is not None:
            windows = inputs.unfold(0, self.window, 1).mT
            for block in blocks:
                yield self.context_of({"recent": windows[block.start : block.stop]})
            return
        carry = self._read(inputs[: self.lead + blocks[0].start])
        paces = self._paces(inputs[self.lead + 1 - self.n_pace :])
        for block in blocks:
            rows = inputs[None, self.lead + block.start : self.lead + block.stop]
            states, carry = self.encoder(rows, carry)
            yield {"state": states[0], "pace": paces[block.start : block.stop]}

    def _read(self, inputs: Tensor) -> Tensor | tuple[Tensor, Tensor] | None:
        carry = None
        for piece in inputs.split(50_000) if len(inputs) else []:
            _, carry = self.encoder(piece[None], carry)
        return carry

    def hazards(self, context: Rows, wait: Tensor) -> tuple[Tensor, Tensor]:
        # A network cannot extrapolate to a sequence that is busier than any it was trained on, so
        # such a sequence is slowed down to the busiest pace that it knows.
        speed = torch.exp((self.scales.busiest_pace - context["pace"]).clamp(min=0))
        pairs = [head(context["state"], wait * speed) for head in self.hazard_heads]
        cumulative, rate = zip(*pairs, strict=True)
        return torch.stack(cumulative, dim=1), torch.stack(rate, dim=1) * speed[:, None]

    def magnitude_hazard(self, context: Rows, wait: Tensor, stream: int, excess: Tensor) -> Tensor:
        given = torch.cat([context["state"], self.wait_scale(wait)[:, None]], dim=1)
        return self.magnitude_heads[stream](given, excess)

    def memory(self, task: CatalogTask) -> Rows:
        inputs = self.inputs(task)
        if self.window is not None:
            return {"recent": inputs[None, -self.window :]}
        return {"recent": inputs[None, -self.n_pace :]} | _as_memory(self._read(inputs))

    def remember(self, memory: Rows, time: Tensor, wait: Tensor, magnitude: Tensor) -> Rows:
        event = self._event_inputs(wait, magnitude)[:, None]
        updated = {"recent": torch.cat([memory["recent"][:, 1:], event], dim=1)}
        if self.window is None:
            carry = tuple(memory[name][None] for name in ("state", "cell") if name in memory)
            updated |= _as_memory(self.encoder(event, carry if len(carry) > 1 else carry[0])[1])
        return updated

    def context_of(self, memory: Rows) -> Rows:
        recent = memory["recent"]
        state = memory["state"] if self.window is None else self.encoder(recent)[0][:, -1]
        return {"state": state, "pace": self._paces(recent)[:, -1]}


def _as_memory(carry: Tensor | tuple[Tensor, Tensor] | None) -> Rows:
    assert carry is not None
    parts = carry if isinstance(carry, tuple) else (carry,)
    return {name: part[0] for name, part in zip(("state", "cell"), parts, strict=False)}
