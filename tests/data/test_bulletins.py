"""Formats with several lines an event, workbooks, and the formats that are named and refused."""

# Samples of file formats keep their lines whole.
# ruff: noqa: E501, W291

import gzip
import json
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from npp import InputError, read_catalog

NDK = """\
PDEW 2016/08/24 01:36:32.5  42.70   13.20   8.1 5.9 6.1 CENTRAL ITALY           
C201608240136A   B: 80  120  40 S: 90  170  50 M:  0    0   0 CMT: 1 TRIHD:  2.5
CENTROID:      4.0 0.1  42.60 0.01   13.30 0.01  12.0  0.5 FREE S-20161101000000
25  1.259 0.020 -1.259 0.020  0.000 0.020  0.000 0.020  0.000 0.020  0.000 0.020
V10   1.259 90   0   0.000  0  90  -1.259  0   0   1.259  90 45   90 270 45   90
"""
NORDIC = " 2016  824 0136 32.5 L  42.700  13.200  8.1  XYZ  6 0.3 6.0LXYZ                1\n\n"
IMS = """\
DATA_TYPE BULLETIN IMS1.0:short
A bulletin
Event        1 Central Italy

   Date       Time        Err   RMS Latitude Longitude  Smaj  Smin  Az Depth   Err Ndef Nsta Gap  mdist  Mdist Qual   Author      OrigID
2016/08/24 01:36:32.50   0.30  0.20  42.7000   13.2000   2.0   1.5  60   8.1   1.0   10    6 120   0.10   1.20 m i ke XYZ              2

Magnitude  Err Nsta Author      OrigID
ML     6.0 0.2    5 XYZ              2

STOP
"""
PLACE = "<time><value>2016-08-24T01:36:32.5Z</value></time><latitude><value>42.7</value></latitude><longitude><value>13.2</value></longitude>"
EVENT = '<event publicID="e"><preferredOriginID>o</preferredOriginID><preferredMagnitudeID>m</preferredMagnitudeID></event>'
SEISCOMP = (
    '<seiscomp xmlns="http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.12"><EventParameters>'
    f'<origin publicID="o">{PLACE}<depth><value>8.1</value></depth>'
    + "".join(f'<magnitude publicID="{n}"><magnitude><value>{m}</value></magnitude></magnitude>' for n, m in ("x5", "m6"))
    + f"</origin>{EVENT}</EventParameters></seiscomp>"
)  # fmt: skip
REAL_TIME = (
    f'<?xml version="1.0"?><quakeml xmlns="http://quakeml.org/xmlns/bed-rt/1.2"><eventParameters>{EVENT}'
    f'<origin publicID="o">{PLACE}<depth><value>8100</value></depth></origin>'
    '<magnitude publicID="m"><mag><value>6</value></mag></magnitude></eventParameters></quakeml>'
)
SPREADSHEET = (
    '<?xml version="1.0"?><?mso-application progid="Excel.Sheet"?><Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet" '
    'xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet"><Worksheet><Table><Row>'
    + "".join(f"<Cell><Data>{name}</Data></Cell>" for name in ("time", "note", "lat", "lon", "depth", "mag"))
    + '</Row><Row><Cell><Data>2016-08-24T01:36:32.500</Data></Cell><Cell ss:Index="3"><Data>42.7</Data></Cell>'
    + "".join(f"<Cell><Data>{value}</Data></Cell>" for value in (13.2, 8.1, 6))
    + "</Row></Table></Worksheet></Workbook>"
)  # fmt: skip
TEXTS = {
    "NDK": NDK,
    "Nordic": NORDIC,
    "IMS1.0/ISF": IMS,
    "SeisComP XML": SEISCOMP,
    "QuakeML": REAL_TIME,
    "SpreadsheetML": SPREADSHEET,
}


def assert_is_amatrice(catalog):
    (row,) = catalog.to_frame().itertuples()
    assert row.time == pd.Timestamp("2016-08-24 01:36:32.5")
    assert (row.latitude, row.longitude, row.depth, row.magnitude) == (42.7, 13.2, 8.1, 6.0)


@pytest.mark.parametrize("name", TEXTS)
def test_each_is_known_by_content(tmp_path, name):
    (tmp_path / "[a]*").write_text(TEXTS[name])
    (tmp_path / "b").write_bytes(gzip.compress(TEXTS[name].replace("\n", "\r\n").encode()))
    for path in tmp_path.iterdir():
        assert_is_amatrice(catalog := read_catalog(path))
        assert catalog.source.format == name


