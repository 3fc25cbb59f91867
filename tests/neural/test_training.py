"""Early stopping and resuming, which all networks share."""

import numpy as np
import pytest
import torch

import npp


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
