"""These decoders give a magnitude distribution Ψ(x) = 1 − exp(−H(x)) by its cumulative hazard H.

x is the magnitude above the lower edge, and Gutenberg-Richter is H = β·x with β = b·ln 10. Every H
here is 0 at x = 0, rises and is unbounded, so Ψ is a proper distribution.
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
# The depth d of a roll-off stays below 1, so that no magnitude is impossible.
_DEPTH_BOUND = 0.999
# A roll-off starts as is typical of seismic networks: just above the threshold, and 0.2 wide.
_MIDDLE, _MIDDLE_BOUND = 0.3, 4.0
_SHARPNESS, _SHARPNESS_BOUND = 5.0, 1.0


class MonotoneMagnitudes(nn.Module):
    """This is the decoder of Stockman et al. (2023), made proper: H = g(x|h) − g(0|h) + β′·x.

    g is a monotone network of x and the context h, and β′ is a learned constant.
    """

    def __init__(self, n_context: int, width: int, depth: int, beta: float) -> None:
        super().__init__()
        self.shape = MonotoneMLP(n_context, width, depth, gain=beta)
        self.log_tail = nn.Parameter(torch.tensor(math.log(beta * 0.7)))

    def forward(self, context: Tensor, excess: Tensor) -> Tensor:
        g = self.shape(context, nn.functional.pad(excess, (1, 0)) - 0.5)
        return g[:, 1:] - g[:, :1] + self.log_tail.exp() * excess


def _roll_off(shape: Tensor, beta: float | Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Turn a network's four outputs into β′, d, x₀ and k, each within its bounds."""
    slope, depth, middle, sharpness = shape.movedim(-1, 0).contiguous()
    return (
        beta * bounded_factor(slope * _SLOPE_GAIN, _SLOPE_BOUND),
        bounded(depth, _DEPTH_BOUND),
        _MIDDLE + bounded(middle, _MIDDLE_BOUND),
        _SHARPNESS * bounded_factor(sharpness, _SHARPNESS_BOUND),
    )


def roll_off_hazard(shape: Tensor, beta: float | Tensor, excess: Tensor) -> Tensor:
    """Compute H(x) for Gutenberg-Richter with a changed b-value and a detection roll-off.

    The hazard is dH/dx = β′·(1 − d·σ(k·(x₀ − x))), where σ is the logistic function. Well above the
    magnitude x₀ it is β′, and below x₀ it is lower by the share d, as when small events are missed.
    The change is about 1/k magnitude units wide.

    Args:
        shape: A network's outputs, which set β′, d, x₀ and k, [..., 4]. Zeros give β′ = β and
            d = 0, which is Gutenberg-Richter.
        beta: The β of the training period.
        excess: The magnitudes x above the lower edge, [..., any].
    """
    slope, depth, middle, sharpness = _roll_off(shape[..., None, :], beta)
    missed = softplus(sharpness * middle) - softplus(sharpness * (middle - excess))
    return slope * (excess - depth * missed / sharpness)


def roll_off_shift(shape: Tensor, beta: float) -> Tensor:
    """Approximate by how much the mean magnitude exceeds that of Gutenberg-Richter."""
    slope, depth, middle, sharpness = _roll_off(shape, beta)
    return depth * softplus(sharpness * middle) / sharpness + 1 / slope - 1 / beta


@compiled
def draw_roll_off(
    shapes: Floats, scaled_wait: float, beta: float, span: float, rng: np.random.Generator
) -> float:
    """Draw an x below `span` by thinning, under the mean of the members' `roll_off_hazard`.

    `shapes` is [members, 8]. A member's shape is its first four values, plus `scaled_wait` times
    the other four.
    """
    bounds = (_SLOPE_BOUND, _DEPTH_BOUND, _MIDDLE_BOUND, _SHARPNESS_BOUND)
    laws, hazard_bound = np.empty((len(shapes), 4)), 0.0
    for member in range(len(shapes)):
        for k in range(4):
            value = (shapes[member, k] + scaled_wait * shapes[member, 4 + k]) * (
                1.0 if k else _SLOPE_GAIN
            )
            laws[member, k] = bounds[k] * (2 / (1 + np.exp(-2 * value / bounds[k])) - 1)
        laws[member, 0] = beta * np.exp(laws[member, 0]) / len(shapes)
        laws[member, 3] = _SHARPNESS * np.exp(laws[member, 3])
        hazard_bound += laws[member, 0] * (1 + max(-laws[member, 1], 0.0))
    excess = 0.0
    while True:
        excess -= np.log(1 - rng.random()) / hazard_bound
        if excess >= span:  # truncation is drawing again
            excess = 0.0
            continue
        hazard = 0.0
        for member in range(len(shapes)):
            odds = np.exp(laws[member, 3] * (excess - _MIDDLE - laws[member, 2]))
            hazard += laws[member, 0] * (1 - laws[member, 1] / (1 + odds))
        if rng.random() * hazard_bound < hazard:
            return excess


class RollOffMagnitudes(nn.Module):
    """This decoder starts as Gutenberg-Richter, and learns a b-value and a detection roll-off."""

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
