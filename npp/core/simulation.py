"""Defines what every simulator is asked for, and what it gives back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from npp.data.magnitudes import at_least
from npp.data.split import Window
from npp.errors import require_positive
from npp.numerics.arrays import Bools, Floats, Ints
from npp.released import renamed_fields

# Catalogs are simulated in batches that could not hold more events than this, even if all ran away.
_EVENTS_AT_ONCE = 40_000_000
# Compiled simulators get room for this many events beyond one catalog's cap.
_SPARE_ROOM = 1_000_000


class _Default(float):
    """This marks a number that the user did not choose, so that the data may override it."""


DEFAULT_M_MAX: float = _Default(8.0)

# The largest event so far is a lower bound on the largest possible.
_HEADROOM = 0.5
# At Pohang in 2017, an induced M5.5 followed events of at most M3.2.
_SITE_HEADROOM = 2.5


def choose_m_max(m_max: float, magnitudes: Floats, at_site: bool = False) -> float:
    """Give the user's m_max, or else the larger of 8 and half a unit above these magnitudes.

    `at_site` marks a task with covariates, where the default is at most 2.5 above them.
    """
    if not isinstance(m_max, _Default):
        return m_max
    usual = max(float(m_max), round(float(magnitudes.max(initial=0)) + _HEADROOM, 1))
    if not at_site or not len(magnitudes):
        return usual
    return min(usual, round(float(magnitudes.max()) + _SITE_HEADROOM, 1))


@dataclass(frozen=True)
class SimulationPlan:
    """A plan asks for catalogs that continue the history before `window.start`.

    Attributes:
        window: The period to simulate, in days.
        n_catalogs: The number of catalogs.
        m_max: Magnitudes are truncated here; see `choose_m_max` for the default.
        max_events: A catalog that would grow beyond this stops, and is marked as censored.
        stops: Rising times at which a model may note `Simulations.expected`.
    """

    window: Window
    n_catalogs: int = 1
    m_max: float = DEFAULT_M_MAX
    max_events: int = 100_000
    stops: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        require_positive(
            n_catalogs=self.n_catalogs, max_events=self.max_events, horizon=self.window.length
        )

    def batches(self) -> Iterator[Self]:
        """Split the plan into plans that fit into memory even if every catalog runs away."""
        size = max(1, _EVENTS_AT_ONCE // self.max_events)
        for done in range(0, self.n_catalogs, size):
            yield replace(self, n_catalogs=min(size, self.n_catalogs - done))


@renamed_fields(places="locations")
@dataclass(frozen=True, eq=False)
class Simulations:
    """This holds the events of many simulated catalogs, in no particular order.

    Attributes:
        catalog_ids: For each event, the catalog it belongs to, from 0.
        censored: For each catalog, whether it hit the cap, so that its counts are lower bounds.
        branching_ratios: For each catalog, where the model has them: the direct aftershocks of an
            average event, within the window's length and with magnitudes up to `m_max`.
        locations: From a spatial model, the epicentres in km on the region's map, [events, 2].
        expected: Where the model gives it: the integral of each catalog's rate of events from
            `m_cut`, until each of the plan's `stops`, [catalogs, stops].
        whole_until: Where the model knows it: the time until which each censored catalog is whole.
    """

    catalog_ids: Ints
    times: Floats
    magnitudes: Floats
    censored: Bools
    branching_ratios: Floats | None = None
    locations: Floats | None = None
    expected: Floats | None = None
    whole_until: Floats | None = None

    @classmethod
    def gather(
        cls,
        parts: list[tuple[Ints, Floats, Floats]],
        censored: Bools,
        branching_ratios: Floats | None = None,
    ) -> Self:
        """Join batches of events, each given as its catalog ids, times and magnitudes."""
        nothing = (np.empty(0, np.int64), np.empty(0), np.empty(0))
        ids, times, magnitudes = map(np.concatenate, zip(nothing, *parts, strict=True))
        return cls(ids, times, magnitudes, censored, branching_ratios)

    @classmethod
    def in_turn(
        cls, plan: SimulationPlan, simulate: Callable[[int, Ints, Floats], int], ratios: Floats
    ) -> Self:
        """Collect catalogs from compiled code that simulates one after another.

        `simulate(first, counts, out)` begins at the catalog `first`, goes on while another is sure
        to fit, and gives the catalog at which it stopped. It writes the waits since the start and
        the magnitudes to `out` [2, room]. It fills in `counts`, where over the cap means censored.
        """
        counts, first, parts = np.zeros(plan.n_catalogs, np.int64), 0, []
        out = np.empty((2, plan.max_events + _SPARE_ROOM))
        last = np.nextafter(plan.window.end, -np.inf)
        while first < plan.n_catalogs:
            stop = simulate(first, counts, out)
            ids = np.arange(first, stop).repeat(np.minimum(counts[first:stop], plan.max_events))
            waits, magnitudes = out[:, : len(ids)]
            parts.append((ids, np.minimum(plan.window.start + waits, last), magnitudes.round(10)))
            first = stop
        simulated = cls.gather(parts, counts > plan.max_events, ratios)
        lasts = np.cumsum(np.minimum(counts, plan.max_events))
        whole_until = np.full(plan.n_catalogs, plan.window.end)
        whole_until[simulated.censored] = simulated.times[lasts[simulated.censored] - 1]
        return replace(simulated, whole_until=whole_until)

    @property
    def n_catalogs(self) -> int:
        return len(self.censored)

    def counts(self, magnitude: float = -np.inf, until: float = np.inf) -> Ints:
        """Count each catalog's events at or above the magnitude, before the time `until`."""
        ids = self.catalog_ids[at_least(self.magnitudes, magnitude) & (self.times < until)]
        return np.bincount(ids, minlength=self.n_catalogs)

    def counts_before(self, times: Floats, magnitude: float = -np.inf) -> Ints:
        """Give the `counts` before each of these rising times in one pass, [times, catalogs]."""
        large, shape = at_least(self.magnitudes, magnitude), (len(times) + 1, self.n_catalogs)
        periods = np.searchsorted(times, self.times[large], side="right")
        cells = periods * self.n_catalogs + self.catalog_ids[large]
        return np.bincount(cells, minlength=np.prod(shape)).reshape(shape)[:-1].cumsum(axis=0)

    def events(self, catalog_id: int) -> tuple[Floats, Floats]:
        """Give one catalog's times and magnitudes, in order of time."""
        rows = self.rows_of(catalog_id)
        return self.times[rows], self.magnitudes[rows]

    def rows_of(self, catalog_id: int) -> Ints:
        """Give the rows of one catalog's events, in order of time."""
        rows = np.flatnonzero(self.catalog_ids == catalog_id)
        return rows[np.argsort(self.times[rows], kind="stable")]


