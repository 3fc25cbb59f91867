"""This module says what an encoder must provide, and lets any encoder read a long history."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from npp.errors import require

# So many events are read at once, so that their tensors stay within the cache.
_PIECE = 4096


class Encoder(nn.Module):
    """An encoder turns the events so far into a state, from which a decoder forecasts the next.

    A subclass only has to give `forward`. It is then shown at most `window` events at once, so a
    long history is read in overlapping windows, in the same way in scoring and in simulation.

    Its `__init__` gets those of `n_inputs`, `scales` and the model's options that it names.

    Args:
        n_state: The length of a state.
        window: The most events that a state depends on. None is for a subclass with its own `read`.
        stride: How many events each window begins after the last. Default: half a window.
    """

    # Whether it loops over the events in Python. Threads then gain nothing by sharing a batch.
    loops_in_python: ClassVar[bool] = False

    def __init__(self, n_state: int, window: int | None = 64, stride: int | None = None) -> None:
        super().__init__()
        self.n_state, self.window = n_state, window
        self.stride = stride or max(1, (window or 0) // 2)

    def forward(self, inputs: Tensor, waits: Tensor) -> Tensor:
        """Compute the state after each event, [rows, events, n_state], from it and earlier ones.

        Args:
            inputs: Each event's standardised features, [rows, events, n_inputs].
            waits: The time since the event before, in typical waits, [rows, events].
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method forward(inputs, waits).")

    def read(self, events: Tensor, carry: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Read on, and give the states after these events, and the carry to read on from them.

        Args:
            events: The inputs with the waits as a last column, [rows, events, n_inputs + 1].
            carry: What the last call gave, with a row for each row. None starts a history.
        """
        held = events if carry is None else torch.cat([carry, events], dim=1)
        n_held, stride = held.shape[1], self.stride
        size = min(self.window or n_held, n_held)
        windows = nn.functional.pad(held, (0, 0, 0, (size - n_held) % stride))
        windows = windows.unfold(1, size, stride).mT.flatten(0, 1)
        states = self(windows[..., :-1], windows[..., -1]).unflatten(0, (len(held), -1))
        # The first window gives all its states, and each later one those that are new.
        states = torch.cat([states[:, 0], states[:, 1:, -stride:].flatten(1, 2)], dim=1)
        return states[:, n_held - events.shape[1] : n_held], self._in_next_window(held)

    def skip(self, events: Tensor, carry: Tensor | None = None) -> Tensor:
        """Give the carry of `read`, without computing states where it needs none."""
        if self.window is None:
            return self.read(events, carry)[1]
        return self._in_next_window(events if carry is None else torch.cat([carry, events], dim=1))

    def _in_next_window(self, held: Tensor) -> Tensor:
        """Keep the events that share a window with the next one."""
        excess = max(0, held.shape[1] + 1 - (self.window or held.shape[1] + 1))
        return held[:, excess + -excess % self.stride :]

    def read_whole(self, events: Tensor) -> tuple[Tensor, Tensor]:
        """Read histories of any length from their start, a piece at a time."""
        states, carry = self.read(events[:, :_PIECE])
        later = []
        for first in range(_PIECE, events.shape[1], _PIECE):
            piece, carry = self.read(events[:, first : first + _PIECE], carry)
            later.append(piece)
        return torch.cat([states, *later], dim=1) if later else states, carry

    def runs(self, burn_in: int, run_length: int) -> tuple[int, int]:
        """Give how many events training reads before a scored run, and that run's length."""
        if self.window is None:
            return burn_in, run_length
        return self.window - self.stride, self.stride

    @torch.no_grad()
    def check(self, n_inputs: int) -> None:
        """Refuse an encoder whose states have another shape than it says, or see later events."""
        events = torch.linspace(0.1, 2, 6 * (n_inputs + 1)).view(1, 6, -1).repeat(2, 1, 1)
        events[1, 3:] += 1
        was_training, name = self.training, type(self).__name__
        states = self.eval()(events[..., :-1], events[..., -1])
        self.train(was_training)
        require(
            states.shape == (2, 6, self.n_state),
            f"{name} must give states of shape [2, 6, {self.n_state}] for 2 rows of 6 events, not "
            f"{list(states.shape)}.",
        )
        require(
            torch.allclose(states[0, :3], states[1, :3], rtol=1e-4, atol=1e-5),
            f"The states of {name} depend on later events, so it would see what it forecasts.",
        )
