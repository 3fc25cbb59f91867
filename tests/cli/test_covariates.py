"""The commands read `data.covariates`, or say why they cannot."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import npp
from baselines import Poisson, simulate_catalog, simulate_stimulation
from npp.cli import config, forecast
from npp.cli.experiment import build_task

RUN = ["run", "data.path=events.csv", "data.m_cut=1", "models=[poisson]", "output_dir=run"]
FLOW = "my flow, (2020).csv"


def driven(seed=0):
    """A simulator that brings its own covariates."""
    series = npp.Covariates(["flow"], [0, 1, 1.5, np.inf], [[2.0], [0.0], [-1.0]])
    return simulate_catalog(days=30, seed=seed), series


def write_events(name, n_hours):
    rng = np.random.default_rng(0)
    hours, sizes = np.arange(1, 2000, 5.0), np.round(1 + rng.exponential(0.4, 400), 1)
    frame = pd.DataFrame({"hours": hours, "mag": sizes, "depth": 3.0, "injection": hours // 100})
    frame[hours < n_hours].to_csv(name, index=False)


def write_flow(name, n_hours, flow=1.0):
    frame = pd.DataFrame({"time": range(0, n_hours, 10), "flow": flow, "Q (l/s)": 2.0})
    frame.to_csv(name, index=False)


@pytest.fixture(autouse=True)
def files(cli):
    write_events("events.csv", 500)
    write_events("newer.csv", 700)
    write_flow(FLOW, 600)


def settings_of(*words, name="config"):
    return config.resolve(config.compose(name, config.prepare(list(words), None, name)))


@pytest.mark.parametrize(
    ("words", "names"),
    [
        ([f"data.covariates={FLOW}"], ["flow", "Q (l/s)"]),
        (["data.covariates=events.csv"], ["injection"]),
        (["data.covariates=injection"], ["injection"]),
        (["data.covariates=[depth,injection]"], ["depth", "injection"]),
        ([f"data.covariates={{path:'{FLOW}',columns:[flow],time_unit:hours}}"], ["flow"]),
        (["data.covariates.columns=[Q (l/s)]", f"data.covariates={FLOW}"], ["Q (l/s)"]),
        (["data.covariates=injection", "data.covariates.max_step=1"], ["injection"]),
    ],
)
def test_the_forms_of_the_option(words, names):
    series = build_task(settings_of("data.path=events.csv", *words), test=True).covariates
    assert series.names == names and series.edges[-1] < 26


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([*RUN, "data.covariates=flow.csv"], "There is no file flow.csv"),
        ([*RUN, "data.covariates=injektion"], "no file injektion, and events.csv has no column"),
        ([*RUN, "data.covariates={colums:[a]}"], "no option data.covariates.colums"),
        ([*RUN, f"data.covariates={FLOW}", "split.end=800"], "ends too early"),
        ([*RUN, "data=counts", "~data.m_cut", f"data.covariates={FLOW}"], "not for counts"),
        (["run", "data.path=[events.csv,newer.csv]", "data.covariates=a"], "not for a list"),
        (["aftershocks", "events.csv", "data.covariates=injection"], "read no data.covariates"),
        (["verify", ".", "data.path=newer.csv", "data.covariates=a"], "on the events alone"),
        (["inspect", "events.csv", "covariates=injection"], "data=covariates"),
    ],
)
def test_what_cannot_be_done_is_said(cli, words, message):
    code, _, err = cli(*words)
    assert code != 0 and message in err


def test_a_run_reports_its_covariates_and_is_forecast_and_verified(cli):
    code, _, err = cli(*RUN, f"data.covariates={FLOW}")
    note = "read as the catalog"
    assert code == 0 and note in err and note in Path("run/report.html").read_text("utf-8")
    write_flow("newer_flow.csv", 800)
    newer = ["data.path=newer.csv", "data.covariates=newer_flow.csv", "forecast.n_catalogs=50"]
    assert cli("forecast", "run=run", *newer, "forecast.horizon=1", "output_dir=issued")[0] == 0
    write_events("newest.csv", 2000)
    assert cli("verify", "issued", "data.path=newest.csv", "output_dir=scored")[0] == 0
    write_flow(FLOW, 600, flow=3.0)
    assert "the data changed" in cli(*RUN, f"data.covariates={FLOW}", "resume=true")[2]


def stored_task(*words):
    settings = settings_of("run=run", *words, name="forecast")
    keys = [word.partition("=")[0] for word in words]
    return forecast._stored_task(npp.load_run("run"), settings, keys)


def store_run(*words):
    settings = settings_of("data.path=events.csv", "data.m_cut=1", *words)
    npp.compare(build_task(settings, True), {"p": Poisson()}, output_dir="run", config=settings)


def test_a_stored_run_reads_a_newer_series_with_its_own_options():
    store_run(f"data.covariates={FLOW}", "data.covariates.columns=flow")
    write_flow("other.csv", 900, flow=5.0)
    alone = stored_task("data.covariates=other.csv").covariates
    assert alone.names == ["flow"] and alone.edges[-1] == pytest.approx(900 / 24)
    with pytest.raises(npp.InputError, match="ends too early"):
        stored_task("data.path=newer.csv")
    write_flow(FLOW, 800)
    assert stored_task("data.path=newer.csv").covariates.edges[-1] == pytest.approx(800 / 24)
    Path(FLOW).unlink()
    assert stored_task("data.path=events.csv").covariates.edges[-1] == pytest.approx(600 / 24)


@pytest.mark.parametrize("given", ["injection", "events.csv"])
def test_a_stored_run_takes_its_column_from_the_newer_catalog(given):
    store_run(f"data.covariates={given}")
    series = stored_task("data.path=newer.csv").covariates
    assert series.names == ["injection"] and series.values.max() == 6


def test_a_simulator_s_covariates_are_attached_and_written(cli):
    Path("conf/data").mkdir(parents=True)
    Path("conf/data/own.yaml").write_text(f"_target_: {__name__}.driven")
    data = {"_target_": f"{__name__}.driven"}
    assert build_task(settings_of() | {"data": data}, True).covariates.names == ["flow"]
    assert cli("simulate", "--config-dir", "conf", "data=own", "output=made.csv")[0] == 0
    words = ["data.path=made.csv", "data.covariates=made_covariates.csv"]
    again, made = build_task(settings_of(*words), True).covariates, driven()[1]
    assert (again.edges == made.edges).all() and (again.values == made.values).all()


def test_a_stimulation_that_is_written_in_hours_is_read_back_in_hours(cli):
    assert cli("simulate", "data=stimulation", "output=site.csv")[0] == 0
    again = build_task(
        settings_of("data.path=site.csv", "data.covariates=site_covariates.csv"), True
    )
    catalog, flow = simulate_stimulation()
    assert again.catalog.times == pytest.approx(catalog.times)
    assert again.covariates.edges == pytest.approx(flow.edges)


def test_inspect_shows_the_gaps(cli):
    Path("holed.csv").write_text("days,flow\n0,1\n1,\n2,-3\n")
    assert "flow: 1.0 to 2.0" in cli("inspect", "holed.csv", "data=covariates")[1]
    facts = json.loads(cli("inspect", "holed.csv", "data=covariates", "--json")[1])
    assert facts["covariates"] == {"flow": {"min": -3, "max": 1}} and facts["end"] == 3
