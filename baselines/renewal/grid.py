"""Filters a record deterministically, with each true time on a grid about its observed time.

The transition from a node to a cell of the next event takes the interval law's exact mass in that
cell, so the error falls with the square of the number of cells. In the shapes, N counts events and
M cells.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from baselines.renewal.intervals import IntervalLaw
from npp.data.records import Record
from npp.numerics.arrays import Floats
from npp.numerics.compiling import compiled

_GAUSSIAN_REACH = 4.5


def error_cells(error_law: str, n_cells: int) -> tuple[Floats, Floats]:
    """Give the cells' edges for a dating error of size 1, and the error's probability in each."""
    if error_law == "uniform":
        return np.linspace(-0.5, 0.5, n_cells + 1), np.full(n_cells, 1 / n_cells)
    edges = np.linspace(-_GAUSSIAN_REACH, _GAUSSIAN_REACH, n_cells + 1)
    masses = np.exp(-((edges[1:] + edges[:-1]) ** 2) / 8)
    return edges, masses / masses.sum()


@compiled
def _forward(first: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Give the filtered probabilities and each event's likelihood, by the forward algorithm."""
    weights, totals = np.empty((len(steps) + 1, len(first))), np.zeros(len(steps))
    weights[0] = first
    for k in range(len(steps)):
        weights[k + 1] = 0.0
        for i in range(len(first)):
            for j in range(len(first)):
                weights[k + 1, j] += weights[k, i] * steps[k, i, j]
        totals[k] = weights[k + 1].sum()
        # After an impossible event the filter starts afresh from that event's own date.
        weights[k + 1] = weights[k + 1] / totals[k] if totals[k] > 0 else first
    return weights, totals


@dataclass(frozen=True, eq=False)
class GridFilter:
    """This holds the results of the grid filter. `GridFilter.run` computes them.

    Attributes:
        nodes, weights: The possible true times [N, M], and their filtered probabilities.
        steps: For each later event, the unnormalised transitions to it, [N − 1, M, M].
        open_interval: For each of the last event's nodes, the log-probability of no further event
            until the present.
        scores: The scores, as `particles.Filtered` has them for one filter.
    """

    nodes: Floats
    weights: Floats
    steps: Floats
    open_interval: Floats
    scores: Floats

    @classmethod
    def run(cls, law: IntervalLaw, record: Record, n_cells: int) -> "GridFilter":
        """Filter a record. The first true time has a flat prior, so it follows the error's law."""
        unit, masses = error_cells(record.error_law, n_cells if record.errors.any() else 1)
        errors, exact = record.errors[:, None], record.errors[1:] == 0
        offsets = errors * (unit[1:] + unit[:-1]) / 2
        ahead = np.diff(record.times)[:, None] - offsets[:-1]  # of each earlier node, [N − 1, M]
        steps, log_scales = np.empty((len(ahead), len(masses), len(masses))), np.zeros(len(ahead))
        if not exact.all():
            widths = errors[1:][~exact, None]
            cells = law.cell_masses(ahead[~exact, :, None] + widths * unit)
            steps[~exact] = np.maximum(cells, 0) * masses / (widths * (unit[1] - unit[0]))
        densities = law.log_pdf(ahead[exact])
        log_scales[exact] = np.maximum(densities.max(axis=1), -1e300)
        steps[exact] = np.exp(densities - log_scales[exact, None])[..., None] * masses
        weights, totals = _forward(masses, steps)
        nodes = record.times[:, None] + offsets
        waited = law.log_sf((-np.inf if record.present is None else record.present) - nodes[-1])
        closing = special.logsumexp(waited, b=weights[-1]) if record.present is not None else 0.0
        with np.errstate(divide="ignore"):
            return cls(
                nodes, weights, steps, waited, np.hstack([0, np.log(totals) + log_scales, closing])
            )

    def smoothed(self) -> Floats:
        """Compute each true time's probabilities, given the whole record and its open interval."""
        future = np.exp(self.open_interval - self.open_interval.max())
        smoothed = self.weights.copy()
        for k in reversed(range(len(smoothed))):
            smoothed[k] *= future
            future = self.steps[k - 1] @ future
            future = future / future.max() if future.any() else np.ones(len(future))
        return smoothed / smoothed.sum(axis=1, keepdims=True)

    def quantiles(self, weights: Floats, levels: tuple[float, ...]) -> Floats:
        """Compute quantiles [levels, N] of the true times, under filtered or smoothed weights."""
        middles = weights.cumsum(axis=1) - weights / 2
        return np.transpose(
            [np.interp(levels, cdf, nodes) for cdf, nodes in zip(middles, self.nodes, strict=True)]
        )
