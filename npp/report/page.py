"""Writes a report as one self-contained HTML file."""

import base64
from pathlib import Path

import jinja2

from npp.core.figures import Chart
from npp.io.storage import write_text
from npp.report.contents import Report
from npp.report.drawing import draw, to_bytes
from npp.report.tables import text_of


def render(report: Report, whole_page: bool = True) -> str:
    """Render a report as HTML: a whole page, or only its sections for a notebook."""

    def image(chart: Chart) -> str:
        return base64.b64encode(to_bytes(draw(chart, report.labels))).decode()

    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("npp.report", "."), autoescape=True, trim_blocks=True
    )
    pages.filters |= {"cell": text_of, "image": image}
    template = pages.get_template("page.html" if whole_page else "sections.html")
    return template.render(report=report, zip=zip)


def write_page(report: Report, path: Path) -> None:
    write_text(path, render(report))
