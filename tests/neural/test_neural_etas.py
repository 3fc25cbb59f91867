import copy

import numpy as np
import pytest
import torch
from scipy.integrate import quad

import npp
from baselines import ETAS, IncompleteETAS, Poisson, simulate_catalog
from npp.data.split import Window
from npp.neural.experts import Experts
from npp.neural.intervals import Intervals
from npp.neural.magnitude_heads import roll_off_hazard
from npp.numerics.triggering import Triggering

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


def test_it_starts_as_etas_with_gutenberg_richter_magnitudes(catalog):
    task = npp.CatalogTask.of(catalog, use_val=False)
    mine = npp.NeuralETAS(experts=[ETAS()]).fit(task, runtime=UNTRAINED).score(task)
    theirs = ETAS().fit(task).score(task)
    np.testing.assert_allclose(mine.to_numpy(), theirs.to_numpy(), atol=2e-4)


def test_an_expert_with_a_blind_time_is_followed_closely(trained):
    task, _ = trained
    mine = npp.NeuralETAS(experts=[IncompleteETAS()]).fit(task, runtime=UNTRAINED).score(task)
    difference = mine.time_score - IncompleteETAS().fit(task).score(task).time_score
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


def test_it_learns_the_roll_off_after_large_events():
    task = npp.CatalogTask.of(simulate_catalog(days=700, n_mainshocks=40), use_val=False)
    models = {"etas": ETAS(), "neural": npp.NeuralETAS(experts=[ETAS()])}
    run = npp.compare(task, models, runtime=npp.Runtime(max_epochs=8))
    assert run.gain("neural", "etas", "magnitude").low > 0


def test_training_and_scoring_see_the_same_network(trained):
    task, model = trained[0], copy.copy(trained[1])
    model.fallback = 0.0  # training does not see the guard
    rows = Intervals.of(task).ending_in(task.split.validation)
    edges = np.nextafter(task.catalog.times[[rows.start - 1, rows.stop - 1]], np.inf)
    scores = model.score(task, Window(*edges))
    total = (scores.time_score + scores.survival_score + scores.magnitude_score).mean()
    assert model.params()["validation_ll"] == pytest.approx(total, abs=1e-4)


def test_the_memory_of_a_run_of_events_is_that_of_one_event_at_a_time(trained):
    task, model = trained
    network, times = model.network(task), task.catalog.times
    memory = network.memory(task.until(times[0]))
    events = np.stack([times, Intervals.of(task).waits, task.catalog.magnitudes])
    for event in torch.tensor(events[:, :300]).T:
        memory = network.remember(memory, *event[:, None])
    expected = next(network.contexts(task, [range(300, 301)]))
    for name, values in network.context_of(memory).items():
        torch.testing.assert_close(values, expected[name], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("wait", [0.0, 3e-5, 0.01, 0.7, 40.0])
def test_pieces_match_quadrature(wait):
    knots = [0.0, 1e-4, 0.01, 0.3, 5.0]
    experts = Experts([Triggering(0.5, 0.02, 1.0, 0.002, 1.1, 0.0)], knots)
    prepared = experts.prepare(experts.levels(torch.ones_like(experts.weights)[None]))
    integrals, rates = experts.pieces(prepared, torch.tensor([wait], dtype=torch.float64))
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
