"""Composing the config with Hydra, and saying plainly what is wrong with an override."""

import difflib
import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

import npp
from npp.errors import InputError, require

_PACKAGE = Path(npp.__file__).parent
# A wheel carries the configs inside the package; a checkout keeps them beside it.
CONFIG_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

# Their values are file or column names, whose commas or brackets Hydra's grammar trips over.
_FREE_TEXT = re.compile(r"(\.path|_dir|_column|\.timezone|\.region|^output|^run)$")


def prepare(overrides: list[str], config_dir: str | None, name: str = "config") -> list[str]:
    """Overrides as Hydra needs them, from overrides as people type them."""
    prepared = []
    for override in overrides:
        key, equals, value = override.partition("=")
        require(equals or key.startswith("~"), f"Options are written KEY=VALUE, not {override!r}.")
        if (
            _FREE_TEXT.search(key)
            and value != "null"
            and not re.fullmatch(r"\[.*]|'.*'|\".*\"", value)
        ):
            value = quoted(value)
        elif key.endswith("_column") and value.startswith("[") and not re.search("['\"]", value):
            value = f"[{','.join(quoted(name.strip()) for name in value[1:-1].split(','))}]"
        prepared.append(key + equals + value)
    keys = {override.partition("=")[0] for override in overrides}
    if "data.path" in keys and not keys & {"data", "experiment"}:
        prepared.insert(0, "data=file")
    if any(key.lstrip("+") == "models" for key in keys) and "require_models" not in keys:
        prepared.append("++require_models=true")
    if config_dir is not None:
        require(Path(config_dir).is_dir(), f"There is no folder {config_dir}.")
        prepared.append(f"hydra.searchpath=[{quoted(f'file://{Path(config_dir).resolve()}')}]")
    return prepared if "models" in keys else _with_models_named(name, prepared)


def _with_models_named(name: str, overrides: list[str]) -> list[str]:
    """Let a model join the default ones if an option of it is set.

    So a command that sets one keeps working when a later release drops it from a default list.
    """
    named = (re.match(r"~?models\.(\w+)(?=[.=]|$)|\++models\.(\w+)\.", word) for word in overrides)
    wanted = [
        model
        for model in dict.fromkeys(match[1] or match[2] for match in named if match)
        if (CONFIG_DIR / "models" / f"{model}.yaml").exists()
        and not any(re.match(rf"\++models\.{model}(\._target_)?=", word) for word in overrides)
    ]
    if not wanted:
        return overrides
    listed = _defaults(name, overrides).get("models") or {}
    if not (missing := ",".join(model for model in wanted if model not in listed)):
        return overrides
    # An advisory comes from one model, so there it takes the default's place.
    return [
        f"{'models' if name == 'aftershocks' else '+models@_global_.models'}=[{missing}]",
        *overrides,
    ]


def quoted(text: str) -> str:
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), text) + "'"


def first_of_each(overrides: list[str]) -> list[str]:
    """The overrides of a sweep's first job."""
    try:
        parsed = OverridesParser.create().parse_overrides(overrides)
    except HydraException as error:
        raise InputError(explain(error, "config", [])) from error
    return [
        f"{one.get_key_element()}={next(iter(one.sweep_string_iterator()))}"
        if one.is_sweep_override()
        else text
        for one, text in zip(parsed, overrides, strict=True)
    ]


def compose_run(overrides: list[str]) -> tuple[bool, DictConfig]:
    """Whether an experiment's own config makes it a sweep, and that config."""
    composed = compose("config", overrides, with_hydra=True)
    with open_dict(composed):
        return composed.pop("hydra").mode == RunMode.MULTIRUN, composed


def compose(name: str, overrides: list[str], with_hydra: bool = False) -> DictConfig:
    with hydra.initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
        try:
            return hydra.compose(name, overrides, with_hydra)
        except (HydraException, OmegaConfBaseException) as error:
            raise InputError(explain(error, name, overrides)) from error


def explain(error: Exception, name: str, overrides: list[str]) -> str:
    if isinstance(error, MissingConfigException) and "/" in str(error.missing_cfg_file):
        group, _, choice = str(error.missing_cfg_file).rpartition("/")
        choices = error.options or sorted(path.stem for path in (CONFIG_DIR / group).glob("*.yaml"))
        return f"There is no {choice!r} for {group}; choose from {', '.join(choices)}."
    if unknown := re.search(r"^Could not override '(.+?)'", str(error)):
        key, known = unknown[1], list(_keys(OmegaConf.to_container(_defaults(name, overrides))))
        if (model := re.match(r"models\.(\w+)\.", key)) and not any(model[0] in k for k in known):
            return f"{key} is set, but {model[1]} is not among the models; add it to models=[…]."
        close = difflib.get_close_matches(key, known, 1)
        hint = f"Did you mean {close[0]}?" if close else "--config lists the options."
        return f"There is no option {key}. {hint}"
    if "Ambiguous value" in str(error):
        return f"{str(error).splitlines()[0]}: add -m for a sweep, or write a list as [a,b]."
    return f"The options cannot be understood: {str(error).splitlines()[0]}"


def _defaults(name: str, overrides: list[str]) -> DictConfig:
    """Compose the files that the overrides choose, without the values that they set."""
    keys = (re.split("[=@]", word.lstrip("+"))[0] for word in overrides)
    groups = [
        word
        for word, key in zip(overrides, keys, strict=True)
        if key == "hydra.searchpath" or (CONFIG_DIR / key).is_dir()
    ]
    GlobalHydra.instance().clear()
    return compose(name, first_of_each(groups))


def _keys(node: Any, prefix: str = "") -> Iterator[str]:
    for key, value in node.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except MissingMandatoryValue as error:
        raise InputError(f"The option {error.full_key} must be given.") from error
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from error


def resolve(config: DictConfig) -> dict[str, Any]:
    """The config as plain values."""
    with _plain_errors():
        values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    return values


def to_yaml(config: DictConfig | dict[str, Any]) -> str:
    return OmegaConf.to_yaml(config)


def settings_of(name: str, arguments: Namespace) -> dict[str, Any] | None:
    """The command's resolved config; or None, once `--config` has printed it."""
    composed = compose(name, prepare(arguments.overrides, arguments.config_dir, name))
    if arguments.config:
        print(to_yaml(composed))
        return None
    return resolve(composed)
