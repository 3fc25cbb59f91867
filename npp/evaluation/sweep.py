"""Compares many runs. Scores are joined only where the target events are the same."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from npp.core.scoring import outcome_scores
from npp.data.catalog_task import CatalogTask
from npp.errors import require
from npp.evaluation.folder import SET_ASIDE
from npp.evaluation.ranking import ranking
from npp.evaluation.resuming import flattened
from npp.evaluation.run import Run, load_run

# Runs that differ only in these are repeats of one setting.
_INCIDENTAL = (
    "seed",
    "data.seed",
    "output_dir",
    "overwrite",
    "resume",
    "trainer.progress",
    "require_models",
)


def _options(run: Run) -> dict[str, Any]:
    """Give the options that were chosen for a run, apart from which models are in it."""
    chosen = dict(flattened(run.setting.config)) or {
        f"models.{name}": text for name, text in run.setting.plan["models"].items()
    }
    if "m_cut" in run.summary["data"]:
        chosen["data.m_cut"] = run.summary["data"]["m_cut"]
    return {key: value for key, value in chosen.items() if key not in _INCIDENTAL}


def _varying(options: list[dict[str, Any]]) -> list[str]:
    """List the options whose values differ between runs."""
    keys = dict.fromkeys(key for chosen in options for key in chosen)
    return [
        key for key in keys if len({repr(chosen[key]) for chosen in options if key in chosen}) > 1
    ]


def _grouped(runs: list[Run], key: Callable[[Run], Any]) -> dict[Any, list[Run]]:
    groups: dict[Any, list[Run]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return groups


def _label(chosen: dict[str, Any], keys: list[str]) -> str:
    return ", ".join(
        f"{key.removeprefix('data.').removeprefix('split.')}={chosen[key]}"
        for key in keys
        if key in chosen
    )


def _test_identity(run: Run) -> tuple[Any, ...]:
    """Give a key that is equal for runs that are scored on the same test events."""
    data = run.task.describe()  # not the summary's, since earlier releases' checksums covered less
    return (
        data["targets"],
        data.get("m_target"),
        data.get("magnitude_step"),
        tuple(np.round(run.task.split.test, 6)),
    )


@dataclass(frozen=True, eq=False)
class Sweep:
    """A sweep holds many runs, grouped by their test events. `npp.load_sweep` opens one.

    An *experiment* is the runs that have the same test events. A *setting* is those of them that
    have the same options, and so differ only in their seed.

    Attributes:
        runs: All the runs.
    """

    runs: list[Run]

    @cached_property
    def experiments(self) -> dict[str, dict[str, list[Run]]]:
        """These are the runs by experiment and then by setting, with a run for each seed."""
        groups, found = list(_grouped(self.runs, _test_identity).values()), {}
        chosen = {run: _options(run) for run in self.runs}
        within = [*{key: None for runs in groups for key in _varying([chosen[r] for r in runs])}]
        between = [key for key in _varying(list(chosen.values())) if key not in within]
        labels = [_label(chosen[runs[0]], between) or runs[0].task.source.name for runs in groups]
        for index, (label, runs) in enumerate(zip(labels, groups, strict=True)):
            name = (
                label
                if labels.count(label) == 1
                else f"{label}, test set {labels[: index + 1].count(label)}"
            )
            found[name] = _grouped(runs, lambda run: _label(chosen[run], within))
        return found

    @cached_property
    def table(self) -> pd.DataFrame:
        """This table has a row for each run and model."""
        return pd.DataFrame(
            {
                "experiment": experiment,
                "setting": setting,
                "seed": run.setting.seed,
                "m_cut": run.summary["data"].get("m_cut"),
                "n_history": _n_training(run),
                "model": model,
            }
            | row
            for experiment, settings in self.experiments.items()
            for setting, runs in settings.items()
            for run in runs
            for model, row in run.table.to_dict("index").items()
        )

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """This table ranks each model's settings by their `validation_ll`, the best first.

        That is the mean over seeds and outcomes of all parts of the score together. `held_out` is
        false where the model was fitted to those outcomes too.
        """
        return ranking(self.experiments)

    def gains(self, reference: str, part: str = "time") -> pd.DataFrame:
        """Compute each model's gain over the reference model of the same setting.

        `gain` is the mean over seeds, `low` and `high` its 95% interval, and `least` and `most` the
        range of the seeds.
        """
        rows = []
        for experiment, settings in self.experiments.items():
            for setting, runs in settings.items():
                scores = scores_by_model(runs, part)
                if reference not in scores:
                    continue
                bootstrap, theirs = runs[0].setting.bootstrap, scores.pop(reference).mean(axis=0)
                for model, seeds in scores.items():
                    gain = bootstrap.gain(seeds.mean(axis=0), theirs, 0, runs[0].sequence_numbers)
                    each = [bootstrap.gain(s, theirs).mean for s in seeds]
                    labels = (experiment, setting, runs[0].summary["data"].get("m_cut"), model)
                    rows.append((*labels, *gain[:3], min(each), max(each), len(each)))
        names = [
            "experiment",
            "setting",
            "m_cut",
            "model",
            "gain",
            "low",
            "high",
            "least",
            "most",
            "n_seeds",
        ]
        return pd.DataFrame(rows, columns=names)


def scores_by_model(runs: list[Run], part: str) -> dict[str, np.ndarray]:
    """Give each model's scores, with shape [seeds, outcomes], from runs on the same test events."""
    found: dict[str, list[np.ndarray]] = {}
    for run in runs:
        for name in run.scored_in(part):
            found.setdefault(name, []).append(outcome_scores(run.scores_of(name), part))
    return {name: np.array(seeds) for name, seeds in found.items()}


def _n_training(run: Run) -> int:
    """Count the events of any size that there are to learn from, or for counts the bins."""
    task = run.task
    return (
        task.split.fitting.count(task.catalog.times)
        if isinstance(task, CatalogTask)
        else task.n_scored(task.split.fitting)
    )


def load_sweep(*directories: str | Path) -> Sweep:
    """Open every finished run in or below these folders."""
    folders: dict[Path, None] = {}
    for directory in map(Path, directories):
        found = [
            path.parent
            for path in directory.rglob("summary.json")
            if path.with_name("setting.npz").exists()
            and SET_ASIDE not in path.relative_to(directory).parts
        ]
        require(found, f"There is no finished run in {directory}.")
        folders |= dict.fromkeys(
            sorted(
                (path.resolve() for path in found), key=lambda p: (p.parent, len(p.name), p.name)
            )
        )
    return Sweep([load_run(folder) for folder in folders])
