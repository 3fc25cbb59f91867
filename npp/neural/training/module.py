"""This module holds the LightningModule that trains any `Trainable` network."""

import copy
import math
from dataclasses import dataclass
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping
from torch import Tensor

from npp.errors import FitError
from npp.neural.intervals import Rows
from npp.neural.network import Trainable
from npp.neural.training.data import IntervalData, Shards
from npp.neural.training.soap import Soap
from npp.neural.training.threads import start_workers
from npp.released import upgrade_checkpoint

# SOAP's first steps know no basis yet, and at the full rate they can wreck a trained network.
_WARM_UP = 25
_MONITORED = "validation_loss"


@dataclass(frozen=True)
class TrainingOptions:
    """These are the options of one stage of training. `TrainableModel` explains most of them.

    Attributes:
        stop_on_small: Whether the small events' likelihood counts in early stopping too.
        is_refit: Whether the network has been trained before.
    """

    learning_rate: float
    weight_decay: float
    optimiser: str
    averaging: float
    patience: int
    min_gain: float
    small_weight: float
    stop_on_small: bool
    is_refit: bool = False


class _EarlyStopping(EarlyStopping):
    """This is Lightning's early stopping, with the untrained network as the first to beat."""

    def on_sanity_check_end(self, trainer: Trainer, module: Any) -> None:
        self.best_score = module.best_loss.clone()


