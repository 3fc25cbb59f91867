"""This module says what a decoder of waiting times and types must provide."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from npp.neural.scales import WaitScales

# Standardised inputs are clipped at this many standard deviations: a network cannot extrapolate.
CLIP = 4.0


class WaitScale(nn.Module):
    """This turns a waiting time τ into an input, (log(τ + floor) − centre)/spread."""

    def __init__(self, floor: float, centre: float, spread: float) -> None:
        super().__init__()
        self.floor, self.centre, self.spread = floor, centre, spread

    def forward(self, wait: Tensor) -> Tensor:
        return (torch.log(wait + self.floor) - self.centre) / self.spread


class Decoder(nn.Module):
    """A decoder turns a state into the law of the next event's waiting time and type.

    A subclass only has to give `hazard`. The type then comes from a small network of the state and
    the waiting time. A decoder with a rate for each type overrides `forward` instead.

    Its `__init__` gets those of `n_state`, `scales` and the model's options that it names.

    Args:
        n_state: The length of a state.
        scales: Statistics of the training events, from which to start near the data.
    """

    # Whether `forward` gives each type's own cumulative hazard. In a catalog the targets need
    # theirs, so any other decoder is built twice there, for the targets and for the small events.
    competing_risks: ClassVar[bool] = False

    def __init__(self, n_state: int, scales: WaitScales) -> None:
        super().__init__()
        self.scales, self.n_types = scales, len(scales.shares)
        self.wait_scale = WaitScale(scales.floor, scales.centre, scales.spread)
        if self.n_types > 1 and type(self).forward is Decoder.forward:
            last = nn.Linear(n_state, self.n_types)
            last.bias.data = torch.tensor(scales.shares).log()
            self.classifier = nn.Sequential(nn.Linear(n_state + 1, n_state), nn.SiLU(), last)

    def hazard(self, state: Tensor, wait: Tensor) -> tuple[Tensor, Tensor]:
        """Compute the cumulative hazard of the next event at `wait`, and its derivative, the rate.

        `state` is [rows, n_state], and all others are [rows]. The cumulative hazard must be 0 at 0,
        and grow without bound. Times are in the data's unit, which is days for a catalog.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method hazard(state, wait).")

    def forward(self, state: Tensor, wait: Tensor) -> tuple[Tensor, Tensor]:
        """Compute the cumulative hazard, and the logarithm of each type's rate, [rows, types].

        The first is [rows, types] too under `competing_risks`, and otherwise the total, [rows, 1].
        """
        cumulative, rate = self.hazard(state, wait)
        log_rates = rate.log()[:, None]
        if self.n_types > 1:
            given = torch.cat([state, self.wait_scale(wait).clamp(-CLIP, CLIP)[:, None]], dim=1)
            log_rates = log_rates + self.classifier(given).log_softmax(dim=1)
        return cumulative[:, None], log_rates

    def log_densities(self, state: Tensor, wait: Tensor) -> Tensor:
        """Compute the log-density of an event of each type at `wait`, [rows, types]."""
        cumulative, log_rates = self(state, wait)
        return log_rates - cumulative.sum(dim=1, keepdim=True)

    def on_grid(self, state: Tensor, waits: Tensor) -> tuple[Tensor, Tensor]:
        """Give `forward` at each of these rising waiting times, on a new first axis."""
        cumulative, log_rates = zip(
            *(self(state, w.expand(len(state))) for w in waits), strict=True
        )
        return torch.stack(cumulative), torch.stack(log_rates)


class CompetingDecoders(nn.ModuleList):
    """These decoders, each of one type, compete: the next event is the earliest of theirs."""

    def forward(self, state: Tensor, wait: Tensor) -> tuple[Tensor, Tensor]:
        cumulative, log_rates = zip(*(decoder(state, wait) for decoder in self), strict=True)
        return torch.cat(cumulative, dim=1), torch.cat(log_rates, dim=1)
