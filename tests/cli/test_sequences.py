"""A researcher's commands."""

import json
import logging
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import npp
from baselines import simulate_catalog
from npp.evaluation.gains import Bootstrap
from tests.sequences import marked_sequences

OWN_MODULE = """
from dataclasses import dataclass

import torch

import npp


@dataclass(kw_only=True)
class Mine(npp.Recast):
    hidden: int = 4


class LastEvent(npp.Encoder):
    def __init__(self, n_inputs, hidden):
        super().__init__(hidden)
        self.layer = torch.nn.Linear(n_inputs, hidden)

    def forward(self, inputs, waits):
        return self.layer(inputs).tanh()
"""


@pytest.fixture
def table(cli):
    sequences = marked_sequences(60)
    names = ["=1+1", "<b>bold</b>", "plain"]
    replace(sequences, type_names=names).to_frame().to_csv("events.csv", index=False)
    return "data=sequences", "data.path=events.csv", "output_dir=out"


@pytest.mark.slow
def test_from_a_table_to_a_comparison(cli, table):
    code, out, _ = cli("run", *table, "trainer.max_epochs=1")
    summary = json.loads(Path("out/summary.json").read_text())
    assert code == 0 and list(summary["models"]) == ["poisson", "hawkes", "intensity_free"]
    for facts in summary["models"].values():
        assert facts["joint_ll"] == pytest.approx(facts["time_ll"] + facts["mark_ll"])
        for name in ("time_ll", "mark_ll", "joint_ll", "type_accuracy", "time_mae", "time_rmse"):
            assert facts["intervals"][name][0] < facts[name] < facts["intervals"][name][1]
    assert "gain over hawkes" in out and summary["data"]["n_empty"] > 0
    scores = pd.read_csv("out/scores.csv")
    assert len(scores) == 3 * summary["n_test"] and "'=1+1" in set(scores["type"])
    assert "<b>bold" not in Path("out/report.html").read_text()
    run = npp.load_run("out")
    pd.testing.assert_frame_equal(run.models["hawkes"].score(run.task), run.scores_of("hawkes"))
    assert cli("report", "out")[0] == 0


def test_intervals_resample_whole_sequences():
    """Within a sequence these gains are all equal, so 10,000 events say no more than 100."""
    of_sequences = np.random.default_rng(0).normal(size=100)
    gains, owners = of_sequences.repeat(100), np.arange(100).repeat(100)
    gain = Bootstrap(method="plain").gain(gains, 0 * gains, 0, owners)
    assert gain.high - gain.low == pytest.approx(2 * 1.96 * of_sequences.std() / 10, rel=0.1)
    assert np.isnan(Bootstrap().gain(gains, 0 * gains, 0, 0 * owners).low)


@pytest.mark.slow
def test_inspect_simulate_fit_and_sweep(cli, table):
    facts = json.loads(cli("inspect", "events.csv", "data=sequences", "--json")[1])
    assert (facts["n_sequences"], facts["marks"]) == (60, ["size"])
    words = "data=hawkes_sequences", "data.n_sequences=30", "output=events.csv", "overwrite=true"
    assert cli("simulate", *words)[0] == cli("fit", *table, "models=[hawkes]")[0] == 0
    sweep = "models=[poisson,hawkes]", "models.hawkes.decays=shared,pair", "output_dir=sweep"
    code, out, _ = cli("run", "-m", *table[:2], *sweep)
    assert code == 0 and "Settings, ranked by validation" in out and "Joint scores" in out


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("models=[etas]", "etas cannot use this data. It takes catalog data, not sequence data"),
        ("split.test_start=5", "Sequences are split whole"),
        ("data.convention=easy", "convention is 'easy'; choose from window, easytpp"),
        ("data.mark_columns=[weight in kg]", "has no column 'weight in kg'"),
        ("trainer.precison=16", "no option trainer.precison. Did you mean trainer.precision?"),
        ("+trainer.callbacks=[stop]", "trainer.callbacks must be a Callback"),
        ("models.intensity_free.encoder_options.heads=4", "Add it with a plus"),
        ("trainer.scheduler=cosine", "trainer.scheduler needs a class"),
    ],
)
def test_bad_options_are_named(cli, table, word, message):
    code, _, err = cli("run", *table, word)
    assert code == 2 and message in err and "Fitting" not in err