class EventBudget:
    """A budget keeps every catalog within `max_events`.

    It does so before the events are drawn, so that a runaway catalog cannot exhaust memory.
    """

    def __init__(self, plan: SimulationPlan) -> None:
        self._window = plan.window
        self._remaining = np.full(plan.n_catalogs, plan.max_events)
        self._largest_mean = 10.0 * plan.max_events + 100
        self.censored = np.zeros(plan.n_catalogs, bool)

    def poisson(self, catalog_ids: Ints, means: Floats, rng: np.random.Generator) -> Ints:
        """Draw a Poisson count for each source, and cut it to its catalog's remaining budget.

        The sources must be sorted by catalog.
        """
        return self.grant(catalog_ids, rng.poisson(np.minimum(means, self._largest_mean)))

    def fading_events(
        self,
        background: Floats,
        rates: Floats,
        levels: Floats,
        rng: np.random.Generator,
        redistribute: Callable[[Floats, Window], Floats] | None = None,
    ) -> tuple[Ints, Floats]:
        """Draw catalog ids and times at the rate background + Σ_k level_k·e^{−rate_k·(t − start)}.

        `background` and `levels` have one row for all catalogs, or a row for each. For a
        background that varies, give its mean rate, and `redistribute` to move its uniform times.
        """
        rates = np.append(1e-30, rates)  # the background is an exponential too slow to decay
        masses = -np.expm1(-rates * self._window.length)
        means = np.column_stack([background, levels]) * masses / rates
        ids, totals = np.arange(len(self.censored)), means.sum(axis=1, keepdims=True)
        counts = self.poisson(ids, np.broadcast_to(totals[:, 0], len(ids)), rng)
        by_rate = rng.multinomial(counts, means / np.maximum(totals, 1e-300) * (1 - 1e-12))
        ids, which = np.divmod(np.arange(by_rate.size).repeat(by_rate.ravel()), len(rates))
        waits = -np.log1p(-masses[which] * rng.random(len(ids))) / rates[which]
        times = self._window.start + waits
        if redistribute is not None:
            times[which == 0] = redistribute(times[which == 0], self._window)
        return ids, times

    def grant(self, catalog_ids: Ints, counts: Ints) -> Ints:
        """Cut counts, sorted by catalog, to each catalog's remaining budget, and deduct them."""
        totals = np.bincount(catalog_ids, counts, len(self._remaining)).astype(np.int64)
        if (full := totals > self._remaining).any():
            self.censored |= full
            earlier = np.cumsum(counts) - counts - (np.cumsum(totals) - totals)[catalog_ids]
            counts = np.clip(self._remaining[catalog_ids] - earlier, 0, counts)
        self._remaining = np.maximum(self._remaining - totals, 0)
        return counts
