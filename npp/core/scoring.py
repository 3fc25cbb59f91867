"""Computes log scores, in nats with time in days.

Models give rates and probabilities, and never scores, so that all are scored by the same code.
"""

from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from npp.data.catalog_task import CatalogTask
from npp.data.counts import Counts, CountTask
from npp.data.magnitudes import NARROWEST_BIN
from npp.data.records import Record, RecordTask
from npp.data.split import Window
from npp.errors import FitError, require
from npp.numerics.arrays import Floats


class Rates(NamedTuple):
    """This holds the rate λ_d of target events, per day, at sorted times t_0 … t_n.

    Attributes:
        log_intensity: log λ_d(t_j), given the events strictly before t_j. Shape [n + 1].
        compensator: The integral of λ_d from t_{j−1} to t_j. Shape [n].
    """

    log_intensity: Floats
    compensator: Floats


class CountForecasts(NamedTuple):
    """This holds each bin's forecast from the earlier bins alone, as arrays [bins, series]."""

    log_probability: Floats
    mean: Floats


class RateModel(Protocol):
    """Scoring times and magnitudes needs these methods of an `EventModel`."""

    def rates(self, task: CatalogTask, times: Floats) -> Rates: ...

    def magnitude_hazard(self, task: CatalogTask, times: Floats, magnitudes: Floats) -> Floats: ...


class LocationModel(RateModel, Protocol):
    """Scoring locations needs these methods of a `SpaceModel`."""

    def location_density(self, task: CatalogTask, times: Floats, locations: Floats) -> Floats: ...


class CountForecaster(Protocol):
    """Scoring counts needs this method of a `CountModel`."""

    def count_forecasts(self, counts: Counts) -> CountForecasts: ...


class RecordForecaster(Protocol):
    """Scoring records needs this method of a `RecordModel`."""

    def record_scores(self, name: str, record: Record, learning: bool) -> Floats: ...


def score_catalog(model: RateModel, task: CatalogTask, window: Window) -> pd.DataFrame:
    """Score the time and the magnitude of each target event."""
    scores = score_times(model, task, window)
    targets = task.targets.subset(window.rows(task.targets.times))
    densities = log_bin_densities(model, task, targets.times, targets.magnitudes[:, None])
    scores.insert(scores.columns.get_loc("residual"), "magnitude_score", densities[:, 0])
    return scores


def score_located(model: LocationModel, task: CatalogTask, window: Window) -> pd.DataFrame:
    """Score the time, the magnitude and the location of each target event.

    `location_score` is log p(x | t, history) per km², and is missing outside the region.
    """
    scores, space = score_catalog(model, task, window), task.located
    rows = np.flatnonzero(task.is_target)[window.rows(task.targets.times)]
    inside, values = space.inside[rows], np.full(len(rows), np.nan)
    if inside.any():
        times, locations = task.catalog.times[rows[inside]], space.locations[rows[inside], None]
        with np.errstate(divide="ignore", invalid="ignore"):
            values[inside] = np.log(model.location_density(task, times, locations)[:, 0])
    if np.isnan(values[inside]).any():
        raise FitError(f"{type(model).__name__} gave location scores that are not numbers.")
    scores.insert(scores.columns.get_loc("magnitude_score"), "location_score", values)
    for name in ("latitude", "longitude") if space.region.projection else ("x", "y"):
        scores[name] = task.catalog.details[name][rows]
    return scores


def score_times(model: RateModel, task: CatalogTask, window: Window) -> pd.DataFrame:
    """Score the time of each target event, where λ_d is the rate of targets.

    `time_score` is log λ_d(t_j) less `residual`, the integral of λ_d since the previous target.

    `survival_score` is 0 but in the last row, where it is minus the integral to the window's end.
    """
    task.require_targets("scored", window)
    targets = task.targets.subset(window.rows(task.targets.times))
    rates = model.rates(task, np.concatenate([[window.start], targets.times, [window.end]]))
    survival = np.zeros(len(targets))
    survival[-1] = -rates.compensator[-1]
    return pd.DataFrame(
        {
            "time": task.axis.values(targets.times),
            "magnitude": targets.magnitudes,
            "time_score": rates.log_intensity[1:-1] - rates.compensator[:-1],
            "survival_score": survival,
            "residual": rates.compensator[:-1],
        }
    )


