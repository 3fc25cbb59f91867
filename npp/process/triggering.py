"""Triggering: the aftershocks that each earthquake causes, in time and perhaps in space."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from npp.data.magnitudes import GutenbergRichter
from npp.data.space.locations import Space
from npp.data.split import Window
from npp.errors import InputError
from npp.numerics.arrays import Floats, Ints
from npp.numerics.decay import sums_and_integrals
from npp.numerics.omori import OmoriGrid, omori_integral, omori_quantile
from npp.numerics.space import kernels
from npp.process.magnitudes import mean_productivity
from npp.storable import Storable

# After this many times the taper's time scale, nothing is left of an event's aftershocks.
_TAPERS = 30.0
_MAGNITUDES_AT_ONCE = 2000


@dataclass(frozen=True, eq=False)
class Events:
    """These are the events that trigger, in order of time. A spatial model needs their `space`."""

    times: Floats
    magnitudes: Floats
    space: Space | None = None

    @property
    def located(self) -> Space:
        """This is the region and the events' locations, and an error if there are none."""
        if self.space is None:
            raise InputError("A spatial kernel needs events with locations.")
        return self.space


@dataclass(frozen=True)
class Omori(Storable):
    """An event of magnitude m triggers at the rate K·exp(α(m − m_ref))·(t + c)^−p·exp(−taper·t).

    t is the time since the event, in days. K, α, c and p are numbers, or else arrays with a value
    for each simulated catalog.

    Attributes:
        K: The productivity of an event of magnitude `m_ref`.
        alpha: How fast productivity grows with magnitude.
        c: The time for which the rate stays level at first.
        p: The exponent of its decay.
        taper: The rate at which the decay is cut off. 0 gives the plain Omori-Utsu law.
    """

    K: Any
    alpha: Any
    c: Any
    p: Any
    m_ref: float
    taper: float = 0.0

    def of_catalogs(self, ids: Ints) -> Self:
        """Pick the parameters of these catalogs, if each catalog has its own."""
        if np.ndim(self.K) == 0:
            return self
        return replace(self, K=self.K[ids], alpha=self.alpha[ids], c=self.c[ids], p=self.p[ids])

    def productivity(self, magnitudes: Any) -> Floats:
        """Compute K·exp(α(m − m_ref))."""
        return self.K * np.exp(self.alpha * np.subtract(magnitudes, self.m_ref))

    def counted_productivity(self, events: Events) -> Floats:
        """Compute the part of each event's productivity that the catalog gets to see."""
        return self.productivity(events.magnitudes)

    def exponentials(self, longest: float, error: float = 1e-9) -> tuple[Floats, Floats]:
        """Write the decay as Σ_k weight_k·exp(−rate_k·t) for t up to `longest`; give both lists."""
        grid = OmoriGrid.covering(np.min(self.c), longest + np.max(self.c), np.max(self.p), error)
        return grid.rates + self.taper, grid.weights(self.c, self.p)

    def rates(self, events: Events, times: Floats) -> tuple[Floats, Floats]:
        """Compute the triggered rate at sorted times, and its integral between them."""
        rates, weights = self.exponentials(times[-1] - events.times.min(initial=times[0]))
        marks = self.counted_productivity(events)
        return sums_and_integrals(events.times, marks, rates, weights, times)

    def inherited(self, history: Events, window: Window) -> tuple[Floats, Floats, Floats]:
        """Write what the history triggers in the window as Σ_k level_k·exp(−rate_k·(t − start)).

        The result is the rates and weights of `exponentials`, and the levels [catalogs, rates].
        """
        ages = window.start - history.times
        rates, weights = self.exponentials(ages.max(initial=0) + window.length, 1e-7)
        # Rounded magnitudes take few values, so many catalogs cost no more with a long history.
        magnitudes, groups = np.unique(history.magnitudes, return_inverse=True)
        decayed = np.stack([np.bincount(groups, np.exp(-rate * ages)) for rate in rates], axis=1)
        levels = np.zeros((np.size(self.K), len(rates)))
        for first in range(0, len(magnitudes), _MAGNITUDES_AT_ONCE):
            rows = slice(first, first + _MAGNITUDES_AT_ONCE)
            levels += self.productivity(magnitudes[rows, None]).T @ decayed[rows]
        return rates, weights, weights * levels

    def branching_ratio(self, law: GutenbergRichter, m_max: float, days: float) -> Floats:
        """Count the direct aftershocks within so many days of an average event up to `m_max`.

        Without these limits it would be infinite for p ≤ 1 or α ≥ β, as real fits often are.
        """
        in_time = omori_integral(0, days, self.c, self.p)
        if self.taper:
            logs = np.linspace(np.log(self.c), np.log(days + self.c), 2000)
            tapered = (1 - self.p) * logs - self.taper * (np.exp(logs) - self.c)
            in_time = np.trapezoid(np.exp(tapered), logs, axis=0)
        means = (
            share * self.productivity(start) * mean_productivity(self.alpha, beta, width)
            for share, start, width, beta in law.pieces(m_max)
        )
        return sum(means) * in_time

    # The sampler proposes aftershocks by the untapered law, over `spans` days from the `ages` that
    # their parents have then. It may reject some of them.

    @property
    def rejects_proposals(self) -> bool:
        """This tells whether some proposals do not become earthquakes."""
        return self.taper > 0

    def expected_proposals(self, magnitudes: Floats, ages: Any, spans: Floats) -> Floats:
        """Compute the mean number of aftershocks that are proposed for each parent."""
        in_time = omori_integral(ages, ages + self._within_taper(spans), self.c, self.p)
        return self.productivity(magnitudes) * (np.exp(-self.taper * ages) * in_time)

    def draw_delays(self, ages: Any, spans: Floats, rng: Generator) -> Floats:
        """Draw the delay of one proposal for each parent, from the start of its span."""
        shares = rng.random(len(spans))
        return omori_quantile(shares, self._within_taper(spans), self.c + ages, self.p)

    def draw_offsets(self, magnitudes: Floats, rng: Generator) -> Floats:
        """Draw each proposal's offset from its parent, which in time alone has no coordinates."""
        return np.empty((len(magnitudes), 0))

    def accepted(self, delays: Floats, where: Floats, past: Events, rng: Generator) -> Any:
        """Choose the proposals that become earthquakes, as an index into their arrays."""
        if not self.rejects_proposals:
            return slice(None)
        return rng.random(len(delays)) < np.exp(-self.taper * delays)

    def _within_taper(self, spans: Floats) -> Floats:
        return np.minimum(spans, _TAPERS / self.taper) if self.taper else spans


