"""Implements `npp report`, which rebuilds the report of a run or merges those of many."""

from argparse import Namespace
from pathlib import Path

from npp.cli.run import publish
from npp.errors import require
from npp.evaluation.sweep import load_sweep
from npp.report.contents import report_of
from npp.report.sweeps import sweep_report


def main(options: Namespace) -> None:
    require(
        Path(options.output or "a.html").suffix in (".html", ".htm"),
        "--output must name an .html file.",
    )
    runs, first = (sweep := load_sweep(*options.directories)).runs, Path(options.directories[0])
    report = report_of(runs[0]) if len(runs) == 1 else sweep_report(sweep)
    beside = first / "report.html" if len(options.directories) == 1 else Path("report.html")
    publish(report, Path(options.output or beside), options.figures)
