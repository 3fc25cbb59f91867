"""Downloads, against a server on the loopback address that follows the FDSN specification."""

# Samples of file formats keep their lines whole.
# ruff: noqa: E501

import datetime
import hashlib
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pytest

import npp
from npp.io.download import http, zenodo

START, DAY = datetime.datetime(2020, 1, 1), datetime.timedelta(days=1)
# One falls on every whole hour, so also on the bounds of halved windows.
TIMES = [START + datetime.timedelta(minutes=10 * number) for number in range(577)]
HEADER = "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|MagType|Magnitude|MagAuthor|EventLocationName\n"
TAN = b"year,month,day,hour,minute,second,lat,lon,dep,ml_mean,mw,id\n2016,8,24,1,36,32.5,42.7,13.2,8,5.9,6.1,1\n2016,8,24,1,37,2,42.7,13.2,8,4,,2\n"


def longitude_of(number):
    return (175.0, -175.0, 13.0)[number % 3]


def in_dialect(dialect, found, query):
    """The answer of a service with habits of its own."""
    west, east = (float(query.get(f"{e}longitude", d)) for e, d in (("min", -180), ("max", 180)))
    if west > east or (dialect == "geonet" and ("limit" in query or east > 180)):
        return 400, "Bad Request"
    found = [
        (n, t.isoformat(), longitude_of(n)) for n, t in found if west <= longitude_of(n) <= east
    ]
    if dialect == "usgs" and query["format"] == "csv":
        rows = [
            f'{t}Z,42,{x},8,2.1,id{n},"4 km W of A|B, CA",{"earthquake" if n % 7 else "quarry blast"}\n'
            for n, t, x in found
        ]
        return 200, "time,latitude,longitude,depth,mag,id,place,type\n" + "".join(rows)
    if query["format"] != "text":
        return 400, "unknown format"
    if dialect == "nrcan":
        header = "#EventID|Time|Latitude|Longitude|Depth/km|MagType|Magnitude|EventLocationName\n"
        return 200, header + "".join(f"id{n}|{t}Z|42|{x}|8|ML|2.1|Here/Ici\n" for n, t, x in found)
    return 200, HEADER + "".join(f"id{n}|{t}|42|{x}|8|||||ML|2.1||Here\n" for n, t, x in found)


def fdsn_answer(state, query):
    if (
        query["orderby"] != "time-asc"
        or "offset" in query
        or float(query.get("minlatitude", 0)) > 90
    ):
        return 400, "Error 400: Bad Request"
    start, end = (datetime.datetime.fromisoformat(query[name]) for name in ("starttime", "endtime"))
    found = [
        (n, t)
        for n, t in enumerate(TIMES)
        if start <= t <= end and n % 5 >= float(query.get("minmagnitude", 0))
    ]
    if len(found) > state.cap and state.when_full:
        return state.when_full, "too many events"
    if state.dialect:
        return in_dialect(state.dialect, found, query)
    lines = [
        f"id{n}|{t.isoformat()}|42|13|8|||||ML|{n % 5}.1||Norcia\n"
        for n, t in found[: min(int(query.get("limit", 10**6)), state.cap)]
    ]
    return (200, HEADER + "".join(lines)) if lines else (204, "")


def window_of(request):
    query = dict(parse_qsl(urlsplit(request).query))
    return [datetime.datetime.fromisoformat(query[name]) for name in ("starttime", "endtime")]