def score_counts(model: CountForecaster, task: CountTask, window: Window) -> pd.DataFrame:
    """Score each count that is not missing by its log-probability, given all earlier bins."""
    require(task.n_scored(window), "There are no counts to score in this window.")
    rows = task.counts.rows(window)
    counts = task.counts.head(rows.stop)
    forecasts, (bins, series) = model.count_forecasts(counts), np.nonzero(counts.scored[rows])
    cells = (bins + rows.start, series)
    return pd.DataFrame(
        {
            "time": task.axis.values(counts.edges[cells[0]]),
            "series": np.array(counts.names)[series],
            "count": counts.values[cells].astype(np.int64),
            "mean": forecasts.mean[cells],
            "count_score": forecasts.log_probability[cells],
        }
    )


def score_records(model: RecordForecaster, task: RecordTask, window: Window) -> pd.DataFrame:
    """Score each observed time by its log-density, and the wait after a record's last event."""
    require(task.n_scored(window), "There are no events to score in this window.")
    frames = []
    for name, record in task.records.by_name.items():
        if rows := task.rows(name, window):
            learning = task.is_short(name) and window == task.split.test
            scores = model.record_scores(name, record.head(rows.stop), learning)
            columns = {
                "record": name,
                "event": np.array(rows) + 1,
                "time": task.axis.values(record.times[rows]),
            }
            columns |= {
                "time_score": scores[rows],
                "survival_score": np.append(np.zeros(len(rows) - 1), scores[-1]),
            }
            frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def log_bin_densities(
    model: RateModel, task: CatalogTask, times: Floats, magnitudes: Floats
) -> Floats:
    """Compute log(P(m − δ/2 ≤ M < m + δ/2)/δ), where δ is the step of the magnitudes.

    `magnitudes` and the result have shape [times, any].
    """
    width = task.thresholds.step or NARROWEST_BIN
    lower = np.maximum(magnitudes - width / 2, task.thresholds.target_edge)
    hazards = model.magnitude_hazard(task, times, np.hstack([lower, lower + width]))
    below, above = np.hsplit(hazards, 2)
    return np.log(-np.expm1(below - above) / width) - below


def parts(scores: pd.DataFrame) -> list[str]:
    """Name what was scored: time, magnitude and perhaps location; time and mark; or the count."""
    if "sequence" in scores:
        return ["time", "mark", "joint"] if "mark_score" in scores else ["time", "joint"]
    if "location_score" in scores and scores["location_score"].notna().any():
        return ["time", "location", "magnitude", "joint"]
    return [part for part in ("time", "magnitude", "count") if f"{part}_score" in scores]


def outcome_scores(scores: pd.DataFrame, part: str) -> Floats:
    """Give one part's scores with the survival term included, so they sum to its log-likelihood.

    An event outside the region has no location score. In `joint` the mean of the others stands in,
    so that the mean joint score is the sum of the three means.
    """
    if part == "joint" and "sequence" in scores:
        return np.sum([outcome_scores(scores, each) for each in parts(scores)[:-1]], axis=0)
    if part == "joint":
        locations = scores["location_score"].fillna(scores["location_score"].mean()).to_numpy()
        return outcome_scores(scores, "time") + locations + outcome_scores(scores, "magnitude")
    if part == "location":
        return scores["location_score"].dropna().to_numpy()
    values = scores[f"{part}_score"].to_numpy()
    for term in ("survival_score", "empty_score") if part == "time" else ():
        values = values + scores[term].to_numpy() if term in scores else values
    return values


def mean_scores(scores: pd.DataFrame) -> dict[str, float]:
    """Compute each part's mean log-likelihood for an outcome, as `time_ll` and the like."""
    return {f"{part}_ll": float(outcome_scores(scores, part).mean()) for part in parts(scores)}
