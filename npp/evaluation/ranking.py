"""Ranks a sweep's settings by their validation score, so that the test period stays blind."""

import numpy as np
import pandas as pd

from npp.core.scoring import mean_scores
from npp.data.split import Window
from npp.evaluation.run import Run

COLUMNS = ["experiment", "model", "rank", "setting", "validation_ll", "held_out"]


def ranking(experiments: dict[str, dict[str, list[Run]]]) -> pd.DataFrame:
    """Build the table `Sweep.ranking` from `Sweep.experiments`."""
    rows = []
    for experiment, settings in experiments.items():
        runs = [run for seeds in settings.values() for run in seeds]
        for model in dict.fromkeys(name for run in runs for name in run.models):
            having = {
                name: [run for run in seeds if model in run.models]
                for name, seeds in settings.items()
            }
            found = _validation_scores(
                model, {name: seeds for name, seeds in having.items() if seeds}
            )
            found.sort(key=lambda entry: -entry[1])
            rows += [(experiment, model, rank, *entry) for rank, entry in enumerate(found, 1)]
    return pd.DataFrame(rows, columns=COLUMNS)


def _validation_scores(name: str, settings: dict[str, list[Run]]) -> list[tuple[str, float, bool]]:
    """Give each setting's mean over seeds, and whether the events were held out of the fit.

    It gives none where the settings make no difference to the model.
    """
    runs = [run for seeds in settings.values() for run in seeds]
    windows = {run.task.split.validation for run in runs}
    # By default each threshold has a validation period of its own, so the shared part is scored.
    shared = Window(max(w.start for w in windows), min(w.end for w in windows))
    if len(settings) < 2 or not all(run.task.n_scored(shared) for run in runs):
        return []
    recorded = len(windows) == 1 and all(
        run.models[name].held_out_score() is not None for run in runs
    )
    found = []
    for setting, seeds in settings.items():
        scores = [
            run.models[name].held_out_score() if recorded else _score(run, name, shared)
            for run in seeds
        ]
        fitted_until = seeds[0].models[name].fit_window(seeds[0].task).end
        found.append(
            (setting, float(np.array(scores).mean()), recorded or fitted_until <= shared.start)
        )
    return found if np.ptp([score for _, score, _ in found]) != 0 else []


def _score(run: Run, name: str, window: Window) -> float:
    means = mean_scores(run.models[name].score(run.task, window))
    return means.get("joint_ll", sum(means.values()))
