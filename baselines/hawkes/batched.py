"""The Hawkes log-likelihood of many sequences at once, in plain torch on any device.

Σ exp(−β·(t − s)) over the earlier times s is exp(−β·t) times a running sum of exp(β·s), which is
taken in logarithms. Shapes: S sequences, padded to L events.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from baselines.hawkes.likelihood import Gradient, Observed
from npp.numerics.arrays import Floats
from npp.numerics.devices import Device
from npp.numerics.tensors import differentiate, on_device, padded

# This stands for the logarithm of 0, whose gradient would not be a number.
_ABSENT = -1000.0
# Autograd keeps about so many bytes for each event and pair of types.
_BYTES = 100


class _Batch(NamedTuple):
    """These tensors are [S, L]. Times count from the window's start, and `left` until its end."""

    times: Tensor
    left: Tensor
    types: Tensor
    is_scored: Tensor
    is_real: Tensor


class BatchedLikelihood:
    """This is `Likelihood` on a device, in batches that fit its memory."""

    def __init__(self, data: Observed, n_types: int, device: Device) -> None:
        self.device, self.exposure = device.name, data.exposure
        lengths = np.diff(data.offsets)
        filled = np.flatnonzero(lengths)
        groups = device.batches((lengths[filled] * _BYTES * n_types**2).tolist())
        self.batches = [self._batch(data, filled[group].tolist()) for group in groups]

    def _batch(self, data: Observed, sequences: list[int]) -> _Batch:
        def columns(sequence: int) -> Floats:
            rows = slice(data.offsets[sequence], data.offsets[sequence + 1])
            times, types = data.times[rows], data.types[rows]
            ages = times - data.starts[sequence], data.ends[sequence] - times
            return np.array([*ages, types, data.is_scored[rows], np.ones(len(times))])

        times, left, types, scored, real = padded([*map(columns, sequences)], self.device).unbind(1)
        return _Batch(times.where(real > 0, times.amax(1, True)), left, types.long(), scored, real)

    def __call__(self, mu: Floats, alpha: Floats, beta: Floats) -> Gradient:
        inputs = [
            on_device(x, self.device) for x in (mu, alpha, np.broadcast_to(beta, alpha.shape))
        ]
        each = [differentiate(partial(_log_likelihood, batch), *inputs) for batch in self.batches]
        value, by_mu, by_alpha, by_beta = (np.sum(x, axis=0) for x in zip(*each, strict=True))
        return Gradient(value - mu.sum() * self.exposure, by_mu - self.exposure, by_alpha, by_beta)


def _log_likelihood(batch: _Batch, mu: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
    """Sum the terms of a batch, but for the background's integral."""
    times, types = batch.times, batch.types
    is_source = types[..., None, None] == torch.arange(len(mu), device=mu.device)
    growing = beta * times[..., None, None]  # [S, L, K, K]
    running = torch.logcumsumexp(torch.where(is_source, growing, growing + _ABSENT), dim=1)
    # Each event reads the sums up to the event before it, in the row of its own type.
    own_row = types[:, 1:, None, None].expand(-1, -1, 1, len(mu))
    decayed = (running[:, :-1] - growing[:, 1:]).gather(2, own_row)[:, :, 0].exp()
    excited = ((alpha * beta)[types[:, 1:]] * decayed).sum(2)
    rates = mu[types] + torch.nn.functional.pad(excited, (1, 0))
    young, old = (-times).clamp(min=0)[..., None], batch.left[..., None]
    areas = alpha.T[types] * (torch.exp(-beta.T[types] * young) - torch.exp(-beta.T[types] * old))
    return (batch.is_scored * rates.log() - batch.is_real * areas.sum(2)).sum()
