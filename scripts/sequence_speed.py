"""Measure why `etas_sequence` has a likelihood of its own, beside the parts that others share."""

from functools import partial

import numpy as np
from pages import Rows
from timing import seconds

from baselines import simulate_catalog
from baselines.etas.sequence.likelihood import Onset, Particles, SequenceLikelihood
from baselines.etas.sequence.priors import SequencePrior
from baselines.etas.sequence.process import GRID, MagnitudeLimits, RateFactors
from npp.data.magnitudes import LOG_10
from npp.numerics.arrays import Floats
from npp.process.triggering import Events, Omori

_M_CUT, _MAINSHOCK, _PARTICLES = 1.0, 6.0, 512
_LIMITS = MagnitudeLimits(edge=0.95, step=0.1, m_mainshock=2.5)


def _all_at_once(events: Events, values: Floats) -> None:
    onset = Onset(0.0, _MAINSHOCK, np.zeros(len(GRID.rates)))
    likelihood = SequenceLikelihood(onset, events.times, events.magnitudes, _LIMITS)
    likelihood.log_likelihood(Particles.of(values, onset, _LIMITS), 0, len(likelihood.ends_with))


def _one_by_one(events: Events, values: Floats) -> None:
    """This is less work than a likelihood, since it leaves out detection and the magnitudes."""
    factors = RateFactors.of(values)
    for K, c, p in zip(factors.others, factors.c, factors.p, strict=True):
        Omori(K, LOG_10, c, p, _M_CUT).rates(events, events.times)


def sequence_likelihood() -> Rows:
    catalog, rows = simulate_catalog(m_min=_M_CUT, step=_LIMITS.step), []
    prior = SequencePrior.generic("global-average", _LIMITS, background=1.0)
    values = np.random.default_rng(0).normal(prior.mean, prior.sd, (_PARTICLES, len(prior.mean)))
    for n in (100, 1_000, 10_000):
        events = Events(catalog.times[:n], catalog.magnitudes[:n])
        own, shared = (seconds(partial(f, events, values), 5) for f in (_all_at_once, _one_by_one))
        row = {"events": f"{len(events.times):,}", "its own likelihood, ms": f"{own * 1e3:.1f}"}
        rows.append(
            row | {"shared part, ms": f"{shared * 1e3:.0f}", "gain": f"{shared / own:.0f}×"}
        )
    return rows
