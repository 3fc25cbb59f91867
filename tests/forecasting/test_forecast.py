import html
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import npp
from baselines import DTHP, ETAS, Poisson
from npp.data.split import Window
from npp.forecasting.censoring import raised_cap
from npp.forecasting.verification import (
    QUANTILE_COLUMNS,
    chance_of_any,
    describe_counts,
    ranked_probability_score,
    verify,
)

FEW = ("data.path=dated.csv", "data.m_target=1.5", "forecast.n_catalogs=300")


@pytest.fixture
def dated(catalog, tmp_path):
    frame = catalog.to_frame().assign(lat=42.75, lon=13.25, depth=8.0)
    frame["time"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.time, "D").dt.round("ms")
    frame.to_csv(tmp_path / "dated.csv", index=False)
    return frame


def test_a_poisson_forecast_is_the_poisson_distribution(task):
    model, options = (
        Poisson().fit(task),
        npp.ForecastOptions(horizon=5, n_catalogs=40_000, magnitudes=[3]),
    )
    (row,) = npp.forecast(task, {"poisson": model}, options).periods.to_dict("records")
    law = stats.poisson(5 * model.result)
    assert row["mean"] == pytest.approx(law.mean(), rel=0.005)
    assert [row["q2.5"], row["q50"], row["q97.5"]] == pytest.approx(
        law.ppf([0.025, 0.5, 0.975]), abs=1
    )
    assert row["p_M3"] == pytest.approx(
        1 - np.exp(-law.mean() * model.law.share_above(2.95)), abs=0.008
    )
    assert "observed" not in row


@pytest.mark.parametrize("name", ["npp", "neural_etas"])
@pytest.mark.slow
def test_a_neural_forecast_knows_of_the_quiet_time(task, name):
    model = npp.NeuralPointProcess() if name == "npp" else npp.NeuralETAS(experts=[ETAS()])
    everything = npp.CatalogTask.of(task.catalog)
    model.fit(everything, runtime=npp.Runtime(max_epochs=3))
    window = everything.window(task.catalog.times[-1] + 0.5, task.catalog.times[-1] + 0.7)
    counts = model.simulate(everything, npp.SimulationPlan(window, 10_000)).counts()
    silence = np.exp(-model.rates(everything, np.array(window)).compensator[0])
    assert (counts == 0).mean() == pytest.approx(silence, abs=0.017)


def test_the_ranked_probability_score_matches_its_definition():
    counts = np.random.default_rng(0).poisson(6, 300)
    for observed in (0, 5, 40):
        expected = sum(((counts <= k).mean() - (observed <= k)) ** 2 for k in range(50))
        assert ranked_probability_score(counts, observed) == pytest.approx(expected)


def test_periods_restart_after_events_above_the_magnitude():
    catalog = npp.Catalog([0, 0.5, 1.2, 2.5, 3.1, 5], [3, 3.2, 5.5, 5.6, 3, 3.1])
    task = npp.CatalogTask.of(catalog, test=False)
    periods = npp.ForecastOptions(rolling=True, start=1, end=5).periods(task)
    edges = [1, 2, 2.500001, 3.500001, 4.500001, 5]
    np.testing.assert_allclose(periods, np.transpose([edges[:-1], edges[1:]]), rtol=1e-12)


def test_runaway_catalogs_stay_in_the_sample_and_are_counted(cli):
    explosive = (
        "models=[etas]",
        "models.etas.fixed.K=0.3",
        "models.etas.fixed.alpha=1.5",
        "models.etas.fixed.c=0.001",
        "models.etas.fixed.p=1.1",
    )
    small = (
        "data.days=50",
        "data.m_target=1",
        "forecast.n_catalogs=200",
        "forecast.max_events=500",
    )
    code, out, err = cli("forecast", *explosive, *small, "output_dir=out")
    (row,) = pd.read_csv("out/forecast.csv").itertuples()
    assert code == 0 and row.n_censored > 190 and row.q50 == 500
    assert "≥ 500" in out and "lower bounds" in err


