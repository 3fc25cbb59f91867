"""Sums up the scores of issued forecasts: their counts, their chances and their maps."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from npp.forecasting.map_scores import MapScore, gain_table
from npp.forecasting.verification import summarise_counts
from npp.numerics.arrays import Floats

FAILED, REPEATED = "failed", "repeated"
# Scores are pooled only among forecasts that agree in these.
_ALIKE = ("kind", "model", "series", "days", "magnitude")


@dataclass(frozen=True, eq=False)
class Verification:
    """A verification holds the scores of issued forecasts and advisories. `npp.verify` makes one.

    Attributes:
        forecasts: A row for each folder, model, period and magnitude or series that was scored, as
            in verification.csv. The summaries leave out each `reissue`.
        left_out: A row for each `folder` or `period` that was not scored, with its `reason`. Its
            `status` is `not over`, `not covered`, `repeated` or `failed`.
        source: The name of the newer data.
        alerts: The reasons why all scores may be far off.
        warnings: The lesser ones, and those that concern single folders.
        event_times: By the index of a main row, the times of the events that came, in days.
        map_scores: By the index of a row with a map, its period and cells, and the map's score.
    """

    forecasts: pd.DataFrame
    left_out: pd.DataFrame
    source: str
    alerts: list[str]
    warnings: list[str]
    event_times: dict[int, Floats] = field(default_factory=dict, repr=False)
    map_scores: dict[int, tuple[Any, MapScore]] = field(default_factory=dict, repr=False)

    def groups(self, main: bool = True) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
        """Yield the labels and the rows of each group of forecasts whose scores can be pooled.

        Args:
            main: Whether to give the main rows, or else those of the larger magnitudes.
        """
        if self.forecasts.empty:
            return
        rows = self.forecasts[~self.forecasts.reissue & (self.forecasts.main == main)]
        labels = rows[[name for name in (*_ALIKE, *["larger"] * (not main)) if name in rows]]
        if "magnitude" in labels:  # events above their mainshocks are pooled, whatever the size
            labels = labels.assign(magnitude=labels.magnitude.mask(rows.larger))
        for values, group in rows.groupby([labels[name] for name in labels], dropna=False):
            yield dict(zip(labels, values, strict=True)), group

    def counts(self) -> pd.DataFrame:
        """Sum up the forecasts of counts, for each kind, model, length of period and magnitude.

        Returns:
            `n_forecasts`, the sums `expected` and `observed`, and the scores that
                `Forecast.comparison` gives.
        """
        return pd.DataFrame(
            labels
            | {"n_forecasts": len(rows), "expected": rows["mean"].sum()}
            | {"observed": int(rows.observed.sum())}
            | summarise_counts(rows)
            for labels, rows in self.groups()
        )

    def chances(self) -> pd.DataFrame:
        """Sum up the chances of one or more events from each larger magnitude.

        Returns:
            How many of `n_forecasts` periods were `expected` to have such an event, with the 95%
                interval from `low` to `high` of independent periods; how many had one,
                `observed`; and the mean `brier` score.
        """
        return pd.DataFrame(
            labels
            | {"n_forecasts": len(rows), "expected": rows.probability.sum()}
            | {"low": _hits(rows.probability, 0.025), "high": _hits(rows.max_probability, 0.975)}
            | {"observed": int((rows.observed > 0).sum()), "brier": rows.brier.mean()}
            for labels, rows in self.groups(main=False)
        )

    def map_gains(self) -> pd.DataFrame:
        """Compare the maps, for each kind, length of period and magnitude.

        The columns are those of `Forecast.map_gains`. Two models are compared wherever they had the
        same period and cells, also in different folders.
        """
        alike: dict[tuple[Any, ...], dict[str, dict[Any, MapScore]]] = {}
        for labels, rows in self.groups():
            if scores := dict(self.map_scores[i] for i in rows.index if i in self.map_scores):
                key = tuple(labels[name] for name in ("kind", "days", "magnitude"))
                alike.setdefault(key, {})[labels["model"]] = scores
        tables = [
            gain_table(scores).assign(kind=kind, days=days, magnitude=magnitude)
            for (kind, days, magnitude), scores in alike.items()
        ]
        return pd.concat(tables, ignore_index=True) if tables else gain_table({})

    @property
    def periods_overlap(self) -> bool:
        """This is true if an event counts in two forecasts whose scores are pooled."""
        for _, rows in self.groups():
            each = [np.unique(self.event_times.get(index, [])) for index in rows.index]
            if len(np.unique(times := np.concatenate(each))) < len(times):
                return True
        return False


def _hits(chances: pd.Series, level: float) -> int:
    """Give a quantile of the number of independent trials that succeed, each by its own chance."""
    law = np.ones(1)
    for chance in chances:
        law = np.convolve(law, [1 - chance, chance])
    return int(np.searchsorted(law.cumsum(), level))
