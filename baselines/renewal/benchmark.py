"""`renewal`: the renewal process that ignores dating errors."""

from dataclasses import dataclass, replace

import numpy as np

from baselines.renewal.family import RenewalFamily
from baselines.renewal.inference import Estimate
from npp.data.records import Record
from npp.numerics.arrays import Floats


@dataclass(kw_only=True)
class Renewal(RenewalFamily):
    """The benchmark, which takes observed times as true.

    An interval that is not positive is impossible under it: the fit leaves it out, and a score of
    −∞ counts it.
    """

    def _as_seen(self, record: Record) -> Record:
        return replace(record, errors=np.zeros(1))

    def _total(self, record: Record, seed: int, points: Floats) -> Floats:
        possible = np.hstack([True, np.diff(record.times) > 0, True])
        return self._grid_scores(record, points)[:, possible].sum(axis=1)

    def _notes(self, record: Record, found: Estimate, seed: int) -> list[str]:
        n = int((np.diff(record.times) <= 0).sum())
        return (
            [f"{n} of its intervals are not positive, so impossible; the fit is to the rest."]
            if n
            else []
        )
