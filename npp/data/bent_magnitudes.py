"""Defines a Gutenberg-Richter law whose slope changes, as it does at most injection sites.

There large events are often far rarer than the b-value of the small ones says. A taper would all
but rule out an event above the largest so far, whereas this law keeps an exponential tail.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from npp.data.magnitudes import LOG_10, GutenbergRichter, Piece, likeliest_beta, round_to_step
from npp.numerics.arrays import Floats

# Each bend has a quarter of the events of the last above it, and the highest has at least so many.
_THINNING, _FEWEST_IN_THE_TAIL = 4, 40
# Each slope is drawn towards the straight law's, which counts as so many events.
_PRIOR_EVENTS = 10
# The straight law is kept unless a likelihood-ratio test rejects it at this level.
_LEVEL = 0.001


@dataclass(frozen=True, eq=False)
class BentGutenbergRichter(GutenbergRichter):
    """In this law log P(M ≥ m) is linear in pieces. `beta` stays that of the straight law.

    Attributes:
        starts: The magnitude at which each piece begins. The first is `edge`.
        betas: The slope in each piece.
    """

    starts: Floats
    betas: Floats

    @property
    def tail_b_value(self) -> float:
        return float(self.betas[-1] / LOG_10)

    def hazard(self, magnitudes: Any, above: float) -> Floats:
        return self._from_edge(magnitudes) - self._from_edge(above)

    def _from_edge(self, magnitudes: Floats | float) -> Floats:
        """Compute −log P(M ≥ m), before rounding."""
        widths = np.diff(self.starts, append=np.inf)
        return (np.asarray(magnitudes)[..., None] - self.starts).clip(0, widths) @ self.betas

    def sample(self, size: int, m_max: float, rng: np.random.Generator) -> Floats:
        hazards = -np.log1p(rng.random(size) * np.expm1(-self._from_edge(m_max)))
        knots = self._knots(m_max)
        return round_to_step(np.interp(hazards, self._from_edge(knots), knots), self.step)

    def pieces(self, m_max: float) -> list[Piece]:
        knots = self._knots(m_max)
        shares = -np.diff(np.exp(-self._from_edge(knots)))
        return list(map(Piece, shares / shares.sum(), knots, np.diff(knots), self.betas))

    def _knots(self, m_max: float) -> Floats:
        return np.append(self.starts[self.starts < m_max], m_max)


def bent_where_needed(straight: GutenbergRichter, magnitudes: Floats) -> GutenbergRichter:
    """Fit the bent law to these magnitudes, if they clearly reject the straight one."""
    step, falling = straight.step, np.sort(magnitudes)[::-1]
    ranks = len(falling) // _THINNING ** np.arange(1, 20)
    # These are the edges of bins, on which a bend must lie.
    edges = round_to_step(falling, step) - step / 2
    bends = np.unique(edges[ranks[ranks >= _FEWEST_IN_THE_TAIL]])
    starts = np.append(
        straight.edge, bends[(bends > straight.edge + step / 2) & (bends < edges[0])]
    )
    if len(starts) == 1:
        return straight
    counts = np.bincount(np.searchsorted(starts[1:], edges, "right"))
    exposures = (edges[:, None] - starts).clip(0, np.diff(starts, append=np.inf)).sum(axis=0)

    def log_likelihood(betas: Floats | float) -> float:
        in_own_bin = np.log(betas * special.exprel(-betas * step))
        return float(np.sum(counts * in_own_bin - betas * exposures))

    usual = exposures.sum() / counts.sum()
    betas = likeliest_beta((exposures + _PRIOR_EVENTS * usual) / (counts + _PRIOR_EVENTS), step)
    gain = log_likelihood(betas) - log_likelihood(straight.beta)
    if special.chdtrc(len(starts) - 1, 2 * max(gain, 0)) > _LEVEL:
        return straight
    return BentGutenbergRichter(straight.beta, straight.edge, step, starts, betas)
