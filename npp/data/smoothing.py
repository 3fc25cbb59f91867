"""Smooths away the weekly cycle of reported counts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from npp.data.counts import Counts
from npp.errors import require, require_choice


def smooth(counts: Counts, method: str, n_bins: int, seed: int) -> Counts:
    """Spread counts over a centred window of `n_bins`, and drop the last, unfinished bins.

    Args:
        method: `scatter` moves each event to a random bin of its window, as Browning et al. (2021)
            did. `rolling` takes the window's mean, rounded.
    """
    require_choice("smoothing", method, ("scatter", "rolling"))
    require(
        n_bins > 1 and n_bins % 2 and n_bins < len(counts),
        "smoothing_bins must be odd, above 1 and below the number of bins.",
    )
    values, half = counts.values, n_bins // 2
    if method == "rolling":
        smoothed = (
            pd.DataFrame(values).rolling(n_bins, 1, center=True).mean().round().to_numpy(copy=True)
        )
    else:
        shares = np.full(n_bins, 1 / n_bins)
        moved = np.random.default_rng(seed).multinomial(
            np.nan_to_num(values).astype(np.int64), shares
        )
        smoothed = np.zeros((len(values) + 2 * half, values.shape[1]))
        for shift in range(n_bins):
            smoothed[shift : shift + len(values)] += moved[..., shift]
        smoothed = smoothed[half:-half]
    # A bin beside a missing one would get too little, so it is missing too.
    smoothed[
        pd.DataFrame(np.isnan(values)).rolling(n_bins, 1, center=True).max().to_numpy() > 0
    ] = np.nan
    note = (
        f"Counts were smoothed ({method}, {n_bins} bins) and the last {half} bins dropped. "
        "Smoothing mixes later counts into earlier bins, which flatters forecasts."
    )
    source = replace(counts.source, notes=[*counts.source.notes, note])
    return replace(counts, values=smoothed, source=source).head(len(values) - half)