@pytest.mark.slow
def test_lightning_s_options_pass_through_and_each_fit_gets_its_own_callbacks(cli, table):
    lightning = "_target_:lightning.pytorch"
    code, _, _ = cli(
        "run",
        *table,
        "models=[rmtpp,recast]",
        "+trainer.precision=bf16-mixed",
        "trainer.scheduler={_target_:torch.optim.lr_scheduler.StepLR,step_size:1,gamma:0.5}",
        f"+trainer.logger={{{lightning}.loggers.CSVLogger,save_dir:logs}}",
        f"+trainer.callbacks=[{{{lightning}.callbacks.EarlyStopping,monitor:validation_loss,"
        "patience:1,min_delta:99,mode:min,strict:true,check_on_train_epoch_end:true}]",
    )
    assert code == 0 and Path("out/tensorboard/rmtpp/fit/hparams.yaml").exists()
    for version in ("version_0", "version_1"):
        folder = Path("logs/lightning_logs", version)
        rates = pd.read_csv(folder / "metrics.csv")["train/learning_rate"].dropna()
        assert rates.tolist() == [0.01, 0.005]
        assert "precision: bf16-mixed" in (folder / "hparams.yaml").read_text()


@pytest.mark.slow
def test_a_refit_takes_early_stopping_a_cycle_of_momentum_a_profiler_and_no_clipping(
    cli, table, caplog, monkeypatch
):
    monkeypatch.setattr(logging.getLogger("lightning.pytorch"), "handlers", [caplog.handler])
    code, _, err = cli(
        "fit",
        *table,
        "models=[intensity_free]",
        "trainer.callbacks=[{_target_:lightning.pytorch.callbacks.EarlyStopping,"
        "monitor:validation_loss}]",
        "trainer.scheduler={_target_:torch.optim.lr_scheduler.OneCycleLR,max_lr:0.1,total_steps:9}",
        *("trainer.max_epochs=2", "trainer.profiler=simple", "trainer.gradient_clip_val=0"),
    )
    assert code == 0 and Path("out/tensorboard/intensity_free/refit").exists(), err
    assert "FIT Profiler Report" in caplog.text


def test_a_scheduler_that_lacks_an_argument_is_named(cli, table):
    scheduler = "trainer.scheduler={_target_:torch.optim.lr_scheduler.StepLR}"
    code, _, err = cli("fit", *table, "models=[rmtpp]", scheduler)
    assert code and "step_size" in err and "Traceback" not in err


def test_a_seed_of_the_split_keeps_the_test_sequences_through_a_sweep(cli, table):
    words = "-m", *table, "models=[poisson]", "seed=0,1", "data.split_seed=3"
    assert cli("run", *words)[0] == 0
    assert npp.load_run("out/0").scores.equals(npp.load_run("out/1").scores)


@pytest.mark.slow
def test_a_list_of_catalogs(cli):
    for seed, name in enumerate(["a.csv", "b c.csv", "unseen.csv"]):
        catalog = simulate_catalog(days=100, m_min=1.0 + seed, step=0.1, seed=seed)
        catalog.to_frame().to_csv(name, index=False)
    words = "data.path=[a.csv,b c.csv,unseen.csv]", "models=[etas,recast]", "trainer.max_epochs=1"
    code, out, _ = cli("run", *words, "data.m_cut=[1.2,2,3]", "output_dir=out")
    assert code == 0 and "trained on a.csv, b c.csv, and not on this" in " ".join(out.split())
    trained_on = npp.load_run("out").summary["data"]["training_catalogs"]
    assert trained_on == ["a.csv from M1.2", "b c.csv from M2"]
    assert cli("forecast", "run=out", "forecast.n_catalogs=5", "output_dir=next")[0] == 0
    assert "one for each of the 3 catalogs" in cli("run", *words, "data.m_cut=[1,2]")[2]
    assert "b c.csv: There are no target" in cli("run", *words, "data.m_cut=[1,12,3]")[2]


@pytest.fixture
def own_model(cli):
    Path("my_conf/models").mkdir(parents=True)
    Path("my_conf/models/mine.yaml").write_text("mine:\n  _target_: my_networks.Mine\n")
    Path("my_networks.py").write_text(OWN_MODULE)
    return "--config-dir", "my_conf", "models=[mine]", "models.mine.patience=2"


def test_an_inherited_option_of_one_s_own_model_can_be_set(cli, own_model, monkeypatch):
    assert "my_networks.Mine cannot be imported" in cli("run", *own_model)[2]
    monkeypatch.syspath_prepend(Path.cwd())
    assert "patience: 2" in cli("run", *own_model, "--config")[1]
    del sys.modules["my_networks"]


@pytest.mark.slow
@pytest.mark.parametrize("is_part", [False, True])
def test_a_stored_run_forecasts_with_one_s_own_classes_once_they_are_imported(own_model, is_part):
    def command(*words):
        return subprocess.run([sys.executable, "-m", "npp", *words], capture_output=True, text=True)

    words = ["models=[thp]", "models.thp.encoder=my_networks.LastEvent"] if is_part else own_model
    assert not command(
        "fit", *words, "data.days=100", "trainer.max_epochs=1", "output_dir=out"
    ).returncode
    forecast = "forecast", "run=out", "forecast.n_catalogs=5", "overwrite=true", "output_dir=next"
    assert "pass --import" in command(*forecast).stderr
    assert not command(*forecast, "--import", "my_networks").returncode
