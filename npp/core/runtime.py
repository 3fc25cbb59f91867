"""Says where and how a fit runs, as opposed to what is fitted."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from rich.console import Console
from rich.markup import escape
from rich.progress import track

from npp.errors import require, require_positive
from npp.numerics.devices import DEFAULT_MEMORY_GB

T = TypeVar("T")


@dataclass(frozen=True)
class Runtime:
    """A runtime holds the settings that all models of a run share.

    Attributes:
        max_epochs: The most passes of a neural model over its training data.
        gradient_clip_val: The largest norm of a gradient, or 0 for no limit.
        accelerator, devices: As Lightning's `Trainer` takes them. Several devices train by DDP.
        progress: Whether long work shows a progress bar.
        checkpoint_dir: Where training keeps its last checkpoint, and continues from one it finds.
        log_dir: Where TensorBoard logs go.
        shared_fits: The models fitted so far to this run's data, by their `identity`.
        memory_gb: The memory that one batch may take when torch fits a classical model.
        scheduler: Makes a learning rate scheduler of an optimiser, as
            `functools.partial(torch.optim.lr_scheduler.StepLR, step_size=5)` does.
        schedule_by_step: Whether the scheduler advances after every step, and not every epoch.
        lightning: Further arguments of Lightning's `Trainer`, such as `precision`. Its `callbacks`,
            `logger` and `plugins` join npp's own. A function that gives them is called for each
            fit, so that no fit inherits another's callbacks.
    """

    max_epochs: int = 200
    gradient_clip_val: float = 1.0
    accelerator: str = "cpu"
    devices: int = 1
    progress: bool = False
    checkpoint_dir: Path | None = None
    log_dir: Path | None = None
    shared_fits: dict[str | None, object] | None = field(default=None, repr=False, compare=False)
    memory_gb: float = DEFAULT_MEMORY_GB
    scheduler: Callable[..., Any] | None = None
    schedule_by_step: bool = False
    lightning: Mapping[str, Any] | Callable[[], Mapping[str, Any]] | None = None

    def __post_init__(self) -> None:
        require(self.max_epochs >= 0, f"max_epochs must be 0 or more, not {self.max_epochs}.")
        require_positive(
            gradient_clip_val=self.gradient_clip_val or None,
            devices=self.devices,
            memory_gb=self.memory_gb,
        )

    def track(self, items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
        """Iterate over the items, and show a progress bar if there is a terminal."""
        console = Console(stderr=True)
        if self.progress and console.is_terminal:
            items = track(items, escape(description), total, console=console, transient=True)
        yield from items
