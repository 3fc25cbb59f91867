import numpy as np
import pandas as pd
import pytest

from npp import InputError, read_catalog

TIMES = ["2016-08-24T01:36:32.5", "2016-10-30T06:40:17"]
A, B = "2016-08-24 01:36:32.5", "2016-10-30 06:40:17"


def read(tmp_path, content, **options):
    path = tmp_path / "catalog.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_catalog(path, **options)


def assert_the_two_events(catalog):
    assert [catalog.axis.label(time) for time in catalog.times] == TIMES
    assert catalog.magnitudes.tolist() == [6.0, 6.5]


@pytest.mark.parametrize(
    "content",
    [
        f"time,magnitude\n{A},6.0\n{B},6.5\n",
        f"TIME;Mw\r\n{B};6,5\r\n\r\n;\r\n{A};6,0",
        f"time\tplace\tmag\r{A}\t4 km W of Norcia\t6\r{B}\t\t6.5\r",
        f"time magnitude\n{A}   6.0\n{B}   6.5\n",
        f"date time mag place\n{A} 6.0 Amatrice\n{B} 6.5 near Norcia\n",
        f'Made on 2024-01-01, "draft\n\ntime,mag\nUTC,Mw\n{A},6\n{B},6.5\nTotal,2\n',
        f"# a catalog\n# Origin Time (UTC) | ML\n{A} | 6\n# remark\n{B} | 6.5\n",
        f"time,mag\n{A},6\ntime,mag\n{B},6.5\n",
        f'time,note,mag\n{A},"two\nlines",6\n{B},"a, b",6.5\n',
        "time,mag\n2016-08-24T03:36:32.5+02:00,6\n2016-10-30T06:40:17Z,6.5\n",
        "time,mag\n8/24/2016 1:36:32.5 AM,6\n10/30/2016 6:40:17 AM,6.5\n",
        "Datum;Zeit;M\n24.08.2016;01:36:32,5;6\n30.10.2016;06:40:17;6,5\n",
        "time,mag\n24 Aug 2016 01:36:32.5,6\n30-OCT-2016 06:40:17,6.5\n",
        "time,mag\n1472002592500,6\n1477809617000,6.5\n",
        "time,mag\n20160824013632.5,6\n20161030064017,6.5\n",
        "date,time,mag\n20160824,013632.5,6\n20161030,064017,6.5\n",
        "yyyy mm dd hh mm ss mag\n2016 8 24 1 36 32.5 6\n2016 10 30 6 40 17 6.5\n",
        "year,month,day,H,M,S,ML\n2016,8,24,1,36,32.5,6\n2016,10,30,6,40,17,6.5\n",
        "Date,Hour,Minute,Second,Mag\n2016-08-24,1,36,32.5,6\n2016-10-30,6,40,17,6.5\n",
        "Anno,Mese,Giorno,Ora,Minuti,Secondi,Mw\n2016,Aug,24,1,36,32.5,6\n2016,Oct,30,6,40,17,6.5\n",
        "year,jday,hour,min,sec,mag\n2016,237,1,36,32.5,6\n2016,304,6,40,17,6.5\n",
        "Time (UTC+8),mag\n2016-08-24 09:36:32.5,6\n2016-10-30 14:40:17,6.5\n",
        f"Fecha,Hora,Mag,Fecha UTC,Hora UTC\n2016-08-23,20:36:32,6,{A}\n".replace(" 01", ",01")
        + "2016-10-30,00:40:17,6.5,2016-10-30,06:40:17\n",
        f"time,AUTHOR,TYPE,MAG\n{A},ISC,mb,6,ISC,MS,7,GCMT,MW,8\n{B},ISC,mb,6.5\n",
        f"发震时刻,震级(M),深度（千米）\n{A},6,8\n{B},6.5,9\n",
        f"Tarih (UTC),Büyüklük (ML)\n{A},6\n{B},6.5\n",
        f"Время UTC;Магнитуда Ms\n{A};6\n{B};6,5\n",
        f"FECHA_HORA,MAGNITUD Ml,MAGNITUD Mw\n{A},6,\n{B},6.5,\n",
        f"Fecha UTC,Magnitud\n{A},6.0 Ml\n{B},6.5[Mw]\n",
        f"date time mag region\n{A} 6.0 5 km N of Amatrice\n{B} 6.5 12 km E of Norcia (PG)\n",
        f"time mag where\n{A} 6.0 CENTRAL ITALY\n{B} 6.5 NEAR COAST OF CHILE\n",
        f"id date time mag region\n1 {A} 6.0 CENTRAL ITALY\n2 {B} 6.5 NORTHERN CHILE\n",
        f"date time mag comment\n{A} 6.0 felt in Rome\n{B} 6.5\n",
        "Date       Time        Mag Gap  Clo   Event ID\n---------\n"
        "2016/08/24 01:36:32.5  6.0  85    4   10496621\n"
        "2016/10/30 06:40:17.0  6.5       18   10496622\n",
        "DATE TIME LAT. LONG. DEPTH MAGNITUDE\n"
        "2016 AUG 24 01 36 32.5 42.7 13.2 8 6.0\n2016 OCT 30 06 40 17.0 42.8 13.1 9 6.5\n",
        "B.S.,A.D.,Time,M\n2073-5-8,2016-08-24,01:36:32.5,6\n2073-7-14,2016-10-30,06:40:17,6.5\n",
        f"LocalHour,UTCHour,Mag\n2016-08-23 20:36:32,{A},6\n2016-10-30 01:40:17,{B},6.5\n",
        "date kl mag\n20160824 013632.5 6\n20161030 064017.0 6.5\n",
        "time\tdepth mag\n1472002592500\t\t8\t6\n1477809617000\t9 6.5\n",
        f"time,mag,región\n{A},6,é\n{B},6.5,ñ\n".encode("cp1252"),
        f"time\tmag\n{A}\t6\n{B}\t6.5\n".encode("utf-16"),
    ],
)
def test_ordinary_forms(tmp_path, content):
    assert_the_two_events(read(tmp_path, content))


