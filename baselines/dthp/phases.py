"""Maximising the likelihood of phases, one by one or together on a device."""

from typing import NamedTuple

import numpy as np

from baselines.dthp import kernels
from npp.numerics.arrays import Bools, Floats
from npp.numerics.optimise import Objective


class Phase(NamedTuple):
    """The `scored` ones of some counts, with all the earlier ones as history."""

    counts: Floats
    scored: Bools
    dimensions: int

    @classmethod
    def of(cls, counts: Floats, scored: Bools, dimensions: int) -> "Phase":
        stop = np.flatnonzero(scored)[-1] + 1
        return cls(counts[:stop], scored[:stop], dimensions)

    @property
    def bounds(self) -> Floats:
        return kernels.LIMITS[: self.dimensions]

    @property
    def n_bytes(self) -> float:
        """On the torch path, which keeps every round of its scan for the gradient."""
        return 8 * len(self.counts) * (20 + 2 * np.log2(len(self.counts) + 1))

    def starts(self) -> list[Floats]:
        level = np.log(self.counts[self.scored].mean() / 4 + 0.01)
        return [np.array([level, -0.3, logit, 1.0])[: self.dimensions] for logit in (0.5, -2.0)]

    def objective(self, prior: Floats | None = None) -> Objective:
        if prior is None:
            return lambda x: kernels.log_likelihood(x, self.counts, self.scored)
        return lambda x: kernels.log_posterior(x, self.counts, self.scored, prior)
