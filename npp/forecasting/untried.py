"""Notices plans that take a covariate where it has not been, as a site's first shut-in does."""

from collections.abc import Mapping

import numpy as np

from npp.core.figures import significant
from npp.data.covariates import Covariates
from npp.data.split import Window
from npp.numerics.arrays import Floats

# A brief pause says little of a long one, so means are compared. They span the forecast's period,
# or this share of the past if that is less.
_SHARE_OF_THE_PAST, _N_MEANS = 0.1, 200
# A plan may pass the earlier means by this share of their largest size.
_MARGIN = 0.25


def untried_plans(plans: Mapping[str, Covariates], past: Window, future: Window) -> list[str]:
    """Say in a sentence for each plan which covariate it takes well beyond its earlier range."""
    days, found = min(future.length, _SHARE_OF_THE_PAST * past.length), []
    for subject, plan in plans.items():
        for name in plan.names:
            before, planned = (_moving_means(plan.only([name]), w, days) for w in (past, future))
            beyond = np.abs(planned - planned.clip(before.min(), before.max()))
            if beyond.max() > _MARGIN * np.abs(before).max():
                low, high, far = map(
                    significant, (before.min(), before.max(), planned[beyond.argmax()])
                )
                found.append(
                    f"{subject} takes {name} to {far}; brief spells aside, it has kept "
                    f"{f'to {low}' if low == high else f'between {low} and {high}'}."
                )
    return found


def _moving_means(series: Covariates, window: Window, days: float) -> Floats:
    edges = np.append(window.start, series.edges.clip(*window))
    totals = np.append([0, 0], np.cumsum(series.durations(window) * np.nan_to_num(series.values.T)))
    starts = np.linspace(window.start, window.end - days, _N_MEANS)
    return (np.interp(starts + days, edges, totals) - np.interp(starts, edges, totals)) / days
