"""Writes files atomically, and stores objects without pickle.

A stored object is one NumPy `.npz` archive. Its member `tree` is JSON that describes the object;
arrays stand in that tree as references to the other members. Only subclasses of `Storable` are
ever built from a file, and only from their dataclass fields.
"""

import dataclasses
import importlib
import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from npp.errors import InputError, require
from npp.storable import Storable

FORMAT_VERSION = 3

# The modules that say by which names each package's classes are stored.
_CLASS_TABLES = {"npp": "npp.io.stored_classes", "baselines": "baselines.stored_classes"}

T = TypeVar("T")


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only once the block has succeeded."""
    scratch = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        # A full disk names no file, and other errors name the scratch file.
        if error.errno is None or isinstance(error, ConnectionError | TimeoutError):
            raise
        if error.filename is None or Path(error.filename) in (scratch, *path.parents):
            raise type(error)(error.errno, f"Cannot write ({error.strerror})", str(path)) from error
        raise
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: Path, text: str) -> None:
    """Write a text file atomically, in UTF-8."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def to_json(value: Any) -> str:
    """Write strict JSON, in which a number that is not finite becomes null."""
    return json.dumps(_plain(value), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def check_version(version: object, path: Path, newest: int = FORMAT_VERSION) -> None:
    """Raise an `InputError` if a file has a newer format than this release reads."""
    require(
        isinstance(version, int) and version <= newest,
        f"{path} has format version {version}, and this npp reads up to {newest}. "
        "Upgrade npp to open it.",
    )


def save(value: Any, path: Path) -> None:
    """Store a value atomically, as one `.npz` archive."""
    arrays: dict[str, Any] = {}
    tree = json.dumps({"format_version": FORMAT_VERSION, "value": _encode(value, arrays)})
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, tree=np.frombuffer(tree.encode(), np.uint8), **arrays)


def load(path: Path, expected: type[T]) -> T:
    """Open a stored value, and check that it is of the `expected` class."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            tree = json.loads(archive["tree"].tobytes())
            check_version(tree["format_version"], path)
            value = _decode(tree["value"], archive)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zip, zlib, NumPy and JSON each have their own for a wrong byte
        raise InputError(f"{path} is missing, damaged or not an npp file ({error}).") from error
    if not isinstance(value, expected):
        raise InputError(f"{path} holds a {type(value).__name__}, not a {expected.__name__}.")
    return value


def _encode(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        name = f"array{len(arrays)}"
        arrays[name] = value.astype(str) if value.dtype == object else value
        return {"array": name}
    if isinstance(value, Storable) and dataclasses.is_dataclass(value):
        fields = {
            f.name: _encode(getattr(value, f.name), arrays) for f in dataclasses.fields(value)
        }
        return {"class": _stored_name(type(value)), "fields": fields}
    if isinstance(value, Mapping):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, tuple):
        return {"tuple": [_encode(item, arrays) for item in value]}
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(node: Any, archive: Mapping[str, Any]) -> Any:
    if isinstance(node, list):
        return [_decode(item, archive) for item in node]
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return archive[node["array"]]
    if "tuple" in node:
        return tuple(_decode(node["tuple"], archive))
    if "dict" in node:
        return {key: _decode(item, archive) for key, item in node["dict"].items()}
    kind = _storable_class(node["class"])
    values = {key: _decode(item, archive) for key, item in node["fields"].items()}
    later = {f.name: values.pop(f.name, None) for f in dataclasses.fields(kind) if not f.init}
    instance = kind(**values)
    for name, value in later.items():
        object.__setattr__(instance, name, value)
    return instance


def _homes(package: str) -> dict[str, str]:
    """Give a package's table of stored classes.

    Importing runs code, so a file may only cause the import of what these tables list.
    """
    table = _CLASS_TABLES.get(package)
    return importlib.import_module(table).HOMES if table else {}


def _stored_name(kind: type) -> str:
    package, path = kind.__module__.partition(".")[0], f"{kind.__module__}:{kind.__qualname__}"
    return next((name for name, home in _homes(package).items() if home == path), path)


def _storable_class(stored: str) -> Any:
    package = re.split("[.:]", stored)[0]
    if homes := _homes(package):
        format_1 = importlib.import_module(_CLASS_TABLES[package]).FORMAT_1
        stored = homes.get(format_1.get(stored, stored), stored)
    module, _, name = stored.partition(":")
    if stored in homes.values():
        importlib.import_module(module)
    pending = [Storable]
    while pending:
        kind = pending.pop()
        if (kind.__module__, kind.__qualname__) == (module, name):
            return kind
        pending += kind.__subclasses__()
    remedy = (
        f"Import {module} first, or pass --import {module}."
        if name and not homes
        else "Upgrade npp."
    )
    raise InputError(f"The stored class {name or stored} is not known. {remedy}")
