"""This module estimates the statistics that a network needs before it is trained."""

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
    """These statistics of the training period standardise the inputs and initialise the decoders.

    Attributes:
        wait_floor: The 0.1% quantile τ₀ of the waiting times τ between events, in days.
        wait_centre, wait_spread: The mean and the standard deviation of log(τ + τ₀).
        busiest_pace: The 1% quantile of the mean of log(τ + τ₀) over `PACE_EVENTS` events in a row.
        magnitude_centre, magnitude_spread: The mean and the standard deviation of the magnitudes.
        rate: The mean number of events per day, of all sizes.
        target_share: The share of targets among them.
        betas: The Gutenberg-Richter β, which is b·ln 10, of the targets and of all events.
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
