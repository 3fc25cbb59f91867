"""This module evaluates a layer of all members of an ensemble in one batched matrix product."""

import torch
from torch import Tensor, nn


class EnsembleLinear(nn.Module):
    """This layer maps [members, inputs, rows] to [members, outputs, rows], with separate weights.

    Rows come last, so that later work along the short dimensions of the outputs is vectorised too.
    With `zero` the weights start at 0.
    """

    def __init__(self, members: int, n_in: int, n_out: int, zero: bool = False) -> None:
        super().__init__()
        spread = 0.0 if zero else n_in**-0.5
        self.weight = nn.Parameter(torch.randn(members, n_in, n_out) * spread)
        self.bias = nn.Parameter(torch.zeros(members, 1, n_out))

    def forward(self, inputs: Tensor, output_map: Tensor | None = None) -> Tensor:
        """Apply the layer, and then multiply its outputs by the matrix `output_map`, if given.

        The matrix is applied to the weights, which costs far less than applying it to every row.
        """
        bias: Tensor = self.bias
        weight: Tensor = self.weight
        if output_map is not None:
            bias, weight = bias @ output_map, weight @ output_map
        return torch.baddbmm(bias.mT, weight.mT, inputs)
