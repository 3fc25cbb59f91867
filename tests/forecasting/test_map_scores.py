"""The scores of gridded forecasts, against pyCSEP's and against closed forms."""

import csep
import numpy as np
import pandas as pd
import pytest
from csep.core import poisson_evaluations
from csep.core.catalogs import CSEPCatalog
from scipy import stats

import npp
from baselines import Poisson, SmoothedSeismicity
from npp.data.space.grid import Grid
from npp.data.space.region import Region
from npp.forecasting.gridded import GriddedForecast
from npp.forecasting.map_scores import UNIFORM, gain_table, information_gain, score_map
from npp.report.map_gains import map_gain_tables

GRID = Grid.over(Region.box([40, 42, 10, 13], local=False), 0.5)
BINS = np.array([4.0, 4.1, 4.2, 4.3])


def random_map(seed):
    rng = np.random.default_rng(seed)
    return GriddedForecast(GRID, rng.dirichlet(np.ones(GRID.n_cells)), BINS, 9 * rng.random(4))


def events_at(points, magnitudes, names=("longitude", "latitude")):
    details = dict(zip(names, np.reshape(points, (-1, 2)).T, strict=True))
    return npp.Catalog(np.arange(len(magnitudes)), magnitudes, details=details)


def for_pycsep(events, region):
    frame = events.to_frame()
    rows = [(i, 0, e.latitude, e.longitude, 0, e.magnitude) for i, e in frame.iterrows()]
    return CSEPCatalog(data=rows, region=region)


def test_the_likelihood_and_the_gain_are_pycsep_s(tmp_path):
    rng, maps = np.random.default_rng(0), [random_map(1), random_map(2)]
    # There are more events than half the bins, so many share one; the last bin is open.
    events = events_at(rng.uniform([10, 40], [13, 42], (60, 2)), rng.choice([*BINS, 5.7], 60))
    theirs = []
    for index, gridded in enumerate(maps):
        gridded.write(tmp_path / f"{index}.dat")
        theirs.append(csep.load_gridded_forecast(str(tmp_path / f"{index}.dat")))
    observed, ours = for_pycsep(events, theirs[0].region), [score_map(m, events) for m in maps]
    likelihood = poisson_evaluations.likelihood_test(theirs[0], observed, num_simulations=1)
    assert ours[0].log_likelihood == pytest.approx(likelihood.observed_statistic, abs=2e-3)
    test = poisson_evaluations.paired_t_test(*theirs, observed)
    expected = [test.observed_statistic, *test.test_distribution, 0]
    assert information_gain(ours[:1], ours[1:]) == pytest.approx(expected, abs=1e-4)


def test_a_period_without_events_costs_what_was_expected():
    first, second = random_map(1), random_map(2)
    busy, quiet = events_at([[10.2, 40.2], [12.2, 41.2]], [4.0, 4.2]), events_at([], [])
    mine, theirs = ([score_map(m, events) for events in (busy, quiet)] for m in (first, second))
    assert mine[1].log_likelihood == pytest.approx(-first.by_size.sum())
    difference = sum(a.log_likelihood - b.log_likelihood for a, b in zip(mine, theirs, strict=True))
    assert information_gain(mine, theirs).mean == pytest.approx(difference / 2)
    assert np.isnan(information_gain(mine[1:], theirs[1:]).mean)
    with pytest.raises(npp.InputError, match="same periods and events"):
        information_gain(mine, theirs[::-1])


