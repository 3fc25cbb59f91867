"""This is `seasonal.py` of the manual, read from its page so that the page is what is tested."""

from pathlib import Path

from tests.manual import blocks

PAGE = Path(__file__).parents[1] / "docs" / "adding-a-background.md"
(SOURCE,) = blocks(PAGE, "python")
exec(compile(SOURCE, PAGE.name, "exec"))