@pytest.mark.slow
def test_a_stored_run_forecasts_as_the_fresh_fit_did(cli, dated):
    rolling = ("forecast.rolling=true", "forecast.start=2020-05-10", "forecast.end=2020-05-20")
    assert cli("forecast", *FEW, *rolling, "output_dir=fresh")[0] == 0
    assert npp.load_run("fresh").summary["split"]["test_start"] == "2020-05-10T00:00:00"
    code, out, err = cli("forecast", "run=fresh", FEW[2], *rolling, "output_dir=again")
    assert code == 0 and "RPS" in out and "Fitting" not in err and "flatters" not in err
    assert Path("again/forecast.csv").read_text() == Path("fresh/forecast.csv").read_text()
    table = pd.read_csv("again/forecast.csv", parse_dates=["start", "end"])
    large = dated.time[dated.magnitude >= 1.5]
    assert list(table.observed) == [large.between(r.start, r.end).sum() for r in table.itertuples()]

    dated[:-200].to_csv("earlier.csv", index=False)
    code, _, err = cli(
        "forecast", "run=fresh", "data.path=earlier.csv", FEW[2], "models=[etas]", "output_dir=new"
    )
    (start,) = pd.read_csv("new/forecast.csv", parse_dates=["start"]).start
    assert (
        code == 0 and abs(start - dated.time.iloc[-201]) < pd.Timedelta("1s") and "flatters" in err
    )


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("forecast.start=2021-01-01", "outside the data"),
        ("forecast.magnitudes=[1]", "at least m_target"),
        ("forecast.horizon=0", "horizon must be above 0"),
        ("forecast.horizon=1e12", "to 36,525 days"),
        ("forecast.horizon=1e-20", "from 1e-06"),
        ("forecast.n_catalogs=1000000000", "at most 1,000,000"),
        ("forecast.max_events=1000000000000", "at most 1,000,000,000"),
        ("now=soon", "now is soon"),
        ("forecast.m_max=1", "m_max"),
        ("run=nowhere", "not a finished run"),
    ],
)
def test_a_bad_request_is_refused_before_any_fit(cli, dated, word, message):
    code, _, err = cli("forecast", *FEW, word)
    assert code == 2 and message in err and "Fitting" not in err


