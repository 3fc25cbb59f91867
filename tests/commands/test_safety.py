"""A run is never lost, and users' text stays text."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import npp

SMALL = ("data.days=100", "data.m_target=1.5", "output_dir=out")


def test_a_finished_run_is_replaced_only_on_request_and_other_files_stay(cli):
    assert cli("run", *SMALL, "models=[poisson,etas]")[0] == 0
    before = Path("out/summary.json").read_text()
    Path("out/models/mine").mkdir()
    code, _, err = cli("run", *SMALL, "models=[poisson]")
    assert code == 2 and "overwrite=true" in err and Path("out/summary.json").read_text() == before
    assert cli("run", *SMALL, "models=[poisson]", "overwrite=true", "data.m_cut=9")[0] == 2
    assert Path("out/summary.json").read_text() == before
    assert cli("run", *SMALL, "models=[poisson]", "overwrite=true")[0] == 0
    assert sorted(path.name for path in Path("out/models").iterdir()) == ["mine", "poisson"]


def test_one_failure_leaves_the_others(cli):
    words = (*SMALL, "models=[npp,etas]", "models.npp.learning_rate=1e6")
    code, out, _ = cli("run", *words)
    summary = npp.load_run("out").summary
    assert code == 1 and "etas" in out
    assert list(summary["models"]) == ["etas"] and "loss became" in summary["failed"]["npp"]
    assert "npp failed" in Path("out/report.html").read_text()
    code, _, err = cli("run", *words, "resume=true")
    assert code == 1 and "Fitting npp" in err and "Fitting etas" not in err


def test_resuming_refuses_other_data_or_options(cli):
    cli("simulate", "data.days=100")
    words = ("run", "data.path=catalog.csv", "models=[etas]", "output_dir=out", "resume=true")
    assert cli(*words)[0] == 0
    assert "models.etas.fixed.p changed" in cli(*words, "models.etas.fixed.p=1.1")[2]
    cli("simulate", "data.days=100", "seed=1", "overwrite=true")
    assert "the data" in cli(*words)[2]


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_run_resumes_to_the_result_of_an_unbroken_one(cli, how):
    words = (
        "run",
        *SMALL[:2],
        "models=[etas,neural_etas]",
        "trainer.max_epochs=25",
        "models.neural_etas.patience=99",
    )
    checkpoint = Path("out/models/neural_etas/checkpoints/fit.ckpt")
    with subprocess.Popen(
        [sys.executable, "-m", "npp", *words, "output_dir=out"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not checkpoint.exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(how)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode != 0 and not Path("out/summary.json").exists()
    assert "resume=true continues" in cli(*words, "output_dir=out")[2]
    code, _, err = cli(*words, "output_dir=out", "resume=true")
    assert code == 0 and "Fitting etas" not in err and "from the last checkpoint" in err
    assert cli(*words, "output_dir=unbroken")[0] == 0
    pd.testing.assert_frame_equal(npp.load_run("out").scores, npp.load_run("unbroken").scores)


def test_names_from_a_file_stay_text(cli):
    names = ["<script>alert(1)</script>", "=cmd|$x^{$ [/red]"]
    frame = pd.DataFrame({"day": range(60)} | {name: [1, 3, 0, 2] * 15 for name in names})
    frame.to_csv("<b>.csv", index=False)
    assert cli("run", "data=counts", "data.path=<b>.csv", "output_dir=out")[0] == 0
    page = Path("out/report.html").read_text()
    assert "<script>" not in page and "<b>" not in page and "&lt;script&gt;" in page
    assert set(pd.read_csv("out/scores.csv").series) == {names[0], "'" + names[1]}
    assert set(npp.load_run("out").scores.series) == set(names)


STORED = sorted((Path(__file__).parents[1] / "stored").glob("*/*"))


@pytest.mark.parametrize("folder", STORED, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_runs_stored_by_every_released_format_open_whole(cli, folder):
    """These folders are never regenerated: a change that breaks them needs a migration."""
    run = npp.load_run(folder)
    assert list(run.models) == list(run.summary["models"]) and len(run.models) > 1
    for name, model in run.models.items():
        now, then = model.score(run.task), run.scores_of(name)
        if "location_score" in then:  # summed in float32, in an order that depends on the CPU
            np.testing.assert_allclose(now.pop("location_score"), then.location_score, atol=1e-4)
            then = then.drop(columns="location_score")
        pd.testing.assert_frame_equal(now, then, rtol=1e-6, atol=1e-7)
        assert set(model.params()) >= set(run.summary["models"][name]["params"])
    assert cli("report", folder, "-o", "page.html")[0] == 0
