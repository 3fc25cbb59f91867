"""Finds the options of a class or a function, and their defaults.

The signature is the one place where a default is stated. Importing a network takes seconds,
because of torch, so the signatures of npp and baselines are read from their source files. Any
other target is imported, and so is one of ours that is written in a way that is not read here.
"""

import ast
import builtins
import importlib.util
import inspect
import math
import pkgutil
from copy import deepcopy
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import npp

_OWN_PACKAGES = ("npp", "baselines")


def signature_of(target: str) -> dict[str, Any]:
    """Give each parameter of a target with its default, which is `MISSING` where it has none.

    Args:
        target: The import path of a class or a function, such as `baselines.ETAS`. One that
            cannot be imported has no parameters; building it reports the fault.
    """
    try:
        return signature_in_source(target)
    except LookupError:
        return signature_by_import(target)


def defaults_of(target: str) -> dict[str, Any]:
    """Give those defaults of a target that can be written in YAML."""
    defaults = signature_of(target).items()
    return {name: deepcopy(value) for name, value in defaults if _is_plain(value)}


def signature_by_import(target: str) -> dict[str, Any]:
    """Import the target, and give each parameter with its default."""
    try:
        found = pkgutil.resolve_name(target)
        parameters = inspect.signature(found).parameters
    except Exception:  # a user's module may raise anything
        return {}
    defaults = {n: MISSING if p.default is p.empty else p.default for n, p in parameters.items()}
    for field in fields(found) if is_dataclass(found) else ():
        if field.name in defaults and field.default_factory is not MISSING:
            defaults[field.name] = field.default_factory()
    return defaults


@cache
def signature_in_source(target: str) -> dict[str, Any]:
    """Give what `signature_by_import` does, without the import, and with lists for tuples.

    Raises:
        LookupError: If the target is not ours, or its source does not tell.
    """
    module, _, name = target.rpartition(".")
    module, node = _definition(module, name)
    if isinstance(node, ast.FunctionDef):
        defaults = _parameters(module, node.args)
    elif isinstance(node, ast.ClassDef) and _is_dataclass(node):
        defaults = _fields(module, node)
    else:
        raise LookupError(target)
    return {name: list(v) if isinstance(v, tuple) else v for name, v in defaults.items()}


def _is_plain(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_plain, value))
    if isinstance(value, dict):
        return all(isinstance(key, str) and _is_plain(item) for key, item in value.items())
    if type(value) is float:
        return math.isfinite(value)
    return value is None or type(value) in (bool, int) or (type(value) is str and "${" not in value)


@cache
def _statements(module: str) -> list[ast.stmt]:
    package, *within = module.split(".")
    spec = importlib.util.find_spec(package) if package in _OWN_PACKAGES else None
    if spec and spec.origin:
        path = Path(spec.origin).parent.joinpath(*within)
        for file in (path / "__init__.py", path.with_suffix(".py")):
            if file.is_file():
                return ast.parse(file.read_bytes()).body
    raise LookupError(module)


def _definition(module: str, name: str) -> tuple[str, ast.AST]:
    """Follow a name through the imports, to the module and the syntax that define it."""
    if module == "npp" and name in npp._HOMES:
        return _definition(npp._HOMES[name], name)
    for node in reversed(_statements(module)):
        match node:
            case ast.ClassDef() | ast.FunctionDef() if node.name == name:
                return module, node
            case ast.Assign(targets=[ast.Name(id=assigned)]) if assigned == name:
                return module, node.value
            case ast.ImportFrom(module=str(home)) if name in (alias.name for alias in node.names):
                return _definition(home, name)
    raise LookupError(name)


def _value(module: str, node: ast.AST | None) -> Any:
    """Evaluate a default that is made of literals, built-in functions and such constants."""
    if node is None:
        return MISSING
    if not isinstance(node, ast.expr):
        raise LookupError(ast.unparse(node))
    names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)} - set(dir(builtins))
    constants = {name: _value(*_definition(module, name)) for name in names}
    return eval(ast.unparse(node), constants)


def _parameters(module: str, arguments: ast.arguments) -> dict[str, Any]:
    required = [None] * (len(arguments.args) - len(arguments.defaults))
    defaults = [*required, *arguments.defaults, *arguments.kw_defaults]
    pairs = zip([*arguments.args, *arguments.kwonlyargs], defaults, strict=True)
    return {argument.arg: _value(module, default) for argument, default in pairs}


def _is_dataclass(node: ast.ClassDef) -> bool:
    return any(ast.unparse(decorator).startswith("dataclass") for decorator in node.decorator_list)


def _fields(module: str, node: ast.ClassDef) -> dict[str, Any]:
    """Give the fields that a dataclass takes as arguments, those of its bases first."""
    found: dict[str, Any] = {}
    for base in reversed(node.bases):
        try:
            home, parent = _definition(module, ast.unparse(base).partition("[")[0])
        except LookupError:  # a base from a library, such as ABC or Generic
            continue
        found |= _fields(home, parent) if isinstance(parent, ast.ClassDef) else {}
    for line in node.body if _is_dataclass(node) else []:
        if not isinstance(line, ast.AnnAssign) or "ClassVar" in ast.unparse(line.annotation):
            continue
        name = ast.unparse(line.target)
        match line.value:
            case ast.Call(func=ast.Name(id="field"), keywords=keywords):
                given = {keyword.arg: keyword.value for keyword in keywords}
                if "init" in given and not _value(module, given["init"]):
                    found.pop(name, None)
                elif "default_factory" in given:
                    found[name] = _value(module, given["default_factory"])()
                else:
                    found[name] = _value(module, given.get("default"))
            case default:
                found[name] = _value(module, default)
    return found
