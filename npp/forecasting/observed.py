"""Finds in a newer file what happened in the periods of an issued forecast.

A file does not say which times, places and magnitudes it covers. What it lacks would pass for
quiet, so a count is given only where there is no sign of that.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from npp.data.catalog import Catalog
from npp.data.counts import Counts
from npp.data.dates import SECONDS_PER_DAY
from npp.data.magnitudes import LOG_10, at_least, completeness, round_to_step
from npp.data.space.region import Region, convex_hull
from npp.data.split import Window
from npp.errors import InputError, require
from npp.forecasting.issued import Issued, IssuedCount
from npp.forecasting.map_scores import coordinates_for
from npp.numerics.arrays import Bools
from npp.process.zone import has_locations

NOT_OVER, NOT_COVERED = "not over", "not covered"

# A revision moves an event's time and its magnitude by at most so much.
_REVISED_DAYS, _REVISED_MAGNITUDE = 15 / SECONDS_PER_DAY, 0.7
# A file was cut above a magnitude if its smallest is this much larger, and if the events that would
# lie between are so many that the chance of none is under 1 in 1,000.
_CUT_GAP, _TOO_MANY_MISSING = 0.07, 7.0
# Two files disagree on the past if their counts differ by over this share and this number.
_DIFFERENT_SHARE, _DIFFERENT_NUMBER = 0.2, 4


class Observed(ABC):
    """This is a newer file, as one record sees it.

    Attributes:
        warnings: The reasons to distrust the record's scores.
    """

    def __init__(self, record: Issued, data: Catalog | Counts, covered: Window) -> None:
        require(
            data.axis == record.axis,
            f"The times of {data.source.name} are {data.axis.unit or 'dates'}, and not of the "
            f"same kind as the forecast's ({record.axis.unit or 'dates'}).",
        )
        self.record, self.covered = record, covered
        self.warnings: list[str] = []

    @abstractmethod
    def obstacle(self, count: IssuedCount) -> tuple[str, str] | None:
        """Give the status of a count that cannot be scored and the reason, or else None."""

    @abstractmethod
    def total(self, count: IssuedCount) -> int:
        """Give the number that came."""


class ObservedCounts(Observed):
    """This gives the totals of count series."""

    def __init__(self, record: Issued, counts: Counts, covered: Window) -> None:
        super().__init__(record, counts, covered)
        self.counts = counts

    def obstacle(self, count: IssuedCount) -> tuple[str, str] | None:
        counts, slack = self.counts, 1e-6 * self.counts.width
        if count.series not in counts.names:
            return NOT_COVERED, f"The file has no series {count.series}."
        if count.end > (until := min(self.covered.end, counts.edges[-1])) + slack:
            return NOT_OVER, f"The counts are known until {counts.axis.spelled(until)}."
        if count.start < counts.start - slack:
            return NOT_COVERED, f"The counts begin at {counts.axis.spelled(counts.start)}."
        rows = counts.rows(count.window)
        if not np.allclose(counts.edges[[rows.start, rows.stop]], count.window, 0, slack):
            return NOT_COVERED, "The file's bins do not begin and end with the period."
        if np.isnan(counts.values[rows, counts.names.index(count.series)]).any():
            return NOT_COVERED, f"A count of {count.series} is missing."
        return None

    def total(self, count: IssuedCount) -> int:
        counts = self.counts
        return int(
            counts.values[counts.rows(count.window), counts.names.index(count.series or "")].sum()
        )


class ObservedEvents(Observed):
    """This gives the events of the record's area, with their magnitudes rounded as it had them."""

    def __init__(self, record: Issued, catalog: Catalog, covered: Window) -> None:
        super().__init__(record, catalog, covered)
        if record.thresholds is None or record.recent is None:
            raise InputError("It is a forecast of counts, and not of a catalog.")
        self.thresholds, self.start = record.thresholds, record.counts[0].start
        self.magnitudes = round_to_step(catalog.magnitudes, self.thresholds.step)
        first = record.recent.times.min(initial=self.start) - _REVISED_DAYS
        rows = Window(first, max(count.end for count in record.counts)).rows(catalog.times)
        self.events = replace(catalog, magnitudes=self.magnitudes).subset(rows)
        # A forecast that neither asked for a region nor mapped one can do without locations.
        if record.region and (record.maps or not record.region.drawn or has_locations(catalog)):
            inside = self._in_area(record.region)
            require(
                inside.any() or _reaches(catalog, record.region),
                f"{catalog.source.name} is of another area: none of its events lies in or around "
                "the forecast's.",
            )
            self.events = self.events.subset(inside)
        self.events = self.events.subset(~self._known_before(record.recent))
        self._compare_past(record.recent)

    def _in_area(self, region: Region) -> Bools:
        """Mark the events in the region. One that was drawn keeps those without a location too."""
        events = self.events
        coordinates = coordinates_for(region, events)
        locations, unlocated = region.locations(coordinates), np.isnan(coordinates).any(axis=1)
        inside = region.contains(locations, generously=True)
        ahead = (events.times >= self.start) & at_least(events.magnitudes, self.thresholds.m_target)
        if n := (ahead & unlocated).sum():
            fate = "count, but on no map" if region.drawn else "are left out"
            self.warnings.append(f"Events that have no location, and {fate}: {n:,}.")
        if region.drawn and (n := (ahead & ~inside & ~unlocated).sum()):
            self.warnings.append(
                f"Events that are left out, since they lie beyond the area of the file from which "
                f"it was issued: {n:,}."
            )
        return inside | (unlocated & region.drawn)

    def _known_before(self, recent: Catalog) -> Bools:
        """Mark the events that the forecast knew, and that a revision has moved into its period.

        An advisory often begins with its mainshock, which would then count as its own aftershock.
        """
        events = self.events
        matched = np.zeros(len(events), bool)
        last = recent.subset(recent.times > self.start - _REVISED_DAYS)
        for time, magnitude in zip(last.times, last.magnitudes, strict=True):
            alike = ~matched & (np.abs(events.magnitudes - magnitude) <= _REVISED_MAGNITUDE)
            shifts = np.where(alike, np.abs(events.times - time), np.inf)
            if shifts.min(initial=np.inf) <= _REVISED_DAYS:
                matched[shifts.argmin()] = True
        return matched & (events.times >= self.start)

    def _compare_past(self, recent: Catalog) -> None:
        """Warn if the file disagrees with the forecast's own on the time that both cover."""
        if not len(recent):
            return
        # A file that begins at a larger magnitude was cut there, or else has another scale.
        smallest = self.thresholds.m_target
        smallest = float(self.magnitudes.min()) if self._is_cut_above(smallest) else smallest
        first = max(recent.times[0] - _REVISED_DAYS, self.covered.start)
        shared = Window(first, min(self.start, self.covered.end))
        before, after = (
            shared.count(events.times[at_least(events.magnitudes, smallest)])
            for events in (recent, self.events)
        )
        if abs(after - before) <= max(_DIFFERENT_SHARE * before, _DIFFERENT_NUMBER):
            return
        text = (
            f"It was issued from {before:,} events of M{smallest:g}+ since "
            f"{recent.axis.spelled(first)}, but {self.events.source.name} has {after:,} then."
        )
        require(after, f"{text} So that is another catalog, or of another area.")
        self.warnings.append(
            f"{text} Its magnitudes or its area differ, so the scores may be unfair."
        )

    def _is_cut_above(self, magnitude: float) -> bool:
        gap = self.magnitudes.min() - magnitude
        return gap > _CUT_GAP and len(self.magnitudes) * LOG_10 * gap > _TOO_MANY_MISSING

    def obstacle(self, count: IssuedCount) -> tuple[str, str] | None:
        spelled, magnitude = self.record.axis.spelled, count.magnitude or 0.0
        if count.end > self.covered.end:
            return NOT_OVER, f"The events are known until {spelled(self.covered.end)}."
        if count.start < self.covered.start:
            return NOT_COVERED, (
                f"The file begins at {spelled(self.covered.start)}. If it is whole from an earlier "
                "time, set since."
            )
        # Below the threshold a file is often incomplete.
        if self._is_cut_above(magnitude) or (
            self.record.extrapolates(count)
            and not at_least(magnitude, completeness(self.magnitudes))
        ):
            return NOT_COVERED, f"The file is not complete from M{magnitude:g}."
        return None

    def events_of(self, count: IssuedCount) -> Catalog:
        events = self.events.subset(count.window.rows(self.events.times))
        return events.subset(at_least(events.magnitudes, count.magnitude or 0.0))

    def total(self, count: IssuedCount) -> int:
        return len(self.events_of(count))


def _reaches(catalog: Catalog, region: Region) -> bool:
    """Tell whether the region meets the convex hull of the catalog's events."""
    locations = region.locations(coordinates_for(region, catalog))
    on_map = locations[np.isfinite(locations).all(axis=1)]
    return bool(convex_hull(on_map).intersects(region.shape))
