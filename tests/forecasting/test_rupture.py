"""An advisory whose zone lies around a rupture that the user gives."""

import json

import numpy as np
import pandas as pd
import pytest

import npp
from npp.io.reading.ruptures import read_rupture

EPICENTRE = np.array([179.9, -30.0])
# About 96 km from west to east, across the date line, and 44 km from north to south.
CORNERS = [(179.8, -30.2), (-179.2, -30.2), (-179.2, -29.8), (179.8, -29.8)]
AREA, AROUND = 96.5 * 44.3, 2 * (96.5 + 44.3) * 10 + np.pi * 10**2
TRACE = [(179.8, -30.0), (-179.7, -30.0), (-179.2, -30.0)]
TRACE_AREA = 96.5 * 20 + np.pi * 10**2


def table(points, header=""):
    return header + "".join(f"{a} {b}\n" for a, b in points)


def shakemap(*rings):
    geometry = {"type": "MultiPolygon", "coordinates": [list(rings)]}
    features = [{"type": "Feature", "geometry": geometry}]
    return json.dumps({"type": "FeatureCollection", "features": features})


def vertical(west, east):
    return [(west, -30, 0), (east, -30, 0), (east, -30, 15), (west, -30, 15), (west, -30, 0)]


@pytest.mark.parametrize(
    ("text", "area"),
    [
        (table(CORNERS, "lon lat\n"), AREA + AROUND),
        (table(point[::-1] for point in CORNERS), AREA + AROUND),
        (shakemap([*CORNERS, CORNERS[0]]), AREA + AROUND),
        (table(TRACE), TRACE_AREA),
        (json.dumps({"type": "LineString", "coordinates": TRACE}), TRACE_AREA),
        ("LINESTRING (179.8 -30, -179.2 -30)", TRACE_AREA),
        (table(TRACE[::2], "lon lat\n"), TRACE_AREA),
        (shakemap(vertical(179.8, -179.7), vertical(-179.7, -179.2)), TRACE_AREA),
    ],
    ids=[
        "corners",
        "latitude first",
        "geojson",
        "trace",
        "line",
        "wkt",
        "two points",
        "vertical segments",
    ],
)
def test_the_zone_is_the_rupture_and_its_margin(tmp_path, text, area):
    (tmp_path / "fault.txt").write_text(text)
    rupture = read_rupture(tmp_path / "fault.txt", EPICENTRE, False, 10.0)
    assert rupture.region.area == pytest.approx(area, rel=0.01)


def test_a_bent_trace_is_not_filled():
    region = read_rupture([(0, 0), (50, 30), (100, 0)], np.zeros(2), True, 5.0).region
    assert region.contains(np.array([(50, 30), (50, 10)])).tolist() == [True, False]


@pytest.fixture(scope="module")
def catalog():
    """For years, one event a month lies by the fault and three lie north of it."""
    days = np.arange(-1500.0, -40, 7.5)
    rows = [(day, 3.2, -30.0 if i % 4 == 0 else -29.55, 179.9) for i, day in enumerate(days)]
    rows += [(0, 6.8, -30, 179.9), (0.1, 4, -30.02, -179.25), (0.2, 6.3, -29.7, 179.9)]
    rows += [(0.3, 3.5, -30.0, -179.3)]
    return npp.read_catalog(pd.DataFrame(rows, columns=["time", "mag", "lat", "lon"]))


def test_counts_text_map_and_background_are_those_of_the_zone(catalog):
    options = {"m_cut": 3.0, "n_catalogs": 20, "m_max": 7.0}
    circle, fault = (
        npp.advise(catalog, npp.NeuralAftershocks(), **options, **zone)
        for zone in ({}, {"rupture": np.array(TRACE)[:, ::-1]})
    )
    assert circle.aftershocks.magnitudes.tolist() == [6.3]
    assert fault.aftershocks.magnitudes.tolist() == [4.0, 3.5]
    assert fault.in_zone(catalog)[-4:].tolist() == [True, True, False, True]
    assert any(text.startswith("M6.3 of 0.2 days lies 14 km outside") for text in fault.alerts)
    assert any("trained on circles" in text for text in set(fault.warnings) - {*circle.warnings})
    rates = [advisory.parameters.background["mean"] for advisory in (fault, circle)]
    assert rates == pytest.approx([1 / 30, 4 / 30], rel=0.1)
    assert fault.normal.per_year == pytest.approx(12, abs=0.5)
    assert fault.map.grid.region is fault.rupture.region and fault.rupture.margin == 19
    east = fault.map.grid.origins[:, 0] % 360  # the middle of the fault has had no aftershock yet
    assert fault.map.shares[(east > 180.1) & (east < 180.5)].sum() > 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rupture": "nowhere.txt"}, "There is no file nowhere.txt"),
        ({"rupture": [(-31, 179), (-31, 180)]}, "lies 111 km from the given rupture"),
        ({"rupture": TRACE}, "out of range. Are latitude and longitude swapped"),
        ({"rupture": [(-30, 179.9)]}, "of a single point"),
        ({"rupture": [("a", "b")]}, "cannot be read as a polygon or a trace"),
        ({"rupture": [(-30, 179), (-30, 180)], "margin": 9000}, "too large for one flat map"),
        ({"rupture": TRACE, "margin": 0}, "margin must be above 0"),
        ({"rupture": TRACE, "radius": 50}, "set margin and not radius"),
        ({"margin": 5}, "margin needs a rupture"),
        ({"rupture": TRACE, "catalog": npp.Catalog([0.0], [6.0])}, "has a location"),
    ],
)
def test_a_bad_rupture_is_named(catalog, options, message):
    with pytest.raises(npp.InputError, match=message):
        npp.advise(**{"catalog": catalog, "model": npp.NeuralAftershocks()} | options)


def test_a_trace_is_read_from_a_gis_file(tmp_path):
    line = "<LineString><coordinates>179.8,-30 -179.2,-30</coordinates></LineString>"
    path = tmp_path / "fault.kml"
    path.write_text(f"<kml><Document><Placemark>{line}</Placemark></Document></kml>")
    region = read_rupture(path, EPICENTRE, False, 10.0).region
    assert region.area == pytest.approx(TRACE_AREA, rel=0.01)
