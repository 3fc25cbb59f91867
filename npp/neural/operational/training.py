"""Trains the network of kernels on many catalogs, and adjusts a trained one to a single catalog."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.random import Generator

from npp.core.runtime import Runtime
from npp.neural.intervals import Rows, take
from npp.neural.neural_aftershocks.examples import as_tensors
from npp.neural.operational.examples import PERIODS, Examples
from npp.neural.operational.kernels import N_ADJUSTMENTS, N_OUTPUTS, N_SHAPES, Shapes
from npp.neural.operational.network import ADJUSTMENT_SD, Batch, KernelNetwork, log_likelihood
from npp.neural.operational.pretrained import KernelModel
from npp.neural.perceptrons import untrained_weights
from npp.neural.training.data import Batches, Shards, TargetCounts
from npp.neural.training.module import TrainingModule, TrainingOptions
from npp.neural.training.threads import single_threaded
from npp.neural.training.trainer import train
from npp.numerics.arrays import Floats
from npp.numerics.optimise import maximise

_TARGETS_IN_A_BATCH, _SOURCES_IN_A_BATCH, _STEPS_IN_AN_EPOCH = 96, 384, 200
_SOURCES_TO_ADJUST = 3000
# Events come in clusters, so this many of them tell as much as one that is independent.
_EVENTS_IN_A_CLUSTER = 3


class Recipe(NamedTuple):
    epochs: int = 10
    learning_rate: float = 0.006
    weight_decay: float = 0.05
    dropout: float = 0.0
    members: int = 1
    width: int = 32


def _in_torch(examples: Examples) -> Examples:
    targets = [as_tensors(each)._replace(rows=torch.tensor(each.rows)) for each in examples.targets]
    return examples._replace(targets=targets, sources=as_tensors(examples.sources))


def _batch(
    examples: Examples, catalog: int, period: int, rows: Any, n_sources: int, rng: Generator
) -> Batch:
    """Take these rows of the targets for one of `PERIODS`, with a sample of all sources."""
    targets, chances = take(examples.targets[period], rows), examples.chances
    drawn = np.searchsorted(
        chances.cumsum()[:-1], (np.arange(n_sources) + rng.random()) / n_sources
    )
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


class _DrawnBatches(Batches):
    """This serves steps of two batches, each from a random catalog and length of period."""

    def __init__(self, catalogs: list[Examples], weights: Floats, seed: int) -> None:
        super().__init__(
            2 * _TARGETS_IN_A_BATCH * _STEPS_IN_AN_EPOCH, 2 * _TARGETS_IN_A_BATCH, seed
        )
        self.catalogs, self.chances = list(map(_in_torch, catalogs)), weights / weights.sum()

    def count_targets(self) -> TargetCounts:
        return TargetCounts(self.n_events, 0)

    def training_batches(self) -> Iterator[Shards]:
        rng = np.random.default_rng([self.seed, self._process.epoch, self._process.rank])
        for _ in range(self.n_steps):
            yield [self._draw(rng), self._draw(rng)]

    def _draw(self, rng: Generator) -> Batch:
        catalog = int(rng.choice(len(self.catalogs), p=self.chances))
        period = int(rng.choice(len(PERIODS), p=list(PERIODS.values())))
        examples = self.catalogs[catalog]
        rows = rng.integers(len(examples.targets[period].rows), size=_TARGETS_IN_A_BATCH)
        return _batch(examples, catalog, period, torch.from_numpy(rows), _SOURCES_IN_A_BATCH, rng)

    def validation_shards(self) -> list[Rows]:
        return []


def trained_weights(
    catalogs: list[Examples], weights: Floats, recipe: Recipe, seed: int, runtime: Runtime
) -> dict[str, np.ndarray]:
    """Train from scratch, on catalogs that are drawn in proportion to these weights."""
    rng = np.random.default_rng(seed)
    sample = np.vstack([rng.choice(each.sources.features, 5000) for each in catalogs])
    start = untrained_weights(sample, N_OUTPUTS, recipe.members, recipe.width, rng)
    start["bias_shapes"] = np.zeros(N_SHAPES, np.float32)
    start["bias_catalogs"] = np.zeros((len(catalogs), N_ADJUSTMENTS), np.float32)
    network, data = KernelNetwork(start, recipe.dropout), _DrawnBatches(catalogs, weights, seed)
    network.scales, network.draws_in_training = (
        [each.scales for each in catalogs],
        recipe.dropout > 0,
    )
    options = TrainingOptions(
        recipe.learning_rate,
        recipe.weight_decay,
        "adamw",
        averaging=recipe.epochs / 4,
        patience=0,
        min_gain=0.0,
        small_weight=0.0,
        stop_on_small=False,
    )
    module = TrainingModule(network, data, options, poisson_score=0.0)
    train(module, data, runtime, recipe.epochs, "fit")
    best: Any = module.best
    return best.arrays()


def fit_adjustments(model: KernelModel, examples: Examples, rng: Generator) -> Floats:
    """Find the adjustments with the highest posterior density, given one catalog."""
    tensors, shapes = _in_torch(examples), Shapes.of(torch.tensor(model.weights["bias_shapes"]))
    n_sources, batches = min(_SOURCES_TO_ADJUST, 2 * len(examples.chances)), []
    for period, share in enumerate(PERIODS.values()):
        batch = _batch(tensors, 0, period, slice(None), n_sources, rng)
        features = torch.cat([batch.parents.features, batch.sources.features]).numpy()
        batches.append((share, batch, as_tensors(model.outputs(features))))
    n_independent = examples.n_scored / _EVENTS_IN_A_CLUSTER

    def log_posterior(standardised: Floats) -> tuple[float, Floats]:
        x = torch.tensor(standardised, dtype=torch.float32, requires_grad=True)
        adjustments, total = x * as_tensors(ADJUSTMENT_SD), -x.square().sum() / 2 / n_independent
        for share, batch, outputs in batches:
            total = total + share * log_likelihood(
                batch, examples.scales, outputs, shapes, adjustments
            )
        return total.item(), torch.autograd.grad(total, x)[0].double().numpy()

    bounds = np.tile([-6.0, 6.0], (N_ADJUSTMENTS, 1))
    with single_threaded():
        return ADJUSTMENT_SD * maximise(log_posterior, np.zeros(N_ADJUSTMENTS), bounds, 25)[0]
