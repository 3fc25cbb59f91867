import importlib
import inspect
import json
import pkgutil
from dataclasses import dataclass

import numpy as np
import pytest

import baselines
import npp
from npp import InputError
from npp.io import storage


@dataclass
class Thing(storage.Storable):
    values: dict


def test_nested_values_come_back_as_they_were(tmp_path):
    thing = Thing({"class": (1, None), "array": np.arange(3.0), "text": ["é", -np.inf]})
    storage.save(thing, tmp_path / "a.npz")
    np.testing.assert_equal(storage.load(tmp_path / "a.npz", Thing).values, thing.values)


def stored_tree(path, tree):
    np.savez(path, tree=np.frombuffer(json.dumps(tree).encode(), np.uint8))
    return path


def test_only_storable_classes_are_built(tmp_path):
    value = {"class": "pathlib:Path", "fields": {}}
    with pytest.raises(InputError, match="not known"):
        storage.load(stored_tree(tmp_path / "a.npz", {"format_version": 1, "value": value}), object)


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    with pytest.raises(InputError, match="Upgrade"):
        storage.load(stored_tree(tmp_path / "a.npz", {"format_version": 99, "value": 1}), int)


def test_a_damaged_file_is_named(tmp_path):
    storage.save([1], tmp_path / "a.npz")
    (tmp_path / "a.npz").write_bytes((tmp_path / "a.npz").read_bytes()[:50])
    with pytest.raises(InputError, match=r"a\.npz is missing, damaged"):
        storage.load(tmp_path / "a.npz", list)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.txt"
    storage.write_text(path, "old")
    with pytest.raises(RuntimeError), storage.atomic_path(path) as scratch:
        scratch.write_text("half")
        raise RuntimeError
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def own_stored_classes(kind=storage.Storable):
    for subclass in kind.__subclasses__():
        if subclass.__module__.startswith(("npp.", "baselines.")):
            yield from [] if inspect.isabstract(subclass) else [subclass]
            yield from own_stored_classes(subclass)


@pytest.mark.parametrize("package", [npp, baselines])
def test_every_stored_class_has_a_stable_name_and_every_old_path_leads_to_one(package):
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    table = importlib.import_module(storage._CLASS_TABLES[package.__name__])
    paths = {f"{kind.__module__}:{kind.__qualname__}" for kind in own_stored_classes()}
    assert set(table.HOMES.values()) == {p for p in paths if p.startswith(package.__name__)}
    assert set(table.FORMAT_1.values()) <= set(table.HOMES)


def test_files_hold_names_and_no_import_paths(tmp_path):
    storage.save(baselines.ETAS(), tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as archive:
        assert json.loads(archive["tree"].tobytes())["value"]["class"] == "baselines.ETAS"
