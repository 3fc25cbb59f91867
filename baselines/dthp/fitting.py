"""Maximises the likelihood of phases, one by one or together on a device."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from baselines.dthp import kernels
from baselines.dthp.phases import Phase
from baselines.dthp.series import Series
from npp.numerics.arrays import Floats
from npp.numerics.devices import Device
from npp.numerics.lockstep import BatchObjective, in_batches
from npp.numerics.optimise import Maximum, Objective, assess_maximum, maximise

Found = TypeVar("Found")

# A series with missing counts is fitted this many times, each time with better guesses for them.
_ITERATIONS = 4


def search_each(
    search: Callable[[Phase, Objective], Found],
    phases: Sequence[Phase],
    device: Device | None,
    prior: Floats | None = None,
) -> list[Found]:
    """Run a search on each phase's log-likelihood, or with a `prior` on its log-posterior.

    On a torch device the searches advance together, so that their evaluations are batched.
    """
    if device is None:
        return [search(phase, phase.objective(prior)) for phase in phases]
    from baselines.dthp.batched import BatchedPhases  # torch takes seconds to import

    def objective_for(batch: list[int]) -> BatchObjective:
        return BatchedPhases([phases[index] for index in batch], device.name, prior)

    sizes = [phase.n_bytes for phase in phases]
    return in_batches(device, sizes, objective_for, [partial(search, phase) for phase in phases])


def maximum(phase: Phase, objective: Objective) -> Maximum:
    """Find the maximum from several starts, with its covariance and whether it converged."""
    ends = [maximise(objective, start, phase.bounds) for start in phase.starts()]
    return assess_maximum(objective, max(ends, key=lambda end: end[1])[0], phase.bounds)


def highest_value(phase: Phase, objective: Objective) -> float:
    """Estimate the highest log-likelihood quickly, from one start."""
    return maximise(objective, phase.starts()[0], phase.bounds)[1]


def fit_series(many: Sequence[Series], device: Device | None = None) -> list[list[Maximum]]:
    """Find the maximum-likelihood parameters of each phase of each series.

    Where counts are missing, the fit alternates with setting them to their expected values.
    """
    filled, found = [series.roughly_filled() for series in many], {}
    for iteration in range(_ITERATIONS):
        waiting = [i for i, series in enumerate(many) if not iteration or len(series.gaps)]
        phases = [p for i in waiting for p in many[i].in_phases(filled[i], many[i].scored)]
        maxima = iter(search_each(maximum, phases, device))
        for i in waiting:
            found[i] = [next(maxima) for _ in range(len(many[i].change_points) + 1)]
            filled[i] = many[i].run(np.array([kernels.constrain(end.x) for end in found[i]]))[1]
    return list(found.values())