def test_a_uniform_map_follows_the_area_within_the_region():
    half_outside = Grid.over(Region.box([0, 1, 0, 1.5], local=True), 1.0)
    even = GriddedForecast(half_outside, np.array([0.5, 0.5]), BINS[:1], np.ones(1))
    score = score_map(even, events_at([[1.2, 0.5]], [4.0], "xy"))
    assert information_gain([score]).mean == pytest.approx(np.log(0.5 / (1 / 3)))
    tall = Grid.over(Region.box([0, 60, 0, 30], local=False), 30.0)
    even = GriddedForecast(tall, np.array([0.5, 0.5]), BINS[:1], np.ones(1))
    northern = 1 - np.sin(np.radians(30)) / np.sin(np.radians(60))  # on a sphere
    gain = information_gain([score_map(even, events_at([[5, 50]], [4.0]))])
    assert gain.mean == pytest.approx(np.log(0.5 / northern), abs=0.01)


def test_events_that_are_no_targets_or_were_held_impossible():
    gridded = GriddedForecast(GRID, random_map(1).shares, BINS, np.array([2.0, 1, 1, 0]))
    points = [[10.2, 40.2], [10.2, 40.2], [20, 40.2], [np.nan, np.nan], [11, 41]]
    score = score_map(gridded, events_at(points, [4.0, 3.9, 4.0, 4.0, 6.0]))
    assert score.log_rates.tolist() == [np.log(2 * gridded.shares[0]), -np.inf]
    assert score.log_likelihood == -np.inf
    (row,) = gain_table({"model": {0: score}}).itertuples()
    assert (row.n_events, row.n_excluded) == (1, 1) and np.isfinite(row.gain)


def test_an_experiment_scores_each_period_by_its_own_map(located_task, tmp_path):
    task = located_task
    models = {"wide": SmoothedSeismicity(), "rough": SmoothedSeismicity(neighbours=1)}
    models = {name: model.fit(task) for name, model in (models | {"flat": Poisson()}).items()}
    options = npp.ForecastOptions(
        rolling=True, start="2000-05-10", end="2000-05-15", horizon=2, n_catalogs=40, cell=0.5
    )
    issued = npp.forecast(task, models, options, csep_dir=tmp_path)
    totals, n_events = {"wide": 0.0, "rough": 0.0}, 0
    for row in issued.periods.query("model != 'flat'").itertuples():
        theirs = csep.load_gridded_forecast(str(tmp_path / row.model / f"{row.period:04d}.dat"))
        events = task.targets.subset(options.periods(task)[row.period].rows(task.targets.times))
        counts = for_pycsep(events, theirs.region).spatial_magnitude_counts()
        expected = stats.poisson.logpmf(counts, theirs.data).sum()
        assert row.poisson_ll == pytest.approx(expected, abs=2e-3)
        totals[row.model] += expected
        n_events += len(events) * (row.model == "wide")
    gains = issued.map_gains().set_index(["model", "reference"])
    assert gains.n_periods.tolist() == [3] * 4 and gains.n_events.tolist() == [n_events] * 4
    gain = (totals["wide"] - totals["rough"]) / n_events
    assert gains.gain["wide", "rough"] == pytest.approx(gain, abs=1e-3)
    assert gains.high["rough", "wide"] == pytest.approx(-gains.low["wide", "rough"])
    (table,) = map_gain_tables(issued)
    assert table.columns["over"] == ["rough" if gain > 0 else "wide", UNIFORM, UNIFORM]


@pytest.mark.slow
def test_the_command_writes_the_gains_and_takes_them_away_with_the_maps(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("npp.cli.forecast.publish", lambda *_: None)
    monkeypatch.setattr("npp.cli.forecast.write_page", lambda *_: None)
    words = ["data=located", "data.days=30", "forecast.rolling=true", "forecast.horizon=3"]
    words += ["forecast.n_catalogs=20", "output_dir=out", "overwrite=true"]
    assert cli("forecast", *words, "models=[smoothed_seismicity]")[0] == 0
    gains, periods = (pd.read_csv(f"out/{name}.csv") for name in ("map_gains", "forecast"))
    assert gains.n_events.tolist() == [periods.observed.sum()] and (periods.poisson_ll < 0).all()
    assert cli("forecast", *words, "models=[poisson]")[0] == 0
    assert not (tmp_path / "out/map_gains.csv").exists()