def test_pycsep_loads_the_export_and_its_number_test_gives_our_quantiles(cli, dated, monkeypatch):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import csep
        from csep.core import catalog_evaluations, catalogs, regions
    monkeypatch.setattr("npp.core.simulation._EVENTS_AT_ONCE", 200_000)  # several batches
    words = (
        "data.m_target=2.3",
        "forecast.start=2020-05-10",
        "forecast.horizon=3",
        "forecast.csep=true",
    )
    assert cli("forecast", *FEW, *words, "models=[etas]", "output_dir=out")[0] == 0
    (ours,) = pd.read_csv("out/forecast.csv", parse_dates=["start", "end"]).itertuples()
    text = Path("out/csep/etas/0000.csv").read_text()
    assert text.startswith("lon,lat,mag,time_string,depth,catalog_id,event_id\n")
    assert "\n,,,,," in text and "Z" not in text and "13.25,42.75," in text

    cells = np.array([[13.0, 42.5], [13.5, 42.5], [13.0, 43.0], [13.5, 43.0]])
    region = regions.CartesianGrid2D.from_origins(cells, dh=0.5, magnitudes=np.arange(2.3, 8, 0.1))
    loaded = csep.load_catalog_forecast("out/csep/etas/0000.csv", region=region)
    seen = dated[dated.time.between(ours.start, ours.end) & (dated.magnitude >= 2.3)]
    events = [
        (e.Index, e.time.value // 10**6, e.lat, e.lon, e.depth, e.magnitude)
        for e in seen.itertuples()
    ]
    result = catalog_evaluations.number_test(
        loaded, catalogs.CSEPCatalog(data=events, region=region)
    )
    assert len(result.test_distribution) == 300
    assert np.mean(result.test_distribution) == pytest.approx(ours.mean)
    assert 0 < ours.delta_2 < 1 and result.quantile == pytest.approx((ours.delta_1, ours.delta_2))


@pytest.mark.slow
def test_a_newer_file_is_read_as_the_run_s_own_was(cli, dated):
    cli("run", *FEW[:2], "data.timezone=Asia/Tokyo", "models=[poisson]", "output_dir=run")
    for name, words in (("own", ()), ("new", ("data.path=dated.csv",))):
        assert (
            cli("forecast", "run=run", *words, "forecast.rolling=true", f"output_dir={name}")[0]
            == 0
        )
    own, new = (pd.read_csv(f"{name}/forecast.csv") for name in ("own", "new"))
    assert list(own.observed) == list(new.observed)
    assert "data.m_target cannot be set" in cli("forecast", "run=run", "data.m_target=3")[2]
    assert cli("forecast", "run=run", "output_dir=own", "overwrite=true")[0] == 0
    assert not Path("own/comparison.csv").exists()


@pytest.mark.parametrize(("data", "start"), [("file", 0), ("counts", 0.5)])
def test_models_are_not_fitted_to_what_they_forecast(cli, catalog, data, start):
    catalog.to_frame().assign(time=catalog.times - 100).to_csv("a.csv", index=False)
    words = (f"data={data}", "data.path=a.csv", "models=[poisson]", f"forecast.start={start}")
    assert cli("forecast", *words, "output_dir=out")[0] == 0
    assert npp.load_run("out").summary["split"]["test_start"] == 0


def test_a_runaway_count_forecast_is_censored():
    task = npp.CountTask.of(npp.Counts(np.rint(2 * 1.25 ** np.arange(30))), test=False)
    options = npp.ForecastOptions(horizon=90, n_catalogs=50)
    assert npp.forecast(task, {"dthp": DTHP().fit(task)}, options).periods.n_censored[0] == 50


def test_censored_figures_bound_those_of_any_completion():
    rng = np.random.default_rng(0)
    for _ in range(200):
        counts, censored = rng.poisson(rng.uniform(0.2, 9), 40), rng.random(40) < rng.random() / 3
        whole, observed = counts + censored * rng.geometric(0.2, 40) - censored, rng.poisson(6)
        mine = describe_counts(counts, censored) | verify(counts, observed, censored)
        true = describe_counts(whole, censored & False) | verify(whole, observed)
        assert all(mine[q] <= true[q] <= mine[f"max_{q}"] for q in QUANTILE_COLUMNS)
        assert mine["min_rps"] <= true["rps"] + 1e-12
        assert mine["delta_1"] <= true["delta_1"] <= mine["max_delta_1"]
        assert mine["min_delta_2"] <= true["delta_2"] <= mine["delta_2"]
        low, high = chance_of_any(counts, censored)
        assert low <= (whole > 0).mean() <= high


def test_the_range_at_a_low_cap_holds_the_chance_at_a_high_one(task):
    models = {"etas": ETAS(fixed={"K": 0.02, "alpha": 2.0, "c": 0.001, "p": 1.1}).fit(task)}
    low, high = (
        npp.forecast(task, models, npp.ForecastOptions(magnitudes=[5], max_events=cap))
        for cap in (30, 3000)
    )
    assert 2 * low.periods.p_M5[0] < high.periods.p_M5[0] < low.periods.max_p_M5[0]
    report = npp.show(low).report
    assert re.search(r"[\d.]+% to [\d.]+% for M5\+", report.answer)
    assert report.figures_and_tables[0].columns["mean"][0].startswith("≥")


def test_the_branching_ratio_is_that_of_the_forecast(cli):
    fixed = {"K": 0.02, "alpha": 2.0, "c": 0.001, "p": 1.1}
    words = [f"models.etas.fixed.{name}={value}" for name, value in fixed.items()]
    words += ["models=[etas]", "models.etas.b_value=1", "data.days=50", "forecast.n_catalogs=50"]
    for horizon, m_max in ((0.5, 4), (30, 8)):
        limits = (f"forecast.horizon={horizon}", f"forecast.m_max={m_max}")
        _, _, err = cli("forecast", *words, *limits, f"output_dir={m_max}")
        sizes = stats.truncexpon((m_max - 0.995) * np.log(10), 0.995, 1 / np.log(10))
        ratio = sizes.expect(lambda m: 0.02 * np.exp(2 * (m - 1)))
        ratio *= (0.001**-0.1 - (horizon + 0.001) ** -0.1) / 0.1
        assert pd.read_csv(f"{m_max}/forecast.csv").branching_ratio[0] == pytest.approx(ratio)
        assert ("models.etas.max_branching" in err) == (ratio >= 1) == (m_max == 8)


def test_the_default_m_max_lies_above_the_largest_earlier_event():
    sizes = np.round(6 + np.random.default_rng(0).exponential(0.3, 60), 1).clip(max=7.4)
    sizes[50] = 9.1
    task = npp.CatalogTask.of(npp.Catalog(np.arange(60.0), sizes), test=False)
    models = {"poisson": Poisson().fit(task)}
    for asked, m_max in (({}, 9.6), ({"start": 30}, 8), ({"m_max": 8.0}, 8)):
        issued = npp.forecast(task, models, npp.ForecastOptions(**asked))
        assert issued.periods.m_max[0] == m_max
        assert any("above forecast.m_max" in text for text in issued.warnings) == (m_max == 8)
    plan = npp.SimulationPlan(task.window(60, 70), 1000)
    assert models["poisson"].simulate(task, plan).magnitudes.max() > 8


def test_the_plain_answer_comes_first_and_names_its_model(cli, dated):
    _, out, _ = cli("forecast", *FEW, "models=[poisson,etas_sequence]", "output_dir=out")
    row = pd.read_csv("out/forecast.csv").iloc[1]
    answer = out.strip().splitlines()[0]
    assert f"about {row.q50} earthquakes of M1.5+" in answer and answer.endswith(
        "of the model “etas_sequence”."
    )
    page = Path("out/forecast.html").read_text()
    assert page.index(html.escape(answer)) < page.index("<table>")


def test_the_default_models_suit_the_data(cli):
    config = yaml.safe_load(cli("forecast", "--config")[1])
    assert {"operational", "etas_sequence"} <= config["models"].keys()
    assert config["forecast"]["answer_from"][:2] == ["operational", "etas_sequence"]
    counts = cli("forecast", "data=counts", "data.path=a.csv", "--config")[1]
    assert "dthp:" in counts and "etas_sequence:" not in counts and "operational:" not in counts


@pytest.mark.parametrize(
    ("largest", "start", "sizes"),
    [(3.1, 9, "345"), (6.0, 9, "34567"), (6.0, 4, "345"), (8, 9, "345678")],
)
def test_the_default_sizes_pass_the_largest_earlier_event(largest, start, sizes):
    catalog = npp.Catalog(np.arange(10.0), [2.5, 2.6, 2.5, 2.9, 2.7, largest, 2.5, 2.8, 2.6, 2.5])
    task = npp.CatalogTask.of(catalog, m_cut=2.5, test=False)
    assert npp.ForecastOptions(start=start).thresholds(task) == list(map(float, sizes))


def test_mainshocks_are_larger_than_all_of_the_ten_days_before():
    times = [0, 20, 21, 22, 31.5, 33, 60, 95, 100]
    catalog = npp.Catalog(times, [3, 6.0, 6.4, 6.4, 6.0, 5.9, 5.7, 6.5, 3])
    task = npp.CatalogTask.of(catalog, test=False)
    periods = npp.ForecastOptions(mainshocks=5.8, start=10).periods(task)
    expected = [[[t + 1 / 24, t + 25 / 24], [t + 1, t + 8]] for t in (20, 21)]
    np.testing.assert_allclose(periods, np.reshape(expected, (-1, 2)))
    with pytest.raises(npp.InputError, match=r"no mainshock of M6\.5"):
        npp.ForecastOptions(mainshocks=6.5, start=10).periods(task)


@pytest.mark.slow
def test_the_experiment_after_mainshocks(cli, dated):
    words = ("models=[poisson,etas]", "split.test_start=2020-03-01", "forecast.mainshocks=3")
    code, out, _ = cli("forecast", *FEW, *words, "output_dir=out")
    table = pd.read_csv("out/forecast.csv", parse_dates=["start", "end", "mainshock_time"])
    assert code == 0 and f"after {len(table) // 4} mainshocks" in out and len(table) >= 8
    assert set((table.start - table.mainshock_time).dt.round("s").dt.total_seconds()) == {
        3600,
        86400,
    }
    large = dated.time[dated.magnitude >= 1.5]
    assert list(table.observed) == [large.between(r.start, r.end).sum() for r in table.itertuples()]
    inside = table.observed.between(table["q2.5"], table["q97.5"]).groupby(table.model).mean()
    comparison = pd.read_csv("out/comparison.csv", index_col="model")
    assert comparison.coverage_95.to_dict() == pytest.approx(inside.to_dict())
    assert Path("out/forecast.html").read_text().count("<img") == 2


@pytest.mark.parametrize(("cell", "message"), [(1e-5, "must be above 0.00"), (500, "at most 30°")])
def test_a_cell_beyond_its_limits_is_refused_before_any_fit(cli, cell, message):
    code, _, err = cli("forecast", "data=located", "data.days=30", f"forecast.cell={cell}")
    assert code == 2 and message in err and "Fitting" not in err


def test_the_default_cap_grows_until_the_law_is_whole(task, monkeypatch):
    monkeypatch.setattr(npp.ForecastOptions, "cap", lambda self, *_: self.max_events or 20)
    models = {"poisson": Poisson().fit(task)}
    grown, fixed = (
        npp.forecast(
            task, models, npp.ForecastOptions(horizon=100, n_catalogs=400, max_events=cap)
        ).periods.iloc[0]
        for cap in (None, 20)
    )
    assert (grown.n_censored, fixed.n_censored) == (0, 400)
    assert grown["mean"] == pytest.approx(100 * models["poisson"].result, rel=0.02)


@pytest.mark.parametrize(
    ("sizes", "expected"),
    [
        (np.full(200, 500), None),  # none is censored
        (np.linspace(1, 10_000, 200), 16_000),
        (np.r_[np.full(190, 10), np.full(10, np.inf)], None),  # these run away
        (np.full(200, np.inf), None),
        (np.geomspace(1000, 300_000, 200), 16_000),  # more is beyond the budget for 10,000 catalogs
    ],
)
def test_the_cap_grows_only_where_that_helps_and_within_its_budget(sizes, expected):
    plan = npp.SimulationPlan(Window(0, 1), 10_000, max_events=1000)
    raised = raised_cap(plan, sizes > 1000, lambda few: sizes > few.max_events)
    assert (raised and raised.max_events) == (
        pytest.approx(expected, rel=0.25) if expected else None
    )


def test_counts_before_several_times_are_those_before_each():
    rng = np.random.default_rng(0)
    ids, times, magnitudes = rng.integers(0, 9, (3, 500))  # so that some fall on the limits
    simulated = npp.Simulations(ids, times.astype(float), magnitudes / 2, np.zeros(10, bool))
    limits = np.array([0.0, 2.0, 2.5, 7.0])
    expected = [simulated.counts(1.5, until=limit) for limit in limits]
    np.testing.assert_array_equal(simulated.counts_before(limits, 1.5), expected)