@dataclass(frozen=True, kw_only=True)
class SpaceTimeOmori(Omori):
    """Aftershocks follow Omori's law, and lie around their parent by a power law.

    At a distance of r km their density is (ρ/π)·D^ρ·(r² + D)^(−1−ρ). The squared width of this
    kernel, D = d·exp(γ(m − m_ref)), grows with the parent's magnitude m.

    Attributes:
        in_plane: Whether aftershocks count wherever they fall. If not, those outside the region
            never happen.
    """

    d: float
    gamma: float
    rho: float
    in_plane: bool = False

    @property
    def decay(self) -> kernels.Decay:
        """This is the decay in time and distance, as the compiled sums take it."""
        return kernels.Decay(self.c, self.p, self.taper, self.rho)

    def squared_widths(self, magnitudes: Floats) -> Floats:
        """Compute D in km²."""
        return self.d * np.exp(self.gamma * (magnitudes - self.m_ref))

    def log_marks(self, magnitudes: Floats) -> Floats:
        """Compute the log of the factor on (t + c)^−p·exp(−taper·t)·(r² + D)^(−1−ρ)."""
        normalisation = self.rho / np.pi * self.squared_widths(magnitudes) ** self.rho
        return np.log(self.productivity(magnitudes) * normalisation)

    def sources(self, times: Floats, locations: Floats, magnitudes: Floats) -> kernels.Sources:
        """Describe events as the compiled sums take them."""
        squares = self.squared_widths(magnitudes)
        return kernels.Sources.of(times, locations, self.log_marks(magnitudes), squares)

    def rates_per_area(
        self, events: Events, times: Floats, locations: Floats, background: Floats | float = 0.0
    ) -> Floats:
        """Compute the triggered rate per km² at each time, at locations [times, any, 2].

        `background` [times, any] is as in `kernels.triggered_rates`.
        """
        sources = self.sources(events.times, events.located.locations, events.magnitudes)
        each = times.repeat(locations.shape[1]), locations.reshape(-1, 2)
        rates = kernels.triggered_rates(sources, self.decay, *each, np.ravel(background))
        return rates.reshape(locations.shape[:2])

    def counted_productivity(self, events: Events) -> Floats:
        whole, space = self.productivity(events.magnitudes), events.located
        squares = self.squared_widths(events.magnitudes)
        return whole if self.in_plane else whole * space.surroundings.shares(squares, self.rho)

    @property
    def rejects_proposals(self) -> bool:
        return True

    def draw_offsets(self, magnitudes: Floats, rng: Generator) -> Floats:
        return kernels.draw_offsets(self.squared_widths(magnitudes), self.rho, rng)

    def accepted(self, delays: Floats, where: Floats, past: Events, rng: Generator) -> Any:
        inside = self.in_plane or past.located.region.contains(where)
        return super().accepted(delays, where, past, rng) & inside
