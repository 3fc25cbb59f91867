"""Cross-validates by leaving the future out, as Bürkner, Gabry and Vehtari (2020) describe."""

from collections.abc import Callable

import numpy as np
from scipy import special

from baselines.dthp.series import Series
from npp.numerics.arrays import Floats
from npp.numerics.posterior import K_HAT_LIMIT, pareto_smooth


def leave_future_out(
    series: Series,
    in_phases: Callable[[Series], Series],
    draw: Callable[[Series], Floats],
    first: int,
    k_limit: float = K_HAT_LIMIT,
) -> tuple[Floats, int]:
    """Give the log predictive score of each scored bin after the `first`, and the number of fits.

    A posterior is carried forward by Pareto-smoothed importance weights. It is drawn afresh when
    their diagnostic k-hat passes `k_limit`, or when the change points that could be known by then
    have changed.

    Args:
        in_phases: Sets the change points of a series.
        draw: Gives the posterior draws of a series, [draws, phases, 4].
    """
    scores, n_fits, points = [], 0, None
    log_ratios = pointwise = np.empty(0)
    for row in np.flatnonzero(series.scored)[first:]:
        past = in_phases(series.head(row))
        weights, k_hat = (
            pareto_smooth(log_ratios) if past.change_points == points else (log_ratios, np.inf)
        )
        if k_hat > k_limit:
            points, n_fits = past.change_points, n_fits + 1
            whole = Series(series.values, series.scored, series.dimensions, points)
            pointwise = np.array([whole.log_probabilities(theta)[0] for theta in draw(past)])
            log_ratios = np.zeros(len(pointwise))
            weights = log_ratios - np.log(len(pointwise))
        scores.append(special.logsumexp(weights + pointwise[:, row]))
        log_ratios = log_ratios + pointwise[:, row]
    return np.array(scores), n_fits
