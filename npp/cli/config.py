"""Composes the config with Hydra, and says plainly what is wrong with an override."""

import difflib
import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from npp.cli.defaults import CONFIG_DIR, fill_defaults, initialize_hydra, with_options
from npp.cli.signatures import signature_of
from npp.errors import InputError, require

# It joins the default models where there are covariates, and gives a forecast's answer.
MODEL_FOR_COVARIATES = "etas_driven"
# Their values are file or column names, whose commas or brackets Hydra's grammar trips over.
_FREE_TEXT = re.compile(
    r"(\.path|_dir|_column|\.timezone|\.region|^output|^run|\bsites|data\.covariates(\.columns)?)$"
)
_GIVES_COVARIATES = re.compile(r"\+*data\.covariates\b(?!=null$)|data=stimulation$")
_FILE_ENDING = re.compile(r"(?i)\.(csv|tsv|txt|dat|gz|zip|xlsx?|ods|json|parquet)$")
# An item of a list is in quotes, or runs until the next comma or bracket, as L'Aquila does.
_ITEM = re.compile(r"""("[^"]*"|'[^']*')|[^\s\[\],][^\[\],]*""")


def prepare(overrides: list[str], config_dir: str | None, name: str = "config") -> list[str]:
    """Rewrite overrides as people type them into the form that Hydra needs."""
    prepared = []
    for override in _with_covariates_as_options(overrides):
        key, equals, value = override.partition("=")
        require(equals or key.startswith("~"), f"Options are written KEY=VALUE, not {override!r}.")
        if (
            equals
            and _FREE_TEXT.search(key)
            and value != "null"
            and not re.fullmatch(r"\[.*]|'.*'|\".*\"", value)
            and not (key.endswith(".covariates") and re.fullmatch(r"\{.*}", value))
        ):
            value = quoted(value)
        elif (
            key.endswith(("_column", "_columns", ".path", "data.covariates", ".covariates.columns"))
            and value.startswith("[")
            and not re.search("['\"]", value)
        ):
            value = f"[{','.join(quoted(name.strip()) for name in value[1:-1].split(',') if name)}]"
        elif key in ("sites", "forecast.sites") and value.startswith("["):
            value = _ITEM.sub(lambda item: item[1] or quoted(item[0].strip()), value)
        # For one plus Hydra first reads the present value, which may refer to a default to come.
        plus = "+" if re.fullmatch(r"\+study\.\w+", key) else ""
        if re.match(r"\+*trainer\.", key):  # which takes any option of Lightning's
            plus, key = "++", key.lstrip("+")
        if re.match(r"\+*data\.covariates\b", key):  # a stored run or a simulator takes them too
            plus, key = "++", key.lstrip("+")
        if name == "verify" and re.match(r"\+*data\.", key):  # which takes any of either reader's
            plus, key = "++", key.lstrip("+")
        prepared.append(plus + key + equals + value)
    keys = {override.partition("=")[0] for override in overrides}
    if "data.path" in keys and not keys & {"data", "experiment"} and name != "verify":
        is_list = any(word.startswith("data.path=[") for word in overrides)
        prepared.insert(0, "data=sequences" if is_list else "data=file")
    if any(key.lstrip("+") == "models" for key in keys) and "require_models" not in keys:
        prepared.append("++require_models=true")
    if config_dir is not None:
        require(Path(config_dir).is_dir(), f"There is no folder {config_dir}.")
        prepared.append(f"hydra.searchpath=[{quoted(with_options(config_dir))}]")
    if "models" not in keys:
        prepared = _with_models_named(name, prepared)
    return _with_defaults_spelled_out(name, prepared)


def _with_covariates_as_options(overrides: list[str]) -> list[str]:
    """Write `data.covariates=FILE` as one of the reader's options, where others are set too."""
    if not any(re.match(r"\+*data\.covariates\.", word) for word in overrides):
        return overrides

    def as_option(word: str) -> str:
        if not (found := re.fullmatch(r"\+*data\.covariates=(?!\{|null$)(.*)", word)):
            return word
        option = covariates_option(found[1].strip("'\""))
        return f"data.covariates.{option}={found[1]}"

    return list(map(as_option, overrides))


def covariates_option(given: str | list[str]) -> str:
    """Say which option of `read_covariates` a plain `data.covariates` stands for."""
    is_file = isinstance(given, str) and (
        _FILE_ENDING.search(given) or Path(given).expanduser().is_file()
    )
    return "path" if is_file else "columns"


def _with_defaults_spelled_out(name: str, overrides: list[str]) -> list[str]:
    """Set an option to its default before an override deletes it, or changes an item of its list.

    Hydra needs a value for either, and defaults are filled in only after the overrides.
    """
    keys = [word.partition("=")[0] for word in overrides]
    found = (re.fullmatch(r"\+*([\w.]+?)(?:\.|\[)\d.*|~(\w+\.[\w.]+)", key) for key in keys)
    needed = [match[1] or match[2] for match in found if match]
    if not needed:
        return overrides
    listed, spelled_out = _without_values(name, overrides), []
    for key in (key for key in needed if key not in keys):
        value = OmegaConf.select(listed, key, throw_on_resolution_failure=False)
        if value is not None and "{" not in repr(value):  # a mapping is in the YAML file already
            spelled_out.append(f"{key}={value!r}")
    return spelled_out + overrides


