"""The extensions with which mkdocstrings builds the API reference in docs/api."""

import re
from typing import Any

import griffe

import npp


class LazyExports(griffe.Extension):
    """Tells mkdocstrings, which reads the source, of the names that `npp` imports on first use."""

    def on_module_members(self, *, mod: griffe.Module, **_: Any) -> None:
        if mod.path == "npp":
            for name, home in npp._HOMES.items():
                mod.set_member(name, griffe.Alias(name, f"{home}.{name}"))


class SharedEntries(griffe.Extension):
    """Keeps the names of an entry such as "start, end: ..." together.

    The parser takes what follows an entry's first space for a type, so these spaces do not break.
    The empty type keeps it from repeating that of the entry before.
    """

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(
                r"^ +\w+(, \w+)+(?=:)",
                lambda names: names[0].replace(", ", ",\N{NO-BREAK SPACE}") + " ()",
                obj.docstring.value,
                flags=re.MULTILINE,
            )
