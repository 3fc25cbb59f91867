import json

import numpy as np
import pandas as pd
import pytest

import npp
from baselines import ETAS, simulate_catalog

TRUTH = {"mu": 3.0, "K": 0.02, "alpha": 1.0, "c": 0.01, "p": 1.3}


def simulated(seed, days=200, **changes):
    return simulate_catalog(days=days, b_value=1.0, m_max=5.0, seed=seed, **(TRUTH | changes))


@pytest.mark.slow
def test_bootstrap_intervals_are_about_those_of_the_curvature(cli, tmp_path):
    simulated(0).to_frame().to_csv("catalog.csv", index=False)
    words = "data.path=catalog.csv", "models=[etas]", "models.etas.bootstrap=40", "output_dir=out"
    code, out, _ = cli("fit", *words)
    assert code == 0 and "Bootstrap intervals" in out
    found = json.loads((tmp_path / "out/summary.json").read_text())["models"]["etas"]["params"]
    refits = pd.read_csv("out/models/etas/bootstrap.csv")
    assert len(refits) == 40
    for name, (low, high) in found["intervals_95"].items():
        assert low < found[name] < high
        assert 0.5 < refits[name].std() / found["standard_errors"][name] < 2


def test_the_torch_path_gives_the_same_refits():
    task = npp.CatalogTask.of(simulated(1, days=60), test=False)
    plain, batched = (ETAS(bootstrap=4, backend=b).fit(task).result for b in ("numba", "torch"))
    np.testing.assert_allclose(batched.replicates.thetas, plain.replicates.thetas, rtol=5e-3)


def test_replicates_that_run_away_are_counted():
    task = npp.CatalogTask.of(simulated(1, days=60), test=False)
    model = ETAS(bootstrap=3, fixed={"K": 0.5, "alpha": 1, "c": 0.01, "p": 1.3}).fit(task)
    assert any("3 of 3 bootstrap catalogs ran away" in text for text in model.warnings())
    assert model.params()["intervals_95"] == {} and model.figures_and_tables(task) == []


@pytest.mark.slow
def test_bootstrap_intervals_hold_the_truth():
    held = []
    for seed in range(30):
        task = npp.CatalogTask.of(simulated(seed), test=False)
        found = ETAS(bootstrap=60).fit(task, seed=seed).params()["intervals_95"]
        held += [low <= TRUTH[name] <= high for name, (low, high) in found.items()]
    assert 0.85 < np.mean(held) < 0.99


def test_each_value_of_a_column_gets_its_own_fit(cli, tmp_path):
    zones = {"=north": simulated(0, mu=1.0), "south": simulated(1, mu=5.0), "few": simulated(2, 2)}
    frame = pd.concat(c.to_frame().assign(Zone=name) for name, c in zones.items())
    frame.to_csv("zones.csv", index=False)
    words = "fit", "data.path=zones.csv", "models=[etas]", "models.etas.by_group=true"
    assert "set data.group_column" in cli(*words)[2]
    assert cli(*words, "data.group_column=zone", "data.m_cut=1", "output_dir=out")[0] == 0
    table = pd.read_csv("out/models/etas/groups.csv", index_col="group")
    assert list(table.index) == ["'=north", "few", "south"] and "not fitted" in table.note["few"]
    split = npp.load_run("out").task.split
    alone = npp.CatalogTask.of(
        zones["south"], m_cut=1, train_start=split.train_start, end=split.end, test=False
    )
    assert table.mu["south"] == pytest.approx(ETAS().fit(alone).params()["mu"], rel=1e-3)
    assert abs(table.mu["'=north"] - 1) < 3 * table.mu_error["'=north"]
    assert "Parameters by group" in (tmp_path / "out/report.html").read_text()


def test_moving_windows_follow_a_background_that_changes():
    early, late = simulated(0, mu=2.0), simulated(1, mu=8.0)
    times = np.append(early.times, late.times + 200)
    catalog = npp.Catalog(times, np.append(early.magnitudes, late.magnitudes))
    task = npp.CatalogTask.of(catalog, train_start=0, end=400, test=False)
    model = ETAS(window=200, window_step=100).fit(task)
    table = model.files(task)["groups"]
    assert table.start.tolist() == [0, 100, 200] and table.events[0] == len(early)
    assert (np.abs(table.mu[[0, 2]] - [2, 8]) < 3 * table.mu_error[[0, 2]]).all()
    with pytest.raises(npp.InputError, match="longer than the fitted 400 days"):
        ETAS(window=500).fit(task)
