import copy
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.integrate import quad

import npp
from baselines import ETAS, IncompleteETAS, Poisson, simulate_catalog
from npp.data.split import Window
from npp.neural.decoders.magnitudes import draw_roll_off, roll_off_hazard
from npp.neural.intervals import Intervals
from npp.neural.neural_etas.experts import (
    ExpertTables,
    RatesUntilNextEvent,
    basis_terms_by_row,
    fill_expert_rates,
)
from npp.process.experts import ExpertRate

UNTRAINED = npp.Runtime(max_epochs=0)


@pytest.fixture(scope="module")
def held_out(catalog):
    return npp.CatalogTask.of(catalog, m_target=1.4, use_val=False)


@pytest.fixture(scope="module")
def trained():
    """On a catalog with a blind time, where there is something to learn."""
    catalog = simulate_catalog(days=400, blind_time_seconds=600, step=0.1)
    task = npp.CatalogTask.of(catalog, m_target=1.2, use_val=False)
    model = npp.NeuralETAS(experts=[ETAS(), ETAS(events="targets")])
    return task, model.fit(task, runtime=npp.Runtime(max_epochs=12))


def without_ceiling(model):
    model = copy.copy(model)
    model.fitted = replace(model.result, setup=replace(model.result.setup, has_ceiling=False))
    return model


def with_events(task, times, magnitudes):
    catalog = npp.Catalog(
        np.append(task.catalog.times, times), np.append(task.catalog.magnitudes, magnitudes)
    )
    return replace(task, catalog=catalog, recorded_times=catalog.times)


def test_it_starts_as_etas_with_gutenberg_richter_magnitudes(catalog):
    task = npp.CatalogTask.of(catalog, use_val=False)
    mine = npp.NeuralETAS(experts=[ETAS()]).fit(task, runtime=UNTRAINED).score(task)
    theirs = ETAS().fit(task).score(task)
    np.testing.assert_allclose(mine.to_numpy(), theirs.to_numpy(), atol=2e-4)


def test_an_expert_with_a_blind_time_is_followed_closely(trained):
    task, _ = trained
    mine = npp.NeuralETAS(experts=[IncompleteETAS()]).fit(task, runtime=UNTRAINED).score(task)
    difference = mine.time_score - IncompleteETAS(adapt=False).fit(task).score(task).time_score
    assert abs(difference.mean()) < 0.005 and difference.std() < 0.02


def test_npp_can_start_from_gutenberg_richter_too(held_out):
    model = npp.NeuralPointProcess(magnitude_head="gutenberg_richter")
    mine = model.fit(held_out, runtime=UNTRAINED).score(held_out)
    theirs = Poisson().fit(held_out).score(held_out)
    np.testing.assert_allclose(mine.magnitude_score, theirs.magnitude_score, atol=1e-6)


def test_it_learns_the_blind_time_that_its_experts_lack(trained):
    task, model = trained
    mine, theirs = model.score(task), ETAS(events="targets").fit(task).score(task)
    assert (mine.time_score - theirs.time_score).mean() > 0.01


@pytest.mark.slow
def test_it_learns_the_roll_off_after_large_events():
    task = npp.CatalogTask.of(simulate_catalog(days=700, n_mainshocks=40), use_val=False)
    models = {"etas": ETAS(), "neural": npp.NeuralETAS(experts=[ETAS()])}
    run = npp.compare(task, models, runtime=npp.Runtime(max_epochs=8))
    assert run.gain("neural", "etas", "magnitude").low > 0


def test_training_and_scoring_see_the_same_network(trained):
    task, model = trained[0], without_ceiling(trained[1])
    model.fallback = 0.0  # training does not see the guards
    rows = Intervals.of(task).ending_in(task.split.validation)
    edges = np.nextafter(task.catalog.times[[rows.start - 1, rows.stop - 1]], np.inf)
    scores = model.score(task, Window(*edges))
    total = (scores.time_score + scores.survival_score + scores.magnitude_score).mean()
    assert model.params()["validation_ll"] == pytest.approx(total, abs=1e-4)


def test_the_features_are_the_plain_sums_over_the_history(trained):
    task, model = trained
    network, n = model.network(task), 300
    times, sizes = task.catalog.times[:n], task.catalog.magnitudes[:n]
    (features,) = network.open_interval(task.until(task.catalog.times[n]))[0].features
    decays = np.exp(-np.outer(network.feature_settings.scales, times[-1] - times))
    x, count = network.feature_settings.beta * (sizes - 0.95), decays.sum(1)
    targets, floor = decays @ (sizes > 1.15), network.experts.knots[1]
    spans = times[-1] - times[[-3, -5, -9, -17, -33]]
    angle = 2 * np.pi * times[-1]
    expected = {
        "counts": np.log(np.append(count, targets) + 0.5),
        "magnitudes": [
            (decays @ x + 2) / (count + 2),
            (decays @ np.exp(-3 * x) + 0.5) / (count + 2),
            np.log((decays @ np.exp(0.8 * x) + 3) / (count + 1)),
        ],
        "recent": [
            *np.log(np.append(np.diff(times)[:-5:-1], spans) + floor),
            *sizes[:-5:-1] - 0.95,
        ],
        "clock": [
            *(f(k * angle) for k in (1, 2) for f in (np.sin, np.cos)),
            (times[-1] + 3) % 7 >= 5,
        ],
    }
    for group, values in expected.items():
        found = features[network.feature_settings.columns([group])[1:]]
        np.testing.assert_allclose(found, np.ravel(values), atol=1e-8, err_msg=group)


