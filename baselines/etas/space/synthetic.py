"""A synthetic catalog with locations."""

from dataclasses import replace

import numpy as np

from baselines.etas.space.likelihood import RANGES
from baselines.etas.synthetic import magnitude_law, simulate_whole
from npp.core.simulation import SimulationPlan
from npp.data.axis import TimeAxis
from npp.data.catalog import Catalog
from npp.data.source import Source
from npp.data.space.locations import Space
from npp.data.space.region import Region
from npp.data.split import Window
from npp.errors import require, require_positive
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
    background = replace(
        background_in_time or CONSTANT, mu=rate, map=_faults(region, n_faults, rng)
    )
    law, start = magnitude_law(b_value, m_min, m_max, step), axis.to_days(_FIRST_DAY)
    process = ETASProcess(background, parameters.triggering, law)
    nothing = Events(np.empty(0), np.empty(0), Space(region, np.empty((0, 2)), [0.0], 0))
    plan = SimulationPlan(Window(start, start + days), 1, m_max, max_events)
    simulated = simulate_whole(process, nothing, plan, rng, "k0, a")
    longitude, latitude = region.coordinates(
        np.asarray(simulated.locations)[simulated.rows_of(0)]
    ).T
    details = {"latitude": latitude, "longitude": longitude}
    source = Source("a synthetic space-time ETAS catalog", "simulation")
    return Catalog(*simulated.events(0), axis, details=details, source=source)


def _faults(region: Region, n_faults: int, rng: np.random.Generator) -> SmoothedMap:
    if not n_faults:
        return SmoothedMap.uniform(region)
    ends = region.draw(2 * n_faults, rng).reshape(2, n_faults, 2)
    centres = np.linspace(ends[0], ends[1], _KERNELS_PER_FAULT).reshape(-1, 2)
    each = np.ones(len(centres))
    masses = (1 - _OFF_FAULTS) * each / len(each)
    return SmoothedMap(centres, _FAULT_WIDTH_KM * each, masses, _OFF_FAULTS / region.area)
