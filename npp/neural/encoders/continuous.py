"""This encoder is the continuous-time LSTM of Mei and Eisner (2017)."""

import torch
from torch import Tensor, nn

from npp.neural.encoders.base import Encoder
from npp.neural.scales import WaitScales


class CellDecay(nn.Module):
    """This lets a cell c relax towards its target c̄ between events (their equation 7).

    A state is four equal parts: c, c̄, and what gives the decay rate δ and the output gate o. Each
    unit's δ has a fixed factor, so that the units start spread over the waiting times of the data.
    """

    factors: Tensor

    def __init__(self, hidden: int, scales: WaitScales) -> None:
        super().__init__()
        factors = torch.exp(torch.linspace(-1.5, 1.5, hidden) * scales.spread)
        self.register_buffer("factors", factors, persistent=False)

    def forward(self, state: tuple[Tensor, ...], waits: Tensor) -> tuple[Tensor, Tensor]:
        """Compute the cell and the output h = o·tanh(c) after so many typical waits."""
        start, target, rate, gate = state
        # Smaller factors change nothing, and would become slow denormal numbers.
        exponent = (-self.factors * nn.functional.softplus(rate) * waits).clamp(min=-40)
        cell = torch.addcmul(target, start - target, exponent.exp())
        return cell, gate.sigmoid() * _tanh(cell)


def _tanh(values: Tensor) -> Tensor:
    """Compute tanh through the sigmoid, which is several times faster on a CPU."""
    return 2 * torch.sigmoid(2 * values) - 1


class ContinuousLSTM(Encoder):
    """This LSTM's cells go on changing between events. Its state is that of `CellDecay`."""

    loops_in_python = True

    def __init__(self, n_inputs: int, hidden: int, scales: WaitScales) -> None:
        super().__init__(4 * hidden, window=None)
        self.decay = CellDecay(hidden, scales)
        self.from_event = nn.Linear(n_inputs, 7 * hidden)
        self.from_output = nn.Linear(hidden, 7 * hidden, bias=False)

    def forward(self, inputs: Tensor, waits: Tensor) -> Tensor:
        return self.read(torch.cat([inputs, waits[..., None]], dim=2))[0]

    def read(self, events: Tensor, carry: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Apply their equations 5 and 6 at each event. The carry is the last state."""
        hidden, steps = self.n_state // 4, events.transpose(0, 1)
        state = (events.new_zeros(len(events), self.n_state) if carry is None else carry).chunk(
            4, 1
        )
        states = []
        for drive, wait in zip(self.from_event(steps[..., :-1]), steps[..., -1:], strict=True):
            cell, output = self.decay(state, wait)
            total = torch.addmm(drive, output, self.from_output.weight.T)
            gates, rate, gate = total.split([5 * hidden, hidden, hidden], dim=1)
            keep, keep_target, admit, admit_target, candidate = gates.sigmoid().chunk(5, dim=1)
            candidate = 2 * candidate - 1
            start = torch.addcmul(keep * cell, admit, candidate)
            target = torch.addcmul(keep_target * state[1], admit_target, candidate)
            state = start, target, rate, gate
            states.append(torch.cat(state, dim=1))
        return torch.stack(states, dim=1), states[-1]
