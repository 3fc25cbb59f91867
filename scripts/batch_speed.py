"""The table of docs/speed.md about the batched paths. NPP_DEVICE names the device."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pages import Rows
from timing import seconds

from baselines import Sequence, noisy_record, simulate_catalog, simulate_counts
from baselines.coarse_grained.batched import BatchedLoss
from baselines.coarse_grained.losses import QuadraticLoss
from baselines.dthp.batched import BatchedPhases
from baselines.dthp.phases import Phase
from baselines.etas.batched import BatchedLikelihood
from baselines.etas.likelihood import Likelihood
from baselines.renewal.intervals import Lognormal
from baselines.renewal.particles import run_filter
from npp.numerics.devices import find_device

N = 256


class Paths(NamedTuple):
    """Each gives the log-likelihoods: of one problem on the CPU, and of some on the device."""

    plain: Callable[[Any], float]
    batched: Callable[[Any], Any]


def _with_gradients(plain: list[Any], batched: Any, x: Any) -> Paths:
    return Paths(
        lambda index: plain[index](x)[0], lambda rows: batched(rows, np.tile(x, (len(rows), 1)))[0]
    )


def _etas(size: int, device: str) -> Paths:
    catalogs = [simulate_catalog(days=size / 2, seed=seed).subset(slice(size)) for seed in range(N)]
    many = [Sequence.of(catalog, (0, catalog.times[-1] + 0.1), 1.0) for catalog in catalogs]
    theta = np.array([4.0, 0.01, 1.5, 0.005, 1.1])
    return _with_gradients(list(map(Likelihood, many)), BatchedLikelihood(many, device), theta)


def _counts(size: int) -> list[Any]:
    return [simulate_counts(mu=[2.0], alpha=0.6, beta=0.5, days=size, seed=s) for s in range(N)]


def _dthp(size: int, device: str) -> Paths:
    many = [Phase.of(c.values[:, 0].copy(), c.scored[:, 0].copy(), 3) for c in _counts(size)]
    plain = [phase.objective() for phase in many]
    return _with_gradients(plain, BatchedPhases(many, device), np.array([0.5, -0.5, 0.0]))


def _coarse_grained(size: int, device: str) -> Paths:
    many = [QuadraticLoss(counts, "exponential") for counts in _counts(size)]
    return _with_gradients(many, BatchedLoss(many, device), many[0].start())


def _particle_filter(size: int, device: str) -> Paths:
    many = [next(iter(noisy_record(n_events=20, seed=s).by_name.values())) for s in range(N)]
    law = Lognormal.of(-0.245, 0.7)

    def totals(law: Lognormal, rows: Any) -> Any:
        records = [many[row] for row in rows]
        return run_filter(law, records, "osir", size, np.random.default_rng(0)).scores.sum(axis=1)

    return Paths(lambda index: totals(law, [index])[0], partial(totals, law.on(device)))


def _measure(paths: Paths) -> dict[str, str]:
    rows = np.arange(N)
    difference = np.abs(paths.batched(rows) - list(map(paths.plain, rows))).max()
    together = seconds(partial(paths.batched, rows), 5)
    singly = seconds(lambda: list(map(paths.batched, rows[:, None])), 2)
    return {
        "one call, ms": f"{1e3 * together:.1f}",
        f"{N} calls, ms": f"{1e3 * singly:.0f}",
        "gain": f"{singly / together:.1f}×",
        "CPU path, ms": f"{1e3 * seconds(lambda: list(map(paths.plain, rows)), 3):.1f}",
        "difference": f"{difference:.0e}",
    }


def batches() -> Rows:
    device = find_device(os.environ.get("NPP_DEVICE", "cpu"))
    cases = {
        "etas": (_etas, "events", (100, 1000)),
        "dthp": (_dthp, "bins", (150, 1000)),
        "coarse_grained": (_coarse_grained, "bins", (150, 1000)),
        "particle_filter": (_particle_filter, "particles, 20 events", (200, 2000)),
    }
    return [
        {"model": f"`{name}`", "a problem": f"{size:,} {unit}", "device": device}
        | _measure(build(size, device))
        for name, (build, unit, sizes) in cases.items()
        for size in sizes
    ]
