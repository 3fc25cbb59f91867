"""`recast` is a GRU with a Weibull mixture for waiting times (Dascher-Cousineau et al. 2023)."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.errors import require_positive
from npp.neural.encoders.recurrent import Context, EncoderNetwork
from npp.neural.model import NeuralModel
from npp.neural.scales import Scales

# A Weibull hazard can be infinite at 0, so waits count from this share of the shortest usual gap.
_HEAD_START = 0.1
# The Weibull shapes stay above the first number, so that the next event is sure to come. The
# logarithm of (τ/s)^a is clipped at the second, so that it cannot overflow.
_LEAST_SHAPE, _MOST_EXPONENT = 0.3, 25.0


class RecastNetwork(EncoderNetwork):
    """This network's waiting time has the survival function Σ_k w_k·exp(−(τ/s_k)^a_k), τ in days.

    A linear layer of the GRU's state sets the weights w, the scales s and the shapes a. Small
    events, if there are any, have a mixture of their own, and the two compete.
    """

    def __init__(
        self, thresholds: Thresholds, scales: Scales, hidden: int, components: int
    ) -> None:
        super().__init__(thresholds, scales, "gru", hidden)
        self.head = nn.Linear(hidden, 3 * self.n_streams * components)
        with torch.no_grad():  # the components start as exponentials, spread over the usual gaps
            self.head.weight.mul_(0.1)
            bias = self.head.bias.zero_().view(3, self.n_streams, components)
            bias[1] = torch.linspace(-1, 2, components) * scales.wait_spread
            bias[1, 0] -= math.log(scales.target_share)

    def hazards(self, context: Context, wait: Tensor) -> tuple[Tensor, Tensor]:
        weights, scales, shapes = (
            self.head(context.state).unflatten(1, (3, self.n_streams, -1)).unbind(1)
        )
        scales, shapes = (
            scales + self.scales.wait_centre,
            _LEAST_SHAPE + nn.functional.softplus(shapes),
        )
        start = _HEAD_START * self.scales.wait_floor
        log_wait = torch.log(wait + start)[:, None, None]
        before, now = (
            (shapes * (at - scales)).clamp(-_MOST_EXPONENT, _MOST_EXPONENT)
            for at in (math.log(start), log_wait)
        )
        surviving = weights - now.exp()
        cumulative = (weights - before.exp()).logsumexp(2) - surviving.logsumexp(2)
        return cumulative, (surviving.softmax(2) * shapes * (now - log_wait).exp()).sum(2)


@dataclass(kw_only=True)
class Recast(NeuralModel[Scales, RecastNetwork]):
    """This model reads past gaps and magnitudes with a GRU, and forecasts the next event's time.

    Its magnitudes follow Gutenberg-Richter.

    Attributes:
        hidden: The number of the GRU's units.
        components: The number of Weibull distributions in the mixture.
    """

    hidden: int = 32
    components: int = 32
    optimiser: str = "soap"
    weight_decay: float = 0.1
    min_gain: float = 0.001

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(hidden=self.hidden, components=self.components)

    def _network(self, task: CatalogTask, setup: Scales) -> RecastNetwork:
        return RecastNetwork(task.thresholds, setup, self.hidden, self.components)
