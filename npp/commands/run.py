"""`npp run`."""

from argparse import Namespace
from pathlib import Path

from npp.commands import config
from npp.commands.experiment import run_experiment
from npp.report.contents import Report, report_of
from npp.report.page import write_page
from npp.report.terminal import print_headlines


def main(options: Namespace, test: bool = True) -> int:
    composed = config.compose("config", config.prepare(options.overrides, options.config_dir))
    if options.config:
        print(config.to_yaml(composed))
        return 0
    run = run_experiment(config.resolve(composed), test)
    assert run.directory is not None
    publish(report_of(run), run.directory / "report.html")
    return 1 if run.failures else 0


def publish(report: Report, path: Path) -> None:
    write_page(report, path)
    print_headlines(report)
    print(f"\nReport: {path}")