class TrainingModule(LightningModule):
    """This trains `network`, keeps a moving `average` of its weights, and keeps the `best` average.

    The outcome is held in buffers, since those reach both a checkpoint and, under DDP, the process
    that started the training.

    Args:
        network: The network, which is trained in place.
        data: Its batches.
        options: How to optimise, and when to stop.
        poisson_score: A Poisson forecast's validation score, against which progress is shown.
    """

    best_loss: Tensor
    best_score: Tensor
    best_epochs: Tensor
    epochs_done: Tensor
    stopped_early: Tensor

    def __init__(
        self, network: Trainable, data: IntervalData, options: TrainingOptions, poisson_score: float
    ) -> None:
        super().__init__()
        self.network, self.options, self.poisson_score = network, options, poisson_score
        self.average = copy.deepcopy(network).requires_grad_(False).eval()
        self.best = copy.deepcopy(self.average)
        self.seed, self.n_steps = data.seed, data.n_steps
        self.n_train = data.n_targets(data.train_rows)
        self.n_validation = data.n_targets(data.validation_rows)
        self.register_buffer("best_loss", torch.tensor(math.inf))
        self.register_buffer("best_score", torch.tensor(math.nan))
        self.register_buffer("best_epochs", torch.tensor(0))
        self.register_buffer("epochs_done", torch.tensor(0))
        self.register_buffer("stopped_early", torch.tensor(False))
        # The monitored loss is per target, and `min_gain` is per event that counts in it.
        n_small = (len(data.validation_rows) - self.n_validation) * options.stop_on_small
        events_per_target = 1 + options.small_weight * n_small / max(self.n_validation, 1)
        self._early_stopping = _EarlyStopping(
            _MONITORED,
            min_delta=options.min_gain * events_per_target,
            patience=options.patience,
            check_on_train_epoch_end=False,
        )
        self.gain, self.n_threads = 0.0, torch.get_num_threads()
        self._sums: dict[str, list[Tensor]] = {"train": [], "validation": []}

    def configure_callbacks(self) -> list[Callback]:
        return [self._early_stopping] if self.n_validation else []

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        upgrade_checkpoint(checkpoint, self._early_stopping)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """Apply weight decay to the parameters named `weight…`, and to no others."""
        weights: list[Tensor] = []
        others: list[Tensor] = []
        for name, parameter in self.network.named_parameters():
            (weights if name.split(".")[-1].startswith("weight") else others).append(parameter)
        groups: list[dict[str, Any]] = [{"params": weights}, {"params": others, "weight_decay": 0}]
        rate, decay = self.options.learning_rate, self.options.weight_decay
        if self.options.optimiser == "soap":
            return Soap(groups, rate, decay, _WARM_UP * self.options.is_refit)
        return torch.optim.AdamW(groups, rate, weight_decay=decay, fused=True)

    def on_train_epoch_start(self) -> None:
        self._averaged: Any = list(self.average.parameters()), list(self.network.parameters())
        # Seeding by epoch makes a resumed run draw the same dropout masks as an unbroken one.
        torch.manual_seed(self.seed * 100_003 + self.current_epoch * 101 + self.global_rank)

    def setup(self, stage: str) -> None:
        torch.set_num_threads(1)  # again, since this may be a process of DDP's own
        self._workers = start_workers(max(1, self.n_threads // self.trainer.world_size))

    def teardown(self, stage: str) -> None:
        self.__dict__.pop("_workers").shutdown()

    def training_step(self, batch: Shards, batch_idx: int) -> Tensor:
        """Differentiate the shards in threads, and return a surrogate loss with their gradient."""
        weights = [weight for weight in self.network.parameters() if weight.requires_grad]

        def differentiate(shard: Rows) -> tuple[Tensor, Tensor]:
            losses = self.network.losses(shard)
            total = torch.stack(losses[:-1]).sum() + self.options.small_weight * losses[-1]
            gradients = torch.autograd.grad(total, weights, materialize_grads=True)
            return torch.stack(losses).detach(), torch.cat(
                [gradient.flatten() for gradient in gradients]
            )

        # A network that draws random numbers must draw them in order.
        in_order = self.network.draws_in_training
        results = list((map if in_order else self._workers.map)(differentiate, batch))
        losses, gradients = (torch.stack(parts).sum(0) for parts in zip(*results, strict=True))
        self._sums["train"].append(losses)
        total = torch.cat([weight.flatten() for weight in weights]) @ gradients
        # The mean number of targets in a batch, not this batch's own: that would bias the estimate
        # where targets are few, and differ between devices. DDP then divides by their number.
        return total * (self.trainer.world_size * self.n_steps / self.n_train)

    @torch.no_grad()
    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        """Update the exponential moving average, which spans at most a third of all steps."""
        # Lightning's WeightAveraging gives the same average, but slows a step by up to 3%.
        span = min(self.options.averaging * self.n_steps, self.global_step / 3)
        means, weights = self._averaged
        torch._foreach_lerp_(means, weights, 1 / max(span, 1))

    def validation_step(self, batch: Shards, batch_idx: int) -> None:
        losses = self._workers.map(torch.no_grad()(self.average.losses), batch)
        self._sums["validation"] += map(torch.stack, losses)

    def on_validation_epoch_end(self) -> None:
        sums, self._sums["validation"] = self._sums["validation"], []
        *parts, small = (torch.stack(sums).sum(0) / self.n_validation).tolist()
        self.gain = -parts[0] - self.poisson_score
        if not self.trainer.sanity_checking:
            self._end_epoch()
            self._log("validation", parts, gain_over_poisson=self.gain)
        loss = sum(parts) + self.options.stop_on_small * self.options.small_weight * small
        self._require_finite(loss)
        self.log(_MONITORED, loss, logger=False, batch_size=1)
        if loss < self.best_loss:
            self._keep_as_best(loss)
            self.best_score.fill_(-sum(parts))

    def on_train_epoch_end(self) -> None:
        self.stopped_early.fill_(self.trainer.should_stop)
        if not self.n_validation:
            self._end_epoch()
            self._keep_as_best(0.0)

    def _end_epoch(self) -> None:
        sums, self._sums["train"] = torch.stack(self._sums["train"]).sum(0), []
        losses = (self.trainer.strategy.reduce(sums, reduce_op="sum") / self.n_train).tolist()
        self.epochs_done += 1
        self._require_finite(sum(losses))
        self._log("train", losses[:-1])

    def _keep_as_best(self, loss: float) -> None:
        # ModelCheckpoint keeps the best only on disk, and never the untrained network.
        self.best.load_state_dict(self.average.state_dict())
        self.best_loss.fill_(loss)
        self.best_epochs.copy_(self.epochs_done)

    def _log(self, period: str, losses: list[float], **values: float) -> None:
        if self.logger is not None:
            values |= {f"{part}_loss": losses[i] for i, part in enumerate(self.network.parts)}
            named = {f"{period}/{name}": value for name, value in values.items()}
            self.logger.log_metrics(named, step=int(self.epochs_done))

    def _require_finite(self, loss: float) -> None:
        if not math.isfinite(loss):
            raise FitError(
                f"The loss became {loss} in epoch {int(self.epochs_done)}. "
                f"Try a learning_rate below {self.options.learning_rate:g}."
            )
