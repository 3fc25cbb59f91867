"""Holds the trainable form of the network, and the likelihood of a catalog's maps."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from npp.neural.network import Perceptrons
from npp.neural.operational.cascade import Cascade, bin_edges
from npp.neural.operational.examples import Sources, Targets
from npp.neural.operational.kernels import N_ADJUSTMENTS, N_FADING, Kernels, Shapes, unmapped
from npp.numerics.namespaces import cast
from npp.numerics.omori import omori_integral
from npp.numerics.space.scales import Scales

_N_BINS = 4
# Catalogs differ by about this much in each adjustment.
ADJUSTMENT_SD = np.array([0.4] * 4 + [0.8] * 4 + [2.5, 1.0])


class Batch(NamedTuple):
    """This is a sample of one catalog's examples, for periods of one length.

    Attributes:
        catalog: The catalog's number.
        parents: The targets' sources, with a row for each entry of `targets.rows`.
        sources, weights: A sample of all events, and the share of them that each stands for.
        n_events, n_scored, unmapped_exposure: The number of all events, and as in `Examples`.
    """

    catalog: int
    days: float
    targets: Targets
    parents: Sources
    sources: Sources
    weights: Any
    n_events: int
    n_scored: int
    unmapped_exposure: float


def log_likelihood(
    batch: Batch, scales: Scales, outputs: Tensor, shapes: Shapes, adjustments: Tensor
) -> Tensor:
    """Estimate the log-likelihood for an event, from the outputs for the parents and the sources."""
    targets, n_parents = batch.targets, len(batch.parents.features)
    parents = Kernels.of(outputs[:n_parents], batch.parents.classical, adjustments)
    sources = Kernels.of(outputs[n_parents:], batch.sources.classical, adjustments)
    average = sources._replace(productivity=sources.productivity * batch.weights[:, None])
    cascade = Cascade.of(shapes, scales, bin_edges(batch.days, _N_BINS), average)
    anywhere = cascade.expected_anywhere()

    elapsed = targets.elapsed[:, None].expand(targets.ages.shape).flatten()
    by_scale = cascade.expected(parents, cascade.by_bin(targets.ages.flatten(), elapsed))
    by_source = (by_scale.view(targets.masses.shape) * targets.masses).sum(-1)
    in_cells = (by_source * targets.weights).sum(-1)
    in_cells += unmapped(targets.n_earlier, adjustments) / targets.elapsed * anywhere * targets.area

    in_region = cascade.expected(average, _exposures(batch.sources, cascade)) * batch.sources.inside
    total = batch.n_events * in_region.sum()
    total += unmapped(0, adjustments) * batch.unmapped_exposure * anywhere / batch.days
    return (in_cells / batch.days).log().mean() - total / batch.n_scored


def _exposures(sources: Sources, cascade: Cascade) -> Tensor:
    """Integrate `Cascade.by_bin` over the periods' starts, and divide by their length."""
    (onsets, exponents, _), edges = cascade.shapes, cast(cascade.edges, sources.exposure)
    starts, lengths = edges[:-1, None], edges.diff()[:, None]

    def left_at(ages: Tensor) -> Tensor:
        near = onsets + starts + ages[:, None, None]
        return onsets**exponents * omori_integral(0, lengths, near, exponents)

    fading = left_at(sources.first_ages) - left_at(sources.last_ages)
    return torch.cat([fading, sources.exposure[:, None, None] * lengths], -1) / edges[-1]


class KernelNetwork(Perceptrons):
    """Each member of this ensemble learns the events' kernels by itself.

    Besides the networks' own, `bias_shapes` holds the factors on the `Shapes`, and `bias_catalogs`
    each training catalog's adjustments.
    """

    parts = ("map",)
    bias_shapes: Tensor
    bias_catalogs: Tensor
    scales: list[Scales]

    def losses(self, batch: Batch) -> tuple[Tensor, ...]:
        """Give the members' mean loss, summed over the batch's targets."""
        outputs = self.outputs(torch.cat([batch.parents.features, batch.sources.features]))
        with torch.autocast(outputs.device.type, enabled=False):
            shapes, adjustments = Shapes.of(self.bias_shapes), self.bias_catalogs[batch.catalog]
            each = [
                log_likelihood(batch, self.scales[batch.catalog], own, shapes, adjustments)
                for own in outputs.float()
            ]
            prior = (adjustments / cast(ADJUSTMENT_SD, adjustments)).square().sum() / 2
            loss = prior / 500 - torch.stack(each).mean()
        return len(batch.targets.elapsed) * loss, loss.new_zeros(())
