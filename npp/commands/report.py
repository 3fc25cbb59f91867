"""`npp report`."""

from argparse import Namespace
from pathlib import Path

from npp.commands.run import publish
from npp.errors import require
from npp.evaluation.run import load_run
from npp.report.contents import report_of


def main(options: Namespace) -> None:
    require(not options.output or len(options.directories) == 1, "--output takes one run.")
    for directory in options.directories:
        publish(
            report_of(load_run(directory)), Path(options.output or Path(directory, "report.html"))
        )
