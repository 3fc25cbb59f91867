"""Finds the change points of a series, which are the bins at which later phases begin.

Every rule sees only the series that it is given, and so never the counts that are forecast.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pandas as pd

from baselines.dthp.fitting import highest_value, search_each
from baselines.dthp.phases import Phase
from baselines.dthp.series import Series
from npp.numerics.devices import Device


def usable(series: Series, points: Iterable[int], shortest: int) -> tuple[int, ...]:
    """Keep the change points that leave at least `shortest` scored bins on each side."""
    kept = [0]
    for point in sorted(point for point in points if point > 0):
        if min(series.scored[kept[-1] : point].sum(), series.scored[point:].sum()) >= shortest:
            kept.append(int(point))
    return tuple(kept[1:])


def after_peak(series: Series, shortest: int) -> tuple[int, ...]:
    """Put a change point after the peak of the 7-bin mean, if that has since fallen by a fifth."""
    level = pd.Series(series.values).rolling(7, 1, center=True).mean()[series.scored]
    fallen = level.iloc[-1] < 0.8 * level.max()
    return usable(series, [level.idxmax() + 1] if fallen else [], shortest)


def at_turns(series: Series, shortest: int) -> tuple[int, ...]:
    """Put a change point after each peak and trough of the 14-bin mean.

    A peak or a trough counts once the mean has moved away from it by a fifth.
    """
    level = pd.Series(series.values).rolling(14, 1, center=True).mean()[series.scored]
    logs, sign, extreme = np.log1p(level), 1, level.index[0]
    turns: list[int] = []
    for row, value in logs.items():
        if sign * (value - logs[extreme]) > 0:
            extreme = row
        elif sign * (logs[extreme] - value) > -np.log(0.8):
            turns, sign, extreme = [*turns, extreme + 1], -sign, row
    return usable(series, turns, shortest)


def by_penalised_likelihood(
    series: Series, shortest: int, most: int, device: Device | None = None
) -> tuple[int, ...]:
    """Find up to `most` change points by binary segmentation under the BIC.

    The penalty counts each change point as one more parameter, beside those of its phase.
    """
    filled, rows = series.roughly_filled(), np.flatnonzero(series.scored)
    penalty = (series.dimensions + 1) / 2 * np.log(len(rows))
    values: dict[tuple[int, int], float] = {}

    def phase(first: int, stop: int) -> Phase:
        scored = np.zeros(len(filled), bool)
        scored[rows[first:stop]] = True
        return Phase.of(filled, scored, series.dimensions)

    def evaluate(spans: list[tuple[int, int]]) -> None:
        new = [span for span in spans if span not in values]
        found = search_each(highest_value, [phase(*span) for span in new], device)
        values.update(zip(new, found, strict=True))

    def best_cut(first: int, stop: int) -> tuple[float, int]:
        """Give the highest gain from one cut, and that cut, by a grid that is refined."""
        low, high = first + shortest, stop - shortest
        while low <= high:
            cuts = np.unique(np.linspace(low, high, 25).astype(int)).tolist()
            evaluate(
                [(first, stop), *((first, cut) for cut in cuts), *((cut, stop) for cut in cuts)]
            )
            gains = [values[first, cut] + values[cut, stop] - values[first, stop] for cut in cuts]
            best = int(np.argmax(gains))
            if len(cuts) == high - low + 1:
                return gains[best], cuts[best]
            low, high = cuts[max(best - 1, 0)], cuts[min(best + 1, len(cuts) - 1)]
        return -np.inf, first

    edges = [0, len(rows)]
    for _ in range(most):
        gain, cut = max(best_cut(first, stop) for first, stop in pairwise(edges))
        if gain <= penalty:
            break
        edges = sorted([*edges, cut])
    # A cut made early can prove needless, or a little misplaced, once its neighbours are there.
    index = 1
    while index < len(edges) - 1:
        gain, edges[index] = best_cut(edges[index - 1], edges[index + 1])
        if gain <= penalty:
            del edges[index]
        else:
            index += 1
    return tuple(rows[edges[1:-1]].tolist())
