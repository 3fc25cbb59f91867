"""`neural_aftershocks`: its sums and its likelihood, what it may know, and its advisories."""

import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import special, stats

import npp
from baselines import simulate_located_catalog
from npp.data.magnitudes import Thresholds
from npp.data.space.distances import great_circle_km
from npp.forecasting.zone_task import ZoneInCatalog
from npp.neural.intervals import as_tensors
from npp.neural.neural_aftershocks.episodes import episodes_of
from npp.neural.neural_aftershocks.history import DECAY_RATES, Events, History, integrals
from npp.neural.neural_aftershocks.law import next_step
from npp.neural.neural_aftershocks.model import SHIPPED
from npp.neural.neural_aftershocks.network import StepRows, log_likelihoods
from npp.neural.neural_aftershocks.productivity import Productivity
from npp.neural.neural_aftershocks.setting import Circle, Surroundings
from npp.neural.neural_aftershocks.steps import observed_steps
from tests.tasks import continued

M3 = Thresholds(3.0, 3.0, 0.1)
JAPAN, FIJI, RIDGE = (36.5, 138.0, 8.0), (-20.5, -178.5, 600.0), (-0.5, -18.0, 10.0)


def lone_mainshock(magnitude, latitude, longitude, depth, time="2024-05-01"):
    row = {"time": time, "mag": magnitude, "latitude": latitude, "longitude": longitude}
    return npp.read_catalog(pd.DataFrame([row | {"depth": depth}]))


@pytest.mark.parametrize("radius", [0.05, 300.0, 15_000.0, np.inf])
@pytest.mark.parametrize("centre", [(179.99, -20.0), (30.0, 89.9)])
def test_a_circle_holds_the_events_within_its_great_circle_radius(centre, radius):
    offsets = np.random.default_rng(0).normal(size=(600, 2)) * np.geomspace(1e-4, 200, 600)[:, None]
    east, north = (centre + offsets).T
    frame = {"longitude": (east + 180) % 360 - 180, "latitude": north.clip(-90, 90)}
    catalog = npp.read_catalog(pd.DataFrame(frame | {"time": np.arange(600.0), "mag": 3.0}))
    found = Surroundings(catalog, 2.95, Productivity.empty())
    rows = np.flatnonzero(great_circle_km(found.points, np.array(centre)) <= radius)
    in_circle = found.rows_in(Circle(np.array(centre), radius), 5, 590)
    assert len(in_circle) > 20 and in_circle.tolist() == rows[(rows >= 5) & (rows < 590)].tolist()


def week(catalog, **options):
    table = npp.advise(catalog, npp.NeuralAftershocks(), n_catalogs=600, **options).table
    return table.query("period == '1 Week' and not larger").set_index("magnitude")


def fitted_to_zone(times, magnitudes, now):
    catalog = npp.Catalog(times, magnitudes)
    task = ZoneInCatalog.of(catalog, list(times).index(0), 30.0).task(M3, 3.0, now)
    return npp.NeuralAftershocks().fit(task), task


def first_history(model, task):
    return model._trajectory(task, np.zeros(1)).history


@pytest.fixture(scope="module")
def region():
    return simulate_located_catalog(days=900, rate=0.7, m_min=3.0, m_max=6.5, seed=2)


def test_a_history_holds_the_direct_sums_of_its_events_whatever_its_steps():
    rng = np.random.default_rng(0)
    times = np.sort([-400, -3, 0, *np.exp(rng.uniform(-7, 5, 200))])
    magnitudes = np.where(times == 0, 5.5, (3 + rng.exponential(0.6, len(times))).round(1))
    model, task = fitted_to_zone(times, magnitudes, 200.0)
    history = model._trajectory(task, np.array([200.0])).history
    assert len(np.unique(history.leader_time)) > 2
    for now, leader, sums in zip(history.now, history.leader_time, history.sums, strict=True):
        others = (times <= now) & (times != leader)
        weights = 10 ** np.outer([0, 0.5, 1], magnitudes[others] - 2.95)
        expected = weights @ np.exp(-np.outer(now - times[others], DECAY_RATES))
        np.testing.assert_allclose(sums, expected, rtol=1e-9, atol=1e-12)


