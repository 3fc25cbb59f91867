"""Shows reports from Python, in a notebook or as a saved page."""

from dataclasses import dataclass
from pathlib import Path

from npp.errors import require
from npp.evaluation.run import Run
from npp.evaluation.sweep import Sweep
from npp.forecasting.advisory import Advisory
from npp.forecasting.backtest_results import Backtest
from npp.forecasting.forecast import Forecast
from npp.forecasting.verification_results import Verification
from npp.io.storage import write_text
from npp.report.advisory import advisory_report
from npp.report.backtest import backtest_report
from npp.report.contents import Report, report_of
from npp.report.export import export
from npp.report.forecasts import forecast_report
from npp.report.page import render
from npp.report.sweeps import sweep_report
from npp.report.verification import verification_report


@dataclass(frozen=True)
class Shown:
    """This is a report that displays itself in a notebook, and can be saved."""

    report: Report

    def save(self, path: str | Path, public: bool = False) -> None:
        """Write the report as one self-contained HTML file.

        With `public`, an advisory or a forecast lacks the operator's warnings and details.
        """
        write_text(Path(path), render(self.report, public=public))

    def export(self, folder: str | Path, format: str = "pdf") -> list[Path]:
        """Write each figure as `pdf`, `svg` or `png` and each table as CSV, and give the paths."""
        return export(self.report, Path(folder), format)

    def _repr_html_(self) -> str:
        return render(self.report, whole_page=False)

    def __repr__(self) -> str:
        return f"<{self.report.title}>"


def show(
    result: Run | Sweep | Forecast | Advisory | Backtest | Verification, *titles: str
) -> Shown:
    """Give the report of a result, or only its sections whose titles hold one of `titles`.

    A notebook displays what is returned. Its `save` writes it as a page, and its `export` writes
    its figures and tables as files of their own.
    """
    if isinstance(result, Advisory):
        report = advisory_report(result)
    elif isinstance(result, Backtest):
        report = backtest_report(result)
    elif isinstance(result, Verification):
        report = verification_report(result)
    elif isinstance(result, Forecast):
        report = forecast_report(result, [], [])
    else:
        report = sweep_report(result) if isinstance(result, Sweep) else report_of(result)
    if not titles:
        return Shown(report)
    chosen = [
        e
        for e in report.figures_and_tables
        if any(title.lower() in e.title.lower() for title in titles)
    ]
    require(
        chosen,
        f"No section matches; there are: {'; '.join(e.title for e in report.figures_and_tables)}.",
    )
    return Shown(Report("", "", chosen, report.notices, report.labels))
