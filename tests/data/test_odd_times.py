"""Times as agencies really write them: bare digits, slips, gaps and zone names."""

import pandas as pd
import pytest

from npp import InputError, read_catalog


def read(tmp_path, text, **options):
    (tmp_path / "a.csv").write_text(text)
    return read_catalog(tmp_path / "a.csv", **options)


def labels(catalog):
    return [catalog.axis.label(time) for time in catalog.times]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("YYMMDD,TIME,mag\n20050813,000529.3,1\n20051214,235042,2", {}),
        ("date,time,mag\n20050813,529.3,1\n20051214,235042.0,2", {}),
        ("YYMMDD,TIME,mag\n50813,529.3,1\n51214,235042,2", {}),
        ("date,time,mag\n50813,529.3,1\n51214,235042,2", {"year_first": True}),
        ("date,time,mag\n8132005,529.3,1\n12142005,235042,2", {}),
        ("date;time;mag\n13.08.2005;529,3;1\n14.12.2005;235042;2", {}),
        ("date,time,mag\n2005-08-13,52930,1\n2005-12-14,23504200,2", {}),
        ("Dag,time,mag\n2005-08-13,529.3,1\n2005-12-14,235042,2", {}),
        ("time,when,mag\n0,2005-08-13 00:05:29.3,1\n123.99,2005-12-14 23:50:42,2", {}),
        ("Päivä,Kello,mag\n2005-08-13,00:05:29.3,1\n2005-12-14,23:50:42,2", {}),
        ("year,month,day,time,mag\n2005,8,13,529.3,1\n2005,12,14,235042,2", {}),
        ("anno,mese,giorno,ora,mag\n2005,8,13,00:05:29.3,1\n2005,12,14,23:50:42,2", {}),
        ("date,time,Millisecond,mag\n2005-08-13,00:05:29,300,1\n2005-12-14,23:50:42,0,2", {}),
        (
            "date,t,mag\n2005-08-13,329.3,1\n2005-12-14,85842,2",
            {"time_column": ["date", "t"], "time_unit": "seconds"},
        ),
    ],
)
def test_a_date_beside_digits(tmp_path, text, options):
    found = labels(read(tmp_path, text, **options))
    assert found == ["2005-08-13T00:05:29.3", "2005-12-14T23:50:42"]


def test_stamps_with_two_digit_years_are_not_taken_for_epoch_numbers(tmp_path):
    times = pd.date_range("1999-12-30 10:00:01", periods=6, freq="50001s")
    text = "time,mag\n" + "".join(f"{int(time.strftime('%y%m%d%H%M%S'))},2\n" for time in times)
    assert labels(read(tmp_path, text)) == [time.isoformat() for time in times]


def test_numbers_that_are_no_clock_are_refused_beside_a_date_but_not_beside_bookkeeping(tmp_path):
    rows = "2005-08-13,13.75,1\n2005-12-14,9.99,2\n"
    with pytest.raises(InputError, match="both a date and the numbers"):
        read(tmp_path, f"Dag,time,mag\n{rows}")
    assert read(tmp_path, f"updated,time,mag\n{rows}").times.tolist() == [9.99, 13.75]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("1990.10.29 16:03:78.00", "1990-10-29T16:04:18"),
        ("1150-03-09 36:00:00", "1150-03-10T12:00:00"),
        ("1188", "1188-01-01T00:00:00"),
        ("1251-07", "1251-07-01T00:00:00"),
        ("1251-00-00 00:00:00", "1251-01-01T00:00:00"),
        ("1851-03-04 99:99:99", "1851-03-04T00:00:00"),
        ("1851-03-04 05:--:--", "1851-03-04T05:00:00"),
        ("1700-02-29 01:00:00", "1700-03-01T01:00:00"),
        ("-0750-01-01 01:01:01", "-750-01-01T01:01:01"),
    ],
)
def test_what_can_be_carried_is(tmp_path, cell, expected):
    rows = "".join(f"200{year}-01-01 10:00:00,3\n" for year in range(4))
    assert labels(read(tmp_path, f"time,mag\n{rows}{cell},5\n"))[0] == expected


