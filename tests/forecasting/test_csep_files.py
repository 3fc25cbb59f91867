"""The exported files, as pyCSEP reads them."""

from dataclasses import replace

import csep
import numpy as np
import pandas as pd
import pytest
from csep.core import regions
from csep.core.catalogs import CSEPCatalog

import npp
from baselines import Poisson, SmoothedSeismicity
from npp.data.space.grid import Grid
from npp.forecasting import gridded
from npp.forecasting.csep import wrap_longitudes
from npp.forecasting.gridded import GriddedForecast
from npp.io.reading.regions import read_region


def numbered(grid):
    """Each cell's rate is its number, so that a cell is known wherever it is written."""
    return GriddedForecast(grid, 1.0 + np.arange(grid.n_cells), np.array([4.0]), np.ones(1))


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        pytest.param("california", regions.california_relm_region, marks=pytest.mark.slow),
        pytest.param("italy", regions.italy_csep_region, marks=pytest.mark.slow),
        ("new_zealand", regions.nz_csep_region),
    ],
)
def test_a_gridded_file_has_the_cells_of_pycsep_s_region_in_their_order(tmp_path, name, theirs):
    grid, region = Grid.over(read_region(name)), theirs()
    numbered(grid).write(tmp_path / "map.dat")
    loaded = csep.load_gridded_forecast(str(tmp_path / "map.dat"))
    np.testing.assert_allclose(loaded.region.origins(), region.origins(), atol=1e-9, rtol=0)
    np.testing.assert_array_equal(loaded.spatial_counts(), 1 + grid.cells_at(region.midpoints()))


def across_the_date_line(catalog, middle):
    """The catalog moved to this longitude, and written from −180 to 180 as agencies do."""
    moved = catalog.details["longitude"] + 138.75 + middle
    return replace(catalog, details=catalog.details | {"longitude": (moved + 180) % 360 - 180})


@pytest.mark.parametrize("middle", [179.6, -179.6])
def test_across_the_date_line_both_files_agree_with_the_observed_catalog(located, tmp_path, middle):
    catalog = across_the_date_line(located, middle)
    task = npp.CatalogTask.of(catalog, m_cut=1.0, region=[10, 12, middle - 1.4, middle + 1.4])
    options = npp.ForecastOptions(horizon=5, n_catalogs=100, cell=0.1, m_max=2.0)
    model = SmoothedSeismicity().fit(task)
    mapped = npp.forecast(task, {"map": model}, options, csep_dir=tmp_path).maps["map"]
    loaded = csep.load_gridded_forecast(str(tmp_path / "map/0000.dat"))
    west = loaded.region.origins()[:, 0]
    assert (west[0], west[-1]) == (-180, 179.9) and (np.diff(west) >= 0).all()
    simulated = pd.read_csv(tmp_path / "map/0000.csv")
    observed = task.catalog.to_frame().rename(columns={"longitude": "lon", "latitude": "lat"})
    for events in (simulated, observed[: len(observed) // 2]):
        assert events.lon.between(-180, -178).any() and events.lon.between(178, 180).any()
        rows = [(i, 0, e.lat, e.lon, 0, 1.0) for i, e in enumerate(events.itertuples())]
        assert CSEPCatalog(data=rows).filter_spatial(loaded.region).event_count == len(events)
        theirs = loaded.spatial_counts()[loaded.region.get_index_of(events.lon, events.lat)]
        ours = mapped.expected()[mapped.grid.cells_at(events[["lon", "lat"]].to_numpy())]
        np.testing.assert_allclose(theirs, ours, rtol=1e-3)


def test_borrowed_longitudes_are_wrapped_too(located, tmp_path):
    to_360 = replace(
        located, details=located.details | {"longitude": located.details["longitude"] % 360}
    )
    task = npp.CatalogTask.of(to_360, m_cut=1.0)
    options = npp.ForecastOptions(n_catalogs=20)
    npp.forecast(task, {"poisson": Poisson().fit(task)}, options, csep_dir=tmp_path)
    assert pd.read_csv(tmp_path / "poisson/0000.csv").lon.dropna().between(-141, -137).all()
    edges = wrap_longitudes(np.array([179.99999999, 180, -180, -181.7, 360]))
    assert edges.tolist() == [-180, -180, -180, 178.3, 0]


def test_local_coordinates_are_not_wrapped(tmp_path):
    numbered(Grid.over(read_region([0, 100, 100, 300], local=True), 50)).write(tmp_path / "map.dat")
    assert (
        np.loadtxt(tmp_path / "map.dat")[:, 0].tolist()
        == np.repeat([100, 150, 200, 250], 2).tolist()
    )


def test_cells_that_straddle_the_date_line_are_not_written(tmp_path, monkeypatch):
    warnings = []
    monkeypatch.setattr(
        gridded.log, "warning", lambda text, *values: warnings.append(text % values)
    )
    numbered(Grid.over(read_region([10, 12, 178, -178]), 0.7)).write(tmp_path / "across.dat")
    numbered(Grid.over(read_region([10, 12, 170, 174]), 0.7)).write(tmp_path / "beside.dat")
    assert [path.name for path in tmp_path.iterdir()] == ["beside.dat"]
    assert len(warnings) == 1 and "cells of 0.7° do not meet at the date line" in warnings[0]
