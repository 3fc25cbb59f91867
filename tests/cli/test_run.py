import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import npp
from baselines import ETAS

SMALL = ("data.days=100", "data.m_target=1.5")


def test_a_run_writes_what_the_contract_lists(cli):
    models = ("models=[poisson,etas,npp]", "models.npp.window=5", "trainer.max_epochs=2")
    code, out, _ = cli("run", *SMALL, *models, "output_dir=out")
    assert code == 0
    assert "gain over etas" in out and "Magnitude forecasts" in out
    summary, scores = (
        json.loads(Path("out/summary.json").read_text()),
        pd.read_csv("out/scores.csv"),
    )
    assert summary["format_version"] == 3 and summary["seed"] == 0
    assert len(summary["input"]["sha256"]) == 64 and "torch" in summary["versions"]
    for name, rows in scores.groupby("model"):
        facts = summary["models"][name]
        assert len(rows) == summary["n_test"]
        assert facts["time_ll"] == pytest.approx((rows.time_score + rows.survival_score).mean())
        assert facts["magnitude_ll"] == pytest.approx(rows.magnitude_score.mean())
        assert {"train_ll", "fit_seconds", "params"} <= set(facts)
    assert "window: 5" in Path("out/config.yaml").read_text()
    assert list(Path("out/tensorboard/npp").rglob("events.*"))

    page = Path("out/report.html").read_text()
    assert page.count("data:image/png") == 6 and not re.search(r"(src|href)=.http", page)
    shutil.move("out", "moved")
    assert cli("report", "moved", "-o", "again.html")[0] == 0
    assert Path("again.html").read_text() == page
    run = npp.load_run("moved")
    pd.testing.assert_frame_equal(run.models["npp"].score(run.task), run.scores_of("npp"))


def test_a_simulated_file_is_inspected_and_fitted(cli):
    name = "it's a file, [é] (1).csv"
    assert cli("simulate", "data.days=100", "seed=3", f"output={name}")[0] == 0
    frame = pd.read_csv(name)
    facts = json.loads(cli("inspect", name, "--json")[1])
    assert (facts["n_events"], facts["max_magnitude"]) == (len(frame), frame.magnitude.max())
    assert (facts["start"], facts["end"]) == pytest.approx((frame.time.min(), frame.time.max()))
    code, out, _ = cli("fit", "data=file", f"data.path={name}", "models=[etas]", "output_dir=out")
    assert code == 0 and "alpha" in out
    summary = npp.load_run("out").summary
    assert (summary["n_test"], summary["models"]["etas"]["n_fitted"]) == (0, len(frame) - 1)
    assert "exists" in cli("simulate", f"output={name}")[2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["data=file"], "data.path must be given"),
        (["data=file", "data.path=no.csv"], "no file no.csv"),
        (["data.mcut=2"], "no option data.mcut. Did you mean data.m_cut?"),
        (["+models.etas.colour=2"], "no option models.etas.colour"),
        (["models=[etaz]"], "no 'etaz' for models; choose from"),
        (["models=[etas]", "models.npp.window=5"], "npp is not among the models"),
        (["models=[]"], "No models"),
        (["models.npp.window=wide"], "models.npp.window must be a whole number"),
        (["models.npp.window=0"], "models.npp: window must be above 0"),
        (["models.npp.cell=cnn"], "choose from lstm, gru, rnn"),
        (["models.etas.fixed.p=-1"], "fixed.p must lie between"),
        (["data.m_cut=two"], "data.m_cut must be a number"),
        (["data.m_target=0.5"], "below m_cut"),
        (["data.m_target=9"], "no target events"),
        (["split.val_start=60", "split.test_start=50"], "out of order"),
        (["seed=-1"], "seed must lie"),
        (["catalog.csv"], "KEY=VALUE"),
        (["seed=[1"], "cannot be understood"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(cli, words, message):
    small = () if "data=file" in words else SMALL
    code, _, err = cli("run", *small, *words)
    assert code == 2
    assert message in err and err.count("error:") == 1 and "Traceback" not in err
    assert list(Path().iterdir()) == []


@pytest.mark.slow
def test_a_default_model_that_cannot_take_the_data_is_left_out_and_a_named_one_refused(cli):
    counts = np.random.default_rng(0).poisson(9, (40, 13))
    pd.DataFrame(counts).add_prefix("region ").rename_axis("week").to_csv("wide.csv")
    words = ("run", "data=counts", "data.path=wide.csv")
    code, _, err = cli(*words, "output_dir=out")
    assert code == 0 and list(npp.load_run("out").models) == ["poisson", "dthp"]
    assert "Left out: coarse_grained" in err and "Left out" in Path("out/report.html").read_text()
    code, _, err = cli(*words, "models=[poisson,coarse_grained]")
    assert code == 2 and "coarse_grained cannot use this data" in err


@pytest.mark.slow
def test_the_same_fit_is_made_once_and_is_not_its_own_rival(cli, monkeypatch):
    fitted, fit = [], ETAS._fit
    monkeypatch.setattr(ETAS, "_fit", lambda *given: fitted.append(given[1]) or fit(*given))
    words = ("data.days=100", "data.m_target=1", "trainer.max_epochs=1", "output_dir=out")
    code, out, _ = cli("run", *words, "models=[poisson,etas,etas_target,neural_etas]")
    # Once for the run, and once for the network's first pass, which leaves validation out.
    assert code == 0 and [task.split.use_val for task in fitted] == [True, False]
    assert out.count("etas_target") == 1 and "etas_target is the same fit as" in " ".join(
        out.split()
    )
    models = npp.load_run("out").summary["models"]
    assert models["etas_target"]["time_ll"] == models["etas"]["time_ll"]
    words = ("run=out", "models=[etas,etas_target]", "forecast.n_catalogs=50", "output_dir=next")
    _, out, err = cli("forecast", *words)
    assert out.count("etas_target") == 1 and "Simulating etas_target" not in err
    assert list(pd.read_csv("next/forecast.csv").model) == ["etas", "etas_target"]
