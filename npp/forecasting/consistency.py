"""CSEP's tests of a catalog forecast (Savran et al. 2020), for all its catalogs at once.

They give the quantiles that pyCSEP gives. Each is the share of simulated catalogs that fit the
forecast no better than the observed one does, so a small value rejects the forecast.
"""

import numpy as np
import pandas as pd

from npp.arrays import Floats
from npp.forecasting.gridded import CellCounts

TESTS = ("spatial", "magnitude", "pseudo_likelihood")
LEVEL = 0.05
# Statistics that differ by less are equal but for rounding.
_TIE = 1e-9


def consistency(counts: CellCounts, coordinates: Floats, magnitudes: Floats) -> dict[str, float]:
    """`…_quantile` for each of `TESTS`, given the observed events; NaN where there are none.

    As in pyCSEP, an event in a cell that no simulation reached is left out of the two tests of
    places, and counted as `n_unreached`.
    """
    cells = counts.grid.cells_at(coordinates)
    cells, magnitudes = cells[cells >= 0], magnitudes[cells >= 0]
    rates, sizes = counts.by_cell.mean(axis=0), counts.by_size.sum(axis=1)
    reached = cells[rates[cells] > 0]
    quantiles = dict.fromkeys(TESTS, np.nan)
    if len(reached):
        logs = np.log(rates, out=np.zeros(len(rates)), where=rates > 0)
        totals, observed = counts.by_cell @ logs, logs[reached]
        means = totals[sizes > 0] / sizes[sizes > 0]
        quantiles["spatial"] = (means <= observed.mean() + _TIE).mean()
        quantiles["pseudo_likelihood"] = (totals <= observed.sum() + _TIE).mean()
    if len(cells) and sizes.any():
        histogram = np.bincount(counts.bins_of(magnitudes), minlength=len(counts.bins))
        all_of = np.vstack([counts.by_size.sum(axis=0), histogram, counts.by_size[sizes > 0]])
        scaled = np.log10(1 + len(cells) * all_of / all_of.sum(axis=1, keepdims=True))
        distances = ((scaled[1:] - scaled[0]) ** 2).sum(axis=1)
        quantiles["magnitude"] = (distances[1:] >= distances[0] - _TIE).mean()
    named = {f"{test}_quantile": float(value) for test, value in quantiles.items()}
    return named | {"n_unreached": len(cells) - len(reached)}


def passes(periods: pd.DataFrame) -> dict[str, pd.Series]:
    """For the number test and each of `TESTS`, the verdict of each period that has one."""
    found = {"number": periods[["delta_1", "delta_2"]].dropna().min(axis=1) >= LEVEL / 2}
    return found | {test: periods[f"{test}_quantile"].dropna() >= LEVEL for test in TESTS}
