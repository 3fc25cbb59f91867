"""Defines what a forecast is asked for, and works out the periods that follow from it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from npp.core.simulation import DEFAULT_M_MAX, choose_m_max
from npp.data.axis import Moment
from npp.data.catalog_task import CatalogTask
from npp.data.counts import CountTask
from npp.data.magnitudes import TOLERANCE, at_least
from npp.data.split import Window
from npp.errors import InputError, require, require_positive
from npp.forecasting.limits import check_simulations
from npp.forecasting.mainshocks import periods_after
from npp.forecasting.sites import SiteCircles
from npp.io.reading.sites import SITE_RADIUS_KM, SiteSource

# A forecast that restarts after an event begins this many days after it (Serafini et al. 2023).
_RESTART_DELAY = 1e-6
_MOST_PERIODS = 100_000


@dataclass(frozen=True)
class ForecastOptions:
    """These options ask for one forecast, or for a retrospective experiment of many periods.

    An experiment is chosen by `rolling` or by `mainshocks`.

    Attributes:
        rolling: Whether to forecast one period after another, from `start` to `end`.
        start: When the first period begins. The default is the end of the data, or in an experiment
            the start of the test period.
        end: When an experiment stops. The default is the end of the data.
        horizon: The length of a period, in days.
        restart_magnitude: A rolling period ends at an event above this, and the next begins.
        n_catalogs: The number of simulated catalogs for each model and period.
        magnitudes: The magnitudes for which the probability of at least one event is given. The
            default is the whole numbers above `m_target`: three of them, or as many as it takes to
            pass the largest earlier event.
        m_max: The largest magnitude that is simulated. The default is 8, or half a unit above the
            largest event before the period if that is more. With covariates it is at most 2.5 above
            that event, or 1 above the largest of `magnitudes`.
        max_events: The cap on the events of one simulated catalog. The default is ten times the
            most events that any earlier period of this length held, and at least 2,000. It is
            raised where that is too few.
        mainshocks: If set, forecasts are made after each event from this magnitude that is larger
            than all events of the 10 days before.
        after_mainshocks: The delay and the length of each of those forecasts, in days.
        answer_from: The report's opening answer is from the first of these models that it has, or
            else from its first model.
        cell: The side of a map's cells, in degrees, or in km for local coordinates. The default is
            0.1°, unless the region is too small or too large for that.
        sites: Places near which a single forecast gives its chances too. This is a file or a
            DataFrame with names and coordinates, or a list of towns' names and of
            `[name, latitude, longitude]`. For local coordinates, x and y take their place.
        site_radius: The km around each site, unless it has its own as a column or a fourth value.
        scenarios: Plans for the covariates in a single period: one, a list, or a mapping by name.
            A plan is a file or a DataFrame; `carry on`, `halve`, `double`, `shut in` or a share
            such as `75%` of the present value; `as planned`, for the covariates' own later rows;
            or a mapping from covariates to values or shares. The main forecast takes the first.
    """

    rolling: bool = False
    start: Moment | None = None
    end: Moment | None = None
    horizon: float = 1.0
    restart_magnitude: float | None = 5.5
    n_catalogs: int = 10_000
    magnitudes: list[float] = field(default_factory=list)
    m_max: float = DEFAULT_M_MAX
    max_events: int | None = None
    mainshocks: float | None = None
    after_mainshocks: list[list[float]] = field(default_factory=lambda: [[1 / 24, 1], [1, 7]])
    answer_from: list[str] = field(default_factory=list)
    cell: float | None = None
    sites: SiteSource | None = None
    site_radius: float = SITE_RADIUS_KM
    scenarios: Any = None

    def __post_init__(self) -> None:
        require_positive(horizon=self.horizon, cell=self.cell, site_radius=self.site_radius)
        check_simulations(self.n_catalogs, self.max_events)
        require(
            self.repeated or self.end is None,
            "end needs rolling=true or mainshocks; horizon sets the length of one forecast.",
        )
        require(
            not self.rolling or self.mainshocks is None, "Set rolling=true or mainshocks, not both."
        )
        for name in ("sites", "scenarios") if self.repeated else ():
            require(getattr(self, name) is None, f"{name} is for one forecast, not an experiment.")
        require(
            self.after_mainshocks
            and all(len(pair) == 2 and min(pair) > 0 for pair in self.after_mainshocks),
            "after_mainshocks must be pairs of a delay and a length above 0, as [[0.25,1],[1,7]].",
        )

    @property
    def repeated(self) -> bool:
        """This is true for an experiment of many periods."""
        return self.rolling or self.mainshocks is not None

    def leading(self, names: list[str]) -> str:
        """Choose among these models the one that gives the report's opening answer."""
        return next(name for name in [*self.answer_from, *names] if name in names)

    def m_max_at(self, task: CatalogTask, start: float) -> float:
        """Give the largest magnitude to simulate in a period that begins at `start`."""
        earlier = task.catalog.magnitudes[task.catalog.times < start]
        at_site = choose_m_max(self.m_max, earlier, task.covariates is not None)
        # A site's default leaves room above any magnitude that is asked for.
        asked = max(self.magnitudes, default=-np.inf) + 1
        return min(max(at_site, asked), choose_m_max(self.m_max, earlier))

    def thresholds(self, task: CatalogTask) -> list[float]:
        """List the magnitudes for which the probability of at least one event is given."""
        start = self._start(task)
        m_target, m_max = task.thresholds.m_target, self.m_max_at(task, start)
        require(m_max > m_target, "forecast.m_max must be above m_target.")
        require(
            at_least(self.magnitudes, m_target).all(),
            f"forecast.magnitudes must be at least m_target ({m_target:g}).",
        )
        require(
            max(self.magnitudes, default=m_target) < m_max,
            f"forecast.magnitudes must be below m_max ({m_max:g}); raise that.",
        )
        first = np.floor(m_target + 0.2) + 1
        largest = task.catalog.magnitudes[task.catalog.times < start].max(initial=first + 1)
        whole = np.arange(first, np.floor(largest + TOLERANCE) + 2)
        return sorted(self.magnitudes) or whole[whole < m_max].tolist()

    def site_circles(self, task: CatalogTask | CountTask) -> SiteCircles | None:
        """Read the sites, if there are any, and draw their circles on the task's map."""
        if self.sites is None:
            return None
        if not isinstance(task, CatalogTask) or task.space is None:
            why = task.why_no_space if isinstance(task, CatalogTask) else ""
            raise InputError(f"forecast.sites needs a catalog with locations. {why}".strip())
        return SiteCircles.read(self.sites, self.site_radius, task.space)

    def cap(self, task: CatalogTask, start: float, length: float | None = None) -> int:
        """Give the initial cap on a simulated catalog's events, for a period from `start`."""
        if self.max_events:
            return self.max_events
        times = task.catalog.times[task.catalog.times < start]
        counts = np.searchsorted(times, times + (length or self.horizon)) - np.arange(len(times))
        return max(2000, 10 * int(counts.max(initial=0)))

    def _start(self, task: CatalogTask | CountTask) -> float:
        split, label = task.split, task.axis.label
        start = split.test_start if self.repeated else split.end
        start = start if self.start is None else task.axis.to_days(self.start, "forecast.start")
        require(
            split.train_start <= start <= split.end,
            f"forecast.start ({label(start)}) lies outside the data, {label(split.train_start)} to "
            f"{label(split.end)}. If nothing happened after the last event, say until when "
            "with now.",
        )
        return start

    def _end(self, task: CatalogTask | CountTask, start: float) -> float:
        split, label = task.split, task.axis.label
        end = split.end if self.end is None else task.axis.to_days(self.end, "forecast.end")
        require(
            start < end <= split.end,
            "A rolling forecast needs a start before its end, within the data; it has "
            f"{label(start)} and {label(end)}.",
        )
        return end

    def mainshock_periods(self, task: CatalogTask | CountTask) -> list[tuple[int, Window]]:
        """List each period of the experiment after mainshocks, with its mainshock's row."""
        if self.mainshocks is None:
            return []
        if not isinstance(task, CatalogTask):
            raise InputError("forecast.mainshocks needs a catalog.")
        within = Window(start := self._start(task), self._end(task, start))
        found = periods_after(task.catalog, self.mainshocks, within, self.after_mainshocks)
        require(
            found,
            f"There is no mainshock of M{self.mainshocks:g}+ whose forecasts lie between "
            f"{task.axis.label(within.start)} and {task.axis.label(within.end)}. Lower "
            "forecast.mainshocks, or set an earlier split.test_start.",
        )
        return found

    def periods(self, task: CatalogTask | CountTask) -> list[Window]:
        """List the periods to forecast. For counts the horizon is rounded to one or more bins."""
        if self.mainshocks is not None:
            return [window for _, window in self.mainshock_periods(task)]
        start, horizon = self._start(task), self.horizon
        if isinstance(task, CountTask):
            start = float(task.counts.edges[task.counts.bin_of(start)])
            horizon = max(1, round(horizon / task.counts.width)) * task.counts.width
        if not self.rolling:
            return [Window(start, start + horizon)]
        end = self._end(task, start)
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
