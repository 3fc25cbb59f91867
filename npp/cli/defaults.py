"""Gives the config the options and the defaults that the Python signatures state.

A YAML file holds only a `_target_` and the values that differ from that target's defaults. The
rest is added in two steps:

1. As Hydra loads a file, `declare_options` adds each further option as unset (`???`). Hydra then
   lets an override set it, with or without a plus, and a merge never puts it over a real value.
2. Once the overrides are applied, `fill_defaults` gives each option that is still unset the
   default of the final `_target_`, which an override may have replaced.

A section that a command passes on itself, such as `trainer`, has no `_target_`. It names its
signature under `_options_of_`, and under `_except_` the parameters that are not for the user.
"""

from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.global_hydra import GlobalHydra
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import MISSING, OmegaConf

import npp
from npp.cli.signatures import defaults_of, signature_of

_PACKAGE = Path(npp.__file__).parent
# A wheel carries the configs inside the package; a checkout keeps them beside it.
CONFIG_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def declare_options(node: Any) -> Any:
    """Add to the content of a YAML file the options that it leaves out."""
    if not isinstance(node, dict):
        return node
    node = {key: declare_options(value) for key, value in node.items()}
    if "_options_of_" in node:
        defaults, hidden = defaults_of(node.pop("_options_of_")), node.pop("_except_", [])
        return {name: value for name, value in defaults.items() if name not in hidden} | node
    if isinstance(target := node.get("_target_"), str):
        return dict.fromkeys(defaults_of(target), MISSING) | node
    return node


def fill_defaults(node: Any) -> Any:
    """Give every unset option of a composed config its default."""
    if not isinstance(node, dict):
        return node
    node = {key: fill_defaults(value) for key, value in node.items()}
    if not isinstance(target := node.get("_target_"), str):
        return node
    options, defaults = signature_of(target), defaults_of(target)
    # An unset option is dropped if it has a default, or was one of a `_target_` since replaced.
    given = {
        key: value
        for key, value in node.items()
        if value != MISSING or (key in options and key not in defaults)
    }
    filled = defaults | given
    return {key: filled[key] for key in ("_target_", *options, *given) if key in filled}


class _FolderWithOptions(ConfigSource):
    """This config source hands Hydra each YAML file of a folder with its options declared."""

    @staticmethod
    def scheme() -> str:
        return "npp"

    def load_config(self, config_path: str) -> ConfigResult:
        file = Path(self.path, self._normalize_file_name(config_path))
        content = declare_options(OmegaConf.to_container(OmegaConf.load(file)))
        header = self._get_header_dict(file.read_text(encoding="utf-8"))
        return ConfigResult(self.provider, self.full_path(), OmegaConf.create(content), header)

    def available(self) -> bool:
        return self.is_group("")

    def is_group(self, config_path: str) -> bool:
        return Path(self.path, config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return Path(self.path, self._normalize_file_name(config_path)).is_file()

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        names: list[str] = []
        for path in Path(self.path, config_path).iterdir():
            self._list_add_result(
                names, str(Path(config_path, path.name)), path.name, results_filter
            )
        return sorted(set(names))


def with_options(folder: str | Path) -> str:
    """Give the address under which Hydra reads a folder of configs with their options declared."""
    return f"{_FolderWithOptions.scheme()}://{Path(folder).resolve()}"


class _OwnFolderWithOptions(SearchPathPlugin):
    """This plugin has Hydra read npp's own configs with their options declared."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for element in search_path.get_path():
            if element.path == str(CONFIG_DIR):
                element.path = with_options(CONFIG_DIR)


def initialize_hydra() -> hydra.initialize_config_dir:
    """Give the context in which Hydra composes npp's configs."""
    GlobalHydra.instance().clear()
    Plugins.instance().register(_FolderWithOptions)
    Plugins.instance().register(_OwnFolderWithOptions)
    return hydra.initialize_config_dir(str(CONFIG_DIR), job_name="npp", version_base="1.3")
