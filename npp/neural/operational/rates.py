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
from npp.numerics.space import kernels as space
from npp.process.triggering import Omori


class _Sums(NamedTuple):
    """These are a rate at sorted times, and its integrals between them."""

    rates: Floats
    integrals: Floats


class Streams:
    """This follows all streams through sorted times, which count as those of `state` do.

    Attributes:
        rest: The rate of the events outside the zones, from `m_cut`.
        in_zones: For each sequence, where among the times it is open, and its K_z(t) there.
        laws: The law of magnitudes outside the zones at each time.
    """

    def __init__(self, state: State, times: Floats) -> None:
        self.state, self.times, boundary = state, times, state.task.located.surroundings
        self.sequences = state.sequences(times[0], times[-1])
        self.n_earlier = np.searchsorted(state.events.times, times)
        self.laws = state.laws.take(self.n_earlier)
        (productivity, log_squares), tails = state.described.kernels, state.model.shapes.tails
        inside = [
            boundary.shares(np.exp(d), rho) for d, rho in zip(log_squares.T, tails, strict=True)
        ]
        self._marks = productivity * np.column_stack(inside)
        self.anywhere = unmapped(self.n_earlier, state.model.adjustments)
        everything = self._kernel_sums(np.arange(len(productivity)), times)
        self.rest = _Sums(
            everything.rates + self.anywhere / elapsed(times),
            everything.integrals + self.anywhere[1:] * exposures(times[:-1], times[1:]),
        )
        self.in_zones: list[tuple[slice, Floats]] = []
        for zone, rows, _ in self.sequences:
            own = zone.open_at(times)
            first = max(own.start - 1, 0)
            sums = self._kernel_sums(rows, times[first : max(own.stop, first + 1)])
            self.in_zones.append((own, sums.rates[own.start - first : own.stop - first]))
            self.rest.rates[own] -= self.in_zones[-1][1]
            self.rest.integrals[first : first + len(sums.integrals)] -= sums.integrals

    def _kernel_sums(self, rows: Ints, times: Floats) -> _Sums:
        """Sum these events' kernels over the region."""
        shapes, event_times, marks = (
            self.state.model.shapes,
            self.state.events.times[rows],
            self._marks[rows],
        )
        lasting = np.append(0.0, marks[:, -1].cumsum())[np.searchsorted(event_times, times)]
        rates, integrals = lasting / elapsed(times), lasting[1:] * exposures(times[:-1], times[1:])
        for c, q, own in zip(shapes.onsets, shapes.exponents, marks.T.copy(), strict=False):
            decay = Omori(1.0, 0.0, c, 1 + q, 0.0).exponentials(
                times[-1] - event_times.min(initial=times[0])
            )
            found = sums_and_integrals(event_times, q * c**q * own, *decay, times)
            rates, integrals = rates + found[0], integrals + found[1]
        return _Sums(rates, integrals)

    def zone_rates(self, sequence: Sequence, times: Floats) -> Rates:
        """Compute the rate of a zone's targets at sorted times, from its start to its end."""
        limits = self.state.task.thresholds
        return sequence.trajectory.rates(
            times - sequence.zone.start, limits.target_edge - limits.cut_edge
        )

    def open_zones(self) -> list[tuple[Sequence, slice, Floats, Floats]]:
        """List each sequence with the times at which it is open, its K_z(t) and its log rate."""
        return [
            (each, own, sums, self.zone_rates(each, self.times[own]).log_intensity)
            for each, (own, sums) in zip(self.sequences, self.in_zones, strict=True)
            if len(sums)
        ]

    @property
    def target_shares(self) -> Floats:
        """This is the share of the events outside the zones that are targets."""
        return np.exp(-self.laws.hazard(self.state.task.thresholds.target_edge))


def target_rates(state: State, times: Floats) -> Rates:
    """Compute the rate of targets at sorted times, and its integrals between them."""
    # Between these breaks no event comes, and no zone opens or closes.
    ends = [each.zone.end for each in state.sequences(times[0], times[-1])]
    breaks = np.concatenate([times, state.events.times, ends])
    breaks = np.unique(breaks[(breaks >= times[0]) & (breaks <= times[-1])])
    streams = Streams(state, breaks)
    shares = streams.target_shares
    rates, integrals = shares * streams.rest.rates, shares[1:] * streams.rest.integrals
    for sequence, (own, _) in zip(streams.sequences, streams.in_zones, strict=True):
        first = max(own.start - 1, 0)
        found = streams.zone_rates(sequence, breaks[first : own.stop])
        rates[own] += np.exp(found.log_intensity[own.start - first :])
        integrals[first : own.stop - 1] += found.compensator
    intervals = np.searchsorted(times, breaks[:-1], side="right") - 1
    compensator = np.bincount(intervals, integrals, len(times) - 1).astype(float)
    return Rates(np.log(rates[np.searchsorted(breaks, times)]), compensator)


def magnitude_hazard(state: State, times: Floats, magnitudes: Floats) -> Floats:
    """Compute −ln P(M ≥ m) for a target at each sorted time, from the streams' shares of it."""
    streams, limits = Streams(state, times), state.task.thresholds
    edges = np.column_stack([np.full(len(times), limits.target_edge), magnitudes])
    above = (np.log(streams.rest.rates) - streams.laws.hazard(edges.T)).T
    for (zone, _, trajectory), own, _, log_rates in streams.open_zones():
        hazards = trajectory.magnitude_hazard(times[own] - zone.start, edges[own] - limits.cut_edge)
        above[own] = np.logaddexp(above[own], log_rates[:, None] + hazards[:, :1] - hazards)
    return above[:, :1] - above[:, 1:]


def location_density(state: State, times: Floats, locations: Floats) -> Floats:
    """Compute the density per km² of a target at each sorted time, at locations [times, any, 2]."""
    streams = Streams(state, times)
    shares, everywhere = streams.target_shares, np.arange(len(state.events.times))
    rest = _rates_per_area(state, everywhere, times, locations)
    in_zones, totals = np.zeros(rest.shape), shares * streams.rest.rates
    for sequence, own, sums, log_rates in streams.open_zones():
        found = _rates_per_area(state, sequence.rows, times[own], locations[own])
        rest[own] -= found
        in_zones[own] += found * (np.exp(log_rates) / sums)[:, None]
        totals[own] += np.exp(log_rates)
    rest = (
        rest.clip(0) + (streams.anywhere / elapsed(times) / state.task.located.region.area)[:, None]
    )
    return (shares[:, None] * rest + in_zones) / totals[:, None]


def _rates_per_area(state: State, rows: Ints, times: Floats, locations: Floats) -> Floats:
    """Sum the kernels of these events at each time, at locations [times, any, 2]."""
    events, (productivity, log_squares) = (
        state.events.take(rows),
        state.described.kernels.take(rows),
    )
    onsets, exponents, tails = state.model.shapes
    each_time, total = times.repeat(locations.shape[1]), 0.0
    for k in range(N_KERNELS):
        c, p, factor = 1.0, 0.0, 1 / elapsed(each_time)
        if k < N_FADING:
            c, p, factor = onsets[k], 1 + exponents[k], exponents[k] * onsets[k] ** exponents[k]
        log_marks = np.log(productivity[:, k] * tails[k] / np.pi) + tails[k] * log_squares[:, k]
        sources = space.Sources.of(
            events.times, events.locations, log_marks, np.exp(log_squares[:, k])
        )
        decay = space.Decay(c, p, 0.0, tails[k])
        total = total + factor * space.triggered_rates(
            sources, decay, each_time, locations.reshape(-1, 2)
        )
    return np.reshape(total, locations.shape[:2])
