# Samples of file formats keep their lines whole.
# ruff: noqa: E501

import gzip
import json
import subprocess
import sys
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import npp
from npp import InputError, read_catalog
from npp.data.magnitudes import b_positive
from npp.io.reading.formats import files

FRAME = pd.DataFrame(
    {
        "time": pd.to_datetime(["2016-08-24 01:36:32.50", "2016-12-31 23:40:17.00"]),
        "latitude": [42.7, 42.8],
        "longitude": [13.2, 13.1],
        "depth": [8.1, 9.2],
        "magnitude": [6.0, 6.5],
    }
)
CLOCKS = ("2016 8 24 1 36 32.5", "2016 12 31 23 40 17")
HYPOCENTRES = ("42.7 13.2 8.1", "42.8 13.1 9.2")


def rows(template):
    return "".join(
        template.format(t=t, p=p, m=m, i=i) + "\n"
        for i, (t, p, m) in enumerate(zip(CLOCKS, HYPOCENTRES, (6, 6.5), strict=True), 1)
    )


def quakeml_event(number, row):
    def origin(name, time):
        values = {
            "time": time,
            "latitude": row.latitude,
            "longitude": row.longitude,
            "depth": row.depth * 1000,
        }
        return (
            f'<origin publicID="smi:x/{name}{number}">'
            + "".join(f"<{k}><value>{v}</value></{k}>" for k, v in values.items())
            + "</origin>"
        )

    return (
        f'<event publicID="smi:x/e{number}"><description><text>x</text><type>region name</type></description>'
        + origin("first", "2000-01-01T00:00:00Z")
        + origin("best", row.time.isoformat() + "Z")
        + f'<magnitude publicID="smi:x/a{number}"><mag><value>1</value></mag></magnitude>'
        + f'<magnitude publicID="smi:x/b{number}"><mag><value>{row.magnitude}</value></mag></magnitude>'
        + f"<preferredOriginID>smi:x/best{number}</preferredOriginID><preferredMagnitudeID>smi:x/b{number}</preferredMagnitudeID></event>"
    )


QUAKEML = (
    '<?xml version="1.0"?><q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">'
    f'<eventParameters publicID="smi:x/all">{"".join(map(quakeml_event, (1, 2), FRAME.itertuples()))}</eventParameters></q:quakeml>'
)
CSEP = "13.2,42.7,6,2016-08-24T01:36:32.5,8.1,0,a\n13.1,42.8,6.5,2016-12-31T23:40:17.0,9.2,0,b\n"
TEXTS = {
    "QuakeML": QUAKEML,
    "ZMAP": "13.2 42.7 2016.645 8 24 6 8.1 1 36 32.5\n13.1 42.8 2017.000 12 31 6.5 9.2 23 40 17\n",
    "GrowClust": rows("{t} {i} {p} {m}" + " 0" * 14),
    "hypoDD": rows("{i} {p} 0 0 0 0 0 0 {t} {m} 1 1 1 1 0.1 0.1 1"),
    "Tan et al. (2021)": "The catalog, version 5 of 2021.\nEach line gives the year and month and day of one event with its depth and more\n"
    + rows("{t} {p} 0.1 0.1 20 0.3 1.0 {m} {i}"),
    "CSEP CSV": CSEP,
    "text separated by commas": "year,month,day,hour,minute,second,lat,lon,dep,ml_mean,ml_median,mw,id\n"
    + rows("{t} {p} 1 1 {m} {i}").replace(" ", ","),
    "GeoJSON": json.dumps(
        {
            "type": "FeatureCollection",
            "features": [
                {
                    "properties": {"time": r.time.value // 10**6, "mag": r.magnitude},
                    "geometry": {"coordinates": [r.longitude, r.latitude, r.depth]},
                }
                for r in FRAME.itertuples()
            ],
        }
    ),
}


def assert_is_the_frame(catalog):
    pd.testing.assert_frame_equal(catalog.to_frame()[FRAME.columns], FRAME, check_dtype=False)


@pytest.mark.parametrize("name", TEXTS)
def test_formats_are_known_by_content_plain_or_packed(tmp_path, name):
    (tmp_path / "plain").write_text(TEXTS[name])
    (tmp_path / "gzip").write_bytes(gzip.compress(TEXTS[name].encode()))
    with zipfile.ZipFile(tmp_path / "zip", "w") as archive:
        archive.writestr("folder/events", TEXTS[name])
        archive.writestr("__MACOSX/._events", "x")
    for path in tmp_path.iterdir():
        assert_is_the_frame(catalog := read_catalog(path))
        assert catalog.source.format == name


def test_parquet_workbooks_and_obspy(tmp_path):
    FRAME.to_parquet(tmp_path / "a.parquet")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["Made in 2024"]}).to_excel(book, sheet_name="notes", index=False)
        FRAME.to_excel(book, sheet_name="events", index=False, startrow=2)
    FRAME.assign(date=FRAME.time.dt.normalize(), time=FRAME.time.dt.time).to_excel(
        tmp_path / "b.xlsx"
    )
    for path in tmp_path.iterdir():
        assert_is_the_frame(read_catalog(path))
    (tmp_path / "a.xml").write_text(QUAKEML)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import obspy
    assert_is_the_frame(read_catalog(obspy.read_events(tmp_path / "a.xml")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (QUAKEML.replace("?>", '?><!DOCTYPE q [<!ENTITY a "b">]>'), "DTD or entities"),
        (QUAKEML[:-40], "not well-formed"),
        ('{"features": [{"properties": ', "not valid JSON"),
        ('{"features": 3}', "neither GeoJSON"),
        (
            CSEP + ",,,,,1,\n" + CSEP.replace(",0,", ",2,"),
            "several catalogs; choose one with catalog_id",
        ),
    ],
)
def test_files_that_are_refused(tmp_path, text, message):
    (tmp_path / "file").write_text(text)
    with pytest.raises(InputError, match=message):
        read_catalog(tmp_path / "file")


