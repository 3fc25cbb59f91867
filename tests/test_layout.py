"""The packages keep a layout that can be read from the bottom up."""

import ast
import graphlib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("npp", "baselines")
    for path in (ROOT / package).rglob("*.py")
}


def named_modules(source):
    """List the modules that a file imports anywhere, be it in a function, for types or by name."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names=names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module=module, names=names, level=level):
                assert level == 0, "Imports are absolute."
                inner = (f"{module}.{alias.name}" for alias in names)
                yield from (name if name in FILES else module for name in inner)
            case ast.Call(func=function, args=[ast.Constant(value=str(name)), *_]):
                if ast.unparse(function).endswith("import_module"):
                    yield name


def test_no_files_import_each_other():
    graph = {name: set(named_modules(path.read_bytes())) for name, path in FILES.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(f"An import cycle: {' <- '.join(error.args[1])}")


def test_the_package_has_few_loose_modules():
    assert len(list((ROOT / "npp").glob("*.py"))) <= 6
