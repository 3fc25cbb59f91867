"""The area that holds nine tenths of an advisory's map, and the maps that show it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import npp
from npp.core.figures import Map
from npp.data.space.grid import Grid
from npp.data.space.region import Region
from npp.forecasting.aftershock_area import aftershock_area
from npp.report.map_charts import _close_up
from npp.report.map_drawing import draw_map

GRID = Grid.over(Region.box([-100, 100, -100, 100], local=True), 2.0)
# A Gaussian holds nine tenths within this many standard deviations, in two dimensions.
REACH = np.sqrt(stats.chi2.ppf(0.9, 2))


def gaussian(centre, along, across, strike=0.0, grid=GRID):
    east, north = (grid.region.locations(grid.origins + grid.size / 2) - centre).T
    sine, cosine = np.sin(np.radians(strike)), np.cos(np.radians(strike))
    u, v = (east * sine + north * cosine) / along, (east * cosine - north * sine) / across
    density = np.exp(-(u**2 + v**2) / 2) * grid.areas
    return density / density.sum()


@pytest.mark.parametrize("in_degrees", [False, True])
def test_the_area_of_a_gaussian_is_its_ellipse(in_degrees):
    grid = Grid.over(Region.box([59, 61, 178, -178], local=False), 0.04) if in_degrees else GRID
    area = aftershock_area(grid, gaussian([10, -5], 25, 10, 130, grid))
    assert area.share == pytest.approx(0.9, abs=0.005) and area.strike == pytest.approx(130, abs=1)
    # Smoothing makes it a little rounder.
    assert [area.length, area.width] == pytest.approx([50 * REACH, 20 * REACH], rel=0.05)
    assert area.region.area == pytest.approx(np.pi * 250 * REACH**2, rel=0.03)


def test_the_widest_zone_has_a_map_though_its_grid_spans_the_globe():
    place = {"longitude": np.full(1, 140.0), "latitude": np.full(1, 30.0)}
    catalog = npp.Catalog([0.0], [7.0], details=place)
    advisory = npp.advise(catalog, npp.NeuralAftershocks(), n_catalogs=10, radius=10_000)
    grid = advisory.map.grid
    assert grid.areas.sum() == pytest.approx(grid.region.area, rel=0.01)
    assert advisory.area.length < 1500 and "Aftershock area" in npp.show(advisory)._repr_html_()


def test_specks_are_left_out_and_the_rest_makes_up_for_them():
    shares = 0.7 * gaussian([-40, 0], 8, 8) + 0.25 * gaussian([50, 0], 6, 6)
    shares += sum(0.01 * gaussian([x, 80], 1, 1) for x in range(-80, 81, 40))
    area = aftershock_area(GRID, shares)
    centres = np.array([ring.mean(axis=0) for ring in area.outlines])
    np.testing.assert_allclose(centres, [[-40, 0], [50, 0]], atol=1)
    assert 0.9 <= shares[area.region.contains(GRID.origins + 1)].sum() < 0.91


@pytest.mark.parametrize("cells", [slice(None), slice(5050, 5051)], ids=["even", "one cell"])
def test_an_even_map_and_a_single_cell_have_an_area_within_the_zone(cells):
    shares = np.zeros(GRID.n_cells)
    shares[cells] = 1
    area = aftershock_area(GRID, shares / shares.sum())
    assert area.share >= 0.9 and GRID.region.shape.covers(area.region.shape)
    assert 0.4 < area.region.area / (4 * shares.sum()) < 2


def test_the_page_describes_and_frames_the_area_and_names_the_zone_that_is_counted():
    catalog = npp.Catalog([0.0], [6.0], details={"x": np.zeros(1), "y": np.zeros(1)})
    advisory = npp.advise(catalog, npp.NeuralAftershocks(), n_catalogs=10, radius=100)
    assert "km across" in npp.show(advisory).report.facts["Aftershock area"]
    oblique = replace(advisory.map, grid=GRID, shares=gaussian([0, 0], 14, 7, 50))
    report = npp.show(replace(advisory, map=oblique)).report
    words = r"about 6[01] km long and 3[0-2] km wide, running roughly northeast to southwest\."
    assert re.match(words, report.facts["Aftershock area"])
    (chart,) = (item for item in report.public if item.title == "Where")
    assert "for a wider zone: 100 km around" in chart.caption
    draw_map(axes := Figure().add_subplot(), chart.panels[1], (4, 4))
    assert 30 < axes.get_xlim()[1] < 50 and -50 < axes.get_ylim()[0] < -30


def test_colours_and_close_ups_go_where_the_events_are_expected():
    shares = gaussian([20, 30], 5, 5) + 1e-12
    panel = Map(GRID.region, "", GRID.corners, GRID.image(shares))
    draw_map(axes := Figure().add_subplot(), panel, (4, 4))
    # Of a Gaussian, the share q lies where the density is below q times its peak.
    assert axes.collections[0].norm.vmin / shares.max() == pytest.approx(0.02, rel=0.2)
    west, south, east, north = _close_up(GRID, shares)
    assert -10 < west < 10 and 30 < east < 50 and south < 20 and north > 40
    assert _close_up(GRID, gaussian([20, 30], 50, 50)) is None
