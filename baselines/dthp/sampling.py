"""Samples the posterior of a series, with its missing counts as further unknowns.

The sampler is the Metropolis-adjusted Langevin algorithm (MALA), preconditioned by the posterior's
covariance as pilot runs estimate it. A *gap* is a bin whose count is missing.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from baselines.dthp import kernels
from baselines.dthp.fitting import search_each
from baselines.dthp.phases import Phase
from baselines.dthp.series import Series
from npp.core.runtime import Runtime
from npp.numerics.arrays import Floats
from npp.numerics.devices import Device
from npp.numerics.optimise import Objective, hessian, maximise
from npp.numerics.priors import Prior


def _lognormal(mean: float, sd: float) -> Prior:
    """Make a prior from the paper's terms: the mean of μ itself, and the sd of its logarithm."""
    return Prior("lognormal", {"mean": float(np.log(mean) - sd**2 / 2), "sd": sd})


MU_PRIORS = {
    "lognormal_1_1": _lognormal(1, 1),
    "lognormal_5_1.5": _lognormal(5, 1.5),
    "gamma_2_2": Prior("gamma", {"shape": 2, "rate": 2}),
    "gamma_5_1": Prior("gamma", {"shape": 5, "rate": 1}),
    "flat": Prior("gamma", {"shape": 1, "rate": 0}),
}

_THINNING, _ROUNDS, _PILOT = 10, 4, 150


def _coefficients(prior: Prior) -> Floats:
    """Convert a prior of μ to the (a, b, c) that `kernels.log_posterior` takes."""
    a = prior.arguments
    if prior.distribution == "gamma":
        return np.array([a["shape"], a["rate"], 0.0])
    return np.array([a["mean"], 0.0, 0.5]) / a["sd"] ** 2


def _laplace(phase: Phase, density: Objective) -> tuple[Floats, Floats]:
    """Find the posterior's mode, and a square root of its covariance there."""
    n, bounds = phase.dimensions, phase.bounds * 0.99
    start = [np.log(phase.counts[phase.scored].mean() / 10 + 0.1), -0.1, 0, 2]
    mode, _ = maximise(density, np.array(start[:n]), bounds)
    curvatures, axes = np.linalg.eigh(-hessian(density, mode, np.ones(n, bool), bounds))
    return mode, np.linalg.cholesky(axes / np.maximum(curvatures, 0.5) @ axes.T)


class _Chain:
    """This is a Markov chain of one series. Its `phases` are views of its counts `y`."""

    def __init__(
        self, series: Series, laplace: list[tuple[Floats, Floats]], rng: np.random.Generator
    ) -> None:
        self.series, self.rng, self.y = series, rng, series.roughly_filled()
        self.phases = series.in_phases(self.y, series.explained)
        modes, self.factors = map(np.array, zip(*laplace, strict=True))
        noise = np.einsum("pij,pj->pi", self.factors, rng.standard_normal(modes.shape))
        self.x = np.clip(modes + 1.5 * noise, *(self.phases[0].bounds * 0.99).T)
        self.steps, self.accepted = np.ones((2, len(modes)))

    def redraw_gaps(self) -> None:
        series = self.series
        for _ in range(3 if len(series.gaps) else 0):
            theta = np.array([kernels.constrain(x) for x in self.x])
            kernels.redraw_gaps(
                theta, series.phases, self.y, series.explained, series.gaps, self.rng
            )

    def adapt(self, pilot: Floats) -> None:
        """Learn the preconditioner from a pilot run, and aim at MALA's best acceptance rate."""
        for phase, rate in enumerate(self.accepted / (len(pilot) * _THINNING)):
            shape = self.factors[phase] / self.steps[phase]
            covariance = 0.7 * np.cov(pilot[:, phase].T) + 0.3 * shape @ shape.T
            self.steps[phase] *= np.exp(rate - 0.574)
            self.factors[phase] = self.steps[phase] * np.linalg.cholesky(covariance)


def _move_each(chains: list[_Chain], prior: Floats) -> None:
    """Advance each chain to its next draw, one phase after another."""
    for chain in chains:
        for i, (counts, scored, _) in enumerate(chain.phases):
            arguments = chain.x[i], counts, scored, prior, chain.factors[i], _THINNING, chain.rng
            chain.accepted[i] += kernels.langevin(*arguments)


