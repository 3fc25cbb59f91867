"""`npp floatcsep`, on input as floatCSEP writes it and under floatCSEP itself."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from csep.core.catalogs import CSEPCatalog

import npp
from tests.manual import blocks

MANUAL = Path(__file__).parents[2] / "docs" / "csep.md"
WINDOW = "2000-05-01_2000-05-03"
PERIOD = "start_date = 2000-05-01T00:00:00\nend_date = 2000-05-03T00:00:00\n"


def write_for_pycsep(frame, path):
    milliseconds = frame.time.astype("M8[ms]").astype("int64")
    columns = range(len(frame)), milliseconds, frame.latitude, frame.longitude
    rows = [(*row[:4], 5.0, row[4]) for row in zip(*columns, frame.magnitude, strict=True)]
    CSEPCatalog(data=rows).write_ascii(str(path))


@pytest.fixture
def folder(tmp_path, located):
    """A model's folder, with a catalog from M1."""
    (tmp_path / "npp_model/input").mkdir(parents=True)
    write_for_pycsep(located.to_frame(), tmp_path / "npp_model/input/catalog.csv")
    return tmp_path / "npp_model"


@pytest.fixture
def ask(cli, folder):
    """Asks a quick model for a forecast, and gives the events and the messages."""

    def run(*words):
        (folder / "input/args.txt").write_text(PERIOD + "n_sims = 200\nmodels = [poisson]\n")
        code, _, messages = cli("floatcsep", folder, *words)
        assert code == 0, messages
        return pd.read_csv(next(folder.glob("forecasts/*.csv"))), messages

    return run


def test_a_forecast_as_floatcsep_asks_for_it(cli, folder):
    assert "floatCSEP writes" in cli("floatcsep", folder)[2]
    (folder / "input/args.txt").write_text(
        PERIOD + "n_sims = 40\ndata.m_target = 1.5\nforce = False\n"
    )
    code, _, messages = cli("floatcsep", folder, "data.region=[10,12,-140,-137.5]")
    assert code == 0 and "from M1.5, but floatCSEP counts those from M1," in messages
    events = pd.read_csv(folder / f"forecasts/npp_model_{WINDOW}.csv")
    assert events.catalog_id.nunique() == 40 and events.mag.min() == 1.5
    assert {time[:10] for time in events.time_string.dropna()} == {"2000-05-01", "2000-05-02"}
    run = npp.load_run(folder / "runs" / WINDOW)
    assert run.task.catalog.times[-1] < run.task.axis.to_days("2000-05-01")


@pytest.mark.parametrize("words", [["data.m_cut=0"], ["data.m_cut=0", "data.m_target=0.5"]])
def test_a_threshold_below_the_input_is_raised_to_it(ask, words):
    events, messages = ask(*words)
    assert events.mag.min() == 1 and "input begins at M1, which is used instead" in messages


def test_an_incomplete_input_is_forecast_from_its_smallest_magnitude(ask, folder, located):
    frame = located.to_frame()
    frame.loc[::4, "magnitude"] = np.resize([0.2, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9], len(frame[::4]))
    write_for_pycsep(frame, folder / "input/catalog.csv")
    assert npp.CatalogTask.of(npp.read_catalog(frame), test=False).thresholds.m_cut > 0.5
    events, messages = ask()
    assert events.mag.min() == pytest.approx(0.2) and "floatCSEP" not in messages


def test_a_threshold_that_chance_left_below_the_input_is_kept(ask, folder, located):
    frame = located.to_frame()
    write_for_pycsep(frame.assign(magnitude=frame.magnitude + 0.001), folder / "input/catalog.csv")
    assert "floatCSEP" not in ask("data.m_target=1")[1]
    thresholds = npp.load_run(folder / "runs" / WINDOW).task.thresholds
    assert thresholds.m_cut == thresholds.m_target == 1


def test_a_stored_run_must_not_forecast_below_the_input(cli, ask, folder, located):
    data = f"data.path={folder / 'input/catalog.csv'}", "data.m_cut=1", "split.end=2000-04-01"
    assert cli("fit", *data, "models=[poisson]", "output_dir=stored")[0] == 0
    assert ask("run=stored")[0].mag.min() == 1
    write_for_pycsep(located.to_frame().query("magnitude >= 1.5"), folder / "input/catalog.csv")
    code, _, messages = cli("floatcsep", folder, "run=stored")
    assert code == 2 and "forecasts events from M1, and floatCSEP would count" in messages


def test_longitudes_run_to_360_where_the_input_s_do(ask, folder, located):
    frame = located.to_frame()
    write_for_pycsep(frame.assign(longitude=frame.longitude + 318.75), folder / "input/catalog.csv")
    longitudes = ask()[0].lon.dropna()
    assert longitudes.between(178, 182).all() and longitudes.min() < 180 < longitudes.max()


@pytest.mark.slow
def test_the_files_are_named_after_the_model(ask, folder, monkeypatch):
    def names(*words):
        shutil.rmtree(folder / "forecasts", ignore_errors=True)
        ask(*words)
        return sorted(p.name.removesuffix(f"_{WINDOW}.csv") for p in folder.glob("forecasts/*"))

    checksum = hashlib.md5(str(folder.resolve()).encode()).hexdigest()[:8]
    monkeypatch.setenv("VIRTUAL_ENV", str(folder / f"my_etas_{checksum}"))
    assert names() == ["my_etas", "npp_model"] and names("prefix=mine") == ["mine"]
    (folder / f"npp_model_{checksum}").mkdir()
    assert names() == ["my_etas"]


@pytest.mark.slow
@pytest.mark.skipif(sys.version_info >= (3, 13), reason="floatCSEP needs Python 3.12 or earlier")
def test_the_manual_s_experiment_under_floatcsep_itself(real, tmp_path):
    """A second model is named unlike its folder, and asks for a threshold below `mag_min`."""
    italy = pd.read_csv(real / "located/italy.csv.gz", parse_dates=["time"])
    write_for_pycsep(italy, tmp_path / "catalog.csv")
    for name in ("npp_model", "second"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "pyproject.toml").write_text(blocks(MANUAL, "toml")[0])
    config = yaml.safe_load(blocks(MANUAL, "yaml")[0])
    options = {"n_sims": 500, "data.region": "italy", "data.m_cut": 3}
    second = {"path": "second", "func": "npp floatcsep second", "func_kwargs": options}
    config["models"].append({"from_m3": second | {"build": "venv"}})
    (tmp_path / "config.yml").write_text(yaml.safe_dump(config))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "TZ": "UTC"}
    subprocess.run(["floatcsep", "run", "config.yml"], cwd=tmp_path, env=environment, check=True)

    def results(test):
        paths = sorted(tmp_path.glob(f"results/*/evaluations/{test}_*.json"))
        return [json.loads(path.read_text()) for path in paths]

    assert [len(r["test_distribution"]) for r in results("N-test")] == [500, 10_000] * 2
    for result in results("N-test"):
        assert result["observed_statistic"] > 0 and min(result["quantile"]) > 0.025
        assert 1 < np.mean(result["test_distribution"]) < 10
    assert len(results("S-test")) == 4
    assert all(result["quantile"][1] > 0.05 for result in results("S-test"))
