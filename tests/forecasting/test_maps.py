import json

import csep
import numpy as np
import pytest
from csep.core import catalog_evaluations
from csep.core.catalogs import CSEPCatalog

import npp
from baselines import (
    Poisson,
    SequenceETAS,
    SmoothedSeismicity,
    SpaceTimeETAS,
    simulate_located_catalog,
)
from npp.forecasting.consistency import passes


@pytest.fixture(scope="module")
def model(located_task):
    return SpaceTimeETAS().fit(located_task)


# The fine cells are so many that several observed events go unreached.
@pytest.mark.parametrize(
    ("day", "cell"), [("2000-05-03", 0.5), pytest.param("2000-05-20", 0.02, marks=pytest.mark.slow)]
)
def test_the_tests_are_pycsep_s_on_the_files_that_are_written(located_task, tmp_path, day, cell):
    # A fit ends a little elsewhere on each kind of CPU, and then every draw differs.
    fixed = {"mu": 8e-5, "k0": 0.125, "a": 2.27, "c": 0.0045, "omega": 0.12, "tau": 12.0}
    fixed |= {"d": 41.0, "gamma": 0.9, "rho": 0.79}
    task, model = located_task, SpaceTimeETAS(fixed=fixed).fit(located_task)
    options = npp.ForecastOptions(start=day, horizon=2, n_catalogs=150, cell=cell, m_max=6.0)
    issued = npp.forecast(task, {"model": model}, options, csep_dir=tmp_path)
    gridded, row = (
        csep.load_gridded_forecast(str(tmp_path / "model/0000.dat")),
        issued.periods.iloc[0],
    )
    assert gridded.event_count == pytest.approx(row["mean"], rel=1e-3)
    mapped = issued.maps["model"]
    expected = mapped.expected()[mapped.grid.cells_at(gridded.region.midpoints())]
    assert gridded.region.num_nodes == mapped.grid.n_cells
    np.testing.assert_allclose(gridded.spatial_counts(), expected, rtol=1e-3)
    assert gridded.data.min() > 0 and gridded.magnitudes[[0, -1]].tolist() == [1.2, 5.9]
    simulated = csep.load_catalog_forecast(
        str(tmp_path / "model/0000.csv"), region=gridded.region, n_cat=150, store=True
    )
    events = task.targets.subset(options.periods(task)[0].rows(task.targets.times)).to_frame()
    rows = [(i, 0, e.latitude, e.longitude, 0, e.magnitude) for i, e in events.iterrows()]
    observed = CSEPCatalog(data=rows, region=gridded.region)
    for test, side, ours in (
        (catalog_evaluations.number_test, 0, row.delta_1),
        (catalog_evaluations.spatial_test, 1, row.spatial_quantile),
        (catalog_evaluations.magnitude_test, 0, row.magnitude_quantile),
        (catalog_evaluations.pseudolikelihood_test, 1, row.pseudo_likelihood_quantile),
    ):
        assert 0 < ours < 1
        theirs = test(simulated, observed, verbose=False)
        # pyCSEP's own quantile lets rounding break the exact ties that small counts give.
        excess = np.round(np.array(theirs.test_distribution) - theirs.observed_statistic, 9)
        assert (excess <= 0 if side else excess >= 0).mean() == pytest.approx(ours)
        assert abs(theirs.quantile[side] - ours) <= (excess == 0).mean() + 1e-12
    unreached = observed.spatial_counts()[simulated.expected_rates.spatial_counts() == 0].sum()
    assert row.n_unreached == unreached and (unreached > 0) == (cell < 0.1)


def test_the_spatial_test_passes_the_right_map_and_fails_a_wrong_one():
    faults = [simulate_located_catalog(days=400, rate=6, k0=1e-9, seed=seed) for seed in (0, 1)]
    right, other = (npp.CatalogTask.of(c, m_cut=2, region=[10, 12, -140, -137.5]) for c in faults)
    models = {"right": SmoothedSeismicity().fit(right), "wrong": SmoothedSeismicity().fit(other)}
    options = npp.ForecastOptions(rolling=True, horizon=3, n_catalogs=1000, cell=0.25)
    issued = npp.forecast(right, models, options)
    found = {name: passes(rows) for name, rows in issued.periods.groupby("model")}
    assert min(verdicts.mean() for verdicts in found["right"].values()) > 0.8
    assert found["wrong"]["spatial"].mean() < 0.2 < 0.8 < found["wrong"]["magnitude"].mean()
    total = issued.periods.query("model == 'right'")["mean"].sum()
    assert issued.maps["right"].expected().sum() == pytest.approx(total)


