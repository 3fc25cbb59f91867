"""What every model of counts promises on count data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import npp
from baselines import DTHP, CoarseGrainedHawkes, Poisson, simulate_counts

MODELS = {
    "poisson": Poisson,
    "dthp": DTHP,
    "negative binomial": lambda: DTHP(distribution="negative_binomial", change_points=[100]),
    "posterior": lambda: DTHP(method="mcmc", draws=200, chains=2),
    "coarse_grained": CoarseGrainedHawkes,
    "power law": lambda: CoarseGrainedHawkes(kernel="power_law"),
    "binned poisson": lambda: CoarseGrainedHawkes(estimator="binned_poisson"),
    "inar": lambda: CoarseGrainedHawkes(estimator="inar"),
    "dthp in torch": lambda: DTHP(backend="torch"),
    "coarse_grained in torch": lambda: CoarseGrainedHawkes(backend="torch"),
}


@pytest.fixture(scope="module")
def task():
    counts = simulate_counts(mu=[1, 2], alpha=[[0.4, 0.2], [0.1, 0.3]], beta=0.7, days=400)
    counts.values[[50, 51, 350], [0, 0, 1]] = np.nan
    return npp.CountTask.of(counts)


@pytest.fixture(scope="module", params=MODELS)
def model(request, task):
    return MODELS[request.param]().fit(task)


def with_bin(counts, row, value):
    values = counts.values[: row + 1].copy()
    values[row] = value
    return replace(counts, values=values)


def test_probabilities_sum_to_one_and_have_the_stated_mean(model, task):
    forecasts = [model.count_forecasts(with_bin(task.counts, 60, y)) for y in range(90)]
    chances = np.exp([forecast.log_probability[-1] for forecast in forecasts])
    np.testing.assert_allclose(chances.sum(axis=0), 1, atol=1e-6)
    np.testing.assert_allclose(np.arange(90) @ chances, forecasts[0].mean[-1], rtol=1e-4)


def test_later_counts_leave_earlier_scores_unchanged_and_windows_add_up(model, task):
    whole = model.score(task)
    halves = [
        model.score(task.until(end), task.window(start, end))
        for start, end in ((320, 360), (360, 400))
    ]
    assert len(whole) == 159
    pd.testing.assert_frame_equal(pd.concat(halves, ignore_index=True), whole)


def test_a_loaded_model_scores_the_same(model, task, tmp_path):
    model.save(tmp_path / "model.npz")
    pd.testing.assert_frame_equal(
        npp.Model.load(tmp_path / "model.npz").score(task), model.score(task)
    )


def test_simulated_means_are_the_forecast_means(model, task):
    paths = model.simulate_counts(task.counts.head(300), 3, 6000, np.random.default_rng(0))
    unknown = np.vstack([task.counts.values[:300], np.full((3, 2), np.nan)])
    expected = model.count_forecasts(replace(task.counts, values=unknown)).mean[-3:]
    np.testing.assert_allclose(paths.mean(axis=0), expected, rtol=0.05)


@pytest.mark.slow
def test_the_commands_take_counts(cli, task):
    task.counts.to_frame().to_csv("counts.csv", index=False)
    code, out, _ = cli("run", "data=counts", "data.path=counts.csv", "output_dir=out")
    facts = npp.load_run("out").summary["models"]
    assert code == 0 and "Count forecasts" in out and "time_ll" not in facts["dthp"]
    assert facts["coarse_grained"]["count_ll"] > facts["poisson"]["count_ll"]
    for rolling in ("true", "false"):
        options = (f"forecast.rolling={rolling}", "forecast.horizon=20", "forecast.n_catalogs=200")
        assert cli("forecast", "run=out", *options, f"output_dir={rolling}")[0] == 0
    assert pd.read_csv("true/forecast.csv").observed[0] == task.counts.values[320:340, 0].sum()
    assert (
        "etas cannot use this data"
        in cli("run", "data=counts", "data.path=counts.csv", "models=[etas]")[2]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ("data=counts", "counts/tokyo_measles_weekly.csv"),
        ("data=counts", "formats/afad_dates_only.csv"),
        ("data=file", "formats/afad_dates_only.csv"),
        ("data=file", "catalogs/qtm_san_jacinto.csv"),
    ],
)
def test_real_series(cli, real, words):
    models = "models=[dthp,coarse_grained" + (",etas]" if "jacinto" in words[1] else "]")
    assert cli("run", words[0], f"data.path={real / words[1]}", models, "output_dir=out")[0] == 0
    assert np.isfinite(npp.load_run("out").table).all(axis=None)
