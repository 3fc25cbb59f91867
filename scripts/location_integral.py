"""The integral of `neural_space`'s location density over its region, by importance sampling.

The proposal q mixes the network's kernels over the whole plane, where each is normalised in closed
form. It uses neither the model's sums nor its shares of the region, which are what is checked:

    ∫ p = P_q(inside the region) · E_q[p/q | inside]

Many cheap draws give the first factor, and few give the second, since p/q hardly varies.
"""

from typing import NamedTuple

import numpy as np

import npp
from npp.neural.neural_space.density import Mixture, time_weights_of
from npp.neural.neural_space.features import Events, earlier_rows, query_features
from npp.numerics.arrays import Floats


class Proposal(NamedTuple):
    """A mixture of kernels tail/π · √det A · (1 + dᵀA·d)^(−1−tail), at the offset d from a centre.

    Attributes:
        xx, xy, yy: The matrix A, per km².
    """

    weights: Floats
    x: Floats
    y: Floats
    xx: Floats
    xy: Floats
    yy: Floats
    tails: Floats

    def draw(self, n: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.weights), n, p=self.weights / self.weights.sum())
        _, x, y, xx, xy, yy, tails = (column[chosen] for column in self)
        # The limit keeps the heaviest tails finite, and lies far outside any region.
        radii = np.sqrt(np.expm1(np.minimum(rng.exponential(size=n) / tails, 200)))
        angles = rng.uniform(0, 2 * np.pi, n)
        north = radii * np.sin(angles) / np.sqrt(yy - xy**2 / xx)
        east = radii * np.cos(angles) / np.sqrt(xx) - xy / xx * north
        return np.column_stack([x + east, y + north])

    def density(self, locations: Floats) -> Floats:
        heights = self.weights * self.tails / np.pi * np.sqrt(self.xx * self.yy - self.xy**2)
        totals = np.zeros(len(locations))
        for first in range(0, len(heights), 256):
            _, x, y, xx, xy, yy, tails = (column[first : first + 256] for column in self)
            east, north = locations[:, :1] - x, locations[:, 1:] - y
            spreads = 1 + east * (xx * east + 2 * xy * north) + yy * north**2
            totals += spreads ** (-1 - tails) @ heights[first : first + 256]
        return totals / self.weights.sum()


def _round_kernels(weights: Floats, centres: Floats, widths: Floats) -> Floats:
    """Give the columns of a `Proposal`, with the smoothed map's tail."""
    zeros = np.zeros(len(weights))
    return np.vstack([weights, *centres.T, widths**-2, zeros, widths**-2, zeros + 0.5])


def _proposal(mixture: Mixture, time: float) -> Proposal:
    setup, events, region = mixture.network.setup, mixture.events, mixture.region
    counts = np.searchsorted(events.times, [time])
    query = query_features(setup, events, earlier_rows(counts), np.array([time]), np.ones(1, bool))
    (time_weights,), (backgrounds,) = time_weights_of(mixture.network, query, counts)
    past, smoothed = slice(counts[0]), setup.background
    positions = setup.position(time - events.times[past])
    middle, reach = np.array(region.shape.centroid.coords), np.sqrt([region.area / 4])
    members = []
    for kernels, by_age, (mapped, uniform) in zip(
        mixture.kernels, time_weights, backgrounds, strict=True
    ):
        # A kernel as wide as the region, of which about a third lies inside, covers what is level.
        level = np.array([3 * (uniform + mapped * smoothed.level * region.area)])
        parts = [
            _round_kernels(level, middle, reach),
            _round_kernels(mapped * smoothed.masses, smoothed.centres, smoothed.widths),
        ]
        for kernel, at_knots in zip(kernels[..., past], by_age, strict=True):
            log_weights, east, north, *shape, _ = kernel.astype(float)
            weights = 2 ** (log_weights + np.interp(positions, range(len(at_knots)), at_knots))
            x, y = events.locations[past].T
            parts.append(np.vstack([weights, x + east, y + north, *shape]))
        member = np.hstack(parts)
        member[0] /= member[0].sum()
        members.append(member)
    return Proposal(*np.hstack(members))


def integrals(
    model: npp.NeuralSpace,
    task: npp.CatalogTask,
    times: Floats,
    rng: np.random.Generator,
    n_draws: int = 500_000,
    n_ratios: int = 300,
) -> tuple[Floats, Floats]:
    """Estimate the integral at each of the sorted times, and its standard error."""
    network, region = model.result.locations.network(task), task.located.region
    mixture = Mixture(network, Events.of(task, network.setup), region)
    shares, locations, proposed = np.empty(len(times)), [], []
    for index, time in enumerate(times):
        proposal = _proposal(mixture, time)
        drawn = proposal.draw(n_draws, rng)
        inside = drawn[region.contains(drawn)]
        shares[index] = len(inside) / n_draws
        locations.append(inside[:n_ratios])
        proposed.append(proposal.density(locations[-1]))
    ratios = model.location_density(task, times, np.array(locations)) / np.array(proposed)
    means = ratios.mean(axis=1)
    of_shares = means**2 * shares * (1 - shares) / n_draws
    of_ratios = shares**2 * ratios.var(axis=1, ddof=1) / n_ratios
    return shares * means, np.sqrt(of_shares + of_ratios)
