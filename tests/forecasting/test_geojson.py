"""Maps as GeoJSON."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely

import npp
from baselines import Poisson, SmoothedSeismicity
from npp.data.space.grid import Grid
from npp.forecasting.geojson import advisory_geojson, forecast_geojson, write_geojson


def cells_of(collection):
    """Check what RFC 7946 asks of the geometries, and give them with each property's values."""
    features = [f for f in collection["features"] if "name" not in f["properties"]]
    shapes = shapely.from_geojson([json.dumps(feature["geometry"]) for feature in features])
    parts = shapely.get_parts(shapes)
    assert shapely.is_valid(parts).all() and shapely.is_ccw(shapely.get_exterior_ring(parts)).all()
    west, _, east, _ = shapely.bounds(parts).T
    assert west.min() >= -180 and east.max() <= 180 and (east - west).max() < 1
    names = features[0]["properties"]
    return shapes, {name: np.array([f["properties"][name] for f in features]) for name in names}


@pytest.fixture(scope="module")
def advisory():
    details = {"longitude": np.array([179.95]), "latitude": np.array([-30.0])}
    catalog = npp.Catalog([0.0], [6.4], details=details)
    return npp.advise(catalog, npp.NeuralAftershocks(), n_catalogs=100)


def test_an_advisorys_cells_hold_its_week_on_both_sides_of_the_date_line(advisory, tmp_path):
    write_geojson(advisory_geojson(advisory), tmp_path / "map.geojson")
    collection = json.loads((tmp_path / "map.geojson").read_text())
    shapes, values = cells_of(collection)
    week = advisory.table.query("period == '1 Week' and magnitude == 3")
    assert values["expected_M3"].sum() == pytest.approx(week["mean"].item(), rel=1e-4)
    assert (collection["start"], collection["end"]) == (0, 7)
    peak = values["p_M3"].argmax()
    assert shapes[peak].distance(shapely.Point(179.95, -30)) < 0.02
    assert shapely.intersects_xy(shapes, -179.9, -30.001).any()
    share, counts = advisory.map.shares.max(), advisory.counts[:, week.index[0]]
    assert values["p_M3"][peak] == pytest.approx(1 - ((1 - share) ** counts).mean(), rel=1e-3)


def test_the_aftershock_area_is_cut_at_the_date_line_and_holds_nine_tenths(advisory):
    collection = advisory_geojson(advisory)
    (cells, values), last = cells_of(collection), collection["features"][-1]
    area = shapely.from_geojson(json.dumps(last["geometry"]))
    assert area.is_valid and [part.exterior.is_ccw for part in area.geoms] == [True, True]
    assert area.bounds[::2] == (-180, 180) and last["properties"]["name"] == "aftershock area"
    inside = shapely.contains(area, shapely.centroid(cells))
    assert np.average(inside, weights=values["expected_M3"]) == pytest.approx(0.9, abs=0.01)
    km2 = area.area * 111.2**2 * np.cos(np.radians(30))
    assert last["properties"]["area_km2"] == pytest.approx(km2, rel=0.01)


def test_a_fine_map_is_made_coarser_and_a_cell_on_the_date_line_is_cut(advisory, monkeypatch):
    monkeypatch.setattr("npp.forecasting.geojson._MOST_CELLS", 100)
    grid = Grid.over(advisory.map.grid.region, 0.013)
    uniform = replace(advisory.map, grid=grid, shares=np.full(grid.n_cells, 1 / grid.n_cells))
    shapes, values = cells_of(advisory_geojson(replace(advisory, map=uniform)))
    assert 50 < len(shapes) <= 100 and (shapely.get_num_geometries(shapes) == 2).any()
    assert shapely.area(shapes) == pytest.approx(shapely.union_all(shapes).area / len(shapes))
    assert values["expected_M3"].sum() == pytest.approx(advisory.counts[:, 7].mean(), rel=1e-4)


def test_a_forecasts_cells_are_those_of_its_map(located_task):
    models = {"poisson": Poisson(), "map": SmoothedSeismicity()}
    models = {name: model.fit(located_task) for name, model in models.items()}
    issued = npp.forecast(located_task, models, npp.ForecastOptions(n_catalogs=100, cell=0.25))
    collection, found = forecast_geojson(issued), issued.maps["map"]
    shapes, values = cells_of(collection)
    cells = found.grid.cells_at(shapely.get_coordinates(shapely.centroid(shapes)))
    assert values["expected_M1.2"] == pytest.approx(found.expected()[cells], rel=1e-4)
    assert values["p_M3"] == pytest.approx(1 - np.exp(-found.expected(3)[cells]), rel=1e-4)
    assert collection["model"] == "map" and collection["start"].endswith("Z")
    with pytest.raises(npp.InputError, match="no map of poisson"):
        forecast_geojson(issued, "poisson")


def test_local_coordinates_are_not_passed_off_as_degrees(tmp_path):
    catalog = npp.Catalog([0.0], [4.0], details={"x": np.ones(1), "y": np.ones(1)})
    advisory = npp.advise(catalog, npp.NeuralAftershocks(), n_catalogs=10)
    write_geojson(advisory_geojson(advisory), tmp_path / "map.geojson")
    assert advisory.map is not None and not list(tmp_path.iterdir())
