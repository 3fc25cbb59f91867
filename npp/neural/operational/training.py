"""Trains the network of kernels on many catalogs."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from npp.core.runtime import Runtime
from npp.neural.intervals import Rows
from npp.neural.network import Perceptrons
from npp.neural.operational.examples import PERIODS, Examples
from npp.neural.operational.kernels import (
    ADJUSTMENT_SD,
    N_ADJUSTMENTS,
    N_OUTPUTS,
    N_SHAPES,
    Shapes,
)
from npp.neural.operational.likelihood import Batch, draw_batch, in_torch, log_likelihood
from npp.neural.perceptrons import untrained_weights
from npp.neural.training.data import Batches, Shards, TargetCounts
from npp.neural.training.module import TrainingModule, TrainingOptions
from npp.neural.training.trainer import train
from npp.numerics.arrays import Floats
from npp.numerics.namespaces import cast
from npp.numerics.space.gaussian_scales import GaussianScales

_TARGETS_IN_A_BATCH, _SOURCES_IN_A_BATCH, _STEPS_IN_AN_EPOCH = 96, 384, 100
_WIDTH, _LEARNING_RATE, _WEIGHT_DECAY = 32, 0.006, 0.05
# This keeps the adjustments near 0, so that the network serves a catalog without them.
_PRIOR_WEIGHT = 0.002


def pretrain(
    catalogs: list[Examples], weights: Floats, epochs: int, seed: int, runtime: Runtime
) -> dict[str, np.ndarray]:
    """Train from scratch, on catalogs that are drawn in proportion to these weights."""
    rng = np.random.default_rng(seed)
    sample = np.vstack([rng.choice(each.sources.features, 5000) for each in catalogs])
    start = untrained_weights(sample, N_OUTPUTS, 1, _WIDTH, rng)
    start["bias_shapes"] = np.zeros(N_SHAPES, np.float32)
    start["bias_catalogs"] = np.zeros((len(catalogs), N_ADJUSTMENTS), np.float32)
    network = KernelNetwork(start, [each.scales for each in catalogs])
    options = TrainingOptions(
        _LEARNING_RATE,
        _WEIGHT_DECAY,
        "adamw",
        averaging=epochs / 4,
        patience=0,
        min_gain=0.0,
        small_weight=0.0,
        stop_on_small=False,
    )
    data = _DrawnBatches(catalogs, weights, seed)
    module = TrainingModule(network, data, options, poisson_score=0.0)
    train(module, data, runtime, epochs, "fit")
    best: Any = module.best
    return {name: values for name, values in best.arrays().items() if name != "bias_catalogs"}


class KernelNetwork(Perceptrons):
    """This learns the events' kernels.

    Args:
        weights: Besides the network's own, `bias_shapes` holds the factors on the `Shapes`, and
            `bias_catalogs` each catalog's adjustments.
        scales: Those of each catalog's examples.
    """

    parts = ("map",)
    draws_in_training = False
    bias_shapes: Tensor
    bias_catalogs: Tensor

    def __init__(self, weights: Mapping[str, np.ndarray], scales: list[GaussianScales]) -> None:
        super().__init__(weights, dropout=0.0)
        self.scales = scales

    def losses(self, batch: Batch) -> tuple[Tensor, ...]:
        """Give the loss, summed over the batch's targets."""
        (outputs,) = self.outputs(torch.cat([batch.parents.features, batch.sources.features]))
        with torch.autocast(outputs.device.type, enabled=False):
            shapes, adjustments = Shapes.of(self.bias_shapes), self.bias_catalogs[batch.catalog]
            outputs, scales = outputs.to(adjustments.dtype), self.scales[batch.catalog]
            standardised = adjustments / cast(ADJUSTMENT_SD, adjustments)
            loss = _PRIOR_WEIGHT * standardised.square().sum() / 2
            loss = loss - log_likelihood(batch, scales, outputs, shapes, adjustments)
        return len(batch.targets.elapsed) * loss, loss.new_zeros(())


class _DrawnBatches(Batches):
    """This serves steps of two batches, each from a random catalog and length of period."""

    def __init__(self, catalogs: list[Examples], weights: Floats, seed: int) -> None:
        n_targets = 2 * _TARGETS_IN_A_BATCH
        super().__init__(n_targets * _STEPS_IN_AN_EPOCH, n_targets, seed)
        self.catalogs, self.chances = list(map(in_torch, catalogs)), weights / weights.sum()

    def count_targets(self) -> TargetCounts:
        return TargetCounts(self.n_events * self._process.world_size, 0)

    def training_batches(self) -> Iterator[Shards]:
        rng = np.random.default_rng([self.seed, self._process.epoch, self._process.rank])
        for _ in range(self.n_steps):
            yield [self._draw(rng), self._draw(rng)]

    def _draw(self, rng: Generator) -> Batch:
        catalog = int(rng.choice(len(self.catalogs), p=self.chances))
        period = int(rng.choice(len(PERIODS), p=list(PERIODS.values())))
        examples = self.catalogs[catalog]
        rows = rng.integers(len(examples.targets[period].rows), size=_TARGETS_IN_A_BATCH)
        return draw_batch(
            examples, catalog, period, torch.from_numpy(rows), _SOURCES_IN_A_BATCH, rng
        )

    def validation_shards(self) -> list[Rows]:
        return []
