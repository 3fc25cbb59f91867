import json
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pyproj
import pytest

import npp
from baselines import SmoothedSeismicity
from npp.data.space.grid import Grid
from npp.data.space.locations import detect_steps
from npp.io.reading.regions import read_region
from npp.numerics.space.edges import Surroundings

CORNERS = [(33.0, -117.0), (33.0, -116.0), (34.2, -115.8), (34.0, -117.0)]


def catalog_at(**details):
    n, rng = len(next(iter(details.values()))), np.random.default_rng(0)
    return npp.Catalog(np.arange(n) * 1.0, rng.exponential(0.4, n).round(1), details=details)


def scattered(south, north, west, east, n=400):
    rng = np.random.default_rng(1)
    longitude = (rng.uniform(west, east, n) + 180) % 360 - 180
    return catalog_at(latitude=rng.uniform(south, north, n), longitude=longitude)


def task_of(catalog, **options):
    return npp.CatalogTask.of(catalog, m_cut=0, **options)


@pytest.mark.parametrize(
    "box",
    [
        [33, 34, -117, -116],
        [-48, -34, 165, -175],
        [-48, -34, 165, 185],
        [76, 85, -20, 60],
        [70, 90, -180, 180],
    ],
)
def test_areas_are_true_and_cells_cover_the_region(box):
    south, north, west, east = box
    along = np.linspace(west, east + 360 * (east < west), 3000)
    outline = np.append(along, along[::-1]), np.repeat([south, north], len(along))
    area = abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*outline)[0]) / 1e6
    region = read_region(box)
    assert region.area == pytest.approx(area, rel=1e-4)
    grid, drawn = Grid.over(region), region.draw(3000, np.random.default_rng(0))
    cells = grid.cells_of(drawn)
    assert region.contains(drawn).all() and (cells >= 0).all()
    offsets = (region.coordinates(drawn) - grid.origins[cells]) % 360
    assert offsets.max() <= grid.size
    assert grid.n_cells == pytest.approx((north - south) * np.ptp(along) / grid.size**2)


@pytest.mark.parametrize("box", [(-20, -15, 177, 184), (86, 90, -180, 180)])
def test_the_date_line_and_a_pole_are_locations_like_any_other(box):
    task = task_of(scattered(*box), region=list(box))
    assert len(task.catalog) == 400 and task.space.inside.all()
    for made in (task, task_of(task.catalog)):
        scores = SmoothedSeismicity().fit(made).score(made).location_score
        assert scores.mean() == pytest.approx(-np.log(task.space.region.area), abs=0.5)


