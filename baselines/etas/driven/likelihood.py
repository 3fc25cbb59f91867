"""The log posterior of ETAS with a driven background, and its gradient, in linear time."""

from collections.abc import Mapping

import numpy as np

from baselines.etas.driven import priors
from baselines.etas.likelihood import RANGES, Likelihood, Sequence
from npp.data.covariates import Covariates
from npp.numerics.arrays import Floats
from npp.numerics.coordinates import Range
from npp.process.drift import Drift
from npp.process.drift_filter import EVENT, Evidence, Stops, hindsight
from npp.process.response import Response

# The background's share of the events at the starts of the search. Events can be explained by
# triggering or by drift, so the posterior may have a peak for each.
_SHARES = (0.9, 0.3)
_MANY_PULSES = 200
# The relative step of a central difference.
_STEP = 1e-5


class ConstantLikelihood(Likelihood):
    """This is the likelihood of plain ETAS, times the `priors` of the triggering.

    Args:
        threshold: The smallest magnitude that is modelled, for which the prior of K is stated.
    """

    def __init__(self, sequence: Sequence, threshold: float) -> None:
        super().__init__(sequence)
        self.priors, self._above_reference = priors.TRIGGERING, threshold - sequence.m_ref

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        (value, gradient), (prior, by_prior) = super().__call__(theta), self.log_prior(theta)
        return value + prior, gradient + by_prior

    def log_prior(self, theta: Floats) -> tuple[float, Floats]:
        """Compute the log of the priors and its gradient in θ. That of μ is flat."""
        values, shift = theta[1:].copy(), np.exp(theta[2] * self._above_reference)
        values[0] *= shift
        value, gradient = priors.log_density([*self.priors.values()], values)
        gradient[1] += gradient[0] * values[0] * self._above_reference
        gradient[0] *= shift
        return value, np.append(0.0, gradient)


class DrivenLikelihood(ConstantLikelihood):
    """In this one the background drifts, and its hidden level is summed out.

    θ holds (μ, K, α, c, p), and then each input's factor, lag and decay. The covariates are read
    once, so a step of the search costs nothing for their rows.
    """

    def __init__(self, sequence: Sequence, threshold: float, covariates: Covariates | None) -> None:
        super().__init__(sequence, threshold)
        window = sequence.window
        self.drift = drift = Drift.suiting(window.length, sequence.n_scored)
        response = Response.suiting(covariates, window, drift.tick)
        self.response = response = response.under_way(covariates, window, sequence.times)
        self.chain, terms = drift.chain_of_levels(), response.terms(covariates)
        self.priors = priors.TRIGGERING | priors.response_priors(response, window.length)
        self.ranges = {"mu": Range(1e-6 * self._mean_rate, 1e3 * self._mean_rate, "log")}
        self.ranges |= {name: prior.range for name, prior in self.priors.items()}
        events, ticks = sequence.times[sequence.n_history :], drift.ticks(window.start, window)
        self._stops = Stops.of(np.array([window.end]), events, ticks)
        self._events, self._first_chances = self._stops.kinds == EVENT, self.chain.first_chances()
        self._terms = terms.at(self._stops.times)
        self._areas = terms.integrals(np.append(window.start, self._stops.times))
        # The events tell much of the triggering, and little of μ, since the level may drift.
        of_triggering = np.array([10, 10, 25, 4]) / np.sqrt(sequence.n_scored + 100)
        self.scales = np.concatenate([[0.3], of_triggering, np.ones(3 * len(response.inputs))])

    def starts(self, fixed: Mapping[str, float]) -> list[Floats]:
        _, *rest = (fixed.get(name, prior.median) for name, prior in self.priors.items())
        for_all = self.sequence.n_scored / self.sequence.triggered(*rest[:3])[0]
        starts = [np.array([s * self._mean_rate, (1 - s) * for_all, *rest]) for s in _SHARES]
        # A covariate that swings often has a peak for each phase, so start from none of them too.
        neutral, days = starts[0].copy(), self.sequence.window.length
        for each, own in zip(
            self.response.inputs, neutral[len(RANGES) :].reshape(-1, 3), strict=True
        ):
            if each.pulse < days / _MANY_PULSES:
                own[:2] = 1.0, each.pulse / 10
        return starts + [neutral] * bool((neutral != starts[0]).any())

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        mu, K, alpha, c, p = theta[: len(RANGES)]
        weights, sums = self._weights(theta[len(RANGES) :]), self.triggering(alpha, c, p)
        evidence = self._evidence(mu * weights[0], K * sums[0])
        value, by_rate, levels = hindsight(self.chain, self._first_chances, evidence)
        # The derivative in s is E[g/(g·s + h)], which follows from that in h, E[1/(g·s + h)].
        by_response = (self._events - evidence.triggered * by_rate) / evidence.responses[:, 0]
        by_background = weights @ (_dot(by_response, self._terms) - _dot(levels, self._areas))
        triggered = self.sequence.triggered(alpha, c, p)
        by_triggering = _dot(by_rate[self._events], sums.T)[[0, 3, 1, 2]] - triggered
        by_shapes = [*K * by_triggering[1:], *mu * by_background[1:]]
        prior, by_prior = self.log_prior(theta)
        gradient = np.array([by_background[0], by_triggering[0], *by_shapes]) + by_prior
        return value - K * triggered[0] + prior, gradient

    def background_in_hindsight(self, theta: Floats) -> tuple[tuple[float, float], float]:
        """Give the range of the background's rate and its mean, as all the events tell them."""
        mu, K, alpha, c, p = theta[: len(RANGES)]
        weights = mu * self._weights(theta[len(RANGES) :])[0]
        evidence = self._evidence(weights, K * self.triggering(alpha, c, p)[0])
        levels = hindsight(self.chain, self._first_chances, evidence).levels
        mean = levels @ evidence.exposures[:, 0] / self.sequence.window.length
        # Ticks show the quiet times, and events the busy ones.
        rates = levels * evidence.responses[:, 0]
        low, high = np.quantile(rates[~self._events], 0.1), np.quantile(rates[self._events], 0.9)
        return (float(low), float(high)), float(mean)

    def _weights(self, values: Floats) -> Floats:
        """Give the terms' weights, and then a row of their derivatives in each of these values."""
        n, steps = len(values), np.diag(_STEP * values)
        if not n:
            return np.ones((1, 1))
        each = np.vstack([values, values + steps, values - steps]).reshape(2 * n + 1, -1, 3)
        found = self.response.weights(each)
        rises = found[1 : n + 1] - found[n + 1 :]
        return np.vstack([found[0], rises / (2 * _STEP * values[:, None])])

    def _evidence(self, weights: Floats, at_events: Floats) -> Evidence:
        """Leave out the integral of the triggering, which has a closed form."""
        triggered = np.zeros(len(self._events))
        triggered[self._events] = at_events
        responses, exposures = _dot(weights, self._terms.T), _dot(weights, self._areas.T)
        return Evidence(
            self._stops.kinds, responses[:, None], exposures[:, None], triggered, 0 * triggered
        )


def _dot(vector: Floats, matrix: Floats) -> Floats:
    """Multiply without BLAS, whose threads would spin beside those of the search."""
    return np.einsum("i,ij->j", vector, matrix)