def test_dataframes():
    times = pd.to_datetime(TIMES, format="ISO8601")
    sizes = np.array([6, 6.5], np.float32)
    for frame in (
        pd.DataFrame({"time": TIMES, "magnitude": sizes}),
        pd.DataFrame({"Mag": sizes}, index=times),
        pd.DataFrame({"time": times.tz_localize("UTC").tz_convert("Asia/Tokyo"), "ml": sizes}),
    ):
        assert_the_two_events(read_catalog(frame))


def test_numbers_keep_their_unit(tmp_path):
    catalog = read(tmp_path, "time (hours),mag\n0,3\n36,4\n")
    assert catalog.times.tolist() == [0, 1.5] and catalog.axis.label(1.5) == 36


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,mag\n", "no rows"),
        (f"time,depth\n{A},5\n", "no magnitude column; name it with magnitude_column"),
        ("place,mag\nRome,5\n", "no time column"),
        (f"time,mag\n{A},6\nsoon,5\n{B},6.5\n", "line 3: 'soon'"),
        (f"time,mag\nsoon,5\n{A},6\n{B},6.5\n", "line 2: 'soon'"),
        (f"time,mag\n{A},6\n{A},6\n{B},big\n", "line 4: 'big' in column mag"),
        (f"time,mag\n{A},6\n2016-02-30 00:00:00,6\n", "line 3.*not a possible date"),
        (f"time,lat,mag\n{A},4,6\n{A},4,6\n{B},4,2,6.5\n", "line 4: expected 3 cells"),
        (f'time,x,mag\n{A},"a,6\n{A},b,6\n{B},c",6.5\n{B},d,6\n', "quotation mark"),
        ("time,mag\n01/02/2024,3\n02/03/2024,4\n", "day_first"),
        (f"time,ml,mb\n{A},6,5\n", r"several magnitude columns \(ml, mb\).*magnitude_column"),
        ("time,mag\n16/08/24,3\n16/10/30,4\n", "year_first"),
        ("date,time,mag\n160824,013632,6\n160825,003328,5\n", "time_column"),
        (f"time,ML,Mw\n{A},6,6.1\n{B},3,0.0\n", "several magnitude columns"),
        (f"time,mag\n{A},65\n", "not a magnitude"),
        (f"time,mag\n{A},1\n{B},(0.8)\n", "not a magnitude"),
        ("year,month,time,mag\n1911,8,0.2,6\n1911,9,0.5,6\n1912,1,0.3,6\n", "both a date"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("dates", [("16/08/24", "16/10/30"), ("160824", "161030")])
def test_two_digit_years_first(tmp_path, dates):
    text = f"date,time,mag\n{dates[0]},013632.5,6\n{dates[1]},064017,6.5\n"
    assert_the_two_events(read(tmp_path, text, year_first=True, time_column=["date", "time"]))


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (["a 2016 8 24 1 36 32.5 6 B", "b 2016 10 30 6 40 17 6.5 A"], ([2, 3, 4, 5, 6, 7], 8)),
        ([f"{A} 42.7 6 near the town", f"{B} 42.8 6.5 Norcia"], ([1, 2], 4)),
        ([f"x1,6,{A}", f"x2,6.5,{B}"], (3, 2)),
        (["6 20160824 13632.5", "6.5 20161030 64017"], (["2", "3"], "1")),
    ],
)
def test_columns_by_number_without_a_header(cli, tmp_path, rows, options):
    time, magnitude = options
    text = "\n".join(rows)
    assert_the_two_events(read(tmp_path, text, time_column=time, magnitude_column=magnitude))
    words = (
        f"time_column={time}".replace(" ", "").replace("'", ""),
        f"magnitude_column={magnitude}",
    )
    assert "6.5" in cli("inspect", "catalog.txt", *words)[1]
    overrides = ("data.path=catalog.txt", *(f"data.{word}" for word in words))
    assert cli("fit", *overrides, "data.m_cut=5.9", "models=[poisson]")[0] == 0
