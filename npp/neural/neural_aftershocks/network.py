"""Holds the trainable form of the network, and the likelihood of observed steps."""

from typing import Any, NamedTuple, Self

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from npp.neural.network import Perceptrons
from npp.neural.neural_aftershocks.history import decays, integrals
from npp.neural.neural_aftershocks.law import (
    N_SEGMENTS,
    Inputs,
    StepLaw,
    segment_edges,
    spans,
)
from npp.neural.neural_aftershocks.steps import Steps
from npp.numerics.arrays import Floats

# A busy step's times and magnitudes count as at most so many events, so that its count still
# matters. An advisory is about counts.
_TIMED_EVENTS, _SIZED_EVENTS = 4, 10
# Float32 needs this much of a step's length in days, and of a magnitude bin.
_SHORTEST, _NARROWEST = 1e-7, 1e-3


class Sizes(NamedTuple):
    """These are all that the likelihood needs of some events' magnitudes, [steps, segments].

    Attributes:
        counts: The events in each segment.
        spans: The sum of the `spans` below the events' bins.
    """

    counts: Any
    spans: Any

    @classmethod
    def of(cls, rows: Any, lower_edges: Floats, edges: Floats) -> Self:
        counts, lengths = np.zeros((2, len(edges), N_SEGMENTS))
        np.add.at(counts, (rows, (lower_edges[:, None] + 1e-6 >= edges[rows, 1:]).sum(axis=1)), 1)
        np.add.at(lengths, rows, spans(edges[rows], lower_edges))
        return cls(counts, lengths)

    def log_probability(self, betas: Tensor, bin_widths: Tensor) -> Tensor:
        in_bin = torch.log(-torch.expm1(-betas * bin_widths[:, None]))
        return (self.counts * in_bin - self.spans * betas).sum(-1)


class StepRows(NamedTuple):
    """These are observed steps, with a row for each.

    Attributes:
        length: In days.
        waits: Up to 4 of the small events' waits, drawn at random and padded with NaN.
        small, large: The magnitudes of the small events, and of the large one that ended the step.
        below_large: The `spans` below the size from which an event is large.
    """

    inputs: Inputs
    length: Any
    waits: Any
    small: Sizes
    large: Sizes
    below_large: Any
    bin_width: Any

    @classmethod
    def of(cls, steps: Steps, rng: Generator) -> Self:
        _, history, small, ends, large_sizes = steps
        edges, half = segment_edges(history), history.magnitude_step / 2
        shuffled = np.lexsort((rng.random(len(small.rows)), small.rows))
        places = np.arange(len(shuffled)) - np.searchsorted(small.rows, small.rows)
        rows, kept = small.rows[places < _TIMED_EVENTS], shuffled[places < _TIMED_EVENTS]
        waits = np.full((len(history), _TIMED_EVENTS), np.nan)
        waits[rows, places[places < _TIMED_EVENTS]] = small.times[kept] - history.now[rows]
        stopped = np.flatnonzero(np.isfinite(large_sizes))
        return cls(
            Inputs.of(history),
            np.maximum(ends - history.now, _SHORTEST),
            waits,
            Sizes.of(small.rows, small.sizes - half[small.rows], edges),
            Sizes.of(stopped, (large_sizes - half)[stopped], edges),
            spans(edges, history.large_size),
            np.maximum(history.magnitude_step, _NARROWEST),
        )


class AftershockNetwork(Perceptrons):
    """Each member of this ensemble learns the law of a step by itself."""

    parts = ("count", "time", "magnitude")

    def losses(self, batch: StepRows) -> tuple[Tensor, ...]:
        """Give the members' mean losses. Where events are few, they sum to −log-likelihood."""
        outputs = self.outputs(batch.inputs.features)
        with torch.autocast(outputs.device.type, enabled=False):
            parts = log_likelihoods(StepLaw.of(outputs.to(batch.length.dtype), batch.inputs), batch)
        return (*(-part.mean(0).sum() for part in parts), outputs.new_zeros(()))


def log_likelihoods(law: StepLaw, steps: StepRows) -> tuple[Tensor, Tensor, Tensor]:
    """Split each step's log-likelihood in three.

    The first part is that of the number of small events, and of the large event or its absence.
    The others are those of the small events' times and of their magnitudes, given their number.
    """
    n_small, n_large = steps.small.counts.sum(-1), steps.large.counts.sum(-1)
    exposure = (law.levels * integrals(steps.length)).sum(-1)
    waits = torch.column_stack([steps.length, steps.waits.nan_to_num()])
    log_rates = torch.einsum("...nk,nwk->...nw", law.levels, decays(waits)).log()
    log_small_share = torch.log(-torch.expm1(-(law.betas * steps.below_large).sum(-1)))
    count = (
        law.log_evidence(n_small + n_large, exposure).logsumexp(-1)
        + n_small * (exposure.log() + log_small_share)
        - torch.lgamma(n_small + 1)
        + n_large * log_rates[..., 0]
        + steps.large.log_probability(law.betas, steps.bin_width)
    )
    time = ((log_rates[..., 1:] - exposure.log()[..., None]) * ~steps.waits.isnan()).sum(-1)
    sizes = steps.small.log_probability(law.betas, steps.bin_width) - n_small * log_small_share
    return count, time, sizes * _SIZED_EVENTS / n_small.clamp(min=_SIZED_EVENTS)
