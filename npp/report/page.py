"""Writes a report as one self-contained HTML file."""

import base64
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import jinja2

from npp.core.figures import Chart
from npp.io.storage import write_text
from npp.report.contents import Report
from npp.report.drawing import draw, to_bytes
from npp.report.geography import missing_geography
from npp.report.tables import text_of


def render(report: Report, whole_page: bool = True, public: bool = False) -> str:
    """Render a report as HTML: a whole page, or only its sections for a notebook."""
    shown = report.for_the_public() if public else _with_missing_extras(report)
    return _renderer(report, whole_page)(shown)


def write_page(report: Report, path: Path, public_path: Path | None = None) -> None:
    """Write the report's page, and if it has a public part and a path for that, its own page."""
    rendered = _renderer(report, True)
    write_text(path, rendered(_with_missing_extras(report)))
    if public_path is not None and report.public is not None:
        write_text(public_path, rendered(report.for_the_public()))


def _with_missing_extras(report: Report) -> Report:
    if not any(isinstance(item, Chart) and item.in_degrees for item in report.figures_and_tables):
        return report
    return replace(report, notices=[*dict.fromkeys(report.notices + missing_geography())])


def _renderer(report: Report, whole_page: bool) -> Callable[[Report], str]:
    """Give a function that renders this report or a part of it, and draws each chart only once."""

    @cache
    def image(chart: Chart) -> str:
        return base64.b64encode(to_bytes(draw(chart, report.labels))).decode()

    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("npp.report", "."), autoescape=True, trim_blocks=True
    )
    pages.filters |= {"cell": text_of, "image": image}
    template = pages.get_template("page.html" if whole_page else "sections.html")
    return lambda shown: template.render(report=shown, zip=zip)
