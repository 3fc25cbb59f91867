"""The ETAS log-likelihood of many sequences at once, in plain torch on any device.

Events are grouped in blocks. Within a block the kernel is summed pair by pair. Each block's
contribution to the running sums of exponentials then reaches all later blocks by a scan of
logarithmic depth over the blocks. Sequences of unequal length are padded with silent events.
"""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from baselines.etas.likelihood import Sequence, grid_for
from npp.numerics.arrays import Floats, Ints
from npp.numerics.omori import omori_integral
from npp.numerics.tensors import differentiate

_BLOCK = 16


def _decay(exponent: Tensor) -> Tensor:
    # Smaller factors change nothing, and their products would be slow denormal numbers.
    return torch.where(exponent < 70, torch.exp(-exponent.clamp(max=70)), 0.0)


class BatchedLikelihood:
    """This is `Likelihood` for a batch. Shapes: S sequences, B blocks of E events, R rates."""

    def __init__(self, sequences: list[Sequence], device: str | torch.device = "cpu") -> None:
        self.device, self.grid = torch.device(device), grid_for(sequences)
        length = -(-max(len(sequence.times) for sequence in sequences) // _BLOCK) * _BLOCK

        def padded(rows: list[Floats], mode: str = "constant") -> Tensor:
            filled = [np.pad(row, (0, length - len(row)), mode) for row in rows]  # type: ignore[call-overload]
            return self._tensor(np.stack(filled)).unflatten(1, (-1, _BLOCK))

        self.rates = self._tensor(self.grid.rates)
        self.times = padded([s.times - s.window.start for s in sequences], "edge")  # [S, B, E]
        self.excess = padded([s.excess for s in sequences])
        self.real = padded([np.ones(len(s.times)) for s in sequences])
        self.scored = padded([np.where(s.times >= s.window.start, 1.0, 0) for s in sequences]) > 0
        self.lengths = self._tensor(np.array([s.window.length for s in sequences]))
        ends = self.times[..., -1:]
        starts = torch.cat([self.times[:, :1, :1], ends[:, :-1]], dim=1)
        self.to_end = _decay((ends - self.times)[..., None] * self.rates)  # [S, B, E, R]
        self.from_start = _decay((self.times - starts)[..., None] * self.rates)

    def _tensor(self, values: Floats) -> Tensor:
        return torch.as_tensor(values, dtype=torch.float64, device=self.device)

    def __call__(self, indices: Ints, theta: Floats) -> tuple[Floats, Floats]:
        """Evaluate these sequences with gradients, each under its own row of (μ, K, α, c, p)."""
        rows = torch.as_tensor(indices, device=self.device)
        values, gradients = differentiate(partial(self.log_likelihood, rows), self._tensor(theta))
        return values, gradients

    def log_likelihood(self, rows: Tensor, theta: Tensor) -> Tensor:
        mu, K, alpha, c, p = theta.T[..., None, None]
        times, lengths = self.times[rows], self.lengths[rows]
        marks = K * torch.exp(alpha * self.excess[rows]) * self.real[rows]
        intensity = mu + self._within_blocks(times, marks, c, p)
        intensity = intensity + self._from_earlier_blocks(rows, marks, c, p)
        at_events = torch.where(self.scored[rows], intensity, 1.0).log()
        areas = omori_integral((-times).clamp(min=0), lengths[:, None, None] - times, c, p)
        return (at_events - marks * areas).sum((1, 2)) - mu[:, 0, 0] * lengths

    def _within_blocks(self, times: Tensor, marks: Tensor, c: Tensor, p: Tensor) -> Tensor:
        later, earlier = torch.tril_indices(_BLOCK, _BLOCK, -1, device=self.device)
        lags = times[..., later] - times[..., earlier]
        terms = marks[..., earlier] * torch.exp(-p * torch.log(lags + c))
        return torch.zeros_like(times).index_add(2, later, terms)

    def _from_earlier_blocks(self, rows: Tensor, marks: Tensor, c: Tensor, p: Tensor) -> Tensor:
        weights = self.grid.weights(c[..., 0], p[..., 0])  # [S, 1, R]
        state = torch.einsum("sbe,sber->sbr", marks, self.to_end[rows])
        ends, reach = self.times[rows, :, -1:], 1
        while reach < state.shape[1]:
            carried = state[:, :-reach] * _decay((ends[:, reach:] - ends[:, :-reach]) * self.rates)
            state = torch.cat([state[:, :reach], state[:, reach:] + carried], dim=1)
            reach *= 2
        incoming = torch.cat([torch.zeros_like(state[:, :1]), state[:, :-1]], dim=1)
        return torch.einsum("sbr,sber->sbe", incoming * weights, self.from_start[rows])
