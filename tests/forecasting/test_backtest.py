"""The backtest of advisories: its mainshocks and counts, its blindness, scores and files."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import npp
from baselines import ReasenbergJones, SequenceETAS, simulate_located_catalog
from npp.forecasting.backtest_results import Backtest, binomial_interval
from npp.forecasting.verification import log_crps, randomised_quantile
from npp.process import zone

M4 = npp.BacktestOptions(magnitude=4.0)


@pytest.fixture(scope="module")
def region():
    catalog = simulate_located_catalog(days=400, rate=1.0, m_min=2.5, m_max=7.0, step=0.1, seed=3)
    magnitudes = catalog.magnitudes + 2 * (catalog.magnitudes > 4.7)
    return npp.Catalog(catalog.times - catalog.times[0], magnitudes, details=catalog.details)


def openers_one_by_one(catalog, smallest):
    times, sizes, rows = catalog.times, catalog.magnitudes, []
    for row in np.flatnonzero(sizes >= smallest - 1e-9):
        km = zone.distances(catalog, row)
        inside = True if km is None else km <= 10 ** (0.59 * sizes - 2.44) + 15
        covers = inside & (sizes >= sizes[row]) & (times >= times[row] - 30)
        rows += [row] * (not covers[:row].any())
    return rows


@pytest.mark.parametrize("is_located", [True, False])
def test_a_mainshock_lies_in_no_earlier_zone(region, is_located):
    catalog = region if is_located else replace(region, details={})
    assert zone.zone_openers(catalog, 2.8).tolist() == openers_one_by_one(catalog, 2.8)


def test_the_forecasts_are_of_each_mainshock_s_zone_threshold_and_windows(region):
    found = npp.backtest(region, {"m": ReasenbergJones()}, M4, m_cut=2.5, n_catalogs=20).forecasts
    times, sizes, expected = region.times, region.magnitudes, []
    for row in (r for r in openers_one_by_one(region, 4.0) if times[r] <= times[-1] - 38):
        inside = zone.distances(region, row) <= zone.zone_radius(sizes[row])
        inside &= sizes >= max(2.5, sizes[row] - 4.1) - 1e-9
        for start, end in ((1 / 24, 25 / 24), (1, 8), (7, 37)):
            came = sizes[inside & (times - times[row] >= start) & (times - times[row] < end)]
            expected.append([times[row], len(came), (came >= sizes[row]).any()])
    assert found[["mainshock_time", "observed", "larger"]].to_numpy().tolist() == expected
    assert found.threshold.max() > 2.5 and found.observed.max() > 5


@pytest.mark.parametrize(
    "model",
    [
        npp.NeuralAftershocks(),
        ReasenbergJones(bayesian=True),
        pytest.param(SequenceETAS(), marks=pytest.mark.slow),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_forecast_is_blind_to_later_events_and_to_the_choice_of_other_mainshocks(region, model):
    origin = region.times[np.where(region.times < 350, region.magnitudes, 0).argmax()]
    later = region.times >= origin + 1
    altered = replace(region, magnitudes=np.where(later, region.magnitudes + 1, region.magnitudes))
    first, second = (
        npp.backtest(
            catalog,
            {"m": model},
            replace(M4, start=start, end=origin + 1e-6),
            m_cut=2.5,
            n_catalogs=50,
        )
        .forecasts.tail(3)[["mean", "q97.5", "p_large"]]
        .to_numpy()
        for catalog, start in ((region, origin - 1e-6), (altered, origin - 60))
    )
    assert (first[:2] == second[:2]).all() and (first[2] != second[2]).any()


def test_log_crps_is_the_integral_of_the_squared_error_of_the_distribution_function():
    counts, grid = np.random.default_rng(0).negative_binomial(1, 0.1, 300), np.arange(0, 8, 1e-4)
    below = np.searchsorted(np.sort(np.log1p(counts)), grid, "right") / len(counts)
    for observed in (0, 7, 900):
        expected = ((below - (grid >= np.log1p(observed))) ** 2).sum() * 1e-4
        assert log_crps(counts, observed) == pytest.approx(expected, abs=2e-4)


def test_randomised_quantiles_of_a_true_forecast_are_uniform_even_for_small_counts():
    rng = np.random.default_rng(0)
    counts = rng.poisson(0.4, 5000)
    quantiles = [randomised_quantile(counts, n, rng) for n in rng.poisson(0.4, 1000)]
    assert stats.kstest(quantiles, "uniform").pvalue > 0.01


def test_gains_are_paired_and_their_intervals_count_mainshocks_not_forecasts():
    rng, mainshocks = np.random.default_rng(0), np.arange(60).repeat(3)
    shared, gains = rng.uniform(0, 5, 180), rng.normal(0.1, 0.2, 60)
    common = {"mainshock_time": mainshocks, "pit": np.linspace(0, 1, 180), "q50": mainshocks}
    frames = [
        pd.DataFrame({"model": name, "log_crps": scores} | common)
        for name, scores in (("new", shared - gains[mainshocks]), ("etas_sequence", shared))
    ]
    backtest = Backtest(pd.concat(frames, ignore_index=True), "", 2.5, 4.0, 100)
    row = backtest.comparison().loc["new"]
    assert row.gain == pytest.approx(gains.mean()) and row.coverage == pytest.approx(170 / 180)
    assert row.high - row.low == pytest.approx(2 * 1.96 * stats.sem(gains), rel=0.15)
    assert backtest.comparison(busy=True).gain["new"] == pytest.approx(gains[10:].mean())


@pytest.mark.parametrize("hits", [0, 3, 40])
def test_the_binomial_interval_is_the_exact_one(hits):
    assert binomial_interval(hits, 40) == pytest.approx(stats.binomtest(hits, 40).proportion_ci())


@dataclass(kw_only=True)
class FailsLate(ReasenbergJones):
    def _fit(self, task, seed, runtime):
        if task.split.end > task.zone.time + 2:
            raise npp.FitError("It is too late.")
        return super()._fit(task, seed, runtime)


def test_a_model_that_fails_at_times_keeps_its_other_scores_and_the_page_says_so(region):
    models = {"generic": ReasenbergJones(), "flaky": FailsLate()}
    backtest = npp.backtest(region, models, M4, m_cut=2.5, n_catalogs=200)
    made = backtest.comparison().n_forecasts
    assert 0 < made["flaky"] <= made["generic"] * 2 / 3
    assert "flaky failed in" in npp.show(backtest).report.alerts[0]


def test_mainshocks_may_share_a_time_and_events_without_a_location_are_named():
    details = {"x": np.array([0.0, 500, np.nan, np.nan, 0]), "y": np.zeros(5)}
    catalog = npp.Catalog([1, 1, 2, 3, 99], [5.0, 5.0, 5.5, 3.0, 3.0], details=details)
    models = {"generic": ReasenbergJones(), "bayes": ReasenbergJones(bayesian=True)}
    report = npp.show(npp.backtest(catalog, models, M4, m_cut=3.0, n_catalogs=20)).report
    assert "(2 in all)" in report.lead
    assert any(text.startswith("2 of 5 events have no location") for text in report.notices)
    assert any("1 of them, up to M5.5" in text for text in report.notices)


@pytest.mark.slow
def test_the_command_writes_each_forecast_and_a_page(cli, region):
    region.to_frame().to_csv("<i>.csv", index=False)
    words = ["aftershocks", "<i>.csv", "data.m_cut=2.5", "backtest.magnitude=4.6", "n_catalogs=100"]
    words += [
        "models=[neural_aftershocks,reasenberg_jones,reasenberg_jones_bayes]",
        "output_dir=out",
    ]
    code, out, _ = cli(*words)
    table, page = pd.read_csv("out/backtest.csv"), Path("out/backtest.html").read_text()
    assert code == 0 and table.model.value_counts().nunique() == 1 and table.pit.between(0, 1).all()
    assert f"{table.groupby('model').log_crps.mean().min():.3f}" in out
    assert "Reliability of the chances" in page and "<i>" not in page
    assert "already holds a backtest" in cli(*words)[2]
    assert "takes no mainshock or now" in cli(*words, "now=300", "overwrite=true")[2]
    assert Path("out/backtest.csv").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"options": npp.BacktestOptions(magnitude=9.0)}, "no mainshock of M9"),
        ({"options": npp.BacktestOptions(start=390)}, "38 days before"),
        ({"options": npp.BacktestOptions(magnitude=2.0)}, "must be above m_cut"),
        ({"m_max": 5.0}, "above every mainshock"),
        ({"models": {}}, "at least one model"),
    ],
)
def test_bad_requests_are_named(region, options, message):
    with pytest.raises(npp.InputError, match=message):
        npp.backtest(region, **{"models": {"m": ReasenbergJones()}, "m_cut": 2.5} | options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "m_cut", "magnitude", "n_mainshocks", "n_observed", "etas_sequence"),
    [("located/italy", 2.5, 4.8, 28, 8227, 0.367), ("world/turkey", 3.2, 5.0, 53, 970, 0.317)],
)
def test_the_reference_catalogs(
    real, file, m_cut, magnitude, n_mainshocks, n_observed, etas_sequence
):
    catalog = npp.read_catalog(real / f"{file}.csv.gz")
    options = npp.BacktestOptions("2012-01-01", magnitude)
    models = {"m": npp.NeuralAftershocks()}
    found = npp.backtest(catalog, models, options, m_cut=m_cut, n_catalogs=300).forecasts
    assert (len(found), found.observed.sum()) == (3 * n_mainshocks, n_observed)
    assert found.log_crps.mean() < 1.02 * etas_sequence
    assert not found.warning.str.contains("in sample", na=False).any()
