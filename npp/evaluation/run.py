"""Defines a run, which holds fitted models with their scores, and opens a stored one."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from npp.core.figures import FigureOrTable
from npp.core.model import AnyModel, Model
from npp.core.scoring import mean_scores, outcome_scores, parts
from npp.core.sequences.scoring import sequence_numbers
from npp.core.space_model import SpaceModel
from npp.data.catalog_task import CatalogTask
from npp.data.sequence_task import SequenceTask
from npp.data.space.locations import Space
from npp.data.task import Task
from npp.errors import InputError, require
from npp.evaluation.gains import Bootstrap, Gain
from npp.io import storage
from npp.numerics.arrays import Ints
from npp.released import renamed_fields, renamed_methods
from npp.storable import Storable

SomeTask = TypeVar("SomeTask", bound=Task)

# What a report reads of the summary, at its top and within `input`.
_SUMMARY_KEYS = ["versions", "seed", "input", "data", "split", "warnings", "models", "failed"]
_SUMMARY_KEYS += ["n_train", "n_validation", "n_test"]
_INPUT_KEYS = ["name", "format", "sha256", "columns", "counts"]
_IN_THE_TABLE = ("type_accuracy", "time_mae", "time_rmse", "train_ll", "fit_seconds")


@renamed_fields(exhibits="figures_and_tables")
@dataclass(frozen=True, eq=False)
class Result(Storable):
    """This holds what a run has found for one model.

    Attributes:
        facts: Its entry in the summary.
        score_columns: The columns of its test scores, which are empty without a test period.
        figures_and_tables: Its own sections of the report.
    """

    facts: dict[str, Any]
    score_columns: dict[str, Any]
    figures_and_tables: list[FigureOrTable]


@dataclass(frozen=True, eq=False)
class Setting(Storable):
    """This holds what all models of a run share.

    Attributes:
        references: The models over which gains are shown, as far as they are in the run.
        versions: The versions of npp, Python and the main libraries.
        plan: What must be the same for the run to be resumed.
        config: The resolved config, where the command line made the run.
        notes: Why models that were asked for are not in the run.
    """

    task: Task
    seed: int
    bootstrap: Bootstrap
    references: list[str]
    versions: dict[str, str]
    plan: dict[str, Any]
    config: dict[str, Any]
    notes: list[str] = field(default_factory=list)


@renamed_methods(twins="duplicate_fits", without_twins="without_duplicate_fits")
@dataclass(eq=False)
class Run:
    """A run holds fitted models and their scores.

    `npp.compare` makes one, and `npp.load_run` opens a stored one. A score has *parts*, such as
    `time`, `magnitude`, `location` and their sum `joint` for a catalog; `time`, `mark` and `joint`
    for sequences; or `count` for counts.

    Attributes:
        setting: What all models share: the task, the seed and the config.
        models: The fitted models, by name.
        results: The scores, figures and tables of each model.
        failures: The error message of each model that could not be fitted or scored.
        findings: The tables and charts that concern the run as a whole.
        directory: The folder in which the run is stored, if it is.
    """

    setting: Setting = field(repr=False)
    models: dict[str, AnyModel] = field(default_factory=dict)
    results: dict[str, Result] = field(default_factory=dict, repr=False)
    failures: dict[str, str] = field(default_factory=dict)
    findings: list[FigureOrTable] = field(default_factory=list, repr=False)
    directory: Path | None = None

    @property
    def task(self) -> Task:
        """This is the data with its split, to which all models were fitted."""
        return self.setting.task

    def task_as(self, kind: type[SomeTask]) -> SomeTask:
        """Give the task if it is of this kind, and otherwise raise an `InputError`."""
        if not isinstance(self.task, kind):
            raise InputError(f"This needs {kind.kind} data, not {self.task.kind} data.")
        return self.task

    @property
    def space(self) -> Space | None:
        """This is the task's region with its events' locations, if any model is a spatial one."""
        used = any(isinstance(model, SpaceModel) for model in self.models.values())
        return self.task_as(CatalogTask).located if used else None

    @property
    def scored(self) -> list[str]:
        """These are the names of the models that have test scores."""
        return [name for name, result in self.results.items() if result.score_columns]

    @property
    def duplicate_fits(self) -> dict[str, str]:
        """This maps each model that is the same fit as an earlier one to that one's name."""
        found = {name: result.facts.get("same_as") for name, result in self.results.items()}
        return {name: first for name, first in found.items() if first}

    def without_duplicate_fits(self) -> "Run":
        """Give the run as the report shows it, in which no fit is compared with itself."""
        if not (duplicates := self.duplicate_fits):
            return self
        references = [
            *dict.fromkeys(duplicates.get(name, name) for name in self.setting.references)
        ]
        return replace(
            self,
            setting=replace(self.setting, references=references),
            models={name: model for name, model in self.models.items() if name not in duplicates},
            results={
                name: result for name, result in self.results.items() if name not in duplicates
            },
        )

    @property
    def references(self) -> list[str]:
        """These are the names of the models over which gains are shown."""
        return [name for name in self.setting.references if name in self.scored] or self.scored[:1]

    @property
    def parts(self) -> list[str]:
        """These are the parts of the score on which any model was scored."""
        return max((parts(self.scores_of(name)) for name in self.scored), key=len, default=[])

    def scored_in(self, part: str) -> list[str]:
        """List the models that have test scores for this part."""
        return [name for name in self.scored if part in parts(self.scores_of(name))]

    def references_in(self, part: str) -> list[str]:
        """List the models over which gains in this part are shown."""
        able = self.scored_in(part)
        return [name for name in self.setting.references if name in able] or able[:1]

    def scores_of(self, name: str) -> pd.DataFrame:
        """Give one model's test scores, with a row for each outcome."""
        require(
            name in self.scored, f"The run has test scores for {self.scored}, not for {name!r}."
        )
        return pd.DataFrame(self.results[name].score_columns)

    @property
    def scores(self) -> pd.DataFrame:
        """This table has a row for each model and test outcome."""
        if not self.scored:
            return pd.DataFrame(columns=["model"])
        frames = {name: self.scores_of(name) for name in self.scored}
        return pd.concat(frames, names=["model"]).reset_index(0).reset_index(drop=True)

    @property
    def table(self) -> pd.DataFrame:
        """This table has a row for each model, with its mean test scores and its fit's time."""
        rows = {
            name: (mean_scores(self.scores_of(name)) if name in self.scored else {})
            | {key: result.facts[key] for key in _IN_THE_TABLE if key in result.facts}
            for name, result in self.results.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")

    def gain(self, name: str, reference: str, part: str | None = None) -> Gain:
        """Compute one model's information gain over another, in nats for each outcome.

        The default part is `main_part`.
        """
        for model in (name, reference) if part else ():
            require(part in parts(self.scores_of(model)), f"{model} has no {part} scores.")
        pair = (
            outcome_scores(self.scores_of(n), part or self.main_part) for n in (name, reference)
        )
        return self.setting.bootstrap.gain(
            next(pair), next(pair), self.setting.seed, self.sequence_numbers
        )

    @property
    def sequence_numbers(self) -> Ints | None:
        """These number the sequence of each test event, if the data is a set of sequences."""
        return sequence_numbers(self.scores_of(self.scored[0])) if self.scored else None

    @property
    def main_part(self) -> str:
        """This is the part that ranks the models: `time`, `count`, or for sequences `joint`."""
        return "joint" if isinstance(self.task, SequenceTask) else self.parts[0]

    @cached_property
    def gains(self) -> pd.DataFrame:
        """This table holds every model's gain over each reference, with its 95% interval."""
        rows = [
            (part, name, reference, *self.gain(name, reference, part))
            for part in self.parts
            for reference in self.references_in(part)
            for name in self.scored_in(part)
            if name != reference
        ]
        columns = ["part", "model", "reference", "gain", "low", "high", "n_excluded"]
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """This is the content of summary.json."""
        if self.directory is not None and (path := self.directory / "summary.json").exists():
            return _read_summary(path)
        task, source = self.task, self.task.source
        sizes = {name: task.n_scored(window) for name, window in task.split.periods().items()}
        summary = {
            "format_version": storage.FORMAT_VERSION,
            "versions": self.setting.versions,
            "seed": self.setting.seed,
            "input": vars(source) | {"sha256": source.sha256 or task.describe()["checksum"]},
            "data": {"kind": task.kind} | task.describe(),
            "split": task.split_labels(),
            **{f"n_{name}": size for name, size in sizes.items()},
            **({"space": self.space.describe()} if self.space else {}),
            "warnings": task.warnings() + self.setting.notes,
            "models": {name: result.facts for name, result in self.results.items()},
            "failed": self.failures,
            "gains": self.gains.to_dict("records"),
        }
        return json.loads(storage.to_json(summary))


def model_folder(directory: Path, name: str) -> Path:
    return directory / "models" / name


def load_models(run: Run, directory: Path, names: Sequence[str]) -> None:
    """Read the fits and results of these models from the folder into the run."""
    for name in names:
        folder = model_folder(directory, name)
        run.models[name] = Model.load(folder / "model.npz")
        run.results[name] = storage.load(folder / "result.npz", Result)


def _read_summary(path: Path) -> dict[str, Any]:
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        version = summary["format_version"]
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged or not a run's summary ({error}).") from error
    storage.check_version(version, path)
    missing = [key for key in _SUMMARY_KEYS if key not in summary]
    missing += [f"input {key}" for key in _INPUT_KEYS if key not in summary.get("input", ())]
    require(not missing, f"{path} is damaged: it lacks {', '.join(missing)}.")
    return summary


def load_run(directory: str | Path) -> Run:
    """Open a finished run. It holds its own data, so the original file is not needed."""
    directory = Path(directory)
    require(
        (directory / "summary.json").is_file(),
        f"{directory} is not a finished run: it has no summary.json.",
    )
    summary = _read_summary(directory / "summary.json")
    setting = storage.load(directory / "setting.npz", Setting)
    findings = storage.load(directory / "findings.npz", list)
    run = Run(setting, failures=summary["failed"], findings=findings, directory=directory)
    load_models(run, directory, list(summary["models"]))
    return run
