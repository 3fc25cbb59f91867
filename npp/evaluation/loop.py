"""Checks, fits, scores and stores every model in one loop, which knows none of them by name."""

import logging
import platform
import re
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import npp
from npp.core.figures import FigureOrTable
from npp.core.model import AnyModel, EventModel, Model
from npp.core.on_device import OnDevice
from npp.core.runtime import Runtime
from npp.core.scoring import mean_scores, outcome_scores, parts, score_times
from npp.core.sequences.model import SequenceModel
from npp.core.sequences.scoring import score_sequences
from npp.core.space_model import SpaceModel
from npp.data.catalog_task import CatalogTask
from npp.data.sequence_task import SequenceTask
from npp.data.task import Task
from npp.errors import InputError, NppError, require
from npp.evaluation import folder
from npp.evaluation.densities import magnitude_examples
from npp.evaluation.gains import Bootstrap
from npp.evaluation.locking import locked
from npp.evaluation.run import Result, Run, Setting, load_run, model_folder
from npp.evaluation.sequence_facts import sequence_facts
from npp.numerics.devices import find_device

log = logging.getLogger(__name__)

Study = Callable[[Run, Runtime], list[FigureOrTable]]


def compare(
    task: Task,
    models: Mapping[str, AnyModel],
    *,
    seed: int = 0,
    references: Sequence[str] = (),
    bootstrap: Bootstrap | None = None,
    runtime: Runtime | None = None,
    study: Study | None = None,
    output_dir: str | Path | None = None,
    overwrite: bool = False,
    resume: bool = False,
    config: dict[str, Any] | None = None,
    optional: Collection[str] = (),
) -> Run:
    """Fit every model, and score each on the test period if there is one.

    A model that fails is named in `Run.failures`, and the others go on.

    Args:
        task: The data with its split, such as `npp.CatalogTask.of` gives.
        models: The models by name. They are fitted in place.
        seed: The seed of the fits and of the bootstrap.
        references: The models over which gains are shown. The default is the first.
        bootstrap: How the intervals of gains are made. The default is a block bootstrap.
        runtime: Where and how the fits run.
        study: A function of the finished run, whose figures and tables join the report.
        output_dir: The folder in which the run is stored. By default it is not stored.
        overwrite: Whether a run that is already there may be replaced.
        resume: Whether to continue a run that is already there. Finished models are kept, and
            training goes on from its last checkpoint.
        config: A mapping that is stored with the run, as config.yaml.
        optional: The models that are left out with a note if they cannot use the data. Any other
            such model is refused before anything is fitted.
    """
    runtime, directory = runtime or Runtime(), None if output_dir is None else Path(output_dir)
    _check_devices(models, runtime)
    refusals = _refusals(task, models)
    require(
        set(refusals) <= set(optional) and len(refusals) < len(models),
        "\n".join(f"{name} cannot use this data. {why}" for name, why in refusals.items()),
    )
    notes = [
        _left_out([name for name in refusals if refusals[name] == why], why)
        for why in dict.fromkeys(refusals.values())
    ]
    models = {name: model for name, model in models.items() if name not in refusals}
    plan = {
        "task": task.describe(),
        "split": vars(task.split),
        "seed": seed,
        "models": {name: repr(model) for name, model in models.items()},
        "trainer": [runtime.max_epochs, runtime.gradient_clip_val],
    }
    bootstrap, references = bootstrap or Bootstrap(), list(references)
    run = Run(Setting(task, seed, bootstrap, references, _versions(), plan, config or {}, notes))
    if directory is None:
        return _complete(run, models, runtime, study, None)
    with locked(directory):
        folder.open_folder(run, models, directory, overwrite, resume)
        if len(run.results) == len(models) and (directory / "summary.json").exists():
            stored = load_run(directory)
            if not stored.failures:
                return stored
        return _complete(run, models, runtime, study, directory)


