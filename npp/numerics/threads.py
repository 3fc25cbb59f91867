"""Spreads compiled work over the processor's cores."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")


def n_threads() -> int:
    """Give OMP_NUM_THREADS, by which launchers share a machine, or else the cores we may use."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if asked.isdigit() and int(asked):
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threaded_map(work: Callable[..., Result], *arguments: Iterable[Any]) -> Iterator[Result]:
    """Map in threads, for work that releases the interpreter's lock. Idle threads never spin."""
    pool = ThreadPoolExecutor(n_threads())
    try:
        yield from pool.map(work, *arguments)
    finally:
        pool.shutdown(cancel_futures=True)


def in_chunks(work: Callable[[slice], Result], n_rows: int, size: int = 2048) -> list[Result]:
    """Work on chunks of rows, cut alike on any machine. There is one even if there are no rows."""
    chunks = [slice(first, min(first + size, n_rows)) for first in range(0, max(n_rows, 1), size)]
    return list(threaded_map(work, chunks)) if len(chunks) > 1 else [work(chunks[0])]
