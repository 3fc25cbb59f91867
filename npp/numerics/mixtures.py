"""Evaluates, samples and fits mixtures of normal distributions."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from npp.numerics.arrays import Floats, Ints
from npp.storable import Storable

N_COMPONENTS = 5
# No component of standardised values is narrower, so that a repeated value earns a bounded score.
LEAST_SPREAD = 0.02

_ROUNDS, _MOST_VALUES = 60, 20_000


def draw_indices(log_weights: Floats, rng: np.random.Generator) -> Ints:
    """Draw an index along the last axis, in proportion to the weights."""
    return (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=-1)


@dataclass(frozen=True, eq=False)
class NormalMixtures(Storable):
    """This holds an independent mixture for each row and column, as [rows, columns, components]."""

    log_weights: Floats
    means: Floats
    spreads: Floats

    @classmethod
    def fit(cls, values: Floats, groups: Ints, n_groups: int) -> Self:
        """Fit standardised values [any, columns], with a row for each group and a last for all."""
        shape = (3, n_groups + 1, values.shape[1], N_COMPONENTS)
        fits = np.empty(shape)
        for column, of_all in enumerate(values.T):
            for group in range(n_groups + 1):
                own = of_all[((groups == group) | (group == n_groups)) & ~np.isnan(of_all)]
                fits[:, group, column] = _fit_one(own[:: 1 + len(own) // _MOST_VALUES])
        return cls(*fits)

    def take(self, rows: Ints) -> Self:
        return type(self)(self.log_weights[rows], self.means[rows], self.spreads[rows])

    def log_density(self, values: Floats) -> Floats:
        """Sum the log-densities of each row's values, without those that are NaN."""
        terms = _log_terms(np.nan_to_num(values), self.log_weights, self.means, self.spreads)
        return (special.logsumexp(terms, axis=-1) * ~np.isnan(values)).sum(axis=1)

    def sample(self, rng: np.random.Generator) -> Floats:
        chosen = draw_indices(self.log_weights, rng)[..., None]
        means, spreads = (np.take_along_axis(x, chosen, -1) for x in (self.means, self.spreads))
        return rng.normal(means, spreads)[..., 0]


def _log_terms(values: Floats, log_weights: Floats, means: Floats, spreads: Floats) -> Floats:
    scaled = (values[..., None] - means) / spreads
    return log_weights - np.log(spreads) - (scaled**2 + np.log(2 * np.pi)) / 2


def _fit_one(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Fit by expectation-maximisation, as if each component had one standard normal value more.

    That prior keeps a rare group close to the law of all.
    """
    levels = (np.arange(N_COMPONENTS) + 0.5) / N_COMPONENTS
    means, spreads = np.quantile(np.append(values, 0.0), levels), np.full(N_COMPONENTS, 0.5)
    log_weights = np.full(N_COMPONENTS, -np.log(N_COMPONENTS))
    for _ in range(_ROUNDS):
        shares = special.softmax(_log_terms(values, log_weights, means, spreads), axis=1)
        counts = shares.sum(axis=0) + 1
        log_weights, means = np.log(counts / counts.sum()), values @ shares / counts
        squares = (shares * (values[:, None] - means) ** 2).sum(axis=0) + 1 + means**2
        spreads = np.maximum(np.sqrt(squares / counts), LEAST_SPREAD)
    return log_weights, means, spreads
