"""SOAP (Vyas et al. 2024) is AdamW in the eigenbasis of each weight matrix's gradients.

The units of a recurrent state are strongly correlated, which makes plain AdamW converge slowly.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM, _SECOND_MOMENT_DECAY = 0.9, 0.99
_STEPS_PER_BASIS = 10
# A longer side of a matrix is not rotated, since the decomposition would cost more than it saves.
_LONGEST_SIDE = 128
_EPSILON = 1e-8


class Soap(torch.optim.Optimizer):
    """This optimiser takes a parameter's last two dimensions as a matrix. Vectors get AdamW."""

    def __init__(
        self, groups: list[dict[str, Any]], lr: float, weight_decay: float, warm_up: int = 0
    ) -> None:
        """Set up the optimiser. Its learning rate rises from 0 over the first `warm_up` steps."""
        super().__init__(groups, {"lr": lr, "weight_decay": weight_decay, "momentum": _MOMENTUM})
        self.warm_up = warm_up

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                momentum = group.get("momentum", _MOMENTUM)  # an older checkpoint has none
                for weight in group["params"]:
                    if weight.grad is not None:
                        direction, scale = _direction(weight.grad, self.state[weight], momentum)
                        share = min(1, self.state[weight]["count"] / max(self.warm_up, 1)) ** 2
                        weight.mul_(1 - share * group["lr"] * group["weight_decay"])
                        weight.add_(direction, alpha=-share * group["lr"] * scale)
        return loss


def _direction(gradient: Tensor, state: dict[str, Any], momentum: float) -> tuple[Tensor, float]:
    """Compute the direction of the step, and Adam's bias correction."""
    if not state:
        state.update(count=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
    state["count"] = count = state["count"] + 1
    mean = state["mean"].lerp_(gradient, 1 - momentum)
    sizes = gradient.shape[-2:] if gradient.dim() > 1 and min(gradient.shape[-2:]) > 1 else (0, 0)
    for side, size in zip(("left", "right"), sizes, strict=True):
        if 0 < size <= _LONGEST_SIDE:
            outer = gradient @ gradient.mT if side == "left" else gradient.mT @ gradient
            spread = state.setdefault(f"{side}_spread", outer).lerp_(
                outer, 1 - _SECOND_MOMENT_DECAY
            )
            if count % _STEPS_PER_BASIS == 0 and spread.isfinite().all():
                state[side] = torch.linalg.eigh(spread.double())[1].to(gradient.dtype)
    left, right = state.get("left"), state.get("right")
    both = torch.stack([gradient, mean])
    both = both if left is None else left.mT @ both
    rotated, mean = both if right is None else both @ right
    square = state["square"].lerp_(rotated * rotated, 1 - _SECOND_MOMENT_DECAY)
    if count == _STEPS_PER_BASIS:  # so far it was kept in another basis
        square.copy_(torch.maximum(square, (1 - _SECOND_MOMENT_DECAY**count) * rotated * rotated))
    direction = mean / square.sqrt().add_(_EPSILON)
    direction = direction if left is None else left @ direction
    direction = direction if right is None else direction @ right.mT
    return direction, (1 - _SECOND_MOMENT_DECAY**count) ** 0.5 / (1 - momentum**count)
