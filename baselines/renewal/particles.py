"""Runs the three particle filters of Werner et al. (2009), for many laws or records at once.

`ssis` draws each true time from the interval law, and weights it by the error's density. `osis`
draws it from where the observation allows. `osir` also resamples.

Below, x_k is the true time of event k and y_k its observed time. In the shapes, B counts filters, N
events and P particles.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from baselines.renewal.intervals import IntervalLaw
from npp.core.runtime import Runtime
from npp.data.records import Record
from npp.numerics.arrays import Floats, Ints
from npp.numerics.devices import Device
from npp.numerics.namespaces import like, namespaces, to_host
from npp.numerics.posterior import systematic_resample

FILTERS = ("ssis", "osis", "osir")
_BYTES_PER_PARTICLE = 300
# NumPy is fastest on batches that stay in the processor's cache.
_CACHE = Device(memory_gb=0.03)


@dataclass(frozen=True, eq=False)
class Filtered:
    """This holds what the filters have found.

    Attributes:
        scores: log p(y_k | y_0 … y_{k−1}), with 0 for the first event and beyond a record's end.
            Last comes the log-probability of no further event until the present. The shape is [B, N
            + 1].
        effective_sizes: 1/Σw² of the weights w after each event, before any resampling, [B, N].
        means: E[x_k | y_0 … y_k], with shape [B, N].
        collapsed_at: The event that no particle could explain, or −1. From it on scores are −∞.
        particles: For the events that were asked for, their true times and weights, both [B, P].
    """

    scores: Floats
    effective_sizes: Floats
    means: Floats
    collapsed_at: Ints
    particles: dict[int, tuple[Floats, Floats]]


def _propose(
    law: IntervalLaw, ahead: Floats, error: Floats, gaussian: bool, guided: bool, u: Floats
) -> tuple[Floats, Floats]:
    """Draw each particle's next interval, and give the log of the factor on its weight.

    Args:
        ahead: The next observed time, less each particle's last true time.
        guided: Whether the proposal uses that observation, as in `osis` and `osir`.
        u: A uniform random number for each particle.
    """
    xp, special = law.xp, law.special
    if not guided:
        intervals = law.sample(u)
        miss = (ahead - intervals) / error
        if gaussian:
            return intervals, -(miss**2) / 2 - xp.log(error * math.sqrt(2 * math.pi))
        return intervals, xp.where(abs(miss) <= 0.5, -xp.log(error), -np.inf)
    if not gaussian:
        intervals, log_mass = law.truncated(ahead - error / 2, ahead + error / 2, u)
        return intervals, log_mass - xp.log(error)
    # The best proposal has no closed form here, so draw from the error's law, after the last event.
    log_later = special.log_ndtr(ahead / error)
    intervals = ahead - error * special.ndtri_exp(log_later + xp.log1p(-u))
    return intervals, log_later + law.log_pdf(intervals)


def _resampled(x: Any, weights: Any, offset: float) -> Any:
    """Resample the particles of each row systematically."""
    if isinstance(x, np.ndarray):
        return np.array(
            [row[systematic_resample(w, offset)] for row, w in zip(x, weights, strict=True)]
        )
    totals, n = weights.cumsum(1), x.shape[1]
    shares = like(offset + np.arange(n), x) * (totals[:, -1:] / n)
    return x.gather(1, namespaces(x)[0].searchsorted(totals, shares).clamp(max=n - 1))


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
    kept: Collection[int] = (),
) -> Filtered:
    """Run one filter for each record, or for each row of the law's parameters [B, 1].

    All filters use the same random numbers, so that a likelihood is smooth across parameters. They
    run where the law is (see `IntervalLaw.on`), and the numbers are the same on any device.
    """
    xp, special, moved = law.xp, law.special, partial(like, model=law.mean)
    n_filters = max(len(records), math.prod(law.mean.shape))
    gaussian, even = records[0].error_law == "gaussian", -math.log(n_particles)
    dates, widths = (
        _padded([getattr(r, name) for r in records], n_filters) for name in ("times", "errors")
    )
    times, errors, over = map(moved, (np.nan_to_num(dates), np.nan_to_num(widths), np.isnan(dates)))
    any_exact = (np.nan_to_num(widths) == 0).any(axis=0)
    scores = moved(np.zeros((n_filters, times.shape[1] + 1)))
    collapsed_at, (sizes, means) = moved(np.full(n_filters, -1)), moved(np.zeros((2, *times.shape)))
    u = moved(rng.random(n_particles))
    x = times[:, :1] + errors[:, :1] * (special.ndtri(u) if gaussian else u - 0.5)
    log_weights, particles = xp.full_like(x, even), {}
    sizes[:, 0], means[:, 0] = n_particles, x.mean(axis=1)
    for k in (runtime or Runtime()).track(range(1, times.shape[1]), "filtering"):
        ended, error = over[:, k], errors[:, k, None]
        ahead, exact = times[:, k, None] - x, error == 0
        u, offset = moved(rng.random(n_particles)), rng.random()
        intervals, factors = _propose(
            law, ahead, xp.where(exact, 1, error), gaussian, method != "ssis", u
        )
        if any_exact[k]:
            intervals = xp.where(exact, ahead, intervals)
            factors = xp.where(exact, law.log_pdf(ahead), factors)
            intervals[ended], factors[ended] = 0, 0
        x, log_weights = x + intervals, log_weights + factors
        collapsed = xp.isneginf(top := xp.amax(log_weights, axis=1))
        collapsed_at[collapsed & (collapsed_at < 0)] = k
        log_weights[collapsed], top[collapsed] = 0, 0
        weights = xp.exp(log_weights - top[:, None])
        totals = weights.sum(axis=1)
        scores[:, k] = xp.where(ended, 0, top + xp.log(totals))
        log_weights -= (top + xp.log(totals))[:, None]
        sizes[:, k] = totals**2 / (weights * weights).sum(axis=1)
        means[:, k] = (weights * x).sum(axis=1) / totals
        if k in kept:
            particles[k] = to_host(x).copy(), to_host(weights / totals[:, None])
        if method == "osir" and (degenerate := sizes[:, k] < n_particles / 3).any():
            x[degenerate], log_weights[degenerate] = (
                _resampled(x[degenerate], weights[degenerate], offset),
                even,
            )
    presents = moved(
        np.array([[-np.inf if r.present is None else r.present] for r in records], float)
    )
    scores[:, -1] = special.logsumexp(log_weights + law.log_sf(presents - x), 1)
    scores, sizes, means, collapsed_at = map(to_host, (scores, sizes, means, collapsed_at))
    for row in np.flatnonzero(collapsed_at >= 0):
        scores[row, collapsed_at[row] :], sizes[row, collapsed_at[row] :] = -np.inf, 0
        means[row, collapsed_at[row] :] = np.nan
    return Filtered(scores, sizes, means, collapsed_at, particles)


def total_scores(
    law: Callable[[Floats], IntervalLaw],
    records: Sequence[Record],
    points: Floats,
    method: str,
    n_particles: int,
    seed: int,
    device: Device | None,
) -> Floats:
    """Compute the log-likelihood of each record at its row of `points`, in batches."""
    totals, size = np.empty(len(points)), _BYTES_PER_PARTICLE * n_particles
    for kind in {record.error_law for record in records}:
        rows = np.flatnonzero([record.error_law == kind for record in records])
        for batch in (device or _CACHE).batches([size] * len(rows)):
            some, rng = rows[batch], np.random.default_rng(seed)
            laws = law(points[some].T[..., None])
            laws = laws if device is None else laws.on(device.name)
            found = run_filter(laws, [records[row] for row in some], method, n_particles, rng)
            totals[some] = found.scores.sum(axis=1)
    return totals
