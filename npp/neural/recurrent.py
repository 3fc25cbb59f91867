"""The network of Stockman et al. (2023): a recurrent encoder and monotone heads."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.data.split import Window
from npp.neural.intervals import Intervals
from npp.neural.magnitude_heads import MonotoneMagnitudes
from npp.neural.monotone import HazardHead, WaitScale
from npp.neural.network import EventNetwork, Losses, Rows, take
from npp.storage import Storable

CELLS: dict[str, type[nn.Module]] = {"lstm": nn.LSTM, "gru": nn.GRU, "rnn": nn.RNN}


@dataclass(frozen=True)
class Scales(Storable):
    """Statistics of the training period that standardise the inputs and start the heads."""

    wait_floor: float
    wait_centre: float
    wait_spread: float
    magnitude_centre: float
    magnitude_spread: float
    rate: float
    target_share: float
    betas: list[float]

    @classmethod
    def of(cls, task: CatalogTask, window: Window) -> Self:
        rows = window.rows(task.catalog.times)
        waits, magnitudes = Intervals.of(task).waits[rows], task.catalog.magnitudes[rows]
        floor = float(np.quantile(waits[waits > 0], 1e-3))
        logs = np.log(waits + floor)
        return cls(
            floor,
            float(logs.mean()),
            max(float(logs.std()), 0.1),
            float(magnitudes.mean()),
            max(float(magnitudes.std()), 0.1),
            len(waits) / window.length,
            float(task.is_target[rows].mean()),
            [task.gutenberg_richter(window, small).beta for small in (False, True)],
        )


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
    ) -> None:
        super().__init__(thresholds)
        self.scales, self.window, self.lead = scales, window, lead
        self.wait_scale = WaitScale(scales.wait_floor, scales.wait_centre, scales.wait_spread)
        self.encoder = CELLS[cell](2, hidden, batch_first=True)
        shares = [scales.target_share, max(1 - scales.target_share, 1e-3)][: self.n_streams]
        self.hazard_heads = nn.ModuleList(
            HazardHead(hidden, width, depth, self.wait_scale, scales.rate * share, share)
            for share in shares
        )
        self.magnitude_heads = nn.ModuleList(
            MonotoneMagnitudes(hidden + 1, width, depth, beta)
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

    def losses(self, batch: Rows) -> Losses:
        """`inputs` is [runs, lead + length, 2], and `scored` picks from runs × length intervals."""
        states = self.encoder(batch["inputs"])[0][:, -int(batch["length"]) :]
        context = take({"state": states.flatten(0, 1)}, batch["scored"])
        return self.event_losses(context, batch, *self.hazards(context, batch["wait"]))

    def contexts(self, task: CatalogTask, blocks: list[range]) -> Iterator[Rows]:
        inputs = self.inputs(task)
        if self.window is not None:
            windows = inputs.unfold(0, self.window, 1).mT
            for block in blocks:
                yield self.context_of({"recent": windows[block.start : block.stop]})
            return
        carry = self._read(inputs[: self.lead + blocks[0].start])
        for block in blocks:
            rows = inputs[None, self.lead + block.start : self.lead + block.stop]
            states, carry = self.encoder(rows, carry)
            yield {"state": states[0]}

    def _read(self, inputs: Tensor) -> Tensor | tuple[Tensor, Tensor] | None:
        carry = None
        for piece in inputs.split(50_000) if len(inputs) else []:
            _, carry = self.encoder(piece[None], carry)
        return carry

    def hazards(self, context: Rows, wait: Tensor) -> tuple[Tensor, Tensor]:
        pairs = [head(context["state"], wait) for head in self.hazard_heads]
        cumulative, rate = zip(*pairs, strict=True)
        return torch.stack(cumulative, dim=1), torch.stack(rate, dim=1)

    def magnitude_hazard(self, context: Rows, wait: Tensor, stream: int, excess: Tensor) -> Tensor:
        given = torch.cat([context["state"], self.wait_scale(wait)[:, None]], dim=1)
        return self.magnitude_heads[stream](given, excess)

    def memory(self, task: CatalogTask) -> Rows:
        inputs = self.inputs(task)
        if self.window is not None:
            return {"recent": inputs[None, -self.window :]}
        return _as_memory(self._read(inputs))

    def remember(self, memory: Rows, time: Tensor, wait: Tensor, magnitude: Tensor) -> Rows:
        event = self._event_inputs(wait, magnitude)[:, None]
        if self.window is not None:
            return {"recent": torch.cat([memory["recent"][:, 1:], event], dim=1)}
        carry = tuple(values[None] for values in memory.values())
        return _as_memory(self.encoder(event, carry if len(carry) > 1 else carry[0])[1])

    def context_of(self, memory: Rows) -> Rows:
        if self.window is not None:
            return {"state": self.encoder(memory["recent"])[0][:, -1]}
        return {"state": memory["state"]}


def _as_memory(carry: Tensor | tuple[Tensor, Tensor] | None) -> Rows:
    assert carry is not None
    parts = carry if isinstance(carry, tuple) else (carry,)
    return {name: part[0] for name, part in zip(("state", "cell"), parts, strict=False)}
