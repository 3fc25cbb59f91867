"""Weighs the network against a swarm by the events so far, with the forward filter of `regimes`."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from npp.neural.neural_aftershocks import regimes
from npp.neural.neural_aftershocks.history import decays
from npp.neural.neural_aftershocks.regime_paths import RegimeBelief
from npp.neural.neural_aftershocks.regimes import AFTERSHOCKS, SWARM_RATES
from npp.neural.neural_aftershocks.simulation import Start
from npp.neural.neural_aftershocks.trajectory import Trajectory
from npp.numerics.arrays import Floats, Ints

# So many days before a sequence tell whether it begins within a swarm.
_DAYS_BEFORE = 30
# No regime's chance underflows, so that later events can always bring it back.
_LEAST_CHANCE = 1e-200


class _Evidence(NamedTuple):
    """This is what has happened since a spell began, with a row for each of some times.

    Attributes:
        counts, waits: The events and the days.
        log_likelihoods: Theirs in each regime, [times, regimes].
    """

    counts: Ints
    waits: Floats
    log_likelihoods: Floats


class FilteredTrajectory(Trajectory):
    """This is a trajectory whose rate is the mean of the regimes' rates, by their chances.

    Time is cut into *spells*, within which the regime cannot change. Magnitudes follow the
    network's law in every regime.

    Args:
        network: The trajectory as the network alone sees it.
        earlier: The times of the zone's events before the sequence, which are not positive.
        until: The time until which `network` was followed.
    """

    def __init__(self, network: Trajectory, earlier: Floats, until: float) -> None:
        steps = network.history
        super().__init__(network.weights, steps, network.firsts, network.times, network.sizes)
        self.earlier, self.until = earlier, until
        later = steps.leader_time > 0
        self._leaders = dict(zip(steps.leader_time[later], steps.leader_size[later], strict=True))
        self._spells = np.union1d(np.arange(max(until, 1.0)), [*self._leaders])

    def log_intensity(self, times: Floats, size: float) -> Floats:
        chances, (counts, waits, _) = self._posterior(times)
        in_swarms = chances[:, :AFTERSHOCKS] * regimes.swarm_rates(counts, waits)
        network = chances[:, AFTERSHOCKS] * np.exp(super().log_intensity(times, 0.0))
        shares = self._log_shares(size)[self._steps_at(times, "left")[0]]
        return np.log(network + in_swarms.sum(axis=1)) + shares

    def _integrals_between(self, breaks: Floats) -> Floats:
        """Between events the rate's integral is the fall in the log of the evidence."""
        finer = np.union1d(breaks, self._spells.clip(breaks[0], breaks[-1]))
        spells = self._spells_at(finer[:-1], "right")
        counts = np.searchsorted(self.times, finer[:-1], "right")
        at_start, at_end = (
            _updated(self._priors[spells], self._evidence(spells, counts, times))[1]
            for times in (finer[:-1], finer[1:])
        )
        return np.add.reduceat(at_start - at_end, np.searchsorted(finer, breaks[:-1]))

    def start(self, time: float) -> Start:
        (chances,), (counts, waits, _) = self._posterior(np.array([time]))
        return super().start(time)._replace(regime=RegimeBelief(chances, counts[0], waits[0]))

    def chances(self, times: Floats) -> Floats:
        """Give the chance of each regime just before each time, [times, regimes]."""
        return self._posterior(times)[0]

    def _posterior(self, times: Floats) -> tuple[Floats, _Evidence]:
        spells = self._spells_at(times, "left")
        evidence = self._evidence(spells, np.searchsorted(self.times, times), times)
        return _updated(self._priors[spells], evidence)[0], evidence

    def _spells_at(self, times: Floats, side: Any) -> Ints:
        return np.maximum(np.searchsorted(self._spells, times, side) - 1, 0)

    def _evidence(self, spells: Ints, n_events: Ints, times: Floats) -> _Evidence:
        """Weigh each spell until a time, by which the sequence has had `n_events`."""
        starts = self._spells[spells]
        n_before = np.searchsorted(self.times, starts, "right")
        counts, waits = np.maximum(n_events - n_before, 0), times - starts
        log_rates = self._summed_log_rates[n_before + counts] - self._summed_log_rates[n_before]
        network = log_rates - np.subtract(*self._network_integrals(np.stack([times, starts])))
        swarms = regimes.swarm_log_evidence(counts, waits)
        return _Evidence(counts, waits, np.column_stack([swarms, network]))

    @cached_property
    def _summed_log_rates(self) -> Floats:
        """This sums the network's log-rates over the first 0, 1, 2… events."""
        return np.append(0.0, super().log_intensity(self.times, 0.0).cumsum())

    def _network_integrals(self, times: Floats) -> Floats:
        """Integrate the network's rate from the sequence's start until each time."""
        breaks = self._breaks(np.append(0.0, np.unique(times)))
        totals = np.append(0.0, super()._integrals_between(breaks).cumsum())
        return totals[np.searchsorted(breaks, times)]

    @cached_property
    def _priors(self) -> Floats:
        """These are the regimes' chances as each spell begins, [spells, regimes]."""
        times = self._spells[1:]
        n_events = np.searchsorted(self.times, times, "right")
        likelihoods = _scaled(self._evidence(np.arange(len(times)), n_events, times)[-1])[0]
        steps = self._steps_at(times, "right")[0]
        usual = (self._laws.levels[steps] * decays(times - self.history.now[steps])).sum(axis=1)
        found = [_after_takeover(_swarm_before(self.earlier), self.history.leader_size[0])]
        for time, likelihood, level in zip(
            times.tolist(), likelihoods, regimes.nearest_levels(usual), strict=True
        ):
            chances = _normalised(found[-1] * likelihood)
            if time in self._leaders:
                chances = _after_takeover(chances, self._leaders[time])
            found.append(_on_next_day(chances, level) if time.is_integer() else chances)
        return np.array(found)