def test_limits_of_size(tmp_path, monkeypatch):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"time,mag\n" + b"1,2\n" * 100_000))
    monkeypatch.setattr(files, "MAX_ROWS", 1000)
    with pytest.raises(InputError, match="more than 1,000 rows"):
        read_catalog(tmp_path / "a.gz")
    monkeypatch.setattr(files, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="GiB, the most"):
        read_catalog(tmp_path / "a.gz")


@pytest.mark.parametrize(
    ("time", "options", "expected"),
    [
        ("1349-09-09 04:60:61.33", {}, "1349-09-09T05:01:01.33"),
        ("2016-12-31T23:59:60Z", {"timezone": "Asia/Tokyo"}, "2017-01-01T00:00:00"),
        ("2016-08-24 03:36:32", {"timezone": "Europe/Rome"}, "2016-08-24T01:36:32"),
        ("2016-01-01 03:00", {"timezone": "+09:30"}, "2015-12-31T17:30:00"),
        ("01/02/2024", {"day_first": True}, "2024-02-01T00:00:00"),
        ("01/02/2024 12:05 AM", {"day_first": False}, "2024-01-02T00:05:00"),
        ("2016.5", {}, "2016-07-02T00:00:00"),
        ("-315619200", {}, "1960-01-01T00:00:00"),
        ("86400", {"time_unit": "epoch_s"}, "1970-01-02T00:00:00"),
    ],
)
def test_times(time, options, expected):
    catalog = read_catalog(pd.DataFrame({"time": [time], "mag": [3]}), **options)
    assert catalog.axis.label(catalog.times[0]) == expected


EVENTS = pd.DataFrame(
    {
        "time": [f"2020-01-0{day}" for day in (3, 1, 2, 2, 4, 5, 6)],
        "mag": [1, 2, 3, 3, None, -9.99, 7],
        "id": list("abccefa"),
        "lat": [0, 10, 20, 20, 0, 0, 5],
        "lon": [179, -179, 0, 0, 0, 0, 170],
        "depth": [1, 2, 30, 30, 0, 0, 5],
        "type": ["earthquake", "quarry blast", "", "", "eq", "eq", "eq"],
    }
)


def test_what_was_dropped_is_counted():
    counts = {
        "rows": 7,
        "no_magnitude": 2,
        "repeated_id": 1,
        "out_of_order": 1,
        "not_earthquakes": 1,
    }
    assert read_catalog(EVENTS).source.counts == counts


@pytest.mark.parametrize(
    ("options", "magnitudes"),
    [
        ({"start": "2020-01-02", "end": "2020-01-06"}, [3, 1]),
        ({"box": [0, 10, 175, -175]}, [2, 1]),
        ({"depth": [2, 5]}, [2, 7]),
        ({"event_type": "earthquake"}, [3, 1, 7]),
    ],
)
def test_selection(options, magnitudes):
    assert read_catalog(EVENTS, **options).magnitudes.tolist() == magnitudes


