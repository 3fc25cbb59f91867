"""Defines magnitude thresholds, rounding, the Gutenberg-Richter law and completeness."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from npp.errors import InputError, require
from npp.numerics.arrays import Bools, Floats
from npp.storable import Storable

# Covers float32 and printing errors (2.9999999 is 3.0), and is far below any real difference.
TOLERANCE = 1e-6

# Stands in for the step of magnitudes that were not rounded; the error is of its square's order.
NARROWEST_BIN = 1e-6

LOG_10 = float(np.log(10))


def detect_step(magnitudes: Floats) -> float:
    """Detect the step to which magnitudes were rounded, or give 0 if they are continuous.

    One value in a hundred may be off the grid. Otherwise a few finer values would let a model gain
    by putting spikes of density on the coarse grid.
    """
    for step in (0.1, 0.05, 0.01, 0.001):
        if (np.abs(magnitudes - np.rint(magnitudes / step) * step) > TOLERANCE).mean() <= 0.01:
            return step
    return 0.0


def round_to_step(magnitudes: Floats, step: float) -> Floats:
    """Round half up, so that a value on a bin's edge falls in the bin that the edge opens."""
    if step == 0:
        return magnitudes
    return np.round(np.floor((magnitudes + TOLERANCE) / step + 0.5) * step, 10)


def at_least(magnitudes: ArrayLike, threshold: float) -> Bools:
    """Mark the magnitudes at or above the threshold, allowing for floating-point error."""
    return np.asarray(magnitudes) >= threshold - TOLERANCE


def lower_edge(threshold: float, step: float) -> float:
    """Give the lower edge of the first magnitude bin at or above the threshold."""
    return float((np.ceil((threshold - TOLERANCE) / step) - 0.5) * step) if step else threshold


@dataclass(frozen=True)
class Thresholds(Storable):
    """Events from `m_cut` are history; those from `m_target` are forecast. Both are inclusive."""

    m_cut: float
    m_target: float
    step: float

    def __post_init__(self) -> None:
        require(
            at_least(self.m_target, self.m_cut),
            f"m_target ({self.m_target:g}) is below m_cut ({self.m_cut:g}): targets must be "
            "among the events that the models see. Raise m_target or lower m_cut.",
        )

    @property
    def cut_edge(self) -> float:
        """Give the lower edge of the first magnitude bin of the history."""
        return lower_edge(self.m_cut, self.step)

    @property
    def target_edge(self) -> float:
        """Give the lower edge of the first magnitude bin of the targets."""
        return lower_edge(self.m_target, self.step)

    @property
    def has_small_events(self) -> bool:
        """Tell whether some events are history without being targets."""
        return self.target_edge > self.cut_edge + TOLERANCE


def likeliest_beta(mean_excess: Floats, step: float) -> Floats:
    """Estimate β from the mean excess of rounded magnitudes over the middle of their first bin."""
    return np.log1p(step / mean_excess) / step if step else 1 / mean_excess


class Piece(NamedTuple):
    """This share of the magnitudes lies within `width` above `start`, and has the slope `beta`."""

    share: float
    start: float
    width: float
    beta: float


@dataclass(frozen=True)
class GutenbergRichter(Storable):
    """The Gutenberg-Richter law is P(M ≥ m) = exp(−β·(m − edge)), with β = b·ln 10.

    M is the magnitude before it is rounded to `step`, and `edge` is the lower edge of the first
    bin.
    """

    beta: float
    edge: float
    step: float

    @classmethod
    def fit(cls, magnitudes: Floats, threshold: float, step: float) -> "GutenbergRichter":
        """Fit β by maximum likelihood to the rounded magnitudes at or above the threshold."""
        edge = lower_edge(threshold, step)
        excess = magnitudes[at_least(magnitudes, threshold)] - (edge + step / 2)
        if len(excess) == 0 or excess.mean() <= TOLERANCE:
            raise InputError(
                f"The b-value cannot be estimated: none of the {len(excess)} events to fit is "
                f"above the threshold magnitude {threshold:g}."
            )
        return cls(float(likeliest_beta(excess.mean(), step)), edge, step)

    @classmethod
    def with_b_value(cls, b_value: float, threshold: float, step: float) -> "GutenbergRichter":
        return cls(b_value * LOG_10, lower_edge(threshold, step), step)

    @property
    def b_value(self) -> float:
        return self.beta / LOG_10

    def hazard(self, magnitudes: Any, above: float) -> Floats:
        """Compute −log P(M ≥ m) for each magnitude m, given that M ≥ `above`."""
        return self.beta * (magnitudes - above)

    def share_above(self, edge: float) -> float:
        """Compute P(M ≥ edge), the share of events above another bin's lower edge."""
        return float(np.exp(-self.hazard(edge, self.edge)))

    def sample(self, size: int, m_max: float, rng: np.random.Generator) -> Floats:
        """Draw `size` rounded magnitudes, truncated at `m_max`."""
        return sample_magnitudes(np.full(size, self.beta), self.edge, self.step, m_max, rng)

    def pieces(self, m_max: float) -> list[Piece]:
        """Give the straight pieces of the law up to `m_max`, of which this one has one."""
        return [Piece(1.0, self.edge, m_max - self.edge, self.beta)]


def sample_magnitudes(
    beta: Floats, edge: Floats | float, step: float, m_max: Floats | float, rng: np.random.Generator
) -> Floats:
    """Draw one rounded Gutenberg-Richter magnitude for each β, truncated at `m_max`."""
    mass = -np.expm1(-beta * (m_max - edge))
    return round_to_step(edge - np.log1p(-mass * rng.random(len(beta))) / beta, step)


def completeness(magnitudes: Floats) -> float:
    """Estimate the magnitude of completeness by maximum curvature: the fullest bin of width 0.1.

    Bins start at the smallest magnitude, since a first bin that a catalog's own cut has left half
    empty would never be the fullest.
    """
    smallest = magnitudes.min()
    bins = np.floor((magnitudes - smallest + TOLERANCE) / 0.1).astype(np.int64)
    return round(float(smallest + 0.1 * np.bincount(bins).argmax()), 6)


def completeness_over_time(times: Floats, magnitudes: Floats) -> tuple[Floats, Floats]:
    """Give the middle time and the completeness of consecutive samples of about 300 events."""
    samples = np.array_split(np.arange(len(times)), max(1, len(times) // 300))
    middles = np.array([times[rows[len(rows) // 2]] for rows in samples])
    return middles, np.array([completeness(magnitudes[rows]) for rows in samples])


def b_positive(magnitudes: Floats, step: float) -> float:
    """Estimate b from rises of at least 0.2 between consecutive magnitudes (van der Elst 2021).

    An event larger than the last is seldom hidden by it, so incompleteness barely biases this.
    """
    return GutenbergRichter.fit(np.diff(magnitudes), 0.2, step).b_value
