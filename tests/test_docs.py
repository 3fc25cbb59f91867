"""The README, the manual's code and the notebooks run as they are written."""

import importlib
import re
import shlex
from pathlib import Path

import nbclient
import nbformat
import pandas as pd
import pytest

import baselines
import npp
from baselines import simulate_catalog
from tests.manual import blocks

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.fixture
def own_catalog(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = simulate_catalog(days=300, m_min=2.0, m_max=6.5, b_value=1.0).to_frame()
    frame["time"] = pd.Timestamp("2016-01-01") + pd.to_timedelta(frame.time, "D").dt.round("ms")
    frame.to_csv("catalog.csv", index=False)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_no_table_is_empty(page):
    text = page.read_text()
    assert not re.search(r"-->\n<!-- end", text)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("package", [npp, baselines], ids=lambda package: package.__name__)
def test_every_public_name_is_in_the_api_reference(package):
    text = "\n".join(page.read_text() for page in ROOT.glob("docs/api/*.md"))
    listed = re.findall(rf"^::: {package.__name__}\.(\w+)$", text, re.MULTILINE)
    assert sorted(listed) == sorted(package.__all__)


def test_every_marked_table_has_a_script_and_every_script_has_its_table(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    scripts = [importlib.import_module(name) for name in ("results", "benchmark")]
    text = "\n".join(page.read_text() for page in PAGES)
    marked = re.findall(r"^<!-- (?!end )(\w+) -->$", text, re.MULTILINE)
    assert sorted(marked) == sorted(table.__name__ for s in scripts for table in s.TABLES)


@pytest.mark.slow
def test_the_commands_of_the_readme(cli, own_catalog):
    lines = "".join(blocks(PAGES[0], "sh")).replace("\\\n", " ").splitlines()
    commands = [shlex.split(line, comments=True) for line in lines]
    ours = [words[1:] for words in commands if words[:1] == ["npp"] and words[1] != "download"]
    assert len(ours) >= 3
    for words in ours:
        assert cli(*words)[0] == 0, words


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_code_of_the_manual(own_catalog, page, capsys):
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "__main__"})
    assert capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks(path, tmp_path):
    notebook = nbformat.read(path, 4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    assert "data:image/png" in nbformat.writes(notebook)
