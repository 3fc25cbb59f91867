"""Forecasts under planned schedules, side by side."""

from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import npp
from baselines import ETAS, DrivenETAS, simulate_stimulation
from npp.data.split import Window
from npp.forecasting.issued import Issued
from npp.forecasting.scenarios import planned_covariates
from npp.forecasting.untried import untried_plans
from npp.process.branching import Branching

DAY = Window(10.0, 11.0)
HOURS = np.array([239, 241, 247, 263]) / 24


@pytest.fixture(scope="module")
def site():
    catalog, flow = simulate_stimulation()
    return npp.CatalogTask.of(catalog, test=False, covariates=flow)


@pytest.fixture(scope="module")
def models(site):
    return {"etas": ETAS().fit(site), "etas_driven": DrivenETAS().fit(site)}


@pytest.mark.parametrize(
    ("plan", "flows"),
    [
        ("carry on", [3, 3, 3, 3]),
        ("Halve", [3, 1.5, 1.5, 1.5]),
        ("shut_in", [3, 0, 0, 0]),
        ("80%", [3, 2.4, 2.4, 2.4]),
        ({"flow": -1}, [3, -1, -1, -1]),
        ({"flow": "double"}, [3, 6, 6, 6]),
        (pd.DataFrame({"time": [246, 250], "flow": [1, 0]}), [3, 3, 1, 0]),
        (pd.DataFrame({"days": [9, 10.5], "flow": [1, 2]}), [3, 1, 1, 2]),
    ],
    ids=str,
)
def test_a_plan_replaces_the_future_and_never_the_past(site, plan, flows):
    (planned,) = planned_covariates(plan, site, DAY).values()
    np.testing.assert_allclose(planned.at(HOURS)[:, 0], flows)
    assert planned.edges[-1] == np.inf


def test_covariates_that_a_plan_leaves_out_go_on_as_they_would(site):
    values = [[3.0, 1.0, 5.0], [2.0, -1.0, np.nan]]
    known = npp.Covariates(["flow (l/s)", "tide", "ended"], [0, 10.2, 12], values)
    task = replace(site, covariates=known)
    plans = planned_covariates({"stop": {"flow": 0}, "go": "carry on"}, task, DAY)
    np.testing.assert_array_equal(plans["stop"].at(HOURS[1:3]), [[0, 1, 5], [0, -1, 5]])
    np.testing.assert_array_equal(plans["go"].at(HOURS[1:3]), [[3, 1, 5], [3, 1, 5]])
    with pytest.raises(npp.InputError, match=r"halve: There are several covariates, so say which"):
        planned_covariates("halve", task, DAY)
    with pytest.raises(npp.InputError, match=r"as planned: .* ends too early"):
        planned_covariates("as planned", task, DAY)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ("shut down", "shut down: There is no such file. A plan is a file"),
        (0.5, "0.5 could be a share or a value"),
        ([], "holds no plan"),
        (["halve", "halve"], "the same name"),
        ({"low": {"rate": 1}}, "low: rate is none of the covariates, flow"),
        ({"flow": "much"}, "'much' is neither a value nor a share"),
        (
            pd.DataFrame({"hours": [0, 6], "flow": [1, 0]}),
            "precede the forecast's start, 240 hours",
        ),
        (pd.DataFrame({"time": ["2024-01-01"], "flow": [1]}), "Its times are dates"),
        (pd.DataFrame({"hours": [240, 244, 250], "flow": [1, None, 0]}), "has a gap in flow"),
    ],
    ids=str,
)
def test_a_faulty_plan_is_named(site, plan, message):
    with pytest.raises(npp.InputError, match=message):
        planned_covariates(plan, site, DAY)


def test_scenarios_give_the_numbers_that_the_simulator_would(site, models):
    options = npp.ForecastOptions(horizon=0.5, n_catalogs=2000, magnitudes=[-0.5, 1])
    issued = npp.forecast(
        site, models, replace(options, scenarios=["carry on", "halve", "shut in"])
    )
    table = issued.scenarios.table.set_index("scenario")
    assert set(table.model) == {"etas_driven"}
    # The rate fades with a time scale of 5.8 hours, and aftershocks add about a seventh.
    full, fading = 0.07 * 60 * 3 * 12 * 1.15, 5.77 / 12 * (1 - np.exp(-12 / 5.77))
    np.testing.assert_allclose(table.q50, full * np.array([1, (1 + fading) / 2, fading]), rtol=0.2)
    np.testing.assert_allclose(table.p_M1, -np.expm1(-table["mean"] * 10**-2.4), rtol=0.3)
    assert table.q50.iloc[0] == issued.periods.q50.iloc[1]


def test_a_scenario_in_the_past_is_not_scored_against_what_was_really_done(site, models):
    options = npp.ForecastOptions(start=170, horizon=0.5, n_catalogs=200, scenarios="shut in")
    issued = npp.forecast(site, models, options)
    assert "observed" not in issued.periods and issued.periods.start.iloc[0] == pytest.approx(170)


def test_scenarios_need_covariates_a_model_that_reads_them_and_one_period(site, models):
    options = npp.ForecastOptions(scenarios="halve", n_catalogs=10)
    with pytest.raises(npp.InputError, match=r"needs data\.covariates"):
        npp.forecast(replace(site, covariates=None), models, options)
    with pytest.raises(npp.InputError, match="such as etas_driven"):
        npp.forecast(site, {"etas": models["etas"]}, options)
    with pytest.raises(npp.InputError, match="scenarios is for one forecast"):
        replace(options, rolling=True)


