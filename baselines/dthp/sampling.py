"""The posterior of a series by preconditioned MALA, with missing counts as unknowns."""

import numpy as np

from baselines.dthp import kernels
from baselines.dthp.series import Series
from npp.arrays import Bools, Floats
from npp.numerics.optimise import climb, hessian
from npp.numerics.priors import Prior


def _lognormal(mean: float, sd: float) -> Prior:
    """The paper gives the mean of μ itself, beside the standard deviation of its logarithm."""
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
    a = prior.arguments
    if prior.distribution == "gamma":
        return np.array([a["shape"], a["rate"], 0.0])
    return np.array([a["mean"], 0.0, 0.5]) / a["sd"] ** 2


class _Chain:
    def __init__(self, series: Series, prior: Prior, rng: np.random.Generator) -> None:
        self.series, self.prior, self.rng = series, _coefficients(prior), rng
        self.y = series.roughly_filled()
        n_phases = len(series.change_points) + 1
        self.masks = [series.explained & (series.phases == phase) for phase in range(n_phases)]
        modes, self.factors = map(np.array, zip(*map(self._laplace, self.masks), strict=True))
        noise = np.einsum("pij,pj->pi", self.factors, rng.standard_normal(modes.shape))
        self.x = np.clip(modes + 1.5 * noise, *(kernels.LIMITS[: series.dimensions] * 0.99).T)

    def _laplace(self, mask: Bools) -> tuple[Floats, Floats]:
        def density(x: Floats) -> tuple[float, Floats]:
            return kernels.log_posterior(x, self.y, mask, self.prior)

        n = self.series.dimensions
        bounds = kernels.LIMITS[:n] * 0.99
        start = [np.log(self.y[mask].mean() / 10 + 0.1), -0.1, 0, 2]
        mode, _ = climb(density, np.array(start[:n]), bounds)
        curvatures, axes = np.linalg.eigh(-hessian(density, mode, np.ones(n, bool), bounds))
        return mode, axes / np.sqrt(np.maximum(curvatures, 0.5))

    def advance(self, n_draws: int) -> tuple[Floats, Floats, Floats]:
        """Draws of x and of the missing counts, and each phase's acceptance rate."""
        series, accepted = self.series, np.zeros(len(self.x))
        draws, gaps = np.empty((n_draws, *self.x.shape)), np.empty((n_draws, len(series.gaps)))
        for draw in range(n_draws):
            for phase, (x, mask, factor) in enumerate(
                zip(self.x, self.masks, self.factors, strict=True)
            ):
                accepted[phase] += kernels.langevin(
                    x, self.y, mask, self.prior, factor, _THINNING, self.rng
                )
            for _ in range(3 if len(series.gaps) else 0):
                theta = np.array([kernels.constrain(x) for x in self.x])
                kernels.redraw_gaps(
                    theta, series.phases, self.y, series.explained, series.gaps, self.rng
                )
            draws[draw], gaps[draw] = self.x, self.y[series.gaps]
        return draws, gaps, accepted / (n_draws * _THINNING)

    def warm_up(self) -> None:
        """Learn the preconditioner from pilot runs, and aim at MALA's best acceptance rate."""
        steps = np.ones(len(self.x))
        for _ in range(_ROUNDS):
            draws, _, rates = self.advance(_PILOT)
            for phase, rate in enumerate(rates):
                shape = self.factors[phase] / steps[phase]
                covariance = 0.7 * np.cov(draws[:, phase].T) + 0.3 * shape @ shape.T
                steps[phase] *= np.exp(rate - 0.574)
                self.factors[phase] = steps[phase] * np.linalg.cholesky(covariance)


def sample(
    series: Series, prior: Prior, chains: int, draws: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """θ of shape [chains, draws, phases, 4], and the missing counts [chains, draws, gaps]."""
    thetas, gaps = [], []
    for own in rng.spawn(chains):
        chain = _Chain(series, prior, own)
        chain.warm_up()
        x, missing, _ = chain.advance(draws)
        thetas.append([[kernels.constrain(row) for row in draw] for draw in x])
        gaps.append(missing)
    return np.array(thetas), np.array(gaps)


def interpolate(series: Series, theta: Floats, n_draws: int, rng: np.random.Generator) -> Floats:
    """Draws [draws, gaps] of the missing counts under one θ, given the counts on both sides."""
    y, draws = series.roughly_filled(), []
    for _ in range(n_draws + 50):
        for _ in range(3):
            kernels.redraw_gaps(theta, series.phases, y, series.explained, series.gaps, rng)
        draws.append(y[series.gaps])
    return np.array(draws[50:])
