"""Trains the network on the episodes of a list of catalogs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from numpy.random import Generator

from npp.core.runtime import Runtime
from npp.data.catalog_task import CatalogTask
from npp.errors import require
from npp.neural.intervals import Rows, take
from npp.neural.neural_aftershocks.examples import TrainingSteps, on_world_map, training_steps
from npp.neural.neural_aftershocks.law import N_OUTPUTS
from npp.neural.neural_aftershocks.network import AftershockNetwork
from npp.neural.neural_aftershocks.pretrained import Pretrained, Recipe, SeenCatalog
from npp.neural.neural_aftershocks.productivity import Productivity
from npp.neural.perceptrons import untrained_weights
from npp.neural.training.data import Batches, Shards, TargetCounts
from npp.neural.training.module import TrainingModule, TrainingOptions
from npp.neural.training.trainer import train
from npp.numerics.arrays import Bools, Floats, Ints

_BATCH_SIZE, _MOST_IN_AN_EPOCH, _MOST_VALIDATED = 256, 64_000, 32_768
_AVERAGED_EPOCHS, _PATIENCE = 3.0, 5


class _DrawnSteps(Batches):
    """This serves steps that are drawn at random, in proportion to their weights."""

    def __init__(self, steps: TrainingSteps, held_out: Bools, seed: int) -> None:
        super().__init__(min(int((~held_out).sum()), _MOST_IN_AN_EPOCH), _BATCH_SIZE, seed)
        self.rows, self.weights = steps.rows, steps.weights * ~held_out
        n_validated = min(4 * int(held_out.sum()), _MOST_VALIDATED)
        self.validated = _draw(steps.weights * held_out, n_validated, np.random.default_rng(seed))

    def count_targets(self) -> TargetCounts:
        return TargetCounts(self.n_steps * self.batch_size, len(self.validated))

    def training_batches(self) -> Iterator[Shards]:
        rng = np.random.default_rng([self.seed, self._process.epoch])
        drawn = _draw(self.weights, self.n_steps * self.batch_size, rng)
        for rows in np.array_split(drawn, self.n_steps):
            shards, is_idle = self._own_shards(rows, 1)
            yield [take(self.rows, torch.from_numpy(s[:0] if is_idle else s)) for s in shards]

    def validation_shards(self) -> list[Rows]:
        parts = torch.from_numpy(self.validated).split(4096) if len(self.validated) else ()
        return [take(self.rows, part) for part in parts]


def _draw(weights: Floats, n: int, rng: Generator) -> Ints:
    return rng.choice(len(weights), n, p=weights / weights.sum()) if n else np.empty(0, np.int64)


def trained(
    tasks: list[CatalogTask], start: Pretrained | None, recipe: Recipe, seed: int, runtime: Runtime
) -> Pretrained:
    """Train on all that precedes each task's test period, from `start` or else from scratch."""
    rng = np.random.default_rng(seed)
    sequences = Productivity.joined(
        [start.world if start else Productivity.empty(), *map(on_world_map, tasks)]
    )
    steps = training_steps(tasks, sequences, rng, runtime)
    if start is None:
        sample = steps.rows.inputs.features[_draw(steps.weights, _MOST_IN_AN_EPOCH, rng)].numpy()
        weights = untrained_weights(sample, N_OUTPUTS, recipe.members, recipe.width, rng)
    else:
        weights = start.weights
    epochs = recipe.epochs
    if epochs is None:
        require(
            steps.held_out.any() and not steps.held_out.all(),
            "It needs events in both the training and the validation period, or else `epochs`.",
        )
        first = train_stage(
            weights, steps, steps.held_out, recipe, runtime.max_epochs, seed, runtime
        )
        epochs = int(first.best_epochs)
    epochs, none = min(epochs, runtime.max_epochs), np.zeros_like(steps.held_out)
    best: Any = train_stage(weights, steps, none, recipe, epochs, seed, runtime).best
    seen = [*(start.seen if start else []), *map(SeenCatalog.of, tasks)]
    return Pretrained(best.arrays(), sequences.as_world_map(), seen, epochs, len(steps.weights))


def train_stage(
    weights: dict[str, np.ndarray],
    steps: TrainingSteps,
    held_out: Bools,
    recipe: Recipe,
    epochs: int,
    seed: int,
    runtime: Runtime,
) -> TrainingModule:
    """Train from these weights. If any steps are held out, stop early by them."""
    data = _DrawnSteps(steps, held_out, seed)
    options = TrainingOptions(
        recipe.learning_rate,
        recipe.weight_decay,
        "adamw",
        _AVERAGED_EPOCHS,
        _PATIENCE,
        min_gain=0.0,
        small_weight=0.0,
        stop_on_small=False,
        scheduler=runtime.scheduler,
        schedule_by_step=runtime.schedule_by_step,
        hyperparameters={"model": "NeuralAftershocks", "seed": seed, **recipe._asdict()},
    )
    poisson_score = float(steps.poisson_scores[data.validated].mean()) if held_out.any() else 0.0
    module = TrainingModule(
        AftershockNetwork(weights, recipe.dropout), data, options, poisson_score
    )
    train(module, data, runtime, epochs, "fit" if held_out.any() else "refit")
    return module
