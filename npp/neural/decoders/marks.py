"""This decoder gives each continuous mark a mixture of normal laws, given the wait and the type."""

import math

import torch
from torch import Tensor, nn

from npp.neural.bounds import bounded_factor
from npp.numerics.mixtures import LEAST_SPREAD, N_COMPONENTS


class MarkMixtures(nn.Module):
    """This is a small network whose outputs are the fields of `NormalMixtures`."""

    def __init__(self, n_context: int, width: int, n_marks: int) -> None:
        super().__init__()
        last = nn.Linear(width, 3 * n_marks * N_COMPONENTS)
        with torch.no_grad():
            last.weight.mul_(0.1)
            last.bias.zero_().view(3, n_marks, -1)[1] = torch.linspace(-1, 1, N_COMPONENTS)
        self.layers = nn.Sequential(nn.Linear(n_context, width), nn.SiLU(), last)

    def forward(self, context: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        weights, means, spreads = self.layers(context).unflatten(1, (3, -1, N_COMPONENTS)).unbind(1)
        return weights.log_softmax(2), means, LEAST_SPREAD + 0.7 * bounded_factor(spreads, 6.0)

    def log_density(self, context: Tensor, marks: Tensor) -> Tensor:
        """Sum the log-densities of each row's marks, without those that are NaN."""
        weights, means, spreads = self(context)
        z = (marks.nan_to_num()[..., None] - means) / spreads
        terms = weights - spreads.log() - (z * z + math.log(2 * math.pi)) / 2
        return (terms.logsumexp(2) * ~marks.isnan()).sum(1)
