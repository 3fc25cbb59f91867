"""Maximum-likelihood ETAS fits, with standard errors and an honest account of how they ended."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from baselines.etas.likelihood import C_RANGE, P_RANGE, Likelihood, Sequence
from baselines.etas.parameters import NAMES, BranchingLimit, ETASParameters
from npp.core.runtime import Runtime
from npp.errors import FitError, require, require_choice
from npp.numerics.arrays import Floats
from npp.numerics.devices import DEFAULT_MEMORY_GB, Device
from npp.numerics.lockstep import BatchObjective, in_batches
from npp.numerics.optimise import Maximum, Objective, assess_maximum, maximise
from npp.numerics.threads import threaded_map
from npp.storable import Storable

# The background's share of the events, α, c and p. K then makes the expected count the observed.
_STARTS = ((0.3, 1.5, 0.01, 1.1), (0.1, 2.3, 0.1, 1.3), (0.6, 0.8, 0.001, 1.0))
_EVENTS_FOR_THREADS = 20_000
# On the torch path, for each start.
_BYTES_PER_EVENT = 4000
_RANGES = {"mu": (0, np.inf), "K": (1e-30, 1e12), "alpha": (0, 10), "c": C_RANGE, "p": P_RANGE}


@dataclass(frozen=True)
class ETASFit(Storable):
    """A maximum of the likelihood.

    Attributes:
        standard_errors: From the observed information. Parameters that are fixed, on a bound or
            not identified have none.
        on_bound: The parameters that ended on a bound.
    """

    parameters: ETASParameters
    log_likelihood: float
    standard_errors: dict[str, float]
    converged: bool
    on_bound: list[str]

    def warnings(self) -> list[str]:
        found = [] if self.converged else ["The fit did not converge; do not trust its parameters."]
        if self.on_bound:
            found.append(f"The fit ended on a bound of {', '.join(self.on_bound)}.")
        return found


def check_fixed(fixed: Mapping[str, float | None]) -> dict[str, float]:
    """The parameters that have a value, which must lie in the range that the likelihood serves."""
    for name, value in fixed.items():
        require_choice("A fixed parameter", name, NAMES)
        low, high = _RANGES[name]
        require(
            value is None or (isinstance(value, int | float) and low <= value <= high),
            f"fixed.{name} must lie between {low:g} and {high:g}, not at {value}.",
        )
    return {name: float(value) for name, value in fixed.items() if value is not None}


class Coordinates:
    """The space of the search: μ over the mean rate, log K, α, log c and p.

    μ stays linear so that it can reach 0. A model may add positive parameters of its own, with
    their ranges in `extra`. With a `limit`, K is not searched but takes the value that reaches it.
    """

    def __init__(
        self,
        sequence: Sequence,
        fixed: Mapping[str, float],
        extra: Mapping[str, tuple[float, float]] | None = None,
        limit: BranchingLimit | None = None,
    ) -> None:
        require(sequence.n_scored, "A sequence has no events in its window.")
        self.sequence, self.fixed, self.limit = sequence, fixed, limit
        rate, ranges = sequence.n_scored / sequence.window.length, {**_RANGES, **(extra or {})}
        if not sequence.n_history:  # only the background can explain the first event
            ranges["mu"] = (1e-9 * rate, np.inf)
        if limit is not None:
            ranges["K"] = (1.0, 1.0)
        self.names = list(ranges)
        self._logged = np.array([name not in ("mu", "alpha", "p") for name in ranges])
        self._scale = np.append(rate, np.ones(len(ranges) - 1))
        limits = np.array([[fixed[n]] * 2 if n in fixed else ranges[n] for n in ranges], float)
        self.bounds = np.stack([self.point(limit) for limit in limits.T], axis=1)

    def point(self, theta: Floats) -> Floats:
        return np.log(theta, out=theta / self._scale, where=self._logged)

    def theta(self, x: Floats) -> Floats:
        return np.exp(x, out=x * self._scale, where=self._logged)

    def jacobian(self, x: Floats) -> Floats:
        return np.where(self._logged, self.theta(x), self._scale)

    def objective(self, likelihood: Objective) -> Objective:
        def in_coordinates(x: Floats) -> tuple[float, Floats]:
            if self.limit is None:
                value, gradient = likelihood(self.theta(x))
            else:
                theta, jacobian = self.limit.reached(self.theta(x))
                value, gradient = likelihood(theta)
                gradient = gradient @ jacobian
            return value, gradient * self.jacobian(x)

        return in_coordinates

    def starts(self, *extra: float) -> list[Floats]:
        points = []
        for share, *shape in _STARTS:
            alpha, c, p = (self.fixed.get(n, v) for n, v in zip(NAMES[2:], shape, strict=True))
            K = (1 - share) * self.sequence.n_scored / self.sequence.triggered(alpha, c, p)[0]
            points.append(self.point(np.array([share * self._scale[0], K, alpha, c, p, *extra])))
        return points

    def fit(self, maximum: Maximum) -> ETASFit:
        if not np.isfinite(maximum.value):
            raise FitError(
                "The ETAS likelihood is 0: with these fixed values an event has no cause."
            )
        theta = self.theta(maximum.x)
        on_bound = [name for name, bound in zip(self.names, maximum.on_bound, strict=True) if bound]
        if self.limit is not None:
            theta, on_bound = self.limit.reached(theta)[0], [*on_bound, "branching_ratio"]
        values = dict(zip(NAMES, theta[:5].tolist(), strict=True)) | dict(self.fixed)
        errors = np.sqrt(np.diag(maximum.covariance)) * self.jacobian(maximum.x)
        return ETASFit(
            ETASParameters(**values, m_ref=self.sequence.m_ref),
            float(maximum.value),
            {
                n: float(error)
                for n, error in zip(self.names, errors, strict=True)
                if np.isfinite(error)
            },
            maximum.converged,
            on_bound,
        )


def fit_sequences(
    sequences: list[Sequence],
    *,
    fixed: Mapping[str, float | None] | None = None,
    backend: str = "numba",
    device: str = "cpu",
    max_evaluations: int = 1000,
    memory_gb: float = DEFAULT_MEMORY_GB,
) -> list[ETASFit]:
    """Fit each sequence from three starts, and keep its best maximum.

    Args:
        backend: `numba` fits one after another on the CPU. `torch`, or any other `device`,
            evaluates as many sequences and starts together as fit into `memory_gb`.
    """
    require_choice("backend", backend, ("numba", "torch"))
    spaces = [Coordinates(sequence, check_fixed(fixed or {})) for sequence in sequences]
    return fit_each(spaces, Device.of(backend, device, memory_gb), max_evaluations)


def fit_each(
    spaces: list[Coordinates],
    device: Device | None,
    max_evaluations: int = 1000,
    runtime: Runtime | None = None,
) -> list[ETASFit]:
    if device is not None:
        return _fit_together(spaces, device, max_evaluations)
    return [
        _fit_alone(space, max_evaluations) for space in (runtime or Runtime()).track(spaces, "fits")
    ]


def _fit_alone(space: Coordinates, max_evaluations: int) -> ETASFit:
    objective = np.errstate(divide="ignore", invalid="ignore")(
        space.objective(Likelihood(space.sequence))
    )
    # Threads pay only where the compiled sums outweigh the optimiser's own Python.
    each = threaded_map if len(space.sequence.times) > _EVENTS_FOR_THREADS else map
    ends = each(lambda x: maximise(objective, x, space.bounds, max_evaluations), space.starts())
    best, _ = max(ends, key=lambda end: end[1])
    with np.errstate(divide="ignore", invalid="ignore"):
        return space.fit(assess_maximum(objective, best, space.bounds))


def _fit_together(spaces: list[Coordinates], device: Device, max_evaluations: int) -> list[ETASFit]:
    from baselines.etas.batched import BatchedLikelihood  # torch takes seconds to import

    def objective_for(batch: list[int]) -> BatchObjective:
        own, rows = np.unique(np.array(batch) // len(_STARTS), return_inverse=True)
        likelihood = BatchedLikelihood([spaces[index].sequence for index in own], device.name)
        return lambda searches, theta: likelihood(rows[searches], theta)

    def search(space: Coordinates, start: Floats, ask: Objective) -> Maximum:
        objective = space.objective(ask)
        end, _ = maximise(objective, start, space.bounds, max_evaluations)
        return assess_maximum(objective, end, space.bounds)

    searches = [partial(search, space, start) for space in spaces for start in space.starts()]
    sizes = [_BYTES_PER_EVENT * len(space.sequence.times) for space in spaces for _ in _STARTS]
    maxima = iter(in_batches(device, sizes, objective_for, searches))
    return [
        space.fit(max((next(maxima) for _ in _STARTS), key=lambda maximum: maximum.value))
        for space in spaces
    ]
