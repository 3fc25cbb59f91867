"""Computes the estimators' objectives for many sets of counts at once, in torch.

The few geometric terms of each kernel come from `kernels`, on the CPU. The device convolves them
with the counts by FFT, and gives the objective's gradient with respect to those terms.

In the shapes, B counts problems, D series, N bins and R the terms of a kernel.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from baselines.coarse_grained.losses import STEP, PoissonLoss, Problem
from npp.numerics.arrays import Floats, Ints
from npp.numerics.tensors import differentiate, on_device, padded


class BatchedLoss:
    """Evaluates many `QuadraticLoss`es, or many `PoissonLoss`es, on a torch device.

    They must have the same kernel, bin width and number of series.
    """

    def __init__(self, problems: Sequence[Problem], device: str) -> None:
        self.first, self.device = problems[0], device
        self.is_poisson = isinstance(self.first, PoissonLoss)
        self.level = on_device([problem.level for problem in problems], device)[..., None]
        self.scored = padded([problem.scored for problem in problems], device)
        centred = [p.values - p.level[:, None] * (not self.is_poisson) for p in problems]
        self.values = padded(centred, device)
        self.n_bins = self.values.shape[-1]
        self.spectra = torch.fft.rfft(self.values, 2 * self.n_bins)
        # ratio^k is ratio^(side·q)·ratio^r, so about 2√N powers of each ratio make all of them.
        side = math.isqrt(self.n_bins) + 1
        self.near = torch.arange(side, dtype=torch.float64, device=device)
        self.far = side * self.near

    def _terms(self, shape: Floats) -> list[Floats]:
        """Give log ratios and amplitudes [B, D, D, R], and the share g_0 [B, D, D, 1]."""
        kernel, width = self.first.kernel, self.first.width
        ratios, amplitudes = kernel.geometric(shape, width, self.n_bins * width, self.is_poisson)
        return [np.log(ratios), amplitudes, kernel.within_bin(shape, width)[..., None]]

    def __call__(self, indices: Ints, x: Floats) -> tuple[Floats, Floats]:
        """Give the values and the gradients of the problems with these indices, each at its x."""
        d = self.first.d
        background, pairs = np.hsplit(x, [d * self.is_poisson])
        alpha, *logs = pairs.reshape(len(x), -1, d, d).swapaxes(0, 1)
        shape = np.exp(logs)
        inputs = [
            on_device(v, self.device) for v in (background, alpha[..., None], *self._terms(shape))
        ]
        rows = torch.as_tensor(indices, device=self.device)
        values, by_background, by_alpha, *by_terms = differentiate(
            partial(self.value, rows), *inputs
        )
        by_parameter = [by_alpha[..., 0]]
        for factor in np.exp(STEP * np.eye(len(shape)))[..., None, None, None]:
            changes = zip(
                by_terms, self._terms(shape * factor), self._terms(shape / factor), strict=True
            )
            differences = [(by_term * (up - down)).sum(-1) for by_term, up, down in changes]
            by_parameter.append(np.sum(differences, axis=0) / (2 * STEP))
        gradients = np.hstack([by_background, np.stack(by_parameter, axis=1).reshape(len(x), -1)])
        if self.is_poisson:
            return values, gradients
        stable = np.abs(np.linalg.eigvals(alpha * self._terms(shape)[2][..., 0])).max(axis=1) < 1
        return np.where(stable, values, -np.inf), np.where(stable[:, None], gradients, 0.0)

    def value(
        self,
        rows: Tensor,
        background: Tensor,
        alpha: Tensor,
        logs: Tensor,
        amplitudes: Tensor,
        within: Tensor,
    ) -> Tensor:
        """Compute the objective of each of these problems from its kernels' `_terms`."""
        near, far = (
            torch.exp((logs[..., None] * lags).clamp(min=-150)) for lags in (self.near, self.far)
        )
        lagged = ((amplitudes[..., None] * far).mT @ near).flatten(-2)[..., : self.n_bins - 1]
        kernels = alpha * torch.cat([within * (not self.is_poisson), lagged], dim=-1)
        spectra = (torch.fft.rfft(kernels, 2 * self.n_bins) * self.spectra[rows, None]).sum(2)
        triggered = torch.fft.irfft(spectra)[..., : self.n_bins]
        values, scored, level = self.values[rows], self.scored[rows], self.level[rows]
        if self.is_poisson:
            means = background[..., None] * level + triggered.clamp(min=0)
            return ((values * means.log() - means) * scored).sum((1, 2))
        identity = torch.eye(self.first.d, dtype=alpha.dtype, device=alpha.device)
        log_gain = torch.linalg.slogdet(identity - (alpha * within)[..., 0])[1]
        misfit = ((values - triggered) ** 2 * scored / level).sum((1, 2))
        return scored.sum((1, 2)) / self.first.d * log_gain - misfit / 2
