"""Reads a catalog: each event's kernels, the law of magnitudes, and each zone's sequence."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from npp.data.catalog import Catalog
from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import at_least
from npp.data.split import Window
from npp.neural.neural_aftershocks import history, setting
from npp.neural.neural_aftershocks.pretrained import Pretrained
from npp.neural.neural_aftershocks.productivity import Productivity
from npp.neural.neural_aftershocks.regime_filter import FilteredTrajectory
from npp.neural.neural_aftershocks.trajectory import Trajectory
from npp.neural.operational.crowding import Events
from npp.neural.operational.described import Described
from npp.neural.operational.kernels import unmapped
from npp.neural.operational.magnitudes import MagnitudeLaws
from npp.neural.operational.offspring import Offspring, latest_half
from npp.neural.operational.pretrained import KernelModel
from npp.neural.operational.swarms import Swarms, Verdicts
from npp.neural.operational.zones import Zone, find_zones
from npp.numerics.arrays import Floats, Ints, n_in_common
from npp.process.zone import HISTORY_DAYS, epicentres

# Future events outside the zones are like this many of the latest.
_RECENT_EVENTS = 3000


@dataclass(eq=False)
class Memory:
    """This keeps the work on one catalog for the next call, whose catalog mostly begins alike.

    Attributes:
        inputs: All that was read of the `described` events, with a row for each.
        trajectories: Each zone's, by the row of its mainshock.
        productivity: That of the earlier sequences, measured on the first `n_measured` events.
        verdicts: What `Swarms` has found of the `described` events.
    """

    described: Described | None = None
    inputs: Floats | None = None
    trajectories: dict[int, Trajectory] = field(default_factory=dict)
    productivity: Productivity = field(default_factory=Productivity.empty)
    n_measured: int = 0
    verdicts: Verdicts = field(default_factory=dict)

    def describe(self, task: CatalogTask, events: Events, model: KernelModel) -> Described:
        """Describe the events, of which only those that are new take any time."""
        inputs = np.column_stack([*events, epicentres(task.catalog)[0]])
        n = 0 if self.inputs is None else n_in_common([self.inputs], [inputs])
        known = self.described and self.described.take(slice(n))
        if known and n == len(events.times):
            return known
        region, m_cut = task.located.region, task.thresholds.m_cut
        self.described, self.inputs = Described.of(events, region, m_cut, model, known), inputs
        self.trajectories = {row: each for row, each in self.trajectories.items() if row < n}
        self.n_measured = min(self.n_measured, n)
        shared_until = events.times[n - 1] if n else -np.inf
        self.verdicts = {key: each for key, each in self.verdicts.items() if key[-1] < shared_until}
        return self.described

    def surroundings(self, catalog: Catalog, edge: float) -> setting.Surroundings:
        """Measure the sequences of the catalog that was last described, where that is still due."""
        if len(catalog) > self.n_measured:
            until = catalog.times[self.n_measured - 1] if self.n_measured else -np.inf
            self.productivity = self.productivity.updated(catalog, edge, until)
            self.n_measured = len(catalog)
        return setting.Surroundings(catalog, edge, self.productivity)


class Sequence(NamedTuple):
    """This is a zone with the rows of its events, as the network of aftershocks follows it."""

    zone: Zone
    rows: Ints
    trajectory: Trajectory


class State:
    """This is what the model knows of a task's catalog. Its times are those of `Events`.

    Args:
        origin: The time from which those count.
        model, network: The network of kernels, and that of aftershocks.
        m_mainshock: The smallest magnitude that opens a zone.
        allows_swarms: Whether swarms open zones too, and the network allows for them in any zone.
    """

    def __init__(
        self,
        task: CatalogTask,
        origin: float,
        model: KernelModel,
        network: Pretrained,
        m_mainshock: float,
        allows_swarms: bool,
        memory: Memory,
    ) -> None:
        self.task, self.origin, self.model, self.network = task, origin, model, network
        self.m_mainshock, self.allows_swarms, self._memory = m_mainshock, allows_swarms, memory
        self.events = Events.of(task.catalog, task.located.locations, origin)
        self.described = memory.describe(task, self.events, model)
        self.laws = MagnitudeLaws.after_each(self.events.magnitudes, task.thresholds)

    def zones(self, until: float) -> list[Zone]:
        """Find the zones that have opened until a time."""
        m_cut, verdicts = self.task.thresholds.m_cut, self._memory.verdicts
        swarms = Swarms(self.described, self.model.shapes, m_cut, verdicts)
        judge = swarms if self.allows_swarms else None
        return find_zones(self.events, self.m_mainshock, self.task.located.inside, judge, until)

    def period(self, window: Window) -> Window:
        """Count a window that follows all events from the origin."""
        after_all = np.nextafter(self.events.times.max(initial=-np.inf), np.inf)
        return Window(max(window.start - self.origin, after_all), window.end - self.origin)

    def sequences(self, start: float, end: float) -> list[Sequence]:
        """Follow the zones that are open at any time from `start` to `end`, up to then."""
        zones = (zone for zone in self.zones(end) if zone.start < end and zone.end >= start)
        return [self._follow(zone, min(end, zone.end)) for zone in zones]

    def outside(self, sequences: list[Sequence]) -> Described:
        """Give the events that lie in none of these sequences' zones."""
        if not sequences:
            return self.described
        members = np.concatenate([each.rows for each in sequences])
        return self.described.take(np.delete(np.arange(len(self.events.times)), members))

    def unmapped(self, sequences: list[Sequence], times: Floats) -> Floats:
        """Give the lasting productivity that lies anywhere in the region, at sorted times.

        It grows with the number of earlier events, but not with those in an open zone's swarm.
        """
        n_earlier = np.searchsorted(self.events.times, times)
        for zone, rows, _ in sequences:
            own = slice(*np.searchsorted(times, [zone.swarm_from, zone.end], side="right"))
            n_earlier[own] -= np.searchsorted(self.events.times[rows], times[own])
        return np.asarray(unmapped(n_earlier, self.model.adjustments))

    def offspring(self, m_max: float, days: float, sequence: Sequence | None = None) -> Offspring:
        """Give the kernels of the events of the next days, in a zone or else outside all."""
        recent = self.described.features[-_RECENT_EVENTS:]
        if sequence is not None:
            aftershocks = sequence.rows[sequence.rows > sequence.zone.row]
            recent = latest_half(self.described.features[aftershocks], or_else=recent)
        return Offspring.of(self.model, recent, self.laws.take(-1), m_max, days)

    def _follow(self, zone: Zone, until: float) -> Sequence:
        rows, known = zone.members(self.events), self._memory.trajectories
        rows = rows[self.task.located.inside[rows]]
        ages = self.events.times[rows] - zone.start
        sizes = self.events.magnitudes[rows] - self.task.thresholds.cut_edge
        # Without a mainshock, the event that opens a zone is one like any before it.
        has_mainshock = bool(at_least(zone.magnitude, self.m_mainshock))
        before = (rows < zone.row + (not has_mainshock)) & (ages > -HISTORY_DAYS)
        if zone.row not in known:
            earlier = history.Events.of_one(ages[before], sizes[before])
            known[zone.row] = self._begin(zone, earlier, has_mainshock)
        follows = (rows > zone.row) & (ages < until - zone.start)
        known[zone.row] = known[zone.row].through(ages[follows], sizes[follows], until - zone.start)
        trajectory = known[zone.row]
        if self.allows_swarms:
            trajectory = FilteredTrajectory(trajectory, ages[before], until - zone.start)
        return Sequence(zone, rows, trajectory)

    def _begin(self, zone: Zone, before: history.Events, has_mainshock: bool) -> Trajectory:
        """Tell the network of aftershocks what preceded a zone's mainshock, as an advisory does."""
        catalog, limits = self.task.catalog, self.task.thresholds
        edge, step = limits.cut_edge, limits.step
        circle = setting.Circle(self._surroundings.points[zone.row], zone.radius, False)
        start = min(max(self.origin, catalog.times[0]), catalog.times[zone.row])
        past = self._surroundings.past(circle, start, float(catalog.times[zone.row]), edge)
        site = setting.Site.of(catalog, zone.row, edge)
        if not has_mainshock:
            site = setting.Site.nowhere(catalog, catalog.times[zone.row], edge)
        described, background = setting.describe(site, past, self.network.world)
        mainshock = (zone.magnitude - edge) * has_mainshock
        rate, size, width = np.array([[background], [mainshock], [step]])
        first = history.History.at_start(described[None], rate, size, width, before)
        return Trajectory.at_start(self.network.weights, first)

    @cached_property
    def _surroundings(self) -> setting.Surroundings:
        return self._memory.surroundings(self.task.catalog, self.task.thresholds.cut_edge)