def _move_together(chains: list[_Chain], prior: Floats, device: Device) -> Callable[[], None]:
    """Give a function that advances all chains to their next draw in one batch on a device."""
    from baselines.dthp.batched import BatchedPhases  # torch takes seconds to import

    chain_phases = [(chain, i) for chain in chains for i in range(len(chain.phases))]
    build = partial(
        BatchedPhases, [chain.phases[i] for chain, i in chain_phases], device.name, prior
    )
    fixed = None if any(len(chain.series.gaps) for chain in chains) else build()

    def move() -> None:
        draws = [kernels.langevin_draws(_THINNING, c.x.shape[1], c.rng) for c, _ in chain_phases]
        starts, factors = [c.x[i] for c, i in chain_phases], [c.factors[i] for c, i in chain_phases]
        ends = (fixed or build()).langevin(np.array(starts), np.array(factors), np.array(draws))
        for (chain, i), x, accepted in zip(chain_phases, *ends, strict=True):
            chain.x[i] = x
            chain.accepted[i] += accepted

    return move


def _run(
    chains: list[_Chain], move: Callable[[], None], n_draws: int, runtime: Runtime
) -> list[tuple[Floats, Floats]]:
    """Warm the chains up, and then give each one's draws of θ and of its missing counts."""

    def advance(n_draws: int, label: str) -> list[tuple[Floats, Floats]]:
        found: list[tuple[Floats, Floats]] = [
            (np.empty((n_draws, *c.x.shape)), np.empty((n_draws, len(c.series.gaps))))
            for c in chains
        ]
        for chain in chains:
            chain.accepted[:] = 0
        for draw in runtime.track(range(n_draws), label):
            move()
            for chain, (xs, gaps) in zip(chains, found, strict=True):
                chain.redraw_gaps()
                xs[draw], gaps[draw] = chain.x, chain.y[chain.series.gaps]
        return found

    for _ in range(_ROUNDS):
        for chain, (pilot, _) in zip(chains, advance(_PILOT, "warming up"), strict=True):
            chain.adapt(pilot)
    return [
        (np.apply_along_axis(kernels.constrain, -1, xs), gaps)
        for xs, gaps in advance(n_draws, "sampling")
    ]


def sample_each(
    many: Sequence[Series],
    prior: Prior,
    chains: int,
    draws: int,
    rngs: Sequence[np.random.Generator],
    device: Device | None = None,
    runtime: Runtime | None = None,
) -> list[tuple[Floats, Floats]]:
    """Sample the posterior of each series.

    Returns:
        For each series, θ with shape [chains, draws, phases, 4], and the missing counts with shape
            [chains, draws, gaps].
    """
    coefficients, runtime = _coefficients(prior), runtime or Runtime()
    phases = [series.in_phases(series.roughly_filled(), series.explained) for series in many]
    laplace = iter(
        search_each(_laplace, [p for each in phases for p in each], device, coefficients)
    )
    every: list[_Chain] = []
    for series, own, rng in zip(many, phases, rngs, strict=True):
        starts = [next(laplace) for _ in own]
        every += [_Chain(series, starts, stream) for stream in rng.spawn(chains)]
    if device is None:
        found = _run(every, partial(_move_each, every, coefficients), draws, runtime)
    else:
        by_index: dict[int, tuple[Floats, Floats]] = {}
        for batch in device.batches([len(c.phases) * c.phases[-1].n_bytes for c in every]):
            some = [every[index] for index in batch]
            ends = _run(some, _move_together(some, coefficients, device), draws, runtime)
            by_index.update(zip(batch, ends, strict=True))
        found = [by_index[index] for index in range(len(every))]
    groups = (found[first : first + chains] for first in range(0, len(found), chains))
    return [(np.array([t for t, _ in group]), np.array([g for _, g in group])) for group in groups]


def sample(
    series: Series, prior: Prior, chains: int, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Do what `sample_each` does, for one series."""
    return sample_each([series], prior, chains, draws, [rng])[0]


def interpolate(series: Series, theta: Floats, n_draws: int, rng: np.random.Generator) -> Floats:
    """Draw the missing counts [draws, gaps] under one θ, given the counts on both sides."""
    y, draws = series.roughly_filled(), []
    for _ in range(n_draws + 50):
        for _ in range(3):
            kernels.redraw_gaps(theta, series.phases, y, series.explained, series.gaps, rng)
        draws.append(y[series.gaps])
    return np.array(draws[50:])