def test_it_is_trained_on_the_likelihood_by_which_it_is_scored():
    times = np.array([0, 0.001, 0.01, 0.02, 0.03, 0.3, 0.5, 0.6, 2.0, 2.1, 9.0, 20.0])
    magnitudes = np.array([6.0, 3.5, 3.0, 3.2, 3.9, 3.1, 6.2, 3.4, 3.0, 5.2, 3.3, 3.1])
    model, task = fitted_to_zone(times, magnitudes, 30.0)
    model.fitted = replace(model.result, allows_swarms=False)  # swarms have no part in training
    events, total = Events.of_one(times[1:], magnitudes[1:] - 2.95), 0.0
    for step in observed_steps(first_history(model, task), events, np.array([30.0])):
        law = as_tensors(next_step(model.result.network.weights, step.history))
        rows = as_tensors(StepRows.of(step, np.random.default_rng(0)))
        # Training takes a step's small events in no order.
        total += float(sum(log_likelihoods(law, rows))) + special.gammaln(len(step.small.rows) + 1)
    scores = model.score(task, npp.Window(1e-12, 30.0))
    scored = scores[["time_score", "survival_score", "magnitude_score"]].to_numpy().sum()
    assert total == pytest.approx(scored + len(scores) * np.log(0.1), abs=1e-3)


def test_going_on_from_an_earlier_call_gives_what_a_new_model_gives(task):
    used, start = npp.NeuralAftershocks().fit(task), task.split.test_start
    other = replace(task, catalog=task.catalog.subset(task.catalog.times % 50 > 1))
    for each, days in ((task, 3), (task, 20), (other, 25), (task, 0.5)):
        times = start + np.linspace(0, days, 7)
        fresh = npp.NeuralAftershocks().fit(task)
        np.testing.assert_allclose(*(np.hstack(m.rates(each, times)) for m in (used, fresh)))


def test_the_simulated_count_of_a_step_is_the_mixture_of_negative_binomials_that_it_states():
    model, task = fitted_to_zone([0.0, 0.05, 0.1], [6.0, 3.3, 3.1], 0.25)
    history = model._trajectory(task, np.array([0.26])).history.take(np.array([-1]))
    law = next_step(model.result.network.weights, history)
    # With so low a cap no event is large, so none ends the step.
    plan = npp.SimulationPlan(npp.Window(0.25, 1.0), 4000, m_max=3.25)
    counts = model._simulate(task, plan, np.random.default_rng(0)).counts()
    means = law.means * (law.levels * integrals(np.array([0.75]))).sum()
    values = np.arange(60)
    parts = stats.nbinom.cdf(values[:, None], law.shapes, law.shapes / (law.shapes + means))
    stated = parts @ np.exp(law.log_weights[0])
    assert np.abs((counts[:, None] <= values).mean(axis=0) - stated).max() < 0.03
    assert counts.var() > 2 * counts.mean() > 2


@pytest.mark.slow
def test_simulated_aftershocks_have_unit_exponential_residuals_and_the_expected_counts():
    model, task = fitted_to_zone([-2.0, 0.0, 0.01, 0.02], [4.0, 6.0, 3.6, 4.2], 0.03)
    plan = npp.SimulationPlan(npp.Window(0.03, 60.0), 150, m_max=9.0, stops=(0.5, 60.0))
    simulated, rescaled, elapsed = model.simulate(task, plan), [], 0.0
    for index in range(plan.n_catalogs):
        times = np.concatenate([[0.03], simulated.events(index)[0], [60.0]])
        own = continued(task, 0.03, simulated, index)
        *at_events, elapsed = elapsed + model.rates(own, times).compensator.cumsum()
        rescaled += at_events
    assert stats.kstest(np.diff(rescaled), "expon").pvalue > 1e-3
    counts = simulated.counts_before(np.array(plan.stops)).sum(axis=1)
    assert (np.abs(simulated.expected.sum(axis=0) - counts) < 3.5 * np.sqrt(counts)).all()


def test_a_sequence_s_productivity_is_its_count_against_generic_etas():
    times = [-50, -30, -10, 0, 0.2, 0.5, 0.6, 3.0, 13.0, 15.0]
    x = [0, 0, 0, 0, 5, 0, 300, 0, 0, 0]
    details = {"x": np.array(x, float), "y": np.zeros(10)}
    found = Productivity.of(npp.Catalog(times, [3, 3, 3, 6, *[3] * 6], details=details), 2.95)
    c = 0.002 + 0.1 * 10 ** (3.05 - 4.1)
    expected = 10 ** (3.05 - 2.35) * np.diff(np.log(np.array([0, 1, 14]) + c))
    total = expected + 2 / 40 * np.array([1, 13]) + 1
    np.testing.assert_allclose(
        [found.surplus[0], found.weight[0]], [np.log(3 / total), expected / total]
    )
    assert [len(found.between(-np.inf, now).ends) for now in (13.9, 14.0)] == [0, 1]