@pytest.fixture
def server(monkeypatch, tmp_path):
    state = SimpleNamespace(cap=10**6, when_full=None, troubles=[], requests=[], waits=[], file=TAN)
    state.dialect, state.trouble_with = None, lambda start, end: None

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests.append(self.path)
            trouble, url = state.troubles.pop(0) if state.troubles else None, urlsplit(self.path)
            if url.path == "/api/records/4736089":
                entry = {
                    "checksum": f"md5:{hashlib.md5(TAN).hexdigest()}",
                    "links": {"self": f"{state.address}/file"},
                }
                status, body = (
                    200,
                    json.dumps(
                        {"files": [{"key": "readme.txt"} | entry, {"key": "../CAT5.csv"} | entry]}
                    ),
                )
            elif url.path == "/file":
                status, body = 200, state.file.decode()
            else:
                query = dict(parse_qsl(url.query))
                status, body = fdsn_answer(state, query)
                trouble = trouble or state.trouble_with(*window_of(self.path))
            if trouble == "silence":
                return threading.Event().wait(0.5)
            self.send_response(trouble[0] if isinstance(trouble, tuple) else status)
            if isinstance(trouble, tuple) and trouble[1]:
                self.send_header("Retry-After", trouble[1])
            self.send_header("Content-Length", str(len(body) + 50 * (trouble == "cut")))
            self.end_headers()
            return self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    monkeypatch.setattr(http, "time", SimpleNamespace(sleep=state.waits.append, time=lambda: 0))
    monkeypatch.setenv("NPP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        state.address = f"http://127.0.0.1:{running.server_port}"
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield state
        running.shutdown()


def download(cli, server, *words):
    return cli("download", server.address, "--start", "2020-01-01", "--end", "2020-01-05", *words)


@pytest.mark.parametrize(
    ("cap", "when_full", "limit"),
    [(10**6, None, 70), (70, 400, 10_000), (70, 413, 10_000), (100, None, 10_000)],
)
def test_no_event_is_lost_or_repeated_under_any_cap(cli, server, cap, when_full, limit):
    server.cap, server.when_full = cap, when_full
    assert download(cli, server, "--limit", limit)[0] == 0
    catalog = npp.read_catalog("catalog.txt")
    assert catalog.axis.values(catalog.times).tolist() == TIMES
    assert catalog.source.counts["rows"] == len(TIMES)
    assert "exists" in download(cli, server)[2]


@pytest.mark.parametrize("dialect", ["geonet", "nrcan", "usgs"])
@pytest.mark.parametrize("west_and_east", [(170, -170), (170, 190), (-190, -170), (0, 360)])
def test_each_service_s_habits_and_the_date_line(cli, server, dialect, west_and_east):
    server.dialect, server.cap, server.when_full = dialect, 250, 413
    code, _, err = download(cli, server, "--box", 0, 50, *west_and_east)
    catalog = npp.read_catalog("catalog.txt")
    numbers = [n for n in range(len(TIMES)) if n % 3 < 2 or west_and_east == (0, 360)]
    assert code == 0 and catalog.axis.values(catalog.times).tolist() == [TIMES[n] for n in numbers]
    assert set(catalog.magnitudes) == {2.1} and ("no event types" in err) == (dialect != "usgs")
    if dialect == "usgs":
        assert catalog.source.counts["not_earthquakes"] == sum(n % 7 == 0 for n in numbers)


def test_no_events_is_not_an_error(cli, server, tmp_path):
    code, out, _ = download(cli, server, "--min-magnitude", 9)
    assert code == 0 and "no such events" in out and not (tmp_path / "catalog.txt").exists()


def test_passing_troubles_are_waited_out(cli, server):
    server.troubles = [(429, "7"), (503, "Thu, 01 Jan 1970 00:00:09 GMT"), "cut", "silence"]
    assert download(cli, server, "--timeout", 0.2)[0] == 0
    assert server.waits == [7, 9, 8, 16] and len(npp.read_catalog("catalog.txt")) == len(TIMES)


@pytest.mark.parametrize(
    ("troubles", "words", "n_requests", "message"),
    [
        ([(500, None)] * 9, (), 5, "answered 500"),
        ([(429, "86400")], (), 1, "asks to wait 86400 s"),
        ([(503, "86400")], (), 1, "asks to wait 86400 s"),
        ([(503, None)] * 99, (), 7, "seems to be down"),
        (["silence"] * 99, ("--timeout", 0.1), 7, "seems to be down"),
        ([], ("--box", 95, 99, 0, 1), 2, "400: Error 400"),
    ],
)
def test_persistent_failures_end_soon_and_write_nothing(
    cli, server, tmp_path, troubles, words, n_requests, message
):
    server.troubles = list(troubles)
    code, _, err = download(cli, server, *words)
    assert code == 1 and message in err and len(server.requests) == n_requests
    assert list(tmp_path.iterdir()) == []


def assert_whole(tmp_path, times=TIMES):
    catalog = npp.read_catalog("catalog.txt")
    assert catalog.axis.values(catalog.times).tolist() == times
    assert catalog.source.counts["rows"] == len(times)
    assert [path.name for path in tmp_path.iterdir()] == ["catalog.txt"]


@pytest.mark.parametrize("dialect", [None, "geonet"])
@pytest.mark.parametrize("trouble", [(503, None), (504, None), "silence"])
def test_a_window_that_takes_too_long_is_halved(cli, server, tmp_path, trouble, dialect):
    server.dialect = dialect
    server.trouble_with = lambda start, end: trouble if end - start > 2 * DAY else None
    assert download(cli, server, "--timeout", 0.3)[0] == 0
    assert_whole(tmp_path)


def test_windows_stay_short_while_long_ones_fail_and_then_grow_again(cli, server, tmp_path):
    def trouble_with(start, end):
        return (504, None) if start < START + DAY and end - start > DAY / 32 else None

    server.trouble_with = trouble_with
    assert download(cli, server)[0] == 0
    assert_whole(tmp_path)
    windows = {tuple(window_of(request)) for request in server.requests}
    # Halving every window afresh would fail on 33, and never growing would take 96 after day one.
    assert sum(bool(trouble_with(*window)) for window in windows) < 20
    assert sum(start >= START + DAY for start, _ in windows) < 30


def test_halving_ends_where_only_the_shortest_queries_are_answered(cli, server):
    server.trouble_with = lambda start, end: (504, None) if (end - start).seconds != 1 else None
    code, _, err = download(cli, server)
    assert code == 1 and "answered 504" in err and len(server.requests) < 40


def fail_from_the_third_day(server):
    server.cap, server.when_full = 70, 413
    server.trouble_with = lambda start, end: (503, None) if start >= START + 2 * DAY else None


def recover(server):
    server.trouble_with = lambda start, end: None
    server.requests.clear()


@pytest.mark.parametrize("damage", [b"", b'[0, "2020-01-03T00:00:00", "2020-01-0'])
def test_a_failed_download_is_kept_and_the_same_command_goes_on(cli, server, tmp_path, damage):
    fail_from_the_third_day(server)
    code, _, err = download(cli, server)
    assert code == 1 and "289 events so far are kept" in err and "same command" in err
    (kept,) = tmp_path.iterdir()
    with pytest.raises(npp.InputError):
        npp.read_catalog(kept)
    kept.write_bytes(kept.read_bytes() + damage)
    recover(server)
    assert download(cli, server)[0] == 0
    assert min(window_of(request)[0] for request in server.requests) == START + 2 * DAY
    assert_whole(tmp_path)


def test_an_interrupted_download_goes_on_in_its_format_and_on_its_side_of_the_date_line(
    cli, server, tmp_path, monkeypatch
):
    def interrupt(seconds):
        raise KeyboardInterrupt

    def on_the_second_side(start, end):
        is_east = "minlongitude=-180" in server.requests[-1]
        return (500, None) if is_east and start >= START + 2 * DAY else None

    server.dialect, server.cap, server.when_full = "usgs", 250, 413
    server.trouble_with = on_the_second_side
    monkeypatch.setattr(http.time, "sleep", interrupt)
    code, _, err = download(cli, server, "--box", 0, 50, 170, -170)
    assert code == 130 and "are kept" in err and "resume=true" not in err
    recover(server)
    assert download(cli, server, "--box", 0, 50, 170, -170)[0] == 0
    assert all("minlongitude=-180" in request for request in server.requests)
    assert "format=csv" in server.requests[0]
    assert_whole(tmp_path, [time for n, time in enumerate(TIMES) if n % 3 < 2])


def test_a_download_until_now_goes_on_though_now_has_moved(cli, server, tmp_path):
    fail_from_the_third_day(server)
    assert download(cli, server)[0] == 1
    recover(server)
    assert cli("download", server.address, "--start", "2020-01-01")[0] == 0
    assert min(window_of(request)[0] for request in server.requests) == START + 2 * DAY
    assert_whole(tmp_path)


@pytest.mark.parametrize(
    ("words", "times"),
    [
        (("--min-magnitude", 4), TIMES[4::5]),
        (("--start", "2020-01-02"), TIMES[144:]),
        (("--end", "2020-01-02T01:00"), TIMES[:151]),
    ],
)
def test_another_request_gets_none_but_its_own_events(cli, server, tmp_path, words, times):
    fail_from_the_third_day(server)
    assert download(cli, server)[0] == 1
    recover(server)
    assert download(cli, server, *words)[0] == 0
    assert_whole(tmp_path, times)


def test_the_apennines_catalog_is_checked_cached_and_then_read_offline(cli, server, tmp_path):
    server.file = TAN.replace(b"6.1", b"7.1")
    assert "checksum" in cli("download", "avn", "--zenodo", server.address)[2]
    assert not list(tmp_path.rglob("*.csv"))
    server.file = TAN
    assert cli("download", "avn", "--zenodo", server.address)[0] == 0
    n_requests = len(server.requests)
    assert zenodo.fetch_avn(server.address) == tmp_path / "cache" / "zenodo-4736089" / "CAT5.csv"
    assert zenodo.read_avn().magnitudes.tolist() == [6.1] and len(server.requests) == n_requests
