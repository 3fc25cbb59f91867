"""This encoder is the Transformer of Zuo et al. (2020), which attends to the earlier events."""

import torch
from torch import Tensor, nn

from npp.errors import require
from npp.neural.encoders.base import Encoder


class Transformer(Encoder):
    """This adds sines of each event's time to its features, and applies causal self-attention."""

    frequencies: Tensor

    def __init__(
        self,
        n_inputs: int,
        hidden: int,
        layers: int,
        heads: int,
        dropout: float,
        window: int | None,
    ) -> None:
        super().__init__(hidden, window or 64)
        require(hidden % (2 * heads) == 0, f"hidden ({hidden}) must be a multiple of 2 × heads.")
        self.embedding = nn.Linear(n_inputs, hidden)
        self.layers = nn.ModuleList(
            nn.TransformerEncoderLayer(
                hidden, heads, 2 * hidden, dropout, batch_first=True, norm_first=True
            )
            for _ in range(layers)
        )
        self.norm = nn.LayerNorm(hidden)
        self.register_buffer("frequencies", torch.logspace(0, -4, hidden // 2), persistent=False)

    def forward(self, inputs: Tensor, waits: Tensor) -> Tensor:
        # Times count from the window's start, so that float32 resolves them in any catalog.
        phases = waits.cumsum(dim=1)[..., None] * self.frequencies
        states = self.embedding(inputs) + torch.cat([phases.sin(), phases.cos()], dim=2)
        is_later = torch.ones(waits.shape[1:] * 2, dtype=torch.bool, device=waits.device).triu(1)
        for layer in self.layers:
            states = layer(states, is_later, is_causal=True)
        return self.norm(states)
