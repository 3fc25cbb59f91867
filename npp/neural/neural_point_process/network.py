"""The network of Stockman et al. (2023) has a recurrent encoder and monotone decoders."""

import torch
from torch import Tensor, nn

from npp.data.magnitudes import Thresholds
from npp.neural.decoders.magnitudes import HEADS
from npp.neural.decoders.monotone import HazardHead
from npp.neural.encoders.recurrent import Context, EncoderNetwork
from npp.neural.intervals import SMALL
from npp.neural.scales import Scales

# With more targets than this in a shard, half of their magnitudes are enough for a step.
_PLENTY = 600


class RecurrentNetwork(EncoderNetwork):
    """This network has a decoder of times and a decoder of magnitudes for each stream."""

    def __init__(
        self,
        thresholds: Thresholds,
        scales: Scales,
        cell: str,
        hidden: int,
        width: int,
        depth: int,
        window: int | None,
        lead: int,
        magnitude_head: str,
        run_length: int = 64,
    ) -> None:
        super().__init__(thresholds, scales, cell, hidden, window, lead, run_length)
        shares = [scales.target_share, max(1 - scales.target_share, 1e-3)][: self.n_streams]
        self.hazard_heads = nn.ModuleList(
            HazardHead(hidden, width, depth, self.wait_scale, scales.rate * share, share)
            for share in shares
        )
        self.magnitude_heads = nn.ModuleList(
            HEADS[magnitude_head](hidden + 1, width, depth, beta)
            for beta in scales.betas[: self.n_streams]
        )

    def magnitude_stride(self, stream: int, n_events: int) -> int:
        """Subsample the magnitudes, which are half of the work, and most of all unscored ones."""
        return 4 if stream == SMALL else 2 if n_events > _PLENTY else 1

    def hazards(self, context: Context, wait: Tensor) -> tuple[Tensor, Tensor]:
        # A network cannot extrapolate to a sequence that is busier than any it was trained on, so
        # such a sequence is slowed down to the busiest pace that it knows.
        speed = torch.exp((self.scales.busiest_pace - context.pace).clamp(min=0))
        pairs = [head(context.state, wait * speed) for head in self.hazard_heads]
        cumulative, rate = zip(*pairs, strict=True)
        return torch.stack(cumulative, dim=1), torch.stack(rate, dim=1) * speed[:, None]

    def magnitude_hazard(
        self, context: Context, wait: Tensor, stream: int, excess: Tensor
    ) -> Tensor:
        given = torch.cat([context.state, self.wait_scale(wait)[:, None]], dim=1)
        return self.magnitude_heads[stream](given, excess)
