"""The torch paths against the compiled ones, on the CPU and on a GPU where there is one."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import special
from torch.overrides import TorchFunctionMode

import npp
from baselines import DTHP, ETAS, CoarseGrainedHawkes, ParticleFilter, noisy_record, simulate_counts
from baselines.coarse_grained.batched import BatchedLoss
from baselines.coarse_grained.estimators import estimate_each
from baselines.coarse_grained.losses import PoissonLoss, QuadraticLoss
from baselines.dthp import sampling
from baselines.dthp.batched import BatchedPhases
from baselines.dthp.phases import Phase
from baselines.renewal.intervals import LAWS
from baselines.renewal.particles import FILTERS, run_filter
from npp.numerics.devices import Device, find_device
from npp.numerics.namespaces import namespaces

no_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")


class NoStrayTensor(TorchFunctionMode):
    """A tensor that is made without naming its device is an error, as it would be beside a GPU."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        result, given = function(*args, **(kwargs or {})), [*args, *(kwargs or {}).values()]
        given += [item for some in given if isinstance(some, list | tuple) for item in some]
        placed = any(isinstance(value, torch.Tensor) for value in given)
        if isinstance(result, torch.Tensor):
            assert placed or "device" in (kwargs or {}), function
            assert result.dtype != torch.float32 or function is torch.where, function
        assert not (placed and any(isinstance(v, np.ndarray) for v in given)), function
        return result


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=no_gpu)])
def device(request):
    def refuse(*_, **__):
        raise AssertionError("NumPy was handed a tensor")

    with pytest.MonkeyPatch.context() as patch, NoStrayTensor():
        patch.setattr(torch.Tensor, "__array__", refuse)
        yield request.param


def counts_of(n_series, days, seed=0):
    alpha = 0.3 * np.eye(n_series) + 0.1
    return simulate_counts(mu=[2.0] * n_series, alpha=alpha, beta=0.7, days=days, seed=seed)


