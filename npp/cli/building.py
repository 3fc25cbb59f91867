"""Builds objects from config values, and checks each value against its parameter's type."""

import collections.abc
import functools
import inspect
import math
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any

from npp.errors import InputError, require

_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def build(node: Any, where: str) -> Any:
    """Call every `_target_` in a part of a resolved config, from the inside out.

    Unlike Hydra's `instantiate`, this checks the name and the type of each option before the call,
    and reports a fault as an `InputError` that names the option's key.

    Args:
        node: The part of the config.
        where: Its key, by which messages name it.
    """
    if isinstance(node, list):
        return [build(item, f"{where}[{index}]") for index, item in enumerate(node)]
    if not isinstance(node, Mapping):
        return node
    options = {k: build(v, f"{where}.{k}") for k, v in node.items() if not str(k).startswith("_")}
    if "_target_" not in node:
        return options
    from hydra.utils import get_object  # `npp inspect` uses this module without Hydra

    try:
        target = get_object(node["_target_"])
    except ImportError as error:
        raise InputError(f"{where}: {node['_target_']} cannot be imported.") from error
    if node.get("_partial_"):
        check_options(target, options, where)
        return functools.partial(target, **options)
    return call(target, options, where)


def call(target: Callable[..., Any], options: Mapping[str, Any], where: str) -> Any:
    """Call a class or a function with the options of a config section, once they are checked."""
    check_options(target, options, where)
    try:
        return target(**options)
    except InputError as error:
        if inspect.isclass(target):
            raise InputError(f"{where}: {error}") from error
        raise


def check_options(target: Callable[..., Any], options: Mapping[str, Any], where: str) -> None:
    """Refuse an option that the target does not take, or whose value has the wrong type."""
    parameters = inspect.signature(target).parameters
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    for name, value in options.items():
        key = f"{where}.{name}".lstrip(".")
        require(
            name in parameters or takes_any,
            f"There is no option {key}; the options are {', '.join(parameters)}.",
        )
        # A filled-in default is right, even where the annotation omits it, as in `x: int = None`.
        if name in parameters and repr(value) != repr(parameters[name].default):
            check_type(key, value, parameters[name].annotation)


def check_type(key: str, value: Any, kind: Any) -> None:
    """Refuse a value that does not fit the annotation `kind`."""
    if not _fits(value, kind):
        options = typing.get_args(kind) if isinstance(kind, types.UnionType) else (kind,)
        words = dict.fromkeys(_describe(option) for option in options if option is not type(None))
        raise InputError(f"{key} must be {' or '.join(words)}, not {value!r}.")


def _describe(kind: Any) -> str:
    if typing.get_origin(kind) in (list, collections.abc.Sequence):
        return "a list"
    return _WORDS.get(kind, "a mapping" if typing.get_origin(kind) is dict else kind.__name__)


def _fits(value: Any, kind: Any) -> bool:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return any(_fits(value, option) for option in arguments)
    if origin in (list, collections.abc.Sequence):
        return isinstance(value, list) and all(_fits(item, arguments[0]) for item in value)
    if kind in (int, float):
        return type(value) in (int, kind) and math.isfinite(value)
    kind = origin or kind
    unchecked = kind in (Any, inspect.Parameter.empty) or not isinstance(kind, type)
    return unchecked or getattr(kind, "_is_protocol", False) or isinstance(value, kind)
