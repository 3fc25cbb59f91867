"""Covariates are read as tolerantly as catalogs, and their gaps are named."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import npp
from npp import Covariates, InputError, Window, read_covariates

NAN = np.nan
DAY = 18262  # 2020-01-01
SITES = "basel cooper_basin forge_2022 paralana soultz_2000 soultz_2003 soultz_2004 soultz_2005"


@pytest.fixture
def read(tmp_path):
    """Reads a file whose lines are given with bars between them."""

    def from_text(text, **options):
        (path := tmp_path / "flow.csv").write_text(text.replace("|", "\n") + "\n", "utf-8")
        return read_covariates(path, **options)

    return from_text


def log(times, flow=None, **others):
    flow = 2 + np.sin(np.arange(len(times))) if flow is None else flow
    return pd.DataFrame({"days": times, "flow": flow, **others})


def gaps_of(frame, **options):
    found = read_covariates(frame, **options).gaps()
    return [(name, *np.round(gap, 6).tolist()) for name, gap in found]


SERIES = Covariates(["flow", "tide"], [1, 2, 3, 4, 6], [[1, 5], [NAN, 6], [-3, 7], [4, NAN]])


def test_a_value_holds_after_its_edge_and_counts_as_zero_before_the_first():
    times = np.array([0.5, 1, 1.5, 2, 2.5, 3.5])
    assert SERIES.at(times)[:, 0].tolist() == [0, 0, 1, 1, 0, -3]
    assert SERIES.durations(Window(1.5, 5)).tolist() == [0.5, 1, 1, 1]


def test_only_the_times_and_columns_that_are_needed_must_be_covered():
    SERIES.require_cover(Window(3, 4))
    SERIES.only(["flow"]).require_cover(Window(3, 6))
    with pytest.raises(InputError, match=r"gap in flow, from 2 days to 3 days.*max_step"):
        SERIES.require_cover(Window(0, 2.1))
    with pytest.raises(InputError, match=r"too early: tide holds until 4 days.* until 5 days"):
        SERIES.require_cover(Window(3, 5))
    with pytest.raises(InputError, match="lacks the covariate rain; it has flow, tide"):
        SERIES.only(["rain"])


def test_a_plan_replaces_the_series_from_its_start():
    plan = Covariates(["tide", "flow"], [0, 5, np.inf], [[8, 9], [0, 1]])
    joined = SERIES.followed_by(plan, 3.5)
    assert joined.edges.tolist() == [1, 2, 3, 3.5, 5, np.inf]
    assert joined.values[2:].tolist() == [[-3, 7], [9, 8], [1, 0]]


@pytest.mark.parametrize(
    ("edges", "values", "message"),
    [([0, 1], [[1], [2]], "shape"), ([1, 1], [[1]], "must rise"), ([0, 1], [[np.inf]], "finite")],
)
def test_faulty_arrays_are_refused(edges, values, message):
    with pytest.raises(InputError, match=message):
        Covariates(["flow"], edges, values)


@pytest.mark.parametrize("end", [500.25, np.inf])
@pytest.mark.parametrize("unit", [None, "days"])
def test_intervals_read_back_with_the_same_cover(end, unit):
    edges, values = [*range(20), *range(200, 220), end], np.arange(40.0)[:, None]
    values[5] = NAN
    series = Covariates(["flow"], edges, values, replace(SERIES.axis, unit=unit))
    again = read_covariates(series.to_intervals())
    assert again.edges.tolist() == edges
    np.testing.assert_array_equal(again.values, values)


@pytest.mark.parametrize(
    "text",
    [
        "days,flow|0,1.5|1,-2|2,0",
        "hours,flow|0,1.5|24,-2|48,0",
        "minutes,flow|0,1.5|1440,-2|2880,0",
        "time_min,flow|0,1.5|1440,-2|2880,0",
        "t (h),flow|0,1.5|24,-2|48,0",
        "flow,h|1.5,0|-2,24|0,48",
        "time,flow|h,m3/min|0,1.5|24,-2|48,0",
        "time,flow|[hours],[l/s]|0,1.5|24,-2|48,0",
        "days;flow|0;1,5|1;-2|2;0",
        "days flow|0 1.5|1 -2|2 0",
        "days,flow|2,0|1,-2|0,1.5",
        "days,flow|1,-2|2,0|0,1.5",
        "days,flow|0,1.5|1,1.5|1,-2|2,-2|2,0",
        "days,flow|2,0|2,-2|1,-2|1,1.5|0,1.5",
        ",days,flow,comment|0,0,1.5,start|1,1,-2,|2,2,0,shut in",
        "index,hours,flow|7,0,1.5|8,24,-2|9,48,0",
        "sample,days,flow,flow_error,well_id|1,0,1.5,0.1,7|2,1,-2,0.1,7|3,2,0,0.1,7",
        "start,end,flow|0,1,1.5|1,2,-2|2,3,0",
    ],
)
def test_layouts_of_numbers(read, text):
    series = read(text)
    assert series.names == ["flow"] and not series.axis.dated
    assert series.edges == pytest.approx([0, 1, 2, 3])
    assert series.values[:, 0].tolist() == [1.5, -2, 0]


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("date,q|2020-01-01,1|2020-01-02,2", [0, 1, 2]),
        ("date,time,q|2020-01-01,06:00,1|2020-01-01,12:00,2", [0.25, 0.5, 0.75]),
        ("date,h,q|2020-01-01,6,1|2020-01-01,12,2", [0.25, 0.5, 0.75]),
        ("yyyy,mm,dd,h,min,q|2020,1,1,1,30,1|2020,1,2,1,30,2", [0.0625, 1.0625, 2.0625]),
        ("month,q|2020-01,1|2020-02,2", [0, 31, 60]),
        ("month,q|Feb 2020,1|Mar 2020,2", [31, 60, 91]),
        ("year,month,q|2020,2,1|2020,3,2", [31, 60, 91]),
        ("date,q|2020-02-01,1|2020-03-01,2", [31, 60, 91]),
        ("date,q|2020-01-31,1|2020-02-29,2|2020-03-31,3", [0, 31, 60, 91]),
        ("date,q|2020-01-15,1|2020-02-15,2", [14, 45, 76]),
        ("quarter,q|2020Q1,1|2020Q2,2", [0, 91, 182]),
        ("year,q|2019,1|2020,2", [-365, 0, 366]),
        ("from,to,q|2020-01-01,2020-01-31,1|2020-02-01,2020-02-10,2", [0, 31, 41]),
        ("date,q|2020-01-01,1", [0, np.inf]),
    ],
)
def test_layouts_of_dates_and_the_end_of_their_last_row(read, text, days):
    series = read(text)
    assert series.names == ["q"] and series.axis.dated and not series.axis.even_months
    assert series.edges - DAY == pytest.approx(days)


@pytest.mark.parametrize("name", ["rate", "m", "h", "min", "s", "T", "mm", "MW", "Q (m3/min)"])
@pytest.mark.parametrize(
    ("time", "cells"),
    [("days", ["0", "1"]), ("hours", ["0", "24"]), ("date", ["2020-01-01", "2020-01-02"])],
)
def test_a_value_is_not_taken_for_a_part_of_the_time(read, name, time, cells):
    series = read(f"{time},{name}|{cells[0]},3|{cells[1]},7")
    assert series.names == [name] and series.values[:, 0].tolist() == [3, 7]
    assert series.edges % DAY == pytest.approx([0, 1, 2])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ('days,oil|0,"1,234"|1,987', [1234, 987]),
        ("days;oil|0;1,234|1;0,987", [1.234, 0.987]),
        ("days;oil|0;1.234,5|1;1 200", [1234.5, 1200]),
        ("days;oil|0;12.345|1;987", [12345, 987]),
        ("days,oil|0,12.345|1,987", [12.345, 987]),
        ("days,oil|0,1|1,(2.5)|2,3-|3,4", [1, -2.5, -3, 4]),
        ("date,oil|2020-01-01,120000|2020-01-02,101500", [120000, 101500]),
        ("days,oil|0,20000115|1,20100220", [20000115, 20100220]),
        ("0,10|5,20|5.5,0", [10, 20, 0]),
        ("days,oil|0,1|1,-999|2,offline|3,2", [1, NAN, NAN, 2]),
    ],
)
def test_spellings_of_values(read, text, values):
    np.testing.assert_array_equal(read(text).values[:, 0], values)


def test_a_catalog_may_have_a_row_of_units_with_digits(tmp_path):
    (path := tmp_path / "a.csv").write_text("time,mag,flow\ndays,-,m3/min\n0,1.5,2\n1,2.5,3\n")
    assert npp.read_catalog(path).magnitudes.tolist() == [1.5, 2.5]


def test_the_source_says_what_was_done(read):
    source = read("days,flow,remark|1,2,b|0,1,a|1,3,c").source
    assert source.counts == {"rows": 3, "out_of_order": 1, "repeated_time": 1}
    assert "not remark (no numbers)" in source.notes[0] and "repeat a time: 1" in source.notes[1]


@pytest.mark.parametrize("order", [1, -1])
def test_a_running_total_is_no_covariate_unless_it_is_named(order):
    frame = log(np.arange(30.0), pressure=np.arange(30.0) ** 0.5)
    frame = frame.assign(**{"total flow": frame.flow, "Cum. vol (m3)": frame.flow.cumsum()})[
        ::order
    ]
    series = read_covariates(frame)
    assert series.names == ["flow", "pressure", "total flow"]
    assert "not Cum. vol (m3) (a running total" in series.source.notes[0]
    assert read_covariates(frame, columns="Cum. vol").names == ["Cum. vol (m3)"]


def test_columns_are_named_with_or_without_their_units(read):
    series = read("days,Q (l/s),depth,p|0,1,2,3|1,4,5,6", columns=["depth", "q"])
    assert series.names == ["depth", "Q (l/s)"] and series.values[0].tolist() == [2, 1]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b|1,2|3,4", {}, "no time column"),
        ("days,note|0,on|1,off", {}, r"no column of covariates.*note \(no numbers\)"),
        ("days,note|0,on|1,off", {"columns": "note"}, "line 2: 'on' in column note"),
        ("days,flow|0,1|1,2", {"columns": ["flwo"]}, "Did you mean 'flow'"),
        ("days,flow|0,1|x,2|2,3", {}, "line 3"),
        ("days,flow|0,1|1,2", {"max_step": 0}, "max_step"),
        ("days,q,q|0,1,2|1,2,3", {}, "two columns of the same name"),
        ("days,q,p|0,1,|1,2,", {"columns": "p"}, "no values in p"),
        ("month,oil|1,10|2,20", {}, "counts months"),
        ("days,well,q|0,A,1|0,B,2|1,A,3|1,B,4", {}, "a row for each well"),
        ("start,end,q|0,2,1|1,3,2", {}, "line 2: the row ends after the next"),
        ("date,q|01/02/2020,1|01/03/2020,2", {}, "day_first"),
    ],
)
def test_faulty_files_are_refused_with_the_cause(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def ordinary_logs():
    rng, hours = np.random.default_rng(0), np.arange(500) / 24
    seconds = np.arange(600) / 86400
    yield "schedule", log([0, 5, 5.5, 30], [10, 20, 0, 0])
    yield "step test", log([*hours[:8], 3, 3.1], None)
    yield "jitter", log(hours + rng.uniform(-0.3, 0.3, 500) / 24)
    yield "dropped sample", log(np.delete(hours, 200))
    yield "hiccup", log(np.delete(np.arange(20_000) / 86400, range(900, 910)))
    yield "weekdays", log([day for day in range(300) if day % 7 < 5 and day != 140])
    yield "slower after", log([*seconds, *(hours[1:])])
    yield "briefly slower", log([*seconds, *hours[1:4], *(hours[4] + seconds)])
    yield "then a plan", log([*hours, 25, 25.5, 60])
    yield "pause at 0", log(np.delete(hours, range(200, 300)), [1] * 190 + [0] * 20 + [1] * 190)
    for n in (15, 40, 300, 5000):
        yield f"{n} random steps", log(rng.exponential(1, n).cumsum())
        yield f"{n} thinned rows", log(np.flatnonzero(rng.random(n) < 0.85))
    yield "skewed steps", log(rng.lognormal(0, 1, 2000).cumsum())


@pytest.mark.parametrize("frame", [pytest.param(frame, id=name) for name, frame in ordinary_logs()])
def test_an_ordinary_log_has_no_gap(frame):
    assert gaps_of(frame) == []


def test_a_hole_is_a_gap_unless_the_step_is_accepted():
    frame = log(np.delete(np.arange(100), [*range(20, 30), *range(33, 37)]))
    assert gaps_of(frame) == [("flow", 20, 30), ("flow", 33, 37)]
    assert gaps_of(frame, max_step=5) == [("flow", 24, 30)]
    assert gaps_of(frame, max_step=11) == gaps_of(frame, schedule=True) == []
    assert read_covariates(frame, schedule=True).edges[-1] == np.inf


def test_a_hole_among_zeros_is_a_gap_only_if_the_logger_records_them_for_long():
    minutes = np.delete(np.arange(5000), range(2880, 3600)) / 1440
    assert gaps_of(log(minutes, 1.0 * (minutes < 0.1))) == [("flow", 2, 2.5)]
    resting = read_covariates(log(minutes, 1.0 * ((minutes < 1.9) | (minutes > 2.6))))
    assert resting.gaps() == [] and "to 2.5 days" in resting.source.notes[0]


def test_a_hole_among_uneven_steps_is_a_gap():
    times = np.random.default_rng(0).exponential(1, 2000).cumsum()
    ((_, start, end),) = gaps_of(log(times[(times < 1000) | (times > 1040)]))
    assert 995 < start < 1005 and 1040 < end < 1045


def test_a_blank_is_a_gap_of_its_own_column():
    frame = log(range(6), [1, NAN, 1, 1, 1, 1], tide=[1, 2, 3, NAN, NAN, 4])
    assert gaps_of(frame) == [("flow", 1, 2), ("tide", 3, 5)]
    assert gaps_of(frame, max_step=2) == [("tide", 3, 5)]


def test_a_pause_between_intervals_is_a_gap(read):
    assert read("start,end,q|0,1,5|2,3,6").gaps() == [("q", (1, 2))]


@pytest.mark.parametrize("offset", [0, 0.5])
def test_columns_may_have_their_own_clocks(offset):
    slow = pd.DataFrame({"days": np.arange(0, 400, 10) + offset, "tide": np.arange(40) + 1.0})
    frame = log(np.arange(400.0)).merge(slow, how="outer")
    series = read_covariates(frame)
    series.require_cover(Window(0, 400))
    assert series.at(np.array([0.2, 9.9, 19.9]))[:, 1].tolist() == [1, 1, 2]
    assert gaps_of(frame, columns="tide") == []
    frame.loc[frame.days.between(100, 199), "tide"] = NAN
    assert gaps_of(frame) == [("tide", 100 + offset, 200 + offset)]


def test_the_file_inherits_only_what_it_does_not_say(read, catalog):
    hourly = replace(catalog, axis=replace(catalog.axis, unit="hours"))
    series = read("time,q|0,1|12,2", catalog=hourly)
    assert series.edges[1] == 0.5 and "time_unit=hours" in series.source.notes[0]
    assert read("days,q|0,1|12,2", catalog=hourly).edges[1] == 12

    def start(text):
        series = read(text, catalog_options={"timezone": "+06:00", "day_first": True})
        return series.edges[0] - DAY, "".join(series.source.notes).partition("with ")[2]

    assert start("date,q|02/01/2020,1") == (0.75, "day_first=true, timezone=+06:00.")
    assert start("date,q|01/13/2020,1") == (11.75, "timezone=+06:00.")
    assert start("time (UTC),q|2020-01-02,1") == start("time,q|2020-01-02T00:00Z,1") == (1, "")


def test_what_a_catalog_says_of_its_events_is_no_covariate_unless_named(catalog):
    names = ["lat", "lon", "depth", "x", "id", "magError", "rms", "nst", "ML", "energy", "flow"]
    frame = catalog.to_frame().assign(**dict.fromkeys(names, 1.5))
    assert read_covariates(frame).names == ["flow"]
    assert read_covariates(frame, columns=["depth"]).names == ["depth"]
    odd = catalog.to_frame().rename(columns={"magnitude": "size"}).assign(flow=1.0)
    task = npp.CatalogTask.of(npp.read_catalog(odd, magnitude_column="size"), covariates=odd)
    assert task.covariates.names == ["flow"]


def test_the_catalog_s_own_file_must_be_read_by_the_same_clock(tmp_path):
    times = pd.date_range("2020-01-01", periods=30, freq="25h")
    pd.DataFrame({"time": times, "mag": 2, "q": 1}).to_csv(path := tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match="the same options of time"):
        npp.CatalogTask.of(npp.read_catalog(path, timezone="+09:00"), covariates=path)


def test_a_task_describes_its_covariates_and_passes_on_their_notes(catalog, task):
    first, second = (
        npp.CatalogTask.of(catalog, m_cut=1.0, m_target=1.4, covariates=log([0, 99], q, note="a"))
        for q in ([1, 2], [1, 3])
    )
    assert first.describe()["covariates"] == ["flow"] and "covariates" not in task.describe()
    assert len({each.describe()["checksum"] for each in (task, first, second)}) == 3
    assert first.describe()["targets"] == task.describe()["targets"]
    assert first.source.notes[-1].startswith("the DataFrame: The covariates are flow")


@pytest.mark.parametrize(
    ("start", "first", "warns"), [(50, 1, True), (50, 0, False), (9, 1, False)]
)
def test_a_series_that_begins_late_and_under_way_gets_a_warning(task, start, first, warns):
    series = read_covariates(log(start + 10 * np.arange(20), [first] + [1] * 19))
    found = task.with_covariates(series).warnings()
    assert any("flow counts as 0" in text for text in found) == warns


@pytest.mark.parametrize("site", SITES.split())
def test_real_flow_covers_its_catalog(real, site):
    catalog = npp.read_catalog(real / "injection" / f"{site}.csv")
    task = npp.CatalogTask.of(catalog, covariates=real / "injection" / f"{site}_flow.csv.gz")
    assert task.covariates.names == ["flow"] and task.source.notes == catalog.source.notes
    assert not any("counts as 0" in text for text in task.warnings())


@pytest.mark.parametrize(("start", "end"), [(3, 3.1), (5, 9), (8, 9)])
def test_a_stretch_that_is_cut_from_real_flow_is_named(real, start, end):
    catalog = npp.read_catalog(real / "injection/basel.csv")
    flow = pd.read_csv(real / "injection/basel_flow.csv.gz")
    cut = flow.days.between(start, end)
    for frame in (flow[~cut], flow.assign(flow=flow.flow.mask(cut))):
        with pytest.raises(InputError, match=rf"gap in flow, from {start}\S* days to {end}"):
            npp.CatalogTask.of(catalog, covariates=frame)


def test_rows_at_events_cover_their_catalog(real):
    path = real / "cases/poisson_step.csv"
    series = npp.CatalogTask.of(npp.read_catalog(path), test=False, covariates=path).covariates
    assert series.names == ["injection"] and series.gaps() == []
