"""Repeated rows, near-duplicates and event types."""

import numpy as np
import pandas as pd
import pytest

from baselines import simulate_catalog
from npp import read_catalog


def events(n=200, resolution="ms", days=100):
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.sort(rng.uniform(0, days, n)), "D")
    frame = pd.DataFrame({"time": times.floor(resolution), "remark": "Some Sea"})
    frame["mag"] = (2 + rng.exponential(0.43, n)).round(1)
    return frame.assign(lat=rng.uniform(40, 44, n).round(3), lon=rng.uniform(9, 15, n).round(3))


@pytest.mark.parametrize("resolution", ["ms", "s", "min"])
def test_rows_repeated_in_every_cell_are_dropped_wherever_they_stand(tmp_path, resolution):
    frame = events(resolution=resolution)
    other = frame[:1].assign(remark="another agency's")
    pd.concat([frame, frame[50:70], other]).to_csv(tmp_path / "a.csv", index=False)
    catalog = read_catalog(tmp_path / "a.csv")
    assert len(catalog) == 201 and catalog.source.counts["repeated_row"] == 20


@pytest.mark.parametrize(("resolution", "days"), [("D", 100), ("min", 0.2), ("s", 0.003)])
def test_identical_rows_that_coarse_times_explain_are_kept(resolution, days):
    frame = events(resolution=resolution, days=days)[["time", "mag"]]
    catalog = read_catalog(frame)
    assert frame.duplicated().any() and len(catalog) == 200 and "kept" in catalog.source.notes[0]


def test_near_duplicates_are_warned_of_and_aftershocks_are_not():
    frame = events()
    second = frame[::10].assign(time=frame.time[::10] + pd.Timedelta("1.7s"), lat=frame.lat + 0.04)
    catalog = read_catalog(pd.concat([frame, second]))
    assert len(catalog) == 220 and catalog.source.counts["near_duplicates"] == 20
    busy = simulate_catalog(days=300).to_frame().assign(lat=40.0, lon=10.0)
    assert "near_duplicates" not in read_catalog(busy).source.counts


def test_only_what_is_known_to_be_no_earthquake_is_advised_away():
    kinds = [
        "EQ",
        "F",
        "induced or triggered event",
        "xq",
        "",
        "quarry blast",
        "not existing",
        "Sm",
    ]
    frame = events(8).assign(type=kinds, mag=np.arange(8.0))
    catalog = read_catalog(frame)
    assert (catalog.source.counts["deleted"], catalog.source.counts["not_earthquakes"]) == (1, 2)
    assert "types xq are taken" in " ".join(catalog.source.notes)
    chosen = read_catalog(frame, event_type="earthquake")
    assert chosen.magnitudes.tolist() == [0, 1, 2, 3, 4]
    assert "not earthquakes" not in " ".join(chosen.source.notes)
    assert read_catalog(frame, event_type=kinds[2]).magnitudes.tolist() == [2]


def test_a_type_that_is_rare_in_a_long_file_is_found_and_a_magnitude_type_is_not_one():
    frame = events(5000).assign(type="")
    frame.loc[3333, "type"] = "explosion"
    assert len(read_catalog(frame, event_type="earthquake")) == 4999
    assert "event_type" not in read_catalog(frame.assign(type=["ML", "Mw"] * 2500)).details


def test_near_duplicates_in_whole_minutes():
    frame = events(resolution="min")
    merged = pd.concat([frame, frame[::2].assign(lat=frame.lat + 0.04)])
    assert read_catalog(merged).source.counts["near_duplicates"] == 100


def test_an_event_that_is_said_to_be_not_natural_is_no_earthquake():
    kinds = ["天然地震", "非天然地震", "塌陷", "天然地震"]
    frame = pd.DataFrame({"time": range(4), "mag": [1.0, 2.0, 3.0, 4.0], "type": kinds})
    assert list(read_catalog(frame, event_type="earthquake").magnitudes) == [1, 4]


@pytest.mark.parametrize(("row", "noted"), [(97, True), (10, False)])
def test_a_recent_event_without_a_magnitude_is_noted(row, noted):
    frame = pd.DataFrame({"time": range(100), "mag": np.where(np.arange(100) == row, np.nan, 2.5)})
    notes = " ".join(read_catalog(frame).source.notes)
    assert (f"no magnitude: 1, the first at {row} days" in notes) == noted
