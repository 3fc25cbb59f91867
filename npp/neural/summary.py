"""A causal summary of a catalog's whole history, kept up to date in constant time for each event.

The *memory* after an event holds decayed sums over all earlier events and the last few events
themselves. `features` turns it into the inputs of a network.
"""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor, nn

from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.neural.experts import Experts, decay
from npp.neural.intervals import Intervals
from npp.neural.network import Rows, take
from npp.numerics.decay import running_sums

INPUTS = ("counts", "magnitudes", "recent", "experts", "residuals", "clock")

_N_SCALES, _N_RECENT, _N_SHOWN, _BLOCK = 10, 32, 4, 8192


class History(nn.Module):
    """Keeps the memory of the history for the experts and for the network."""

    scales: Tensor

    def __init__(
        self, experts: Experts, thresholds: Thresholds, beta: float, inputs: list[str]
    ) -> None:
        super().__init__()
        self.experts, self.thresholds, self.beta, self.inputs = experts, thresholds, beta, inputs
        self.floor, longest = float(experts.knots[1]), float(experts.knots[-1])
        rates = 1 / np.geomspace(10 * self.floor, 30 * longest, _N_SCALES)
        self.register_buffer("scales", torch.tensor(rates), persistent=False)

    @property
    def n_features(self) -> int:
        memory = self._empty()
        prepared = self.experts.prepare(self.experts.levels(memory["expert_sums"]))
        return self.features(memory, prepared).shape[1]

    def _empty(self) -> Rows:
        zeros = self.scales.new_zeros
        return {
            "expert_sums": zeros(1, *self.experts.weights.shape),
            "sums": zeros(1, 5 + len(self.experts.weights), _N_SCALES),
            "waits": zeros(1, _N_RECENT) + float(self.experts.knots[-1]),
            "excess": zeros(1, _N_RECENT),
            "time": torch.zeros(1, dtype=torch.float64),
        }

    def _marks(self, expert_sums: Tensor, wait: Tensor, magnitude: Tensor) -> Tensor:
        """What an event adds to the decayed sums, given the experts' sums after the one before."""
        prepared = self.experts.prepare(self.experts.levels(expert_sums))
        expected = self.experts.pieces(prepared, wait)[0].sum(2)
        size = self.beta * (magnitude - self.thresholds.cut_edge)
        is_target = (magnitude > self.thresholds.target_edge - 1e-5).to(size.dtype)
        own = [torch.ones_like(size), size, torch.exp(0.8 * size), torch.exp(-3 * size), is_target]
        return torch.cat([torch.stack(own, dim=1), expected], dim=1)

    def remember(self, memory: Rows, time: Tensor, wait: Tensor, magnitude: Tensor) -> Rows:
        wait, magnitude = wait.to(self.scales.dtype), magnitude.to(self.scales.dtype)
        marks, elapsed = self._marks(memory["expert_sums"], wait, magnitude), wait[:, None, None]
        decayed = memory["expert_sums"] * decay(elapsed * self.experts.rates)
        excess = magnitude - self.thresholds.cut_edge
        return {
            "expert_sums": decayed + (self.experts.marks(magnitude)[..., None] + 1e-15),
            "sums": memory["sums"] * decay(elapsed * self.scales) + (marks[..., None] + 1e-15),
            "waits": torch.cat([wait[:, None], memory["waits"][:, :-1]], dim=1),
            "excess": torch.cat([excess[:, None], memory["excess"][:, :-1]], dim=1),
            "time": time,
        }

    def memories(self, task: CatalogTask, blocks: list[range]) -> Iterator[Rows]:
        """The memories that open each of these consecutive blocks of intervals."""
        start = blocks[0].start
        earlier = [range(first, min(first + _BLOCK, start)) for first in range(0, start, _BLOCK)]
        events = (task.catalog.times, Intervals.of(task).waits, task.catalog.magnitudes)
        memory = self._empty()
        for block in earlier + blocks:
            rows = slice(block.start, block.stop)
            extended = self._extend(memory, *(torch.tensor(values[rows]) for values in events))
            memory = take(extended, slice(-1, None))
            if block.start >= start:
                yield take(extended, slice(len(block)))

    def _extend(self, memory: Rows, time: Tensor, wait: Tensor, magnitude: Tensor) -> Rows:
        """`remember` for a run of events at once: the one given row, then a row for each event."""
        dtype = self.scales.dtype

        def running(initial: Tensor, marks: Tensor, rates: Tensor) -> Tensor:
            arrays = (values.double().numpy() for values in (initial[0], wait, marks, rates))
            return torch.from_numpy(running_sums(*arrays)).to(dtype)

        def recent(initial: Tensor, values: Tensor) -> Tensor:
            return torch.cat([initial[0].flip(0), values.to(dtype)]).unfold(0, _N_RECENT, 1).flip(1)

        magnitude = magnitude.to(dtype)
        sums = running(memory["expert_sums"], self.experts.marks(magnitude), self.experts.rates)
        marks = self._marks(sums[:-1], wait.to(dtype), magnitude)
        return {
            "expert_sums": sums,
            "sums": running(memory["sums"], marks, self.scales),
            "waits": recent(memory["waits"], wait),
            "excess": recent(memory["excess"], magnitude - self.thresholds.cut_edge),
            "time": torch.cat([memory["time"], time]),
        }

    def features(self, memory: Rows, prepared: Rows) -> Tensor:
        count, size, boost, smallest, targets = memory["sums"][:, :5].unbind(1)
        expected = memory["sums"][:, 5:]
        log_rates = torch.log(prepared["at_knots"][..., ::4] + 1e-12)
        spans = memory["waits"].cumsum(1)[:, [1, 3, 7, 15, 31]]
        day = (2 * math.pi * (memory["time"] % 1)).to(count.dtype)[:, None]
        weekend = ((memory["time"] + 3) % 7 >= 5).to(count.dtype)[:, None]
        # Means shrink to those of Gutenberg-Richter where a scale holds few events.
        groups = {
            "counts": [torch.log(count + 0.5), torch.log(targets + 0.5)],
            "magnitudes": [
                (size + 2) / (count + 2),
                (smallest + 0.5) / (count + 2),
                torch.log((boost + 3) / (count + 1)),
            ],
            "recent": [
                torch.log(torch.cat([memory["waits"][:, :_N_SHOWN], spans], dim=1) + self.floor),
                memory["excess"][:, :_N_SHOWN],
            ],
            "experts": [log_rates[:, 0], log_rates[:, 1:] - log_rates[:, :1]],
            "residuals": [torch.log((targets[:, None] + 2) / (expected + 2))],
            "clock": [day.sin(), day.cos(), (2 * day).sin(), (2 * day).cos(), weekend],
        }
        chosen = [values.flatten(1) for name in self.inputs for values in groups[name]]
        return torch.cat([torch.zeros_like(day), *chosen], dim=1)