def _swarm_before(times: Floats) -> Floats:
    """Give the regimes' chances as a sequence begins, if the days before it were a swarm."""
    ends = np.searchsorted(times, np.arange(-_DAYS_BEFORE, 1.0), "right")
    log_likelihoods = regimes.swarm_log_evidence(np.diff(ends), np.ones(_DAYS_BEFORE))
    chances = np.ones(AFTERSHOCKS)
    for likelihood in _scaled(log_likelihoods)[0]:
        chances = _normalised(chances * likelihood) @ regimes.swarm_transitions()[:, :AFTERSHOCKS]
    return _normalised(np.append(chances, 0.0))


def _after_takeover(chances: Floats, size: float) -> Floats:
    swarms = chances[:AFTERSHOCKS] * regimes.outlasting(SWARM_RATES, size)
    return np.append(swarms, 1 - swarms.sum())


def _on_next_day(chances: Floats, level: int) -> Floats:
    """Move the chances on by a day, on which the network's rate is nearest to this level."""
    found = chances[:AFTERSHOCKS] @ regimes.swarm_transitions()
    found += chances[AFTERSHOCKS] * regimes.ONSET * regimes.onset_transitions()[level]
    found[AFTERSHOCKS] += chances[AFTERSHOCKS] * (1 - regimes.ONSET)
    return found


def _updated(priors: Floats, evidence: _Evidence) -> tuple[Floats, Floats]:
    """Give the regimes' posterior chances, and the log of the evidence over all of them."""
    weights, log_scales = _scaled(np.log(priors) + evidence.log_likelihoods)
    totals = weights.sum(axis=1)
    return weights / totals[:, None], np.log(totals) + log_scales


def _scaled(logs: Floats) -> tuple[Floats, Floats]:
    """Take each row's largest from its logs, and give their exponentials and that largest."""
    largest = logs.max(axis=1)
    return np.exp(logs - largest[:, None]), largest


def _normalised(weights: Floats) -> Floats:
    return np.maximum(weights / weights.sum(), _LEAST_CHANCE)
