"""Holds the compiled loops of the discrete-time Hawkes process.

The count y_t of bin t has the mean λ_t = μ + α·Σ_{s<t} y_s·β(1 − β)^{t−s−1}. Here μ is the
background, α the number of events that one event triggers, and β the share of those that fall in
the next bin. Counts are Poisson (r = ∞), or negative binomial with the variance λ + λ²/r, where r
is called the size.

Each phase has its own θ = (μ, α, β, r). Optimisers and samplers work on the unconstrained x = (log
μ, log α, logit β), which is followed by log r for the negative binomial.
"""

import math
from functools import partial

import numpy as np

from npp.numerics.arrays import Bools, Floats, Ints
from npp.numerics.compiling import compiled

# Not `npp.numerics.compiling.compiled`: nothing here vectorises, and NaN must mean missing.
_compiled = partial(compiled, fastmath=False)

# Simulated counts stop growing here, so that an explosive phase cannot overflow.
CEILING = 1e9
# Each Langevin step is scaled by a random factor in this range. Mixed lengths cope with a posterior
# whose tails are curved differently from its centre.
_STEP_LENGTHS = (0.3, 1.5)
# The lower and the upper bound of each coordinate of x.
LIMITS = np.array([[-25.0, 25.0], [-15.0, 5.0], [-12.0, 15.0], [-7.0, 12.0]])


@_compiled
def constrain(x: Floats) -> Floats:
    """Convert the unconstrained x to θ = (μ, α, β, r)."""
    size = math.exp(x[3]) if len(x) > 3 else np.inf
    return np.array([math.exp(x[0]), math.exp(x[1]), 1 / (1 + math.exp(-x[2])), size])


@_compiled
def log_probability(y: float, mean: float, size: float) -> float:
    """Compute the negative binomial log-probability of a count; an infinite size is Poisson."""
    if size == np.inf:
        return y * math.log(mean) - mean - math.lgamma(y + 1)
    log_binomial = math.lgamma(y + size) - math.lgamma(size) - math.lgamma(y + 1)
    return log_binomial + y * math.log(mean / (mean + size)) - size * math.log1p(mean / size)


@_compiled
def _digamma(x: float) -> float:
    total = 0.0
    while x < 10:
        total, x = total - 1 / x, x + 1
    q = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - q * (1 / 12 - q * (1 / 120 - q * (1 / 252 - q / 240)))


@_compiled
def log_likelihood(x: Floats, y: Floats, scored: Bools) -> tuple[float, Floats]:
    """Compute the log-likelihood of one phase up to a constant, and its gradient in x.

    Only the `scored` ones of the counts `y` are explained. The others are history.
    """
    mu, alpha, beta, size = constrain(x)
    value, gradient = 0.0, np.zeros(len(x))
    memory = memory_by_beta = 0.0  # Σ y_s·(1 − β)^{t−s−1}, and its derivative in β
    for t in range(len(y)):
        if scored[t]:
            mean = mu + alpha * beta * memory
            by_mean = y[t] / mean - 1
            if len(x) == 3:
                value += y[t] * math.log(mean) - mean
            else:
                value += log_probability(y[t], mean, size)
                by_mean *= size / (mean + size)
                by_size = _digamma(y[t] + size) - _digamma(size) - math.log1p(mean / size)
                gradient[3] += size * by_size - by_mean * mean
            gradient[0] += by_mean * mu
            gradient[1] += by_mean * alpha * beta * memory
            gradient[2] += by_mean * alpha * (memory + beta * memory_by_beta) * beta * (1 - beta)
        memory_by_beta = memory_by_beta * (1 - beta) - memory
        memory = memory * (1 - beta) + y[t] + 1e-200
    return value, gradient


@_compiled
def run(
    theta: Floats, phases: Ints, y: Floats, rng: np.random.Generator, draw_from: int
) -> tuple[Floats, Floats]:
    """Compute each bin's mean, and fill in unknown counts, under `theta` [phases, 4].

    Before the bin `draw_from`, a missing count is set to its mean. From there on all counts are
    simulated. `phases` holds the phase of each bin.
    """
    means, filled, memory = np.empty(len(y)), y.copy(), np.zeros(len(theta))
    for t in range(len(y)):
        mu, alpha, beta, size = theta[phases[t]]
        mean = means[t] = min(mu + alpha * beta * memory[phases[t]], CEILING)
        if t >= draw_from:
            filled[t] = rng.poisson(mean if size == np.inf else rng.gamma(size, mean / size))
        elif math.isnan(y[t]):
            filled[t] = mean
        for j in range(len(theta)):
            memory[j] = memory[j] * (1 - theta[j, 2]) + filled[t] + 1e-200
    return means, filled


