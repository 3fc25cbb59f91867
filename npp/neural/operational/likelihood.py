"""Estimates the likelihood of a catalog's maps from a batch of its examples, in torch."""

from typing import Any, NamedTuple

import torch
from numpy.random import Generator
from torch import Tensor

from npp.neural.intervals import as_tensors, take
from npp.neural.operational.cascade import Cascade, bin_edges, shares_by_bin, subcritical_factor
from npp.neural.operational.examples import PERIODS, Examples, Sources, Targets, systematic_sample
from npp.neural.operational.kernels import Kernels, Shapes, unmapped
from npp.numerics.namespaces import cast
from npp.numerics.omori import omori_integral
from npp.numerics.space.gaussian_scales import GaussianScales

_N_BINS = 4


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


def in_torch(examples: Examples) -> Examples:
    """Convert the targets and the sources to tensors."""
    targets = [as_tensors(each)._replace(rows=torch.tensor(each.rows)) for each in examples.targets]
    return examples._replace(targets=targets, sources=as_tensors(examples.sources))


def draw_batch(
    examples: Examples, catalog: int, period: int, rows: Any, n_sources: int, rng: Generator
) -> Batch:
    """Take these rows of the targets for one of `PERIODS`, with a sample of all sources."""
    targets, chances = take(examples.targets[period], rows), examples.chances
    drawn = systematic_sample(chances, n_sources, rng)
    return Batch(
        catalog,
        list(PERIODS)[period],
        targets,
        take(examples.sources, targets.rows.flatten()),
        take(examples.sources, torch.from_numpy(drawn)),
        as_tensors(1 / (chances[drawn] * len(chances) * n_sources)),
        len(chances),
        examples.n_scored,
        examples.unmapped_exposure,
    )


def log_likelihood(
    batch: Batch, scales: GaussianScales, outputs: Tensor, shapes: Shapes, adjustments: Tensor
) -> Tensor:
    """Estimate the log-likelihood an event. `outputs` are for the parents, then the sources."""
    targets, n_parents = batch.targets, len(batch.parents.features)
    parents = Kernels.of(outputs[:n_parents], batch.parents.classical, adjustments)
    sources = Kernels.of(outputs[n_parents:], batch.sources.classical, adjustments)
    average = sources._replace(productivity=sources.productivity * batch.weights[:, None])
    capped = average.productivity * subcritical_factor(shapes, average, batch.days)
    edges = bin_edges(batch.days, _N_BINS)
    cascade = Cascade.of(shapes, scales, edges, average._replace(productivity=capped))
    anywhere = cascade.expected_anywhere()

    elapsed = targets.elapsed[:, None].expand(targets.ages.shape).flatten()
    by_bin = shares_by_bin(shapes, cascade.edges, targets.ages.flatten(), elapsed)
    by_scale = cascade.expected(parents, by_bin)
    by_source = (by_scale.view(targets.masses.shape) * targets.masses).sum(-1)
    in_cells = (by_source * targets.weights).sum(-1)
    in_cells += unmapped(targets.n_earlier, adjustments) / targets.elapsed * anywhere * targets.area

    in_region = cascade.expected(average, _exposures(batch.sources, cascade)) * batch.sources.inside
    total = batch.n_events * in_region.sum()
    total += unmapped(0, adjustments) * batch.unmapped_exposure * anywhere / batch.days
    return (in_cells / batch.days).log().mean() - total / batch.n_scored


def _exposures(sources: Sources, cascade: Cascade) -> Tensor:
    """Integrate `shares_by_bin` over the periods' starts, and divide by their length."""
    (onsets, exponents, _), edges = cascade.shapes, cast(cascade.edges, sources.exposure)
    starts, lengths = edges[:-1, None], edges.diff()[:, None]

    def left_at(ages: Tensor) -> Tensor:
        near = onsets + starts + ages[:, None, None]
        return onsets**exponents * omori_integral(0, lengths, near, exponents)

    fading = left_at(sources.first_ages) - left_at(sources.last_ages)
    return torch.cat([fading, sources.exposure[:, None, None] * lengths], -1) / edges[-1]
