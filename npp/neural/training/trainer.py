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
from lightning.pytorch.callbacks import Checkpoint, EarlyStopping, ModelSummary, ProgressBar
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from rich.console import Console
from rich.progress import Progress

from npp.core.runtime import Runtime
from npp.errors import InputError, require
from npp.io.storage import atomic_path
from npp.neural.training.allocator import keep_freed_memory
from npp.neural.training.data import Batches
from npp.neural.training.distributed import strategy_for
from npp.neural.training.module import TrainingModule
from npp.neural.training.threads import single_threaded
from npp.numerics.devices import find_device

log = logging.getLogger(__name__)

_CHECKPOINT_SECONDS = 2
# These are off, unless the user brings a callback of that kind.
_SWITCHES = {
    "enable_checkpointing": Checkpoint,
    "enable_model_summary": ModelSummary,
    "enable_progress_bar": ProgressBar,
}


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
    logging.getLogger("lightning.pytorch.profilers").setLevel(logging.INFO)  # a profiler's report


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


def _with_own_options(options: dict[str, Any], runtime: Runtime) -> dict[str, Any]:
    """Add the user's arguments of the trainer. Their lists join ours, and the rest replace ours."""
    own = dict((runtime.lightning() if callable(runtime.lightning) else runtime.lightning) or {})
    for name in ("callbacks", "logger", "plugins"):
        given = own.pop(name, None)
        added = list(given) if isinstance(given, list | tuple) else [given]
        options[name] = (
            [] if given is False else options[name] + [x for x in added if x not in (None, True)]
        )
    require(
        "limit_val_batches" not in own,
        "limit_val_batches cannot be set, since the best weights are chosen on all of validation.",
    )
    for switch, kind in _SWITCHES.items():
        options[switch] = any(isinstance(callback, kind) for callback in options["callbacks"])
    return options | {"logger": options["logger"] or False} | own


def train(module: TrainingModule, data: Batches, runtime: Runtime, epochs: int, stage: str) -> None:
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
        devices = [int(first) + i for i in range(runtime.devices)] if first else runtime.devices
        folders = [runtime.log_dir] if runtime.log_dir else []
        options: dict[str, Any] = {
            "accelerator": accelerator,
            "devices": devices,
            "strategy": strategy,
            # One Slurm task owns all its devices; Lightning would expect a task for each.
            "plugins": [LightningEnvironment()],
            "max_epochs": epochs,
            "gradient_clip_val": runtime.gradient_clip_val,
            "callbacks": callbacks + module.own_callbacks,
            "logger": [TensorBoardLogger(f, "", stage, default_hp_metric=False) for f in folders],
            "default_root_dir": runtime.log_dir,
            # The sanity check scores the untrained network, which may stay the best.
            "num_sanity_val_steps": -1,
            "use_distributed_sampler": False,
        }
        options = _with_own_options(options, runtime)
        if not module.n_validation:
            # A refit has nothing to monitor, and takes its number of epochs from the first stage.
            callbacks = [c for c in options["callbacks"] if not isinstance(c, EarlyStopping)]
            options |= {"limit_val_batches": 0, "callbacks": callbacks}
        try:
            trainer = Trainer(**options)
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise InputError(f"The trainer cannot start: {error}") from error
        try:
            last = checkpoint if resuming else None
            trainer.fit(module, datamodule=data, ckpt_path=last, weights_only=True)
        except MisconfigurationException as error:
            raise InputError(f"The trainer's options do not fit together: {error}") from error
        except SystemExit:
            raise KeyboardInterrupt from None  # Lightning turns Ctrl-C and SIGTERM into an exit
