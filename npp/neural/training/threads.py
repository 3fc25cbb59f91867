"""This module shares the processor's cores among the threads of training and simulation.

Torch's own threads meet after every operation, and spin while they wait. One that has lost its core
then holds up the others thousands of times a step. So torch keeps to one thread, and whole shards
of the work go to threads of ours, which sleep while they wait.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import torch


def _prepare_worker() -> None:
    torch.set_num_threads(1)
    # Saturated sigmoids leave denormal gradients, on which arithmetic is a hundred times slower.
    torch.set_flush_denormal(True)


def start_workers(n_threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(n_threads, initializer=_prepare_worker)


@contextmanager
def single_threaded() -> Iterator[int]:
    """Keep torch to one thread within the block, and yield the number that it had."""
    n_threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield n_threads
    finally:
        torch.set_num_threads(n_threads)


@contextmanager
def single_threaded_workers() -> Iterator[ThreadPoolExecutor]:
    """Yield a pool of as many workers as torch had threads."""
    with single_threaded() as n_threads, start_workers(n_threads) as workers:
        yield workers
