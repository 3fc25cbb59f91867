"""This module trains on several devices of one machine, beside other jobs that do the same."""

import multiprocessing
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import torch.distributed
from lightning.pytorch.strategies import DDPStrategy


class _LocalDDP(DDPStrategy):
    """This is DDP whose processes find each other through a file of their own.

    Lightning's use a port, and jobs side by side may all inherit the same one from MASTER_PORT.
    """

    def __init__(self, rendezvous_file: Path) -> None:
        # Spawning runs only the training in each process, and leaves the run one writer.
        super().__init__(start_method="spawn")
        self._rendezvous_file = rendezvous_file

    def setup_distributed(self) -> None:
        self.set_world_ranks()
        device = self.root_device
        torch.distributed.init_process_group(
            torch.distributed.get_default_backend_for_device(device),
            store=torch.distributed.FileStore(str(self._rendezvous_file), self.world_size),
            rank=self.global_rank,
            world_size=self.world_size,
            device_id=None if device.type == "cpu" else device,
        )
        super().setup_distributed()  # keeps a group that it finds


@contextmanager
def _spawning() -> Iterator[None]:
    """Replace joblib's start method meanwhile, which a child would inherit and cannot import."""
    before = multiprocessing.get_start_method(allow_none=True)
    if before not in (None, *multiprocessing.get_all_start_methods()):
        multiprocessing.set_start_method("spawn", force=True)
    try:
        yield
    finally:
        multiprocessing.set_start_method(before, force=True)


@contextmanager
def _leaving_no_port() -> Iterator[None]:
    """Remove the port that Lightning exports, which later programs would all try to take."""
    had_port = "MASTER_PORT" in os.environ
    try:
        yield
    finally:
        if not had_port:
            os.environ.pop("MASTER_PORT", None)


@contextmanager
def strategy_for(n_devices: int) -> Iterator[DDPStrategy | str]:
    """Yield Lightning's strategy for one fit, which must end within the block."""
    if n_devices == 1:
        yield "auto"
        return
    with _spawning(), _leaving_no_port(), TemporaryDirectory(prefix="npp-") as folder:
        yield _LocalDDP(Path(folder) / "processes")
