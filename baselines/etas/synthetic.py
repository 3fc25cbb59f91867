"""Synthetic catalogs: in time, with the gaps that real networks leave, or with locations."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from baselines.etas.parameters import ETASParameters
from baselines.etas.space.likelihood import RANGES
from npp.core.simulation import SimulationPlan, Simulations
from npp.data.axis import TimeAxis
from npp.data.catalog import Catalog
from npp.data.dates import SECONDS_PER_DAY
from npp.data.early_completeness import completeness_after, recovery_days
from npp.data.magnitudes import LOG_10, GutenbergRichter, at_least, lower_edge
from npp.data.source import Source
from npp.data.space.locations import Space
from npp.data.space.region import Region
from npp.data.split import Window
from npp.errors import require, require_positive
from npp.numerics.arrays import Bools
from npp.numerics.coordinates import check_fixed
from npp.process.background import CONSTANT, Background
from npp.process.etas import ETASProcess
from npp.process.experts import SpaceTimeParameters
from npp.process.smoothed_map import SmoothedMap
from npp.process.triggering import Events

# In the open Pacific, so that nobody takes it for a real place.
BOX = (10.0, 12.0, -140.0, -137.5)
_FIRST_DAY = "2000-01-01"
_KERNELS_PER_FAULT, _FAULT_WIDTH_KM, _OFF_FAULTS = 100, 1.5, 0.1


def simulate_catalog(
    *,
    days: float = 2000.0,
    mu: float = 4.0,
    K: float = 0.009,
    alpha: float = 1.8,
    c: float = 0.002,
    p: float = 1.1,
    b_value: float = 0.85,
    m_min: float = 1.0,
    m_max: float = 6.5,
    step: float = 0.01,
    n_mainshocks: int = 0,
    blind_time_seconds: float = 0.0,
    max_events: int = 5_000_000,
    seed: int = 0,
    background_in_time: Background | None = None,
) -> Catalog:
    """Simulate an ETAS catalog that starts empty at day 0, with K given for the magnitude `m_min`.

    Args:
        step: Magnitudes are rounded to this.
        n_mainshocks: After each of this many largest events, those below
            Mc(t) = M − 4.5 − 0.75·log10(t) go unrecorded (Helmstetter et al. 2006), though they
            still trigger. 0 leaves the catalog complete.
        blind_time_seconds: An event also goes unrecorded within this time after a larger one.
        background_in_time: An `npp.Background` by whose factor μ is multiplied.
    """
    require_positive(days=days, mu=mu)
    require(n_mainshocks >= 0, "n_mainshocks cannot be negative.")
    require(blind_time_seconds >= 0, "blind_time_seconds cannot be negative.")
    background, rng = replace(background_in_time or CONSTANT, mu=mu), np.random.default_rng(seed)
    triggering = ETASParameters(mu, K, alpha, c, p, m_min).triggering
    process = ETASProcess(background, triggering, _magnitude_law(b_value, m_min, m_max, step))
    simulated = _simulate(process, SimulationPlan(Window(0.0, days), 1, m_max, max_events), rng)
    gaps = " with missing events" if n_mainshocks or blind_time_seconds else ""
    source = Source(f"a synthetic ETAS catalog{gaps}", "simulation")
    catalog = Catalog(*simulated.events(0), source=source)
    recorded = above_completeness(catalog, n_mainshocks)
    return catalog.subset(recorded & unmasked(catalog, blind_time_seconds / SECONDS_PER_DAY, rng))


def simulate_located_catalog(
    *,
    days: float = 2000.0,
    rate: float = 1.5,
    k0: float = 0.002,
    a: float = 2.0,
    c: float = 0.003,
    omega: float = 0.05,
    tau: float = 1000.0,
    d: float = 0.2,
    gamma: float = 0.9,
    rho: float = 0.6,
    b_value: float = 1.0,
    m_min: float = 2.0,
    m_max: float = 7.0,
    step: float = 0.1,
    n_faults: int = 4,
    max_events: int = 5_000_000,
    seed: int = 0,
    background_in_time: Background | None = None,
) -> Catalog:
    """Simulate space-time ETAS in the box [10, 12, -140, -137.5], from an empty start in 2000.

    The parameters from k0 to rho are those of `SpaceTimeETAS`.

    Args:
        rate: Background events a day.
        step: Magnitudes are rounded to this.
        n_faults: Most of the background lies along this many lines. 0 makes it uniform.
        background_in_time: An `npp.Background` by whose factor the rate is multiplied.
    """
    require_positive(days=days, rate=rate)
    require(n_faults >= 0, "n_faults cannot be negative.")
    region, rng, axis = Region.box(BOX, local=False), np.random.default_rng(seed), TimeAxis()
    parameters = SpaceTimeParameters(rate / region.area, k0, a, c, omega, tau, d, gamma, rho, m_min)
    check_fixed({name: vars(parameters)[name] for name in RANGES}, RANGES, "")
    faults, start = _faults(region, n_faults, rng), axis.to_days(_FIRST_DAY)
    background = replace(background_in_time or CONSTANT, mu=rate, map=faults)
    law = _magnitude_law(b_value, m_min, m_max, step)
    plan = SimulationPlan(Window(start, start + days), 1, m_max, max_events)
    simulated = _simulate(ETASProcess(background, parameters.triggering, law), plan, rng, region)
    degrees = region.coordinates(np.asarray(simulated.locations)[simulated.rows_of(0)])
    details = {"latitude": degrees[:, 1], "longitude": degrees[:, 0]}
    source = Source("a synthetic space-time ETAS catalog", "simulation")
    return Catalog(*simulated.events(0), axis, details=details, source=source)


def _magnitude_law(b_value: float, m_min: float, m_max: float, step: float) -> GutenbergRichter:
    require_positive(b_value=b_value)
    require(m_max > m_min, f"m_max ({m_max}) must be above m_min ({m_min}).")
    require(step >= 0, "step cannot be negative.")
    return GutenbergRichter(b_value * LOG_10, lower_edge(m_min, step), step)


def _simulate(
    process: ETASProcess, plan: SimulationPlan, rng: Generator, region: Region | None = None
) -> Simulations:
    process.background.check(plan.window)
    space = Space(region, np.empty((0, 2)), [0.0], 0) if region else None
    simulated = process.simulate(Events(np.empty(0), np.empty(0), space), plan, rng)
    require(
        not simulated.censored[0],
        f"The simulation passed max_events ({plan.max_events:,}): the process is too productive. "
        f"Lower {'k0, a' if region else 'K, alpha'} or days, or raise max_events.",
    )
    return simulated


def unmasked(catalog: Catalog, blind_time: float, rng: Generator) -> Bools:
    """Tell which events have no larger one in the blind time before them; chance breaks ties."""
    times, sizes = catalog.times, catalog.magnitudes + 1e-9 * rng.random(len(catalog))
    recorded, rows, lag = np.ones(len(times), bool), np.arange(len(times)), 1
    while len(rows := rows[rows >= lag]):
        rows = rows[times[rows] - times[rows - lag] < blind_time]
        recorded[rows] = sizes[rows] > sizes[rows - lag]
        rows, lag = rows[recorded[rows]], lag + 1
    return recorded


def above_completeness(catalog: Catalog, n_mainshocks: int) -> Bools:
    """Tell which events lie above the completeness that follows each of the largest events."""
    times, magnitudes = catalog.times, catalog.magnitudes
    recorded = np.ones(len(catalog), bool)
    for main in np.argsort(-magnitudes, kind="stable")[:n_mainshocks]:
        recovery = recovery_days(magnitudes[main] - magnitudes.min())
        rows = Window(np.nextafter(times[main], np.inf), times[main] + recovery).rows(times)
        floor = completeness_after(magnitudes[main], times[rows] - times[main])
        recorded[rows] &= at_least(magnitudes[rows] - floor, 0)
    return recorded


def _faults(region: Region, n_faults: int, rng: Generator) -> SmoothedMap:
    if not n_faults:
        return SmoothedMap.uniform(region)
    ends = region.draw(2 * n_faults, rng).reshape(2, n_faults, 2)
    centres = np.linspace(ends[0], ends[1], _KERNELS_PER_FAULT).reshape(-1, 2)
    each = np.ones(len(centres))
    masses = (1 - _OFF_FAULTS) * each / len(each)
    return SmoothedMap(centres, _FAULT_WIDTH_KM * each, masses, _OFF_FAULTS / region.area)
