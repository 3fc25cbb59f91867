"""Defines one series of counts in phases, and scores and continues it."""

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
    """A series holds counts, and the bins at which its later phases begin.

    Attributes:
        values: The counts, with NaN where one is missing.
        scored: Which counts the likelihood explains. The others are history, or missing.
        dimensions: The parameters of a phase: 3 for Poisson counts, and 4 for negative binomial.
        change_points: The first bin of each later phase.
    """

    values: Floats
    scored: Bools
    dimensions: int
    change_points: tuple[int, ...] = ()

    @cached_property
    def phases(self) -> Ints:
        """This is the phase of each bin, counted from 0."""
        return self.phase_of(np.arange(len(self.values)))

    def phase_of(self, bins: Any) -> Any:
        return np.searchsorted(np.array(self.change_points), bins, "right")

    @cached_property
    def span(self) -> range:
        """These are the bins from the first scored one through the last."""
        rows = np.flatnonzero(self.scored)
        return range(rows[0], rows[-1] + 1)

    @cached_property
    def gaps(self) -> Ints:
        """These are the bins within `span` whose count is missing."""
        return self.span.start + np.flatnonzero(
            np.isnan(self.values[self.span.start : self.span.stop])
        )

    @cached_property
    def explained(self) -> Bools:
        """This marks the scored bins and the gaps between them, whose counts a sampler draws."""
        explained = self.scored.copy()
        explained[self.gaps] = True
        return explained

    def in_phases(self, filled: Floats, scored: Bools) -> list[Phase]:
        """Divide the series into its phases, with these counts in place of its own."""
        masks = (scored & (self.phases == n) for n in range(len(self.change_points) + 1))
        return [Phase.of(filled, mask, self.dimensions) for mask in masks]

    def head(self, n_bins: int) -> Self:
        """Give the first bins alone, without change points, which may have come from later bins."""
        return replace(
            self, values=self.values[:n_bins], scored=self.scored[:n_bins], change_points=()
        )

    def with_history(self) -> Floats:
        """Give the counts, with 0 for those that are missing before the first known one."""
        return np.where(np.isfinite(self.values).cumsum() > 0, self.values, 0.0)

    def roughly_filled(self) -> Floats:
        """Give the counts, with the missing ones interpolated linearly and rounded."""
        values = self.with_history()
        known = np.flatnonzero(np.isfinite(values))
        return np.rint(np.interp(np.arange(len(values)), known, values[known]))

    def run(self, theta: Floats) -> tuple[Floats, Floats]:
        """Give each bin's mean given the earlier ones, and the counts with gaps at their means."""
        return kernels.run(theta, self.phases, self.with_history(), NO_DRAWS, len(self.values))

    def log_probabilities(self, theta: Floats) -> tuple[Floats, Floats]:
        """Give the log-probability and the mean of each count, given the earlier ones."""
        means, filled = self.run(theta)
        return kernels.log_probabilities(filled, means, theta[self.phases, 3]), means

    def continued(self, thetas: Floats, first: int, stop: int, rng: np.random.Generator) -> Floats:
        """Simulate the bins from `first` to `stop`, given the earlier ones, once for each θ."""
        start = max(0, first - int(30 / thetas[..., 2].min()))  # earlier counts have faded
        known = np.append(self.with_history()[start:first], np.zeros(stop - first))
        phases = self.phase_of(np.arange(start, stop))
        paths = [kernels.run(theta, phases, known, rng, first - start)[1] for theta in thetas]
        return np.array([path[first - start :] for path in paths])
