"""The count and renewal models simulate the very process that they score.

Each model is given parameters under which one mechanism is strong, and a history that ends with a
burst. Its simulations are then compared with the probabilities that its scoring methods give.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import npp
from baselines import DTHP, CoarseGrainedHawkes, Hawkes, ParticleFilter, Renewal, noisy_record
from baselines.renewal.grid import GridFilter
from baselines.renewal.intervals import LAWS, Lognormal
from npp.data.split import Window

N_PATHS, LARGEST_COUNT, POISSON = 20_000, 80, np.inf


def catalog_task(times):
    magnitudes = 2 + np.random.default_rng(0).exponential(0.4, len(times)).round(1).clip(max=3)
    return npp.CatalogTask.of(npp.Catalog(times, magnitudes), m_cut=2.0, test=False)


# An event on day 0 sets the edges of the bins to whole days. The burst is in the first half of
# day 60, and six more events precede it on day 59.
TIMES = np.sort(np.hstack([0, np.random.default_rng(0).uniform(0, 59, 60)]))
TIMES = np.hstack([TIMES, np.linspace(59.2, 59.9, 6), np.linspace(60.1, 60.45, 8)])
CATALOG = catalog_task(TIMES)
COUNTS = npp.Counts(np.histogram(TIMES, np.arange(62))[0][:, None] * 1.0, 0.0, 1.0)


def dthp(task, draws, change_points=()):
    """Give a model with these draws of (μ, α, β, r), each with a row for every phase."""
    distribution = "poisson" if draws[0][0][3] == POISSON else "negative_binomial"
    model = DTHP(distribution=distribution).fit(task)
    ((name, fit),) = model.result.items()
    model.fitted = {name: replace(fit, thetas=np.array([draws]), change_points=[*change_points])}
    return model


def hawkes(task, beta, gamma=None, estimator="coarse_grained"):
    model = CoarseGrainedHawkes(estimator=estimator).fit(task)
    process = Hawkes.of(0.4, 0.6, beta, gamma)
    estimate = replace(model.result.estimate, process=process, level=process.mean_counts(1.0))
    model.fitted = replace(model.result, estimate=estimate)
    return model


def renewal(task, intervals, kind=Renewal):
    """Give a model with a mean interval of 1 day and, if the law allows, an aperiodicity of 0.5."""
    model = kind(intervals=intervals).fit(task)
    ((name, estimate),) = model.result.estimates.items()
    model.result.estimates[name] = replace(estimate, x=np.log([1.0, 0.5]))
    return model


TWO_PHASES = [[[0.5, 0.3, 0.8, POISSON], [0.2, 0.8, 0.15, POISSON]]]
MODELS = {
    "dthp": lambda task: dthp(task, [[[0.4, 0.6, 0.3, POISSON]]]),
    "dthp with a change point": lambda task: dthp(task, TWO_PHASES, [62.0]),
    "negative binomial": lambda task: dthp(task, [[[0.4, 0.6, 0.3, 1.5]]]),
    "posterior": lambda task: dthp(task, [[[0.2, 0.2, 0.2, POISSON]], [[2.0, 0.7, 0.6, POISSON]]]),
    "exponential kernel": lambda task: hawkes(task, 1.0),
    "power-law kernel": lambda task: hawkes(task, 2.0, 0.3),
    "no triggering within a bin": lambda task: hawkes(task, 1.0, estimator="binned_poisson"),
    **{name: lambda task, name=name: renewal(task, name) for name in LAWS},
    "particle_filter": lambda task: renewal(task, "lognormal", ParticleFilter),
}
OF_COUNTS = [name for name in MODELS if name not in (*LAWS, "particle_filter")]
# On a catalog these two are scored by their mean rate, so only their counts can be compared.
OF_TIMES = [name for name in MODELS if name not in ("negative binomial", "posterior")]


def followed_by(counts, *values):
    return replace(counts, values=np.vstack([counts.values, *values]).astype(float))


def scored_probabilities(model, counts):
    """Give the probability of each count from 0 upwards in the bin that follows."""
    each = (model.count_forecasts(followed_by(counts, y)) for y in range(LARGEST_COUNT))
    return np.exp([forecast.log_probability[-1, 0] for forecast in each])


def assert_drawn_from(draws, probabilities):
    """The Kolmogorov-Smirnov bound of level 0.001, which is conservative for counts."""
    shares = (draws[:, None] <= np.arange(len(probabilities))).mean(axis=0)
    assert len(draws) > 1000
    assert np.abs(shares - probabilities.cumsum()).max() < 1.95 / np.sqrt(len(draws))


@pytest.mark.slow
@pytest.mark.parametrize("gap", [False, True], ids=["complete", "with a missing count"])
@pytest.mark.parametrize("name", OF_COUNTS)
def test_simulated_counts_have_the_scored_probabilities(name, gap):
    model = MODELS[name](npp.CountTask.of(COUNTS, test=False))
    past = followed_by(COUNTS, np.nan) if gap else COUNTS
    first, second = model.simulate_counts(past, 2, N_PATHS, np.random.default_rng(0))[..., 0].T
    assert_drawn_from(first, scored_probabilities(model, past))
    if name != "posterior":  # whose scores do not reweight the draws by later counts
        high = np.quantile(first, 0.85, method="lower")
        given_high = scored_probabilities(model, followed_by(past, high))
        assert_drawn_from(second[first == high], given_high)


@pytest.mark.parametrize(
    ("name", "elapsed"),
    [("posterior", 0.0), ("negative binomial", 0.0), ("negative binomial", 0.5)],
)
def test_simulated_events_fill_the_rest_of_a_bin_as_its_count_is_scored(name, elapsed):
    model = MODELS[name](CATALOG)
    seen = Window(60, 60 + elapsed).count(TIMES)
    # Times are uniform within a bin, so Bayes' rule gives the law of the count from a part of it.
    joint = scored_probabilities(model, COUNTS.head(60))
    joint *= stats.binom.pmf(seen, np.arange(LARGEST_COUNT), elapsed)
    simulated = model.simulate(CATALOG, npp.SimulationPlan(Window(60 + elapsed, 61), N_PATHS))
    assert_drawn_from(seen + simulated.counts(), joint / joint.sum())


@pytest.mark.slow
@pytest.mark.parametrize("start", [60.5, 61.5])
@pytest.mark.parametrize("name", OF_TIMES)
def test_the_wait_for_the_first_event_follows_the_scored_rate(name, start):
    model, times = MODELS[name](CATALOG), start + np.linspace(0, 2.5, 26)
    simulated = model.simulate(CATALOG, npp.SimulationPlan(Window(start, times[-1]), N_PATHS))
    quiet = np.array([(simulated.counts(until=time) == 0).mean() for time in times[1:]])
    scored = np.exp(-model.rates(CATALOG, times).compensator.cumsum())
    assert (np.abs(quiet - scored) < 4 * np.sqrt(scored * (1 - scored) / N_PATHS) + 1e-4).all()


@pytest.mark.parametrize("name", OF_TIMES)
def test_a_long_simulation_has_unit_exponential_residuals(name):
    """A residual is the integral of the scored rate from one event to the next."""
    model = MODELS[name](CATALOG)
    days = 4000 if name in OF_COUNTS else 300  # renewal models draw one event at a time
    times, _ = model.simulate(CATALOG, npp.SimulationPlan(Window(60.5, days))).events(0)
    residuals = model.rates(catalog_task(np.append(TIMES, times)), times).compensator
    assert abs(residuals.mean() - 1) < 3.5 / np.sqrt(len(residuals))
    assert stats.kstest(residuals, "expon").pvalue > 1e-3


def test_a_simulated_record_is_scored_best_with_its_own_dating_errors():
    (record,) = noisy_record(mu=0.0, sigma=0.2, error_width=0.8, n_events=2000).by_name.values()
    law = Lognormal.of(0.0, 0.2)
    narrower, own, wider = (
        GridFilter.run(law, replace(record, errors=factor * record.errors), 16).scores.sum()
        for factor in (0.85, 1.0, 1.15)
    )
    assert own > max(narrower, wider)
