"""Counts the simulated events of an aftershock zone, by period and by magnitude.

Any `EventModel` that simulates can forecast a zone. An `AftershockModel` counts for itself.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, Self, cast, runtime_checkable

import numpy as np
import pandas as pd

from npp.core.model import EventModel
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan, Simulations
from npp.core.space_model import SpaceModel
from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import TOLERANCE, Thresholds, at_least, lower_edge
from npp.errors import require
from npp.forecasting.silence import last_times
from npp.numerics.arrays import Bools, Floats, Ints

ZONE_CATALOGS, ZONE_MAX_EVENTS = 2000, 50_000
_FEWEST_TO_FIT = 20
_TRIAL_CATALOGS, _EVENTS_IN_A_BATCH = 100, 15_000_000


class AdvisoryInput(NamedTuple):
    """This is the data from which an `AftershockModel` forecasts.

    Both catalogs hold only events from `thresholds.m_cut`.

    Attributes:
        zone: The events of the aftershock zone, from three years before the mainshock until the
            forecast begins. The mainshock is among them.
        earlier: The events of the wider region before the mainshock.
        zone_share: The fraction of that region's background events that falls in the zone.
        mainshock: The magnitude of the mainshock.
        thresholds: The smallest magnitude that is modelled, and the step of the magnitudes.
    """

    zone: Catalog
    earlier: Catalog
    zone_share: float
    mainshock: float
    thresholds: Thresholds

    @classmethod
    def of(cls, task: CatalogTask) -> Self:
        """Take it from the task of an aftershock zone."""
        zone = task.aftershock_zone
        earlier = zone.earlier.subset(at_least(zone.earlier.magnitudes, task.thresholds.m_cut))
        return cls(task.catalog, earlier, zone.share, zone.magnitude, task.thresholds)


class CountRequest(NamedTuple):
    """This says what to simulate and to count, by the arguments of an `AftershockModel`."""

    plan: SimulationPlan
    stops: Floats
    magnitudes: list[float]
    rng: np.random.Generator
    runtime: Runtime


class Aftershocks(NamedTuple):
    """These are the numbers of events in a model's simulations of a zone.

    Attributes:
        counts: The number of events from the plan's start until each of the `stops`, at or above
            each of the `magnitudes`, with shape [catalogs, stops, magnitudes].
        censored: Whether a catalog had reached `max_events` by each stop, [catalogs, stops].
        parameters: A column for each parameter of the sequence, with the rows `mean` and `sd`.
        basis: A sentence that says what the model has learned from.
        lately: The times of the zone's last events, as `silence.last_times` gives them, and the
            number of recorded events that the model expected between each two. With these the
            advisory can warn that the sequence is quieter than the model expects.
        counts_missed: Whether the counts include the events that a seismic network would miss.
    """

    counts: Ints
    censored: Bools
    parameters: pd.DataFrame
    basis: str
    lately: tuple[Floats, Floats] | None = None
    counts_missed: bool = True


@runtime_checkable
class AftershockModel(Protocol):
    """A model that has this method counts the events of an advisory for itself.

    No model needs it: `npp.advise` fits any `EventModel` to the zone, and simulates it.
    """

    def aftershocks(
        self,
        advisory_input: AdvisoryInput,
        plan: SimulationPlan,
        stops: Floats,
        magnitudes: list[float],
        rng: np.random.Generator,
        runtime: Runtime,
    ) -> Aftershocks:
        """Simulate the aftershock zone over the plan's window, and count its events.

        Args:
            advisory_input: The events so far.
            plan: The window, the number of catalogs, and the limits on their events.
            stops: The times until which events are counted, in days from the plan's start.
            magnitudes: The magnitudes from which events are counted. Some may lie below the
                threshold of the input.
            rng: The source of all randomness.
            runtime: Where and how the work runs.
        """


ZoneModel = EventModel[Any] | AftershockModel


def require_zone_model(model: object) -> None:
    """Raise an `InputError` unless the model can forecast an aftershock zone."""
    takes_catalogs = isinstance(model, EventModel) and CatalogTask in model.accepts
    require(
        takes_catalogs or isinstance(model, AftershockModel),
        f"{type(model).__name__} gives no advisories, since it cannot simulate a catalog.",
    )


class SelfCounting(NamedTuple):
    """This is an `AftershockModel` with a zone's task. It has the methods of `FittedToZone`."""

    model: AftershockModel
    task: CatalogTask

    def aftershocks(self, request: CountRequest) -> Aftershocks:
        return self.model.aftershocks(AdvisoryInput.of(self.task), *request)

    def counts(self, request: CountRequest) -> tuple[Ints, Bools]:
        return self.aftershocks(request)[:2]

    def reads_depth(self) -> bool:
        return False

    def alerts(self) -> list[str]:
        return []

    def notes(self) -> list[str]:
        return []


