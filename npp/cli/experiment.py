"""Turns a resolved config into a task, its models and a stored run."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

from npp.cli.building import build, call, check_options, check_type
from npp.cli.covariates import covariates_of
from npp.cli.sequences import TASK_OPTIONS, catalogs_task, lists_catalogs, sequence_task
from npp.cli.trainer import build_runtime
from npp.data.axis import Moment, TimeAxis
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.counts import Counts, CountTask
from npp.data.covariates import Covariates
from npp.data.records import Records, RecordTask
from npp.data.sequences import Sequences
from npp.data.task import Task
from npp.errors import require
from npp.evaluation.gains import Bootstrap
from npp.evaluation.loop import compare
from npp.evaluation.run import Run

log = logging.getLogger(__name__)

# These stand under `data` in the config, but shape the task and not the reading.
_THRESHOLDS = ("m_cut", "m_target", "magnitude_step", "region", "location_step")


def check_seed(config: dict[str, Any]) -> int:
    """Give the config's seed, or raise an `InputError` if it is out of range."""
    check_type("seed", config["seed"], int)
    require(
        0 <= config["seed"] < 2**32, f"seed must lie between 0 and 2³², not at {config['seed']}."
    )
    return config["seed"]


def _thresholds(config: dict[str, Any]) -> dict[str, Any]:
    data = config["data"]
    return {key: data[key] for key in _THRESHOLDS if key in data} if "m_target" in data else {}


def read_data(config: dict[str, Any]) -> Any:
    """Call the reader or the simulator that the config names under `data`."""
    check_seed(config)
    of_task = ("covariates", *_thresholds(config), *TASK_OPTIONS * ("convention" in config["data"]))
    return build({k: v for k, v in config["data"].items() if k not in of_task}, "data")


def read_with_covariates(config: dict[str, Any]) -> tuple[Any, Covariates | None]:
    """Read the data, with the covariates that the config names or that a simulator brings."""
    built = read_data(config)
    data, covariates = built if isinstance(built, tuple) else (built, None)
    for note in data.source.notes:
        log.info(note)
    if config["data"].get("covariates") is not None:
        require(
            isinstance(data, Catalog),
            f"data.covariates is for a catalog, and not for {type(data).__name__.lower()}.",
        )
        covariates = covariates_of(config["data"], data)
    return data, covariates


def require_read_until(now: Moment | None, config: dict[str, Any], axis: TimeAxis) -> None:
    """Refuse a present after `data.end`, since the events in between would be taken for none."""
    end = config["data"].get("end")
    require(
        now is None or end is None or axis.to_days(now, "now") <= axis.to_days(end, "data.end"),
        f"data.end ({end}) leaves out the events until now ({now}). Set only now.",
    )


def build_task(config: dict[str, Any], test: bool) -> Task:
    """Read the data and split it. With `test` false, the task has no test period."""
    if lists_catalogs(config["data"]):
        check_seed(config)
        return catalogs_task(config, test)
    thresholds, split = _thresholds(config), config["split"] | ({} if test else {"test": False})
    check_options(CatalogTask.of, thresholds, "data")
    data, covariates = read_with_covariates(config)
    if isinstance(data, Sequences):
        return sequence_task(data, config, test)
    if isinstance(data, Counts):
        return call(partial(CountTask.of, data), split, "split")
    if isinstance(data, Records):
        return call(partial(RecordTask.of, data), split, "split")
    of = partial(CatalogTask.of, data, **thresholds, seed=config["seed"], covariates=covariates)
    return call(of, split, "split")


def run_experiment(config: dict[str, Any], task: Task, directory: Path) -> Run:
    """Build the config's models, fit and score them, and store the run in the directory."""
    seed = check_seed(config)
    options = {key: config[key] for key in ("references", "overwrite", "resume")}
    check_options(compare, options, "")
    runtime = build_runtime(config["trainer"])
    bootstrap = call(Bootstrap, config["bootstrap"], "bootstrap")
    models = build(config.get("models") or {}, "models")
    sizes = (f"{task.n_scored(w):,} {name}" for name, w in task.split.periods().items())
    log.info("%s: %s %ss", task.source.name, ", ".join(sizes), task.outcome)
    log.info("Writing to %s", directory)
    return compare(
        task,
        models,
        seed=seed,
        bootstrap=bootstrap,
        runtime=runtime,
        study=build(config["study"], "study"),
        output_dir=directory,
        config=config,
        optional=[] if config.get("require_models") else list(models),
        **options,
    )
