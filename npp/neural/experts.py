"""Fitted ETAS rates as running sums of exponentials, cut into smooth pieces of the waiting time.

A piece is a hat function of the wait τ: 1 at its own knot and falling linearly to 0 at the knots
beside it. The hats sum to 1, so any continuous, piecewise linear correction of an expert's rate is
a weighted sum of its pieces, and the pieces' integrals have a closed form.

Shapes: N rows, E experts, R decay rates, J knots.
"""

import numpy as np
import torch
from torch import Tensor, nn

from npp.data.magnitudes import TOLERANCE
from npp.numerics.omori import OmoriGrid
from npp.numerics.triggering import Triggering

# Lags up to this many times the longest wait keep the kernel's full accuracy.
_REACH = 1e4


def decay(exponent: Tensor) -> Tensor:
    """exp(−exponent), stopped short of the slow denormal numbers."""
    return torch.exp2(exponent.clamp(max=40) * -1.4426950408889634)


def _moments(rates: Tensor, span: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """e^{−s·span}, ∫ e^{−s·u} du and ∫ u·e^{−s·u} du over [0, span], each [spans, R]."""
    span = span[:, None]
    x = rates * span
    fall, small = decay(x), x < (0.01 if x.dtype == torch.float64 else 0.1)
    mean = torch.where(small, 1 - x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5))), (1 - fall) / x)
    first = torch.where(small, 1 / 2 - x * (1 / 3 - x * (1 / 8 - x / 30)), (mean - fall) / x)
    return fall, span * mean, span**2 * first


class Experts(nn.Module):
    """An expert's *levels* [E, R] are its rate just after an event, by exponential.

    The background is the first of them, with the decay rate 0.
    """

    rates: Tensor
    weights: Tensor
    background: Tensor
    constants: Tensor
    knots: Tensor
    at_knots: Tensor
    falling: Tensor
    rising: Tensor

    def __init__(self, experts: list[Triggering], knots: list[float]) -> None:
        super().__init__()
        c, p = np.array([[expert.c, expert.p] for expert in experts]).T
        grid = OmoriGrid.covering(c.min(), _REACH * knots[-1] + c.max(), p.max(), 1e-5)
        scales = np.array([[expert.K] for expert in experts])
        rates = torch.tensor(np.append(0, grid.rates))
        edges = torch.tensor(knots, dtype=torch.float64)
        at_knots, widths = decay(edges[:, None] * rates), edges.diff()
        _, plain, first = _moments(rates, widths)
        rising = at_knots[:-1] * first / widths[:, None]
        tensors = {
            "rates": rates,
            "weights": torch.tensor(np.pad(scales * grid.weights(c, p), ((0, 0), (1, 0)))),
            "background": torch.tensor(np.outer([e.mu for e in experts], rates == 0)),
            "constants": torch.tensor(
                np.array([[e.alpha, e.m_min, e.blind_time] for e in experts]).T
            ),
            "knots": edges,
            "at_knots": at_knots,  # [J, R]
            # Each hat's integral over the segment after its knot, and over the one before.
            "falling": nn.functional.pad(at_knots[:-1] * plain - rising, (0, 0, 0, 1)),
            "rising": nn.functional.pad(rising, (0, 0, 1, 0)),
        }
        for name, values in tensors.items():
            self.register_buffer(name, values, persistent=False)

    @property
    def blind_times(self) -> Tensor:
        return self.constants[2]

    def marks(self, magnitude: Tensor) -> Tensor:
        """What each event adds to each expert's sums, [N, E]."""
        alpha, m_min, _ = self.constants
        excess = magnitude[:, None] - m_min
        return torch.exp(alpha * excess) * (excess >= -10 * TOLERANCE)

    def levels(self, sums: Tensor) -> Tensor:
        return torch.addcmul(self.background, sums, self.weights)

    def recorded_share(self, rates: Tensor) -> Tensor:
        """The share of rates [N, E, any] that an expert's blind time lets through."""
        load = (rates * self.blind_times[:, None]).clamp(min=1e-20)
        return -torch.expm1(-load) / load

    def prepare(self, levels: Tensor) -> dict[str, Tensor]:
        """What `pieces` needs, for any wait. Blind times act at the knots."""
        at_knots = levels @ self.at_knots.T
        return {
            "levels": levels,
            "at_knots": at_knots,
            "recorded": self.recorded_share(at_knots),
            "falling": levels @ self.falling.T,
            "rising": levels @ self.rising.T,
        }

    def pieces(self, prepared: dict[str, Tensor], wait: Tensor) -> tuple[Tensor, Tensor]:
        """Each piece's integral up to the wait, and its rate at the wait, both [N, E, J]."""
        segment = torch.searchsorted(self.knots, wait.contiguous(), right=True) - 1
        into = wait - self.knots[segment]
        # Beyond the last knot its hat stays at 1, as if the next were infinitely far.
        slope = 1 / nn.functional.pad(self.knots.diff(), (0, 1), value=torch.inf)[segment]
        terms = torch.stack(_moments(self.rates, into), dim=1) * self.at_knots[segment, None]
        rate, plain, first = (prepared["levels"] @ terms.mT)[..., None].unbind(2)
        knot = torch.arange(len(self.knots), device=wait.device) - segment[:, None, None]
        here, ahead, slope = knot == 0, knot == 1, slope[:, None, None]
        share, risen = into[:, None, None] * slope, first * slope
        integrals = prepared["falling"] * (knot < 0) + prepared["rising"] * (knot <= 0)
        integrals = integrals + (plain - risen) * here + risen * ahead
        rates = rate * ((1 - share) * here + share * ahead)
        return integrals * prepared["recorded"], rates * prepared["recorded"]
