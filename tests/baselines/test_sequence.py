"""`etas_sequence` against plain sums, brute-force posteriors and its own simulations."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import special, stats
from scipy.integrate import quad

import npp
from baselines import SequenceETAS
from baselines.etas.sequence import process
from baselines.etas.sequence.filtering import CatalogFilter, SequenceFilter
from baselines.etas.sequence.likelihood import Onset, Particles, SequenceLikelihood
from baselines.etas.sequence.model import FittedPrior
from baselines.etas.sequence.priors import SequencePrior
from baselines.etas.sequence.process import GRID, MagnitudeLimits, Parameters
from npp.data.magnitudes import Thresholds
from npp.data.split import Split, Window
from npp.process.after_mainshock import DETECTION_STEPS, detection_probability, recorded_share
from npp.process.mainshocks import mainshock_rows

LIMITS = MagnitudeLimits(edge=2.95, step=0.1, m_mainshock=4.5)
GENERIC = SequencePrior.generic("global-average", LIMITS, background=0.1)
NOTHING = np.zeros(len(GRID.rates))


def task_of(times, magnitudes, m_target=3.0):
    catalog, end = npp.Catalog(times, magnitudes), np.max(times) + 1
    split = Split(np.min(times), end, end, end)
    return npp.CatalogTask(split, catalog, Thresholds(3.0, m_target, 0.1), catalog.times)


def model_with(prior, m_target=3.0):
    model = SequenceETAS()
    model.thresholds, model.fitted = Thresholds(3.0, m_target, 0.1), FittedPrior(prior, 4.5, 0)
    return model


def narrowed(**values):
    """The generic prior, but certain of these values."""
    means = Parameters(*GENERIC.mean)._replace(**values)
    sds = Parameters(*GENERIC.sd)._replace(**dict.fromkeys(values, 1e-4))
    return SequencePrior(np.array(means), np.array(sds))


def after_mainshock(prior, magnitude, days, seed, n_catalogs=1):
    """Tasks that hold a mainshock at 0 and what the prior makes of it."""
    plan = npp.SimulationPlan(Window(1e-9, days), n_catalogs, m_max=7.5, max_events=20_000)
    simulated = model_with(prior).simulate(task_of([0.0], [magnitude]), plan, seed)
    events = map(simulated.events, range(n_catalogs))
    return [task_of(np.append(0, times), np.append(magnitude, sizes)) for times, sizes in events]


def test_the_likelihood_is_that_of_the_plain_formula():
    theta = Parameters(-2.2, -2.5, 1.1, -2.3, 1.1, 4.6, -0.5, 0.0)
    times, sizes = np.array([0.0004, 0.002, 0.0021, 0.05, 0.9]), np.array([4.8, 3.9, 4.1, 3.0, 3.3])
    likelihood = SequenceLikelihood(Onset(0.0, 6.5, NOTHING), times, sizes, LIMITS)
    particles = Particles.of(np.array([theta]), likelihood.onset, LIMITS)

    def middle(t):
        return 10 ** ((np.floor(4 * np.log10(max(t, 0.9e-5))) + 0.5) / 4)

    def reliable(t):
        return 2.95 + round(max(6.5 - 4.5 - 0.75 * np.log10(middle(t)) - 2.95, 0), 1)

    def above(t, magnitude):
        earlier = times < t
        rate = 10**-0.5 + 10 ** (-2.2 + 3.5) * (t + 10**-2.3) ** -1.1
        rate += (10 ** (-2.5 + sizes[earlier] - 3) * (t - times[earlier] + 10**-2.3) ** -1.1).sum()
        share, completeness = 10 ** (-1.1 * (magnitude - 2.95)), 6.5 - 4.6 - np.log10(middle(t))
        return rate * share / np.hypot(1, share * 10 ** (completeness - 2.95))

    edges = np.union1d([0, *times], DETECTION_STEPS[times[-1] > DETECTION_STEPS])
    expected = -sum(
        quad(lambda t: above(t, reliable(t)), *interval)[0] for interval in pairwise(edges)
    )
    counted = [(t, m) for t, m in zip(times, sizes, strict=True) if m > reliable(t)]
    assert len(counted) == 3
    for t, m in counted:
        expected += np.log(above(t, m - 0.05) - above(t, m + 0.05))
    n_intervals = len(edges) - 1
    by_interval = np.sum(likelihood.log_likelihoods(particles, np.arange(n_intervals)))
    assert by_interval == pytest.approx(expected, abs=2e-3)
    assert likelihood.log_likelihood(particles, 0, n_intervals) == pytest.approx(
        [by_interval], abs=1e-9
    )


def test_the_detection_probability_is_the_slope_of_the_recorded_share():
    share, load = np.geomspace(1e-4, 1, 20), 30.0
    rise = recorded_share(share * 1.0001, load) - recorded_share(share, load)
    np.testing.assert_allclose(
        detection_probability(share, load), rise / (share * 0.0001), rtol=1e-3
    )


def test_the_filter_gives_the_posterior_of_a_brute_force_sample():
    (task,) = after_mainshock(narrowed(a_mainshock=-1.7), 5.5, 2.0, seed=4)
    events = task.catalog.subset(slice(1, None))
    likelihood = SequenceLikelihood(
        Onset(0.0, 5.5, NOTHING), events.times, events.magnitudes, LIMITS
    )
    (interval,), _ = likelihood.locate(np.array([2.0]))
    values = np.random.default_rng(0).normal(GENERIC.mean, GENERIC.sd, (100_000, 8))
    weights = special.softmax(
        likelihood.log_likelihood(Particles.of(values, likelihood.onset, LIMITS), 0, interval)
    )
    mean = weights @ values
    sd = np.sqrt(weights @ (values - mean) ** 2)
    assert sd[0] < GENERIC.sd[0] / 2 and 1 / (weights**2).sum() > 1000

    particles, log_weights, _ = SequenceFilter(likelihood, GENERIC, 4096).before(interval)
    found = special.softmax(log_weights)
    assert (np.abs(found @ particles.values - mean) < 0.15 * sd).all()
    np.testing.assert_allclose(np.sqrt(found @ (particles.values - mean) ** 2), sd, rtol=0.15)


def test_an_event_opens_a_sequence_once_it_outweighs_the_last_mainshock():
    times = np.array([0, 1, 1.01, 1.02, 1.1, 10, 11, 400.0])
    magnitudes = np.array([4.4, 6.4, 5.5, 7.1, 6.2, 5.4, 6.2, 4.5])
    assert mainshock_rows(times, magnitudes, 4.5).tolist() == [1, 3, 6, 7]


def test_a_forecast_follows_the_sequence_s_own_productivity():
    known = {"a_others": -2.8, "p": 1.1, "log_mu": -1.0}
    plan = npp.SimulationPlan(Window(0.5, 3.0), 1000, m_max=7.5)
    for a in (-3.0, -1.6):  # 25 times apart
        truth = narrowed(a_mainshock=a, **known)
        (task,) = after_mainshock(truth, 6.8, 0.5, seed=1)
        right, found = (
            np.median(model_with(prior).simulate(task, plan).counts()) for prior in (truth, GENERIC)
        )
        assert 0.5 < found / right < 2


@pytest.mark.slow
def test_missing_early_aftershocks_do_not_lower_the_productivity():
    truth = narrowed(a_mainshock=-2.0, a_others=-2.4, detection=4.0, b_value=1.0, p=1.0, log_c=-2.5)
    tasks = after_mainshock(truth, 7.0, 1.0, seed=2, n_catalogs=12)
    model, naive, task = model_with(GENERIC), model_with(narrowed(detection=12.0)), tasks[0]
    found, biased = (
        sum(m.posterior(t, 1.0).loc["mean"] for t in tasks) / 12 for m in (model, naive)
    )
    assert found.a_mainshock == pytest.approx(-2.0, abs=0.25) and biased.a_mainshock < -2.3
    assert found.detection == pytest.approx(4.0, abs=0.3)
    # Small events are rare at first, and common later.
    when, size = np.array([0.003, 1.0]), np.full((2, 1), 3.95)
    known, learned = (
        m.magnitude_hazard(task, when, size)[:, 0] for m in (model_with(truth), model)
    )
    assert known[0] < 0.001 and known[1] > 1.2 and learned[1] == pytest.approx(known[1], abs=0.3)


@pytest.mark.slow
def test_after_a_mainshock_the_simulated_process_is_the_scored_one():
    model, rescaled, elapsed = model_with(GENERIC, m_target=3.3), [], 0.0
    for task in after_mainshock(GENERIC, 6.2, 2.0, seed=3, n_catalogs=60):
        task = replace(task, thresholds=model.thresholds)
        steps = model.rates(task, np.concatenate([[1e-9], task.targets.times[1:], [2.0]]))
        totals = elapsed + steps.compensator.cumsum()
        rescaled, elapsed = [*rescaled, *totals[:-1]], totals[-1]
    gaps = np.diff(rescaled)
    assert len(gaps) > 1000 and abs(gaps.mean() - 1) < 3.5 / np.sqrt(len(gaps))
    assert stats.kstest(gaps, "expon").pvalue > 1e-3


@pytest.mark.slow
def test_priors_are_learned_from_earlier_sequences():
    mean = Parameters(-1.9, -2.9, 1.2, -2.5, 1.25, 4.8, -0.3, 0.0)
    truth = SequencePrior(np.array(mean), np.array(Parameters(*[0.1] * 8)._replace(p=0.05)))
    (task,) = after_mainshock(truth, 6.0, 30_000.0, seed=5)
    learned, generic = (SequenceETAS(learn=learn).fit(task).params() for learn in (True, False))
    assert learned["n_sequences"] > 40 and generic["n_sequences"] == 0
    for name in ("a_mainshock", "a_others", "p", "b_value"):
        moved = (learned[name] - generic[name]) / (getattr(mean, name) - generic[name])
        assert 0.5 < moved < 1.3, name
    assert generic["p"] == 0.966 and generic["log_mu"] == pytest.approx(-0.3, abs=0.15)


def test_the_usgs_s_productivity_is_moved_to_the_catalog_s_threshold():
    def a(region, m_cut):
        return SequencePrior.generic(region, LIMITS._replace(edge=m_cut - 0.05), 1.0).mean[0]

    assert a("california", 2.5) == pytest.approx(-2.35)
    assert a("sz-generic", 4.5) == pytest.approx(-2.268)
    assert a("sz-generic", 2.0) == pytest.approx(-2.268 + np.log10(5 / 7.5))


def test_what_is_kept_between_forecasts_changes_nothing(task):
    def last_onset(events, known):
        history = CatalogFilter(events, 0.0, LIMITS._replace(edge=0.95, m_mainshock=2.5), *prior)
        history.reuse(known or history)
        return history, history.sequence(len(history.rows)).likelihood.onset.earlier

    prior, events = (GENERIC, 256), task.catalog
    other = replace(
        events, magnitudes=np.where(np.arange(len(events)) == 400, 2.4, events.magnitudes)
    )
    known, first = last_onset(events, None)
    fresh = last_onset(other, None)[1]
    np.testing.assert_array_equal(last_onset(other, known)[1], fresh)
    assert not np.array_equal(first, fresh)


def test_a_catalog_that_opens_with_a_sequence_is_not_taken_for_background():
    (task,) = after_mainshock(
        narrowed(a_mainshock=-1.6, log_mu=-3.0, detection=5.5), 6.5, 0.25, seed=6
    )
    assert len(task.catalog) > 50 and SequenceETAS().fit(task).params()["log_mu"] < -1


@pytest.mark.parametrize("options", [{"tectonic_region": "mars"}, {"particles": 1000}])
def test_bad_options_are_refused(options):
    with pytest.raises(npp.InputError, match=next(iter(options))):
        SequenceETAS(**options)


def independent_sequence(rng, days):
    """By plain branching from an M6.3, with productivities that vary as the generic prior says."""
    theta = Parameters(*rng.normal(GENERIC.mean, GENERIC.sd))
    c, p, beta = 10**theta.log_c, theta.p, theta.b_value * np.log(10)
    a_others = np.log10(
        process.capped_others(process.RateFactors.of(np.array([theta])), 0, 6.3, LIMITS)
    )
    events, pending = [], [(0.0, 6.3, theta.a_mainshock)]
    background = rng.uniform(0, days, rng.poisson(10**theta.log_mu * days))
    children = list(background)
    while pending or children:
        for time in children:
            size = 2.95 - np.log1p(rng.random() * np.expm1(-beta * (6.3 - 2.95))) / beta
            pending.append((time, round(size, 1), a_others))
        time, size, a = pending.pop()
        events.append((time, size))
        near, far = c ** (1 - p), (days - time + c) ** (1 - p)
        shares = rng.random(rng.poisson(10 ** (a + size - 3) * (far - near) / (1 - p)))
        children = list(time + (near + shares * (far - near)) ** (1 / (1 - p)) - c)
    times, sizes = np.array(sorted(events)).T
    completeness = 6.3 - theta.detection - np.log10(np.maximum(times, 1e-12))
    recorded = (times == 0) | (rng.random(len(times)) < stats.norm.cdf(sizes, completeness, 0.35))
    return task_of(times[recorded], sizes[recorded])


@pytest.mark.slow
@pytest.mark.parametrize("source", ["own", "independent"])
def test_number_test_quantiles_are_uniform_where_productivity_varies(source):
    rng, model = np.random.default_rng(0), model_with(GENERIC)
    if source == "own":
        tasks = after_mainshock(GENERIC, 6.3, 8.0, seed=rng, n_catalogs=400)
    else:
        tasks = [independent_sequence(rng, 8.0) for _ in range(400)]
    assert np.log10([len(task.catalog) for task in tasks]).std() > 0.4
    for window in (Window(1 / 24, 25 / 24), Window(1.0, 8.0)):
        quantiles, plan = [], npp.SimulationPlan(window, 500, 7.5 if source == "own" else 6.3, 5000)
        for task in tasks:
            counts, observed = model.simulate(task, plan, rng).counts(), task.n_scored(window)
            quantiles.append(rng.uniform((counts < observed).mean(), (counts <= observed).mean()))
        p_value = stats.kstest(quantiles, "uniform").pvalue
        inside = np.mean(np.abs(np.subtract(quantiles, 0.5)) < 0.475)
        assert p_value > 0.005 and inside == pytest.approx(0.95, abs=0.035)


def test_a_sequence_yet_to_begin_keeps_the_present_background():
    """The prior says 3 events a day, as after a swarm, but the last years had one in 20 days."""
    prior = replace(
        narrowed(a_mainshock=-6, a_others=-6),
        mean=narrowed(a_mainshock=-6, a_others=-6, log_mu=0.5).mean,
    )
    times = np.arange(0.0, 2000, 20)
    task = task_of(times, np.append(4.6, np.resize([3.0, 3.1, 3.3, 3.6, 4.0], len(times) - 1)))
    simulated = model_with(prior).simulate(task, npp.SimulationPlan(Window(2000, 4000), 200))
    assert (simulated.counts(4.5) > 0).mean() > 0.8
    assert simulated.counts().mean() == pytest.approx(100, rel=0.15)
