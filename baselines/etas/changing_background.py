"""Noticing that a fit has taken a background rate that changes for triggering."""

from typing import Any

import numpy as np

from npp.core.model import EventModel
from npp.data.catalog_task import CatalogTask
from npp.data.split import Window
from npp.numerics.arrays import Floats

_MOST_STEPS, _FEWEST_IN_A_STEP, _ROUNDS = 12, 5, 100
# The warning needs a branching ratio from this, of which the steps leave less than this share.
_NOTABLE_RATIO, _LEFT = 0.3, 0.4


def rate_steps(times: Floats, window: Window) -> Floats:
    """Give the edges of periods with Poisson rates of their own, by binary segmentation.

    A step must raise the log-likelihood by log n, the BIC's price of its time and its rate.
    """
    edges, splits = [*window], {window: _best_split(times, window)}
    while len(edges) < _MOST_STEPS + 2:
        period = max(splits, key=lambda period: splits[period][0])
        gain, time = splits.pop(period)
        if gain < np.log(len(times)):
            break
        edges.append(time)
        for half in (Window(period.start, time), Window(time, period.end)):
            splits[half] = _best_split(times, half)
    return np.sort(edges)


def _best_split(times: Floats, window: Window) -> tuple[float, float]:
    own = times[window.rows(times)]
    before = np.arange(_FEWEST_IN_A_STEP, len(own) - _FEWEST_IN_A_STEP + 1)
    if not len(before):
        return 0.0, window.start
    cuts, after = (own[before - 1] + own[before]) / 2, len(own) - before
    early, late, whole = cuts - window.start, window.end - cuts, len(own) / window.length
    gains = before * np.log(before / early / whole) + after * np.log(after / late / whole)
    return float(gains.max()), float(cuts[gains.argmax()])


def background_warning(model: EventModel[Any], task: CatalogTask) -> list[str]:
    """Warn if steps in the background explain the targets better than most of the triggering does.

    It fits λ(t) = μ_j + k·λ_fit(t) by EM, with the model's rate λ_fit and a rate μ_j for each of
    the `rate_steps`. Where the triggering is real, k stays near 1.
    """
    window, branching_ratio = task.split.fitting, model.params()["branching_ratio"]
    times = task.targets.times[window.rows(task.targets.times)]
    if branching_ratio < _NOTABLE_RATIO or len(times) < 2 * _FEWEST_IN_A_STEP:
        return []
    edges = rate_steps(times, window)
    if not (n_steps := len(edges) - 2):
        return []
    fitted = model.rates(task, np.concatenate([[window.start], times, [window.end]]))
    # A model of all events may miss the number of targets, which is no fault of its background.
    expected = len(times)
    rates = np.exp(fitted.log_intensity[1:-1]).clip(1e-300) * expected / fitted.compensator.sum()
    steps, lengths = np.searchsorted(edges, times, side="right") - 1, np.diff(edges)
    whole_rates = np.bincount(steps) / lengths
    kept, background = 0.5, whole_rates / 2
    for _ in range(_ROUNDS):
        shares = background[steps] / (background[steps] + kept * rates)
        background, kept = np.bincount(steps, shares) / lengths, (1 - shares).sum() / expected
        if kept > 0.9:
            return []
    gain = np.log(background[steps] / rates + kept).sum()
    # By the BIC, the four parameters of the triggering cost as much as two steps.
    if kept >= _LEFT or gain <= max(n_steps - 2, 0.5) * np.log(len(times)):
        return []
    sharpest = np.abs(np.diff(np.log(whole_rates))).argmax()
    return [
        f"The background rate is not constant, as in a swarm or under injection: it goes from "
        f"{whole_rates[sharpest]:.3g} to {whole_rates[sharpest + 1]:.3g} events a day at "
        f"{task.axis.spelled(edges[sharpest + 1])}. Such steps explain the events better (by "
        f"{gain:,.0f} nats) and leave {kept:.0%} of the triggering. ETAS takes them for "
        f"aftershocks, so its branching ratio ({branching_ratio:.2f}) is too high, and its "
        "forecasts are not to be trusted."
    ]
