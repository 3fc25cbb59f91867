"""Computes the expected descendants of the events of a period. NumPy and torch share this.

The period is cut into bins. With A_c[b, b′] the direct aftershocks in bin b′ that kernel c of an
average event in bin b has, and C_c the convolution with that kernel in space, an event in bin b
and all its descendants come to

    F_b = I + Σ_c Σ_b′ A_c[b, b′]·C_c·F_b′,

where kernels are mixtures of `GaussianScales`.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from npp.neural.operational.kernels import N_FADING, N_KERNELS, Kernels, Shapes
from npp.numerics.arrays import Floats
from npp.numerics.namespaces import cast, namespaces
from npp.numerics.space.gaussian_scales import GaussianScales

_MOST_BRANCHING = 0.9
# The step in ln D of the table of widths.
_WIDTH_STEP = 0.02


def branching_ratio(shapes: Shapes, offspring: Kernels, days: float) -> Any:
    """Count the direct aftershocks within so many days, where `offspring` sum to one event's."""
    productivity = offspring.productivity[:, :N_FADING].sum(0)
    return productivity @ shapes.shares(cast(0.0, productivity), cast(days, productivity))


def subcritical_factor(shapes: Shapes, offspring: Kernels, days: float) -> Any:
    """Give the factor on their productivity, at most 1, that keeps a cascade from running away."""
    return (_MOST_BRANCHING / branching_ratio(shapes, offspring, days)).clip(max=1)


def bin_edges(days: float, n_bins: int) -> Floats:
    """Cut a period into bins that are short at both ends, where rates and descendants change."""
    return days * (1 - np.cos(np.linspace(0, np.pi, n_bins + 1))) / 2


def direct_shares(shapes: Shapes, edges: Floats) -> Any:
    """Give the share of each kernel that falls from one bin into another, [bins, bins, kernels]."""
    lags = (edges - (edges[1:, None] + edges[:-1, None]) / 2).clip(0)
    return shapes.shares(cast(lags[:, :-1], shapes.onsets), cast(np.diff(lags), shapes.onsets))


def shares_by_bin(shapes: Shapes, edges: Floats, ages: Any, elapsed: Any) -> Any:
    """Give the share of each kernel of earlier events in each bin, [events, bins, kernels].

    `ages` are the events' at the period's start, and `elapsed` is the catalog's.
    """
    xp, lengths = namespaces(ages)[0], cast(np.diff(edges), ages)
    fading = shapes.shares(ages[:, None] + cast(edges[:-1], ages), lengths)
    lasting = lengths / (elapsed + 0 * ages)[:, None]
    return xp.concatenate([fading, lasting[..., None]], -1)


class Cascade(NamedTuple):
    """This says what the events of each bin lead to within the period.

    Attributes:
        edges: Those of the bins, in days from the period's start.
        families: The matrices F_b, [bins, scales, scales].
    """

    shapes: Shapes
    scales: GaussianScales
    edges: Floats
    families: Any

    @classmethod
    def of(cls, shapes: Shapes, scales: GaussianScales, edges: Floats, offspring: Kernels) -> Self:
        """Solve for F, where `offspring` are kernels whose sum is that of an average event."""
        xp, n_bins, n_scales = namespaces(shapes.onsets)[0], len(edges) - 1, len(scales)
        mixtures = scales.mixtures(offspring.log_squares, shapes.tails)
        mean = xp.einsum("nc,ncj->cj", offspring.productivity, mixtures)[:N_FADING]
        step = xp.einsum("abc,cjk->ajbk", direct_shares(shapes, edges), scales.convolutions(mean))
        size = n_bins * n_scales
        matrix = cast(np.eye(size), step) - step.reshape(size, size)
        families = xp.linalg.solve(matrix, cast(np.tile(np.eye(n_scales), (n_bins, 1)), step))
        return cls(shapes, scales, edges, families.reshape(n_bins, n_scales, n_scales))

    def expected(self, kernels: Kernels, by_bin: Any) -> Any:
        """Give the events of all generations that earlier ones lead to, [events, scales].

        `by_bin` are their `shares_by_bin`.
        """
        mixtures = self.scales.mixtures(kernels.log_squares, self.shapes.tails)
        families = self.families.reshape(-1, len(self.scales))
        direct = (by_bin * kernels.productivity[:, None]) @ mixtures
        return direct.reshape(-1, len(families)) @ families

    def expected_of_old(self, kernels: Kernels, ages: Floats, elapsed: float) -> Floats:
        """Give `expected` for events so old that they trigger evenly throughout the period.

        They are most of a catalog, so their widths are rounded, and looked up in a table.
        """
        shares = shares_by_bin(self.shapes, self.edges[[0, -1]], ages, elapsed)[:, 0]
        steps = np.rint(kernels.log_squares / _WIDTH_STEP).astype(np.int64)
        first, last = steps.min(initial=0), steps.max(initial=0)
        widths = np.tile(_WIDTH_STEP * np.arange(first, last + 1)[:, None], N_KERNELS)
        family = np.tensordot(np.diff(self.edges) / self.edges[-1], self.families, 1)
        table = np.vstack(self.scales.mixtures(widths, self.shapes.tails)) @ family
        rows = N_KERNELS * (steps - first) + np.arange(N_KERNELS)
        entries = (shares * kernels.productivity).ravel(), rows.ravel()
        starts = N_KERNELS * np.arange(len(ages) + 1)
        return sparse.csr_array((*entries, starts), (len(ages), len(table))) @ table

    def expected_anywhere(self) -> Any:
        """Give the events that a rate of one a day leads to, wherever they fall."""
        return cast(np.diff(self.edges), self.families) @ self.families[:, 0].sum(-1)
