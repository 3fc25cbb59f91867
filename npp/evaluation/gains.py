"""Computes information gains, the paired differences of scores, with bootstrap intervals."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from npp.errors import require_choice, require_positive
from npp.numerics.arrays import Floats, Ints
from npp.storable import Storable


class Gain(NamedTuple):
    """This is a mean information gain in nats, with its 95% interval from `low` to `high`.

    Attributes:
        n_excluded: The outcomes that were left out because either model gave them probability 0.
    """

    mean: float
    low: float
    high: float
    n_excluded: int = 0


@dataclass(frozen=True)
class Bootstrap(Storable):
    """These options say how the intervals of gains are made.

    Attributes:
        method: `block` resamples blocks of neighbouring scores, which depend on each other. `plain`
            resamples single scores, as Stockman et al. (2023) do. Independent sequences are always
            resampled whole.
        n_samples: The number of resamples.
        block_length: The scores in a block. The default is the square root of their number.
    """

    method: str = "block"
    n_samples: int = 1000
    block_length: int | None = None

    def __post_init__(self) -> None:
        require_choice("bootstrap.method", self.method, ("block", "plain"))
        require_positive(n_samples=self.n_samples, block_length=self.block_length)

    def gain(
        self, scores: Floats, reference: Floats, seed: int = 0, sequences: Ints | None = None
    ) -> Gain:
        """Compute the mean of `scores` minus `reference`, which are for the same outcomes.

        `sequences` numbers each outcome's sequence, where there are several.
        """
        possible = np.isfinite(scores) & np.isfinite(reference)
        differences, n_excluded = scores[possible] - reference[possible], int((~possible).sum())
        owners = None if sequences is None else np.unique_inverse(sequences[possible])[1]
        if len(differences) < 2 or (owners is not None and not owners.any()):
            mean = float(differences.mean()) if len(differences) else np.nan
            return Gain(mean, np.nan, np.nan, n_excluded)
        rng = np.random.default_rng(seed)
        if owners is None:
            means = self._resampled_means(differences, rng)
        else:
            means = self._means_over_sequences(differences, owners, rng)
        low, high = np.quantile(means, [0.025, 0.975]).tolist()
        return Gain(float(differences.mean()), low, high, n_excluded)

    def _means_over_sequences(
        self, values: Floats, owners: Ints, rng: np.random.Generator
    ) -> Floats:
        totals, counts = np.bincount(owners, values), np.bincount(owners)
        draws = (rng.integers(len(counts), size=len(counts)) for _ in range(self.n_samples))
        return np.array([totals[drawn].sum() / counts[drawn].sum() for drawn in draws])

    def _resampled_means(self, values: Floats, rng: np.random.Generator) -> Floats:
        n = len(values)
        length = 1 if self.method == "plain" else min(self.block_length or math.isqrt(n), n // 2)
        # Blocks wrap around the end, so that every score is drawn equally often.
        totals = np.cumsum(np.concatenate([[0.0], values, values[: length - 1]]))
        block_means = (totals[length:] - totals[:-length]) / length
        return np.array(
            [rng.choice(block_means, n // length).mean() for _ in range(self.n_samples)]
        )