def zone_episodes(catalog, world):
    rng, end = np.random.default_rng(0), catalog.times[-1]
    found = next(episodes_of(catalog, M3, end, lambda time: world, rng))
    rows = np.flatnonzero(found.weights == 1)
    return found.origins[rows], found.history.take(rows)


def assert_equal_histories(first, second):
    for each in fields(History):
        np.testing.assert_allclose(getattr(first, each.name), getattr(second, each.name), atol=1e-9)


def test_an_episode_begins_with_what_an_advisory_at_its_mainshock_would_know(region):
    """So nothing later, such as a neighbour's unfinished sequence, reaches training."""
    world = npp.NeuralAftershocks.load(SHIPPED).result.network.world
    origins, histories = zone_episodes(region, world)
    assert len(origins) > 15 and (np.diff(origins) < 14).any()
    for index, origin in enumerate(origins):
        known = region.subset(region.times <= origin)
        task = ZoneInCatalog.of(known, len(known) - 1).task(M3, 3.0, origin + 1e-6)
        history = npp.NeuralAftershocks().fit(task)._trajectory(task, np.array([origin])).history
        assert_equal_histories(history, histories.take(np.array([index])))


def test_the_shipped_weights_are_small_plain_arrays_from_before_2012():
    network = npp.NeuralAftershocks.load(SHIPPED).result.network
    with np.load(SHIPPED, allow_pickle=False) as arrays:
        assert all(arrays[name].dtype != object for name in arrays)
    assert SHIPPED.stat().st_size < 2e6
    new_year = pd.Timestamp("2012-01-01").value / 86400e9
    assert max(*(each.end for each in network.seen), *network.world.ends) <= new_year


@pytest.mark.parametrize(("time", "is_in_sample"), [("2011-12-01", True), ("2012-01-02", False)])
def test_a_forecast_of_the_years_that_it_has_seen_says_so(time, is_in_sample):
    advisory = npp.advise(lone_mainshock(6.0, *JAPAN, time), npp.NeuralAftershocks(), n_catalogs=50)
    assert ("in sample" in " ".join(advisory.warnings)) == is_in_sample


@pytest.mark.slow
def test_a_deep_or_an_oceanic_mainshock_gets_its_own_kind_of_forecast():
    """Before 2012, an M5+ followed 75% of the shallow M6.7 to M7.3, and 23% of the deepest.

    On the Atlantic's ridges it followed 1 of 9.
    """
    crust, deep, ridge = (week(lone_mainshock(7.0, *site)) for site in (JAPAN, FIJI, RIDGE))
    assert crust.probability[5] == pytest.approx(0.75, abs=0.12)
    assert deep.probability[5] == pytest.approx(0.23, abs=0.12)
    assert ridge.q50[3] < crust.q50[3] / 2


@pytest.mark.slow
def test_without_a_depth_a_place_or_a_date_the_forecast_stays_near_the_usual():
    whole = lone_mainshock(6.5, *JAPAN)
    local = {"x": np.zeros(1), "y": np.zeros(1)}
    no_depth = {name: whole.details[name] for name in ("latitude", "longitude")}
    catalogs = [replace(whole, details=details) for details in (no_depth, local, {})]
    for catalog in (*catalogs, npp.Catalog([0.0], [6.5])):
        # Reasenberg and Jones's generic median is about 70.
        assert 20 < week(catalog).q50[3] < 250


def test_the_numbers_rise_with_the_period_and_fall_with_the_size(region):
    advisory = npp.advise(region, npp.NeuralAftershocks(), n_catalogs=200)
    counts = advisory.counts.reshape(200, 4, 7)[..., :6]
    assert (np.diff(counts, axis=1) >= 0).all() and (np.diff(counts, axis=2) <= 0).all()
    assert counts.any() and "not those that it misses" in npp.show(advisory).report.lead


