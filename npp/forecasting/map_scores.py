"""Scores gridded forecasts as CSEP does: by the Poisson likelihood, and by the paired T-test."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from npp.data.catalog import Catalog
from npp.data.space.region import Region
from npp.errors import require
from npp.evaluation.gains import Gain
from npp.forecasting.gridded import GriddedForecast, bins_of
from npp.numerics.arrays import Floats

UNIFORM = "a uniform map"
GAIN_COLUMNS = ["model", "reference", "gain", "low", "high", "n_events", "n_excluded", "n_periods"]


class MapScore(NamedTuple):
    """This is all that comparisons need of one period's map, which need not be kept.

    Attributes:
        log_likelihood: Σ (n·log λ − λ − log n!) over all cells and magnitude bins, where λ events
            were expected and n came.
        expected: Σ λ.
        log_rates: For each scored event, log λ of its cell and bin.
        uniform_log_rates: The same, had the expected events been spread evenly over the region.
    """

    log_likelihood: float
    expected: float
    log_rates: Floats
    uniform_log_rates: Floats


def coordinates_for(region: Region, events: Catalog) -> Floats:
    """Give the events' coordinates of the kind that the region has, [events, 2]."""
    names = ("x", "y") if region.projection is None else ("longitude", "latitude")
    require(
        all(name in events.details for name in names),
        f"{events.source.name} has no {' and '.join(names)}, so it does not tell which events lie "
        "in the forecast's area.",
    )
    return np.column_stack([events.details[name] for name in names]).astype(float)


def score_map(forecast: GriddedForecast, events: Catalog) -> MapScore:
    """Score a gridded forecast on the events of its period.

    Events outside the grid or below the first magnitude bin are left out. The last bin is open.
    """
    grid = forecast.grid
    cells = grid.cells_at(coordinates_for(grid.region, events))
    bins = bins_of(forecast.bins, events.magnitudes)
    scored = (cells >= 0) & (bins >= 0)
    cells, bins = cells[scored], bins[scored]
    with np.errstate(divide="ignore"):
        log_rates = np.log(forecast.shares[cells] * forecast.by_size[bins])
        uniform = np.log(grid.areas[cells] / grid.region.area * forecast.by_size[bins])
    counts = np.unique_counts(cells * len(forecast.bins) + bins).counts
    expected = float(forecast.shares.sum() * forecast.by_size.sum())
    log_likelihood = log_rates.sum() - expected - special.gammaln(counts + 1).sum()
    return MapScore(float(log_likelihood), expected, log_rates, uniform)


def information_gain(
    scores: Sequence[MapScore], reference: Sequence[MapScore] | None = None
) -> Gain:
    """Compute the information gain per earthquake, with the 95% interval of the paired T-test.

    The gain is (Σ (log λ_A − log λ_B) − (N_A − N_B)) / n, over the n events of all periods, where N
    is a model's expected number (Rhoades et al. 2011, eqs. 17 and 18). The interval takes the
    events to be independent. One that either model held impossible is left out, and counted.

    Args:
        scores: One model's score in each period.
        reference: Another's, for the same periods, events and cells. The default is a uniform map
            with the model's own numbers and magnitudes, so that only locations count.
    """
    if reference is None:
        reference = [score._replace(log_rates=score.uniform_log_rates) for score in scores]
    require(
        [len(score.log_rates) for score in scores] == [len(score.log_rates) for score in reference],
        "Two maps can be compared only on the same periods and events.",
    )
    mine, theirs = (np.hstack([[], *(s.log_rates for s in each)]) for each in (scores, reference))
    possible = np.isfinite(mine) & np.isfinite(theirs)
    differences, n_excluded = mine[possible] - theirs[possible], int((~possible).sum())
    if not (n := len(differences)):
        return Gain(np.nan, np.nan, np.nan, n_excluded)
    surplus = sum(a.expected - b.expected for a, b in zip(scores, reference, strict=True))
    gain = float(differences.sum() - surplus) / n
    reach = special.stdtrit(n - 1, 0.975) * differences.std(ddof=1) / n**0.5 if n > 1 else np.nan
    return Gain(gain, float(gain - reach), float(gain + reach), n_excluded)


def gain_table(scores: Mapping[str, Mapping[Any, MapScore]]) -> pd.DataFrame:
    """Tabulate each model's gain over a uniform map and over each other model.

    Args:
        scores: For each model, its scores by period. Two models are compared on those they share.
    """
    rows = []
    for name, mine in scores.items():
        others = {other: theirs for other, theirs in scores.items() if other != name}
        for other, theirs in {UNIFORM: mine, **others}.items():
            if shared := [period for period in mine if period in theirs]:
                own, rival = ([each[period] for period in shared] for each in (mine, theirs))
                *gain, n_excluded = information_gain(own, None if other == UNIFORM else rival)
                n_events = sum(len(score.log_rates) for score in own) - n_excluded
                rows.append([name, other, *gain, n_events, n_excluded, len(shared)])
    return pd.DataFrame(rows, columns=GAIN_COLUMNS)
