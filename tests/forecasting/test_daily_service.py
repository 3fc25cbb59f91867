"""The manual's daily script runs as it is written, over the week of the Norcia earthquake."""

import os
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest

import npp
from npp.cli import main
from tests.manual import blocks

PAGE = Path(__file__).parents[2] / "docs" / "daily-service.md"
HEADER = "#EventID|Time|Latitude|Longitude|Depth/km|MagType|Magnitude|EventType\n"
# The script's npp hands its words to the test's process, which saves each command its imports.
NPP = '#!/bin/sh\necho "npp $*" >&2\nread -r code\nexit "$code"\n'


@pytest.fixture
def agency(real):
    """An FDSN service on the loopback address, which knows the events until 00:10 of its `day`."""
    events = pd.read_csv(real / "located" / "italy.csv.gz", parse_dates=["time"])
    events = events[(events.time > "2016-01-01") & (events.magnitude >= 2.5)]
    state = SimpleNamespace(events=events, day=None, status=200)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            query = dict(parse_qsl(urlsplit(self.path).query))
            known = events[events.time.between(query["starttime"], query["endtime"])]
            lines = [
                f"{e.Index}|{e.time.isoformat()}|{e.latitude}|{e.longitude}|{e.depth}|Mw|"
                f"{e.magnitude}|earthquake\n"
                for e in known[known.time < f"{state.day} 00:10"].itertuples()
            ]
            self.send_response(state.status)
            self.end_headers()
            self.wfile.write((HEADER + "".join(lines)).encode() * (state.status == 200))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        state.address = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield state
        server.shutdown()


@pytest.fixture
def daily(agency, tmp_path, monkeypatch):
    """Runs the script on a given day, and gives its exit code."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "daily.sh").write_text(blocks(PAGE, "sh")[0])
    (tools := tmp_path / "bin").mkdir()
    for name, text in (("npp", NPP), ("date", '#!/bin/sh\necho "$TODAY"\n')):
        (tools / name).write_text(text)
        (tools / name).chmod(0o755)

    def run(today, *arguments):
        agency.day = today
        environment = os.environ | {"PATH": f"{tools}:{os.environ['PATH']}", "TODAY": today}
        environment |= {"SERVICE": agency.address}
        pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
        command = ["sh", "daily.sh", *arguments]
        with subprocess.Popen(command, env=environment, text=True, **pipes) as script:
            for line in script.stderr:
                if line.startswith("npp "):
                    words = line.split()[1:]
                    fewer = ["forecast.n_catalogs=200", "forecast.cell=0.5"]
                    print(
                        main(words + fewer * (words[0] == "forecast")),
                        file=script.stdin,
                        flush=True,
                    )
        return script.returncode

    return run


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.slow
def test_a_week_in_which_days_fail_and_run_twice(daily, agency, monkeypatch):
    days = [str(day.date()) for day in pd.date_range("2016-10-26", periods=8)]
    assert daily(days[0]) == 0
    assert pd.read_csv("verified/verification.csv").empty
    assert "No period is over yet" in Path("verified/verification.html").read_text()
    first = contents("issued")
    assert daily(days[0]) == 0 and contents("issued") == first
    assert sum(map(len, first.values())) < 3e6

    kept = contents("verified")
    for agency.status in (403, 204):  # it refuses, and then it has no events
        assert daily(days[1]) != 0
        assert contents("issued") == first and contents("verified") == kept
    agency.status = 200

    def full_disk(*_, **__):
        raise OSError("No space left on device")

    with monkeypatch.context() as broken:
        broken.setattr("npp.cli.forecast.publish", full_disk)
        assert daily(days[2]) != 0
    assert daily(days[2], days[1]) == 0  # the missed day, beside what the failure has left
    assert pd.read_csv("verified/verification.csv").folder.unique().tolist() == [
        f"issued/{day}" for day in days[:2]
    ]
    # The first days have drawn their maps, which is most of a day's time.
    monkeypatch.setattr("npp.cli.forecast.publish", lambda *_, **__: None)
    for day in days[2:]:
        assert daily(day) == 0

    assert sorted(path.name for path in Path("issued").iterdir()) == days
    assert contents(f"issued/{days[0]}") == first
    scored = pd.read_csv("verified/verification.csv").query("main")
    events = agency.events.query("36 <= latitude <= 47.5 and 6 <= longitude <= 19")
    came = events.groupby(events.time.dt.strftime("%Y-%m-%d")).size()
    assert scored.observed.tolist() == came[days[:7]].tolist() and scored.observed.max() > 500
    assert scored.data_until.tolist() == scored.start.tolist() and scored.retrospective.all()
    issued = [pd.read_csv(f"{folder}/forecast.csv").iloc[0] for folder in scored.folder]
    assert scored["mean"].tolist() == pytest.approx([row["mean"] for row in issued])
    assert pd.read_csv("verified/verification_gains.csv").low.item() > 2
    left_out = npp.verify("issued", "catalog.txt").left_out
    assert left_out[["folder", "status"]].to_numpy().tolist()[-1] == [
        f"issued/{days[7]}",
        "not over",
    ]
