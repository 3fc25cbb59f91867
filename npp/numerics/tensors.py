"""Holds the tensor helpers that the batched likelihoods share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from npp.numerics.arrays import Floats


def on_device(values: Any, device: str | torch.device) -> Tensor:
    """Copy values to a float64 tensor on the device."""
    return torch.as_tensor(np.array(values, np.float64), device=device)


def padded(rows: Sequence[np.ndarray], device: str | torch.device) -> Tensor:
    """Stack arrays into a tensor, with zeros to fill the last axis."""
    table = np.zeros((len(rows), *rows[0].shape[:-1], max(row.shape[-1] for row in rows)))
    for mine, row in zip(table, rows, strict=True):
        mine[..., : row.shape[-1]] = row
    return torch.as_tensor(table, device=device)


def differentiate(function: Callable[..., Tensor], *inputs: Tensor) -> list[Floats]:
    """Evaluate a function for each row of the inputs, and then its gradient in each input."""
    leaves = [tensor.detach().requires_grad_() for tensor in inputs]
    with torch.enable_grad():
        values = function(*leaves)
        gradients = torch.autograd.grad(values.sum(), leaves, materialize_grads=True)
    return [tensor.detach().cpu().numpy() for tensor in (values, *gradients)]
