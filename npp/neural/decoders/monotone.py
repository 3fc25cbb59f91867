"""This module builds proper cumulative hazards from networks with positive weights."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from npp.neural.decoders.base import Decoder
from npp.neural.scales import WaitScales


class _PositiveLayer(nn.Module):
    """This layer is W·tanh(z) + b, with positive W whose rows at first sum to about `gain`."""

    def __init__(self, n_in: int, n_out: int, gain: float = 1.0) -> None:
        super().__init__()
        # All weights of a row pull the same way, so their steps are scaled down with the fan-in.
        self.scale = n_in**-0.5
        self.raw = nn.Parameter(torch.randn(n_out, n_in) ** 2 * gain * self.scale)
        self.bias = nn.Parameter(torch.zeros(n_out))

    def for_sigmoids(self, factor: float) -> tuple[Tensor, Tensor]:
        """Give the weight and bias that yield `factor` times the output from σ(2z).

        This uses σ(2z) = (tanh(z) + 1)/2.
        """
        weight = self.raw.abs() * (self.scale * factor)
        return 2 * weight, factor * self.bias - weight.sum(1)


class MonotoneMLP(nn.Module):
    """This tanh network g(x | context) never falls as x rises (Omi et al. 2019).

    It is evaluated through sigmoids, which torch computes many times faster than tanh on a CPU.
    """

    hidden: Sequence[_PositiveLayer]

    def __init__(self, n_context: int, width: int, depth: int, gain: float) -> None:
        super().__init__()
        self.shift = nn.Linear(n_context, width)
        nn.init.uniform_(self.shift.bias, -2.0, 2.0)
        self.slope = nn.Parameter(0.5 + torch.rand(width))
        layers = [_PositiveLayer(width, width) for _ in range(depth - 1)]
        self.add_module("hidden", nn.ModuleList(layers))
        self.output = _PositiveLayer(width, 1, gain)

    def _first_layer(self, context: Tensor) -> tuple[Tensor, Tensor]:
        return linear(context, 2 * self.shift.weight, 2 * self.shift.bias), 2 * self.slope.abs()

    def forward(self, context: Tensor, x: Tensor) -> Tensor:
        """Compute g at x of shape [rows, any]."""
        shift, slope = self._first_layer(context)
        value = torch.addcmul(shift[:, None], x[..., None], slope).flatten(0, 1).sigmoid()
        for layer in self.hidden:
            value = linear(value, *layer.for_sigmoids(2)).sigmoid_()
        weight, bias = self.output.for_sigmoids(1)
        return (value @ weight[0] + bias).view_as(x)

    def with_derivative(self, context: Tensor, x: Tensor) -> tuple[Tensor, Tensor]:
        """Compute g and ∂g/∂x at x of shape [rows], in forward mode to save a backward pass."""
        shift, slope = self._first_layer(context)
        value = torch.addcmul(shift, x[:, None], slope).sigmoid_()
        derivative = _through_sigmoid(slope.expand_as(value), value)
        for layer in self.hidden:
            weight, bias = layer.for_sigmoids(2)
            value = linear(value, weight, bias).sigmoid_()
            derivative = _through_sigmoid(linear(derivative, weight), value)
        weight, bias = self.output.for_sigmoids(1)
        return value @ weight[0] + bias, derivative @ weight[0]


def _through_sigmoid(derivative: Tensor, value: Tensor) -> Tensor:
    """Compute derivative·value·(1 − value), as one differentiable operation."""
    return torch.ops.aten.sigmoid_backward(derivative, value)


class CumulativeHazard(Decoder):
    """This decoder gives the cumulative hazard Φ of the waiting time τ, given a state h.

        Φ(τ|h) = r(h)·τ + a(h)·exp(g(log(τ + τ₀) | h))·τ/(τ + τ₀)

    g is a monotone network, r a background rate, a an amplitude, and τ₀ the floor of the
    waiting times. g is bounded, so on its own it could be neither 0 at τ = 0 nor unbounded. The
    last factor gives the first property, and r the second.
    """

    def __init__(self, n_state: int, scales: WaitScales, width: int, depth: int) -> None:
        super().__init__(n_state, scales)
        self.shape = MonotoneMLP(n_state, width, depth, gain=6.0)
        self.levels = nn.Linear(n_state, 2)
        share = sum(scales.shares)
        rate = scales.rate * share
        nn.init.zeros_(self.levels.weight)
        self.levels.bias.data = torch.tensor([math.log(rate / 4), math.log(share / 3)])

    def hazard(self, state: Tensor, wait: Tensor) -> tuple[Tensor, Tensor]:
        g, derivative = self.shape.with_derivative(state, self.wait_scale(wait))
        log_background, log_size = self.levels(state).unbind(1)
        background, floor = log_background.exp(), self.scales.floor
        burst = torch.exp(log_size + g) / (wait + floor)
        rate = background + burst * (floor + wait * derivative / self.scales.spread) / (
            wait + floor
        )
        return (background + burst) * wait, rate
