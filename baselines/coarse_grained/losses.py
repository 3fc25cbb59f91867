"""Defines the objectives that the estimators maximise, each with its gradient."""

from typing import Any

import numpy as np

from baselines.coarse_grained.filters import lagged_responses
from baselines.coarse_grained.hawkes import Hawkes
from baselines.coarse_grained.kernels import GAMMA_RANGE, KERNELS, SCALE_RANGE
from npp.data.counts import Counts
from npp.numerics.arrays import Floats

# The step of the central differences in the logarithm of a kernel's parameter.
STEP = 1e-5


class Problem:
    """This holds the counts to fit, and the layout and the bounds of the unknowns x.

    x holds α and then the logarithms of the kernel's parameters, each of shape [series, series].

    Attributes:
        d: The number of series.
        level: The mean count of each series, which also stands in for its missing counts.
        values, scored: The counts, and 1 for those that are explained, both [series, bins].
    """

    def __init__(self, counts: Counts, kernel: str) -> None:
        self.kernel_name, self.kernel, self.width = kernel, KERNELS[kernel], counts.width
        self.scored, self.d = counts.scored.T.astype(float), len(counts.names)
        self.level = np.nanmean(np.where(counts.scored, counts.values, np.nan), axis=0)
        self.values = np.ascontiguousarray(
            np.where(np.isnan(counts.values), self.level, counts.values).T
        )
        ranges: list[Any] = [
            (0, 1),
            np.log(np.divide(SCALE_RANGE, self.width)),
            np.log(GAMMA_RANGE),
        ]
        self.bounds = np.repeat(ranges[: 1 + len(self.kernel.names)], self.d**2, axis=0)
        # One series cannot trigger more events of another than that has. Without this bound the
        # binned Poisson and INAR estimates drift to a huge α with a huge β, which gives the same
        # kernel at whole lags as small values do.
        self.bounds[: self.d**2, 1] = (self.level[:, None] / self.level).ravel()

    def start(self, scale: float = 1.0) -> Floats:
        """Give an x to start from, at which the kernels decay at `scale` per bin."""
        alpha = (0.4 * np.eye(self.d) + 0.2 / self.d) * self.level[:, None] / self.level
        logs = [np.log(scale / self.width), 0.0][: len(self.kernel.names)]
        return np.append(alpha.ravel(), np.repeat(logs, self.d**2))

    def unpack(self, x: Floats) -> tuple[Floats, Floats]:
        """Convert x to α and the kernel's `shape`."""
        alpha, *logs = x.reshape(-1, self.d, self.d)
        return alpha, np.exp(logs)

    def lagged(self, values: Floats, shape: Floats, sampled: bool) -> Floats:
        """Convolve the earlier bins with the kernel of each pair, [series, series, bins]."""
        terms = self.kernel.geometric(shape, self.width, values.shape[1] * self.width, sampled)
        return lagged_responses(values, *terms)

    def perturbed(self, shape: Floats) -> list[tuple[Floats, Floats]]:
        """Step each of the kernel's parameters up and down, for central differences."""
        factors = np.exp(STEP * np.eye(len(shape)))[..., None, None]
        return [(shape * factor, shape / factor) for factor in factors]

    def process(self, mu: Floats, x: Floats) -> Hawkes:
        return Hawkes(mu, *self.unpack(x), self.kernel_name)


class QuadraticLoss(Problem):
    """This is minus half the loss of equation 20, which behaves as a log-likelihood."""

    def __init__(self, counts: Counts, kernel: str) -> None:
        super().__init__(counts, kernel)
        self.bounds[: self.d**2, 1] *= 10  # so that a series that is not stationary can show it
        self.centred, self.n_bins = self.values - self.level[:, None], self.scored.sum() / self.d

    def _responses(self, shape: Floats) -> tuple[Floats, Floats]:
        within = self.kernel.within_bin(shape, self.width)
        return self.lagged(self.centred, shape, False) + within[..., None] * self.centred, within

    def __call__(self, x: Floats, by_bin: bool = False) -> tuple[float, Floats]:
        """Give the value and the gradient at x, or with `by_bin` each bin's part of the latter."""
        alpha, shape = self.unpack(x)
        responses, within = self._responses(shape)
        remainder = np.eye(self.d) - alpha * within
        if np.abs(np.linalg.eigvals(alpha * within)).max() >= 1:
            return -np.inf, np.zeros(len(x))
        residuals = (self.centred - np.einsum("ij,ijn->in", alpha, responses)) * self.scored
        weighted, by_within = residuals / self.level[:, None], -np.linalg.inv(remainder).T
        derivatives = [(responses, within)]
        for up, down in self.perturbed(shape):
            above, within_above = self._responses(up)
            below, within_below = self._responses(down)
            scale = alpha / (2 * STEP)
            derivatives.append(
                (scale[..., None] * (above - below), scale * (within_above - within_below))
            )
        value = (
            self.n_bins * np.linalg.slogdet(remainder)[1]
            - np.einsum("in,in->", weighted, residuals) / 2
        )
        if by_bin:
            terms = [
                weighted[:, None] * s + (by_within * w)[..., None] * self.scored.mean(0)
                for s, w in derivatives
            ]
            return value, np.reshape(terms, (len(x), -1))
        return value, np.ravel(
            [
                np.einsum("in,ijn->ij", weighted, s) + self.n_bins * by_within * w
                for s, w in derivatives
            ]
        )


class PoissonLoss(Problem):
    """This is the log-likelihood of equations 1 and 2, which ignore triggering within a bin.

    x begins with each series' background, as a share of its level.
    """

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        values, (alpha, shape) = self.values, self.unpack(x[self.d :])
        responses = self.lagged(values, shape, True)
        means = (x[: self.d] * self.level)[:, None] + np.einsum("ij,ijn->in", alpha, responses)
        by_mean = (values / means - 1) * self.scored
        derivatives = [responses] + [
            (self.lagged(values, up, True) - self.lagged(values, down, True))
            * alpha[..., None]
            / (2 * STEP)
            for up, down in self.perturbed(shape)
        ]
        gradient = np.append(
            by_mean.sum(1) * self.level, [np.einsum("in,ijn->ij", by_mean, s) for s in derivatives]
        )
        return float(((values * np.log(means) - means) * self.scored).sum()), gradient
