"""These decoders give the waiting time a mixture of log-normal or of Weibull distributions."""

import math

import torch
from torch import Tensor, nn

from npp.neural.bounds import bounded_factor
from npp.neural.decoders.base import Decoder
from npp.neural.scales import WaitScales

# No log-normal law is narrower in log τ, so that a repeated waiting time earns a bounded score.
_LEAST_SPREAD = 0.005
# A Weibull hazard can be infinite at 0, so waits count from this share of the shortest usual gap.
_HEAD_START = 0.1
# The Weibull shapes stay above the first number, so that the next event is sure to come. The
# logarithm of (τ/s)^a is clipped at the second, so that it cannot overflow.
_LEAST_SHAPE, _MOST_EXPONENT = 0.3, 25.0


class LogNormalMixture(Decoder):
    """This draws the type first, and then log τ from a mixture of normal laws of that type.

    With one type it is the decoder of Shchur et al. (2020). There the type is independent of the
    wait, given the state, which fits worse wherever some types take longer than others.
    """

    def __init__(self, n_state: int, scales: WaitScales, components: int) -> None:
        super().__init__(n_state, scales)
        self.head = nn.Linear(n_state, 3 * self.n_types * components)
        with torch.no_grad():  # the components start spread over the usual gaps
            self.head.weight.mul_(0.1)
            bias = self.head.bias.zero_().view(3, self.n_types, components)
            bias[0] = torch.tensor(scales.shares).log()[:, None]
            bias[1] = torch.linspace(-1.5, 1.5, components + 2)[1:-1]
            bias[1] -= math.log(sum(scales.shares)) / scales.spread
        self.of_types = nn.Linear(n_state, self.n_types, bias=False)

    def _components(self, state: Tensor, wait: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Give the log weights, z-scores and weighted log-densities, [rows, types, any]."""
        weights, means, spreads = self.head(state).unflatten(1, (3, self.n_types, -1)).unbind(1)
        weights = (
            (weights + self.of_types(state)[..., None]).flatten(1).log_softmax(1).view_as(means)
        )
        spreads = _LEAST_SPREAD + 0.7 * self.scales.spread * bounded_factor(spreads, 8.0)
        log_wait = wait.clamp(min=1e-30).log()[:, None, None]
        z = (log_wait - self.scales.centre - self.scales.spread * means) / spreads
        terms = weights - z * z / 2 - spreads.log() - (log_wait + math.log(2 * math.pi) / 2)
        return weights, z, terms

    def log_densities(self, state: Tensor, wait: Tensor) -> Tensor:
        return self._components(state, wait)[2].logsumexp(2)

    def forward(self, state: Tensor, wait: Tensor) -> tuple[Tensor, Tensor]:
        weights, z, terms = self._components(state, wait)
        log_survival = (weights + torch.special.log_ndtr(-z)).flatten(1).logsumexp(1, keepdim=True)
        return -log_survival.clamp(max=0) * (wait > 0)[:, None], terms.logsumexp(2) - log_survival


class WeibullMixture(Decoder):
    """The types compete, and each one's wait has the survival Σ_k w_k·exp(−(τ/s_k)^a_k).

    A linear layer of the state sets the weights w, the scales s and the shapes a
    (Dascher-Cousineau et al. 2023).
    """

    competing_risks = True

    def __init__(self, n_state: int, scales: WaitScales, components: int) -> None:
        super().__init__(n_state, scales)
        self.head = nn.Linear(n_state, 3 * self.n_types * components)
        with torch.no_grad():  # the components start as exponentials, spread over the usual gaps
            self.head.weight.mul_(0.1)
            bias = self.head.bias.zero_().view(3, self.n_types, components)
            bias[1] = torch.linspace(-1, 2, components) * scales.spread
            bias[1] -= torch.tensor(scales.shares).log()[:, None]

    def forward(self, state: Tensor, wait: Tensor) -> tuple[Tensor, Tensor]:
        weights, scales, shapes = self.head(state).unflatten(1, (3, self.n_types, -1)).unbind(1)
        scales, shapes = scales + self.scales.centre, _LEAST_SHAPE + nn.functional.softplus(shapes)
        start = _HEAD_START * self.scales.floor
        log_wait = torch.log(wait + start)[:, None, None]
        before, now = (
            (shapes * (at - scales)).clamp(-_MOST_EXPONENT, _MOST_EXPONENT)
            for at in (math.log(start), log_wait)
        )
        surviving = weights - now.exp()
        cumulative = (weights - before.exp()).logsumexp(2) - surviving.logsumexp(2)
        return cumulative, (surviving.softmax(2) * shapes * (now - log_wait).exp()).sum(2).log()
