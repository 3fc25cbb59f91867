"""Defines the task of forecasting a catalog's target events from all its earlier events."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from npp.data.aftershock_zone import AftershockZone
from npp.data.axis import Moment, TimeAxis
from npp.data.catalog import Catalog
from npp.data.completeness import Choice
from npp.data.covariates import Covariates
from npp.data.dates import SECONDS_PER_DAY
from npp.data.magnitudes import (
    GutenbergRichter,
    Thresholds,
    at_least,
    completeness,
    detect_step,
    round_to_step,
)
from npp.data.rounding import spread_ties
from npp.data.source import Source
from npp.data.space.locations import Space, coordinates_of, within
from npp.data.space.region import Region
from npp.data.split import Split, SplitPoints, Window
from npp.data.task import Task, checksum
from npp.errors import InputError, require
from npp.io.reading.covariates import read_covariates
from npp.io.reading.regions import read_region
from npp.numerics.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class CatalogTask(Task):
    """A catalog task holds a catalog, its magnitude thresholds and its split into periods.

    Build one with `CatalogTask.of`.

    Attributes:
        catalog: The events at or above `m_cut`, with tied times spread.
        recorded_times: Their times before spreading.
        choice: The `m_cut` and the start that were chosen for a clearly incomplete catalog.
        space: Its region and locations; None where it has none, for the reason `why_no_space`.
        recorded_until: Just after the file's last event, of any size, anywhere. None where the
            split ends before that, so that the task lacks some of the file.
        training_catalogs: Other catalogs, from which networks learn instead; see `learning_from`.
        zone: The mainshock and its region, where the catalog is one aftershock zone.
        covariates: Known series, such as flow, that models may read; see `with_covariates`.
    """

    kind: ClassVar[str] = "catalog"

    catalog: Catalog
    thresholds: Thresholds
    recorded_times: Floats
    choice: Choice | None = None
    space: Space | None = None
    why_no_space: str = "This run was stored without them."
    recorded_until: float | None = None
    training_catalogs: list["CatalogTask"] = field(default_factory=list, repr=False)
    zone: AftershockZone | None = field(default=None, repr=False)
    covariates: Covariates | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls,
        catalog: Catalog,
        *,
        m_cut: float | None = None,
        m_target: float | None = None,
        magnitude_step: float | None = None,
        train_start: Moment | None = None,
        val_start: Moment | None = None,
        test_start: Moment | None = None,
        end: Moment | None = None,
        use_val: bool = True,
        test: bool = True,
        seed: int = 0,
        region: Any = None,
        location_step: float | None = None,
        covariates: Any = None,
    ) -> Self:
        """Make a task: apply the thresholds, spread tied times, and split the catalog into periods.

        Args:
            m_cut: The smallest magnitude of the history. Default: the smallest there is. But if
                neither threshold is given and the fitted period is clearly incomplete, both of
                them and `train_start` default to where it is complete.
            m_target: The smallest magnitude to forecast. Default: `m_cut`.
            magnitude_step: The step to which magnitudes are rounded. Default: detected.
            train_start: Default: just after the first event, which has no history to go by.
            val_start, test_start: Default: a 60/20/20 split of the events.
            end: Inclusive. Default: the last event from `m_cut`; without a test period, the last of
                any size.
            use_val: Whether models without early stopping fit to the validation period too.
            test: False leaves no test period, to fit to everything.
            seed: The seed for spreading tied times and rounded locations.
            region: A polygon's file or corners, a CSEP region's name, or [south, north, west,
                east]. Events outside it are left out. Default: one that is drawn around the events
                before the test period, and leaves none out.
            location_step: The step to which coordinates are rounded. Default: detected.
            covariates: Known series, such as flow: `Covariates`, or a file or a DataFrame for
                `read_covariates`.
        """
        require(len(catalog), f"{catalog.source.name} holds no events.")
        require((location_step or 0) >= 0, "location_step must be 0 (not rounded) or more.")
        if covariates is not None and not isinstance(covariates, Covariates):
            covariates = read_covariates(covariates, catalog=catalog)
        last_time = float(catalog.all_times[-1])
        recorded_until = float(last_time + _resolution(catalog))
        if region is not None:
            region = _read_for(catalog, region)
            catalog = catalog if region.drawn else within(catalog, region)
        step = detect_step(catalog.magnitudes) if magnitude_step is None else magnitude_step
        require(step >= 0, f"magnitude_step must be 0 (not rounded) or more, not {step}.")
        catalog = replace(catalog, magnitudes=round_to_step(catalog.magnitudes, step))
        points = SplitPoints(train_start, val_start, test_start, end, use_val, test)
        choice = (
            _choose_complete_part(catalog, points, step)
            if m_cut is None and m_target is None
            else None
        )
        if choice is not None:
            m_cut, points = choice.m_cut, _starting_at(choice, points)
        m_cut = float(catalog.magnitudes.min() if m_cut is None else m_cut)
        thresholds = Thresholds(m_cut, m_cut if m_target is None else float(m_target), float(step))
        largest = catalog.magnitudes.max()
        require(
            at_least(largest, thresholds.m_target),
            f"There are no target events: the largest magnitude is {largest:g}, "
            f"and m_target is {thresholds.m_target:g}.",
        )
        catalog = catalog.subset(at_least(catalog.magnitudes, m_cut))
        require(len(catalog) > 1, f"One event at or above m_cut ({m_cut:g}) is too few to fit to.")

        times, split = catalog.times, _split(catalog, points)
        spread = spread_ties(times, _resolution(catalog), np.random.default_rng(seed))
        task = cls(split, replace(catalog, times=spread), thresholds, times, choice)
        if end is None:
            task = replace(task, recorded_until=recorded_until)
        elif split.end > last_time:
            task = replace(task, recorded_until=min(recorded_until, split.end))
        task = task.until(split.end) if test or end is not None else task.at_present()
        task.require_targets("training", split.fitting)
        if test:
            task.require_targets("test", split.test)
        task = task if covariates is None else task.with_covariates(covariates)
        return task.with_locations(region, location_step, seed)

    def with_locations(self, region: Region | None, step: float | None, seed: int) -> Self:
        """Add the region and the locations, or else the reason why there are none.

        Faulty locations raise no error here, since temporal models do not read them.
        """
        n_known = int(np.searchsorted(self.catalog.times, self.split.test_start))
        try:
            space = Space.of(self.catalog, region, n_known, step, seed)
        except InputError as error:
            return replace(self, why_no_space=str(error))
        return replace(self, space=space, why_no_space="")

    def with_covariates(self, covariates: Covariates) -> Self:
        """Give the same task with known series, which must cover it without a gap."""
        kinds = ["dates" if axis.dated else "numbers" for axis in (covariates.axis, self.axis)]
        require(
            kinds[0] == kinds[1],
            f"The times of {covariates.source.name} are {kinds[0]}, and those of "
            f"{self.source.name} are {kinds[1]}. Both need the same kind.",
        )
        covariates.require_cover(Window(self.split.train_start, self.split.end))
        return replace(self, covariates=covariates)

    def covariates_for(self, names: list[str], until: float) -> Covariates:
        """Give the covariates that a model was fitted with, which it needs until a time."""
        if self.covariates is None:
            raise InputError(f"It was fitted with {', '.join(names)}, and needs data.covariates.")
        found = self.covariates.only(names)
        found.require_cover(Window(self.split.train_start, until))
        return found

    def learning_from(self, others: Sequence["CatalogTask | Catalog"]) -> Self:
        """Give the same task, in which networks are trained on these other catalogs.

        They then score this catalog without having seen it, or without a test period are trained on
        it too. Magnitudes count from each catalog's own `m_cut`. The last fifth of each serves for
        validation, unless it is a task with a split of its own. Classical models, and the experts
        of `neural_etas`, are still fitted to this catalog's earlier events.
        """
        tasks = [CatalogTask.of(c, test=False) if isinstance(c, Catalog) else c for c in others]
        for other in tasks:
            self.require_like_thresholds(other.thresholds, other.source.name)
        return replace(self, training_catalogs=[t.until(t.split.test_start) for t in tasks])

    def require_like_thresholds(self, other: Thresholds, name: str) -> None:
        """Raise an `InputError` unless both have their targets equally far above `m_cut`."""
        mine, theirs = (each.m_target - each.m_cut for each in (self.thresholds, other))
        require(
            self.thresholds.has_small_events == other.has_small_events
            and abs(mine - theirs) < 0.06,
            f"m_target lies {mine:g} above m_cut in {self.source.name}, and {theirs:g} in {name}. "
            "A network that serves both needs the same distance.",
        )

    def periods_to_train_on(self, window: Window) -> list[tuple["CatalogTask", Window]]:
        """List the catalogs from which a network learns, each with its counterpart of `window`.

        That is its training period, or where the window is longer, all that precedes its test.
        """
        whole = window != self.split.train
        others = [(t, t.split.fitting if whole else t.split.train) for t in self.training_catalogs]
        own = replace(self, training_catalogs=[]) if others else self
        return others + [(own, window)] * (not others or not self.split.has_test)

    @property
    def located(self) -> Space:
        """Give `space`, or raise an `InputError` that says why the task has no locations."""
        if self.space is None:
            raise InputError(f"It needs locations. {self.why_no_space}")
        return self.space

    @property
    def aftershock_zone(self) -> AftershockZone:
        """Give `zone`, or raise an `InputError` if the task is a whole catalog."""
        if self.zone is None:
            raise InputError("It forecasts the zone of one mainshock: use npp aftershocks.")
        return self.zone

    @property
    def axis(self) -> TimeAxis:
        return self.catalog.axis

    @property
    def source(self) -> Source:
        """Give the catalog's source, with the notes on the covariates after its own."""
        source = self.catalog.source
        if self.covariates is None:
            return source
        return replace(source, notes=source.notes + self.covariates.notes)

    @cached_property
    def is_target(self) -> Bools:
        """Mark the events at or above `m_target`."""
        return at_least(self.catalog.magnitudes, self.thresholds.m_target)

    @cached_property
    def targets(self) -> Catalog:
        """Give the catalog of the events at or above `m_target`."""
        return self.catalog.subset(self.is_target)

    @property
    def n_tied(self) -> int:
        """Count the events that were recorded at the same time as the one before."""
        return int((np.diff(self.recorded_times) == 0).sum())

    @property
    def ties_dominate(self) -> bool:
        """Tell whether the times are too coarse to say which event followed which, and how soon."""
        share = 0.1 if self.catalog.resolution >= 1 else 0.5
        return self.n_tied > share * len(self.catalog)

    def until(self, time: float) -> Self:
        rows = Window(-np.inf, time).rows(self.catalog.times)
        return replace(
            self,
            catalog=self.catalog.subset(rows),
            recorded_times=self.recorded_times[rows],
            space=self.space and self.space.subset(rows),
        )

    def at_present(self, now: float | None = None) -> Self:
        """End the task at the time `now`, which by default is the end of the file.

        No further event is taken to have happened between the catalog's last and `now`.
        """
        split = self.split
        now = max(split.end, self.recorded_until or -np.inf) if now is None else now
        test_start = min(split.test_start, now) if split.has_test else now
        split = replace(split, val_start=min(split.val_start, now), test_start=test_start, end=now)
        whole = self.recorded_until is not None and now >= self.recorded_until
        return replace(
            self.until(now), split=split, recorded_until=self.recorded_until if whole else None
        )

    def n_scored(self, window: Window) -> int:
        return window.count(self.targets.times)

    def require_targets(self, period: str, window: Window) -> None:
        """Raise an `InputError` that names the period if its window holds no target event."""
        if self.n_scored(window) == 0:
            start, end = map(self.axis.label, window)
            raise InputError(
                f"There are no target events (M ≥ {self.thresholds.m_target:g}) in the {period} "
                f"period, {start} to {end}. Lower m_target or move the split points."
            )

    def gutenberg_richter(self, window: Window, small: bool = False) -> GutenbergRichter:
        """Fit the law to the window's target magnitudes, or with `small` to all from `m_cut`."""
        magnitudes = self.catalog.magnitudes[window.rows(self.catalog.times)]
        threshold = self.thresholds.m_cut if small else self.thresholds.m_target
        return GutenbergRichter.fit(magnitudes, threshold, self.thresholds.step)

    @property
    def cut_is_below_the_data(self) -> bool:
        """Tell whether the lowest magnitude bins are empty because the file was cut higher up."""
        gap = self.catalog.magnitudes.min() - self.thresholds.m_cut
        return bool(gap > 0.15 and len(self.catalog) > 100)

    def warnings(self) -> list[str]:
        found = self._completeness_warnings() + self._late_covariates()
        for other in self.training_catalogs:
            found += [f"{other.source.name}: {warning}" for warning in other.warnings()]
            if n_shared := self._n_test_events_in(other):
                found.append(
                    f"About {n_shared:,} test events are also in {other.source.name}, on which the "
                    "networks are trained. So they have seen them, which flatters their scores."
                )
        return found

    def _late_covariates(self) -> list[str]:
        """Warn of covariates that are already under way when they begin, after scored events."""
        if (series := self.covariates) is None:
            return []
        start, steps = series.edges[0], np.diff(series.edges[:-1][:11])
        step = np.median(steps) if len(steps) else 0.0
        names = [n for n, first in zip(series.names, series.values[0], strict=True) if first != 0]
        if not names or not self.n_scored(Window(self.split.train_start, start - step)):
            return []
        return [
            f"{series.source.name} begins at {self.axis.spelled(start)}, after "
            f"{self.n_scored(Window(self.split.train_start, start)):,} scored events. Until then "
            f"{', '.join(names)} counts as 0. If it was not, add rows or set split.train_start."
        ]

    def _n_test_events_in(self, other: "CatalogTask") -> int:
        """Estimate how many test events another catalog has too, by times that agree to seconds."""
        times, theirs = (
            self.recorded_times[self.split.test.rows(self.catalog.times)],
            other.recorded_times,
        )
        reach = (5 if self.axis.dated and other.axis.dated else 1e-6) / SECONDS_PER_DAY

        def n_near(at: Floats) -> int:
            return int((theirs.searchsorted(at + reach) > theirs.searchsorted(at - reach)).sum())

        by_chance = max(n_near(times + 6 * reach), n_near(times - 6 * reach))
        excess = n_near(times) - by_chance
        return excess if excess > 2 + 4 * by_chance**0.5 else 0

    def _completeness_warnings(self) -> list[str]:
        if self.choice is not None:
            return [
                f"The catalog reaches down to M{self.choice.smallest:g}, but misses many small "
                f"events. So it is used from its estimated completeness ({self.choice.m_cut:g}), "
                f"as with {self.choice.options}. Set data.m_cut to choose for yourself."
            ]
        m_cut, known = self.thresholds.m_cut, self.until(self.split.test_start).catalog
        if self.cut_is_below_the_data:
            return [
                f"m_cut ({m_cut:g}) is below the smallest magnitude "
                f"({self.catalog.magnitudes.min():g}), which biases every b-value."
            ]
        estimate = completeness(known.magnitudes[self.split.fitting.rows(known.times)])
        better = Choice.of(known, self.split.fitting, self.thresholds.step)
        if not at_least(m_cut, estimate - 0.15):
            problem = f"m_cut ({m_cut:g}) is below the estimated completeness ({estimate:g})."
        elif better is not None:
            problem = f"The fitted period misses many events near m_cut ({m_cut:g})."
        else:
            return []
        remedy = "" if better is None else f" It is complete with {better.options}."
        return [f"{problem} Models that assume a complete catalog will be biased.{remedy}"]

    def describe(self) -> dict[str, Any]:
        rows = self.split.test.rows(self.catalog.times)
        scored = self.is_target[rows]
        columns = [self.recorded_times, self.catalog.magnitudes]
        columns += self._details("longitude", "latitude", "x", "y")
        others = {
            f"{t.source.name} from M{t.thresholds.m_cut:g}": [t.describe()["checksum"]]
            for t in self.training_catalogs
        }
        inputs: list[Any] = [*self._details("depth", "group"), *others.values()]
        if (series := self.covariates) is not None:
            inputs += [series.names, series.edges, series.values]
        given = self.space is not None and not self.space.region.drawn
        return ({"region_checksum": checksum(self.located.region.edges)} if given else {}) | {
            "n_events": len(self.catalog),
            "n_tied": self.n_tied,
            "m_cut": self.thresholds.m_cut,
            "m_target": self.thresholds.m_target,
            "magnitude_step": self.thresholds.step,
            **({"location_steps": self.space.steps} if self.space else {}),
            **({"training_catalogs": [*others]} if others else {}),
            **({"covariates": series.names} if series else {}),
            "checksum": checksum(*columns, *inputs),
            "targets": checksum(*(values[rows][scored] for values in columns)),
        }

    def _details(self, *names: str) -> list[np.ndarray]:
        return [self.catalog.details[name] for name in names if name in self.catalog.details]