class FittedToZone(NamedTuple):
    """This is a copy of an `EventModel` that was fitted to a zone's task."""

    model: EventModel[Any]
    task: CatalogTask

    @classmethod
    def of(cls, model: EventModel[Any], task: CatalogTask, seed: int, runtime: Runtime) -> Self:
        require(
            model.suits_any_zone or len(task.catalog) >= _FEWEST_TO_FIT,
            f"{type(model).__name__} is fitted to the zone's own events, and needs at least "
            f"{_FEWEST_TO_FIT}, not {len(task.catalog)}. neural_aftershocks and etas_sequence need "
            "only the mainshock.",
        )
        task = task.with_locations(None, None, seed) if isinstance(model, SpaceModel) else task
        return cls(replace(model).fit(task, seed=seed, runtime=runtime), task)

    def aftershocks(self, request: CountRequest) -> Aftershocks:
        """Give the `counts`, with what an advisory says of the model."""
        model, task = self
        numbers = {name: [x, np.nan] for name, x in model.params().items() if isinstance(x, float)}
        sequence = task.catalog.subset(task.catalog.times >= task.aftershock_zone.time)
        times = last_times(sequence, task.split.end, task.split.train_start)
        return Aftershocks(
            *self.counts(request),
            pd.DataFrame(numbers, index=["mean", "sd"]),
            model.provenance() or "It was fitted to the zone's own events.",
            (times, model.rates(task, times).compensator),
            counts_missed=False,
        )

    def counts(self, request: CountRequest) -> tuple[Ints, Bools]:
        """Simulate and count, as `tally` does."""
        each = request.runtime.track(self._tallies(request), "simulating", request.plan.n_catalogs)
        counts, censored = map(np.array, zip(*each, strict=True))
        return counts, censored

    def _tallies(self, request: CountRequest) -> Iterator[tuple[Ints, Bools]]:
        """Simulate in batches that fit into memory, and yield the tally of each catalog."""
        plan, stops, magnitudes, rng, _ = request
        plan = replace(plan, stops=tuple(plan.window.start + stops))
        size, left = min(next(plan.batches()).n_catalogs, _TRIAL_CATALOGS), plan.n_catalogs
        while left:
            part = replace(plan, n_catalogs=min(size, left))
            events = self.model.simulate(self.task, part, rng)
            betas = np.full(part.n_catalogs, self.model.law.beta)
            tallies = tally(events, betas, self.task.thresholds, part, stops, magnitudes, rng)
            yield from zip(*tallies, strict=True)
            left -= part.n_catalogs
            # Few large batches are quickest. Allow for one catalog more that reaches the cap.
            size = 1 + _EVENTS_IN_A_BATCH * part.n_catalogs // (len(events.times) + plan.max_events)

    def reads_depth(self) -> bool:
        return self.model.reads_depth

    def alerts(self) -> list[str]:
        """Give the model's reasons why its forecast may be far off."""
        return self.model.warnings()

    def notes(self) -> list[str]:
        """Give its lesser warnings."""
        return self.model.warnings_on(self.task)


def zone_forecaster(
    model: ZoneModel, task: CatalogTask, seed: int, runtime: Runtime, *, recorded_only: bool = False
) -> FittedToZone | SelfCounting:
    """Make a model ready to forecast a zone.

    With `recorded_only`, a model that can do both simulates the events that a network records, in
    place of counting all for itself.
    """
    is_simulated = recorded_only or not isinstance(model, AftershockModel)
    if isinstance(model, EventModel) and is_simulated:
        return FittedToZone.of(model, task, seed, runtime)
    return SelfCounting(cast(AftershockModel, model), task)


def tally(
    events: Simulations,
    betas: Floats,
    thresholds: Thresholds,
    plan: SimulationPlan,
    stops: Floats,
    magnitudes: list[float],
    rng: np.random.Generator,
) -> tuple[Ints, Bools]:
    """Count the events up to each stop, from each magnitude on, [catalogs, stops, magnitudes].

    The second result tells which counts are censored, [catalogs, stops].

    Events below the threshold trigger nothing here, so given a catalog's rate they are Poisson.
    They follow the Gutenberg-Richter law with that catalog's slope in `betas`.
    """
    sizes = np.unique(magnitudes)
    periods = np.searchsorted(plan.window.start + stops[:-1], events.times, side="right")
    classes = np.searchsorted(sizes - TOLERANCE, events.magnitudes)
    shape = (plan.n_catalogs, len(stops), len(sizes) + 1)
    cells = np.ravel_multi_index((events.catalog_ids, periods, classes), shape)
    found = np.bincount(cells, minlength=np.prod(shape)).reshape(shape)
    expected = found.sum(2).cumsum(1) if events.expected is None else events.expected
    edges = np.array([lower_edge(size, thresholds.step) for size in sizes])
    below = np.maximum(thresholds.cut_edge - edges, 0.0)
    shares = -np.diff(np.exp(betas[:, None] * below), append=1.0)
    found[..., 1:] += rng.poisson(np.diff(expected, prepend=0.0)[..., None] * shares[:, None])
    from_each_size = np.flip(np.flip(found[..., 1:], 2).cumsum(2), 2).cumsum(1)
    columns = np.searchsorted(sizes, magnitudes)
    is_cut = np.ones(shape[:2], bool)
    if events.whole_until is not None:
        is_cut = plan.window.start + stops > events.whole_until[:, None]
    return from_each_size[..., columns], events.censored[:, None] & is_cut
