"""The three particle filters of Werner et al. (2009), for many parameter sets or records at once.

`ssis` draws each true time from the interval law and weights it by the error's density. `osis`
draws it from where the observation allows. `osir` also resamples.

Shapes: B filters, N events, P particles.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from baselines.renewal.intervals import IntervalLaw
from npp.arrays import Floats, Ints
from npp.data.records import Record
from npp.numerics.posterior import systematic_resample
from npp.runtime import Runtime

FILTERS = ("ssis", "osis", "osir")


@dataclass(frozen=True, eq=False)
class Filtered:
    """What the filters found.

    Attributes:
        scores: log p(y_k | y_0 … y_{k−1}), with 0 for the first event and beyond a record's end,
            then the log-probability of the open interval. Shape [B, N + 1].
        effective_sizes: 1/Σw² after each event, before any resampling. Shape [B, N].
        means: E[x_k | y_0 … y_k]. Shape [B, N].
        collapsed_at: The event that no particle could explain, or −1. From it on scores are −∞.
    """

    scores: Floats
    effective_sizes: Floats
    means: Floats
    collapsed_at: Ints


def _propose(
    law: IntervalLaw, ahead: Floats, error: Floats, gaussian: bool, guided: bool, u: Floats
) -> tuple[Floats, Floats]:
    """Intervals and their log weight factors, for an observation `ahead` of each particle."""
    if not guided:
        intervals = law.sample(u)
        miss = (ahead - intervals) / error
        if gaussian:
            return intervals, -(miss**2) / 2 - np.log(error * np.sqrt(2 * np.pi))
        return intervals, np.where(np.abs(miss) <= 0.5, -np.log(error), -np.inf)
    if not gaussian:
        intervals, log_mass = law.truncated(ahead - error / 2, ahead + error / 2, u)
        return intervals, log_mass - np.log(error)
    # The best proposal has no closed form here, so draw from the error's law, after the last event.
    log_later = special.log_ndtr(ahead / error)
    intervals = ahead - error * special.ndtri_exp(log_later + np.log1p(-u))
    return intervals, log_later + law.log_pdf(intervals)


def _padded(rows: list[Floats], n_filters: int) -> Floats:
    longest = max(map(len, rows))
    filled = [np.pad(row, (0, longest - len(row)), constant_values=np.nan) for row in rows]
    return np.broadcast_to(filled, (n_filters, longest))


def run_filter(
    law: IntervalLaw,
    records: Sequence[Record],
    method: str,
    n_particles: int,
    rng: np.random.Generator,
    runtime: Runtime | None = None,
) -> Filtered:
    """One filter for each record or each row of the law's parameters [B, 1].

    All filters use the same random numbers, so that a likelihood is smooth across parameters.
    """
    n_filters, gaussian = max(len(records), law.mean.size), records[0].error_law == "gaussian"
    times, errors = (
        _padded([getattr(r, name) for r in records], n_filters) for name in ("times", "errors")
    )
    scores, collapsed_at = np.zeros((n_filters, times.shape[1] + 1)), np.full(n_filters, -1)
    sizes, means = np.zeros((2, *times.shape))
    u = rng.random(n_particles)
    x = times[:, :1] + errors[:, :1] * (special.ndtri(u) if gaussian else u - 0.5)
    log_weights = np.full(x.shape, -np.log(n_particles))
    sizes[:, 0], means[:, 0] = n_particles, x.mean(axis=1)
    for k in (runtime or Runtime()).track(range(1, times.shape[1]), "filtering"):
        ended, error = np.isnan(times[:, k]), np.nan_to_num(errors[:, k, None])
        ahead, exact = np.nan_to_num(times[:, k, None]) - x, error == 0
        u, offset = rng.random(n_particles), rng.random()
        intervals, factors = _propose(
            law, ahead, np.where(exact, 1, error), gaussian, method != "ssis", u
        )
        if exact.any():
            intervals = np.where(exact, ahead, intervals)
            factors = np.where(exact, law.log_pdf(ahead), factors)
            intervals[ended], factors[ended] = 0, 0
        x, log_weights = x + intervals, log_weights + factors
        dead = np.isneginf(top := log_weights.max(axis=1))
        collapsed_at[dead & (collapsed_at < 0)] = k
        log_weights[dead], top[dead] = 0, 0
        weights = np.exp(log_weights - top[:, None])
        totals = weights.sum(axis=1)
        scores[:, k] = np.where(ended, 0, top + np.log(totals))
        log_weights -= (top + np.log(totals))[:, None]
        sizes[:, k] = totals**2 / np.einsum("bp,bp->b", weights, weights)
        means[:, k] = np.einsum("bp,bp->b", weights, x) / totals
        for row in np.flatnonzero(sizes[:, k] < n_particles / 3) if method == "osir" else []:
            x[row] = x[row, systematic_resample(weights[row], offset)]
            log_weights[row] = -np.log(n_particles)
    presents = np.array([[-np.inf if r.present is None else r.present] for r in records])
    scores[:, -1] = special.logsumexp(log_weights + law.log_sf(presents - x), axis=1)
    for row in np.flatnonzero(collapsed_at >= 0):
        scores[row, collapsed_at[row] :], sizes[row, collapsed_at[row] :] = -np.inf, 0
        means[row, collapsed_at[row] :] = np.nan
    return Filtered(scores, sizes, means, collapsed_at)
