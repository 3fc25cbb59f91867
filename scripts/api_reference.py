"""An extension that mkdocstrings needs to build the API reference, whose pages are in docs/api."""

from typing import Any

import griffe

import npp


class LazyExports(griffe.Extension):
    """Tells mkdocstrings, which reads the source, of the names that `npp` imports on first use."""

    def on_module_members(self, *, mod: griffe.Module, **_: Any) -> None:
        if mod.path == "npp":
            for name, home in npp._HOMES.items():
                mod.set_member(name, griffe.Alias(name, f"{home}.{name}"))
