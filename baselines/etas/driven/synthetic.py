"""A synthetic stimulation: a schedule of injection, and the earthquakes that it induces."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from baselines.etas.synthetic import simulate_catalog
from npp.data.axis import TimeAxis
from npp.data.catalog import Catalog
from npp.data.covariates import Covariates
from npp.data.source import Source
from npp.errors import require, require_positive
from npp.numerics.arrays import Floats
from npp.numerics.lags import LaggedSeries
from npp.process.background import Background

# From each hour on, the flow in m³ a minute: rising steps, with three pauses.
_SCHEDULE = {0: 0, 12: 0.5, 36: 1, 60: 0, 78: 1.5, 108: 2, 138: 0, 156: 2.5, 198: 0, 228: 3}


@dataclass(frozen=True, kw_only=True)
class InducedBackground(Background):
    """This background's factor is a natural rate, plus induced `rates` that follow with a lag."""

    natural: float
    starts: Floats
    rates: Floats
    lag: float

    @cached_property
    def induced(self) -> LaggedSeries:
        return LaggedSeries.of(self.starts, self.rates[:, None], np.array([self.lag]))

    def factor(self, times: Floats) -> Floats:
        return self.natural + self.induced.at(times)[:, 0, 0]

    def factor_integral(self, times: Floats) -> Floats:
        return self.natural * times + self.induced.integrated(times)[:, 0, 0]


def simulate_stimulation(
    *,
    hours: float = 246.0,
    events_per_m3: float = 0.07,
    lag_hours: float = 4.0,
    natural_rate: float = 2.0,
    K: float = 0.004,
    b_value: float = 1.2,
    m_min: float = -1.0,
    m_max: float = 3.0,
    seed: int = 0,
) -> tuple[Catalog, Covariates]:
    """Simulate a geothermal stimulation, and give its catalog in hours and its `flow`.

    The flow rises in steps to 3 m³ a minute, with three pauses. Its last step holds for ever.

    Args:
        hours: The length of the catalog.
        events_per_m3: The events from `m_min` that a cubic metre induces, without aftershocks.
        lag_hours: The time in which their rate halves after a shut-in. It falls exponentially.
        natural_rate: The background without any flow, in events a day.
        K: The productivity of aftershocks, as in `simulate_catalog`.
    """
    require_positive(hours=hours, lag_hours=lag_hours, natural_rate=natural_rate)
    require(events_per_m3 >= 0, "events_per_m3 cannot be negative.")
    starts, flow = np.array([*_SCHEDULE]) / 24, np.array([*_SCHEDULE.values()], float)[:, None]
    rates, lag = events_per_m3 * 1440 * flow[:, 0], lag_hours / 24 / np.log(2)
    catalog = simulate_catalog(
        days=hours / 24,
        mu=1.0,
        K=K,
        alpha=1.3,
        p=1.3,
        b_value=b_value,
        m_min=m_min,
        m_max=m_max,
        seed=seed,
        background_in_time=InducedBackground(
            natural=natural_rate, starts=starts, rates=rates, lag=lag
        ),
    )
    axis, source = TimeAxis("hours"), Source("a simulated stimulation", "simulation")
    schedule = Source("its schedule of flow", "simulation")
    covariates = Covariates(["flow"], np.append(starts, np.inf), flow, axis, schedule)
    return replace(catalog, axis=axis, source=source), covariates
