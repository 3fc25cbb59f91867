"""Gives NumPy with SciPy, or torch, the same names, so that one formula serves any device."""

from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special


def namespaces(array: Any) -> tuple[Any, Any]:
    """Give what stands for `numpy` and for `scipy.special` with this array or tensor."""
    return (np, special) if isinstance(array, np.ndarray | np.generic | float | int) else _torch()


def like(values: Any, model: Any) -> Any:
    """Move NumPy values to the device of the array or tensor `model`."""
    xp = namespaces(model)[0]
    return values if xp is np else xp.as_tensor(np.array(values), device=model.device)


def cast(values: Any, model: Any) -> Any:
    """Give NumPy values both the device and the type of the array or tensor `model`."""
    xp = namespaces(model)[0]
    return np.asarray(values, model.dtype) if xp is np else model.new_tensor(values)


def to_host(array: Any) -> np.ndarray:
    return array if isinstance(array, np.ndarray) else array.cpu().numpy()


@cache
def _torch() -> tuple[Any, Any]:
    import torch

    def ndtr(z: Any) -> Any:
        return torch.erfc(-z / 2**0.5) / 2  # torch's own is 0 below −8

    def ndtri_exp(log_share: Any) -> Any:
        far = -torch.sqrt(-2 * log_share.clamp(max=-100))
        for _ in range(4):  # Newton's method, where the share itself would underflow
            ratio = torch.special.erfcx(-far / 2**0.5) * (np.pi / 2) ** 0.5
            far = far - (torch.special.log_ndtr(far) - log_share.clamp(max=-100)) * ratio
        upper = -torch.special.ndtri(-torch.expm1(log_share))
        near = torch.where(log_share > -0.5, upper, torch.special.ndtri(log_share.exp()))
        return torch.where(log_share < -100, far, near)

    def exprel(x: Any) -> Any:
        is_small = x.abs() < 1e-4
        safe, series = torch.where(is_small, 1.0, x), 1 + x * (1 / 2 + x * (1 / 6 + x / 24))
        return torch.where(is_small, series, torch.expm1(safe) / safe)

    own = {"exprel": exprel, "ndtr": ndtr, "ndtri_exp": ndtri_exp}
    return torch, SimpleNamespace(**(vars(torch.special) | own))