def test_a_map_is_near_the_true_rates_though_most_cells_got_few_events(located_task):
    model = SmoothedSeismicity().fit(located_task)
    options = npp.ForecastOptions(n_catalogs=3000, magnitudes=[4.0])
    found = npp.forecast(located_task, {"model": model}, options).maps["model"]
    grid, region = found.grid, located_task.space.region
    drawn = model.result.map.draw(400_000, region, np.random.default_rng(0))
    truth = grid.totals(grid.cells_of(drawn)) / len(drawn)
    assert found.shares.min() > 0 and np.abs(found.shares - truth).sum() / 2 < 0.15
    share = model.law.share_above(3.95)
    assert found.expected(4.0).sum() == pytest.approx(model.result.rate * share, rel=0.2)


@pytest.mark.slow
def test_the_experiment_and_a_forecast_from_its_run(cli, tmp_path):
    classical = "models=[smoothed_seismicity,etas,etas_space]"
    code, out, messages = cli(
        "run", "experiment=space", classical, "data.days=250", "output_dir=run"
    )
    assert code == 0 and "etas_space forecasts locations best" in " ".join(out.split())
    assert "Region: the box [10, 12, -140, -137.5], 60," in messages
    models = json.loads((tmp_path / "run/summary.json").read_text())["models"]
    assert "location_ll" not in models["etas"]
    assert models["etas_space"]["location_ll"] > models["smoothed_seismicity"]["location_ll"]
    page = (tmp_path / "run/report.html").read_text()
    for title in ("Where the events are", "etas_space: The background", "Where locations gain"):
        assert title in page
    declustered = npp.read_catalog(tmp_path / "run/models/etas_space/declustered.csv")
    assert len(declustered) == len(npp.load_run("run").task.catalog)
    assert cli("simulate", "data=located", "data.days=260")[0] == 0
    words = "run=run", "data.path=catalog.csv", "forecast.n_catalogs=200", "forecast.csep=true"
    code, _, messages = cli("forecast", *words, "output_dir=next")
    assert code == 0 and "CSEP catalogs of etas borrow their locations" in messages
    assert "Where: etas_space" in (tmp_path / "next/forecast.html").read_text()
    assert [path.parent.name for path in sorted(tmp_path.glob("next/csep/*/*.dat"))] == [
        "etas_space",
        "smoothed_seismicity",
    ]


def test_a_sweep_shows_locations_for_the_models_that_have_them(located_task, tmp_path):
    for seed in (0, 1):
        models = {
            "poisson": Poisson(),
            "map": SmoothedSeismicity(),
            "rough": SmoothedSeismicity(neighbours=1),
        }
        npp.compare(located_task, models, seed=seed, output_dir=tmp_path / str(seed))
    sweep = npp.load_sweep(tmp_path)
    assert sweep.gains("map", "location").model.tolist() == ["rough"]
    assert "Location gain over map" in npp.show(sweep)._repr_html_()


def test_an_advisory_s_map_follows_the_rupture():
    rng, n = np.random.default_rng(0), 150
    along = np.append(0, rng.uniform(0, 0.25, n))  # to the east, across the date line
    details = {"latitude": -30 + 0.01 * rng.standard_normal(n + 1)}
    details["longitude"] = (179.9 + along + 180) % 360 - 180
    times = np.append(0, np.sort(rng.random(n)))
    catalog = npp.Catalog(
        times, np.append(6.8, 3 + rng.exponential(0.4, n).round(1)), details=details
    )
    found = npp.advise(catalog, SequenceETAS(), n_catalogs=20).map
    east, north = (found.grid.origins + found.grid.size / 2).T
    on_it = (np.abs(north + 30) < 0.06) & (east > 179.85) & (east < 180.2)
    assert (
        found.shares.sum() == pytest.approx(1)
        and found.shares[on_it].sum() > 0.7 > 10 * on_it.mean()
    )
