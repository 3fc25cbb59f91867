"""A synthetic catalog with locations."""

import numpy as np

from baselines.etas.space.likelihood import Located
from baselines.etas.space.parameters import check_fixed
from baselines.etas.space.simulation import simulate_space
from npp.core.simulation import SimulationPlan
from npp.data.axis import TimeAxis
from npp.data.catalog import Catalog
from npp.data.magnitudes import LOG_10, GutenbergRichter, lower_edge
from npp.data.source import Source
from npp.data.space.locations import Space
from npp.data.space.region import Region
from npp.data.split import Window
from npp.errors import require, require_positive
from npp.process.experts import SpaceTriggering
from npp.process.smoothed_map import SmoothedMap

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
) -> Catalog:
    """Space-time ETAS in the box [10, 12, -140, -137.5], which starts empty in the year 2000.

    Args:
        rate: Background events a day.
        step: Magnitudes are rounded to this.
        n_faults: Most of the background lies along this many lines. 0 makes it uniform.
    """
    require_positive(days=days, rate=rate, b_value=b_value)
    require(m_max > m_min, f"m_max ({m_max}) must be above m_min ({m_min}).")
    require(min(step, n_faults) >= 0, "step and n_faults cannot be negative.")
    region, rng, axis = Region.box(BOX, local=False), np.random.default_rng(seed), TimeAxis()
    parameters = SpaceTriggering(rate / region.area, k0, a, c, omega, tau, d, gamma, rho, m_min)
    check_fixed({name: value for name, value in vars(parameters).items() if name != "m_min"})
    law = GutenbergRichter(b_value * LOG_10, lower_edge(m_min, step), step)
    empty = Space(region, np.empty((0, 2)), [0.0], 0)
    nothing, start = (
        Located(np.empty(0), np.empty(0), empty, m_min, False),
        axis.to_days(_FIRST_DAY),
    )
    plan = SimulationPlan(Window(start, start + days), 1, m_max, max_events)
    simulated = simulate_space(parameters, _faults(region, n_faults, rng), law, nothing, plan, rng)
    require(
        not simulated.censored[0],
        f"The simulation passed max_events ({max_events:,}): the process is too productive. "
        "Lower k0, a or days, or raise max_events.",
    )
    assert simulated.locations is not None
    longitude, latitude = region.coordinates(simulated.locations[simulated.rows_of(0)]).T
    return Catalog(
        *simulated.events(0),
        axis,
        details={"latitude": latitude, "longitude": longitude},
        source=Source("a synthetic space-time ETAS catalog", "simulation"),
    )


def _faults(region: Region, n_faults: int, rng: np.random.Generator) -> SmoothedMap:
    if not n_faults:
        return SmoothedMap.uniform(region)
    ends = region.draw(2 * n_faults, rng).reshape(2, n_faults, 2)
    centres = np.linspace(ends[0], ends[1], _KERNELS_PER_FAULT).reshape(-1, 2)
    each = np.ones(len(centres))
    masses = (1 - _OFF_FAULTS) * each / len(each)
    return SmoothedMap(centres, _FAULT_WIDTH_KM * each, masses, _OFF_FAULTS / region.area)
