"""Noticing that ETAS has taken a background rate that changes for triggering."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from baselines.etas.driven.likelihood import ConstantLikelihood, DrivenLikelihood
from baselines.etas.fitting import fit_each
from baselines.etas.likelihood import Sequence
from npp.core.figures import significant
from npp.data.catalog_task import CatalogTask

# Of a longer catalog only the largest events are compared, which bounds the time that it takes.
_FEWEST_EVENTS, _MOST_EVENTS = 20, 5000
# A lower branching ratio cannot hide much of the background.
_NOTABLE_RATIO = 0.3
# Drift is warned of if it leaves under a share of the aftershocks, and gains so many nats. So where
# few are left it need only do about as well: the next event's time hardly tells the two apart.
_LEFT_AND_GAIN = ((0.3, -3.0), (0.6, 5.0))
# Otherwise it must also gain this much for each event, or most long catalogs would be warned of.
_CLEAR_GAIN, _GAIN_PER_EVENT = 5.0, 0.01


class Comparison(NamedTuple):
    """This compares a drifting background with a constant one, on the same events.

    Attributes:
        gain: In the log-likelihood. The drift is summed out, so its freedom has a price.
        aftershocks: The share of the events that are triggered, with a constant background and
            with a drifting one.
        rates: A low and a high rate of the drifting background, in events a day.
        n_events, smallest_magnitude: Those of the events that were compared.
    """

    gain: float
    aftershocks: tuple[float, float]
    rates: tuple[float, float]
    n_events: int
    smallest_magnitude: float


@lru_cache(1)  # the models of a run ask in turn
def compare_backgrounds(task: CatalogTask) -> Comparison:
    """Fit both backgrounds to the largest events of the task's fitted period.

    Both have the same priors. Without them, ETAS mimics any drift by aftershocks that come after
    days and then stop, as no real ones do.
    """
    window, catalog = task.split.fitting, task.catalog
    smallest = np.sort(catalog.magnitudes[window.rows(catalog.times)])[-_MOST_EVENTS:][0]
    sequence = Sequence.of(catalog.subset(catalog.magnitudes >= smallest), window, smallest)
    driven = DrivenLikelihood(sequence, smallest, task.covariates)
    constant, drifting = fit_each([ConstantLikelihood(sequence, smallest), driven], {}, None)
    rates, mean = driven.background_in_hindsight(drifting.theta)
    shares = 1 - np.array([constant.parameters.mu, mean]) * window.length / sequence.n_scored
    gain = drifting.log_likelihood - constant.log_likelihood
    aftershocks = shares[0], max(shares[1], 0.0)
    return Comparison(gain, aftershocks, rates, sequence.n_scored, float(smallest))


def background_warning(task: CatalogTask, branching_ratio: float) -> list[str]:
    """Warn a model with a constant background, if one that drifts explains the events."""
    n_events = task.split.fitting.count(task.catalog.times)
    if branching_ratio < _NOTABLE_RATIO or n_events < _FEWEST_EVENTS:
        return []
    gain, (before, after), rates, n_compared, smallest = compare_backgrounds(task)
    if any(after < left * before and gain > least for left, least in _LEFT_AND_GAIN):
        cause, harm = "a swarm or an injection", ", and its forecasts are not to be trusted"
    elif gain > max(_CLEAR_GAIN, _GAIN_PER_EVENT * n_compared):
        cause, harm = "swarms, or a change of the seismic network", ""
    else:
        return []
    low, high = (significant(rate, 2) for rate in rates)
    how = f"better, by {gain:,.0f} nats" if gain > _CLEAR_GAIN else "about as well"
    return [
        f"It seems that the background rate is not constant, as with {cause}. One that ranges from "
        f"about {low} to {high} events of M{smallest:g}+ a day explains them {how}, and leaves "
        f"{after:.0%} of them as aftershocks instead of {before:.0%}. If so, the branching ratio "
        f"of ETAS ({branching_ratio:.2f}) is too high{harm}. Compare with etas_driven."
    ]
