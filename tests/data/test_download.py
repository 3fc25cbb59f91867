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
from npp.data.download import http, zenodo

START = datetime.datetime(2020, 1, 1)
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


@pytest.fixture
def server(monkeypatch, tmp_path):
    state = SimpleNamespace(cap=10**6, when_full=None, troubles=[], requests=[], waits=[], file=TAN)
    state.dialect = None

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
                status, body = fdsn_answer(state, dict(parse_qsl(url.query)))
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
        ([], ("--box", 95, 99, 0, 1), 2, "400: Error 400"),
    ],
)
def test_lasting_troubles_end_soon_and_write_nothing(
    cli, server, tmp_path, troubles, words, n_requests, message
):
    server.troubles = list(troubles)
    code, _, err = download(cli, server, *words)
    assert code == 1 and message in err and len(server.requests) == n_requests
    assert list(tmp_path.iterdir()) == []


def test_the_apennines_catalog_is_checked_cached_and_then_read_offline(cli, server, tmp_path):
    server.file = TAN.replace(b"6.1", b"7.1")
    assert "checksum" in cli("download", "avn", "--zenodo", server.address)[2]
    assert not list(tmp_path.rglob("*.csv"))
    server.file = TAN
    assert cli("download", "avn", "--zenodo", server.address)[0] == 0
    n_requests = len(server.requests)
    assert zenodo.fetch_avn(server.address) == tmp_path / "cache" / "zenodo-4736089" / "CAT5.csv"
    assert zenodo.read_avn().magnitudes.tolist() == [6.1] and len(server.requests) == n_requests
