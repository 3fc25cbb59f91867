from dataclasses import replace

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import npp
from npp.data.split import Window
from npp.neural.decoders.monotone import CumulativeHazard, MonotoneMLP
from npp.neural.intervals import Intervals
from npp.neural.scales import WaitScales
from npp.numerics.roots import solve_rising

BRIEF = npp.Runtime(max_epochs=2)


def scrambled(module):
    torch.manual_seed(0)
    for parameter in module.double().parameters():
        parameter.data += 0.3 * torch.randn_like(parameter)
    return module


def test_the_monotone_network_is_the_tanh_network_it_claims_to_be():
    net = scrambled(MonotoneMLP(5, 8, 3, gain=2.0))
    context, x = torch.randn(20, 5).double(), torch.randn(20).double()
    value = net.shift(context) + x[:, None] * net.slope.abs()
    for layer in [*net.hidden, net.output]:
        value = value.tanh() @ (layer.raw.abs() * layer.scale).T + layer.bias
    torch.testing.assert_close(net(context, x[:, None]), value)
    torch.testing.assert_close(net.with_derivative(context, x)[0], value[:, 0])


def test_the_forward_derivative_and_its_gradients_match_autograd():
    head = scrambled(CumulativeHazard(5, WaitScales(1e-4, -3.0, 2.0, 6.0, [0.5]), 8, 3))
    context, wait = torch.randn(50, 5).double(), torch.logspace(-7, 2, 50).double().requires_grad_()
    cumulative, rate = head.hazard(context, wait)
    (expected,) = torch.autograd.grad(cumulative.sum(), wait, create_graph=True)
    torch.testing.assert_close(rate, expected)
    mine, theirs = (
        torch.autograd.grad(value.log().sum(), list(head.parameters()), retain_graph=True)
        for value in (rate, expected)
    )
    torch.testing.assert_close(mine, theirs)
    assert (head(context, 0 * wait)[0] == 0).all() and (rate > 0).all()


@pytest.mark.parametrize("window", [None, 1, 5])
@pytest.mark.parametrize("cell", ["lstm", "gru", "rnn"])
def test_training_scoring_and_simulation_see_the_same_network(task, cell, window):
    model = npp.NeuralPointProcess(cell=cell, window=window, hidden=8, width=8)
    model.fit(task, runtime=BRIEF)
    times, rows = task.catalog.times, Intervals.of(task).ending_in(task.split.validation)
    edges = np.nextafter(times[[rows.start - 1, rows.stop - 1]], np.inf)
    scores = model.score(task, Window(*edges))
    total = (scores.time_score + scores.survival_score + scores.magnitude_score).mean()
    assert model.params()["validation_ll"] == pytest.approx(total, abs=1e-4)

    network = model.network(task)
    memory = network.memory(task.until(times[200]))
    event = (times[200], times[200] - times[199], task.catalog.magnitudes[200])
    stepped = network.context_of(network.remember(memory, *torch.tensor([event]).T))
    torch.testing.assert_close(stepped, next(network.contexts(task, [range(201, 202)])))


def test_early_stopping_restores_the_best_epoch_and_logs_the_parts(task, tmp_path):
    model = npp.NeuralPointProcess(patience=2, min_gain=0.0, averaging=0.0, hidden=16, width=16)
    model.fit(task, runtime=npp.Runtime(log_dir=tmp_path))
    logs = EventAccumulator(str(tmp_path / "fit")).Reload()
    curves = {tag: np.array([e.value for e in logs.Scalars(tag)]) for tag in logs.Tags()["scalars"]}
    total = curves["validation/time_loss"] + curves["validation/magnitude_loss"]
    assert len(total) == model.result.epochs == total.argmin() + 1 + 2
    assert model.result.validation_ll == pytest.approx(-total.min(), abs=1e-5)
    assert curves["validation/gain_over_poisson"].max() > 0
    assert {"train/time_loss", "train/magnitude_loss"} <= set(curves)
    stopped = npp.NeuralPointProcess(patience=2, min_gain=0.0, averaging=0.0, hidden=16, width=16)
    stopped.fit(task, runtime=npp.Runtime(max_epochs=model.result.best_epoch))
    np.testing.assert_equal(stopped.result.weights, model.result.weights)


