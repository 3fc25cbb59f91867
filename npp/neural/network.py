"""What a network must provide to be trained, scored and simulated by the shared code."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor, nn

from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.errors import InputError
from npp.neural.intervals import SMALL, TARGET

# Tensors that share their first dimension: one row for each interval or simulated catalog.
Rows = dict[str, Tensor]


def take(rows: Rows, index: Tensor | slice) -> Rows:
    if isinstance(index, Tensor) and index.dtype == torch.long:
        # Its backward pass is much faster than that of plain indexing.
        return {name: values.index_select(0, index) for name, values in rows.items()}
    return {name: values[index] for name, values in rows.items()}


class Losses(NamedTuple):
    """Negative log-likelihoods summed over a batch. `small` is all that concerns small events."""

    time: Tensor
    magnitude: Tensor
    small: Tensor


class EventNetwork(nn.Module, ABC):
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

    def event_losses(self, context: Rows, ends: Rows, cumulative: Tensor, rate: Tensor) -> Losses:
        """Equation 11 of Stockman et al. (2023), with its like for the small events."""
        losses = []
        for stream in range(self.n_streams):
            rows = torch.nonzero(ends["stream"] == stream)[:, 0]
            edges = ends["bin"][rows]
            width = edges[:, 1] - edges[:, 0]
            if stream == SMALL:
                edges = nn.functional.pad(edges, (0, 1), value=self.small_span)
            hazard = self.magnitude_hazard(take(context, rows), ends["wait"][rows], stream, edges)
            log_density = _log_share(hazard[:, 1] - hazard[:, 0]) - hazard[:, 0] - width.log()
            if stream == SMALL:
                log_density = log_density - _log_share(hazard[:, 2])
            time = cumulative[:, stream].sum() - rate[rows, stream].log().sum()
            losses.append((time, -log_density.sum()))
        small = losses[SMALL][0] + losses[SMALL][1] if len(losses) > 1 else rate.new_zeros(())
        return Losses(*losses[TARGET], small)


def _log_share(hazard: Tensor) -> Tensor:
    return torch.log(-torch.expm1(-hazard.clamp(min=1e-12)))
