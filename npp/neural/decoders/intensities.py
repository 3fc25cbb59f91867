"""These decoders give each type's rate as a function of the waiting time, and then integrate it.

In their papers a rate may decay to 0, and then the next event might never come. Here each type also
has a small constant rate, which is learned, so that the waiting time has a proper distribution.
"""

import math
from functools import cache
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from npp.errors import require
from npp.neural.decoders.base import Decoder
from npp.neural.encoders.continuous import CellDecay
from npp.neural.scales import WaitScales

SCORING_NODES = 48

# The constant rate starts at this share of the mean rate.
_CONSTANT_SHARE = 0.003
# Beyond this exponent an exponential rate stays level, so that it cannot overflow.
_MOST_EXPONENT = 20.0


class _RateDecoder(Decoder):
    """This holds what these decoders share. They give rates in units of each type's mean."""

    competing_risks = True
    mean_rates: Tensor

    def __init__(self, n_state: int, scales: WaitScales) -> None:
        super().__init__(n_state, scales)
        rates = scales.rate * torch.tensor(scales.shares)
        self.register_buffer("mean_rates", rates, persistent=False)
        self.log_constant = nn.Parameter(torch.full_like(rates, math.log(_CONSTANT_SHARE)))

    def _with_constant(self, wait: Tensor, integral: Tensor, rate: Tensor) -> tuple[Tensor, Tensor]:
        constant = self.log_constant.exp()
        cumulative = integral + constant * wait[..., None]
        return self.mean_rates * cumulative, torch.log(self.mean_rates * (rate + constant))


class ExponentialIntensity(_RateDecoder):
    """Type k has the rate exp(v_k·h + w_k·τ + b_k), as in RMTPP (Du et al. 2016, equation 11)."""

    def __init__(self, n_state: int, scales: WaitScales) -> None:
        super().__init__(n_state, scales)
        self.level = nn.Linear(n_state, self.n_types)
        self.trend = nn.Parameter(torch.zeros(self.n_types))

    def forward(self, state: Tensor, wait: Tensor) -> tuple[Tensor, Tensor]:
        level = self.level(state).clamp(max=_MOST_EXPONENT).exp()
        whole = self.trend * (wait * self.scales.rate)[:, None]
        exponent = whole.clamp(max=_MOST_EXPONENT)
        # This is the mean of the factor exp(w·τ) until the wait, by its series where that is 0/0.
        is_small = whole.abs() < 1e-3
        area = torch.expm1(exponent) + exponent.exp() * (whole - exponent)
        series = 1 + whole / 2 * (1 + whole / 3)
        mean = torch.where(is_small, series, area / whole.masked_fill(is_small, 1.0))
        return self._with_constant(wait, level * mean * wait[:, None], level * exponent.exp())


@cache
def _gauss_legendre(n_nodes: int) -> np.ndarray:
    """Give the nodes and the weights on [0, 1], as two rows."""
    roots, weights = np.polynomial.legendre.leggauss(n_nodes)
    return np.array([roots + 1, weights]) / 2


