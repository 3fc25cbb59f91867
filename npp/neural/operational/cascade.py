"""Computes the expected descendants of the events of a period. NumPy and torch share this.

The period is cut into bins. With A_c[b, b′] the direct aftershocks in bin b′ that kernel c of an
average event in bin b has, and C_c the convolution with that kernel in space, an event in bin b
and all its descendants come to

    F_b = I + Σ_c Σ_b′ A_c[b, b′]·C_c·F_b′,

where kernels are mixtures on a ladder of `Scales`.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from npp.neural.operational.kernels import N_FADING, Kernels, Shapes
from npp.numerics.arrays import Floats
from npp.numerics.namespaces import cast, namespaces
from npp.numerics.space.scales import Scales


def bin_edges(days: float, n_bins: int) -> Floats:
    """Cut a period into bins that are short at both ends, where rates and descendants change."""
    return days * (1 - np.cos(np.linspace(0, np.pi, n_bins + 1))) / 2


def direct_shares(shapes: Shapes, edges: Floats) -> Any:
    """Give the share of each kernel that falls from one bin into another, [bins, bins, kernels]."""
    lags = (edges - (edges[1:, None] + edges[:-1, None]) / 2).clip(0)
    return shapes.shares(cast(lags[:, :-1], shapes.onsets), cast(np.diff(lags), shapes.onsets))


class Cascade(NamedTuple):
    """This says what the events of each bin lead to within the period.

    Attributes:
        edges: Those of the bins, in days from the period's start.
        families: The matrices F_b, [bins, scales, scales].
    """

    shapes: Shapes
    scales: Scales
    edges: Floats
    families: Any

    @classmethod
    def of(cls, shapes: Shapes, scales: Scales, edges: Floats, offspring: Kernels) -> Self:
        """Solve for F, where `offspring` are kernels whose sum is that of an average event."""
        xp, n_bins, n_scales = namespaces(shapes.onsets)[0], len(edges) - 1, len(scales)
        mixtures = scales.mixtures(offspring.log_squares, shapes.tails)
        mean = xp.einsum("nc,ncj->cj", offspring.productivity, mixtures)[:N_FADING]
        step = xp.einsum("abc,cjk->ajbk", direct_shares(shapes, edges), scales.convolutions(mean))
        size = n_bins * n_scales
        matrix = cast(np.eye(size), step) - step.reshape(size, size)
        families = xp.linalg.solve(matrix, cast(np.tile(np.eye(n_scales), (n_bins, 1)), step))
        return cls(shapes, scales, edges, families.reshape(n_bins, n_scales, n_scales))

    def as_one_bin(self) -> Self:
        """Give the simpler cascade of sources that trigger evenly throughout the period."""
        mean = np.tensordot(np.diff(self.edges) / self.edges[-1], self.families, 1)
        return self._replace(edges=self.edges[[0, -1]], families=mean[None])

    def by_bin(self, ages: Any, elapsed: Any) -> Any:
        """Give the share of each kernel of earlier events in each bin, [events, bins, kernels].

        `ages` are the events' at the period's start, and `elapsed` is the catalog's.
        """
        xp, lengths = namespaces(ages)[0], cast(np.diff(self.edges), ages)
        fading = self.shapes.shares(ages[:, None] + cast(self.edges[:-1], ages), lengths)
        return xp.concatenate([fading, (lengths / elapsed[:, None])[..., None]], -1)

    def expected(self, kernels: Kernels, by_bin: Any) -> Any:
        """Give the events of all generations that earlier ones lead to, [events, scales]."""
        mixtures = self.scales.mixtures(kernels.log_squares, self.shapes.tails)
        families = self.families.reshape(-1, len(self.scales))
        direct = (by_bin * kernels.productivity[:, None]) @ mixtures
        return direct.reshape(-1, len(families)) @ families

    def expected_anywhere(self) -> Any:
        """Give the events that a rate of one a day leads to, wherever they fall."""
        return cast(np.diff(self.edges), self.families) @ self.families[:, 0].sum(-1)
