"""This encoder is one of torch's recurrent networks."""

import torch
from torch import Tensor, nn

from npp.neural.encoders.base import Encoder

CELLS: dict[str, type[nn.Module]] = {"lstm": nn.LSTM, "gru": nn.GRU, "rnn": nn.RNN}


class Recurrent(Encoder):
    """This reads each event once, or with a `window` reads the last so many anew for each event."""

    def __init__(self, n_inputs: int, hidden: int, cell: str, window: int | None = None) -> None:
        super().__init__(hidden, window, stride=1)
        self.cell = CELLS[cell](n_inputs, hidden, batch_first=True)

    def forward(self, inputs: Tensor, waits: Tensor) -> Tensor:
        return self.cell(self._in_precision(inputs))[0]

    def read(self, events: Tensor, carry: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Carry the cell's state, [rows, parts, hidden], of which an LSTM has two parts."""
        if self.window is not None:
            return super().read(events, carry)
        parts = [None] if carry is None else carry.transpose(0, 1).contiguous().split(1)
        inputs = self._in_precision(events[..., :-1])
        states, last = self.cell(inputs, parts if len(parts) > 1 else parts[0])
        return states, torch.cat(last if isinstance(last, tuple) else (last,)).transpose(0, 1)

    def _in_precision(self, inputs: Tensor) -> Tensor:
        """Cast an LSTM's inputs before mixed precision does so on a CPU.

        torch chooses the LSTM's kernel by its inputs, and would choose one that many CPUs lack.
        """
        if isinstance(self.cell, nn.LSTM) and inputs.is_cpu and torch.is_autocast_enabled("cpu"):
            return inputs.to(torch.get_autocast_dtype("cpu"))
        return inputs
