"""One series in phases, and its maximum-likelihood fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from baselines.dthp import kernels
from baselines.dthp.phases import Phase
from npp.numerics.arrays import Bools, Floats, Ints

NO_DRAWS = np.random.default_rng(0)  # for `kernels.run` where nothing is drawn


@dataclass(frozen=True, eq=False)
class Series:
    """Counts, NaN where missing, with the bins at which later phases begin.

    Attributes:
        scored: The counts that the likelihood explains; the others are history or missing.
        dimensions: 3 for Poisson counts, 4 for negative binomial.
    """

    values: Floats
    scored: Bools
    dimensions: int
    change_points: tuple[int, ...] = ()

    @cached_property
    def phases(self) -> Ints:
        return self.phase_of(np.arange(len(self.values)))

    def phase_of(self, bins: Any) -> Any:
        return np.searchsorted(np.array(self.change_points), bins, "right")

    @cached_property
    def span(self) -> range:
        """From the first scored bin through the last."""
        rows = np.flatnonzero(self.scored)
        return range(rows[0], rows[-1] + 1)

    @cached_property
    def gaps(self) -> Ints:
        return self.span.start + np.flatnonzero(
            np.isnan(self.values[self.span.start : self.span.stop])
        )

    @cached_property
    def explained(self) -> Bools:
        """The scored bins and the gaps between them, whose counts a sampler draws."""
        explained = self.scored.copy()
        explained[self.gaps] = True
        return explained

    def in_phases(self, filled: Floats, scored: Bools) -> list[Phase]:
        masks = (scored & (self.phases == n) for n in range(len(self.change_points) + 1))
        return [Phase.of(filled, mask, self.dimensions) for mask in masks]

    def head(self, n_bins: int) -> Self:
        return replace(
            self, values=self.values[:n_bins], scored=self.scored[:n_bins], change_points=()
        )

    def with_history(self) -> Floats:
        """The counts, with nothing assumed to precede the first that is known."""
        return np.where(np.isfinite(self.values).cumsum() > 0, self.values, 0.0)

    def roughly_filled(self) -> Floats:
        values = self.with_history()
        known = np.flatnonzero(np.isfinite(values))
        return np.rint(np.interp(np.arange(len(values)), known, values[known]))

    def run(self, theta: Floats) -> tuple[Floats, Floats]:
        """Each bin's mean given the earlier ones, and the counts with gaps at their means."""
        return kernels.run(theta, self.phases, self.with_history(), NO_DRAWS, len(self.values))

    def log_probabilities(self, theta: Floats) -> tuple[Floats, Floats]:
        """Of each count given the earlier ones, and its mean."""
        means, filled = self.run(theta)
        return kernels.log_probabilities(filled, means, theta[self.phases, 3]), means

    def continued(self, thetas: Floats, first: int, stop: int, rng: np.random.Generator) -> Floats:
        """For each of `thetas`, a path of bins `first` to `stop` given the counts before them."""
        start = max(0, first - int(30 / thetas[..., 2].min()))  # earlier counts have faded
        known = np.append(self.with_history()[start:first], np.zeros(stop - first))
        phases = self.phase_of(np.arange(start, stop))
        paths = [kernels.run(theta, phases, known, rng, first - start)[1] for theta in thetas]
        return np.array([path[first - start :] for path in paths])
