"""Catalogs written in random ordinary forms read back as they were."""

import datetime
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from npp import InputError, read_catalog
from npp.io.reading.formats import delimited

TIME_FORMS = [
    (["time"], ["%Y-%m-%dT%H:%M:%S.%fZ"]),
    (["Origin Time (UTC)"], ["%Y/%m/%d %H:%M:%S.%f"]),
    (["date", "time"], ["%d.%m.%Y", "%H:%M:%S.%f"]),
    (["DateTime"], ["%d-%b-%Y %I:%M:%S.%f %p"]),
    (["Year", "Mo", "Day", "Hr", "Min", "Sec"], ["%Y", "%m", "%d", "%H", "%M", "%S.%f"]),
]
EVENTS = st.lists(
    st.tuples(
        st.datetimes(datetime.datetime(1700, 1, 1), datetime.datetime(2100, 1, 1)),
        st.integers(-200, 900),
    ),
    min_size=1,
    max_size=30,
    unique=True,  # a repeated row is dropped
)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    events=EVENTS,
    form=st.sampled_from(TIME_FORMS),
    separator=st.sampled_from([",", ";", "\t", "|", " ", ", "]),
    magnitude=st.sampled_from(["mag", "Magnitude", "MW", "M", "ML"]),
    place=st.sampled_from(["Norcia", "4 km W of Città, Italy", "=1+1", "-"]),
    above=st.sampled_from(
        ["", "# a comment\n# another, of 2 lines\n", "Earthquakes of 2016\n\n", "#"]
    ),
    below=st.sampled_from(["", "\n\n", "Source: the agency\n"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    decimal_comma=st.booleans(),
    order=st.permutations(range(4)),
)
def test_round_trip(
    tmp_path_factory,
    events,
    form,
    separator,
    magnitude,
    place,
    above,
    below,
    line_end,
    encoding,
    decimal_comma,
    order,
):
    def line(time, size, depth, name):
        cells = [cell for index in order for cell in (time, [size], [depth], [name])[index]]
        return (
            separator.join(f'"{cell}"' if separator[0] in cell else cell for cell in cells) + "\n"
        )

    point = "," if decimal_comma else "."
    text = above + line(form[0], magnitude, "depth", "place")
    for time, size in events:
        text += line(
            [time.strftime(part) for part in form[1]],
            f"{size / 100}".replace(".", point),
            f"8{point}5",
            place,
        )
    path = tmp_path_factory.getbasetemp() / "round_trip"
    path.write_bytes((text + below).replace("\n", line_end).encode(encoding))
    catalog = read_catalog(path, day_first=True)
    times, sizes = zip(*sorted(events), strict=True)
    expected = np.array(times, "M8[us]").astype(np.int64) / 86400e6
    np.testing.assert_allclose(catalog.times, expected, rtol=0, atol=1e-10)
    assert sorted(catalog.magnitudes) == sorted(size / 100 for size in sizes)
    assert (catalog.details["depth"] == 8.5).all()


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize(
    "odd",
    [
        "",
        "\n",
        "# 1,2,3\n",
        "time,note,mag\n",
        '1.5,"a\nb",2\n',
        '1.5,"a ""b""",2\n',
        '1.5,5" é,2\n',
        "1.5,x,\n",
        ",,\n",
        "1.5,x,2,9\n",
        "oops,x,2\n",
    ],
)
def test_the_fast_path_reads_as_the_slow_one_does(tmp_path, separator, odd):
    rows = [f'{i},"near {i}, by the sea",{i % 7}.5\n' for i in range(600)]
    (tmp_path / "a").write_text(
        ("time,note,mag\n" + "".join(rows[:400]) + odd + "".join(rows[400:])).replace(
            ",", separator
        )
    )

    def outcome(block):
        with mock.patch.object(delimited, "_BLOCK", block):
            try:
                catalog = read_catalog(tmp_path / "a")
            except InputError as error:
                return str(error)
        return catalog.times.tolist(), catalog.magnitudes.tolist(), catalog.source.counts

    assert outcome(1000) == outcome(2**20)
