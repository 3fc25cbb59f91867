import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import npp
from baselines import ETAS, Poisson, simulate_catalog

SPLIT = ("split.train_start=2", "split.val_start=60", "split.test_start=80", "split.end=100")
SWEEP = (
    "run",
    "-m",
    "data.days=100",
    "data.seed=0",
    "data.m_target=1.6",
    *SPLIT,
    "models=[poisson,etas]",
    "data.m_cut=1.0,1.5",
)


def scores(folder):
    return npp.load_sweep(folder).table.drop(columns="fit_seconds")


@pytest.mark.slow
def test_a_sweep_is_its_single_runs_and_resumes(cli):
    code, out, _ = cli(*SWEEP, "output_dir=sweep")
    assert (
        code == 0
        and "m_cut=1.5" in out
        and "Gains against the input" in Path("sweep/report.html").read_text()
    )
    whole = scores("sweep")
    assert cli("run", *SWEEP[2:-1], "data.m_cut=1.5", "output_dir=single")[0] == 0
    pd.testing.assert_frame_equal(npp.load_run("single").scores, npp.load_run("sweep/1").scores)
    assert "already holds" in cli(*SWEEP, "output_dir=sweep")[2]
    Path("sweep/1/summary.json").unlink()
    shutil.rmtree("sweep/1/models/etas")
    code, _, err = cli(*SWEEP, "output_dir=sweep", "resume=true")
    assert code == 0 and err.count("Fitting") == 1
    pd.testing.assert_frame_equal(scores("sweep"), whole)
    assert cli(*SWEEP[:-1], "data.m_cut=0.2,1.2", "output_dir=sweep", "overwrite=true")[0] == 0
    assert set(scores("sweep").m_cut) == {1.2}


@pytest.mark.slow
def test_scores_are_joined_only_on_the_same_targets(cli):
    assert (
        cli(
            *SWEEP[:-1],
            "data.m_cut=1.0,1.3",
            "data.m_target=1.6,2.0",
            "seed=0,1",
            "output_dir=sweep",
        )[0]
        == 0
    )
    sweep = npp.load_sweep("sweep")
    assert {name: list(settings) for name, settings in sweep.experiments.items()} == {
        f"m_target={m}": ["m_cut=1.0", "m_cut=1.3"] for m in (1.6, 2.0)
    }
    first = sweep.gains("poisson").iloc[0]
    assert first.n_seeds == 2 and first.gain == pytest.approx(
        sweep.runs[0].gain("etas", "poisson").mean
    )
    assert cli("report", "sweep/0", "sweep/1", "-o", "two.html")[0] == 0


def test_a_failed_job_leaves_the_others(cli):
    code, _, err = cli(*SWEEP[:-1], "data.m_cut=2.0,1.0", "output_dir=sweep")
    assert code == 1 and "1 of 2 jobs failed (0)" in err and len(npp.load_sweep("sweep").runs) == 1
    assert "add -m" in cli("run", "seed=0,1")[2]
    assert "Did you mean data.m_cut" in cli("run", "-m", "data.mcut=1,2")[2]


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_launchers_give_the_serial_result(cli, launcher):
    words = (*SWEEP[:-2], "models=[etas,npp]", "trainer.max_epochs=2", SWEEP[-1])
    assert cli(*words, "output_dir=serial")[0] == 0
    assert cli(*words, f"hydra/launcher={launcher}", "output_dir=parallel")[0] == 0
    pd.testing.assert_frame_equal(scores("parallel"), scores("serial"), rtol=1e-4)


def test_the_slurm_config_composes():
    from npp.cli.config import compose

    launcher = compose("config", ["hydra/launcher=slurm"], with_hydra=True).hydra.launcher
    assert launcher._target_.endswith("SlurmLauncher") and "OMP_NUM_THREADS" in launcher.setup[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["npp", "neural_etas"])
def test_two_processes_train_as_one_does(tmp_path, monkeypatch, name):
    monkeypatch.delenv("MASTER_PORT", raising=False)
    catalog = simulate_catalog(days=200, blind_time_seconds=1000)  # so there is something to learn
    task = npp.CatalogTask.of(catalog, m_target=1.3)

    def fitted(devices):
        model = (
            npp.NeuralPointProcess(optimiser="adamw")  # SOAP would magnify the sums' rounding
            if name == "npp"
            else npp.NeuralETAS(experts=[ETAS()], dropout=0.0, refit=False)
        )
        folders = {
            "log_dir": tmp_path / str(devices),
            "checkpoint_dir": tmp_path / f"saved{devices}",
        }
        return model.fit(
            task, runtime=npp.Runtime(max_epochs=3, devices=devices, progress=True, **folders)
        )

    one, two = fitted(1), fitted(2)
    assert "MASTER_PORT" not in os.environ
    assert (two.result.epochs, two.result.best_epoch) == (
        3,
        one.result.best_epoch,
    ) and one.result.best_epoch > 0
    np.testing.assert_allclose(two.score(task).time_score, one.score(task).time_score, atol=1e-3)
    assert len(list((tmp_path / "2").rglob("events.*"))) == 1


def test_settings_are_ranked_by_validation_and_not_by_the_test(tmp_path):
    """The rate is 1 a day in validation, and 4 in the test period."""
    times = np.r_[np.arange(0.5, 80), np.arange(80.1, 100, 0.25)]
    catalog = npp.Catalog(times, np.resize([1.0, 1.2, 1.5], len(times)))
    task = npp.CatalogTask.of(catalog, m_cut=1, val_start=60, test_start=80, use_val=False)
    for mu in (4.0, 1.0, 2.0):
        fixed = {"mu": mu, "K": 1e-9, "alpha": 1.0, "c": 0.01, "p": 1.1}
        models = {"etas": ETAS(fixed=fixed), "poisson": Poisson()}
        npp.compare(task, models, output_dir=tmp_path / str(mu), config={"mu": mu})
    sweep = npp.load_sweep(tmp_path)
    assert sweep.table.query("model == 'etas'").set_index("setting").time_ll.idxmax() == "mu=4.0"
    ranking = sweep.ranking
    assert list(ranking.setting) == ["mu=1.0", "mu=2.0", "mu=4.0"] and ranking.held_out.all()
    assert ranking.validation_ll[0] - ranking.validation_ll[1] == pytest.approx(1 - np.log(2))
    assert npp.show(sweep).report.figures_and_tables[0].columns["setting"] == list(ranking.setting)


def test_a_refitted_network_is_ranked_by_its_score_before_the_refit(task, tmp_path):
    for hidden in (4, 8):
        model = npp.NeuralPointProcess(hidden=hidden, refit=True, optimiser="adamw")
        models = {"npp": model, "etas": ETAS(fixed={"p": 1 + hidden / 10})}
        npp.compare(
            task, models, output_dir=tmp_path / str(hidden), runtime=npp.Runtime(max_epochs=1)
        )
    sweep = npp.load_sweep(tmp_path)
    ranking = sweep.ranking.set_index("model")
    recorded = [run.models["npp"].params()["validation_ll"] for run in sweep.runs]
    assert list(ranking.validation_ll["npp"]) == sorted(recorded, reverse=True)
    assert ranking.held_out["npp"].all() and not ranking.held_out["etas"].any()
