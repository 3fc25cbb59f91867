"""Fits the kernels' factors to a catalog, and the background's to its latest years if need be."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from npp.data.catalog_task import CatalogTask
from npp.neural.operational.adjusting import adjusted, background_change
from npp.neural.operational.described import Described
from npp.neural.operational.examples import draw_examples
from npp.neural.operational.kernels import OF_BACKGROUND
from npp.neural.operational.pretrained import KernelModel
from npp.process.zone import YEAR

_TARGETS = 3000
# The present background is judged from the latest days, or the latest events if they take longer.
_LATEST_DAYS, _LATEST_EVENTS = 2 * YEAR, 1000
# In validation, following a smaller change than this gained nothing.
_CLEAR_CHANGE = 1.5


def fit_kernels(
    model: KernelModel, task: CatalogTask, described: Described, rng: Generator
) -> tuple[KernelModel, list[str]]:
    """Adjust pretrained kernels to a task's fitted period, and give the warnings too."""
    events, _, features, _ = described
    draw = partial(draw_examples, task, events, features, rng=rng, unit=model.unit)
    model = adjusted(model, draw(min(_TARGETS, 2 * len(features))), rng)
    period, times = task.split.fitting, task.catalog.times[task.located.inside]
    since = min(period.end - _LATEST_DAYS, times[-_LATEST_EVENTS:].min(initial=period.end))
    if since < period.start + period.length / 2:
        return model, []
    change = background_change(model, draw(_LATEST_EVENTS, since=since), rng)
    if 1 / _CLEAR_CHANGE < change < _CLEAR_CHANGE:
        return model, []
    note = (
        f"Since {task.axis.spelled(np.floor(since))} the background has been {change:.2g} times "
        "what the whole catalog suggests, so it forecasts with that level. If the network or its "
        "magnitudes have changed, set data.start after the change."
    )
    return replace(model, adjustments=model.adjustments + np.log(change) * OF_BACKGROUND), [note]
