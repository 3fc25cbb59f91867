from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest
from scipy.integrate import quad

import npp
from baselines import ETAS, ETASParameters, IncompleteETAS, Sequence, simulate_catalog
from baselines.etas.blind_time import BlindTimeLikelihood
from baselines.etas.synthetic import unmasked
from npp.data.magnitudes import GutenbergRichter
from npp.data.split import Window
from npp.process.detection import DRIFT_FACTORS

THETA = np.array([3.0, 0.02, 1.6, 0.003, 1.1, 0.002, 2.2])


@pytest.fixture(scope="module")
def sequence(catalog):
    return Sequence.of(catalog, Window(4, 14), 1.0)


def test_the_likelihood_matches_its_definition(sequence):
    mu, K, alpha, c, p, blind_time, beta = THETA
    times, excess = sequence.times, sequence.excess

    def recorded(t, above=0.0):
        past = times < t
        rate = mu + (K * np.exp(alpha * excess[past]) * (t - times[past] + c) ** -p).sum()
        return (1 - np.exp(-rate * blind_time * np.exp(-beta * above))) / blind_time

    rows = slice(sequence.n_history, None)
    events = zip(times[rows], excess[rows], strict=True)
    at_events = sum(np.log((recorded(t, x) - recorded(t, x + 0.1)) / 0.1) for t, x in events)
    edges = [4, *times[rows], 14]
    count = sum(quad(recorded, edges[i], edges[i + 1])[0] for i in range(len(edges) - 1))
    value, _ = BlindTimeLikelihood(sequence, GutenbergRichter(2.3, 0.95, 0.1))(THETA)
    assert value == pytest.approx(at_events - count, abs=2e-4 * count)


@pytest.mark.parametrize("step", [0.0, 0.1])
def test_the_gradient_is_that_of_the_value(sequence, step):
    likelihood = BlindTimeLikelihood(sequence, GutenbergRichter(2.3, 1 - step / 2, step))
    steps = np.diag(THETA * 1e-5)
    rises = [(likelihood(THETA + s)[0] - likelihood(THETA - s)[0]) / (2 * s.sum()) for s in steps]
    np.testing.assert_allclose(likelihood(THETA)[1], rises, rtol=1e-5)


def test_masking_follows_its_definition():
    catalog = simulate_catalog(days=30, step=0.0)
    lags, sizes = catalog.times[:, None] - catalog.times, catalog.magnitudes
    hidden = ((lags > 0) & (lags < 0.05) & (sizes > sizes[:, None])).any(axis=1)
    np.testing.assert_array_equal(unmasked(catalog, 0.05, np.random.default_rng(0)), ~hidden)


TRUTH = {"mu": 1.0, "K": 0.005, "alpha": 2.1, "c": 0.01, "p": 1.15}


@pytest.mark.slow
def test_parameters_are_recovered_from_the_model_s_own_process(task):
    model = IncompleteETAS().fit(task)
    fit = replace(model.result.fit, parameters=ETASParameters(**TRUTH, m_ref=1.0))
    model.fitted = replace(model.result, fit=fit, blind_time=200 / 86400, plain=None, drift=0.0)
    expected = TRUTH | {"blind_time_seconds": 200, "b_value": model.law.b_value}
    z = []
    for seed in range(6):
        simulated = model.simulate(task, npp.SimulationPlan(Window(0, 5000), m_max=6.5), seed)
        own = npp.CatalogTask.of(npp.Catalog(*simulated.events(0)), test=False)
        found = IncompleteETAS().fit(own).params()
        assert found["converged"]
        z.append(
            [(found[n] - value) / found["standard_errors"][n] for n, value in expected.items()]
        )
    assert np.abs(np.mean(z, axis=0)).max() < 3.5 / np.sqrt(6)


