"""A background from outside the package, as docs/adding-a-background.md writes it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import npp
from baselines import (
    ETAS,
    IncompleteETAS,
    Sequence,
    SpaceTimeETAS,
    simulate_catalog,
    simulate_located_catalog,
)
from baselines.etas.blind_time import BlindTimeLikelihood
from baselines.etas.likelihood import Likelihood
from baselines.etas.synthetic import BOX
from npp.data.magnitudes import GutenbergRichter
from tests.manual import blocks
from tests.seasonal import PAGE, SOURCE, Seasonal

TRUTH, START = Seasonal(cosine=0.5, sine=-0.3, period=50.0), Seasonal(period=50.0)
IN_TIME = {"mu": 4.0, "K": 0.012, "alpha": 1.4, "c": 0.002, "p": 1.1}
IN_SPACE = {"k0": 0.002, "a": 2.0, "c": 0.003, "omega": 0.05, "d": 0.2, "gamma": 0.9, "rho": 0.6}


def seasonal_task(kind, days, seed):
    options = {"days": days, "b_value": 1.0, "seed": seed, "background_in_time": TRUTH}
    if kind is SpaceTimeETAS:
        catalog = simulate_located_catalog(**IN_SPACE, **options)
        return npp.CatalogTask.of(catalog, m_cut=2.0, region=list(BOX))
    return npp.CatalogTask.of(simulate_catalog(**IN_TIME, **options), m_cut=1.0)


def errors_in_standard_errors(kind, days, seed, truth):
    found = kind(background_in_time=START).fit(seasonal_task(kind, days, seed)).params()
    return [(found[name] - value) / found["standard_errors"][name] for name, value in truth.items()]


@pytest.fixture(scope="module")
def task():
    return seasonal_task(ETAS, 300, 0)


def test_the_page_s_file_is_short():
    assert len(SOURCE.splitlines()) <= 60


@pytest.mark.parametrize(("kind", "others"), [(ETAS, IN_TIME), (SpaceTimeETAS, IN_SPACE)])
def test_its_parameters_are_recovered_beside_those_of_the_triggering(kind, others):
    assert np.abs(errors_in_standard_errors(kind, 1200, 0, TRUTH.values() | others)).max() < 3


@pytest.mark.slow
@pytest.mark.parametrize("kind", [ETAS, IncompleteETAS, SpaceTimeETAS])
def test_its_estimates_are_unbiased_and_their_standard_errors_are_right(kind):
    errors = np.array([errors_in_standard_errors(kind, 600, s, TRUTH.values()) for s in range(30)])
    assert np.abs(errors.mean(axis=0)).max() < 3 / np.sqrt(len(errors))
    assert errors.std() == pytest.approx(1, abs=0.25)


def test_the_rate_and_the_likelihood_are_those_of_the_formula(task):
    task, (mu, K, alpha, c, p) = task.until(20), IN_TIME.values()
    times, sizes = task.catalog.times, task.catalog.magnitudes - 1

    def rate(t):
        angle, past = 2 * np.pi * t / 50, times < t
        triggered = K * np.exp(alpha * sizes[past]) * (t - times[past] + c) ** -p
        return mu * (1 + 0.5 * np.cos(angle) - 0.3 * np.sin(angle)) + triggered.sum()

    edges = [5, *times[times > 5], 20]
    expected = sum(np.log(rate(t)) for t in edges[1:-1])
    expected -= sum(quad(rate, *edges[i : i + 2])[0] for i in range(len(edges) - 1))
    likelihood = Likelihood(Sequence.of(task.catalog, (5, 20), 1.0), background=START)
    assert likelihood(np.array([mu, K, alpha, c, p, 0.5, -0.3]))[0] == pytest.approx(expected)


def test_the_fitted_likelihood_is_the_scored_one(task):
    model = ETAS(background_in_time=START).fit(task)
    scores = model.score(task, task.split.fitting)
    scored = scores.time_score.sum() + scores.survival_score.sum()
    assert scored == pytest.approx(model.result.fit.log_likelihood, abs=1e-3)


@pytest.mark.parametrize("is_blind", [False, True], ids=["complete", "blind time"])
def test_the_gradient_is_that_of_the_value(task, is_blind):
    sequence, law = Sequence.of(task.catalog, (4, 30), 1.0), GutenbergRichter(2.3, 0.995, 0.01)
    likelihood, theta = Likelihood(sequence, background=START), [*IN_TIME.values(), 0.4, 0.2]
    if is_blind:
        likelihood, theta = BlindTimeLikelihood(sequence, law, START), [*theta, 0.02, 2.2]
    steps = np.diag(theta) * 1e-5
    rises = [(likelihood(theta + s)[0] - likelihood(theta - s)[0]) / (2 * s.sum()) for s in steps]
    np.testing.assert_allclose(likelihood(np.array(theta))[1], rises, rtol=1e-5)


def test_it_forecasts_better_than_a_constant_background():
    models = {"etas": ETAS(), "seasonal": ETAS(background_in_time=START)}
    assert npp.compare(seasonal_task(ETAS, 2000, 1), models).gain("seasonal", "etas").low > 0


def test_it_combines_with_the_model_s_other_options(task):
    options = {"fixed": {"sine": -0.3}, "max_branching": 0.2, "bootstrap": 8, "window": 150.0}
    model = ETAS(background_in_time=START, device="cpu", backend="torch", **options).fit(task)
    params, files = model.params(), model.files(task)
    assert params["sine"] == -0.3 and "sine" not in params["standard_errors"]
    assert params["on_bound"] == ["branching_ratio"]
    assert files["bootstrap"].cosine.mean() == pytest.approx(params["cosine"], abs=0.08)
    assert (files["groups"].cosine - 0.5).abs().max() < 0.2
    assert model.figures_and_tables(task)


@dataclass(frozen=True)
class Injection(npp.Background):
    """The rate is higher by a factor while a well operates."""

    days: np.ndarray = None
    factor_then: float = npp.parameter(1.0, 0.01, 100.0, log=True)

    def factor(self, times):
        return np.where((times >= self.days[0]) & (times < self.days[1]), self.factor_then, 1.0)

    def factor_integral(self, times):
        return times + (self.factor_then - 1) * times.clip(*self.days)


def test_a_background_may_jump_and_hold_an_array(tmp_path):
    start = Injection(np.array([60.0, 80.0]))
    catalog = simulate_catalog(days=150, background_in_time=replace(start, factor_then=8.0))
    task = npp.CatalogTask.of(catalog)
    model = ETAS(background_in_time=start).fit(task)
    found, error = model.params()["factor_then"], model.params()["standard_errors"]["factor_then"]
    assert abs(found - 8) < 3 * error < 3
    assert not model.warnings_on(task)
    model.save(tmp_path / "model.npz")
    loaded = npp.Model.load(tmp_path / "model.npz")
    pd.testing.assert_frame_equal(loaded.score(task), model.score(task), check_exact=True)
    assert len(npp.compare(task, {"one": model, "other": loaded}).models) == 2


@dataclass(frozen=True)
class WithoutIntegral(npp.Background):
    def factor(self, times):
        return 2 + np.sin(times)


class WithoutDecorator(Seasonal):
    phase: float = npp.parameter(0.0, -1.0, 1.0)


@dataclass(frozen=True)
class WithTakenName(Seasonal):
    alpha: float = npp.parameter(0.0, -1.0, 1.0)


@pytest.mark.parametrize(
    ("background", "words"),
    [
        (Seasonal(cosine=1.5, period=50.0), "factor must be positive"),
        (WithoutIntegral(), "is not the integral of its factor"),
        (WithoutDecorator(), "must be decorated"),
        (WithTakenName(), "uses the name alpha"),
        (Seasonal, "must be an npp.Background"),
    ],
)
def test_a_faulty_background_is_refused(task, background, words):
    with pytest.raises(npp.InputError, match=words):
        ETAS(background_in_time=background).fit(task)


def test_a_network_refuses_it_as_an_expert(task):
    with pytest.raises(npp.InputError, match="needs a constant background"):
        ETAS(background_in_time=START).fit(task).triggering(task)


@pytest.mark.slow
def test_the_page_s_config_is_run_stored_and_forecast_from(cli):
    (config,) = blocks(PAGE, "yaml")
    Path("my_conf/models").mkdir(parents=True)
    Path("my_conf/models/seasonal.yaml").write_text(config.replace(": seas", ": tests.seas"))
    words = "models=[etas,seasonal]", "data.days=100", "output_dir=run"
    assert cli("run", "--config-dir", "my_conf", *words)[0] == 0
    assert "cosine" in npp.load_run("run").models["seasonal"].params()
    assert cli("forecast", "run=run", "forecast.n_catalogs=20", "output_dir=ahead")[0] == 0