class IntensityDecoder(_RateDecoder):
    """This decoder integrates a rate by quadrature. A subclass only has to give `intensity`.

    The rule is Gauss-Legendre in log(τ + τ₁), where τ₁ is a short waiting time of the data. It has
    no noise, unlike the Monte Carlo of the papers.

    Args:
        nodes: The number of nodes in training. Default: more where the waits vary more.

    Attributes:
        scoring_nodes: Their number in validation, scoring and simulation.
    """

    def __init__(self, n_state: int, scales: WaitScales, nodes: int | None = None) -> None:
        super().__init__(n_state, scales)
        self.nodes = nodes or math.ceil(4 + 2 * scales.spread)
        self.scoring_nodes = max(SCORING_NODES, 4 * self.nodes)
        self.short_wait = math.exp(scales.centre - 2 * scales.spread)

    def intensity(self, state: Tensor, waits: Tensor) -> Tensor:
        """Compute each type's rate in units of its mean rate, [rows, any, types].

        `state` is [rows, n_state]. `waits` is [rows, any], in units of `scales.typical`.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method intensity(state, waits).")

    def _integrate(
        self, state: Tensor, start: Tensor, end: Tensor, n: int
    ) -> tuple[Tensor, Tensor]:
        """Compute the integral of `intensity` from `start` to `end`, and its value at the end."""
        shares, weights = end.new_tensor(_gauss_legendre(n))
        origin = (start + self.short_wait)[:, None]
        span = torch.log1p((end - start)[:, None] / origin)
        beyond = origin * torch.expm1(span * shares)
        waits = torch.cat([start[:, None] + beyond, end[:, None]], dim=1)
        rates = self.intensity(state, waits / self.scales.typical)
        widths = (origin + beyond) * span * weights
        return (rates[:, :-1] * widths[..., None]).sum(dim=1), rates[:, -1]

    def forward(self, state: Tensor, wait: Tensor) -> tuple[Tensor, Tensor]:
        if self.training:
            return self._with_constant(wait, *self._integrate(state, 0 * wait, wait, self.nodes))
        # With so many nodes, only a few rows at a time stay within the cache.
        pieces = zip(state.split(128), wait.split(128), strict=True)
        found = [self._integrate(mine, 0 * end, end, self.scoring_nodes) for mine, end in pieces]
        return self._with_constant(wait, *(torch.cat(each) for each in zip(*found, strict=True)))

    def on_grid(self, state: Tensor, waits: Tensor) -> tuple[Tensor, Tensor]:
        """Integrate from each wait of the grid to the next, for which two nodes are enough."""
        edges = nn.functional.pad(waits, (1, 0))[:, None].expand(-1, len(state))
        cells = [self._integrate(state, start, end, 2) for start, end in pairwise(edges)]
        areas, rates = (torch.stack(each) for each in zip(*cells, strict=True))
        return self._with_constant(edges[1:], areas.cumsum(dim=0), rates)


class _Softplus(nn.Module):
    """This is s_k·log(1 + exp(x/s_k + b_k)), in units of type k's mean rate, and 1 at first at 0.

    It bends near the rate of all events. If it bent at each type's own mean, a rare type could
    become likely only by a huge x.
    """

    shares: Tensor
    offsets: Tensor

    def __init__(self, scales: WaitScales) -> None:
        super().__init__()
        shares = torch.tensor(scales.shares)
        self.register_buffer("shares", shares, persistent=False)
        self.register_buffer("offsets", shares.expm1().log(), persistent=False)
        self.log_scale = nn.Parameter(torch.zeros_like(shares))

    def forward(self, values: Tensor) -> Tensor:
        scale = self.log_scale.exp()
        bent = nn.functional.softplus(values / scale + self.offsets, threshold=40)
        return bent * (scale / self.shares)


class LinearIntensity(IntensityDecoder):
    """Type k has the rate softplus(α_k·τ + w_k·h + b_k), as in THP (Zuo et al. 2020, equation 6).

    The paper divides τ by the time of the last event, which may be 0, and here by the mean wait.
    """

    def __init__(self, n_state: int, scales: WaitScales, nodes: int | None) -> None:
        super().__init__(n_state, scales, nodes)
        self.level = nn.Linear(n_state, self.n_types)
        self.trend = nn.Parameter(torch.zeros(self.n_types))
        self.softplus = _Softplus(scales)

    def intensity(self, state: Tensor, waits: Tensor) -> Tensor:
        in_mean_waits = waits * (self.scales.typical * self.scales.rate)
        return self.softplus(self.level(state)[:, None] + self.trend * in_mean_waits[..., None])


class DecayingIntensity(IntensityDecoder):
    """Type k has the rate softplus(w_k·h(τ) + b_k), as in Mei and Eisner (2017, equation 4).

    h(τ) is the output of `CellDecay`, which takes any encoder's state as its four parts.
    """

    def __init__(self, n_state: int, scales: WaitScales, nodes: int | None) -> None:
        super().__init__(n_state, scales, nodes)
        require(
            n_state % 4 == 0, f"This decoder needs a state of 4 equal parts, not {n_state} units."
        )
        self.decay = CellDecay(n_state // 4, scales)
        self.level = nn.Linear(n_state // 4, self.n_types)
        self.softplus = _Softplus(scales)

    def intensity(self, state: Tensor, waits: Tensor) -> Tensor:
        output = self.decay(state[:, None].chunk(4, dim=2), waits[..., None])[1]
        return self.softplus(self.level(output))
