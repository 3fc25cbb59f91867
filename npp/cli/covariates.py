"""Reads what `data.covariates` names: a file, columns of the catalog, or the reader's options."""

import logging
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from npp.cli.building import call
from npp.cli.config import covariates_option
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.covariates import Covariates
from npp.errors import InputError, require
from npp.io.reading.covariates import read_covariates

log = logging.getLogger(__name__)


def covariates_of(data: Mapping[str, Any], catalog: Catalog) -> Covariates:
    """Read the covariates that the config's `data` names for its catalog, and log their notes."""
    given = data["covariates"]
    options = _options(given)
    path = options.pop("path", None) or data.get("path")
    is_word = isinstance(given, str) and "columns" in options
    require(
        isinstance(path, str),
        f"There is no file {given}." if is_word else "data.covariates needs the path of a file.",
    )
    if path == data.get("path"):
        options = {"encoding": data.get("encoding")} | options
    read = partial(read_covariates, path, catalog=catalog, catalog_options=data)
    try:
        covariates = call(read, options, "data.covariates")
    except InputError as error:
        if is_word and str(error).startswith("columns: "):
            missing = str(error).removeprefix("columns: ")
            raise InputError(f"data.covariates: There is no file {given}, and {missing}") from None
        if str(error).startswith(("data.covariates", "There is no option")):
            raise
        raise InputError(f"data.covariates: {error}") from error
    for note in covariates.notes:
        log.info(note)
    return covariates


def _options(given: Any) -> dict[str, Any]:
    """Turn any form of `data.covariates` into options. Without a path they mean the catalog."""
    if isinstance(given, Mapping):
        return dict(given)
    require(
        isinstance(given, str | list),
        "data.covariates must be a file, a column of the catalog or a mapping of options, not "
        f"{given!r}.",
    )
    return {covariates_option(given): given}


def _is_file(given: Any) -> bool:
    return isinstance(given, str) and Path(given).expanduser().exists()


def renewed_covariates(
    stored: CatalogTask, data: Mapping[str, Any], given: Any, catalog: Catalog
) -> Covariates | None:
    """Give the covariates for a forecast from a stored run.

    Those that are `given` are read with the run's options. Otherwise the run's file is read again,
    since it may have grown, and if that is gone the run keeps the series that it stored.

    Args:
        stored: The run's task.
        data: The run's config of its data, with the path of any newer catalog.
        catalog: The catalog to forecast from.
    """
    before, own = data.get("covariates"), stored.covariates
    kept = dict(before) if isinstance(before, Mapping) else {}
    path = kept.pop("path", None) if isinstance(before, Mapping) else before
    if own is not None and own.source.sha256 and own.source.sha256 == stored.source.sha256:
        path, kept = data.get("path"), kept | {"columns": own.names}
    if given is None:
        if own is None or not _is_file(path):
            return own
        given = kept | {"path": path}
    elif isinstance(given, Mapping):
        given = kept | {"path": path} | dict(given)
    elif covariates_option(given) == "path":
        given = kept | {"path": given}
    return covariates_of({**data, "covariates": given}, catalog)