def test_a_catalog_that_reaches_the_cap_late_still_counts_for_the_first_day():
    catalog, model = lone_mainshock(6.0, *JAPAN), npp.NeuralAftershocks()
    table = npp.advise(catalog, model, m_cut=3.0, n_catalogs=400, max_events=40).table
    censored = table.groupby("days").n_censored.first()
    assert 0 < censored[1] < censored[365] / 1.5


@pytest.mark.parametrize(
    ("magnitude", "options", "reason"),
    [
        (1.0, {"m_cut": -1.0}, "thresholds"),
        (3.5, {"m_cut": 3.0}, "mainshocks"),
        (6, {"radius": 500}, "zones"),
    ],
)
def test_outside_what_it_was_trained_on_it_warns(magnitude, options, reason):
    catalog = lone_mainshock(magnitude, *JAPAN)
    advisory = npp.advise(catalog, npp.NeuralAftershocks(), n_catalogs=100, **options)
    assert any(f"trained only on {reason}" in alert for alert in advisory.alerts)


@pytest.mark.slow
def test_the_default_advisory_imports_neither_torch_nor_numba(tmp_path):
    lone_mainshock(6.0, *JAPAN).to_frame().to_csv(tmp_path / "a.csv", index=False)
    code = "import sys, npp.cli; npp.cli.main(['aftershocks', 'a.csv']); print(*sys.modules)"
    ran = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert "neural_aftershocks." in ran.stdout and not {"torch", "numba"} & set(ran.stdout.split())


def steady(seed):
    """Events that trigger nothing, which is unlike anything that the shipped network has seen."""
    rng = np.random.default_rng(seed)
    magnitudes = (2.95 + rng.exponential(0.43, 1500)).round(1)
    return npp.Catalog(np.sort(rng.uniform(0, 6000, 1500)), magnitudes)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["fine_tune", "from_scratch"])
def test_training_on_a_list_of_catalogs_gives_weights_that_suit_a_new_one(cli, kind):
    for seed in range(3):
        steady(seed).to_frame().to_csv(f"{seed}.csv", index=False)
    option = "models.neural_aftershocks"
    words = ["models=[neural_aftershocks]", f"{option}.training={kind}", "trainer.max_epochs=12"]
    code, _, err = cli("fit", "data.path=[0.csv,1.csv]", "data.m_cut=3", *words, "output_dir=own")
    assert code == 0, err
    path = Path("own/models/neural_aftershocks/model.npz")
    seen = npp.Model.load(path).params()["seen_catalogs"]
    assert seen[-2:] == ["0.csv", "1.csv"] and (len(seen) > 2) == (kind == "fine_tune")
    models = {"shipped": npp.NeuralAftershocks(), "own": npp.NeuralAftershocks(weights=path)}
    new, old = (
        npp.backtest(npp.read_catalog(file), models, chosen, m_cut=3, n_catalogs=100)
        for file, chosen in (
            ("2.csv", npp.BacktestOptions(magnitude=4.8)),
            ("1.csv", npp.BacktestOptions(magnitude=4.8, end=1000)),
        )
    )
    assert new.comparison().low["own"] > 0
    for backtest, is_in_sample in ((new, False), (old, True)):
        warnings = backtest.forecasts.query("model == 'own'").warning
        assert warnings.str.contains("in sample", na=False).all() == is_in_sample
    assert cli("aftershocks", "2.csv", f"{option}.weights={path}", "n_catalogs=100")[0] == 0


@pytest.mark.slow
def test_one_seed_trains_one_network_whatever_the_test_period_holds(region):
    task = npp.CatalogTask.of(region, m_cut=3.0)
    later = task.catalog.times >= task.split.test_start
    other = replace(task, catalog=replace(task.catalog, magnitudes=task.catalog.magnitudes + later))
    first, second = (
        npp.NeuralAftershocks(training="from_scratch", epochs=2).fit(each).result.network
        for each in (task, other)
    )
    torch.testing.assert_close(first.weights, second.weights, rtol=0, atol=0)
    assert first.weights["weight_3"].any() and first.world.ends.max() <= task.split.test_start


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"training": "yes"}, "fine_tune"),
        ({"dropout": 1.0}, "dropout"),
        ({"weights": "x.npz"}, "x.npz"),
    ],
)
def test_bad_options_are_named(task, options, message):
    with pytest.raises(npp.InputError, match=message):
        npp.NeuralAftershocks(**options).fit(task)
