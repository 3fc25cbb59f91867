"""Magnitude distributions Ψ = 1 − exp(−H), given by a cumulative hazard H of the excess x.

Every H here is 0 at x = 0, rises and is unbounded, so Ψ is a proper distribution.
"""

import math

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from npp.neural.bounds import bounded, bounded_factor
from npp.neural.decoders.monotone import MonotoneMLP
from npp.numerics.arrays import Floats
from npp.numerics.compiling import compiled

# The b-value moves slowly, and by at most a factor of 2.
_SLOPE_GAIN, _SLOPE_BOUND = 0.25, 0.7
# Short of 1, so that no magnitude is impossible.
_DEPTH_BOUND = 0.999
# A roll-off starts as networks have them: centred just above the threshold, and 0.2 wide.
_MIDDLE, _MIDDLE_BOUND = 0.3, 4.0
_SHARPNESS, _SHARPNESS_BOUND = 5.0, 1.0


class MonotoneMagnitudes(nn.Module):
    """H(x|h) = g(x|h) − g(0|h) + β′·x: the free form of Stockman et al. (2023), made proper."""

    def __init__(self, n_context: int, width: int, depth: int, beta: float) -> None:
        super().__init__()
        self.shape = MonotoneMLP(n_context, width, depth, gain=beta)
        self.log_tail = nn.Parameter(torch.tensor(math.log(beta * 0.7)))

    def forward(self, context: Tensor, excess: Tensor) -> Tensor:
        g = self.shape(context, nn.functional.pad(excess, (1, 0)) - 0.5)
        return g[:, 1:] - g[:, :1] + self.log_tail.exp() * excess


def _roll_off(shape: Tensor, beta: float) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """β′, d, x₀ and k, each within bounds."""
    slope, depth, middle, sharpness = shape.movedim(-1, 0).contiguous()
    return (
        beta * bounded_factor(slope * _SLOPE_GAIN, _SLOPE_BOUND),
        bounded(depth, _DEPTH_BOUND),
        _MIDDLE + bounded(middle, _MIDDLE_BOUND),
        _SHARPNESS * bounded_factor(sharpness, _SHARPNESS_BOUND),
    )


def roll_off_hazard(shape: Tensor, beta: float, excess: Tensor) -> Tensor:
    """Gutenberg-Richter with a changed b-value and a detection roll-off; exactly it at `shape` 0.

    The hazard is β′·(1 − d·σ(k·(x₀ − x))): below x₀, a share d of the events that would end the
    survival function goes unrecorded. `shape` [..., 4] sets β′, d, x₀ and k.
    """
    slope, depth, middle, sharpness = _roll_off(shape[..., None, :], beta)
    missed = softplus(sharpness * middle) - softplus(sharpness * (middle - excess))
    return slope * (excess - depth * missed / sharpness)


def roll_off_shift(shape: Tensor, beta: float) -> Tensor:
    """About how much larger its magnitudes are than those of Gutenberg-Richter."""
    slope, depth, middle, sharpness = _roll_off(shape, beta)
    return depth * softplus(sharpness * middle) / sharpness + 1 / slope - 1 / beta


@compiled
def draw_roll_off(
    shapes: Floats, trend: float, beta: float, span: float, rng: np.random.Generator
) -> float:
    """An excess below `span` under the members' mean `roll_off_hazard`, by thinning its slope.

    A member's shape is its first four values in `shapes` [members, 8], plus `trend` times the rest.
    """
    bounds = (_SLOPE_BOUND, _DEPTH_BOUND, _MIDDLE_BOUND, _SHARPNESS_BOUND)
    laws, ceiling = np.empty((len(shapes), 4)), 0.0
    for member in range(len(shapes)):
        for k in range(4):
            value = (shapes[member, k] + trend * shapes[member, 4 + k]) * (
                1.0 if k else _SLOPE_GAIN
            )
            laws[member, k] = bounds[k] * (2 / (1 + np.exp(-2 * value / bounds[k])) - 1)
        laws[member, 0] = beta * np.exp(laws[member, 0]) / len(shapes)
        laws[member, 3] = _SHARPNESS * np.exp(laws[member, 3])
        ceiling += laws[member, 0] * (1 + max(-laws[member, 1], 0.0))
    excess = 0.0
    while True:
        excess -= np.log(1 - rng.random()) / ceiling
        if excess >= span:  # truncation is drawing again
            excess = 0.0
            continue
        hazard = 0.0
        for member in range(len(shapes)):
            odds = np.exp(laws[member, 3] * (excess - _MIDDLE - laws[member, 2]))
            hazard += laws[member, 0] * (1 - laws[member, 1] / (1 + odds))
        if rng.random() * ceiling < hazard:
            return excess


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
