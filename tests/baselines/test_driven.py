"""`etas_driven` finds what drives a catalog, and costs little where nothing does."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import npp
from baselines import ETAS, DrivenETAS, Sequence, simulate_catalog, simulate_stimulation
from baselines.etas.driven.likelihood import DrivenLikelihood
from npp.core.scoring import outcome_scores
from npp.data.split import Window
from tests.tasks import with_events

SITES = "basel cooper_basin forge_2022 paralana soultz_2000 soultz_2003 soultz_2004 soultz_2005"


@pytest.fixture(scope="module")
def site():
    catalog, flow = simulate_stimulation()
    return npp.CatalogTask.of(catalog, covariates=flow)


@pytest.fixture(scope="module")
def model(site):
    return DrivenETAS().fit(site)


def gain(model, other, task):
    return (
        outcome_scores(model.score(task), "time") - outcome_scores(other.score(task), "time")
    ).mean()


def poisson_catalog(rate, days, highest, seed=0):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, days, rng.poisson(highest * days)))
    times = times[rng.uniform(0, highest, len(times)) < rate(times)]
    return npp.Catalog(times, (0.95 + rng.exponential(0.43, len(times))).round(1))


def test_the_gradient_is_that_of_finite_differences(site):
    flow = site.covariates
    both = replace(flow, names=["flow", "other"], values=np.hstack([flow.values, 1 - flow.values]))
    likelihood = DrivenLikelihood(Sequence.of(site.catalog, site.split.fitting, 0.5), -1.0, both)
    theta = likelihood.starts({})[1]
    assert len(theta) == 5 + 3 * 3
    slopes = [
        (likelihood(theta + step)[0] - likelihood(theta - step)[0]) / 2e-5
        for step in np.diag(1e-5 * theta)
    ]
    np.testing.assert_allclose(likelihood(theta)[1] * theta, slopes, rtol=1e-4, atol=1e-3)


def test_the_frugal_search_ends_at_the_peak(site, model):
    likelihood = DrivenLikelihood(model.sequence(site), -1.0, site.covariates)
    fit = model.result.fit

    def loss(x):
        value, gradient = likelihood(np.exp(x))
        return -value, -gradient * np.exp(x)

    best = optimize.minimize(loss, np.log([*fit.values().values()]), jac=True)
    assert -best.fun - fit.log_likelihood < 0.01


def test_it_finds_the_simulated_response_and_forecasts_better_for_it(site, model):
    params = model.params()
    factor, lag = 1 + 0.07 * 1440 * 3 / 2, 4 / 24
    # The fitted period's peak is 2.5, which is five sixths of the last step.
    assert (
        params["intervals_95"]["factor of flow"][0]
        < factor * 5 / 6
        < params["intervals_95"]["factor of flow"][1]
    )
    assert params["lag of flow"] == pytest.approx(lag, rel=0.35)
    assert params["branching_ratio"] < 0.25
    assert not model.warnings() and model.covariate_names == ["flow"]
    assert gain(model, DrivenETAS(covariates=False).fit(site), site) > 0.02
    assert gain(model, ETAS().fit(site), site) > 0.02


@pytest.mark.parametrize("sign", [1, -1])
def test_tides_may_raise_the_rate_or_lower_it(sign):
    edges = np.arange(0, 101, 1 / 48)
    tides = npp.Covariates(["tide"], edges, np.sin(4 * np.pi * edges[:-1, None]))
    catalog = poisson_catalog(lambda t: 30 * (1 + 0.6 * sign * tides.at(t)[:, 0]), 100, 50)
    task = npp.CatalogTask.of(catalog, m_cut=1.0, covariates=tides)
    model = DrivenETAS().fit(task)
    params = model.params()
    ratio = params["factor of tide"] / params["factor of tide below 0"]
    assert np.log(ratio) == pytest.approx(sign * np.log(1.6 / 0.4), abs=0.5)
    assert gain(model, ETAS().fit(task), task) > 0.04
    storm = replace(tides, values=10 * tides.values)
    assert np.isfinite(model.score(replace(task, covariates=storm)).time_score).all()


def test_more_rows_of_the_same_series_change_no_score(site, model):
    flow = site.covariates
    edges = np.union1d(flow.edges, np.linspace(0, 11, 3000))
    finer = replace(site, covariates=replace(flow, edges=edges, values=flow.at(edges[1:])))
    pd.testing.assert_frame_equal(model.score(finer), model.score(site), rtol=1e-7)


def test_later_flow_leaves_earlier_scores_and_the_fit_unchanged(site, model):
    start = site.split.test_start
    middle, stop = start + 0.3, npp.Covariates(["flow"], [0, np.inf], [[9.0]])
    changed = replace(site, covariates=site.covariates.followed_by(stop, middle))
    early = Window(start, middle)
    pd.testing.assert_frame_equal(model.score(changed, early), model.score(site, early))
    assert model.score(changed).time_score.sum() < model.score(site).time_score.sum() - 5
    assert DrivenETAS().fit(changed).params() == model.params()


def test_a_swarm_that_begins_and_ends_after_the_fit_is_followed():
    catalog = poisson_catalog(lambda t: np.where(abs(t - 230) < 10, 40.0, 1.0), 300, 40)
    task = npp.CatalogTask.of(catalog, m_cut=1.0, test_start=200)
    model = DrivenETAS().fit(task)
    for start, rate in ((210, 1), (230, 40), (270, 1)):
        counts = model.simulate(task, npp.SimulationPlan(Window(start, start + 5), 500)).counts()
        assert 0.5 < np.median(counts) / (5 * rate) < 2


def test_a_constant_background_costs_next_to_nothing():
    tasks = [npp.CatalogTask.of(simulate_catalog(days=300, seed=seed)) for seed in range(1, 5)]
    assert np.mean([gain(DrivenETAS().fit(t), ETAS().fit(t), t) for t in tasks]) > -0.005


def test_a_flow_that_has_been_steady_is_assumed_to_matter_with_a_warning():
    steady = npp.Covariates(["flow"], [-1000, 20, np.inf], [[1.0], [0.0]])
    catalog = poisson_catalog(lambda t: 30, 20, 30)
    task = npp.CatalogTask.of(catalog, m_cut=1.0, test=False, covariates=steady)
    model = DrivenETAS().fit(task)
    assert "hardly tell whether flow drives them" in model.warnings()[0]
    assert np.median(model.simulate(task, npp.SimulationPlan(Window(20, 40), 300)).counts()) < 300


def test_a_start_at_full_rate_does_not_say_that_a_shut_in_acts_at_once_or_never():
    flow = npp.Covariates(["flow"], [0, 20, np.inf], [[1.0], [0.0]])
    catalog = poisson_catalog(lambda t: 100, 20, 100)
    task = npp.CatalogTask.of(catalog, m_cut=1.0, test=False, covariates=flow)
    model = DrivenETAS().fit(task)
    assert model.params()["factor of flow"] > 30 and model.params()["lag of flow"] > 0.5
    counts = model.simulate(task, npp.SimulationPlan(Window(20, 22), 300)).counts()
    assert 0.3 < np.median(counts) / 200 < 0.8


def test_a_start_that_builds_up_tells_the_lag():
    flow = npp.Covariates(["flow"], [0, np.inf], [[1.0]])
    catalog = poisson_catalog(lambda t: 300 * (1 - 0.5 ** (t / 3)), 20, 300)
    model = DrivenETAS().fit(npp.CatalogTask.of(catalog, m_cut=1.0, test=False, covariates=flow))
    assert model.params()["lag of flow"] == pytest.approx(3, rel=0.5)


def test_a_covariate_without_an_effect_is_not_passed_over_in_silence():
    catalog = poisson_catalog(lambda times: 20, 50, 20)
    pulses = npp.Covariates(["flow"], np.arange(52.0), np.arange(51.0)[:, None] % 2)
    model = DrivenETAS().fit(npp.CatalogTask.of(catalog, covariates=pulses))
    assert any("no clear effect of flow" in warning for warning in model.warnings())


def test_a_fit_before_any_flow_learns_of_it_later(site):
    quiet = np.linspace(-30, 0, 60)
    times, sizes = (
        np.append(quiet, site.catalog.times),
        np.append(0 * quiet - 0.7, site.catalog.magnitudes),
    )
    task = with_events(site, times, sizes)
    task = replace(task, split=replace(site.split, train_start=-30, val_start=-5, test_start=0))
    model, plan = DrivenETAS().fit(task), npp.SimulationPlan(Window(7.75, 8.25), 300)
    observed = task.n_scored(plan.window)
    assert 0.5 < np.median(model.simulate(task, plan).counts()) / observed < 2


def test_what_it_cannot_do_is_named(site, model):
    with pytest.raises(npp.InputError, match=r"fitted with flow, and needs data\.covariates"):
        model.score(replace(site, covariates=None))
    short = replace(site.covariates, edges=np.append(site.covariates.edges[:-1], 10.5))
    with pytest.raises(npp.InputError, match="ends too early: it holds until 252 hours"):
        model.simulate(replace(site, covariates=short), npp.SimulationPlan(Window(10, 11)))
    with pytest.raises(npp.InputError, match="cannot be one"):
        model.triggering(site)
    with pytest.raises(npp.InputError, match="A fixed parameter"):
        DrivenETAS(fixed={"mu": 1.0})


def test_fixed_values_and_a_branching_limit_hold(task):
    params = DrivenETAS(fixed={"p": 1.3}, max_branching=0.05).fit(task).params()
    assert params["p"] == 1.3 and "branching_ratio" in params["on_bound"]


def test_the_report_shows_the_background_beside_the_flow(site, model):
    table, chart = model.figures_and_tables(site)
    assert table.columns["lag in days"][0].numbers[""] == model.params()["lag of flow"]
    assert [panel.y_label for panel in chart.panels] == ["events a day", "flow"]
    frame = model.files(site)["background"].set_index("time")
    assert frame.background.loc[185:198].mean() == pytest.approx(2 + 0.07 * 1440 * 2.5, rel=0.2)
    assert frame.high.loc[222:228].max() < 40
    assert model.files(site.at_present(4.0))["background"].time.max() == pytest.approx(96)


@pytest.mark.parametrize("words", [[], ["data.covariates=injection"]])
def test_the_reference_step_has_next_to_no_triggering(real, cli, words):
    path = f"data.path={real / 'cases/poisson_step.csv'}"
    assert cli("fit", path, "models=[etas_driven]", "output_dir=out", *words)[0] == 0
    model = npp.load_run("out").models["etas_driven"]
    assert model.params()["branching_ratio"] < 0.05
    assert model.covariate_names == ["injection"] * len(words)


@pytest.mark.slow
def test_the_reference_stimulations(real):
    periods = []
    for name in SITES.split():
        catalog = npp.read_catalog(real / f"injection/{name}.csv")
        flow, end = real / f"injection/{name}_flow.csv.gz", catalog.times[-1]
        m_cut = catalog.magnitudes.min()
        task = npp.CatalogTask.of(catalog, m_cut=m_cut, test_start=end / 5, covariates=flow)
        options = npp.ForecastOptions(
            rolling=True, horizon=task.split.test.length / 32, n_catalogs=1000
        )
        periods.append(npp.forecast(task, {"driven": DrivenETAS().fit(task)}, options).periods)
    found = pd.concat(periods)
    assert len(found) == 8 * 32 and found.log_crps.mean() <= 0.32
    assert found.observed.between(found["q2.5"], found["q97.5"]).mean() >= 0.9
