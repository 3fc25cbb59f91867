"""Keeps two commands from writing to one folder at the same time."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import filelock

from npp.errors import InputError, require

# A forecast holds its folder while the run within it does too.
_HELD: ContextVar[frozenset[Path]] = ContextVar("held", default=frozenset())


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Hold the folder for the time of the block. The system frees it if the process is killed.

    A folder that had to be made is removed again if the block leaves it empty.
    """
    require(not directory.is_file(), f"output_dir {directory} is a file, not a folder.")
    if directory.resolve() in _HELD.get():
        yield
        return
    made = [folder for folder in (directory, *directory.parents) if not folder.exists()]
    directory.mkdir(parents=True, exist_ok=True)
    path = directory / ".lock"
    lock = filelock.FileLock(path, timeout=0)
    try:
        with suppress(NotImplementedError):  # some file systems of clusters have no locks
            lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"Another npp command is writing to {directory}. Wait for it, or choose another "
            "output_dir."
        ) from None
    token = _HELD.set(_HELD.get() | {directory.resolve()})
    try:
        yield
    finally:
        _HELD.reset(token)
        with suppress(OSError):  # Windows removes no open file, and there the lock does it
            path.unlink()
        lock.release()
        with suppress(OSError):
            for folder in made:
                folder.rmdir()
