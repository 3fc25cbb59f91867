"""Computes the model's rates in time, by magnitude and in space.

Each open zone is a stream of events, whose rate λ_z(t) the network of aftershocks gives. With K the
sum of all kernels and K_z that of a zone's events, the rate per km² is

    λ(t, x) = K(t, x) − Σ_z K_z(t, x) + Σ_z λ_z(t)·K_z(t, x)/K_z(t).
"""

from typing import NamedTuple

import numpy as np

from npp.core.scoring import Rates
from npp.neural.operational.crowding import elapsed, exposures
from npp.neural.operational.kernels import N_FADING, N_KERNELS
from npp.neural.operational.state import Sequence, State
from npp.numerics.arrays import Bools, Floats, Ints
from npp.numerics.decay import sums_and_integrals
from npp.numerics.space import tree_sums
from npp.numerics.space.kernels import Decay, Sources, triggered_rates
from npp.numerics.threads import threaded_map
from npp.process.triggering import Omori

# In a long catalog a zone's kernels stay unscaled where scaling them could not change the density
# by this share. Otherwise each event would cost the more, the more zones are open.
_NEGLIGIBLE = 1e-3


class _Sums(NamedTuple):
    """These are a rate at sorted times, and its integrals between them."""

    rates: Floats
    integrals: Floats


class _OpenZone(NamedTuple):
    """This is a sequence, among some sorted times.

    Attributes:
        own: The times at which its zone is open.
        kernel_rates: K_z(t) at those times.
        rates: λ_z(t) of its targets at those times.
    """

    sequence: Sequence
    own: slice
    kernel_rates: Floats
    rates: Floats


def _with_opening(own: slice) -> slice:
    """Add to a zone's own times the one before, to bound the intervals in which it is open."""
    return slice(max(own.start - 1, 0), own.stop)


class _Streams:
    """This follows all streams through sorted times, which count as those of `state` do.

    Attributes:
        zones: Those that are open at any of the times.
        rest: The rate of the events outside them, from `m_cut`. Its integrals are right if zones
            open and close only at the times.
        anywhere: The part of that rate which is the same all over the region.
        laws: The law of those events' magnitudes at each time.
        target_shares: The share of them that are targets.
        target_size: The size from which an event is a target.
    """

    def __init__(self, state: State, times: Floats) -> None:
        self.state, self.times, limits = state, times, state.task.thresholds
        self.target_size = limits.target_edge - limits.cut_edge
        n_earlier = np.searchsorted(state.events.times, times)
        self.laws = state.laws.take(n_earlier)
        self.target_shares = np.exp(-self.laws.hazard(limits.target_edge))
        self._productivity = _productivity_in_region(state)
        sequences = state.sequences(times[0], times[-1])
        sequences = [each for each in sequences if len(times[each.zone.open_at(times)])]
        anywhere = _lasting_sums(state.unmapped(sequences, times), times)
        mapped = self._kernel_sums(np.arange(len(self._productivity)), times)
        self.anywhere = anywhere.rates
        self.rest = _Sums(mapped.rates + anywhere.rates, mapped.integrals + anywhere.integrals)
        in_zones = list(threaded_map(self._zone_kernel_sums, sequences))
        self.zones = list(map(self._take_from_the_rest, sequences, in_zones))

    def _zone_kernel_sums(self, sequence: Sequence) -> _Sums:
        span = _with_opening(sequence.zone.open_at(self.times))
        return self._kernel_sums(sequence.rows, self.times[span])

    def _take_from_the_rest(self, sequence: Sequence, kernel_sums: _Sums) -> _OpenZone:
        own = sequence.zone.open_at(self.times)
        span = _with_opening(own)
        kernel_rates = kernel_sums.rates[own.start - span.start :]
        self.rest.rates[own] -= kernel_rates
        self.rest.integrals[span.start : span.stop - 1] -= kernel_sums.integrals
        ages = self.times[own] - sequence.zone.start
        rates = np.exp(sequence.trajectory.log_intensity(ages, self.target_size))
        return _OpenZone(sequence, own, kernel_rates, rates)

    def _kernel_sums(self, rows: Ints, times: Floats) -> _Sums:
        """Sum these events' kernels over the region."""
        each = _sums_of_each_kernel(self.state, rows, self._productivity[rows], times)
        return _Sums(*(np.sum(parts, axis=0) for parts in zip(*each, strict=True)))


def _sums_of_each_kernel(
    state: State, rows: Ints, marks: Floats, times: Floats, error: float = 1e-9
) -> list[_Sums]:
    """Sum each kernel's law in time over these events, whose marks are [events, kernels]."""
    event_times, shapes = state.events.times[rows], state.model.shapes
    *fading, lasting = marks.T.copy()
    longest, sums = times[-1] - event_times.min(initial=times[0]), []
    for c, q, own in zip(shapes.onsets, shapes.exponents, fading, strict=True):
        decay = Omori(K=1.0, alpha=0.0, c=c, p=1 + q, m_ref=0.0).exponentials(longest, error)
        sums.append(_Sums(*sums_and_integrals(event_times, q * c**q * own, *decay, times)))
    so_far = np.append(0.0, lasting.cumsum())[np.searchsorted(event_times, times)]
    return [*sums, _lasting_sums(so_far, times)]


def _productivity_in_region(state: State) -> Floats:
    productivity, log_squares = state.described.kernels
    tails, boundary = state.model.shapes.tails, state.task.located.surroundings
    shares = [boundary.shares(np.exp(log_squares[:, k]), tails[k]) for k in range(N_KERNELS)]
    return productivity * np.column_stack(shares)