def test_without_a_test_period_the_network_is_refitted_to_everything(catalog):
    task = npp.CatalogTask.of(catalog, test=False)
    refitted, held_out = (
        npp.NeuralPointProcess(refit=refit).fit(task, runtime=BRIEF) for refit in (None, False)
    )
    assert refitted.fit_window(task) == (task.split.train_start, task.split.end)
    assert refitted.result.setup.rate == pytest.approx(
        (len(catalog) - 1) / task.split.fitting.length
    )
    assert held_out.fit_window(task) == task.split.train


def test_a_loss_that_is_not_finite_stops_with_a_message(task):
    with pytest.raises(npp.FitError, match="loss became"):
        npp.NeuralPointProcess(learning_rate=1e6).fit(task, runtime=BRIEF)


def test_fitting_leaves_the_global_random_state_alone(task):
    before = torch.get_rng_state()
    npp.NeuralPointProcess().fit(task, runtime=BRIEF).score(task)
    assert torch.equal(before, torch.get_rng_state())


def test_the_root_finder_survives_flat_and_steep_functions():
    roots, steepness = np.linspace(-9, 9, 50), np.geomspace(0.1, 30, 50)

    def residual(rows, x):
        value = np.tanh(steepness[rows] * (x - roots[rows]))
        return value, steepness[rows] * (1 - value**2)

    found = solve_rising(residual, np.full(50, -10.0), np.full(50, 10.0), np.zeros(50))
    np.testing.assert_allclose(found, roots, atol=1e-4)


def test_a_sequence_busier_than_any_in_training_is_followed_by_a_proper_rate(task):
    model = npp.NeuralPointProcess().fit(task, runtime=BRIEF)
    times = task.catalog.times / 1000
    busy = replace(task, catalog=replace(task.catalog, times=times), recorded_times=times)
    assert model.rates(busy, task.targets.times[100:] / 1000).compensator.mean() > 0.1
    grid = np.linspace(times[500], times[501], 20_001)
    areas = np.exp(model.rates(busy, (grid[1:] + grid[:-1]) / 2).log_intensity) * np.diff(grid)
    assert model.rates(busy, times[500:502]).compensator[0] == pytest.approx(areas.sum(), rel=1e-4)


def test_training_stops_once_its_gains_are_too_small(task):
    model = npp.NeuralPointProcess(patience=3, min_gain=100.0, hidden=8, width=8).fit(task)
    assert model.result.epochs == 3 and model.result.best_epoch > 0


def test_shards_give_the_whole_batch_s_step_on_any_number_of_threads(task, monkeypatch):
    def weights(smallest_shard, n_threads):
        monkeypatch.setattr("npp.neural.training.data._SMALLEST_SHARD", smallest_shard)
        monkeypatch.setattr(torch, "get_num_threads", lambda: n_threads)
        model = npp.NeuralPointProcess(hidden=8, width=8, learning_rate=1e-3, run_length=4)
        return model.fit(all_targets, runtime=npp.Runtime(max_epochs=1)).result.weights

    all_targets, threads = npp.CatalogTask.of(task.catalog), torch.get_num_threads()
    try:
        alone, together = weights(4, 1), weights(4, 3)
        # Plain descent shows the gradient itself. Adaptive steps would magnify its rounding.
        monkeypatch.setattr(
            "npp.neural.training.module.TrainingModule.configure_optimizers",
            lambda module: torch.optim.SGD(module.network.parameters(), 0.03),
        )
        whole, shards = weights(10**6, 1), weights(4, 3)
    finally:
        torch.set_num_threads(threads)
    np.testing.assert_equal(alone, together)
    for name, values in whole.items():
        np.testing.assert_allclose(shards[name], values, atol=2e-6)