@pytest.mark.slow
def test_parameters_are_recovered_when_events_literally_hide_each_other():
    """The formula is approximate here, and hidden events trigger too, so c comes out high."""
    options = {"days": 5000, "b_value": 1.0, "m_max": 6.0, "blind_time_seconds": 30}
    catalogs = [simulate_catalog(**TRUTH, **options, seed=seed) for seed in range(6)]
    fits = [IncompleteETAS().fit(npp.CatalogTask.of(c, test=False)).params() for c in catalogs]
    shares = {"mu": 0.05, "K": 0.2, "alpha": 0.05, "c": 0.4, "p": 0.03, "b_value": 0.02}
    for name, share in (shares | {"blind_time_seconds": 0.2}).items():
        found = np.median([fit[name] for fit in fits])
        assert found == pytest.approx((TRUTH | options)[name], rel=share)


@pytest.fixture(scope="module")
def improving():
    """A network whose blind time falls from 1,000 s to 30 s before the test period."""
    early, late = (
        simulate_catalog(days=300, blind_time_seconds=seconds, n_mainshocks=0, step=0.1, seed=seed)
        for seed, seconds in enumerate((1000, 30))
    )
    times = np.append(early.times, late.times + 300)
    catalog = npp.Catalog(times, np.append(early.magnitudes, late.magnitudes))
    return npp.CatalogTask.of(catalog, m_cut=1.0, val_start=250, test_start=300)


def test_the_blind_time_follows_a_network_that_improves(improving):
    models = {"fixed": IncompleteETAS(adapt=False), "adapting": IncompleteETAS(), "etas": ETAS()}
    run = npp.compare(improving, models)
    assert run.gain("adapting", "fixed").low > 0 and run.gain("adapting", "etas").mean > -0.01


def test_the_drift_is_chosen_on_the_fitted_period_alone(improving):
    """The network improves only in the validation period, which calls for a higher drift."""
    splits = {"m_cut": 1.0, "val_start": 150, "test_start": 550, "use_val": False}
    task = npp.CatalogTask.of(improving.catalog, **splits)
    whole, cut = (IncompleteETAS().fit(known).params() for known in (task, task.until(150)))
    assert whole["drift"] == cut["drift"]


def test_rates_that_the_blind_time_forbids_are_warned_of(improving):
    known, model = improving.until(300), IncompleteETAS(adapt=False).fit(improving)
    assert not model.warnings_on(known)
    burst = 301 + np.arange(60) * 20 / 86400
    catalog = npp.Catalog(np.append(known.catalog.times, burst), np.ones(len(known.catalog) + 60))
    (text,) = model.warnings_on(replace(known, catalog=catalog))
    assert "one every 20 s from 301" in text and "adapt=true" in text


def test_the_filter_is_the_sum_over_all_paths_of_the_blind_time(improving):
    model, first = IncompleteETAS().fit(improving), improving.catalog.magnitudes.argmax()
    events = improving.catalog.subset(slice(first, first + 5))
    short = replace(improving, catalog=events, recorded_times=events.times)
    window = Window(events.times[0] + 1e-12, events.times[-1] + 1e-12)
    found = replace(model.result, drift=0.2)
    each = [(found.fit.parameters, found.blind_time * factor) for factor in DRIFT_FACTORS]
    scores = []
    for parameters, blind_time in [*each, (found.plain, 1e-14)]:
        fit = replace(found.fit, parameters=parameters)
        model.fitted = replace(found, fit=fit, blind_time=blind_time, plain=None, drift=0.0)
        scores.append(model.score(short, window).filter(like="_score").sum(axis=1))
    model.fitted, n = found, len(scores)
    start = model._filter(found, short).chances(np.array([window.start]))[0]
    total = sum(
        start[path[0]]
        * np.prod([0.8 * (a == b) + 0.2 / n for a, b in pairwise(path)])
        * np.exp(sum(scores[state][i] for i, state in enumerate(path)))
        for path in product(range(n), repeat=4)
    )
    mine = model.score(short, window).filter(like="_score").to_numpy().sum()
    assert mine == pytest.approx(np.log(total), abs=1e-3)
