"""This module holds the LightningModule that trains any `Trainable` network."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.loggers import TensorBoardLogger
from torch import Tensor

from npp.errors import FitError, InputError
from npp.neural.intervals import Rows
from npp.neural.network import Trainable
from npp.neural.training.data import Batches, Shards
from npp.neural.training.soap import Soap
from npp.neural.training.threads import start_workers
from npp.released import upgrade_checkpoint

# SOAP's first steps know no basis yet, and at the full rate they can wreck a trained network.
_WARM_UP = 25
# Callbacks and schedulers can monitor the first. TensorBoard lists the second beside the options.
_MONITORED, _HEADLINE = "validation_loss", "validation/best_ll"


@dataclass(frozen=True)
class TrainingOptions:
    """These are the options of one stage of training. `TrainableModel` explains most of them.

    Attributes:
        stop_on_small: Whether the small events' likelihood counts in early stopping too.
        is_refit: Whether the network has been trained before.
        scheduler, schedule_by_step: As in `Runtime`.
        hyperparameters: What the loggers record of the fit.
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
    scheduler: Callable[..., Any] | None = None
    schedule_by_step: bool = False
    hyperparameters: dict[str, Any] = field(default_factory=dict)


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
        self, network: Trainable, data: Batches, options: TrainingOptions, poisson_score: float
    ) -> None:
        super().__init__()
        self.network, self.options, self.poisson_score = network, options, poisson_score
        self.average = copy.deepcopy(network).requires_grad_(False).eval()
        self.best = copy.deepcopy(self.average)
        self.seed, self.n_steps, self.n_events = data.seed, data.n_steps, data.n_events
        self.n_train, self.n_validation, n_small = data.count_targets()
        self.register_buffer("best_loss", torch.tensor(math.inf))
        self.register_buffer("best_score", torch.tensor(math.nan))
        self.register_buffer("best_epochs", torch.tensor(0))
        self.register_buffer("epochs_done", torch.tensor(0))
        self.register_buffer("stopped_early", torch.tensor(False))
        # The monitored loss is per target, and `min_gain` is per event that counts in it.
        n_small *= options.stop_on_small
        events_per_target = 1 + options.small_weight * n_small / max(self.n_validation, 1)
        self._early_stopping = _EarlyStopping(
            _MONITORED,
            min_delta=options.min_gain * events_per_target,
            patience=options.patience,
            check_on_train_epoch_end=False,
        )
        self.gain, self.n_threads = 0.0, torch.get_num_threads()
        self._sums: dict[str, list[Tensor]] = {"train": [], "validation": [], "norms": []}
        self._is_judged = True

    @property
    def own_callbacks(self) -> list[Callback]:
        """These join the trainer's. From `configure_callbacks` they would oust the user's own."""
        return [self._early_stopping] if self.n_validation else []

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        upgrade_checkpoint(checkpoint, self._early_stopping)

    def configure_optimizers(self) -> Any:
        optimiser, options = self._optimiser(), self.options
        if options.scheduler is None:
            return optimiser
        try:
            scheduler = options.scheduler(optimiser)
        except (TypeError, ValueError) as error:
            raise InputError(f"The scheduler cannot be made: {error}") from error
        schedule = {
            "scheduler": scheduler,
            "interval": "step" if options.schedule_by_step else "epoch",
            "monitor": _MONITORED,
            "strict": False,  # a refit has nothing to monitor
        }
        return {"optimizer": optimiser, "lr_scheduler": schedule}

    def _optimiser(self) -> torch.optim.Optimizer:
        """Apply weight decay to the parameters named `weight…`, and to no others."""
        weights: list[Tensor] = []
        others: list[Tensor] = []
        for name, parameter in self.network.named_parameters():
            (weights if name.split(".")[-1].startswith("weight") else others).append(parameter)
        groups: list[dict[str, Any]] = [{"params": weights}, {"params": others, "weight_decay": 0}]
        rate, decay = self.options.learning_rate, self.options.weight_decay
        if self.options.optimiser == "soap":
            return Soap(groups, rate, decay, _WARM_UP * self.options.is_refit)
        # Under mixed precision Lightning cannot clip the gradients of the fused one.
        is_mixed = "mixed" in str(self.trainer.precision)
        return torch.optim.AdamW(groups, rate, weight_decay=decay, fused=not is_mixed)

    def on_train_start(self) -> None:
        for logger in self.loggers:
            if isinstance(logger, TensorBoardLogger):
                headline = {_HEADLINE: float(self.best_score)}
                logger.log_hyperparams(self._hyperparameters, headline, int(self.epochs_done))

    @property
    def _hyperparameters(self) -> dict[str, Any]:
        return self.options.hyperparameters | {"precision": str(self.trainer.precision)}

    def on_train_epoch_start(self) -> None:
        self._averaged: Any = list(self.average.parameters()), list(self.network.parameters())
        # Seeding by epoch makes a resumed run draw the same dropout masks as an unbroken one.
        torch.manual_seed(self.seed * 100_003 + self.current_epoch * 101 + self.global_rank)

    def setup(self, stage: str) -> None:
        torch.set_num_threads(1)  # again, since this may be a process of DDP's own
        self._workers = start_workers(max(1, self.n_threads // self.trainer.world_size))
        for logger in self.loggers:
            logger.log_hyperparams(self._hyperparameters)

    def teardown(self, stage: str) -> None:
        self.__dict__.pop("_workers").shutdown()

    def training_step(self, batch: Shards, batch_idx: int) -> Tensor:
        """Differentiate the shards in threads, and return a surrogate loss with their gradient."""
        weights = [weight for weight in self.network.parameters() if weight.requires_grad]
        # Lightning has set the precision of this thread alone.
        device = self.device.type
        precision = device, torch.get_autocast_dtype(device), torch.is_autocast_enabled(device)

        def differentiate(shard: Rows) -> tuple[Tensor, Tensor]:
            with torch.autocast(*precision):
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
        self._is_judged = False
        total = (torch.cat([weight.flatten() for weight in weights]) * gradients).sum()
        # The mean number of targets in a batch, not this batch's own: that would bias the estimate
        # where targets are few, and differ between devices. DDP then divides by their number.
        return total * (self.trainer.world_size * self.n_steps / self.n_train)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        """Note the learning rate, and the gradient's norm before it is clipped."""
        if self.loggers:
            gradients = [w.grad for w in self.network.parameters() if w.grad is not None]
            self._sums["norms"].append(torch.nn.utils.get_total_norm(gradients, foreach=True))
            self._learning_rate = float(optimizer.param_groups[0]["lr"])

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
        if not self.trainer.sanity_checking:
            self.epochs_done.fill_(self.current_epoch + 1)
        self.log(_MONITORED, self._judge(), logger=False, batch_size=1)

    def _judge(self) -> float:
        """Sum up a validation, keep the weights if they are the best, and give the loss."""
        sums, self._sums["validation"], self._is_judged = self._sums["validation"], [], True
        *parts, small = losses = (torch.stack(sums).sum(0) / self.n_validation).tolist()
        self.gain = -parts[0] - self.poisson_score
        loss = sum(parts) + self.options.stop_on_small * self.options.small_weight * small
        self._require_finite(loss)
        if loss < self.best_loss:
            self._keep_as_best(loss)
            self.best_score.fill_(-sum(parts))
        if not self.trainer.sanity_checking:
            best = float(self.best_score)
            self._log("validation", losses, gain_over_poisson=self.gain, best_ll=best)
        return loss

    def on_train_epoch_end(self) -> None:
        self.stopped_early.fill_(self.trainer.should_stop)
        self.epochs_done.fill_(self.current_epoch + 1)
        steps, norms = self._sums["train"], self._sums["norms"]
        self._sums.update(train=[], norms=[])
        if not steps:
            return
        # Lightning's options may have cut the epoch short.
        sums = self.trainer.strategy.reduce(torch.stack(steps).sum(0), reduce_op="sum")
        losses = (sums * self.n_steps / (len(steps) * self.n_train)).tolist()
        self._require_finite(sum(losses))
        if norms:
            norm = float(torch.stack(norms).mean())
            self._log("train", losses, gradient_norm=norm, learning_rate=self._learning_rate)
        if not self.n_validation:
            self._keep_as_best(0.0)

    def on_train_end(self) -> None:
        """Validate the last steps too, where options such as `max_steps` have left them out."""
        if self.n_validation and not self._is_judged:
            for batch in self.trainer.datamodule.val_dataloader():  # type: ignore[attr-defined]
                converted = self.trainer.precision_plugin.convert_input(batch)
                self.validation_step(self.trainer.strategy.batch_to_device(converted), 0)
            self._judge()

    def _keep_as_best(self, loss: float) -> None:
        # ModelCheckpoint keeps the best only on disk, and never the untrained network.
        self.best.load_state_dict(self.average.state_dict())
        self.best_loss.fill_(loss)
        self.best_epochs.copy_(self.epochs_done)

    def _log(self, period: str, losses: list[float], **values: float) -> None:
        """Log each part of the loss, for a target. That of small events is 0 if there are none."""
        *parts, small = losses
        values |= {f"{name}_loss": parts[i] for i, name in enumerate(self.network.parts)}
        values |= {"loss": sum(parts)} | ({"small_events_loss": small} if small else {})
        for logger in self.loggers:
            named = {f"{period}/{name}": value for name, value in values.items()}
            logger.log_metrics(named, step=int(self.epochs_done))

    def _require_finite(self, loss: float) -> None:
        if not math.isfinite(loss):
            raise FitError(
                f"The loss became {loss} in epoch {int(self.epochs_done)}. "
                f"Try a learning_rate below {self.options.learning_rate:g}."
            )
