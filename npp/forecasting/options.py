"""What a forecast is asked for, and the periods that follow from it."""

from dataclasses import dataclass, field

import numpy as np

from npp.data.axis import Moment
from npp.data.catalog_task import CatalogTask
from npp.data.counts import CountTask
from npp.data.magnitudes import at_least
from npp.data.split import Window
from npp.errors import require, require_positive

# A forecast that restarts after an event begins this many days after it (Serafini et al. 2023).
_RESTART_DELAY = 1e-6
_MOST_PERIODS = 100_000


@dataclass(frozen=True)
class ForecastOptions:
    """One forecast, or with `rolling` a retrospective experiment.

    Attributes:
        start: Default: the end of the data, or if rolling the start of the test period.
        end: Where a rolling experiment stops. Default: the end of the data.
        horizon: The length of a period, in days.
        restart_magnitude: A rolling period ends at an event above this, and the next begins.
        magnitudes: Those for which the probability of at least one event is given. Default: the
            next three whole numbers above m_target.
        m_max: Simulated magnitudes are truncated here.
        max_events: The cap on one simulated catalog. Default: ten times the most events that any
            earlier stretch of this horizon held, and at least 2,000.
    """

    rolling: bool = False
    start: Moment | None = None
    end: Moment | None = None
    horizon: float = 1.0
    restart_magnitude: float | None = 5.5
    n_catalogs: int = 10_000
    magnitudes: list[float] = field(default_factory=list)
    m_max: float = 8.0
    max_events: int | None = None

    def __post_init__(self) -> None:
        require_positive(
            horizon=self.horizon, n_catalogs=self.n_catalogs, max_events=self.max_events
        )
        require(
            self.rolling or self.end is None,
            "end needs rolling=true; horizon sets the length of one forecast.",
        )

    def thresholds(self, task: CatalogTask) -> list[float]:
        m_target = task.thresholds.m_target
        require(
            at_least(self.magnitudes, m_target).all(),
            f"forecast.magnitudes must be at least m_target ({m_target:g}).",
        )
        require(
            max(self.magnitudes, default=m_target) < self.m_max,
            f"forecast.magnitudes must be below m_max ({self.m_max:g}); raise that.",
        )
        whole = np.floor(m_target + 0.2) + np.arange(1, 4)
        return sorted(self.magnitudes) or whole[whole < self.m_max].tolist()

    def cap(self, task: CatalogTask, start: float) -> int:
        if self.max_events:
            return self.max_events
        times = task.catalog.times[task.catalog.times < start]
        busiest = (np.searchsorted(times, times + self.horizon) - np.arange(len(times))).max(
            initial=0
        )
        return max(2000, 10 * int(busiest))

    def periods(self, task: CatalogTask | CountTask) -> list[Window]:
        """For counts, periods are whole bins: the horizon is rounded, to at least one."""
        split, label, horizon = task.split, task.axis.label, self.horizon
        start = split.test_start if self.rolling else split.end
        start = start if self.start is None else task.axis.to_days(self.start, "forecast.start")
        require(
            split.train_start <= start <= split.end,
            f"forecast.start ({label(start)}) lies outside the data, {label(split.train_start)} to "
            f"{label(split.end)}. If nothing happened after the last event, say until when "
            "with split.end.",
        )
        if isinstance(task, CountTask):
            start = float(task.counts.edges[task.counts.bin_of(start)])
            horizon = max(1, round(horizon / task.counts.width)) * task.counts.width
        if not self.rolling:
            return [Window(start, start + horizon)]
        end = split.end if self.end is None else task.axis.to_days(self.end, "forecast.end")
        require(
            start < end <= split.end,
            "A rolling forecast needs a start before its end, within the data; it has "
            f"{label(start)} and {label(end)}.",
        )
        require(
            (end - start) / horizon <= _MOST_PERIODS,
            f"That would be over {_MOST_PERIODS:,} periods; lengthen forecast.horizon.",
        )
        if isinstance(task, CountTask):
            starts = start + horizon * np.arange(max(1, int((end - start) / horizon + 1e-9)))
            return [Window(first, first + horizon) for first in starts.tolist()]
        limit = np.inf if self.restart_magnitude is None else self.restart_magnitude
        restarts = task.catalog.times[~at_least(-task.catalog.magnitudes, -limit)] + _RESTART_DELAY
        restarts, periods = np.append(restarts, np.inf), []
        while start < end - 1e-9:
            following = restarts[np.searchsorted(restarts, start, side="right")]
            periods.append(Window(start, float(min(start + horizon, following, end))))
            start = periods[-1].end
        return periods