def test_b_positive_survives_a_moving_completeness():
    rng = np.random.default_rng(0)
    magnitudes = np.round(
        np.linspace(1, 3, 100_000).round(1) - 0.05 + rng.exponential(1 / np.log(10), 100_000), 1
    )
    assert b_positive(magnitudes, 0.1) == pytest.approx(1, abs=0.02)


def test_inspect_draws_and_never_imports_torch(tmp_path):
    FRAME.to_csv(tmp_path / "a.csv", index=False)
    check = "import sys; from npp.cli import main; code = main(sys.argv[1:]); assert 'torch' not in sys.modules; sys.exit(code)"
    subprocess.run(
        [sys.executable, "-c", check, "inspect", "a.csv", "--plot", "a.png"],
        cwd=tmp_path,
        check=True,
    )
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("magnitudes", "message"),
    [
        ([3.0], "too few"),
        ([3.0] * 50, "b-value cannot be estimated"),
        ([0, 0.1, 0, 0.4] * 20, None),
        ([-1.23456, -0.7, -1.5] * 20, None),
    ],
)
def test_the_smallest_cases(cli, magnitudes, message):
    times = np.random.default_rng(0).exponential(size=len(magnitudes)).cumsum()
    pd.DataFrame({"time": times, "mag": magnitudes}).to_csv("a.csv", index=False)
    facts = json.loads(cli("inspect", "a.csv", "--json")[1])
    assert facts["completeness"] == min(magnitudes) and (facts["b_value"] is None) == bool(message)
    code, _, err = cli("run", "data.path=a.csv", "models=[poisson,etas]", "output_dir=out")
    assert "Traceback" not in err
    assert (
        (code and message in err)
        if message
        else np.isfinite(npp.load_run("out").table).all(axis=None)
    )


JMA = ("time_column=[地震の発生日,地震の発生時刻]", "magnitude_column=Ｍ", "timezone=Asia/Tokyo")


@pytest.mark.parametrize(
    ("file", "n_events", "start", "end", "largest"),
    [
        ("comcat_southamerica.csv", 667, "2011-05-13 22:47:54", "2021-04-29 02:17:17.665", 8.3),
        ("comcat_southamerica.geojson", 667, "2011-05-13 22:47:54", "2021-04-29 02:17:17.665", 8.3),
        ("fdsn_ingv.txt", 918, "2025-02-11 00:11:53.84", "2025-02-26 22:13:04.56", 6.2),
        ("quakeml_sed.xml", 93, "2024-01-01 00:28:37.5472", "2024-01-12 11:22:22.509", 3.015),
        ("scedc_search.txt", 2150, "2000-01-26 11:02:03.90", "2023-01-25 10:00:54.81", 7.2),
        ("emsc_2019.csv", 82, "2019-01-05 18:47:11", "2019-07-11 17:08:39", 8.0),
        ("isc_resaved.csv", 278, "1963-03-11 07:27:23.58", "2008-09-03 02:22:48.12", 6.3),
        ("iside_r_table.txt", 13862, "2005-04-17 10:46:59", "2021-06-29 23:45:11.70", 6.2),
        ("amatrice_spreadsheet.csv", 974, "2016-08-24 01:36:32", "2017-08-15 19:25:33", 6.12),
        ("horus_2rows.txt", 2, "2017-04-22 04:42:58.06", "2020-09-22 11:01:04.29", 1.06),
        ("zmap_swiss_9col.dat", 7094, "1990-10-19 19:04", "2009-01-27 07:10", 5.5),
        ("spanish_springs.growclust_cat", 1616, "2012-10-08 05:01:16.73", "2015-09-23 00:47:53.45", 4.23),
        ("afad_dates_only.csv", 2192, "2025-02-22", "2025-03-22", 4.8),
        ("jma_shindo_db.csv", 999, "2017-01-04 15:43:59.1", "2022-01-13 06:26:16.4", 7.3),
    ],
)  # fmt: skip
def test_agencies_files(cli, real, file, n_events, start, end, largest):
    options = JMA if "jma" in file else ()
    facts = json.loads(cli("inspect", real / "formats" / file, "--json", *options)[1])
    assert (facts["n_events"], facts["max_magnitude"]) == pytest.approx(
        (n_events, largest), abs=5e-4
    )
    for found, expected in ((facts["start"], start), (facts["end"], end)):
        assert abs(pd.Timestamp(found) - pd.Timestamp(expected)) < pd.Timedelta("1ms")
    if options:
        words = (f"data.{option}" for option in options)
        assert (
            cli("fit", f"data.path={real / 'formats' / file}", *words, "models=[poisson]")[0] == 0
        )
