"""Maximising the likelihood of phases, one by one or together on a device."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from baselines.dthp import kernels
from npp.numerics.arrays import Bools, Floats
from npp.numerics.devices import Device
from npp.numerics.lockstep import BatchObjective, in_batches
from npp.numerics.optimise import Maximum, Objective, assess_maximum, maximise

Found = TypeVar("Found")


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


def search_each(
    search: Callable[[Phase, Objective], Found],
    phases: Sequence[Phase],
    device: Device | None,
    prior: Floats | None = None,
) -> list[Found]:
    if device is None:
        return [search(phase, phase.objective(prior)) for phase in phases]
    from baselines.dthp.batched import BatchedPhases  # torch takes seconds to import

    def objective_for(batch: list[int]) -> BatchObjective:
        return BatchedPhases([phases[index] for index in batch], device.name, prior)

    sizes = [phase.n_bytes for phase in phases]
    return in_batches(device, sizes, objective_for, [partial(search, phase) for phase in phases])


def maximum(phase: Phase, objective: Objective) -> Maximum:
    ends = [maximise(objective, start, phase.bounds) for start in phase.starts()]
    return assess_maximum(objective, max(ends, key=lambda end: end[1])[0], phase.bounds)


def highest_value(phase: Phase, objective: Objective) -> float:
    """About the log-likelihood of `maximum`: from one start, and without its errors."""
    return maximise(objective, phase.starts()[0], phase.bounds)[1]