def _complete(
    run: Run,
    models: Mapping[str, AnyModel],
    runtime: Runtime,
    study: Study | None,
    directory: Path | None,
) -> Run:
    """Evaluate the models that the run still lacks, and store it."""
    task = run.task
    for warning in task.warnings() + run.setting.notes:
        log.warning(warning)
    if any(isinstance(model, SpaceModel) for model in models.values()):
        log.info(run.task_as(CatalogTask).located.account())
    sharing = replace(runtime, shared_fits={})
    firsts: dict[str, str] = {}
    for name, model in models.items():
        first = firsts.setdefault(model.identity(task) or name, name)
        if name in run.results:
            continue
        try:
            result = _evaluate(name, model, run, _in_folder(sharing, directory, name))
            result.facts.update({"same_as": first} if first in run.results else {})
            run.results[name] = result
        except Exception as error:
            expected = isinstance(error, NppError)
            run.failures[name] = str(error) if expected else f"{type(error).__name__}: {error}"
            log.error("%s failed: %s", name, run.failures[name], exc_info=not expected)
            continue
        run.models[name] = model
        if directory is not None:
            folder.store_model(run, directory, name)
    run.results = {name: run.results[name] for name in models if name in run.results}
    if not run.failures:
        run.findings = study(run, runtime) if study else []
    run.findings += magnitude_examples(run)
    if directory is not None:
        folder.close_folder(run, directory)
        run.directory = directory
    return run


def _check_devices(models: Mapping[str, AnyModel], runtime: Runtime) -> None:
    """Refuse a device that is absent, also where a model within a model names it."""
    waiting: list[Any] = list(models.values())
    for part in waiting:
        if isinstance(part, OnDevice):
            part.batching(runtime)
        if isinstance(part, Model | list):
            waiting += part if isinstance(part, list) else vars(part).values()
    if runtime.accelerator != "tpu":  # which only Lightning knows
        find_device(runtime.accelerator)


def _left_out(names: list[str], why: str) -> str:
    if len(names) > 1 and why.startswith("It "):
        why = f"Each {why.removeprefix('It ')}"
    return f"Left out: {', '.join(names)}. {why}"


def _refusals(task: Task, models: Mapping[str, AnyModel]) -> dict[str, str]:
    """Give the reason of each model that cannot use the data."""
    require(models, "No models were given.")
    refusals = {}
    for name, model in models.items():
        require(re.fullmatch(r"\w[\w.+-]*", name), f"{name!r} cannot name a model's folder.")
        try:
            model.check(task)
        except InputError as error:
            refusals[name] = str(error)
    return refusals


def _in_folder(runtime: Runtime, directory: Path | None, name: str) -> Runtime:
    if directory is None:
        return runtime
    checkpoints = model_folder(directory, name) / "checkpoints"
    return replace(runtime, checkpoint_dir=checkpoints, log_dir=directory / "tensorboard" / name)


def _evaluate(name: str, model: AnyModel, run: Run, runtime: Runtime) -> Result:
    """Fit and score one model."""
    log.info("Fitting %s", name)
    task, began = run.task, time.perf_counter()
    model.fit(task, seed=run.setting.seed, runtime=runtime)
    seconds = time.perf_counter() - began
    facts: dict[str, Any] = {}
    columns = {}
    if task.split.has_test:
        scores = model.score(task)
        columns = {column: scores[column].to_numpy() for column in scores}
        facts = dict(mean_scores(scores))
        if n_impossible := int(np.isinf(outcome_scores(scores, parts(scores)[0])).sum()):
            facts["n_impossible"] = n_impossible
        if isinstance(task, SequenceTask):
            facts |= sequence_facts(scores, run.setting.bootstrap, run.setting.seed)
    if isinstance(task, CatalogTask) and isinstance(model, EventModel):
        fitted = score_times(model, task, model.fit_window(task))  # the other parts are not shown
    elif isinstance(task, SequenceTask) and isinstance(model, SequenceModel):
        fitted = score_sequences(model, task.within(model.fit_window(task)), predicting=False)
    else:
        fitted = model.score(task, model.fit_window(task))
    facts |= {
        "train_ll": float(outcome_scores(fitted, parts(fitted)[0]).sum()),
        "n_fitted": len(fitted),
        "fit_seconds": seconds,
        "params": model.params(),
        "warnings": model.warnings() + model.warnings_on(task),
    }
    for warning in facts["warnings"]:
        log.warning("%s: %s", name, warning)
    return Result(facts, columns, model.figures_and_tables(task))


def _versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "pandas", "numba", "torch", "lightning")
    own = {"npp": npp.__version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in libraries}
