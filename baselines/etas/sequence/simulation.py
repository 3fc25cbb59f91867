"""Simulating sequences by thinning, in order of time, since each event may open a new one."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from baselines.etas.sequence import process
from baselines.etas.sequence.filtering import History
from baselines.etas.sequence.process import DETECTION_STEPS, GRID, Rules, Traits
from npp.core.simulation import SimulationPlan, Simulations
from npp.data.magnitudes import TOLERANCE
from npp.numerics.arrays import Floats, Ints
from npp.numerics.compiling import compiled
from npp.numerics.decay import decay_and_loss
from npp.numerics.omori import omori_integral

_RATES, _LIFETIMES = GRID.rates, 1 / GRID.rates

# A forecast's tails need more particles than the rates do. As many are drawn from the prior.
_FORECAST_PARTICLES = 4096
_EVENTS_AT_ONCE = 1_000_000


class Present(NamedTuple):
    """The posterior of the running sequence at a moment. Shapes: N particles, R decay rates.

    Attributes:
        mainshock, age: Its magnitude, and the days since.
        levels: The triggered rate by exponential, [N, R].
    """

    mainshock: float
    age: float
    values: Floats
    weights: Floats
    levels: Floats

    @classmethod
    def of(cls, history: History, time: float) -> "Present":
        followed = history.filter(len(history) - 1)
        course = followed.course
        pieces, waits = course.locate(np.array([time]))
        posterior = followed.before(pieces[0])
        particles, log_weights, _ = followed.redrawn(
            posterior, max(_FORECAST_PARTICLES, history.size)
        )
        weights = special.softmax(log_weights + course.log_survival(particles, pieces, waits)[0])
        levels = course.triggered(particles, pieces[0], waits[0])
        opening = course.opening
        return cls(opening.magnitude, time - opening.time, particles.values, weights, levels)

    def moments(self) -> pd.DataFrame:
        """The `mean` and `sd` of each parameter."""
        mean = self.weights @ self.values
        sd = np.sqrt(self.weights @ (self.values - mean) ** 2)
        return pd.DataFrame([mean, sd], ["mean", "sd"], process.Parameters._fields)


class Continuations(NamedTuple):
    """Simulated catalogs, and what each was expected to hold.

    Attributes:
        expected: The integral of each catalog's true rate up to each stop, [catalogs, stops].
        beta: Each catalog's, at the start.
    """

    simulations: Simulations
    expected: Floats
    beta: Floats


def continue_sequences(
    history: History,
    present: Present,
    plan: SimulationPlan,
    rng: np.random.Generator,
    stops: Floats | None = None,
    unrecorded: bool = False,
) -> Continuations:
    """Each catalog takes one draw of the posterior.

    Args:
        stops: Rising days from the plan's start, of which the last is its length.
        unrecorded: Whether to give the events that go unrecorded too. They trigger nothing.
    """
    stops = np.array([plan.window.length]) if stops is None else stops
    draws = rng.choice(len(present.weights), plan.n_catalogs, p=present.weights)
    fresh = rng.normal(history.prior.mean, history.prior.sd, present.values.shape)
    traits, levels = Traits.of(np.vstack([present.values, fresh])), present.levels[draws]
    setting = _Setting(
        present.mainshock, present.age, float(plan.m_max), int(plan.max_events), unrecorded
    )
    counts, expected = np.zeros(len(draws), np.int64), np.zeros((len(draws), len(stops)))
    out, done, parts = np.empty((2, plan.max_events + _EVENTS_AT_ONCE)), 0, []
    while done < len(draws):
        rest = (draws[done:], levels[done:], counts[done:], expected[done:])
        n_done = _simulate(*rest, setting, traits, history.rules, stops, rng, out)
        ids = np.arange(done, done + n_done)
        ids, done = ids.repeat(np.minimum(counts[ids], plan.max_events)), done + n_done
        waits, magnitudes = out[:, : len(ids)]
        times = np.minimum(plan.window.start + waits, np.nextafter(plan.window.end, -np.inf))
        parts.append((ids, times, magnitudes.round(10)))
    ratios = _branching_ratios(traits, present, plan, history.rules)[draws]
    simulations = Simulations.gather(parts, counts > plan.max_events, ratios)
    return Continuations(simulations, expected, traits.beta[draws])


def _branching_ratios(
    traits: Traits, present: Present, plan: SimulationPlan, rules: Rules
) -> Floats:
    """For an event at the plan's start, which if large enough opens a sequence of its own."""
    areas = omori_integral(0.0, plan.window.length, traits.c, traits.p)
    as_mainshock = (traits.own * areas)[len(present.weights) :].mean()
    rival = max(rules.m_mainshock, process.rival_magnitude(present.mainshock, present.age))
    top = min(rival, plan.m_max)
    share = np.expm1(-traits.beta * (top - rules.edge))
    share /= np.expm1(-traits.beta * (plan.m_max - rules.edge))
    small = share * process.mean_boost(traits.beta, top, rules)
    large = process.mean_boost(traits.beta, plan.m_max, rules) - small
    return small * traits.others_after(present.mainshock, rules) * areas + large * as_mainshock


