"""The discrete-time Hawkes likelihood of many phases at once, and Langevin steps on it, in torch.

Shapes: B phases, T bins, D dimensions of x.
"""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from baselines.dthp.kernels import LIMITS
from baselines.dthp.phases import Phase
from npp.numerics.arrays import Floats, Ints
from npp.numerics.tensors import differentiate, on_device, padded


def _memories(counts: Tensor, ratio: Tensor) -> Tensor:
    """Σ_{s<t} y_s·ratio^(t−s−1), by a scan whose reach doubles."""
    sums, reach = torch.nn.functional.pad(counts[:, :-1], (1, 0)), 1
    while reach < counts.shape[1]:
        sums = sums + ratio * torch.nn.functional.pad(sums[:, :-reach], (reach, 0))
        # Smaller factors change nothing, and would be slow denormal numbers.
        ratio, reach = torch.where(ratio > 1e-50, ratio * ratio, 0.0), 2 * reach
    return sums


class BatchedPhases:
    """As `kernels.log_likelihood`, or with the coefficients of a `prior` as `log_posterior`."""

    def __init__(self, phases: Sequence[Phase], device: str, prior: Floats | None = None) -> None:
        self.device, self.prior = device, None if prior is None else prior.tolist()
        self.counts = padded([phase.counts for phase in phases], device)
        self.scored = padded([phase.scored for phase in phases], device)
        self.limits = on_device(LIMITS[: phases[0].dimensions], device)

    def __call__(self, indices: Ints, x: Floats) -> tuple[Floats, Floats]:
        rows = torch.as_tensor(indices, device=self.device)
        values, gradients = differentiate(partial(self.value, rows), on_device(x, self.device))
        return values, gradients

    def value(self, rows: Tensor | slice, x: Tensor) -> Tensor:
        y, (log_mu, log_alpha, logit, *log_size) = self.counts[rows], x.T[..., None]
        mu, beta = log_mu.exp(), torch.sigmoid(logit)
        mean = mu + log_alpha.exp() * beta * _memories(y, 1 - beta)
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

    def _slope(self, x: Tensor) -> tuple[Tensor, Tensor]:
        leaf = x.detach().requires_grad_()
        with torch.enable_grad():
            value = self.value(slice(None), leaf)
            return value.detach(), torch.autograd.grad(value.sum(), leaf)[0].nan_to_num()

    def langevin(self, start: Floats, factors: Floats, draws: Floats) -> tuple[Floats, Floats]:
        """`kernels.langevin` for every phase, with its `kernels.langevin_draws` [B, steps, D + 2].

        Gives the last x [B, D], and the acceptances [B].
        """
        x, factor, randoms = (on_device(v, self.device) for v in (start, factors, draws))
        (value, gradient), accepted = self._slope(x), torch.zeros_like(x[:, 0])
        for random in randoms.unbind(1):
            step, noise = factor * random[:, :1, None], random[:, 1:-1]
            ahead = noise + (step * gradient[..., None]).sum(1) / 2
            proposal = x + (step * ahead[:, None]).sum(2)
            new_value, new_gradient = self._slope(proposal)
            back = ahead + (step * new_gradient[..., None]).sum(1) / 2
            kept = random[:, -1].log() < new_value - value + (noise**2 - back**2).sum(1) / 2
            x, value = torch.where(kept[:, None], proposal, x), torch.where(kept, new_value, value)
            gradient, accepted = torch.where(kept[:, None], new_gradient, gradient), accepted + kept
        return x.cpu().numpy(), accepted.cpu().numpy()
