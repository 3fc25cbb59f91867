"""A run is never lost, and users' text stays text."""

import contextvars
import errno
import importlib
import io
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import npp
from baselines import Poisson
from npp.cli.output import output_folder
from npp.report import tables

SMALL = ("data.days=100", "data.m_target=1.5", "output_dir=out")


@pytest.mark.slow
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


@pytest.mark.slow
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


# Those with locations are slow, since their code must be compiled and their maps drawn.
STORED = [
    pytest.param(folder, marks=[pytest.mark.slow] * (folder.name in ("space", "parts")))
    for folder in sorted((Path(__file__).parents[1] / "stored").glob("*/*"))
]


@pytest.mark.parametrize("folder", STORED, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_runs_stored_by_every_released_format_open_whole(cli, folder):
    """These folders are never regenerated: a change that breaks them needs a migration."""
    importlib.import_module("tests.seasonal")  # a user's class, which v3/parts holds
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


@pytest.mark.parametrize("column", ["latitude", "longitude", "depth", "zone"])
def test_resuming_refuses_a_change_to_anything_that_a_model_reads(cli, located, column):
    frame = located.to_frame().assign(depth=5.0, zone="a")[:150]
    frame.to_csv("a.csv", index=False)
    words = ("data.path=a.csv", "data.group_column=zone", "models=[poisson]", "output_dir=out")
    assert cli("fit", *words)[0] == cli("fit", *words, "resume=true")[0] == 0
    frame.loc[70, column] += "b" if column == "zone" else 0.01
    frame.to_csv("a.csv", index=False)
    code, _, err = cli("fit", *words, "resume=true")
    assert code == 2 and "the data changed" in err


def test_the_checksums_of_counts_and_records_cover_phases_and_error_laws():
    phased = (npp.Counts(np.ones(10), phases=1 + (np.arange(10) > n)[:, None]) for n in (3, 4))
    assert len({npp.CountTask.of(counts).describe()["checksum"] for counts in phased}) == 2
    records = (
        npp.Records({"a": npp.Record(np.arange(30.0), 0.1, law)}) for law in ("uniform", "gaussian")
    )
    assert len({npp.RecordTask.of(one).describe()["checksum"] for one in records}) == 2


def test_a_folder_takes_one_writer_at_a_time(cli):
    Path("m.csv").write_text("time,magnitude\n0,5.8\n")
    refusals = []

    def others(*_):
        for words in (
            ("run", *SMALL),
            ("run", "-m", *SMALL),
            ("forecast", *SMALL),
            ("aftershocks", "m.csv", SMALL[2]),
        ):
            # An empty context knows nothing of this run's lock, just as another process.
            refusals.append(contextvars.Context().run(cli, *words, "overwrite=true"))
        return []

    task = npp.CatalogTask.of(npp.Catalog(np.arange(30.0), np.resize([1.0, 1.3], 30)))
    npp.compare(task, {"poisson": Poisson()}, output_dir="out", study=others)
    assert [(code, "Another npp command" in err) for code, _, err in refusals] == [(2, True)] * 4
    assert list(npp.load_run("out").models) == ["poisson"] and not Path("out/.lock").exists()


def test_commands_of_one_second_get_a_folder_each(cli):
    settings = {"output_dir": None, "overwrite": False}
    with output_folder(settings, list) as first, output_folder(settings, list) as second:
        assert first != second


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "faults"),
    [
        (("run", "-m", "seed=0,1"), ["resume=true", "data.m_cut=9", "bootstrap.method=other"]),
        (("forecast", "forecast.n_catalogs=20"), ["trainer.devices=0", "forecast.horizon=1e12"]),
        (("fit",), ["device=cuda:63", "data.m_min=1 data.m_max=1.001 data.m_target=1"]),
    ],
    ids=["sweep", "forecast", "fit"],
)
@pytest.mark.slow
def test_a_refused_overwrite_leaves_the_earlier_output(cli, command, faults):
    words = (*command, *SMALL, "models=[poisson]")
    assert cli(*words)[0] == 0
    before = contents("out")
    for fault in faults:
        assert cli(*words, "overwrite=true", *fault.split())[0] != 0, fault
        assert contents("out") == before, fault


def test_a_refused_forecast_from_a_stored_run_leaves_the_earlier_one(cli):
    assert cli("forecast", *SMALL, "models=[poisson]", "forecast.n_catalogs=20")[0] == 0
    before = contents("out")
    assert cli("forecast", "run=out", "output_dir=out", "overwrite=true", "seed=-1")[0] == 2
    assert contents("out") == before


def test_an_interrupted_overwrite_keeps_the_earlier_output_until_a_command_succeeds(cli):
    words = ("fit", *SMALL, "models=[poisson]")
    assert cli(*words)[0] == 0
    before = Path("out/summary.json").read_text()
    with mock.patch.object(Poisson, "_fit", side_effect=KeyboardInterrupt):
        code, _, err = cli(*words, "overwrite=true")
    assert code == 130 and "earlier output is kept" in err
    assert cli(*words)[0] == cli(*words, "overwrite=true", "device=cuda:63")[0] == 2
    assert Path("out/.replaced/0/summary.json").read_text() == before
    assert cli(*words, "resume=true")[0] == 0 and not Path("out/.replaced").exists()


def test_a_failing_resume_says_where_an_interrupted_overwrite_left_the_earlier_output(cli):
    words = ("fit", *SMALL, "models=[poisson]")
    assert cli(*words)[0] == 0
    with mock.patch.object(Poisson, "_fit", side_effect=KeyboardInterrupt):
        assert cli(*words, "overwrite=true")[0] == 130
    with mock.patch.object(Poisson, "_fit", side_effect=npp.FitError("No optimum.")):
        code, _, err = cli(*words, "resume=true")
    assert code == 1 and "No optimum." in err and f"kept in {Path('out/.replaced/0')}" in err
    assert Path("out/.replaced/0/summary.json").exists()


def test_any_wrong_byte_of_a_stored_run_is_named_or_harmless(task, tmp_path):
    npp.compare(task, {"poisson": Poisson()}, output_dir=tmp_path)
    rng, n_refused = np.random.default_rng(0), 0
    for path in (*tmp_path.rglob("*.npz"), tmp_path / "summary.json"):
        whole = path.read_bytes()
        for position in rng.integers(len(whole), size=40):
            path.write_bytes(
                whole[:position] + bytes([whole[position] ^ 1]) + whole[position + 1 :]
            )
            try:
                tables.data_table(npp.load_run(tmp_path))
            except npp.InputError as error:
                n_refused += 1
                assert str(tmp_path) in str(error)
        path.write_bytes(whole)
    assert n_refused > 100


def test_a_failed_write_names_its_file(cli, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    code, _, err = cli("simulate", "data.days=10", "output=a.csv")
    assert code == 1 and "No space left" in err and "'a.csv'" in err and not contents(".")


def test_output_in_a_windows_code_page_is_spelled_plainly(cli, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr("sys.stdout", stream)
    capped = ("forecast.n_catalogs=20", "forecast.horizon=30", "forecast.max_events=2")
    assert cli("forecast", *SMALL, "models=[poisson]", *capped)[0] == 0
    stream.seek(0)
    assert "Ranges and >= allow" in stream.read()
