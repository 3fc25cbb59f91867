"""Runs an ensemble of small networks from plain arrays, in NumPy or in torch.

The pretrained models keep their weights in this form, so that a forecast need not import torch.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from npp.numerics.arrays import Floats
from npp.numerics.namespaces import namespaces

# Inputs are clipped to the range that leaves out this share at either end.
_RARE = 1e-4


def network_outputs(
    weights: Mapping[str, Any], features: Any, dropout: Callable[[Any], Any] = lambda units: units
) -> Any:
    """Evaluate each member of the ensemble, [members, rows, outputs]."""
    xp = namespaces(features)[0]
    familiar = xp.clip(features, weights["lowest"], weights["highest"])
    hidden = (familiar - weights["mean"]) / weights["scale"]
    for layer in (1, 2):
        half = (hidden @ weights[f"weight_{layer}"] + weights[f"bias_{layer}"]) / 2
        hidden = dropout(half + half * xp.tanh(half))  # SiLU
    return hidden @ weights["weight_3"] + weights["bias_3"]


def untrained_weights(
    features: Floats, n_outputs: int, members: int, width: int, rng: Generator
) -> dict[str, np.ndarray]:
    """Give weights whose outputs are 0, with the ranges and scales of these features."""
    lowest, highest = np.quantile(features, [_RARE, 1 - _RARE], axis=0)
    weights = {"lowest": lowest, "highest": highest, "mean": features.mean(axis=0)}
    weights["scale"] = np.maximum(features.std(axis=0), 0.1)
    sizes = (features.shape[1], width, width, n_outputs)
    for layer in (1, 2, 3):
        n_in, n_out = sizes[layer - 1 : layer + 1]
        drawn = rng.standard_normal((members, n_in, n_out)) / np.sqrt(n_in)
        weights[f"weight_{layer}"] = drawn * (layer < 3)
        weights[f"bias_{layer}"] = np.zeros((members, 1, n_out))
    return {name: values.astype(np.float32) for name, values in weights.items()}
