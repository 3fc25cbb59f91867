"""Fits a Hawkes process by maximum likelihood, and chooses how many decay rates it needs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from baselines.coarse_grained.hawkes import Hawkes
from baselines.hawkes.likelihood import Gradient, Observed
from npp.core.runtime import Runtime
from npp.numerics.arrays import Floats
from npp.numerics.optimise import assess_maximum, maximise
from npp.storable import Storable

# β is one number, one for each type that is excited, or one for each pair.
DECAYS = ("shared", "type", "pair")

# Each type's background keeps at least this many expected events, so that none is impossible.
_LEAST_BACKGROUND, _LEAST_TRIGGERED = 0.5, 1e-6
# Standard errors take two evaluations for each parameter.
_MOST_FOR_ERRORS = 80


@dataclass(frozen=True, eq=False)
class HawkesFit(Storable):
    """This is a fitted Hawkes process.

    Attributes:
        decays: Which of `DECAYS` it has.
        errors: The standard errors of `mu`, `alpha` and `beta`, with NaN where one is not known.
    """

    process: Hawkes
    decays: str
    log_likelihood: float
    errors: dict[str, Floats]


@dataclass(frozen=True)
class _Search:
    """This searches in coordinates whose curvatures are all about alike, however rare a type is.

    They are the square roots of the numbers of events that each μ and α explains, and log β times
    the root of the number of events that it bears on.

    Attributes:
        counts: The number of events of each type.
        limits: The least and the greatest β.
        fixed: The parameters that the user has set.
    """

    likelihood: Callable[[Floats, Floats, Floats], Gradient]
    exposure: float
    counts: Floats
    limits: tuple[float, float]
    fixed: dict[str, Floats]
    decays: str = "shared"

    @property
    def _beta_scale(self) -> Floats:
        by_pair = np.minimum.outer(self.counts, self.counts) / len(self.counts)
        return np.sqrt(self._pooled(by_pair)) / 2

    def _pooled(self, by_pair: Floats) -> Floats:
        """Add up the entries of the pairs that share a β."""
        return by_pair.sum({"shared": (0, 1), "type": 1, "pair": ()}[self.decays], keepdims=True)  # type: ignore[call-overload]

    def pack(self, mu: Floats, alpha: Floats, beta: Floats) -> Floats:
        ones = np.ones(alpha.shape)
        log_beta = self._pooled(np.log(beta) * ones) / self._pooled(ones)
        roots = np.sqrt(mu * self.exposure), np.sqrt(alpha * self.counts)
        return np.concatenate([x.ravel() for x in (*roots, log_beta * self._beta_scale)])

    def _parts(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        n = len(self.counts)
        return x[:n], x[n : n + n * n].reshape(n, n), x[n + n * n :].reshape(self._beta_scale.shape)

    def unpack(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        mu, alpha, beta = self._parts(x)
        return mu**2 / self.exposure, alpha**2 / self.counts, np.exp(beta / self._beta_scale)

    def slopes(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Give the derivative of each parameter in its coordinate."""
        mu, alpha, _ = self._parts(x)
        return 2 * mu / self.exposure, 2 * alpha / self.counts, self.unpack(x)[2] / self._beta_scale

    def objective(self, x: Floats) -> tuple[float, Floats]:
        found = self.likelihood(*self.unpack(x))
        terms = zip((found.mu, found.alpha, self._pooled(found.beta)), self.slopes(x), strict=True)
        return found.value, np.concatenate([(by * slope).ravel() for by, slope in terms])

    @property
    def bounds(self) -> Floats:
        ones = np.ones((len(self.counts),) * 2)
        low = {
            "mu": ones[0] * _LEAST_BACKGROUND / self.exposure,
            "alpha": ones * _LEAST_TRIGGERED / self.counts,
            "beta": ones * self.limits[0],
        }
        high = {"mu": ones[0] * np.inf, "alpha": ones * np.inf, "beta": ones * self.limits[1]}
        return np.column_stack([self.pack(**end | self.fixed) for end in (low, high)])

    def criterion(self, x: Floats, value: float) -> float:
        """Compute Akaike's criterion in nats, with only the β of pairs that trigger any events."""
        return value - float((self._pooled(self._parts(x)[1] ** 2) >= 1).sum())

    def standard_errors(self, x: Floats) -> dict[str, Floats]:
        bounds, errors = self.bounds, np.full(len(x), np.nan)
        # Where a pair triggers nothing, the likelihood is flat in its β and lopsided in its α.
        triggered = self._parts(x)[1] ** 2
        idle = np.concatenate([self.counts < 0, triggered < 1, self._pooled(triggered) < 1], None)
        bounds[idle] = x[idle, None]
        if 0 < (bounds[:, 0] < bounds[:, 1]).sum() <= _MOST_FOR_ERRORS:
            errors = np.sqrt(np.diag(assess_maximum(self.objective, x, bounds).covariance))
        mu, alpha, beta = (e * s for e, s in zip(self._parts(errors), self.slopes(x), strict=True))
        return {"mu": mu, "alpha": alpha, "beta": beta * np.ones(alpha.shape)}


def fit_hawkes(
    likelihood: Callable[[Floats, Floats, Floats], Gradient],
    data: Observed,
    n_types: int,
    decays: list[str],
    fixed: dict[str, Floats],
    runtime: Runtime,
) -> HawkesFit:
    """Fit each kind of `decays` from where the last one ended, and keep the best by AIC."""
    counts = np.maximum(np.bincount(data.types[data.is_scored], minlength=n_types), 0.5)
    gaps = np.delete(
        np.diff(data.times, prepend=0), data.offsets[:-1].clip(max=len(data.times) - 1)
    )
    gaps = np.append(gaps[gaps > 0], data.exposure / counts.sum())
    limits = 0.1 / (data.ends - data.starts).max(), 1 / gaps.min()
    search = _Search(likelihood, data.exposure, counts, limits, fixed)
    mu, alpha = counts / data.exposure / 2, np.outer(counts / counts.sum() / 2, np.ones(n_types))
    # The likelihood may have a maximum at each of several time scales.
    starts = [search.pack(mu, alpha, 1 / gap) for gap in np.quantile(gaps, [0.05, 0.5, 0.95])]
    tried = [maximise(search.objective, start, search.bounds, 15) for start in starts]
    reached, fits = search.unpack(max(tried, key=lambda found: found[1])[0]), []
    for kind in runtime.track(decays, "Fitting the decay rates"):
        search = replace(search, decays=kind)
        # A coordinate at 0 has no gradient, so a pair that had been switched off gets a new start.
        start = search.pack(reached[0], np.maximum(reached[1], alpha / 100), reached[2])
        x, value = maximise(search.objective, start, search.bounds, 500)
        fits.append((search.criterion(x, value), search, x, value))
        reached = search.unpack(x)
    _, search, x, value = max(fits, key=lambda fit: fit[0])
    best = search.unpack(x)
    process = Hawkes.of(best[0], best[1], best[2] * np.ones(alpha.shape))
    return HawkesFit(process, search.decays, float(value), search.standard_errors(x))
