"""Reads a pickle as plain data. No class or function that it names is imported or called.

A pickle runs code by naming it. The few names that NumPy's numbers and the usual mappings need lead
to stand-ins here, which only rebuild values, and every other name is refused.
"""

import pickle
import re
from pathlib import Path
from typing import Any

import numpy as np

from npp.errors import InputError
from npp.io.reading.formats import files


class _NumberType:
    """This stands in for a NumPy dtype, and allows only numbers and text."""

    def __init__(self, code: str, *_: Any) -> None:
        if not re.fullmatch(r"[biufU]\d{1,3}", code):
            raise pickle.UnpicklingError(f"it holds NumPy values of the kind {code!r}")
        self.code, self.byte_order = code, "="

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.byte_order = state[1]

    def values(self, data: Any) -> list[Any]:
        raw = _as_bytes(data) if isinstance(data, str) else data
        order = self.byte_order if self.byte_order in ("<", ">") else "="
        return np.frombuffer(raw, order + self.code).tolist()


class _Array(list[Any]):
    """This stands in for a NumPy array, as the list of its values."""

    def __init__(self, *_: Any) -> None:
        super().__init__()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.extend(state[2].values(state[4]))


def _as_bytes(text: str, *_: Any) -> bytes:
    return text.encode("latin-1")


def _scalar(kind: _NumberType, data: Any) -> Any:
    return kind.values(data)[0]


def _from_buffer(data: Any, kind: _NumberType, *_: Any) -> list[Any]:
    return kind.values(data)


def _mapping(*arguments: Any) -> dict[Any, Any]:
    """Stand in for an OrderedDict or a defaultdict, which only Python 2 gave their items."""
    return dict(arguments[0]) if arguments and isinstance(arguments[0], list) else {}


_STAND_INS = {
    "_codecs.encode": _as_bytes,
    "builtins.bytes": lambda: b"",  # as protocol 2 writes an empty array's data
    "builtins.list": None,  # only as the factory of a defaultdict
    "collections.OrderedDict": _mapping,
    "collections.defaultdict": _mapping,
    "numpy.core.multiarray._reconstruct": _Array,
    "numpy.core.multiarray.scalar": _scalar,
    "numpy.core.numeric._frombuffer": _from_buffer,
    "numpy.dtype": _NumberType,
    "numpy.ndarray": None,  # only as an argument of `_reconstruct`
}


class _PlainUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        path = f"{module}.{name}".replace("._core.", ".core.").replace("__builtin__", "builtins")
        if path not in _STAND_INS:
            raise pickle.UnpicklingError(f"it asks for {module}.{name}, and npp runs no such code")
        stand_in: Any = _STAND_INS[path]
        # A pickle can set attributes of what it is given, so it gets a throwaway wrapper.
        return stand_in and (lambda *arguments: stand_in(*arguments))


def read_plain_pickle(path: Path) -> Any:
    """Read the dictionaries, lists, numbers and text of a pickle, and refuse anything else."""
    with files.open_bytes(path) as stream:
        try:
            return _PlainUnpickler(stream, encoding="latin-1").load()
        except InputError:
            raise
        except Exception as error:  # a damaged pickle can raise nearly anything
            raise InputError(f"{path.name} cannot be read as plain data: {error}.") from None
