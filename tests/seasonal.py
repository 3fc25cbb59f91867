"""This is `seasonal.py` of the manual, read from its page so that the page is what is tested."""

import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "adding-a-background.md"
(SOURCE,) = re.findall(r"^```python\n(.*?)^```", PAGE.read_text(), re.DOTALL | re.MULTILINE)
exec(compile(SOURCE, PAGE.name, "exec"))
