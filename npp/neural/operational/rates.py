"""Computes the model's rates in time, by magnitude and in space.

Each open zone is a stream of events, whose rate λ_z(t) the network of aftershocks gives. With K the
sum of all kernels and K_z that of a zone's events, the rate per km² is

    λ(t, x) = K(t, x) − Σ_z K_z(t, x) + Σ_z λ_z(t)·K_z(t, x)/K_z(t).
"""

from typing import NamedTuple

import numpy as np

from npp.core.scoring import Rates
from npp.neural.operational.crowding import elapsed, exposures
from npp.neural.operational.kernels import N_FADING, N_KERNELS, unmapped
from npp.neural.operational.state import Sequence, State
from npp.numerics.arrays import Floats, Ints
from npp.numerics.decay import sums_and_integrals
from npp.numerics.space.kernels import Decay, Sources, triggered_rates
from npp.process.triggering import Omori


class _Sums(NamedTuple):
    """These are a rate at sorted times, and its integrals between them."""

    rates: Floats
    integrals: Floats


class _OpenZone(NamedTuple):
    """This is a sequence, among some sorted times.

    Attributes:
        own: The times at which its zone is open.
        kernel_rates: K_z(t) at those times.
    """

    sequence: Sequence
    own: slice
    kernel_rates: Floats

    @property
    def with_opening(self) -> slice:
        """These are its own times and the one before, which bound the intervals that it is open."""
        return slice(max(self.own.start - 1, 0), self.own.stop)


class _Streams:
    """This follows all streams through sorted times, which count as those of `state` do.

    Attributes:
        zones: Those that are open at any of the times.
        rest: The rate of the events outside them, from `m_cut`. Its integrals are right if zones
            open and close only at the times.
        anywhere: The part of that rate which is the same all over the region.
        laws: The law of those events' magnitudes at each time.
        target_shares: The share of them that are targets.
    """

    def __init__(self, state: State, times: Floats) -> None:
        self.state, self.times = state, times
        n_earlier = np.searchsorted(state.events.times, times)
        self.laws = state.laws.take(n_earlier)
        self.target_shares = np.exp(-self.laws.hazard(state.task.thresholds.target_edge))
        self._productivity = _productivity_in_region(state)
        anywhere = _lasting_sums(unmapped(n_earlier, state.model.adjustments), times)
        mapped = self._kernel_sums(np.arange(len(self._productivity)), times)
        self.anywhere = anywhere.rates
        self.rest = _Sums(mapped.rates + anywhere.rates, mapped.integrals + anywhere.integrals)
        self.zones: list[_OpenZone] = []
        for sequence in state.sequences(times[0], times[-1]):
            if (own := sequence.zone.open_at(times)).start < own.stop:
                self._take_from_the_rest(_OpenZone(sequence, own, np.empty(0)))

    def _take_from_the_rest(self, zone: _OpenZone) -> None:
        span = zone.with_opening
        rates, integrals = self._kernel_sums(zone.sequence.rows, self.times[span])
        rates = rates[zone.own.start - span.start :]
        self.rest.rates[zone.own] -= rates
        self.rest.integrals[span.start : span.stop - 1] -= integrals
        self.zones.append(zone._replace(kernel_rates=rates))

    def _kernel_sums(self, rows: Ints, times: Floats) -> _Sums:
        """Sum these events' kernels over the region."""
        event_times, shapes = self.state.events.times[rows], self.state.model.shapes
        *fading, lasting = self._productivity[rows].T.copy()
        so_far = np.append(0.0, lasting.cumsum())[np.searchsorted(event_times, times)]
        rates, integrals = _lasting_sums(so_far, times)
        longest = times[-1] - event_times.min(initial=times[0])
        for c, q, productivity in zip(shapes.onsets, shapes.exponents, fading, strict=True):
            decay = Omori(K=1.0, alpha=0.0, c=c, p=1 + q, m_ref=0.0).exponentials(longest)
            found = sums_and_integrals(event_times, q * c**q * productivity, *decay, times)
            rates, integrals = rates + found[0], integrals + found[1]
        return _Sums(rates, integrals)

    def zone_rates(self, sequence: Sequence, rows: slice) -> Rates:
        """Compute λ_z(t) of a zone's targets at some of the times."""
        limits, ages = self.state.task.thresholds, self.times[rows] - sequence.zone.start
        return sequence.trajectory.rates(ages, limits.target_edge - limits.cut_edge)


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
    # Between these breaks no event comes, and no zone opens or closes.
    breaks = np.concatenate([times, state.events.times, [zone.end for zone in state.zones]])
    breaks = np.unique(breaks[(breaks >= times[0]) & (breaks <= times[-1])])
    streams = _Streams(state, breaks)
    shares = streams.target_shares
    rates, integrals = shares * streams.rest.rates, shares[1:] * streams.rest.integrals
    for zone in streams.zones:
        span = zone.with_opening
        found = streams.zone_rates(zone.sequence, span)
        rates[zone.own] += np.exp(found.log_intensity[zone.own.start - span.start :])
        integrals[span.start : span.stop - 1] += found.compensator
    intervals = np.searchsorted(times, breaks[:-1], side="right") - 1
    compensator = np.bincount(intervals, integrals, len(times) - 1).astype(float)
    return Rates(np.log(rates[np.searchsorted(breaks, times)]), compensator)