def test_without_obspy_the_format_and_the_extra_are_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "obspy", None)
    (tmp_path / "a").write_text(NDK)
    with pytest.raises(InputError, match=r"NDK format.*pip install '.\[obspy\]'"):
        read_catalog(tmp_path / "a")


def test_an_old_workbook_and_one_with_a_broken_style(tmp_path):
    assert_is_amatrice(old := read_catalog(Path(__file__).with_name("one_event.xls")))
    old.to_frame().to_excel(tmp_path / "good.xlsx", index=False)
    with (
        zipfile.ZipFile(tmp_path / "good.xlsx") as good,
        zipfile.ZipFile(tmp_path / "bad", "w") as bad,
    ):
        assert b'<color theme="1"' in good.read("xl/styles.xml")
        for name in good.namelist():
            bad.writestr(name, good.read(name).replace(b'<color theme="1"', b'<color rgb="FFF"'))
    assert_is_amatrice(read_catalog(tmp_path / "bad"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"%PDF-1.7\n1 0 obj\n", "a PDF document"),
        (b"\x89HDF\r\n\x1a\n\0\0", "HDF5"),
        (b'<?xml version="1.0"?>\n<!-- x --><kml><Placemark/></kml>', "XML of the kind <kml>"),
        (b"<!DOCTYPE html><html><body>Sign in</body></html>", "an HTML page"),
        (b"\xd0\xcf\x11\xe0 and no more", "damaged"),
        (b"A 12 3.5\nB 13 4.5\nC 14 1.5\nD 1 2 3 4 5\nE 15 2.5\n", "no format that npp knows"),
        (b"20160824013632504270N01320E0810060\n" * 9, "no format that npp knows"),
        (b"Dear colleague,\nthe catalog follows tomorrow.\n", "no format that npp knows"),
    ],
)
def test_an_unsupported_format_is_named_as_such(tmp_path, content, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_catalog(tmp_path / "a")


@pytest.mark.parametrize(
    ("file", "options", "n_events", "start", "largest"),
    [
        ("knmi_yymmdd_time.csv", "", 12, "1995-08-13T23:22:29.3", 2.6),
        ("bmkg_repeated_rows.csv", "", 32, "", 5.7),
        ("gii_type_F_felt.csv", "event_type=earthquake", 14, "1991-06-29T00:33:26", 6.1),
        ("not_existing.xml", "event_type=earthquake", 10, "", None),
        ("koeri_second_78.csv", "", 10, "1989-02-14T10:19:13", 4.0),
        ("historical_year_only.csv", "", 8, "1104-04-09", 6.3),
        ("historical_year_only.csv", "start=1900-01-01", 3, "", 6.3),
        ("hmtk_hour_40.csv", "", 5, "-750", None),
        ("hmtk_hour_40.csv", "start=1900-01-01", 2, "", None),
        ("ncs_ist_suffix.csv", "timezone=Asia/Kolkata", 10, "2018-01-02T05:28:26", 3.5),
        ("gcmt.ndk", "", 5, "2011-01-10T22:52:35.5", 6.1),
        ("nordic.out", "", 6, "2015-01-02T12:42:10.2", 2.2),
        ("ims1_bulletin.txt", "", 5, "2021-01-03T01:31:07.7", 2.1),
        ("seiscomp.xml", "", 5, "2022-01-07T11:46:58", 2.6),
        ("quakeml_rt.xml", "", 1, "", 3),
        ("cenc_spreadsheetml.xls", "", 6, "2019-01-12T23:29:18", 3.6),
        ("short_colour_style.xlsx", "", 8, "2012-01-11T07:45:50", 4.5),
        ("hypodd_year_2822.reloc", "", 8, "2822-01-01T00:09:14.1", 1.3),
        ("scedc_focmec.txt", "", 8, "2016-01-04T00:14:22.5", 1.9),
        ("mmwr_week53_2014.csv", "data=counts", 48_527, "2014-10-26", None),
        ("mmwr_no_week53_2015.csv", "data=counts", 46_203, "2015-10-25", None),
        ("weekofyear_counts.csv", "data=counts", 666, "2003-11-03", None),
        ("record_date_years.txt", "data=records error_law=gaussian", 10, "", None),
        ("record_date_bounds.txt", "data=records", 6, "", None),
        ("record_age_bp.txt", "data=records time_unit=bp error_law=gaussian", 5, "", None),
    ],
)
def test_the_layouts_of_agencies(cli, real, file, options, n_events, start, largest):
    facts = json.loads(cli("inspect", real / "cases" / file, "--json", *options.split())[1])
    assert facts["n_events"] == n_events and facts.get("start", "").startswith(start)
    assert largest in (None, facts.get("max_magnitude")) and not facts["counts"].get("missing")
