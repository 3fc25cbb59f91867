"""This module says what a network must provide to be trained, scored and simulated."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.errors import InputError
from npp.neural.covariates.scales import CovariateScales
from npp.neural.intervals import SMALL, TARGET, Ends, Rows, take
from npp.neural.perceptrons import network_outputs
from npp.neural.training.data import IntervalData


class Losses(NamedTuple):
    """These are negative log-likelihoods, summed over a batch.

    Attributes:
        time, magnitude: The losses of the targets' times and of their magnitudes.
        small: The loss of the small events' times and magnitudes together.
    """

    time: Tensor
    magnitude: Tensor
    small: Tensor


class Trainable(nn.Module, ABC):
    """This is the base class of any network that `npp.neural.training` can train."""

    # Whether `losses` draws random numbers, as dropout does. If not, threads can share a batch.
    draws_in_training = True
    # The names of the targets' losses, in the order in which `losses` gives them.
    parts: tuple[str, ...] = ("time", "magnitude")

    def adopt(self, other: "Trainable") -> None:
        """Copy another network's weights where their shapes fit, but not its data's statistics."""
        theirs = dict(other.named_parameters())
        for name, weight in self.named_parameters():
            if name in theirs and theirs[name].shape == weight.shape:
                weight.data.copy_(theirs[name])

    @abstractmethod
    def losses(self, batch: Rows) -> tuple[Tensor, ...]:
        """Sum the losses over a batch: one for each of `parts`, and last that of small events."""


class Perceptrons(Trainable):
    """This is the trainable form of an ensemble that `npp.neural.perceptrons` runs without torch.

    Args:
        weights: Its arrays. Those named `weight…` and `bias…` are trained.
        dropout: The share of hidden units that is dropped in training.
    """

    def __init__(self, weights: Mapping[str, np.ndarray], dropout: float) -> None:
        super().__init__()
        self.dropout = dropout
        for name, values in weights.items():
            if name.startswith(("weight", "bias")):
                self.register_parameter(name, nn.Parameter(torch.tensor(values)))
            else:
                self.register_buffer(name, torch.tensor(values))

    def arrays(self) -> dict[str, np.ndarray]:
        """Give the weights as `network_outputs` reads them without torch."""
        return {name: values.float().cpu().numpy() for name, values in self.state_dict().items()}

    def outputs(self, features: Tensor) -> Tensor:
        """Evaluate each member, [members, rows, outputs]."""
        weights = dict(self.named_parameters()) | dict(self.named_buffers())
        dropout = partial(nn.functional.dropout, p=self.dropout, training=self.training)
        return network_outputs(weights, features, dropout)


class EventNetwork(Trainable):
    """This network gives the distribution of the next event's time and magnitude.

    It first encodes the history before each interval as a *context*, which may be any tensors with
    a row for each interval. `hazards` and `magnitude_hazard` then decode a context.

    Events come in two competing *streams*: the targets, and the small events between `m_cut` and
    `m_target`, if those differ. Scores need only the first stream, and simulations need both.
    """

    # A network that sets these reads covariates, through `with_covariates`.
    covariate_scales: CovariateScales | None = None

    def __init__(self, thresholds: Thresholds) -> None:
        super().__init__()
        self.thresholds = thresholds
        self.n_streams = 1 + thresholds.has_small_events
        self.small_span = thresholds.target_edge - thresholds.cut_edge

    def data(
        self, task: CatalogTask, train: range, validation: range, batch_size: int | None, seed: int
    ) -> IntervalData:
        """Prepare the batches of these rows of intervals, unless the model's `_data` does."""
        raise InputError(f"{type(self).__name__} needs `data`, or its model needs `_data`.")

    @abstractmethod
    def contexts(self, task: CatalogTask, blocks: list[range]) -> Iterator[Rows]:
        """Yield the contexts of each of these consecutive blocks of intervals."""

    def with_covariates(self, context: Rows, inputs: Tensor) -> Rows:
        """Give the contexts that hold from a reading of the covariates until the next.

        `context` is what `contexts` or `context_of` gave, and `inputs` has shape [rows, any].
        """
        raise InputError(f"{type(self).__name__} cannot read covariates.")

    @abstractmethod
    def hazards(self, context: Rows, wait: Tensor) -> tuple[Tensor, Tensor]:
        """Compute the cumulative hazard, and the rate per day, at `wait` days into each interval.

        `wait` has shape [rows], and both results have shape [rows, streams].
        """

    @abstractmethod
    def magnitude_hazard(self, context: Rows, wait: Tensor, stream: int, excess: Tensor) -> Tensor:
        """Compute −log P(M ≥ the stream's lower edge + excess), for `excess` of shape [rows, any].

        For small events this is before the truncation at `m_target`.
        """

    def memory(self, task: CatalogTask) -> Rows:
        """Give one row that holds all that the network knows after the task's last event.

        `npp.neural.simulation` needs this method, `remember` and `context_of`.
        """
        raise InputError(f"{type(self).__name__} cannot simulate.")

    def remember(self, memory: Rows, time: Tensor, wait: Tensor, magnitude: Tensor) -> Rows:
        """Update each row of the memory by one more event."""
        raise InputError(f"{type(self).__name__} cannot simulate.")

    def context_of(self, memory: Rows) -> Rows:
        """Turn a memory into the context of the interval that its last event opens."""
        return memory

    @abstractmethod
    def losses(self, batch: Rows) -> Losses:
        """Compute a batch's losses, which `event_losses` does from its contexts and hazards."""

    def event_losses(
        self,
        context: Rows,
        ends: Rows,
        cumulative: Tensor,
        rate: Tensor,
        turns: Tensor | None = None,
    ) -> Losses:
        """Compute the losses of equation 11 of Stockman et al. (2023), for each stream.

        Args:
            context: The contexts of the batch's intervals.
            ends: Rows that hold the fields of their `Ends`.
            cumulative, rate: What `hazards` gives at their ends.
            turns: An integer for each interval. If given, training uses only the magnitudes whose
                integer is a multiple of `magnitude_stride`, and weights them by it.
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
        """Give the k for which a training step uses every k-th magnitude of this stream."""
        return 1

    def _log_densities(self, context: Rows, ends: Ends, stream: int) -> Tensor:
        """Compute log(P(bin)/width) of each magnitude, truncated at `m_target` if it is small."""
        edges = ends.bin
        if stream == SMALL:
            edges = nn.functional.pad(edges, (0, 1), value=self.small_span)
        hazard = self.magnitude_hazard(context, ends.wait, stream, edges).T
        log_density = _log_share(hazard[1] - hazard[0]) - hazard[0] - ends.bin.diff()[:, 0].log()
        return log_density - _log_share(hazard[2]) if stream == SMALL else log_density


def _log_share(hazard: Tensor) -> Tensor:
    """Compute log(1 − exp(−hazard))."""
    return torch.log(-torch.expm1(-hazard.clamp(min=1e-12)))
