"""The config takes its options and their defaults from the signatures in Python."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from omegaconf import OmegaConf

import npp
from npp.cli import config, signatures
from npp.cli.building import build

RELEASED = yaml.safe_load(Path(__file__).with_name("released_keys.yaml").read_text())
FILES = sorted(config.CONFIG_DIR.rglob("*.yaml"))
MODELS = f"models=[{','.join(path.stem for path in FILES if path.parent.name == 'models')}]"
TARGETS = sorted(
    {
        t
        for path in FILES
        for t in re.findall(r"_(?:target|options_of)_: ([\w.]+)", path.read_text())
    }
)


def composed(*words, name="config", config_dir=None):
    return config.compose(name, config.prepare(list(words), config_dir, name))


def released_keys(case):
    """Give the primary config of a case, the overrides that choose its files, and its keys."""
    name, *choices = case.split()
    keys = [f"{part}.{key}".lstrip(".") for part, keys in RELEASED[case].items() for key in keys]
    return name, [MODELS if choice == "models" else choice for choice in choices], keys


@pytest.mark.parametrize("case", RELEASED)
def test_every_released_key_takes_an_override(case):
    name, choices, keys = released_keys(case)
    found = composed(*choices, *(f"{key}=changed" for key in keys), name=name)
    assert [key for key in keys if OmegaConf.select(found, key) != "changed"] == []


@pytest.mark.slow
@pytest.mark.parametrize("case", RELEASED)
def test_every_released_key_takes_a_plus_if_it_is_null_and_else_a_tilde(case):
    name, choices, keys = released_keys(case)
    before = composed(*choices, name=name)
    keys = [key for key in keys if not key.endswith(".path")]  # which is mandatory
    null = [key for key in keys if OmegaConf.select(before, key, default=1) is None]
    found = composed(*choices, *(f"+{key}=changed" for key in null), name=name)
    assert all(OmegaConf.select(found, key) == "changed" for key in null)
    # Options that others refer to go last, since Hydra reads a value before it deletes it.
    others = [k for k in keys if k not in null and "." in k]
    composed(*choices, *(f"~{key}" for key in reversed(others)), name=name)


@pytest.mark.parametrize("target", TARGETS)
def test_the_source_of_a_target_tells_what_importing_it_does(target):
    imported = signatures.signature_by_import(target).items()
    expected = [(name, list(v) if isinstance(v, tuple) else v) for name, v in imported]
    assert list(signatures.signature_of(target).items()) == expected


def sections(node):
    if isinstance(node, dict):
        yield node
        for value in node.values():
            yield from sections(value)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_no_file_repeats_a_default(path):
    for node in sections(yaml.safe_load(path.read_text())):
        defaults = signatures.defaults_of(node.get("_target_") or node.get("_options_of_") or "a.b")
        assert [key for key in defaults if key in node and node[key] == defaults[key]] == []


def test_showing_the_config_lists_every_option_and_imports_no_model():
    program = (
        "import sys; from npp.cli import config; "
        f"print(config.to_yaml(config.compose('config', [{MODELS!r}]))); "
        "assert not {'torch', 'numba', 'baselines'} & set(sys.modules)"
    )
    shown = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True).stdout
    models = yaml.safe_load(shown)["models"]
    assert models["npp"]["hidden"] == npp.NeuralPointProcess().hidden and b"???" not in shown
    assert models["neural_space"]["times"] == models["neural_etas"]


def test_an_option_may_be_added_deleted_or_changed_in_one_item():
    words = ["+models.npp.hidden=8", "~models.npp.width", "models.neural_etas.inputs.0=clock"]
    models = composed(*words).models
    assert (models.npp.hidden, models.npp.width) == (8, npp.NeuralPointProcess().width)
    assert models.neural_etas.inputs[:2] == ["clock", "magnitudes"]
    with pytest.raises(npp.InputError, match=r"Did you mean models\.npp\.hidden"):
        composed("models.npp.hiden=8")


def test_a_replaced_target_brings_its_own_options():
    words = ["models=[npp_space]", "models.npp_space.times._target_=npp.Recast"]
    values = config.resolve(composed(*words, "models.npp_space.times.patience=2"))
    assert build(values["models"], "models")["npp_space"].times == npp.Recast(patience=2)


@pytest.fixture
def own_folder(tmp_path, monkeypatch):
    """A user's model whose file names only its class, and a file that inherits from ours."""
    (tmp_path / "own_models.py").write_text(
        "from dataclasses import dataclass\n"
        "from baselines import Poisson\n"
        "@dataclass\n"
        "class Cycle:\n"
        "    days: float = 365.0\n"
        "@dataclass(kw_only=True)\n"
        "class Mine(Poisson):\n"
        "    days: float = 100.0\n"
        "    loose: int = None\n"
        "    pair: tuple = (1, 2)\n"
        "    cycle: Cycle | None = None\n"
    )
    (tmp_path / "models").mkdir()
    (tmp_path / "models/mine.yaml").write_text("mine: {_target_: own_models.Mine}")
    (tmp_path / "models/wider.yaml").write_text(
        "defaults: [npp_paper]\nnpp_paper: {_target_: npp.NeuralPointProcess, width: 99}"
    )
    monkeypatch.syspath_prepend(tmp_path)
    return str(tmp_path)


def test_a_user_s_files_get_the_options_of_their_targets_too(own_folder):
    words = ["models.mine.days=5", "models.mine.cycle={_target_:own_models.Cycle}"]
    values = config.resolve(composed("models=[mine,wider]", *words, config_dir=own_folder))
    mine, wider = build(values["models"], "models").values()
    assert (mine.days, mine.loose, mine.pair, mine.cycle.days) == (5, None, (1, 2), 365)
    assert (wider.width, wider.window) == (99, 20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"m_ref": "high"}, "models.a.experts[0].m_ref must be a number, not 'high'."),
        ({"m_ref": {"_target_": "baselines.Poisson"}}, "m_ref must be a number, not Poisson("),
        ({"mref": 1}, "There is no option models.a.experts[0].mref; the options are"),
        ({"events": "some"}, "models.a.experts[0]: events is 'some'"),
        ({"_target_": "nowhere.ETAS"}, "models.a.experts[0]: nowhere.ETAS cannot be imported."),
    ],
)
def test_a_fault_in_a_nested_option_is_named_by_its_key(options, message):
    node = {"_target_": "npp.NeuralETAS", "experts": [{"_target_": "baselines.ETAS"} | options]}
    with pytest.raises(npp.InputError, match=re.escape(message)):
        build({"a": node}, "models")
