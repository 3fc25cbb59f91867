"""Computes the likelihood of many phases at once in torch, and takes Langevin steps on it.

`kernels` defines the parameters x. In the shapes, B counts phases and D the dimensions of x.
"""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from baselines.dthp.kernels import LIMITS
from baselines.dthp.phases import Phase
from npp.numerics.arrays import Floats, Ints
from npp.numerics.tensors import differentiate, on_device, padded


def _decayed_sums(counts: Tensor, ratio: Tensor) -> Tensor:
    """Compute Σ_{s<t} y_s·ratio^(t−s−1) for every bin t, by a parallel scan over the counts y."""
    sums, reach = torch.nn.functional.pad(counts[:, :-1], (1, 0)), 1
    while reach < counts.shape[1]:
        sums = sums + ratio * torch.nn.functional.pad(sums[:, :-reach], (reach, 0))
        # Smaller factors change nothing, and would be slow denormal numbers.
        ratio, reach = torch.where(ratio > 1e-50, ratio * ratio, 0.0), 2 * reach
    return sums


class BatchedPhases:
    """Computes `kernels.log_likelihood` for many phases on a torch device.

    Given the coefficients of a `prior`, it computes `kernels.log_posterior` instead.
    """

    def __init__(self, phases: Sequence[Phase], device: str, prior: Floats | None = None) -> None:
        self.device, self.prior = device, None if prior is None else prior.tolist()
        self.counts = padded([phase.counts for phase in phases], device)
        self.scored = padded([phase.scored for phase in phases], device)
        self.limits = on_device(LIMITS[: phases[0].dimensions], device)

    def __call__(self, indices: Ints, x: Floats) -> tuple[Floats, Floats]:
        """Give the values and the gradients of the phases with these indices, each at its x."""
        rows = torch.as_tensor(indices, device=self.device)
        values, gradients = differentiate(partial(self.value, rows), on_device(x, self.device))
        return values, gradients

    def value(self, rows: Tensor | slice, x: Tensor) -> Tensor:
        """Compute the value of each of these phases at its row of x, differentiably."""
        y, (log_mu, log_alpha, logit, *log_size) = self.counts[rows], x.T[..., None]
        mu, beta = log_mu.exp(), torch.sigmoid(logit)
        mean = mu + log_alpha.exp() * beta * _decayed_sums(y, 1 - beta)
        if log_size:
            size = log_size[0].exp()
            terms = torch.lgamma(y + size) - torch.lgamma(size) - torch.lgamma(y + 1)
            terms = terms + y * torch.log(mean / (mean + size)) - size * torch.log1p(mean / size)
        else:
            terms = y * mean.log() - mean
        value = (terms * self.scored[rows]).sum(1)
        if self.prior is None:
            return value
        a, b, c = self.prior
        prior = a * log_mu - b * mu - c * log_mu**2 + log_alpha + torch.log(beta * (1 - beta))
        prior = prior - (log_size[0] - 2) ** 2 / 8 if log_size else prior
        inside = ((x > self.limits[:, 0]) & (x < self.limits[:, 1])).all(1)
        return torch.where(inside, value + prior[:, 0], -torch.inf)

    def _value_and_gradient(self, x: Tensor) -> tuple[Tensor, Tensor]:
        leaf = x.detach().requires_grad_()
        with torch.enable_grad():
            value = self.value(slice(None), leaf)
            return value.detach(), torch.autograd.grad(value.sum(), leaf)[0].nan_to_num()

    def langevin(self, start: Floats, factors: Floats, draws: Floats) -> tuple[Floats, Floats]:
        """Take the steps of `kernels.langevin` in every phase.

        Args:
            start: The first x of each phase, [B, D].
            factors: The square roots of the proposals' covariances, [B, D, D].
            draws: The random numbers from `kernels.langevin_draws`, [B, steps, D + 2].

        Returns:
            The last x, [B, D], and the number of accepted steps, [B].
        """
        x, factor, randoms = (on_device(v, self.device) for v in (start, factors, draws))
        (value, gradient), accepted = self._value_and_gradient(x), torch.zeros_like(x[:, 0])
        for random in randoms.unbind(1):
            step, noise = factor * random[:, :1, None], random[:, 1:-1]
            forward = noise + (step * gradient[..., None]).sum(1) / 2
            proposal = x + (step * forward[:, None]).sum(2)
            new_value, new_gradient = self._value_and_gradient(proposal)
            backward = forward + (step * new_gradient[..., None]).sum(1) / 2
            accept = random[:, -1].log() < new_value - value + (noise**2 - backward**2).sum(1) / 2
            x, value = (
                torch.where(accept[:, None], proposal, x),
                torch.where(accept, new_value, value),
            )
            gradient, accepted = (
                torch.where(accept[:, None], new_gradient, gradient),
                accepted + accept,
            )
        return x.cpu().numpy(), accepted.cpu().numpy()
