"""Magnitude distributions Ψ = 1 − exp(−H), given by a cumulative hazard H of the excess x.

Every H here is 0 at x = 0, rises and is unbounded, so Ψ is a proper distribution.
"""

import math

import torch
from torch import Tensor, nn

from npp.neural.monotone import MonotoneMLP


class MonotoneMagnitudes(nn.Module):
    """H(x|h) = g(x|h) − g(0|h) + β′·x: the free form of Stockman et al. (2023), made proper."""

    def __init__(self, n_context: int, width: int, depth: int, beta: float) -> None:
        super().__init__()
        self.shape = MonotoneMLP(n_context, width, depth, gain=beta)
        self.log_tail = nn.Parameter(torch.tensor(math.log(beta * 0.7)))

    def forward(self, context: Tensor, excess: Tensor) -> Tensor:
        g = self.shape(context, nn.functional.pad(excess, (1, 0)) - 0.5)
        return g[:, 1:] - g[:, :1] + self.log_tail.exp() * excess
