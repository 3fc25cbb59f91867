"""Early stopping, resuming, logs and Lightning's options, which all networks share."""

from functools import partial

import numpy as np
import pytest
import torch
from lightning import Callback
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.plugin_data_pb2 import HParamsPluginData

import npp
from npp.core.scoring import outcome_scores
from tests.sequences import marked_sequences
from tests.test_contract import configured


@pytest.fixture(autouse=True)
def a_checkpoint_after_every_epoch(monkeypatch):
    monkeypatch.setattr("npp.neural.training.trainer._CHECKPOINT_SECONDS", 0)


def fitted(task, max_epochs=9, folder=None):
    """No epoch gains enough, so it stops after the third."""
    model = npp.Recast(hidden=4, components=2, patience=3, min_gain=100.0)
    runtime = npp.Runtime(max_epochs=max_epochs, checkpoint_dir=folder)
    return model.fit(task, runtime=runtime).result


@pytest.fixture(scope="module")
def unbroken(task):
    return fitted(task)


def assert_same(result, unbroken):
    assert (result.epochs, result.stopped_early) == (unbroken.epochs, True) == (3, True)
    np.testing.assert_equal(result.weights, unbroken.weights)


def test_a_resumed_fit_stops_early_where_an_unbroken_one_does(task, unbroken, tmp_path):
    assert not fitted(task, 2, tmp_path).stopped_early
    assert_same(fitted(task, folder=tmp_path), unbroken)
    # A run that is cut off after the stop finds the checkpoint once more.
    assert_same(fitted(task, folder=tmp_path), unbroken)


def test_a_checkpoint_in_the_released_layout_resumes(task, unbroken, tmp_path):
    fitted(task, 2, tmp_path)
    checkpoint = torch.load(tmp_path / "fit.ckpt")
    (stopping,), buffers = checkpoint["callbacks"].values(), checkpoint["state_dict"]
    del buffers["stopped_early"]
    buffers.update(marked_loss=stopping["best_score"], marked_epochs=torch.tensor(0))
    torch.save(checkpoint | {"callbacks": {}}, tmp_path / "fit.ckpt")
    assert_same(fitted(task, folder=tmp_path), unbroken)


@pytest.fixture(scope="module")
def sequences():
    return npp.SequenceTask.of(marked_sequences(40))


def test_tensorboard_has_the_options_the_score_the_rate_the_norm_and_each_loss(sequences, tmp_path):
    halving = partial(torch.optim.lr_scheduler.StepLR, step_size=1, gamma=0.5)
    runtime = npp.Runtime(max_epochs=3, log_dir=tmp_path, scheduler=halving)
    model = npp.IntensityFree(hidden=6, learning_rate=0.01).fit(sequences, runtime=runtime)
    logs = EventAccumulator(str(tmp_path / "fit")).Reload()
    curves = {tag: [e.value for e in logs.Scalars(tag)] for tag in logs.Tags()["scalars"]}
    assert curves["train/learning_rate"] == pytest.approx([0.01, 0.005, 0.0025])
    assert min(curves["train/gradient_norm"]) > 0
    for period in ("train", "validation"):
        parts = [curves[f"{period}/{part}_loss"] for part in ("time", "type", "mark")]
        assert np.sum(parts, axis=0) == pytest.approx(curves[f"{period}/loss"])
    assert curves["validation/best_ll"][-1] == pytest.approx(model.held_out_score(), abs=1e-6)
    content = logs.PluginTagToContent("hparams")
    options = HParamsPluginData.FromString(content["_hparams_/session_start_info"])
    assert options.session_start_info.hparams["hidden"].number_value == 6
    (metric,) = HParamsPluginData.FromString(
        content["_hparams_/experiment"]
    ).experiment.metric_infos
    assert metric.name.tag == "validation/best_ll"
    assert "decoder: lognormal" in (tmp_path / "fit" / "hparams.yaml").read_text()


class Dtypes(Callback):
    """Notes the kinds of number that the encoder's layers give in training."""

    def on_train_start(self, trainer, module):
        self.seen = set()
        for layer in module.network.encoder.modules():
            if isinstance(layer, torch.nn.Linear):
                layer.register_forward_hook(lambda _, __, output: self.seen.add(output.dtype))


@pytest.mark.parametrize(
    ("precision", "dtype"), [("bf16-mixed", torch.bfloat16), ("64-true", torch.float64)]
)
def test_a_precision_reaches_the_threads_that_train(sequences, precision, dtype):
    runtime = npp.Runtime(1, lightning={"precision": precision, "callbacks": [spy := Dtypes()]})
    model = npp.TransformerHawkes(hidden=8, layers=1).fit(sequences, runtime=runtime)
    assert spy.seen == {dtype} and model.result.best_epoch == 1


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["bf16-mixed", "64-true"])
@pytest.mark.parametrize("name", ["npp", "nhp", "intensity_free", "neural_etas", "neural_space"])
def test_every_network_trains_in_each_precision(located_task, name, precision):
    runtime = npp.Runtime(2, lightning={"precision": precision})
    scores = configured(name).fit(located_task, runtime=runtime).score(located_task)
    assert np.isfinite(scores.time_score).all()


@pytest.mark.parametrize(
    "options", [{"max_steps": 5}, {"check_val_every_n_epoch": 4}, {"limit_train_batches": 3}]
)
def test_training_that_lightning_cuts_short_is_still_validated_and_kept(sequences, options):
    untrained, model = (
        npp.IntensityFree(hidden=6).fit(sequences, runtime=npp.Runtime(n, lightning=options))
        for n in (0, 2)
    )
    before, after = (
        outcome_scores(m.score(sequences, sequences.split.validation), "joint").mean()
        for m in (untrained, model)
    )
    assert before < after == pytest.approx(model.held_out_score(), abs=1e-4)


@pytest.mark.slow
def test_two_devices_train_on_sequences_as_one_does(sequences):
    one, two = (
        npp.IntensityFree(hidden=6, optimiser="adamw").fit(
            sequences, runtime=npp.Runtime(2, devices=n)
        )
        for n in (1, 2)
    )
    assert two.held_out_score() == pytest.approx(one.held_out_score(), abs=1e-4)
