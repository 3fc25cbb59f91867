"""Defines a phase, the part of a series over which the parameters are constant."""

from typing import NamedTuple

import numpy as np

from baselines.dthp import kernels
from npp.numerics.arrays import Bools, Floats
from npp.numerics.optimise import Objective


class Phase(NamedTuple):
    """A phase is the `scored` ones of some counts, with all the earlier counts as history.

    Attributes:
        dimensions: The number of parameters: 3 for Poisson counts, and 4 for negative binomial.
    """

    counts: Floats
    scored: Bools
    dimensions: int

    @classmethod
    def of(cls, counts: Floats, scored: Bools, dimensions: int) -> "Phase":
        """Make a phase, without the counts that follow its last scored one."""
        stop = np.flatnonzero(scored)[-1] + 1
        return cls(counts[:stop], scored[:stop], dimensions)

    @property
    def bounds(self) -> Floats:
        return kernels.LIMITS[: self.dimensions]

    @property
    def n_bytes(self) -> float:
        """This is its memory in torch, which keeps every round of the scan for the gradient."""
        return 8 * len(self.counts) * (20 + 2 * np.log2(len(self.counts) + 1))

    def starts(self) -> list[Floats]:
        """Give the x from which searches start: one with a short memory, and one with a long."""
        level = np.log(self.counts[self.scored].mean() / 4 + 0.01)
        return [np.array([level, -0.3, logit, 1.0])[: self.dimensions] for logit in (0.5, -2.0)]

    def objective(self, prior: Floats | None = None) -> Objective:
        """Give the function from x to the log-likelihood or log-posterior, and its gradient."""
        if prior is None:
            return lambda x: kernels.log_likelihood(x, self.counts, self.scored)
        return lambda x: kernels.log_posterior(x, self.counts, self.scored, prior)
