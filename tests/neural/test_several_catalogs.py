"""Networks learn from some catalogs, and score another."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import npp
from baselines import ETAS, Poisson, simulate_catalog
from npp.core.scoring import outcome_scores

BRIEF = npp.Runtime(max_epochs=3)
MODELS = {
    "recast": lambda: npp.Recast(hidden=8, components=4),
    "npp": lambda: npp.NeuralPointProcess(hidden=8, width=8),
    "neural_etas": lambda: npp.NeuralETAS(experts=[ETAS()], members=2, width=8),
}


def raised(catalog, by):
    return replace(catalog, magnitudes=(catalog.magnitudes + by).round(1))


@pytest.fixture(scope="module")
def catalogs():
    shape = {"days": 120, "K": 0.012, "alpha": 1.4, "b_value": 1.0, "m_max": 5.5, "step": 0.1}
    found = [raised(simulate_catalog(**shape, seed=seed), seed) for seed in range(3)]
    return [replace(c, source=replace(c.source, name=n)) for c, n in zip(found, "abc", strict=True)]


@pytest.fixture(scope="module")
def task(catalogs):
    return npp.CatalogTask.of(catalogs[2]).learning_from(catalogs[:2])


@pytest.fixture(
    scope="module",
    params=["recast", *(pytest.param(n, marks=pytest.mark.slow) for n in ("npp", "neural_etas"))],
)
def make(request):
    return MODELS[request.param]


@pytest.fixture(scope="module")
def model(make, task):
    return make().fit(task, runtime=BRIEF)


def test_it_learns_from_the_others(model, task):
    ours, poisson = (outcome_scores(m.score(task), "time") for m in (model, Poisson().fit(task)))
    assert ours.mean() > poisson.mean() + 0.02 and model.params()["trained_on"] == ["a", "b"]


def test_the_weights_owe_nothing_to_the_scored_catalog(make, model, catalogs):
    other = npp.CatalogTask.of(raised(simulate_catalog(days=60, step=0.1, seed=9), 2))
    again = make().fit(other.learning_from(catalogs[:2]), runtime=BRIEF)
    np.testing.assert_equal(again.result.weights, model.result.weights)


def test_magnitudes_count_from_each_catalog_s_threshold(model, catalogs, task, tmp_path):
    model.save(tmp_path / "model.npz")
    lowered = npp.Model.load(tmp_path / "model.npz").score(raised(catalogs[2], -1.5))
    columns = ["time_score", "magnitude_score"]
    pd.testing.assert_frame_equal(lowered[columns], model.score(task)[columns], atol=1e-4, rtol=0)


def test_a_list_is_fitted_to_and_the_model_forecasts_another_catalog(make, catalogs):
    model, unseen = make().fit(catalogs[:2], runtime=BRIEF), npp.CatalogTask.of(catalogs[2])
    assert model.params()["trained_on"] == ["a", "b"]
    plan = npp.SimulationPlan(npp.Window(100, 102), n_catalogs=5, max_events=100)
    assert model.transfer(unseen).simulate(unseen, plan).magnitudes.min() == 3.0


def test_events_on_both_sides_are_warned_of(task, catalogs):
    assert not task.warnings()
    leaking = task.learning_from([catalogs[0], catalogs[2]])
    assert (
        f"About {task.n_scored(task.split.test)} test events are also in c" in leaking.warnings()[0]
    )
    assert leaking.describe()["checksum"] != task.describe()["checksum"]


def test_targets_must_lie_alike_above_each_threshold(task, catalogs):
    with pytest.raises(npp.InputError, match=r"m_target lies 0 above m_cut in c, and 1 in a"):
        task.learning_from([npp.CatalogTask.of(catalogs[0], m_cut=1, m_target=2)])
