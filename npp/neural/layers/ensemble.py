"""Several small networks as one batched product."""

import math

import torch
from torch import Tensor, nn


class EnsembleLinear(nn.Module):
    """From [members, inputs, rows] to [members, outputs, rows].

    Rows come last, so that work along the short dimensions of the outputs is vector code too.
    """

    def __init__(self, members: int, n_in: int, n_out: int, zero: bool = False) -> None:
        super().__init__()
        spread = 0.0 if zero else n_in**-0.5
        self.weight = nn.Parameter(torch.randn(members, n_in, n_out) * spread)
        self.bias = nn.Parameter(torch.zeros(members, 1, n_out))

    def forward(self, inputs: Tensor, then: Tensor | None = None) -> Tensor:
        """`then` is a matrix to multiply the outputs by, which costs far less on the weights."""
        bias, weight = (
            (self.bias, self.weight) if then is None else (self.bias @ then, self.weight @ then)
        )
        return torch.baddbmm(bias.mT, weight.mT, inputs)


def bounded(values: Tensor, bound: float) -> Tensor:
    """bound·tanh(values/bound), through the faster sigmoid."""
    return torch.sigmoid(values * (2 / bound)) * (2 * bound) - bound


def bounded_factor(values: Tensor, bound: float) -> Tensor:
    """exp(`bounded`), through the power of 2, which torch computes several times faster."""
    in_bits = bound / math.log(2)
    return torch.exp2(torch.sigmoid(values * (2 / bound)) * (2 * in_bits) - in_bits)
