"""Defines the model `renewal`, the renewal process that ignores dating errors."""

from dataclasses import dataclass, replace

import numpy as np

from baselines.renewal.family import RenewalFamily
from baselines.renewal.inference import Estimate
from npp.data.records import Record
from npp.numerics.arrays import Floats


@dataclass(kw_only=True)
class Renewal(RenewalFamily):
    """This is a renewal process that takes the observed times as the true ones.

    The intervals between events are independent, and have one law. The model is the benchmark for
    `ParticleFilter`, which allows for dating errors. An interval that is not positive is impossible
    under it: the fit leaves it out, and it is scored as −∞.

    Attributes:
        intervals: The law: `lognormal`, `brownian_passage_time`, `weibull`, `gamma` or
            `exponential`.
        horizon: The period for which the probability of the next event is given, in the unit of the
            record's times. The default is 30 where that is years, and otherwise 1.
    """

    def _with_assumed_errors(self, record: Record) -> Record:
        return replace(record, errors=np.zeros(1))

    def _log_likelihood(self, record: Record, seed: int, points: Floats) -> Floats:
        possible = np.hstack([True, np.diff(record.times) > 0, True])
        return self._grid_scores(record, points)[:, possible].sum(axis=1)

    def _fit_warnings(self, record: Record, found: Estimate, seed: int) -> list[str]:
        n = int((np.diff(record.times) <= 0).sum())
        return (
            [f"{n} of its intervals are not positive, so impossible; the fit is to the rest."]
            if n
            else []
        )
