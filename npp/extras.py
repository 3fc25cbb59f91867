"""Imports a library that only one of the package's extras installs."""

import importlib
import warnings
from typing import Any

from npp.errors import InputError


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import a module, or raise an `InputError` that names the extra which `purpose` needs."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # announcements that are not for users
            return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs {module.split('.')[0]}. In npp's folder, run: pip install "
            f"'.[{extra}]'"
        ) from error