def assert_same(batched, plain):
    np.testing.assert_allclose(batched[0], [value for value, _ in plain], rtol=0, atol=1e-6)
    np.testing.assert_allclose(batched[1], [slope for _, slope in plain], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("dimensions", [3, 4])
@pytest.mark.parametrize("prior", [None, np.array([5.0, 1.0, 0.2])])
def test_the_likelihood_of_phases(device, dimensions, prior):
    rng = np.random.default_rng(0)
    series = [rng.poisson(30 * rng.random(n)).astype(float) for n in (2, 64, 65, 700)]
    phases = [Phase.of(y, np.arange(len(y)) >= len(y) // 3, dimensions) for y in series]
    rows, x = np.array([3, 0, 1, 2, 3]), 2 * rng.standard_normal((5, dimensions)).clip(-2, 1)
    plain = [phases[row].objective(prior)(point) for row, point in zip(rows, x, strict=True)]
    assert_same(BatchedPhases(phases, device, prior)(rows, x), plain)


@pytest.mark.parametrize("kind", [QuadraticLoss, PoissonLoss])
@pytest.mark.parametrize("kernel", ["exponential", "power_law"])
def test_the_objectives_of_binned_hawkes_processes(device, kind, kernel):
    rng, many = np.random.default_rng(0), [counts_of(2, days, days) for days in (40, 300, 257)]
    many[1].values[rng.random((300, 2)) < 0.05] = np.nan
    losses, rows = [kind(counts, kernel) for counts in many], np.array([2, 0, 1, 1])
    x = np.array([np.append([0.4, 0.7] * (kind is PoissonLoss), losses[r].start()) for r in rows])
    x *= rng.uniform(0.5, 1.5, x.shape)
    x[-1, :4] *= 1 if kind is PoissonLoss else 30  # which is not a stationary process
    plain = [losses[row](point) for row, point in zip(rows, x, strict=True)]
    assert_same(BatchedLoss(losses, device)(rows, x), plain)
    assert np.isinf(plain[-1][0]) == (kind is QuadraticLoss)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("error_law", ["uniform", "gaussian"])
def test_the_particle_filters_take_the_same_steps(device, name, error_law):
    records = [next(iter(noisy_record(n_events=n, seed=n).by_name.values())) for n in (9, 14, 14)]
    records = [replace(r, error_law=error_law, present=r.times[-1] + 1) for r in records]
    records[1].errors[[0, 5]] = 0
    law = LAWS[name](np.array([[1.0], [0.8], [0.02]]), np.array([[0.8], [1.5], [0.1]]))
    for method in FILTERS:
        plain, batched = (
            run_filter(each, records, method, 200, np.random.default_rng(0))
            for each in (law, law.on(device))
        )
        np.testing.assert_allclose(batched.scores, plain.scores, rtol=1e-5, atol=1e-5)
        np.testing.assert_array_equal(batched.collapsed_at, plain.collapsed_at)


def test_the_normal_law_s_far_tails(device):
    logs = -np.geomspace(1e-14, 1e7, 200)
    mine = namespaces(torch.zeros(1, dtype=torch.float64, device=device))[1]
    found = mine.ndtri_exp(torch.as_tensor(logs, device=device))
    np.testing.assert_allclose(found.cpu().numpy(), special.ndtri_exp(logs), rtol=1e-9)
    np.testing.assert_allclose(mine.ndtr(found).cpu().numpy(), np.exp(logs), rtol=1e-7, atol=1e-300)


def with_gaps():
    counts = counts_of(2, 90)
    counts.values[[20, 21, 50], 0] = np.nan
    return npp.CountTask.of(counts)


def two_records():
    by_name = {
        str(n): next(iter(noisy_record(n_events=n, seed=n).by_name.values())) for n in (8, 11)
    }
    return npp.RecordTask.of(npp.Records(by_name), test=False)


FITS = {
    "dthp": (partial(DTHP, change_points=[30], distribution="negative_binomial"), with_gaps),
    "penalised": (partial(DTHP, change_points="penalised", shortest_phase=30), with_gaps),
    "mcmc": (partial(DTHP, change_points=[30], method="mcmc", draws=100, chains=2), with_gaps),
    "coarse_grained": (CoarseGrainedHawkes, with_gaps),
    "binned_poisson": (partial(CoarseGrainedHawkes, estimator="binned_poisson"), with_gaps),
    "particles": (partial(ParticleFilter, fit_with="particles", n_particles=60), two_records),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_whole_fits_agree(device, name, monkeypatch):
    monkeypatch.setattr(sampling, "_PILOT", 10)
    monkeypatch.setattr(sampling, "_THINNING", 2)
    model, task = FITS[name][0], FITS[name][1]()
    plain, batched = (m.fit(task) for m in (model(), model(backend="torch", device=device)))
    for window in (task.split.fitting, task.split.test)[: 1 + task.split.has_test]:
        scores = [m.score(task, window).filter(like="_score").sum(axis=1) for m in (plain, batched)]
        pd.testing.assert_series_equal(*scores, rtol=0, atol=1e-3)
        if window == task.split.fitting and name != "coarse_grained":
            assert scores[0].mean() == pytest.approx(scores[1].mean(), abs=1e-6)


def test_a_memory_budget_cuts_the_batch_and_changes_nothing(monkeypatch):
    assert Device(memory_gb=100 / 2**30).batches([10, 50, 200, 40, 9, 1]) == [
        [2],
        [1, 3],
        [0, 4],
        [5],
    ]
    many, sizes, original = [counts_of(1, 100, seed) for seed in range(5)], [], BatchedLoss.__init__

    def counted(self, problems, device):
        sizes.append(len(problems))
        original(self, problems, device)

    monkeypatch.setattr(BatchedLoss, "__init__", counted)
    whole, cut = (
        [e.process.alpha for e in estimate_each("coarse_grained", many, "exponential", False, d)]
        for d in (Device(), Device(memory_gb=1e-4))
    )
    assert sizes == [5, 2, 2, 1]
    np.testing.assert_allclose(cut, whole, atol=1e-6)


@pytest.mark.parametrize(
    ("n_gpus", "apple", "asked", "outcome"),
    [
        (0, 0, "auto", "cpu"),
        (0, 1, "auto", "cpu"),
        (2, 0, "auto", "cuda"),
        (2, 0, "GPU", "cuda"),
        (2, 0, "cuda:1", "cuda:1"),
        (2, 0, "cuda:2", "only 2, numbered from 0"),
        (0, 0, "gpu", "no such GPU"),
        (0, 1, "gpu", "no float64"),
        (0, 1, "mps", "no float64"),
        (1, 0, "tensor", "choose from cpu"),
    ],
)
def test_devices_by_name(monkeypatch, n_gpus, apple, asked, outcome):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: n_gpus)
    monkeypatch.setattr(torch.mps, "device_count", lambda: apple)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: bool(apple))
    if " " not in outcome:
        assert find_device(asked) == outcome
        return
    with pytest.raises(npp.InputError, match=outcome):
        find_device(asked)


@pytest.mark.parametrize("word", ["device", "models.etas.device", "trainer.accelerator"])
def test_an_absent_device_stops_the_run_before_any_fit(cli, tmp_path, word):
    code, _, messages = cli("run", "data.days=50", f"{word}=cuda:63", "output_dir=out")
    assert code == 2 and "The device cuda:63 was asked for" in messages
    assert "Fitting" not in messages and not (tmp_path / "out").exists()


def test_one_setting_reaches_every_model_that_can_use_it(cli):
    models = "models=[etas,dthp,coarse_grained,particle_filter,neural_etas]"
    from npp.cli import config

    text = config.to_yaml(config.resolve(config.compose("config", [models, "device=gpu"])))
    assert text.count("device: gpu") == 7 and "accelerator: gpu" in text and "cpu" not in text


@pytest.mark.slow
def test_a_model_that_was_fitted_on_a_gpu_scores_without_one(tmp_path, task):
    for model in (ETAS(), ParticleFilter(n_particles=50)):
        data = task if isinstance(model, ETAS) else npp.RecordTask.of(noisy_record(n_events=40))
        expected, model.device = model.fit(data).score(data), "cuda:63"
        model.save(tmp_path / "model.npz")
        pd.testing.assert_frame_equal(npp.Model.load(tmp_path / "model.npz").score(data), expected)


def test_apple_s_gpu_is_refused_for_training_too(monkeypatch, task):
    monkeypatch.setattr(torch.mps, "device_count", lambda: 1)
    with pytest.raises(npp.InputError, match="no float64"):
        npp.compare(task, {"npp": npp.NeuralPointProcess()}, runtime=npp.Runtime(accelerator="mps"))
