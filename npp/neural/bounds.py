"""Smooth bounds on the outputs of a network."""

import math

import torch
from torch import Tensor


def bounded(values: Tensor, bound: float) -> Tensor:
    """bound·tanh(values/bound), through the faster sigmoid."""
    return torch.sigmoid(values * (2 / bound)) * (2 * bound) - bound


def bounded_factor(values: Tensor, bound: float) -> Tensor:
    """exp(`bounded`), through the power of 2, which torch computes several times faster."""
    in_bits = bound / math.log(2)
    return torch.exp2(torch.sigmoid(values * (2 / bound)) * (2 * in_bits) - in_bits)
