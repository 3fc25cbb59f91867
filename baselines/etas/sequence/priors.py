"""Priors for a sequence: the USGS's generic ones, and those learned from earlier sequences."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from baselines.etas.sequence.process import MagnitudeLimits, Parameters
from npp.data.catalog import Catalog
from npp.data.magnitudes import LOG_10
from npp.numerics.arrays import Floats
from npp.storable import Storable


class Generic(NamedTuple):
    """These are a tectonic region's parameters. `a` holds from `m_ref` to `m_max`."""

    a: float
    a_sd: float
    log_c: float
    p: float
    m_ref: float = 4.5
    m_max: float = 9.0


# The USGS's generic ETAS parameters (van der Elst et al. 2022; CC0), by its names of the regions.
REGIONS = {
    "global-average": Generic(a=-2.43, a_sd=0.395, log_c=-2.565, p=0.966, m_max=9.5),
    "california": Generic(a=-2.35, a_sd=0.302, log_c=-1.7696, p=1.01, m_ref=2.5),
    "ansr-absldec": Generic(a=-2.2, a_sd=0.307, log_c=-2.231, p=1.04),
    "ansr-abslocb": Generic(a=-2.52, a_sd=0.341, log_c=-1.006, p=1.072),
    "ansr-abslshc": Generic(a=-2.652, a_sd=0.467, log_c=-3.3, p=0.953),
    "ansr-deepcon": Generic(a=-2.23, a_sd=0.319, log_c=-2.059, p=1.078),
    "ansr-hotspot": Generic(a=-3.143, a_sd=0.572, log_c=-4.036, p=1.108),
    "ansr-oceanbd": Generic(a=-2.959, a_sd=0.417, log_c=-2.569, p=1.006),
    "ansr-shalcon": Generic(a=-2.463, a_sd=0.302, log_c=-2.762, p=0.96),
    "scr-generic": Generic(a=-2.364, a_sd=0.71, log_c=-1.27, p=1.042),
    "sor-generic": Generic(a=-3.302, a_sd=0.337, log_c=-3.868, p=1.136),
    "sz-generic": Generic(a=-2.268, a_sd=0.292, log_c=-2.47, p=0.981, m_max=9.5),
    "sz-inlback": Generic(a=-2.47, a_sd=0.387, log_c=-3.434, p=0.975, m_max=9.5),
    "sz-onshore": Generic(a=-2.282, a_sd=0.371, log_c=-2.73, p=0.931, m_max=9.5),
    "sz-outertr": Generic(a=-2.298, a_sd=0.386, log_c=-2.624, p=1.017, m_max=9.5),
}
REGIONS |= {"scr-abvslab": REGIONS["scr-generic"], "sor-abvslab": REGIONS["sor-generic"]}

# A mainshock's productivity scatters by this much more than its sequence's.
_OWN_SCATTER = 0.3
_EARLIER_SD = 0.25
# A zone's share of past events gives its share of the background to about a factor of 2.
_ZONE_SD = 0.3

# The generic priors count for so many sequences. That of the background is only a guess, and the
# error in what earlier sequences leave is not learned.
_GENERIC_WEIGHT = np.array(Parameters._make([5] * 8)._replace(log_mu=0.5, log_earlier=1e12))
_GENERIC_SD_WEIGHT = np.array(Parameters._make([10] * 8)._replace(log_mu=3, log_earlier=1e12))

# A mainshock this far above the threshold counts in full where priors are learned.
_LARGE = 3.0
_IS_BACKGROUND = np.array(Parameters._fields) == "log_mu"

# A catalog that opens with a sequence shows no background, so its quiet start gains these days.
_UNSEEN_QUIET_DAYS = 30.0


class LikelihoodSample(NamedTuple):
    """This is what one sequence's events say about its parameters, whatever the prior.

    Attributes:
        particles: Shape [particles, parameters].
        log_weights: Their log-likelihoods, less the log-density from which they were drawn.
        excess: How far its mainshock lies above the threshold.
    """

    particles: Floats
    log_weights: Floats
    excess: float


@dataclass(frozen=True, eq=False)
class SequencePrior(Storable):
    """The prior is a normal law for each of the `Parameters`, independent of the others."""

    mean: Floats
    sd: Floats

    @classmethod
    def generic(cls, region: str, limits: MagnitudeLimits, background: float) -> Self:
        """Make the USGS's prior for a region, with a guess of the `background` rate."""
        usgs, m_min = REGIONS[region], limits.edge + limits.step / 2
        # At b = 1, a unit more of magnitude means a tenth of the events, each ten times as
        # productive. So all units trigger alike in total, and a wider range takes a lower a.
        a = usgs.a + np.log10((usgs.m_max - usgs.m_ref) / max(usgs.m_max - m_min, 1.0))
        unbiased = -LOG_10 * _EARLIER_SD**2 / 2  # so that w has the mean 1
        laws = Parameters(
            a_mainshock=(a, np.hypot(usgs.a_sd, _OWN_SCATTER)),
            a_others=(a, usgs.a_sd),
            p=(usgs.p, 0.15),
            log_c=(usgs.log_c, 0.7),
            b_value=(1.0, 0.12),
            detection=(4.8, 0.7),
            log_mu=(np.log10(background), 0.7),
            log_earlier=(unbiased, _EARLIER_SD),
        )
        return cls(*np.array(laws).T)

    def log_density(self, particles: Floats) -> Floats:
        """Compute the log density, up to a constant."""
        return -(((particles - self.mean) / self.sd) ** 2).sum(-1) / 2

    def with_background_of(self, other: Self) -> Self:
        return type(self)(*np.where(_IS_BACKGROUND, (other.mean, other.sd), (self.mean, self.sd)))

    def in_zone(self, share: float) -> Self:
        """Adapt it to a part of the region that holds about this share of its background."""
        mean = self.mean + _IS_BACKGROUND * np.log10(max(share, 1e-9))
        return type(self)(mean, np.hypot(self.sd, _IS_BACKGROUND * _ZONE_SD))

    def learned_from(self, sequences: list[LikelihoodSample], start: Self, steps: int = 10) -> Self:
        """Find the prior that best explains the sequences, shrunk to this one, by steps of EM."""
        particles, log_weights, excess = map(np.stack, zip(*sequences, strict=True))
        # Small mainshocks are many and say little about large ones. For μ all count alike.
        relevance = np.where(_IS_BACKGROUND, 1.0, 10 ** (excess[:, None] - _LARGE).clip(max=0))
        prior, n = start, relevance.sum(0)
        for _ in range(steps):
            weights = special.softmax(log_weights + prior.log_density(particles), axis=1)[:, None]
            total = (relevance * (weights @ particles)[:, 0]).sum(0)
            mean = (total + _GENERIC_WEIGHT * self.mean) / (n + _GENERIC_WEIGHT)
            squares = (relevance * (weights @ (particles - mean) ** 2)[:, 0]).sum(0)
            variance = (squares + _GENERIC_SD_WEIGHT * self.sd**2) / (n + _GENERIC_SD_WEIGHT)
            prior = type(self)(mean, np.sqrt(variance))
        # The mean is itself uncertain, which a new sequence's prior must allow for.
        return type(self)(prior.mean, prior.sd * np.sqrt(1 + 1 / (n + _GENERIC_WEIGHT)))


def quiet_rate(events: Catalog) -> float:
    """Guess the background rate from the time before any event within a unit of the largest."""
    first = int(np.argmax(events.magnitudes >= events.magnitudes.max() - 1))
    return (first + 0.5) / (events.times[first] - events.times[0] + _UNSEEN_QUIET_DAYS)
