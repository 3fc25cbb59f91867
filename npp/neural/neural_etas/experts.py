"""This module computes the rates of the fitted ETAS experts, and their exact integrals.

**An expert's rate.** Omori's law is written as a sum of exponentials (`npp.numerics.omori`). At τ
days after the last event, expert e then has the rate

    λ_e(τ) = Σ_k a_ek·exp(−s_k·τ),

with decay rates s_k per day. The amplitudes a_ek hold the whole history, and an event updates them
in constant time.

**Basis terms.** The hat function B_j(τ) is 1 at knot j, and falls linearly to 0 at the knots beside
it. The last stays at 1 beyond its knot. The hats sum to 1, so a piecewise linear correction of λ_e
is a weighted sum of the *basis terms* B_j(τ)·λ_e(τ), whose integrals have a closed form.

**Blind time.** An expert with a blind time T detects the share (1 − exp(−λ·T))/(λ·T) of its events.
Each basis term is multiplied by that share at its own knot, which interpolates it linearly.

Nothing here is trained, so Numba compiles it.
Shapes: N rows, E experts, R decay rates, J knots.
"""

from typing import NamedTuple

import numpy as np

from npp.numerics.arrays import Floats
from npp.numerics.compiling import compiled, inner
from npp.numerics.decay import decay_and_loss
from npp.numerics.omori import OmoriGrid
from npp.process.experts import ExpertRate

# The sum of exponentials matches Omori's law to this relative error, for lags up to this many times
# the last knot.
_LONGEST_LAG_FACTOR, _KERNEL_ERROR = 1e4, 1e-5
# Below this exponent the closed forms of the integrals cancel, and their series are exact enough.
_SERIES_BELOW = 0.01


class ExpertTables(NamedTuple):
    """These tables hold everything about the experts that does not depend on the history.

    Attributes:
        decay_rates: The decay rates s_k per day, [R]. The first is 0, and carries the background.
        weights: What an event of magnitude `m_min` adds to the amplitudes a_ek, [E, R].
        mu, alpha, m_min, blind_time: Each expert's parameters, as in `ExpertRate`, [E].
        knots: The knots in days, [J].
        at_knots: The value of exp(−s_k·τ) at each knot, [J, R].
        rising: The integral of B_j(τ)·exp(−s_k·τ) up to knot j, [J, R].
        whole: The same integral over the whole hat, [J, R]. The last hat has no end, so its row
            is not used.
    """

    decay_rates: Floats
    weights: Floats
    mu: Floats
    alpha: Floats
    m_min: Floats
    blind_time: Floats
    knots: Floats
    at_knots: Floats
    rising: Floats
    whole: Floats

    @classmethod
    def of(cls, experts: list[ExpertRate], knots: list[float]) -> "ExpertTables":
        """Build the tables, on one grid of decay rates that serves all the experts."""

        def each(name: str) -> Floats:
            return np.array([getattr(expert, name) for expert in experts], float)

        c, p, edges = each("c"), each("p"), np.array(knots, float)
        grid = OmoriGrid.covering(
            c.min(), _LONGEST_LAG_FACTOR * knots[-1] + c.max(), p.max(), _KERNEL_ERROR
        )
        rates = np.append(0, grid.rates)
        at_knots = np.exp(-np.minimum(np.outer(edges, rates), 70))
        rising, whole = np.zeros_like(at_knots), np.zeros_like(at_knots)
        terms = np.empty((3, len(rates)))
        for j, width in enumerate(np.diff(edges)):
            _exponential_integrals(rates, at_knots[j], width, terms)
            rising[j + 1] = terms[2] / width
            whole[j] = rising[j] + terms[1] - rising[j + 1]
        weights = np.pad(each("K")[:, None] * grid.weights(c, p), ((0, 0), (1, 0)))
        mu, alpha, m_min, blind_time = map(each, ("mu", "alpha", "m_min", "blind_time"))
        return cls(rates, weights, mu, alpha, m_min, blind_time, edges, at_knots, rising, whole)


class RatesUntilNextEvent(NamedTuple):
    """These are the experts' rates after an event, for as long as no further event comes.

    Attributes:
        amplitudes: The amplitudes a_ek per day, [N, E, R].
        at_knots: The rates λ_e per day at the knots, before any blind time, [N, E, J].
        detected: The share of those rates that is detected, which is 1 without a blind time,
            [N, E, J].
    """

    amplitudes: Floats
    at_knots: Floats
    detected: Floats

    @classmethod
    def blank(cls, experts: ExpertTables, n_rows: int) -> "RatesUntilNextEvent":
        by_knot = np.zeros((2, n_rows, len(experts.mu), len(experts.knots)))
        return cls(np.zeros((n_rows, *experts.weights.shape)), *by_knot)


