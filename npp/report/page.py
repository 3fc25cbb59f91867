"""A report as one HTML file that needs nothing else."""

import base64
from pathlib import Path

import jinja2

from npp.exhibits import Chart
from npp.report.contents import Report
from npp.report.drawing import draw, to_png
from npp.report.tables import text_of
from npp.storage import write_text


def write_page(report: Report, path: Path) -> None:
    def image(chart: Chart) -> str:
        return base64.b64encode(to_png(draw(chart, report.labels))).decode()

    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("npp.report", "."), autoescape=True, trim_blocks=True
    )
    pages.filters |= {"cell": text_of, "image": image}
    write_text(path, pages.get_template("page.html").render(report=report, zip=zip))