def _read_for(catalog: Catalog, region: Any) -> Region:
    if isinstance(region, Region):
        return region
    coordinates, local = coordinates_of(catalog)
    return read_region(region, local, coordinates)


def _resolution(catalog: Catalog) -> float:
    return max(catalog.resolution, 400 * np.spacing(np.abs(catalog.times).max()))


def _split(catalog: Catalog, points: SplitPoints) -> Split:
    times, resolution = catalog.times, _resolution(catalog)
    extent = Window(np.nextafter(times[0], np.inf), times[-1] + resolution)
    split = Split.resolve(points, catalog.axis, extent, times, _cuts(times, resolution))
    if points.end is None or split.end not in times or resolution >= 1:
        return split
    closed = float(np.nextafter(split.end, np.inf))
    return replace(split, end=closed, test_start=split.test_start if points.test else closed)


def _starting_at(choice: Choice, points: SplitPoints) -> SplitPoints:
    return points if choice.train_start is None else replace(points, train_start=choice.train_start)


def _choose_complete_part(catalog: Catalog, points: SplitPoints, step: float) -> Choice | None:
    """Choose the complete part of a catalog, without looking at the test period.

    The default split depends on the choice, so the choice is repeated on a shorter window for as
    long as it has seen a test event.
    """
    split, free = _split(catalog, points), points.train_start is None
    window = Window(-np.inf if free else split.train_start, split.fitting.end)
    if points.val_start is not None:  # which the start must precede
        window = window._replace(end=split.val_start)
    while choice := Choice.of(catalog, window, step, move_start=free):
        complete = catalog.subset(at_least(catalog.magnitudes, choice.m_cut))
        end = _split(complete, _starting_at(choice, points)).fitting.end
        if end >= window.end:
            break
        window = window._replace(end=end)
    return choice


def _cuts(times: Floats, resolution: float) -> Floats:
    """Give a point midway before each event, across which spreading the ties moves no event."""
    previous = np.concatenate([times[:1], times[:-1]])
    return np.maximum((previous + times) / 2, np.minimum(previous + resolution, times))
