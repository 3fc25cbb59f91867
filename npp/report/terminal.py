"""Prints a report's headlines in the terminal."""

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from npp.core.figures import FigureOrTable, Table
from npp.report.contents import Report
from npp.report.tables import text_of

_MOST_ROWS = 40


def print_headlines(report: Report) -> None:
    """Print a report's alerts, its answer and facts, its headline tables and its lead."""
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = 140
    for alert in report.alerts:
        console.print(f"\nWarning: {alert}", style="bold red", soft_wrap=True)
    if report.answer:
        console.print(f"\n{report.answer}", style="bold", soft_wrap=True)
    if report.facts:
        lines = (f"\n{name}: {text}" for name, text in report.facts.items())
        console.print("".join(lines), soft_wrap=True)
    for_all, for_the_operator = report.parts
    _print_tables(console, for_all)
    for text in filter(None, (report.lead, report.footer)):
        console.print(f"\n{text}")
    _print_tables(console, for_the_operator, "For the operator: ")


def _print_tables(console: Console, items: list[FigureOrTable], prefix: str = "") -> None:
    for item in items:
        if isinstance(item, Table) and item.headline:
            console.print(f"\n{prefix}{item.title}", style="bold")
            console.print(item.caption, style="dim")
            console.print(_table(item))


def _table(item: Table) -> rich.table.Table:
    table = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in item.columns:
        table.add_column(Text(name), overflow="fold")
    rows = list(zip(*item.columns.values(), strict=True))
    for row in rows[:_MOST_ROWS]:
        table.add_row(*(Text(text_of(value)) for value in row))
    if len(rows) > _MOST_ROWS:
        table.caption = f"{len(rows) - _MOST_ROWS} more rows are in the report."
    return table