def _with_models_named(name: str, overrides: list[str]) -> list[str]:
    """Let a model join the default ones if an option of it is set, or covariates call for it.

    So a command that sets one keeps working when a later release drops it from a default list.
    """
    named = (re.match(r"~?models\.(\w+)(?=[.=]|$)|\++models\.(\w+)\.", word) for word in overrides)
    models = [match[1] or match[2] for match in named if match]
    if name in ("config", "forecast") and any(map(_GIVES_COVARIATES.match, overrides)):
        models.append(MODEL_FOR_COVARIATES)
    wanted = [
        model
        for model in dict.fromkeys(models)
        if (CONFIG_DIR / "models" / f"{model}.yaml").exists()
        and not any(re.match(rf"\++models\.{model}(\._target_)?=", word) for word in overrides)
    ]
    if not wanted:
        return overrides
    listed = _without_values(name, overrides).get("models") or {}
    if not (missing := ",".join(model for model in wanted if model not in listed)):
        return overrides
    # An advisory comes from one model, so there it replaces the default.
    return [
        f"{'models' if name == 'aftershocks' else '+models@_global_.models'}=[{missing}]",
        *overrides,
    ]


def quoted(text: str) -> str:
    """Quote a value, so that Hydra takes it as text whatever it holds."""
    return "'" + re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), text) + "'"


def first_of_each(overrides: list[str]) -> list[str]:
    """Give the overrides of a sweep's first job, by taking the first of each list of values."""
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
    """Compose the config of `npp run`, and say first whether that config asks for a sweep."""
    composed = compose("config", overrides, with_hydra=True)
    with open_dict(composed):
        return composed.pop("hydra").mode == RunMode.MULTIRUN, composed


def compose(name: str, overrides: list[str], with_hydra: bool = False) -> DictConfig:
    """Compose the file `name` of conf/ with the overrides, and fill in every default."""
    try:
        with initialize_hydra():
            return with_defaults(hydra.compose(name, overrides, with_hydra))
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(explain(error, name, overrides)) from error


def with_defaults(composed: DictConfig) -> DictConfig:
    """Give each unset option its default, in a config that Hydra has composed."""
    # The launchers and sweepers under `hydra` have targets too, but they are Hydra's business.
    values: Any = OmegaConf.to_container(composed)
    with open_dict(composed):
        for key, section in values.items():
            if key != "hydra" and (filled := fill_defaults(section)) != section:
                composed[key] = filled
    return composed


def explain(error: Exception, name: str, overrides: list[str]) -> str:
    """Turn an error of Hydra's into a message that says what to change."""
    if isinstance(error, MissingConfigException) and "/" in str(error.missing_cfg_file):
        group, _, choice = str(error.missing_cfg_file).rpartition("/")
        choices = error.options or sorted(path.stem for path in (CONFIG_DIR / group).glob("*.yaml"))
        return f"There is no {choice!r} for {group}; choose from {', '.join(choices)}."
    if unknown := re.search(r"^Could not override '(.+?)'", str(error)):
        listed = OmegaConf.to_container(_without_values(name, overrides))
        key, known = unknown[1], [key for key, _ in _items(listed)]
        if (model := re.match(r"models\.(\w+)\.", key)) and not any(model[0] in k for k in known):
            return f"{key} is set, but {model[1]} is not among the models; add it to models=[…]."
        if target := _unimportable_target(listed, key):
            return f"{key} is set, but {target} cannot be imported. Is its folder in PYTHONPATH?"
        if key.rpartition(".")[0] in known and key.rpartition(".")[0].endswith("_options"):
            return f"{key} is not in the config yet. Add it with a plus, as +{key}=…."
        close = difflib.get_close_matches(key, known, 1)
        hint = f"Did you mean {close[0]}?" if close else "--config lists the options."
        return f"There is no option {key}. {hint}"
    if "Ambiguous value" in str(error):
        return f"{str(error).splitlines()[0]}: add -m for a sweep, or write a list as [a,b]."
    return f"The options cannot be understood: {str(error).splitlines()[0]}"


def _unimportable_target(config: Any, key: str) -> str | None:
    """Give the `_target_` of an option's section, if its options are unknown for that reason."""
    target = dict(_items(config)).get(f"{key.rpartition('.')[0]}._target_")
    return target if isinstance(target, str) and not signature_of(target) else None


def _without_values(name: str, overrides: list[str]) -> DictConfig:
    """Compose the files that the overrides choose, without the values that they set."""
    keys = (re.split("[=@]", word.lstrip("+"))[0] for word in overrides)
    groups = [
        word
        for word, key in zip(overrides, keys, strict=True)
        if key == "hydra.searchpath" or (CONFIG_DIR / key).is_dir()
    ]
    return compose(name, first_of_each(groups))


def _items(node: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """List every section and option of a nested mapping, by its dotted key."""
    for key, value in node.items():
        yield f"{prefix}{key}", value
        if isinstance(value, dict):
            yield from _items(value, f"{prefix}{key}.")


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except MissingMandatoryValue as error:
        raise InputError(f"The option {error.full_key} must be given.") from error
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from error


def resolve(config: DictConfig) -> dict[str, Any]:
    """Convert the config to plain values, with its interpolations resolved."""
    with _plain_errors():
        values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    return values


def reader_options(data: dict[str, Any]) -> dict[str, Any]:
    """Give the config's `data` if one of npp's readers takes it, and nothing for a simulator."""
    return data if data.get("_target_") in ("npp.read_catalog", "npp.read_counts") else {}


def to_yaml(config: DictConfig | dict[str, Any]) -> str:
    return OmegaConf.to_yaml(config)


def settings_of(name: str, arguments: Namespace) -> dict[str, Any] | None:
    """Give the command's resolved config, or print it and give None if `--config` is set."""
    composed = compose(name, prepare(arguments.overrides, arguments.config_dir, name))
    if arguments.config:
        print(to_yaml(composed))
        return None
    return resolve(composed)
