"""This module estimates the statistics that a network needs before it is trained."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.data.sequences import Sequences
from npp.data.split import Window
from npp.neural.covariates.scales import CovariateScales
from npp.neural.intervals import Intervals
from npp.numerics.arrays import Floats
from npp.storable import Storable

PACE_EVENTS = 16

_LEAST_SPREAD = 0.1


def _log_waits(waits: Floats) -> tuple[float, Floats]:
    """Give the floor τ₀ of these waiting times, and each log(τ + τ₀)."""
    floor = float(np.quantile(waits[waits > 0], 1e-3))
    return floor, np.log(waits + floor)


@dataclass(frozen=True)
class WaitScales(Storable):
    """These statistics of the training events let an encoder or a decoder start near the data.

    Attributes:
        floor: The 0.1% quantile τ₀ of the waiting times τ.
        centre, spread: The mean and the standard deviation of log(τ + τ₀).
        rate: The mean number of events in a unit of time.
        shares: The share of those events that each of the decoder's types has.
    """

    floor: float
    centre: float
    spread: float
    rate: float
    shares: list[float]

    @classmethod
    def of(cls, coded: Sequences) -> Self:
        floor, logs = _log_waits(coded.event_waits[coded.is_scored])
        spread, counts = max(float(logs.std()), _LEAST_SPREAD), coded.type_counts()
        rate, shares = len(logs) / float(coded.waits.sum()), counts / counts.sum()
        return cls(floor, float(logs.mean()), spread, rate, shares.tolist())

    @property
    def typical(self) -> float:
        """This is the typical waiting time, exp(centre)."""
        return math.exp(self.centre)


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
        covariates: Those of the covariates, if the network reads any.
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
    covariates: CovariateScales | None = None

    @classmethod
    def of(cls, task: CatalogTask, window: Window) -> Self:
        """Estimate them from the window, or from the same period of each of `training_catalogs`.

        Magnitudes are then counted from each catalog's threshold, and moved to the task's.
        """
        periods = task.periods_to_train_on(window)
        waits, magnitudes, is_target = [], [], []
        for one, period in periods:
            rows = period.rows(one.catalog.times)
            waits.append(Intervals.of(one).waits[rows])
            shift = task.thresholds.cut_edge - one.thresholds.cut_edge
            magnitudes.append(one.catalog.magnitudes[rows] + shift)
            is_target.append(one.is_target[rows])
        floor, logs = _log_waits(np.concatenate(waits))
        paces = np.convolve(logs, np.ones(PACE_EVENTS) / PACE_EVENTS, "valid")
        sizes, betas = np.concatenate(magnitudes), []
        for small, counts in ((False, [x.sum() for x in is_target]), (True, [*map(len, waits)])):
            each = np.array([one.gutenberg_richter(period, small).beta for one, period in periods])
            betas.append(float(1 / np.average(1 / each, weights=counts)))
        return cls(
            floor,
            float(logs.mean()),
            max(float(logs.std()), _LEAST_SPREAD),
            float(np.quantile(paces, 0.01)),
            float(sizes.mean()),
            max(float(sizes.std()), _LEAST_SPREAD),
            len(logs) / sum(period.length for _, period in periods),
            float(np.concatenate(is_target).mean()),
            betas,
        )

    def of_waits(self, thresholds: Thresholds) -> WaitScales:
        """Give what a decoder needs. Its types are the targets and any smaller events."""
        shares = [self.target_share, max(1 - self.target_share, 1e-3)]
        statistics = self.wait_floor, self.wait_centre, self.wait_spread, self.rate
        return WaitScales(*statistics, shares[: 1 + thresholds.has_small_events])