@pytest.mark.slow
def test_a_trained_network_simulates_what_it_scores(trained):
    """After a large event, where the corrections and their ceiling are both at work."""
    task, model = trained[0], raised(trained[1], 2.0)
    start = task.split.test_start
    shaken, window = (
        with_events(task.until(start - 1), [start - 0.01], [3.5]),
        Window(start, start + 2),
    )
    simulated = model.simulate(shaken, npp.SimulationPlan(window, 32, m_max=4.0))
    residuals, loose = [], []
    for index in range(32):
        own = with_events(shaken, *simulated.events(index))
        residuals += list(model.score(own, window).residual)
        loose += list(without_ceiling(model).score(own, window).residual)
    assert len(residuals) > 1000 and abs(np.mean(residuals) - 1) < 3.5 / np.sqrt(len(residuals))
    assert stats.kstest(residuals, "expon").pvalue > 1e-3 and np.mean(loose) > 1.3


def raised(model, log_factor):
    """The same network with all its corrections raised, as after training on busy sequences."""
    model, bias = copy.copy(model), model.result.weights["rates.bias"]
    model.fitted = replace(
        model.result, weights=model.result.weights | {"rates.bias": bias + log_factor}
    )
    return model


def test_the_ceiling_stops_corrections_from_feeding_on_themselves(trained):
    task, model = trained[0], raised(trained[1], 2.0)
    start = task.split.test_start
    shaken = with_events(task.until(start - 1), [start - 0.01], [5.0])
    plan = npp.SimulationPlan(Window(start, start + 3), 10, m_max=4.0, max_events=1500)
    assert without_ceiling(model).simulate(shaken, plan).censored.mean() > 0.5
    assert not model.simulate(shaken, plan).censored.any()
    assert "run away" in without_ceiling(model).warnings()[-1]


def test_simulations_do_not_depend_on_the_number_of_threads(trained):
    task, model = trained
    plan, threads = npp.SimulationPlan(Window(390, 390.1), 4800), torch.get_num_threads()
    try:
        results = [torch.set_num_threads(n) or model.simulate(task, plan) for n in (1, 3)]
    finally:
        torch.set_num_threads(threads)
    np.testing.assert_array_equal(results[0].times, results[1].times)
    late = results[0].counts()[4096:]  # catalogs that took over a slot in the pool
    assert stats.ks_2samp(late, results[0].counts()[:4096]).pvalue > 1e-3


def test_drawn_magnitudes_follow_the_roll_off():
    rng = np.random.default_rng(0)
    shapes = rng.normal(0, 1.5, (4, 8))
    shape = torch.tensor(shapes[:, :4] + 0.7 * shapes[:, 4:])

    def mass(excess):
        return -torch.expm1(-roll_off_hazard(shape, 2.3, torch.tensor(excess)).mean(0)).numpy()

    drawn = [draw_roll_off(shapes, 0.7, 2.3, 1.5, rng) for _ in range(20_000)]
    assert stats.kstest(drawn, lambda x: mass(x) / mass([1.5])).pvalue > 1e-3


@pytest.mark.parametrize("wait", [0.0, 3e-5, 0.01, 0.7, 40.0])
def test_pieces_match_quadrature(wait):
    knots = [0.0, 1e-4, 0.01, 0.3, 5.0]
    experts = ExpertTables.of([ExpertRate(0.5, 0.02, 1.0, 0.002, 1.1, 0.0)], knots)
    expert_rates = RatesUntilNextEvent.blank(experts, 1)
    fill_expert_rates(experts, np.ones_like(experts.weights), expert_rates, 0)
    integrals, rates = basis_terms_by_row(experts, expert_rates, np.array([wait]))
    for j, hat in enumerate(np.eye(len(knots))):

        def piece(t, hat=hat):
            return np.interp(t, knots, hat) * (0.5 + 0.02 * (t + 0.002) ** -1.1)

        area = quad(piece, 0, wait, points=[k for k in knots if 0 < k < wait] or None)[0]
        assert float(integrals[0, 0, j]) == pytest.approx(area, rel=3e-5, abs=1e-14)
        assert float(rates[0, 0, j]) == pytest.approx(piece(wait), rel=3e-5, abs=1e-14)


def test_the_roll_off_is_proper_for_any_output():
    torch.manual_seed(0)
    excess = torch.linspace(0, 60, 600, dtype=torch.float64)
    hazard = roll_off_hazard(10 * torch.randn(500, 4, dtype=torch.float64), 2.3, excess)
    assert (hazard[:, 0] == 0).all() and (hazard.diff() > 0).all() and (hazard[:, -1] > 30).all()


def test_experts_are_fitted_to_the_same_period_as_the_network(catalog, held_out):
    everything = npp.CatalogTask.of(catalog, m_target=1.4)
    for task, refit, reference in ((everything, True, everything), (everything, False, held_out)):
        model = npp.NeuralETAS(experts=[ETAS()], refit=refit).fit(task, runtime=UNTRAINED)
        assert model.result.setup.experts == [ETAS().fit(reference).triggering(task)]
        assert model.experts[0].fitted is None


def test_it_falls_back_on_etas_when_detection_improves(trained):
    task, model = trained
    sharper = simulate_catalog(days=400, step=0.1)
    later = npp.CatalogTask.of(sharper, m_target=1.2, use_val=False)
    trusting = copy.copy(model)
    trusting.fallback = 0.0
    etas = ETAS().fit(task).score(later).time_score.mean()
    guarded, unguarded = (m.score(later).time_score.mean() for m in (model, trusting))
    assert unguarded < etas - 0.02 and guarded > unguarded + 0.02
    costs = trusting.score(task).time_score - model.score(task).time_score
    assert costs.mean() < 0.002