@_compiled
def log_probabilities(y: Floats, means: Floats, sizes: Floats) -> Floats:
    return np.array([log_probability(y[t], means[t], sizes[t]) for t in range(len(y))])


@_compiled
def log_posterior(x: Floats, y: Floats, scored: Bools, prior: Floats) -> tuple[float, Floats]:
    """Compute the log-posterior of one phase up to a constant, and its gradient in x.

    With `prior` = (a, b, c), u = log μ has the log-density a·u − b·e^u − c·u², which covers the
    gamma and the lognormal priors. The priors of α and β are flat.
    """
    for i in range(len(x)):
        if not LIMITS[i, 0] < x[i] < LIMITS[i, 1]:
            return -np.inf, np.zeros(len(x))
    value, gradient = log_likelihood(x, y, scored)
    mu, _, beta, _ = constrain(x)
    value += (
        prior[0] * x[0] - prior[1] * mu - prior[2] * x[0] ** 2 + x[1] + math.log(beta * (1 - beta))
    )
    gradient[0] += prior[0] - prior[1] * mu - 2 * prior[2] * x[0]
    gradient[1] += 1
    gradient[2] += 1 - 2 * beta
    if len(x) > 3:  # log r ~ N(2, 2²)
        value -= (x[3] - 2) ** 2 / 8
        gradient[3] -= (x[3] - 2) / 4
    return value, gradient


@_compiled
def langevin(
    x: Floats,
    y: Floats,
    scored: Bools,
    prior: Floats,
    factor: Floats,
    n_steps: int,
    rng: np.random.Generator,
) -> int:
    """Move x in place by the Metropolis-adjusted Langevin algorithm, and count the accepted steps.

    The proposals have the covariance factor·factorᵀ, times the square of a random step length.
    """
    value, gradient = log_posterior(x, y, scored, prior)
    accepted = 0
    for _ in range(n_steps):
        step, noise = factor * rng.uniform(*_STEP_LENGTHS), rng.standard_normal(len(x))
        forward = noise + (step.T * gradient).sum(axis=1) / 2
        proposal = x + (step * forward).sum(axis=1)
        new_value, new_gradient = log_posterior(proposal, y, scored, prior)
        backward = forward + (step.T * new_gradient).sum(axis=1) / 2
        if (
            math.log(rng.random())
            < new_value - value + ((noise**2).sum() - (backward**2).sum()) / 2
        ):
            x[:], value, gradient, accepted = proposal, new_value, new_gradient, accepted + 1
    return accepted


@_compiled
def langevin_draws(n_steps: int, dimensions: int, rng: np.random.Generator) -> Floats:
    """Draw the random numbers of `langevin` in its order, so that torch runs the same chain."""
    draws = np.empty((n_steps, dimensions + 2))
    for step in range(n_steps):
        draws[step, 0] = rng.uniform(*_STEP_LENGTHS)
        for i in range(dimensions):
            draws[step, 1 + i] = rng.standard_normal()
        draws[step, -1] = rng.random()
    return draws


@_compiled
def redraw_gaps(
    theta: Floats, phases: Ints, y: Floats, scored: Bools, gaps: Ints, rng: np.random.Generator
) -> None:
    """Take a Metropolis step for each missing count in `y`, in place, given all the others."""
    means = run(theta, phases, y, rng, len(y))[0]
    reach = int(min(len(y), 1 + 25 / theta[:, 2].min()))
    for gap in gaps:
        change = np.rint(rng.standard_normal() * (1 + 1.5 * math.sqrt(means[gap])))
        if y[gap] + change < 0:
            continue
        size = theta[phases[gap], 3]
        gain = log_probability(y[gap] + change, means[gap], size) - log_probability(
            y[gap], means[gap], size
        )
        later = means[gap + 1 : gap + 1 + reach].copy()
        for lag in range(len(later)):
            t = gap + 1 + lag
            _, alpha, beta, size = theta[phases[t]]
            later[lag] += change * alpha * beta * (1 - beta) ** lag
            if scored[t]:
                gain += log_probability(y[t], later[lag], size) - log_probability(
                    y[t], means[t], size
                )
        if math.log(rng.random()) < gain:
            y[gap] += change
            means[gap + 1 : gap + 1 + reach] = later