class BasisTerms(NamedTuple):
    """These are the basis terms at one waiting time τ.

    Attributes:
        integrals: Their integrals from 0 to τ, [E, J].
        rates: Their values at τ, per day, [E, J].
        scratch: Working memory for the compiled functions, [3, R].
    """

    integrals: Floats
    rates: Floats
    scratch: Floats


@compiled
def _exponential_integrals(rates: Floats, scale: Floats, span: float, out: Floats) -> None:
    """Fill `out` [3, R] with `scale` times e^{−s·span}, ∫ e^{−s·u} du and ∫ u·e^{−s·u} du.

    Here s are the decay `rates`, and both integrals run from 0 to `span`.
    """
    for k in range(len(rates)):
        x = rates[k] * span
        decay, loss = decay_and_loss(x)
        inverse = 1 / max(x, _SERIES_BELOW)
        mean = loss * inverse
        first = (mean - decay) * inverse
        if x < _SERIES_BELOW:
            mean = 1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120))))
            first = 1 / 2 - x * (1 / 3 - x * (1 / 8 - x * (1 / 30)))
        out[0, k] = scale[k] * decay
        out[1, k] = scale[k] * span * mean
        out[2, k] = scale[k] * span * span * first


@inner
def fill_expert_rates(
    experts: ExpertTables, sums: Floats, expert_rates: RatesUntilNextEvent, row: int
) -> None:
    """Fill a row of `expert_rates` from the decayed sums [E, R] of the events' productivities."""
    amplitudes, at_knots = expert_rates.amplitudes, experts.at_knots
    for e in range(len(sums)):
        for k in range(sums.shape[1]):
            amplitudes[row, e, k] = sums[e, k] * experts.weights[e, k]
        amplitudes[row, e, 0] = experts.mu[e]
        for j in range(len(at_knots)):
            rate = 0.0
            for k in range(sums.shape[1]):
                rate += amplitudes[row, e, k] * at_knots[j, k]
            expert_rates.at_knots[row, e, j] = rate
            count = rate * experts.blind_time[e]  # the events expected within one blind time
            share = decay_and_loss(count)[1] / count if count > 1e-20 else 1.0
            expert_rates.detected[row, e, j] = share


@inner
def fill_basis_terms(
    experts: ExpertTables, expert_rates: RatesUntilNextEvent, row: int, wait: float, out: BasisTerms
) -> None:
    """Fill `out` with the basis terms of one row, at `wait` days after its event."""
    integrals, rates, terms = out
    amplitudes, detected = expert_rates.amplitudes, expert_rates.detected
    knots, knot = experts.knots, 0
    while knot + 1 < len(knots) and knots[knot + 1] <= wait:
        knot += 1
    into = wait - knots[knot]
    # Beyond the last knot its hat stays at 1, as if the next were infinitely far.
    slope = 1 / (knots[knot + 1] - knots[knot]) if knot + 1 < len(knots) else 0.0
    _exponential_integrals(experts.decay_rates, experts.at_knots[knot], into, terms)
    for e in range(len(integrals)):
        for j in range(len(knots)):
            area = 0.0
            if j < knot:
                for k in range(terms.shape[1]):
                    area += amplitudes[row, e, k] * experts.whole[j, k]
            integrals[e, j], rates[e, j] = area * detected[row, e, j], 0.0
        rate = zeroth = first = risen = 0.0
        for k in range(terms.shape[1]):
            rate += amplitudes[row, e, k] * terms[0, k]
            zeroth += amplitudes[row, e, k] * terms[1, k]
            first += amplitudes[row, e, k] * terms[2, k]
            risen += amplitudes[row, e, k] * experts.rising[knot, k]
        integrals[e, knot] = (risen + zeroth - first * slope) * detected[row, e, knot]
        rates[e, knot] = rate * (1 - into * slope) * detected[row, e, knot]
        if knot + 1 < len(knots):
            integrals[e, knot + 1] = first * slope * detected[row, e, knot + 1]
            rates[e, knot + 1] = rate * into * slope * detected[row, e, knot + 1]


@compiled
def basis_terms_by_row(
    experts: ExpertTables, expert_rates: RatesUntilNextEvent, waits: Floats
) -> tuple[Floats, Floats]:
    """Compute the basis terms' integrals and values at each row's wait, both [N, E, J]."""
    integrals, rates = np.empty(expert_rates.detected.shape), np.empty(expert_rates.detected.shape)
    scratch = np.empty((3, len(experts.decay_rates)))
    for row in range(len(waits)):
        fill_basis_terms(
            experts, expert_rates, row, waits[row], BasisTerms(integrals[row], rates[row], scratch)
        )
    return integrals, rates
