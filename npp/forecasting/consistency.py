"""Computes CSEP's consistency tests of a catalog-based forecast (Savran et al. 2020).

They give the quantiles that pyCSEP gives. Each is the share of simulated catalogs that fit the
forecast no better than the observed one does, so a small value rejects the forecast.
"""

from typing import Any

import numpy as np
import pandas as pd

from npp.forecasting.gridded import CellCounts, bins_of
from npp.numerics.arrays import Floats

TESTS = ("spatial", "magnitude", "pseudo_likelihood")
LEVEL = 0.05
# Statistics that differ by less are equal but for rounding.
_TIE = 1e-9


def consistency(counts: CellCounts, coordinates: Floats, magnitudes: Floats) -> dict[str, Any]:
    """Give a `…_quantile` and a `…_verdict` for each of `TESTS`, from the observed events.

    As in pyCSEP, an event in a cell that no simulation reached is left out of the two tests of
    locations, and counted as `n_unreached`. It would have lowered their quantiles, so a failure
    stands, but a pass is `inconclusive`. Without events there is neither quantile nor verdict.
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
        histogram = np.bincount(bins_of(counts.bins, magnitudes), minlength=len(counts.bins))
        all_of = np.vstack([counts.by_size.sum(axis=0), histogram, counts.by_size[sizes > 0]])
        scaled = np.log10(1 + len(cells) * all_of / all_of.sum(axis=1, keepdims=True))
        distances = ((scaled[1:] - scaled[0]) ** 2).sum(axis=1)
        quantiles["magnitude"] = (distances[1:] >= distances[0] - _TIE).mean()
    row: dict[str, Any] = {f"{test}_quantile": float(value) for test, value in quantiles.items()}
    row["n_unreached"] = len(cells) - len(reached)
    for test, quantile in quantiles.items():
        blind = np.isnan(quantile) or (row["n_unreached"] and test != "magnitude")
        verdict = "fail" if quantile < LEVEL else "inconclusive" if blind else "pass"
        row[f"{test}_verdict"] = verdict if len(cells) else None
    return row


def passes(periods: pd.DataFrame) -> dict[str, pd.Series]:
    """Say for the number test and each of `TESTS` whether each period with a verdict passes."""
    found = {"number": periods[["delta_1", "delta_2"]].dropna().min(axis=1) >= LEVEL / 2}
    return found | {test: periods[f"{test}_verdict"].dropna() == "pass" for test in TESTS}


def pass_rates(periods: pd.DataFrame) -> dict[str, str]:
    """Sum up each test for a table, as "85 of 94, 3 inconclusive"."""
    rates = {}
    for test, passed in passes(periods).items():
        n_open = (periods[f"{test}_verdict"] == "inconclusive").sum() if test in TESTS else 0
        rates[test.replace("_", "-")] = f"{passed.sum():,} of {len(passed):,}" + (
            f", {n_open:,} inconclusive" if n_open else ""
        )
    return rates
