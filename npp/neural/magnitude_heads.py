"""Magnitude distributions Ψ = 1 − exp(−H), given by a cumulative hazard H of the excess x.

Every H here is 0 at x = 0, rises and is unbounded, so Ψ is a proper distribution.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from npp.neural.ensemble import bounded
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


def roll_off_hazard(shape: Tensor, beta: float, excess: Tensor) -> Tensor:
    """Gutenberg-Richter with a changed b-value and a detection roll-off; exactly it at `shape` 0.

    The hazard is β′·(1 − d·σ(k·(x₀ − x))): below x₀, a share d of the events that would end the
    survival function goes unrecorded. `shape` [..., 4] sets β′, d, x₀ and k, each within bounds.
    """
    slope, depth, middle, sharpness = shape[..., None].unbind(-2)
    slope = beta * torch.exp(bounded(slope / 4, 0.7))
    depth, middle = bounded(depth, 0.999), 0.3 + bounded(middle, 4.0)
    sharpness = 5 * torch.exp(bounded(sharpness, 1.0))
    missed = softplus(sharpness * middle) - softplus(sharpness * (middle - excess))
    return slope * (excess - depth * missed / sharpness)


class RollOffMagnitudes(nn.Module):
    """Starts as Gutenberg-Richter, and learns a b-value and roll-off from its context."""

    def __init__(self, n_context: int, width: int, depth: int, beta: float) -> None:
        super().__init__()
        self.beta = beta
        last = nn.Linear(width, 4)
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)
        self.shape = nn.Sequential(nn.Linear(n_context, width), nn.SiLU(), last)

    def forward(self, context: Tensor, excess: Tensor) -> Tensor:
        return roll_off_hazard(self.shape(context), self.beta, excess)


HEADS: dict[str, type[nn.Module]] = {
    "monotone": MonotoneMagnitudes,
    "gutenberg_richter": RollOffMagnitudes,
}