def test_a_polygon_is_the_same_in_every_format(tmp_path):
    frame = pd.DataFrame(CORNERS, columns=["latitude", "longitude"])
    ring = [[lon, lat, 0] for lat, lon in [*CORNERS, CORNERS[0]]]
    feature = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}}
    texts = {
        "plain.csv": frame.to_csv(index=False),
        "other order.csv": frame[::-1]
        .set_axis(["Lat", "Lon (deg)"], axis=1)
        .iloc[:, ::-1]
        .to_csv(),
        "german.csv": "\ufeff" + frame.to_csv(index=False, sep=";", decimal=",") + ";\r\n",
        "bare.txt": "# corners\n" + frame.to_string(header=False, index=False),
        "region.geojson": json.dumps({"type": "FeatureCollection", "features": [feature]}),
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    np.save(tmp_path / "region.npy", CORNERS)
    expected = read_region(CORNERS)
    probes = np.random.default_rng(0).uniform([-117.5, 32.5], [-115.5, 34.5], (300, 2))
    for path in tmp_path.iterdir():
        region = read_region(path)
        assert region.area == pytest.approx(expected.area, rel=1e-4), path.name
        inside = region.contains(region.locations(probes))
        assert (inside == expected.contains(expected.locations(probes))).all(), path.name


@pytest.mark.slow
def test_a_csep_region_has_csep_s_cells():
    from csep.core.regions import italy_csep_region

    ours, theirs = Grid.over(read_region("italy")).origins, italy_csep_region().origins()
    assert {*map(tuple, ours.round(4))} == {*map(tuple, theirs.round(4))}


@pytest.mark.parametrize(
    ("region", "words"),
    [
        ([(-117, 33), (-116, 33), (-116, 34)], "latitude and longitude swapped"),
        ([CORNERS[i] for i in (0, 2, 1, 3)], "crosses itself"),
        (CORNERS[:2], "three corners"),
        ([34, 33, -117, -116], r"must be \[south, north, west, east\]"),
        ([33, 34, -117], "four numbers"),
        ([-60, 60, -180, -60], "too large for one flat map"),
        ([0, 1, 0, 1], "None of the 400 events"),
        ("atlantis", "no region file atlantis. CSEP's regions are california"),
    ],
)
def test_a_bad_region_is_refused_with_its_cause(region, words):
    with pytest.raises(npp.InputError, match=words):
        task_of(scattered(33, 34, -117, -116), region=region)


def test_bad_coordinates_stop_only_the_models_that_read_them():
    good = scattered(33, 34, -117, -116).details
    lost, far = good["latitude"].copy(), good["longitude"].copy()
    lost[[5, 9]], far[7] = np.nan, 60.0
    for details, words in (
        ({"latitude": good["longitude"], "longitude": good["latitude"]}, "swapped"),
        (good | {"longitude": 1000 * good["longitude"]}, "out of range.*data.x_column"),
        (good | {"latitude": lost}, "2 of the 400 events have no location"),
        (good | {"longitude": far}, "longitude 60 is more than 4,000 km"),
        ({"latitude": good["latitude"]}, "has no longitude"),
        ({name: np.ones(400) for name in good}, "the same location"),
    ):
        task = task_of(catalog_at(**details))
        with pytest.raises(npp.InputError, match=words):
            SmoothedSeismicity().fit(task)
    task = task_of(
        catalog_at(**good | {"latitude": lost, "longitude": far}), region=[33, 34, -117, -116]
    )
    assert task.source.counts == {"outside_region": 1, "no_location": 2}
    with pytest.raises(npp.InputError, match="if the two coordinates were swapped"):
        task_of(scattered(40, 42, 12, 14), region=[12, 14, 40, 42])


def test_the_default_region_is_blind_to_the_test_period_and_leaves_nothing_out():
    catalog = scattered(33, 34, -117, -116)
    latitude = catalog.details["latitude"].copy()
    latitude[-3] = 36.0
    task = task_of(replace(catalog, details=catalog.details | {"latitude": latitude}))
    assert task.space.region.is_same(task_of(catalog).space.region) and len(task.catalog) == 400
    np.testing.assert_array_equal(task.space.locations[:-3], task_of(catalog).space.locations[:-3])
    run = npp.compare(task, {"map": SmoothedSeismicity()})
    assert run.scores.location_score.isna().tolist()[-4:] == [False, True, False, False]
    facts = run.summary["models"]["map"]
    parts = facts["time_ll"] + facts["location_ll"] + facts["magnitude_ll"]
    assert facts["joint_ll"] == pytest.approx(parts)
    assert run.summary["space"]["n_outside_region"] == 1


def test_steps_are_found_also_where_only_a_part_has_them():
    exact = np.random.default_rng(0).uniform([13, 42], [15, 44], (3000, 2))
    assert detect_steps(exact) == [0]
    assert detect_steps(exact.round(2).astype(np.float32).astype(float)) == [0.01]
    assert detect_steps((np.rint(60 * exact) / 60).round(4)) == [1 / 60]
    assert detect_steps(np.vstack([exact[:200].round(1), exact[200:].round(3)])) == [0.1, 0.001]


def test_rounded_and_repeated_locations_earn_no_spike():
    box, catalog = [33, 34, -117, -116], scattered(33, 34, -117, -116, n=1500)
    rounded = task_of(catalog_at(**{k: v.round(1) for k, v in catalog.details.items()}), region=box)
    assert rounded.space.steps == [0.1] and rounded.space.inside.all()
    score = SmoothedSeismicity(neighbours=1).fit(rounded).score(rounded).location_score.mean()
    assert score == pytest.approx(-np.log(rounded.space.region.area), abs=0.05)
    fixed = {k: np.where(np.arange(1500) % 2, v[0], v) for k, v in catalog.details.items()}
    task = task_of(catalog_at(**fixed), region=box)
    assert task.space.n_repeated == 750
    distances = np.hypot(*(task.space.locations[1::2] - task.space.locations[0]).T)
    assert 0.24 < distances.max() <= 0.25
    best = SmoothedSeismicity().fit(task).score(task).location_score.max()
    assert best < np.log(0.5 / (np.pi * 0.25**2)) + 1
    other = task_of(catalog_at(**fixed), region=box, seed=1)
    assert (other.space.locations[1::2] != task.space.locations[1::2]).all()


@pytest.mark.parametrize(
    ("header", "scale", "shift", "note"),
    [
        ("X (km),Y (km)", 1, 0, None),
        ("easting_m,northing_m", 1000, 0, None),
        ("x,y", 1, 0, "taken as km"),
        ("x,y", 1000, 500, "taken as metres"),
    ],
)
def test_local_coordinates_of_a_mine(tmp_path, header, scale, shift, note):
    locations = shift + np.random.default_rng(0).uniform(0, [0.8, 0.5], (300, 2))
    frame = catalog_at(x=scale * locations[:, 0], y=scale * locations[:, 1]).to_frame()
    frame.columns = ["days", "magnitude", *header.split(",")]
    frame.to_csv(tmp_path / "mine.csv", index=False)
    catalog = npp.read_catalog(tmp_path / "mine.csv")
    assert [note in text for text in catalog.source.notes if "x and y" in text] == [True] * bool(
        note
    )
    task = task_of(catalog, region=[shift, shift + 0.5, shift, shift + 0.8])
    np.testing.assert_allclose(task.space.locations, locations)
    assert task.space.floor < 0.001
    scores = SmoothedSeismicity().fit(task).score(task)
    assert scores.location_score.mean() == pytest.approx(-np.log(0.4), abs=0.05)


def test_subsets_share_their_surroundings_and_compute_each_once(located_task):
    space = replace(located_task.located)
    early = space.subset(slice(50))
    some = space.subset(slice(20, 100)).subset(np.arange(80) % 3 == 0)
    with mock.patch.object(Surroundings, "of", wraps=Surroundings.of) as computed:
        found = [part.surroundings for part in (early, some, space)]
    assert sum(len(call.args[1]) for call in computed.call_args_list) == len(space.locations)
    for part, shared in zip((early, some, space), found, strict=True):
        alone = Surroundings.of(space.region.edges, part.locations, space.floor)
        np.testing.assert_equal(vars(shared), vars(alone))
