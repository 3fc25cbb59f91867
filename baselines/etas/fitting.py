"""Maximum-likelihood ETAS fits, with standard errors and an account of how each ended."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from baselines.etas.likelihood import RANGES, Likelihood, Sequence
from baselines.etas.parameters import NAMES, BranchingLimit, ETASParameters
from npp.core.runtime import Runtime
from npp.errors import FitError, require_choice
from npp.numerics.arrays import Floats
from npp.numerics.coordinates import Coordinates, Range, check_fixed
from npp.numerics.devices import DEFAULT_MEMORY_GB, Device
from npp.numerics.lockstep import BatchObjective, in_batches
from npp.numerics.optimise import Maximum, Objective, assess_maximum, maximise, maximise_frugally
from npp.numerics.threads import threaded_map
from npp.process.smoothed_map import SmoothedMap
from npp.storable import Storable

Parameters = TypeVar("Parameters")

# Threads pay only where the compiled sums outweigh the optimiser's own Python.
EVENTS_FOR_THREADS = 20_000
# On the torch path, for each start.
_BYTES_PER_EVENT = 4000


@dataclass(frozen=True)
class ETASFit(Storable, Generic[Parameters]):
    """This is a maximum of the likelihood.

    Attributes:
        log_likelihood: For a spatial model this is a mean over the events, estimated from drawn
            parents. A smoothed background is then that of the other periods.
        standard_errors: From the observed information, given the background's map. Parameters
            that are fixed, on a bound or not identified have none.
        on_bound: The parameters that ended on a bound.
        others: The values of the further parameters, of the background and of detection.
        background: The background's map, for a spatial model.
    """

    parameters: Parameters
    log_likelihood: float
    standard_errors: dict[str, float]
    converged: bool
    on_bound: list[str]
    others: dict[str, float] = field(default_factory=dict)
    background: SmoothedMap | None = field(default=None, repr=False)

    def values(self) -> dict[str, float]:
        """Give the value of every fitted or fixed parameter, by its name."""
        values = vars(self.parameters) | self.others
        return {name: value for name, value in values.items() if name not in ("m_ref", "m_min")}

    @property
    def theta(self) -> Floats:
        """These are the `values`, as a likelihood takes them."""
        return np.array([*self.values().values()])

    def warnings(self, harmless_bounds: Collection[str] = ()) -> list[str]:
        """List the reasons to distrust the fit."""
        found = [] if self.converged else ["The fit did not converge; do not trust its parameters."]
        if names := [name for name in self.on_bound if name not in harmless_bounds]:
            found.append(f"The fit ended on a bound of {', '.join(names)}.")
        return found


TemporalFit = ETASFit[ETASParameters]


def fit_sequences(
    sequences: list[Sequence],
    *,
    fixed: Mapping[str, float | None] | None = None,
    backend: str = "numba",
    device: str = "cpu",
    max_evaluations: int = 1000,
    memory_gb: float = DEFAULT_MEMORY_GB,
) -> list[TemporalFit]:
    """Fit ETAS to each sequence from three starts, and keep its best maximum.

    Args:
        fixed: Values for any of mu, K, alpha, c and p, which are then not fitted.
        backend: `numba` fits one after another on the CPU. `torch`, or any other `device`,
            evaluates as many sequences and starts together as fit into `memory_gb`.
    """
    require_choice("backend", backend, ("numba", "torch"))
    given, chosen = check_fixed(fixed or {}, RANGES), Device.of(backend, device, memory_gb)
    return _run([_Search(Likelihood(s), given, None, max_evaluations) for s in sequences], chosen)


def fit_each(
    likelihoods: list[Likelihood],
    fixed: Mapping[str, float],
    limit: BranchingLimit | None,
    device: Device | None = None,
    runtime: Runtime | None = None,
) -> list[TemporalFit]:
    """Maximise each likelihood. A fit that exceeds the limit is repeated on the limit."""
    fits = _run([_Search(likelihood, fixed) for likelihood in likelihoods], device, runtime)
    over = [index for index, fit in enumerate(fits) if limit and limit.exceeded_by(fit.theta)]
    limited = iter(_run([_Search(likelihoods[index], fixed, limit) for index in over], device))
    return [next(limited) if index in over else fit for index, fit in enumerate(fits)]


@dataclass
class _Search:
    """This searches one likelihood. With a `limit`, K takes the value that reaches it."""

    likelihood: Likelihood
    fixed: Mapping[str, float]
    limit: BranchingLimit | None = None
    max_evaluations: int = 1000

    def __post_init__(self) -> None:
        ranges = self.likelihood.ranges | ({"K": Range(1.0, 1.0, "log")} if self.limit else {})
        self.space = Coordinates(ranges, self.fixed)
        self.starts = [self.space.point(theta) for theta in self.likelihood.starts(self.fixed)]

    @np.errstate(divide="ignore", invalid="ignore")
    def _evaluate(self, likelihood: Objective, x: Floats) -> tuple[float, Floats]:
        theta = self.space.values(x)
        moved, jacobian = self.limit.reached(theta) if self.limit else (theta, None)
        value, gradient = likelihood(moved)
        gradient = gradient if jacobian is None else gradient @ jacobian
        return value, gradient * self.space.derivatives(theta)

    @np.errstate(divide="ignore", invalid="ignore")
    def maximise(self, starts: list[Floats], likelihood: Objective) -> Maximum:
        """Search from each start and assess the best end. `likelihood` may be the batched one."""
        objective, bounds = partial(self._evaluate, likelihood), self.space.bounds
        is_long = len(self.likelihood.sequence.times) > EVENTS_FOR_THREADS
        each = threaded_map if is_long and len(starts) > 1 else map
        if (scales := self.likelihood.scales) is not None:
            end = maximise_frugally(objective, starts, bounds, scales, each)
            return assess_maximum(objective, end, bounds)
        ends = each(lambda x: maximise(objective, x, bounds, self.max_evaluations), starts)
        return assess_maximum(objective, max(ends, key=lambda end: end[1])[0], bounds)

    def fit(self, maximum: Maximum) -> TemporalFit:
        if not np.isfinite(maximum.value):
            raise FitError("The likelihood is 0: with these fixed values an event has no cause.")
        theta, on_bound = self.space.values(maximum.x), self.space.named(maximum.on_bound)
        if self.limit:
            theta, on_bound = self.limit.reached(theta)[0], [*on_bound, "branching_ratio"]
        others, errors = self.space.by_name(theta), self.space.standard_errors(maximum)
        values = {name: others.pop(name) for name in NAMES}
        parameters = ETASParameters(**values, m_ref=self.likelihood.sequence.m_ref)
        return ETASFit(parameters, maximum.value, errors, maximum.converged, on_bound, others)


def _run(
    searches: list[_Search], device: Device | None, runtime: Runtime | None = None
) -> list[TemporalFit]:
    if device is None:
        shown = runtime.track(searches, "fits") if runtime and len(searches) > 1 else searches
        return [search.fit(search.maximise(search.starts, search.likelihood)) for search in shown]
    from baselines.etas.batched import BatchedLikelihood  # torch takes seconds to import

    sequences = [search.likelihood.sequence for search in searches]
    owners = np.array([index for index, search in enumerate(searches) for _ in search.starts])

    def objective_for(batch: list[int]) -> BatchObjective:
        own, rows = np.unique(owners[batch], return_inverse=True)
        likelihood = BatchedLikelihood([sequences[index] for index in own], device.name)
        return lambda asking, theta: likelihood(rows[asking], theta)

    each_start = [partial(s.maximise, [start]) for s in searches for start in s.starts]
    sizes = [_BYTES_PER_EVENT * len(sequences[index].times) for index in owners]
    maxima = iter(in_batches(device, sizes, objective_for, each_start))
    return [s.fit(max((next(maxima) for _ in s.starts), key=lambda m: m.value)) for s in searches]
