"""What a network must provide to be trained, scored and simulated by the shared code."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor, nn

from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.errors import InputError
from npp.neural.intervals import SMALL, TARGET, Ends

# Tensors that share their first dimension, which has a row for each interval or simulated catalog:
# a named tuple of a network's own, or a dictionary.
Rows = Any
SomeRows = TypeVar("SomeRows")


def take(rows: SomeRows, index: Tensor | slice) -> SomeRows:
    def part(values: Any) -> Any:
        if isinstance(values, dict):
            return {name: part(item) for name, item in values.items()}
        if isinstance(values, tuple):
            return type(values)(*map(part, values))
        if isinstance(index, Tensor) and index.dtype == torch.long:
            return values.index_select(0, index)  # whose backward pass is much the faster
        return values[index]

    return part(rows)


class Losses(NamedTuple):
    """Negative log-likelihoods summed over a batch. `small` is all that concerns small events."""

    time: Tensor
    magnitude: Tensor
    small: Tensor


class Trainable(nn.Module, ABC):
    """What the shared training needs."""

    # Whether `losses` draws random numbers, as dropout does. If not, threads can share a batch.
    draws_in_training = True
    # The names of the targets' losses.
    parts: tuple[str, ...] = ("time", "magnitude")

    def adopt(self, other: "Trainable") -> None:
        """Take over its weights as far as they fit, but none of its statistics of the data."""
        theirs = dict(other.named_parameters())
        for name, weight in self.named_parameters():
            if name in theirs and theirs[name].shape == weight.shape:
                weight.data.copy_(theirs[name])

    @abstractmethod
    def losses(self, batch: Rows) -> tuple[Tensor, ...]:
        """Summed over the batch: one for each of `parts`, and last that of the small events."""


class EventNetwork(Trainable):
    """The law of the next event, given a *context* that sums up the history.

    Events come in two competing streams: targets, and where m_target is above m_cut the small
    events between them. Forecasts of targets need the first alone; simulation needs both.
    """

    def __init__(self, thresholds: Thresholds) -> None:
        super().__init__()
        self.thresholds = thresholds
        self.n_streams = 1 + thresholds.has_small_events
        self.small_span = thresholds.target_edge - thresholds.cut_edge

    @abstractmethod
    def contexts(self, task: CatalogTask, blocks: list[range]) -> Iterator[Rows]:
        """The contexts of each of these consecutive blocks of intervals."""

    @abstractmethod
    def hazards(self, context: Rows, wait: Tensor) -> tuple[Tensor, Tensor]:
        """The cumulative hazard and the intensity after these waits, both [rows, streams]."""

    @abstractmethod
    def magnitude_hazard(self, context: Rows, wait: Tensor, stream: int, excess: Tensor) -> Tensor:
        """−log P(M ≥ the stream's edge + excess), for `excess` of shape [rows, any].

        For small events this is before the truncation at m_target.
        """

    def memory(self, task: CatalogTask) -> Rows:
        """One row that holds all the network needs to know after the task's last event.

        This, `remember` and `context_of` are what the shared simulator needs.
        """
        raise InputError(f"{type(self).__name__} cannot simulate.")

    def remember(self, memory: Rows, time: Tensor, wait: Tensor, magnitude: Tensor) -> Rows:
        """The memory after one more event in each row."""
        raise InputError(f"{type(self).__name__} cannot simulate.")

    def context_of(self, memory: Rows) -> Rows:
        return memory

    @abstractmethod
    def losses(self, batch: Rows) -> Losses: ...

    def event_losses(
        self,
        context: Rows,
        ends: Rows,
        cumulative: Tensor,
        rate: Tensor,
        turns: Tensor | None = None,
    ) -> Losses:
        """Equation 11 of Stockman et al. (2023), with its like for the small events.

        With `turns`, a magnitude counts in training where its turn is a multiple of the stride.
        """
        ends, losses = Ends.among(ends), []
        for stream in range(self.n_streams):
            rows = torch.nonzero(ends.stream == stream)[:, 0]
            time = cumulative[:, stream].sum() - rate[:, stream].index_select(0, rows).log().sum()
            stride = 1
            if self.training and turns is not None:
                stride = self.magnitude_stride(stream, len(rows))
                rows = rows[turns[rows] % stride == 0]
            densities = self._log_densities(take(context, rows), take(ends, rows), stream)
            losses.append((time, -stride * densities.sum()))
        small = losses[SMALL][0] + losses[SMALL][1] if len(losses) > 1 else rate.new_zeros(())
        return Losses(*losses[TARGET], small)

    def magnitude_stride(self, stream: int, n_events: int) -> int:
        """In training, one event in this many stands for the magnitudes of all."""
        return 1

    def _log_densities(self, context: Rows, ends: Ends, stream: int) -> Tensor:
        """Of the magnitudes' bins. Small events lie below m_target, so their law is truncated."""
        edges = ends.bin
        if stream == SMALL:
            edges = nn.functional.pad(edges, (0, 1), value=self.small_span)
        hazard = self.magnitude_hazard(context, ends.wait, stream, edges).T
        log_density = _log_share(hazard[1] - hazard[0]) - hazard[0] - ends.bin.diff()[:, 0].log()
        return log_density - _log_share(hazard[2]) if stream == SMALL else log_density


def _log_share(hazard: Tensor) -> Tensor:
    return torch.log(-torch.expm1(-hazard.clamp(min=1e-12)))
