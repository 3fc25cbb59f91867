"""These functions bound the outputs of a network smoothly."""

import math

import torch
from torch import Tensor


def bounded(values: Tensor, bound: float) -> Tensor:
    """Compute bound·tanh(values/bound), through the sigmoid, which is faster."""
    return torch.sigmoid(values * (2 / bound)) * (2 * bound) - bound


def bounded_factor(values: Tensor, bound: float) -> Tensor:
    """Compute exp(`bounded`), through the power of 2, which is several times faster in torch."""
    in_bits = bound / math.log(2)
    return torch.exp2(torch.sigmoid(values * (2 / bound)) * (2 * in_bits) - in_bits)
