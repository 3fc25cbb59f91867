"""This module runs Lightning's trainer, with progress, logs, checkpoints and devices."""

import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from rich.console import Console
from rich.progress import Progress

from npp.core.runtime import Runtime
from npp.errors import InputError
from npp.io.storage import atomic_path
from npp.neural.training.allocator import keep_freed_memory
from npp.neural.training.data import IntervalData
from npp.neural.training.distributed import strategy_for
from npp.neural.training.module import TrainingModule
from npp.neural.training.threads import single_threaded
from npp.numerics.devices import find_device

log = logging.getLogger(__name__)

_CHECKPOINT_SECONDS = 2


# Lightning's progress bars count the batches of each epoch, and write nothing to a log.
class _Progress(Callback):
    """This shows the epochs as a bar in a terminal, and as a line every ten seconds in a log."""

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        console = Console(stderr=True)
        shown = console.is_terminal and trainer.is_global_zero
        self._bar = Progress(console=console, transient=True, disable=not shown)
        self._task = self._bar.add_task("training", total=trainer.max_epochs)
        self._last_line = time.monotonic()
        self._bar.start()

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        text = f"epoch {trainer.current_epoch + 1}"
        if module.n_validation:
            text += f", validation gain over Poisson {module.gain:.4f}"
        self._bar.update(self._task, completed=trainer.current_epoch + 1, description=text)
        if self._bar.disable and trainer.is_global_zero and time.monotonic() > self._last_line + 10:
            self._last_line = time.monotonic()
            log.info("  %s", text)

    def on_train_end(self, *_: Any) -> None:
        if (bar := self.__dict__.pop("_bar", None)) and not bar.disable:
            bar.stop()

    def on_exception(self, *_: Any) -> None:
        self.on_train_end()


# ModelCheckpoint's timer saves within an epoch, and its writes are not atomic across file systems.
class _Checkpoint(Callback):
    """This replaces one checkpoint atomically, after an epoch and at most every two seconds."""

    def __init__(self, path: Path) -> None:
        self._path, self._saved = path, 0.0

    def on_train_epoch_end(self, trainer: Trainer, module: Any) -> None:
        # A run that resumed from the epoch at which it had stopped early would train on.
        is_due = time.time() > self._saved + _CHECKPOINT_SECONDS and not trainer.should_stop
        if not trainer.strategy.broadcast(is_due):
            return
        self._saved = time.time()
        if trainer.is_global_zero:
            with atomic_path(self._path) as scratch:
                trainer.save_checkpoint(scratch)
        else:
            trainer.save_checkpoint(self._path)  # only waits for the one writer


_LOGGERS = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]


def _silence() -> None:
    """Hide Lightning's advice, which is meant for those who write training loops."""
    warnings.filterwarnings("ignore", module="lightning")
    for logger in _LOGGERS:
        logger.setLevel(logging.ERROR)


class _Quiet(Callback):
    def setup(self, *_: Any, **__: Any) -> None:
        _silence()  # again, since this may be a process of DDP's own


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    levels = [logger.level for logger in _LOGGERS]
    with warnings.catch_warnings():
        try:
            _silence()
            yield
        finally:
            for logger, level in zip(_LOGGERS, levels, strict=True):
                logger.setLevel(level)


def train(
    module: TrainingModule, data: IntervalData, runtime: Runtime, epochs: int, stage: str
) -> None:
    """Train in place, from the stage's checkpoint if there is one."""
    if epochs == 0:
        return
    keep_freed_memory()
    callbacks: list[Callback] = [_Quiet(), _Progress()] if runtime.progress else [_Quiet()]
    checkpoint = runtime.checkpoint_dir / f"{stage}.ckpt" if runtime.checkpoint_dir else None
    resuming = checkpoint is not None and checkpoint.exists()
    if checkpoint is not None:
        callbacks.append(_Checkpoint(checkpoint))
    if resuming:
        log.info("  continuing from the last checkpoint")
    name = runtime.accelerator
    accelerator, _, first = (name if name == "tpu" else find_device(name)).partition(":")
    with (
        _quiet_lightning(),
        strategy_for(runtime.devices) as strategy,
        single_threaded(),
        torch.random.fork_rng(devices=[]),
    ):
        try:
            trainer = Trainer(
                accelerator=accelerator,
                devices=[int(first) + i for i in range(runtime.devices)]
                if first
                else runtime.devices,
                strategy=strategy,
                # One Slurm task owns all its devices; Lightning would expect a task for each.
                plugins=[LightningEnvironment()],
                max_epochs=epochs,
                gradient_clip_val=runtime.gradient_clip_val,
                callbacks=callbacks,
                logger=TensorBoardLogger(runtime.log_dir, "", stage, default_hp_metric=False)
                if runtime.log_dir
                else False,
                # The sanity check scores the untrained network, which may stay the best.
                num_sanity_val_steps=-1,
                limit_val_batches=None if module.n_validation else 0,
                use_distributed_sampler=False,
                enable_checkpointing=False,
                enable_model_summary=False,
                enable_progress_bar=False,
            )
        except (MisconfigurationException, ValueError) as error:
            raise InputError(f"The trainer cannot start: {error}") from error
        try:
            last = checkpoint if resuming else None
            trainer.fit(module, datamodule=data, ckpt_path=last, weights_only=True)
        except SystemExit:
            raise KeyboardInterrupt from None  # Lightning turns Ctrl-C and SIGTERM into an exit