def test_before_any_flow_the_error_says_so(site):
    idle = replace(site, covariates=npp.Covariates(["flow"], [0, np.inf], [[0.0]]))
    model = DrivenETAS().fit(idle)
    assert "does not read flow" in model.warnings_on(idle)[0]
    with pytest.raises(npp.InputError, match="have been 0 throughout"):
        npp.forecast(idle, {"driven": model}, npp.ForecastOptions(scenarios={"flow": 1}))


@pytest.mark.parametrize(
    ("plan", "said"),
    [
        ("carry on", None),
        ("halve", None),
        ("shut in", "“it” takes flow to 0; brief spells aside, it has kept between 1 and 3."),
        ({"flow": -2}, "takes flow to -2;"),
        ({"flow": 50}, "takes flow to 50;"),
        (pd.DataFrame({"days": [10.5, 10.51], "flow": [0, 3]}), None),
    ],
    ids=str,
)
def test_a_plan_beyond_the_site_s_experience_is_named(site, plan, said):
    with_a_brief_pause = [0, 4, 6, 6.01, np.inf], [[1.0], [3.0], [0.0], [3.0]]
    task = replace(site, covariates=npp.Covariates(["flow"], *with_a_brief_pause))
    plans = {"“it”": planned_covariates({"it": plan}, task, DAY)["it"]}
    found = untried_plans(plans, Window(0, 10), DAY)
    assert [said in sentence for sentence in found] == ([True] if said else [])


def test_a_huge_flow_is_censored_without_drawing_far_more_than_the_cap(site, models):
    plan = npp.SimulationPlan(DAY, 200, max_events=500)
    task = replace(site, covariates=planned_covariates({"flow": 1e4}, site, DAY)["flow 10,000"])
    with mock.patch.object(
        Branching, "_within_budget", autospec=True, side_effect=Branching._within_budget
    ) as spy:
        found = models["etas_driven"].simulate(task, plan)
    assert found.censored.all() and len(spy.call_args_list[0].args[1][0]) < 1.2 * 200 * 500


@pytest.mark.parametrize("options", [{"end": 14}, {"train_start": 240, "m_target": -0.3}], ids=str)
def test_a_forecast_needs_no_more_than_a_few_fitted_events(site, options):
    task = npp.CatalogTask.of(site.catalog, covariates=site.covariates, test=False, **options)
    models = {"etas_driven": DrivenETAS().fit(task)}
    issued = npp.forecast(task, models, npp.ForecastOptions(horizon=0.1, n_catalogs=100))
    assert len(issued.periods) == 1 and not issued.failures


def test_the_largest_magnitude_suits_a_site(site, models):
    now, largest = site.split.end, site.catalog.magnitudes.max()
    assert npp.ForecastOptions().m_max_at(site, now) == round(largest + 2.5, 1)
    assert npp.ForecastOptions(magnitudes=[5]).m_max_at(site, now) == 6
    assert npp.ForecastOptions(magnitudes=[2], m_max=2.5).m_max_at(site, now) == 2.5
    assert npp.ForecastOptions().m_max_at(replace(site, covariates=None), now) == 8


def test_an_operator_s_files_give_a_page_of_scenarios(cli, site):
    start = pd.Timestamp("2026-03-01")
    events = pd.DataFrame({"time": site.catalog.times, "mag": site.catalog.magnitudes})
    flow = pd.DataFrame(
        {"time": np.arange(247) / 24, "flow": site.covariates.at(np.arange(1, 248) / 24)[:, 0]}
    )
    for name, frame in (("events", events), ("flow", flow)):
        times = start + pd.to_timedelta(frame.time, "D").dt.round("ms")
        frame.assign(time=times).to_csv(f"{name}.csv", index=False)
    Path("<plan>.csv").write_text("time,flow\n2026-03-11 08:00,1\n2026-03-11 10:00,0\n")
    words = ["forecast", "data.path=events.csv", "data.covariates=flow.csv", "data.timezone=+02:00"]
    words += ["forecast.horizon=6h", "forecast.n_catalogs=300", "output_dir=out"]
    code, _, err = cli(*words)
    assert code and "flow.csv ends too early" in err and "Fitting" not in err

    code, out, err = cli(*words, "forecast.scenarios=[carry on,shut in now,double,'<plan>.csv']")
    assert "If that has already happened, set now" in err
    assert code == 0 and "Under the scenario “carry on”: In the 6 hours from" in out
    assert "forecast of the model “etas_driven”" in out
    table = pd.read_csv("out/scenarios.csv").set_index("scenario")
    assert table["mean"]["shut in now"] < table["mean"]["<plan>"] < table["mean"]["carry on"]
    page = Path("out/forecast_public.html").read_text()
    assert (
        "no safety assessment" in page and f"M{table.m_max.iloc[0]}. This is an assumption" in page
    )
    assert "“double” takes flow to 6; brief spells aside, it has kept between 0 and 3." in page
    assert "&lt;plan&gt;" in page and "<plan>" not in page
    assert "the scenario “carry on”" in Issued.load(Path("out/issued_forecast.json")).notes[0]

    later = (
        "forecast",
        "run=out",
        "models=[etas_driven]",
        "forecast.n_catalogs=100",
        "output_dir=next",
    )
    assert cli(*later, "forecast.scenarios={gentle:25%}")[0] == 0
    assert pd.read_csv("next/scenarios.csv").scenario.tolist() == ["gentle"]
