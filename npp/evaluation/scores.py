"""Log scores, in nats with time in days. No model scores itself."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from npp.arrays import Floats
from npp.data.catalog_task import CatalogTask
from npp.data.split import Window
from npp.data.task import Task
from npp.errors import FitError

if TYPE_CHECKING:
    from npp.model import EventModel

# Stands in for the step of magnitudes that were not rounded; the error is of its square's order.
_NARROW_BIN = 1e-6


def score(model: Any, task: Task, window: Window) -> pd.DataFrame:
    assert isinstance(task, CatalogTask)
    frame = _score_catalog(model, task, window)
    for part in parts(frame):
        if not (outcome_scores(frame, part) < np.inf).all():
            raise FitError(f"{type(model).__name__} gave {part} scores that are not numbers.")
    return frame


def _score_catalog(model: "EventModel[Any]", task: CatalogTask, window: Window) -> pd.DataFrame:
    """Score each target event.

    `time_score` is log λ_d(t_j) less `residual`, the integral of λ_d since the previous target.
    `survival_score` is 0 but in the last row, where it is minus the integral to the window's end.
    """
    task.require_targets("scored", window)
    targets = task.targets.subset(window.rows(task.targets.times))
    rates = model.rates(task, np.concatenate([[window.start], targets.times, [window.end]]))
    survival = np.zeros(len(targets))
    survival[-1] = -rates.compensator[-1]
    magnitude_scores = log_bin_densities(model, task, targets.times, targets.magnitudes[:, None])
    return pd.DataFrame(
        {
            "time": task.axis.values(targets.times),
            "magnitude": targets.magnitudes,
            "time_score": rates.log_intensity[1:-1] - rates.compensator[:-1],
            "survival_score": survival,
            "magnitude_score": magnitude_scores[:, 0],
            "residual": rates.compensator[:-1],
        }
    )


def log_bin_densities(
    model: "EventModel[Any]", task: CatalogTask, times: Floats, magnitudes: Floats
) -> Floats:
    """log(P(m − δ/2 ≤ M < m + δ/2)/δ) for magnitudes of shape [times, any]."""
    width = task.thresholds.step or _NARROW_BIN
    lower = np.maximum(magnitudes - width / 2, task.thresholds.target_edge)
    hazards = model.magnitude_hazard(task, times, np.hstack([lower, lower + width]))
    below, above = np.hsplit(hazards, 2)
    return np.log(-np.expm1(below - above) / width) - below


def parts(scores: pd.DataFrame) -> list[str]:
    """What was scored: time and magnitude, or count. These never share a column."""
    return [part for part in ("time", "magnitude", "count") if f"{part}_score" in scores]


def outcome_scores(scores: pd.DataFrame, part: str) -> Floats:
    """One part's scores with the survival term included, so that they sum to its log-likelihood."""
    values = scores[f"{part}_score"].to_numpy()
    if part == "time" and "survival_score" in scores:
        return values + scores["survival_score"].to_numpy()
    return values


def mean_scores(scores: pd.DataFrame) -> dict[str, float]:
    """`time_ll`, `magnitude_ll` or `count_ll`: the log-likelihood for each outcome."""
    return {f"{part}_ll": float(outcome_scores(scores, part).mean()) for part in parts(scores)}
