"""The chances of earthquakes near named sites."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyproj
import pytest

import npp
from baselines import Poisson, SmoothedSeismicity
from npp.data.space.grid import Grid
from npp.data.space.region import Region
from npp.forecasting.sites import SiteCircles, SiteCounts, chances_by_map
from npp.io.reading.sites import Sites, read_sites
from npp.report.drawing import draw

ITALY = np.array([13.0, 42.0])


def read(source, tmp_path, centre=ITALY):
    if isinstance(source, str):
        (tmp_path / "sites.csv").write_text(source)
        source = tmp_path / "sites.csv"
    return read_sites(source, 25, centre, 700)


@pytest.mark.parametrize(
    "source",
    [
        "Site;Long;Lat;Radius (m)\n007;13,5;42,5;8000\nNA;13;43;\n",
        "007,42.5,13.5,8\nNA,43,13,25\n",
        [["007", 42.5, 13.5, 8], ("NA", "43", "13")],
        pd.DataFrame({"dam": ["007", "NA"], "lat": [42.5, 43], "lon": [13.5, 13], "km": [8, None]}),
    ],
)
def test_sites_are_read_in_any_layout_and_names_stay_text(source, tmp_path):
    names, coordinates, km = read(source, tmp_path)
    assert names == ["007", "NA"] and km.tolist() == [8, 25]
    assert coordinates.tolist() == [[13.5, 42.5], [13, 43]]


@pytest.mark.parametrize(
    "source", ["Roma\nnorcia\n", "name,lat,lon\nRoma,,\nnorcia,42.79,13.09\n", ["Roma", "norcia"]]
)
def test_a_name_alone_is_the_town_and_not_its_tiny_namesake(source, tmp_path):
    sites = read(source, tmp_path)
    assert sites.names == ["Roma", "norcia"]
    np.testing.assert_allclose(sites.coordinates, [[12.5, 41.9], [13.09, 42.79]], atol=0.03)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (["San Lorenzo"], r"\d towns are named San Lorenzo \(40.86, 14.26"),
        (["Tokyo"], "no town named Tokyo is known in or near"),
        ("name,lat,lon\nA,42,13\nRome,north,east\n", "line 3: a site needs a number"),
        ("name,a,b\nRome,40,10\n", "needs the columns latitude and longitude"),
        ([["A", 142, 38]], "site 1: the latitude or the longitude is out of range"),
        ([["A", 42, 13, 0]], "the distance must be above 0"),
        (["A", 42, 13], "is neither"),
    ],
)
def test_bad_sites_are_refused_by_name(source, message, tmp_path):
    with pytest.raises(npp.InputError, match=message):
        read(source, tmp_path)


def test_counts_are_those_of_measuring_every_distance_on_the_globe():
    """The map is wide enough to distort the circles, and lies across the date line."""
    rng, n, region = np.random.default_rng(0), 6000, Region.box([20, 60, 150, -150], local=False)
    points = np.array([[-156.0, 24.0], [203.0, 24.3], [0.0, -40.0]])
    sites = Sites(["a", "b", "antipode"], points, np.array([100.0, 20.0, 1000.0]))
    degrees, ids = rng.normal(points[0], 1.0, (n, 2)), rng.integers(0, 100, n)
    magnitudes, censored = 2.5 + rng.exponential(0.5, n).round(1), np.arange(100) % 10 == 0
    counter = SiteCounts(SiteCircles.of(sites, region), [3.0, 4.0])
    for half in (0, 1):
        rows = ids // 50 == half
        events = ids[rows] % 50, 0.0 * ids[rows], magnitudes[rows], censored[:50]
        counter.add(npp.Simulations(*events, locations=region.locations(degrees[rows])))
    table = counter.table()
    for row in table[:4].itertuples():
        centre = np.full(n, row.longitude), np.full(n, row.latitude)
        near = pyproj.Geod(ellps="WGS84").inv(*centre, *degrees.T)[2] <= 1000 * row.km
        counts = np.bincount(ids[near & (magnitudes > row.magnitude - 0.01)], minlength=100)
        expected = [counts.mean(), (counts > 0).mean(), ((counts > 0) | censored).mean()]
        assert [row.mean, row.probability, row.max_probability] == pytest.approx(
            expected, abs=0.011
        )
    assert table.covered.tolist() == [1, 1, 1, 1, 0, 0] and table.probability[4:].isna().all()


def test_a_count_and_an_even_map_give_the_binomial_chance():
    grid = Grid.over(Region.box([0, 100, 0, 100], local=True), 10.0)
    sites = Sites(
        ["in a cell", "on the edge"], np.array([[33.0, 34], [0, 50]]), np.array([2, 30.0])
    )
    counts, censored = np.array([0, 3, 40, 500]), np.array([False, False, False, True])
    table = chances_by_map(sites, grid, np.full(100, 0.01), {3.0: counts}, censored)
    shares = np.pi * np.array([4, 450]) / 1e4
    chances = 1 - (1 - shares[:, None]) ** counts
    assert table.covered.tolist() == pytest.approx([1, 0.5])
    assert table["mean"].tolist() == pytest.approx(shares * counts.mean(), rel=1e-3)
    assert table.probability.tolist() == pytest.approx(chances.mean(axis=1), rel=1e-3)
    assert table.max_probability.tolist() == pytest.approx(
        (chances[:, :3].sum(1) + 1) / 4, rel=1e-3
    )


def test_a_circle_around_the_region_has_the_whole_forecast_and_the_page_says_so(located_task):
    models = {"poisson": Poisson(), "map": SmoothedSeismicity()}
    models = {name: model.fit(located_task) for name, model in models.items()}
    sites = [["all", 11, -139, 400], ["near", 10.5, -139], ["far", 20, -139]]
    options = npp.ForecastOptions(n_catalogs=200, cell=0.5, magnitudes=[2], sites=sites)
    issued = npp.forecast(located_task, models, options)
    whole, found = issued.periods.iloc[1], issued.sites.set_index(["model", "site", "magnitude"])
    assert found["mean"]["map", "all", 1.2] == pytest.approx(whole["mean"])
    assert found.probability["map", "all", 2] == pytest.approx(whole.p_M2)
    table = npp.show(issued).report.public[1]
    part = located_task.located.region.area / (np.pi * 400**2)
    assert table.columns["covered"] == [f"only {part:.0%}", "all", "not at all"]
    assert table.columns["M2+"][2] is None and "true chances are higher" in table.caption
    axes = draw(npp.show(issued).report.public[2]).axes[0]
    (marks,) = (line.get_xydata() for line in axes.lines if line.get_marker() == "^")
    places = located_task.located.region.coordinates(marks)
    np.testing.assert_allclose(places, [[-139, 11], [-139, 10.5]], atol=1e-6)
    assert {"all", "near", "far"} & {text.get_text() for text in axes.texts} == {"all", "near"}
    with pytest.raises(npp.InputError, match="for one forecast"):
        replace(options, rolling=True)


def test_the_margin_of_a_drawn_region_does_not_pass_for_quiet():
    x, y = np.mgrid[0:101:20, 0:101:20].reshape(2, -1).astype(float)
    catalog = npp.Catalog(np.arange(36.0), np.full(36, 3.0), details={"x": x, "y": y})
    space = npp.CatalogTask.of(catalog, m_cut=3, test=False, location_step=0).located
    sites = [["inside", 50, 50, 3], ["on the edge", 100, 50, 3], ["in the margin", 104, 50, 2]]
    assert space.region.contains(np.array([106.0, 50]))
    assert SiteCircles.read(sites, 25, space).covered.tolist() == pytest.approx([1, 0.5, 0])
    with pytest.raises(npp.InputError, match=r"set data\.region"):
        SiteCircles.read(sites[2:], 25, space)


def test_an_advisory_has_the_week_near_its_sites():
    catalog = npp.Catalog([0.0], [6.0], details={"x": np.ones(1), "y": np.full(1, 50.0)})
    sites = [["all", 1, 50, 60], ["far", 50, 1]]
    advisory = npp.advise(catalog, npp.NeuralAftershocks(), n_catalogs=100, sites=sites)
    week = advisory.table.query("period == '1 Week' and not larger and magnitude < 8")
    for column in ("mean", "probability"):
        expected = week[column].tolist() + [np.nan] * 5
        assert advisory.sites[column].tolist() == pytest.approx(expected, rel=1e-3, nan_ok=True)
    assert npp.show(advisory).report.public[2].columns["site"] == ["all", "far"]
