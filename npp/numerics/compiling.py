"""Compiles functions with Numba, and caches the result where that is possible.

Compiled code copies arrays in loops: `a[i] = row` costs four seconds to compile, for the message
that it would give if the shapes differed.
"""

import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that loops over rates become vector code.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}

_digests: dict[str, str] = {}
# Numba is slow to import, so `inner` functions wait here until a module has code to compile.
_unregistered: list[Callable[..., Any]] = []


def compiled(function: Function, **options: Any) -> Function:
    """Compile on the first call, and keep the result for later processes if any folder takes it."""
    import numba

    _register_inner_functions()
    options, before = {"nogil": True, **_OPTIONS, **options}, numba.config.CACHE_DIR  # type: ignore[attr-defined]
    folder = _cache_folder(function, before)
    try:
        numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
        return numba.njit(cache=bool(folder), **options)(function)
    finally:
        numba.config.CACHE_DIR = before  # type: ignore[attr-defined]


def inner(function: Function) -> Function:
    """Let compiled code call a function that creates no arrays. Python runs it as it stands.

    Without an entry from Python it compiles in half the time, and without arrays of its own it
    need not count references to those that it is given.
    """
    _digest(function.__module__)
    _unregistered.append(function)
    if "numba" in sys.modules:
        _register_inner_functions()
    return function


def _register_inner_functions() -> None:
    from numba.extending import register_jitable

    while _unregistered:
        register_jitable(**_OPTIONS, _nrt=False)(_unregistered.pop())


def _digest(name: str) -> str:
    """Hash a module's source, and that of the compiled modules that it imports.

    Numba itself would keep a function although another file that it calls into has changed.
    """
    if name not in _digests:
        module = sys.modules[name]
        homes = {
            value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
            for value in vars(module).values()
        }
        others = "".join(_digests[home] for home in sorted(homes & _digests.keys()))
        source = Path(str(module.__file__)).read_bytes()
        _digests[name] = hashlib.sha256(source + others.encode()).hexdigest()[:12]
    return _digests[name]


def _cache_folder(function: Callable[..., Any], chosen: str) -> str:
    """Find a folder that can be written: the user's choice, the source's, or the user's cache."""
    beside = Path(function.__code__.co_filename).parent / "__pycache__"
    for base in filter(None, (chosen, str(beside), platformdirs.user_cache_dir("npp"))):
        folder = Path(base, f"numba-{_digest(function.__module__)}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return str(folder)
    return ""
