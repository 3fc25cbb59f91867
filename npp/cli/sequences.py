"""Builds the task of `data=sequences`: independent sequences, or a list of catalogs."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from npp.cli.building import call
from npp.data.catalog_task import CatalogTask
from npp.data.sequence_task import SequenceTask
from npp.data.sequences import Sequences
from npp.errors import InputError, require
from npp.io.reading.catalogs import read_catalog
from npp.io.reading.sequences.reader import is_one_file_for_each_split

# These stand under `data` in the config, but shape the task and not the reading.
TASK_OPTIONS = ("convention", "time_step", "split_seed")
_THRESHOLDS = ("m_cut", "m_target")
_SPLIT_POINTS = ("train_start", "val_start", "test_start", "end")


def sequence_task(sequences: Sequences, config: Mapping[str, Any], test: bool) -> SequenceTask:
    data, split = config["data"], config["split"]
    points = [f"split.{name}" for name in _SPLIT_POINTS if split[name] is not None]
    require(
        not points,
        f"Sequences are split whole, by the seed or by a column split, so {', '.join(points)} "
        "cannot be set.",
    )
    require(
        all(data.get(name) is None for name in _THRESHOLDS),
        "data.m_cut and data.m_target are for a list of catalogs, not for a table of sequences.",
    )
    options = {name: data[name] for name in TASK_OPTIONS if name in data}
    own_seed = options.pop("split_seed", None)
    options |= {"use_val": split["use_val"], "test": test and split["test"]}
    options["seed"] = config["seed"] if own_seed is None else own_seed
    return call(partial(SequenceTask.of, sequences), options, "data")


def lists_catalogs(data: Mapping[str, Any]) -> bool:
    """Tell whether `data.path` lists catalogs, and not the splits of one data set."""
    paths = data.get("path")
    return (
        "convention" in data and isinstance(paths, list) and not is_one_file_for_each_split(paths)
    )


def catalogs_task(config: Mapping[str, Any], test: bool) -> CatalogTask:
    """Make the task of the last catalog, in which networks learn from the others."""
    data, paths = config["data"], config["data"]["path"]
    require(len(paths) > 1, "A list of catalogs needs two or more. For one, use data=file.")
    require(data["convention"] == "window", "data.convention does not apply to a list of catalogs.")
    require(data.get("covariates") is None, "data.covariates is for one catalog, not for a list.")
    for name in _THRESHOLDS:
        require(
            not isinstance(data[name], list) or len(data[name]) == len(paths),
            f"data.{name} must be one number, or one for each of the {len(paths)} catalogs.",
        )
    reading = {
        name: value
        for name, value in data.items()
        if value is not None and name not in ("_target_", "path", *_THRESHOLDS, *TASK_OPTIONS)
    }
    tasks = []
    for index, path in enumerate(paths):
        catalog = call(partial(read_catalog, str(path)), reading, "data")
        each = {n: data[n][index] if isinstance(data[n], list) else data[n] for n in _THRESHOLDS}
        is_last = index == len(paths) - 1
        split = config["split"] | ({} if test else {"test": False}) if is_last else {"test": False}
        try:
            tasks.append(
                call(partial(CatalogTask.of, catalog, seed=config["seed"]), each | split, "data")
            )
        except InputError as error:
            raise InputError(f"{Path(path).name}: {error}") from error
    return tasks[-1].learning_from(tasks[:-1])
