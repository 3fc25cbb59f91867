"""Several small networks as one batched product."""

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