def _lasting_sums(productivity: Floats, times: Floats) -> _Sums:
    """Give the rate of the lasting productivity that precedes each time."""
    return _Sums(productivity / elapsed(times), productivity[1:] * exposures(times[:-1], times[1:]))


def target_rates(state: State, times: Floats) -> Rates:
    """Compute the rate of targets at sorted times, and its integrals between them."""
    # Between these breaks no event comes, and no zone opens, closes or is found to hold a swarm.
    changes = [time for zone in state.zones(times[-1]) for time in (zone.end, zone.swarm_from)]
    breaks = np.concatenate([times, state.events.times, changes])
    breaks = np.unique(breaks[(breaks >= times[0]) & (breaks <= times[-1])])
    streams = _Streams(state, breaks)
    shares = streams.target_shares
    rates, integrals = shares * streams.rest.rates, shares[1:] * streams.rest.integrals
    for (zone, _, trajectory), own, _, zone_rates in streams.zones:
        span = _with_opening(own)
        rates[own] += zone_rates
        found = trajectory.compensator(breaks[span] - zone.start, streams.target_size)
        integrals[span.start : span.stop - 1] += found
    intervals = np.searchsorted(times, breaks[:-1], side="right") - 1
    compensator = np.bincount(intervals, integrals, len(times) - 1).astype(float)
    return Rates(np.log(rates[np.searchsorted(breaks, times)]), compensator)


def magnitude_hazard(state: State, times: Floats, magnitudes: Floats) -> Floats:
    """Compute −ln P(M ≥ m) for a target at each sorted time, from the streams' shares of it."""
    streams, limits = _Streams(state, times), state.task.thresholds
    edges = np.column_stack([np.full(len(times), limits.target_edge), magnitudes])
    above = (np.log(streams.rest.rates) - streams.laws.hazard(edges.T)).T
    for (zone, _, trajectory), own, _, rates in streams.zones:
        hazards = trajectory.magnitude_hazard(times[own] - zone.start, edges[own] - limits.cut_edge)
        above[own] = np.logaddexp(above[own], np.log(rates)[:, None] + hazards[:, :1] - hazards)
    return above[:, :1] - above[:, 1:]


def location_density(state: State, times: Floats, locations: Floats) -> Floats:
    """Compute the density per km² of a target at each sorted time, at locations [times, any, 2]."""
    streams, everywhere = _Streams(state, times), np.ones(locations.shape[:2], bool)
    kernels = _rates_per_area(state, slice(None), times, locations, everywhere)
    anywhere = streams.anywhere[:, None] / state.task.located.region.area
    is_long = np.searchsorted(state.events.times, times) > tree_sums.MOST_SUMMED_PLAINLY
    shares = streams.target_shares
    rest, in_zones, totals = kernels.copy(), np.zeros(kernels.shape), shares * streams.rest.rates
    for sequence, own, kernel_rates, rates in streams.zones:
        scales, matters = (rates / kernel_rates)[:, None], everywhere[own]
        if is_long[own].any():
            most = _most_per_area(state, sequence, times[own], locations[own])
            change = np.abs(scales / shares[own, None] - 1) * most / (kernels[own] + anywhere[own])
            matters = ~(is_long[own, None] & (change < _NEGLIGIBLE))
        found = _rates_per_area(state, sequence.rows, times[own], locations[own], matters)
        rest[own] -= found
        in_zones[own] += found * scales
        totals[own] += rates
    return (shares[:, None] * (rest.clip(0) + anywhere) + in_zones) / totals[:, None]


def _log_marks(state: State, rows: Ints | slice) -> Floats:
    """Give the log of the factor on each kernel's (r² + square)^(−1−tail), [events, kernels]."""
    (productivity, log_squares), tails = (
        state.described.kernels.take(rows),
        state.model.shapes.tails,
    )
    return np.log(productivity * tails / np.pi) + tails * log_squares


def _most_per_area(state: State, sequence: Sequence, times: Floats, locations: Floats) -> Floats:
    """Bound K_z(t, x) from above, by moving all of a zone's events to its nearest point."""
    zone, rows, _ = sequence
    marks = _sums_of_each_kernel(state, rows, np.exp(_log_marks(state, rows)), times, error=0.01)
    km = np.maximum(zone.km_to(locations[..., 0], locations[..., 1]) - zone.radius, 1e-9)
    pairs = zip(marks, state.model.shapes.tails, strict=True)
    return np.sum([each.rates[:, None] * km ** (-2 - 2 * tail) for each, tail in pairs], axis=0)


def _rates_per_area(
    state: State, rows: Ints | slice, times: Floats, locations: Floats, wanted: Bools
) -> Floats:
    """Sum these events' kernels at each time, at locations [times, any, 2]. Unwanted sums are 0."""
    events, (onsets, exponents, tails) = state.events.take(rows), state.model.shapes
    log_marks, squares = _log_marks(state, rows), np.exp(state.described.kernels.log_squares[rows])
    asked, total = (times[np.nonzero(wanted)[0]], locations[wanted]), np.zeros(wanted.shape)
    for k in range(N_KERNELS):
        c, p, factor = 1.0, 0.0, 1 / elapsed(asked[0])
        if k < N_FADING:
            c, p, factor = onsets[k], 1 + exponents[k], exponents[k] * onsets[k] ** exponents[k]
        sources = Sources.of(events.times, events.locations, log_marks[:, k], squares[:, k])
        total[wanted] += factor * triggered_rates(sources, Decay(c, p, 0.0, tails[k]), *asked)
    return total