class _Setting(NamedTuple):
    mainshock: float
    age: float
    m_max: float
    max_events: int
    unrecorded: bool


@compiled
def _simulate(
    draws: Ints,
    all_levels: Floats,
    counts: Ints,
    expected: Floats,
    setting: _Setting,
    traits: Traits,
    rules: Rules,
    stops: Floats,
    rng: np.random.Generator,
    out: Floats,
) -> int:
    """Simulate catalogs for as long as another is sure to fit, and give their number.

    Their times and magnitudes go to `out` [2, room]. A count above `max_events` marks censoring.
    The second half of `traits` holds draws of the prior, for sequences yet to begin. These keep the
    present background. A prior that was learned in a swarm would otherwise start the swarm again at
    the first moderate event, however quiet the zone has become.
    """
    used, n_fresh = 0, len(traits.mu) // 2
    for row in range(len(counts)):
        if used + setting.max_events > out.shape[1]:
            return row
        levels, mainshock, opened = all_levels[row], setting.mainshock, -setting.age
        now, area, stop, draw = 0.0, 0.0, 0, draws[row]
        earlier, own = 1.0, 0.0  # the running sequence's are in the levels already
        mu = traits.mu[draw]
        while stop < len(stops):  # once for each sequence
            beta, kernel = traits.beta[draw], traits.kernel[draw]
            limit = process.most_productivity(traits.kernel_area[draw], beta, mainshock, rules)
            others = min(traits.others[draw], limit)
            beyond = np.exp(-beta * (setting.m_max - rules.edge))
            bound, step = mu, 0
            for k in range(len(levels)):
                levels[k] = earlier * levels[k] + own * kernel[k]
                bound += levels[k]
            while stop < len(stops):  # once for each candidate; between events the rate only falls
                wait = -np.log(1 - rng.random()) / bound
                stops_first = now + wait >= stops[stop]
                wait = stops[stop] - now if stops_first else wait
                now, area, rate = now + wait, area + mu * wait, mu
                for k in range(len(levels)):
                    decay, loss = decay_and_loss(_RATES[k] * wait)
                    area += levels[k] * loss * _LIFETIMES[k]
                    levels[k] = levels[k] * decay + 1e-200
                    rate += levels[k]
                happens, bound = rng.random() * bound < rate, rate
                if stops_first:
                    expected[row, stop], stop = area, stop + 1
                if stops_first or not happens:
                    continue
                share = 1 - rng.random() * (1 - beyond)
                magnitude = rules.edge - np.log(share) / beta
                if rules.step > 0:
                    magnitude = np.floor((magnitude + TOLERANCE) / rules.step + 0.5) * rules.step
                while step < len(DETECTION_STEPS) and now - opened > DETECTION_STEPS[step]:
                    step += 1
                load = traits.exposure[draw] * process.hiding(step, mainshock, rules)
                recorded = rng.random() < process.detection_probability(share, load)
                if recorded or setting.unrecorded:
                    counts[row] += 1
                    if counts[row] > setting.max_events:
                        while stop < len(stops):
                            expected[row, stop], stop = area, stop + 1
                        break
                    out[0, used], out[1, used], used = now, magnitude, used + 1
                if recorded and process.opens_sequence(magnitude, mainshock, now - opened, rules):
                    mainshock, opened, draw = magnitude, now, n_fresh + int(n_fresh * rng.random())
                    earlier = traits.earlier[draw]
                    own = traits.own[draw] * process.boost(mainshock, rules)
                    break
                productivity = others * process.boost(magnitude, rules) * recorded
                for k in range(len(levels)):
                    levels[k] += productivity * kernel[k]
                    bound += productivity * kernel[k]
    return len(counts)
