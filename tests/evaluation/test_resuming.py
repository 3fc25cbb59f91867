"""A run resumes only with the models that it began with."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import npp
from baselines import ETAS, Poisson

STORED = Path(__file__).parents[1] / "stored"


def copy_of(name, tmp_path):
    return npp.load_run(shutil.copytree(STORED / name, tmp_path / "out"))


def resume(run, **changed_models):
    epochs, clip = run.setting.plan["trainer"]
    return npp.compare(
        run.task,
        run.models | changed_models,
        seed=run.setting.seed,
        runtime=npp.Runtime(max_epochs=epochs, gradient_clip_val=clip),
        config=run.setting.config,
        output_dir=run.directory,
        resume=True,
    )


@pytest.mark.parametrize(
    "name", ["v1/catalog", "v1/counts", "v1/records", "v2/catalog", "v2/space"]
)
def test_a_released_run_resumes_though_options_were_added_and_renamed(name, tmp_path):
    run = copy_of(name, tmp_path)
    assert resume(run).scores.equals(run.scores)


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("npp", npp.NeuralPointProcess(hidden=8)),
        ("npp", npp.NeuralPointProcess(hidden=8, width=8, encoder="transformer")),  # a new option
        ("etas", Poisson()),
    ],
)
def test_a_changed_option_or_class_is_refused(name, model, tmp_path):
    with pytest.raises(npp.InputError, match=rf"resumed: models\.{name} changed"):
        resume(copy_of("v2/catalog", tmp_path), **{name: model})


def test_a_model_within_a_model_may_change_only_its_hardware(tmp_path):
    run = copy_of("v2/catalog", tmp_path)
    network = run.models["neural_etas"]
    first, *others = network.experts
    resume(run, neural_etas=replace(network, experts=[replace(first, backend="torch"), *others]))
    for experts in ([ETAS(max_branching=0.9), *others], others):
        with pytest.raises(npp.InputError, match=r"resumed: models\.neural_etas changed"):
            resume(run, neural_etas=replace(network, experts=experts))


@pytest.mark.slow
def test_a_released_network_that_was_unfinished_is_fitted_as_it_was(tmp_path):
    run = copy_of("v2/catalog", tmp_path)
    shutil.rmtree(run.directory / "models" / "npp")
    (run.directory / "summary.json").unlink()
    resumed = resume(run, npp=npp.NeuralPointProcess(hidden=8, width=8))
    then, now = (each.results["npp"].facts["time_ll"] for each in (run, resumed))
    assert now == pytest.approx(then, abs=1e-3)


def test_a_released_config_may_name_a_models_option_as_it_was_called_then(tmp_path):
    run = copy_of("v2/space", tmp_path)
    locations = run.setting.config["models"]["neural_space"]["locations"]
    assert "lasting" in locations["parts"]
    locations["parts"] = list(run.models["neural_space"].locations.parts)
    assert "lasting" not in locations["parts"] and resume(run).scores.equals(run.scores)