def test_split_columns_are_mended_and_counted(tmp_path):
    text = (
        "year,month,day,hour,minute,mag\n1104,4,9,,,5\n1188,,,,,5\n1251,7,0,40,0,5\n1905,6,1,4,12,6"
    )
    catalog = read(tmp_path, text)
    assert labels(catalog)[1:3] == ["1188-01-01T00:00:00", "1251-07-02T16:00:00"]
    assert [note[-2:] for note in catalog.source.notes] == ["1.", "2.", "2."]


def test_many_impossible_hours_are_no_slips(tmp_path):
    text = "year,month,day,hour,mag\n" + "".join(f"2000,1,1,{h},3\n" for h in range(20, 60))
    with pytest.raises(InputError, match="not a possible"):
        read(tmp_path, text)


BAD = "time,mag\n1801-01-01,1\n1850-13-45,2\nsoon,3\n1890-01-01,4\n1950-01-01,5\n1960-02-30,6\n"
BAD += "1970-01-01,7\n"


def test_other_bad_rows_are_ignored_outside_the_period_and_dropped_on_request(tmp_path):
    with pytest.raises(InputError, match=r"line 3: '1850-13-45'.*\(3 here\).*drop_bad_times=true"):
        read(tmp_path, BAD)
    with pytest.raises(InputError, match=r"line 7.*\(1 here\)"):
        read(tmp_path, BAD, start="1900-01-01")
    assert read(tmp_path, BAD, start="1900", end="1960").magnitudes.tolist() == [5]
    dropped = read(tmp_path, BAD, drop_bad_times=True)
    assert dropped.magnitudes.tolist() == [1, 4, 5, 7] and dropped.source.counts["bad_time"] == 3


@pytest.mark.parametrize(
    ("cells", "zone", "expected"),
    [
        (["2018-01-02 10:58 IST"], "Asia/Kolkata", ["2018-01-02T05:28"]),
        (["2018-01-02 10:58 (TRT)"], "+03:00", ["2018-01-02T07:58"]),
        (["2018-07-02 10:00 PST"], "America/Los_Angeles", ["2018-07-02T18:00"]),
        (
            ["2016-10-30 02:30 CEST", "2016-10-30 02:30 CET"],
            "Europe/Rome",
            ["2016-10-30T00:30", "2016-10-30T01:30"],
        ),
    ],
)
def test_zone_abbreviations_once_settled(cells, zone, expected):
    frame = pd.DataFrame({"time": cells, "mag": 3})
    assert [label[:16] for label in labels(read_catalog(frame, timezone=zone))] == expected
    with pytest.raises(InputError, match="timezone="):
        read_catalog(frame)


def test_two_zones_need_a_timezone_that_knows_both():
    frame = pd.DataFrame({"time": ["2018-01-02 10:00 WIB", "2018-01-03 10:00 WITA"], "mag": 3})
    with pytest.raises(InputError, match="does not tell apart"):
        read_catalog(frame, timezone="Asia/Jakarta")


@pytest.mark.parametrize("first_year", [-750, 2822, 12000])
@pytest.mark.slow
def test_years_far_from_ours_are_fitted_drawn_and_forecast(cli, first_year):
    rows = [
        (first_year + 3 * i, 1 + i % 12, 1 + i % 28, 5 + (i * i % 7) ** 2 / 30) for i in range(40)
    ]
    frame = pd.DataFrame(rows, columns=["year", "month", "day", "mag"]).round(1)
    frame.to_csv("a.csv", index=False)
    assert cli("inspect", "a.csv", "--plot", "a.png")[0] == 0
    assert cli("run", "data.path=a.csv", "models=[poisson,etas]", "output_dir=out")[0] == 0
    code, out, _ = cli("forecast", "run=out", "forecast.n_catalogs=50", "output_dir=next")
    assert code == 0 and f"From {first_year + 117}-04-1" in out
