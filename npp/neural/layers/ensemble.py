"""Several small networks as one batched product. Inputs are [members, rows, features]."""

import torch
from torch import Tensor, nn


class EnsembleLinear(nn.Module):
    def __init__(self, members: int, n_in: int, n_out: int, zero: bool = False) -> None:
        super().__init__()
        spread = 0.0 if zero else n_in**-0.5
        self.weight = nn.Parameter(torch.randn(members, n_in, n_out) * spread)
        self.bias = nn.Parameter(torch.zeros(members, 1, n_out))

    def forward(self, inputs: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, inputs, self.weight)


def bounded(values: Tensor, bound: float) -> Tensor:
    """bound·tanh(values/bound), through the faster sigmoid."""
    return bound * (2 * torch.sigmoid(values * (2 / bound)) - 1)
