"""SOAP (Vyas et al. 2024): AdamW in the eigenbasis of each weight matrix's gradients.

A recurrent state's units are strongly correlated, so plain AdamW creeps along narrow valleys.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM, _MEMORY = 0.9, 0.99
_STEPS_PER_BASIS = 10
# A longer side keeps its own basis, since the decomposition would cost more than it saves.
_LONGEST_SIDE = 128
_EPSILON = 1e-8


class Soap(torch.optim.Optimizer):
    """A matrix is a parameter's last two dimensions. Vectors get plain AdamW."""

    def __init__(
        self, groups: list[dict[str, Any]], lr: float, weight_decay: float, warm_up: int = 0
    ) -> None:
        """Over the first `warm_up` steps the rate rises from 0."""
        super().__init__(groups, {"lr": lr, "weight_decay": weight_decay})
        self.warm_up = warm_up

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for weight in group["params"]:
                    if weight.grad is not None:
                        direction, scale = _direction(weight.grad, self.state[weight])
                        share = min(1, self.state[weight]["count"] / max(self.warm_up, 1)) ** 2
                        weight.mul_(1 - share * group["lr"] * group["weight_decay"])
                        weight.add_(direction, alpha=-share * group["lr"] * scale)
        return loss


def _direction(slope: Tensor, state: dict[str, Any]) -> tuple[Tensor, float]:
    """Where to step, and Adam's correction for averages that started at 0."""
    if not state:
        state.update(count=0, mean=torch.zeros_like(slope), square=torch.zeros_like(slope))
    state["count"] = count = state["count"] + 1
    mean = state["mean"].lerp_(slope, 1 - _MOMENTUM)
    sizes = slope.shape[-2:] if slope.dim() > 1 and min(slope.shape[-2:]) > 1 else (0, 0)
    for side, size in zip(("left", "right"), sizes, strict=True):
        if 0 < size <= _LONGEST_SIDE:
            outer = slope @ slope.mT if side == "left" else slope.mT @ slope
            spread = state.setdefault(f"{side}_spread", outer).lerp_(outer, 1 - _MEMORY)
            if count % _STEPS_PER_BASIS == 0 and spread.isfinite().all():
                state[side] = torch.linalg.eigh(spread.double())[1].to(slope.dtype)
    left, right = state.get("left"), state.get("right")
    both = torch.stack([slope, mean])
    both = both if left is None else left.mT @ both
    turned, mean = both if right is None else both @ right
    square = state["square"].lerp_(turned * turned, 1 - _MEMORY)
    if count == _STEPS_PER_BASIS:  # so far it was kept in another basis
        square.copy_(torch.maximum(square, (1 - _MEMORY**count) * turned * turned))
    direction = mean / square.sqrt().add_(_EPSILON)
    direction = direction if left is None else left @ direction
    direction = direction if right is None else direction @ right.mT
    return direction, (1 - _MEMORY**count) ** 0.5 / (1 - _MOMENTUM**count)
