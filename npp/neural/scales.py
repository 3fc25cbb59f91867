"""What the networks take from the training period before they are trained."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from npp.data.catalog_task import CatalogTask
from npp.data.split import Window
from npp.neural.intervals import Intervals
from npp.storable import Storable

PACE_EVENTS = 16


@dataclass(frozen=True)
class Scales(Storable):
    """Statistics of the training period that standardise the inputs and start the heads.

    Attributes:
        busiest_pace: The 1% quantile of the mean log gap of `PACE_EVENTS` events in a row.
    """

    wait_floor: float
    wait_centre: float
    wait_spread: float
    busiest_pace: float
    magnitude_centre: float
    magnitude_spread: float
    rate: float
    target_share: float
    betas: list[float]

    @classmethod
    def of(cls, task: CatalogTask, window: Window) -> Self:
        rows = window.rows(task.catalog.times)
        waits, magnitudes = Intervals.of(task).waits[rows], task.catalog.magnitudes[rows]
        floor = float(np.quantile(waits[waits > 0], 1e-3))
        logs = np.log(waits + floor)
        return cls(
            floor,
            float(logs.mean()),
            max(float(logs.std()), 0.1),
            float(
                np.quantile(np.convolve(logs, np.ones(PACE_EVENTS) / PACE_EVENTS, "valid"), 0.01)
            ),
            float(magnitudes.mean()),
            max(float(magnitudes.std()), 0.1),
            len(waits) / window.length,
            float(task.is_target[rows].mean()),
            [task.gutenberg_richter(window, small).beta for small in (False, True)],
        )