def magnitude_hazard(state: State, times: Floats, magnitudes: Floats) -> Floats:
    """Compute −ln P(M ≥ m) for a target at each sorted time, from the streams' shares of it."""
    streams, limits = _Streams(state, times), state.task.thresholds
    edges = np.column_stack([np.full(len(times), limits.target_edge), magnitudes])
    above = (np.log(streams.rest.rates) - streams.laws.hazard(edges.T)).T
    for sequence, own, _ in streams.zones:
        ages, log_rates = times[own] - sequence.zone.start, streams.zone_rates(sequence, own)[0]
        hazards = sequence.trajectory.magnitude_hazard(ages, edges[own] - limits.cut_edge)
        above[own] = np.logaddexp(above[own], log_rates[:, None] + hazards[:, :1] - hazards)
    return above[:, :1] - above[:, 1:]


def location_density(state: State, times: Floats, locations: Floats) -> Floats:
    """Compute the density per km² of a target at each sorted time, at locations [times, any, 2]."""
    streams = _Streams(state, times)
    rest = _rates_per_area(state, np.arange(len(state.events.times)), times, locations)
    in_zones, totals = np.zeros(rest.shape), streams.target_shares * streams.rest.rates
    for sequence, own, kernel_rates in streams.zones:
        rates = np.exp(streams.zone_rates(sequence, own).log_intensity)
        found = _rates_per_area(state, sequence.rows, times[own], locations[own])
        rest[own] -= found
        in_zones[own] += found * (rates / kernel_rates)[:, None]
        totals[own] += rates
    rest = rest.clip(0) + streams.anywhere[:, None] / state.task.located.region.area
    return (streams.target_shares[:, None] * rest + in_zones) / totals[:, None]


def _rates_per_area(state: State, rows: Ints, times: Floats, locations: Floats) -> Floats:
    """Sum the kernels of these events at each time, at locations [times, any, 2]."""
    events, (onsets, exponents, tails) = state.events.take(rows), state.model.shapes
    productivity, log_squares = state.described.kernels.take(rows)
    log_marks = np.log(productivity * tails / np.pi) + tails * log_squares
    asked, total = (times.repeat(locations.shape[1]), locations.reshape(-1, 2)), 0.0
    for k in range(N_KERNELS):
        c, p, factor = 1.0, 0.0, 1 / elapsed(asked[0])
        if k < N_FADING:
            c, p, factor = onsets[k], 1 + exponents[k], exponents[k] * onsets[k] ** exponents[k]
        squares = np.exp(log_squares[:, k])
        sources = Sources.of(events.times, events.locations, log_marks[:, k], squares)
        total = total + factor * triggered_rates(sources, Decay(c, p, 0.0, tails[k]), *asked)
    return np.reshape(total, locations.shape[:2])
