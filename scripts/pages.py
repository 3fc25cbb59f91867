"""What the measuring scripts share: the reference data, and tables that rewrite their doc pages."""

import argparse
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import npp

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("NPP_TEST_DATA", ROOT.parent / "shared" / "data"))

Rows = list[dict[str, Any]]

# The file, m_cut, the larger m_target, then train_start, val_start, test_start and end.
_ITALY = ("central_italy_horus.csv", 2, 3, "2016-08-15", None)
CATALOGS: dict[str, tuple[Any, ...]] = {
    "San Jacinto": ("qtm_san_jacinto.csv", 1, 2, "2009", "2014", "2016", "2018"),
    "SCEDC": ("scedc.csv", 2, 3, "1985", "2005", "2014", "2020"),
    "White": ("white.csv", 0.6, 2, "2009", "2014", "2017", "2021"),
    "Visso": (*_ITALY, "2016-10-04", "2017-08-16"),
    "Norcia": (*_ITALY, "2016-10-29", "2017-08-16"),
    "Campotosto": (*_ITALY, "2017-01-12", "2017-08-16"),
}

# For forecasts of M3+: the file, the smallest mainshock, then train_start, test_start and end.
REGIONS: dict[str, tuple[Any, ...]] = {
    "California": ("comcat.csv.gz", 5.8, "1981", "2007", "2020-01-17"),
    "Italy": ("italy.csv.gz", 5.4, "1990", "2009", "2019-12-31"),
}

# EarthquakeNPP's catalogs: the file, its key among the released parameters, m_cut and the split.
LOCATED: dict[str, tuple[Any, ...]] = {
    "ComCat": ("comcat", "ComCat_25", 2.5, "1981", "1998", "2007", "2020-01-17"),
    "SCEDC": ("scedc", "SCEDC_20", 2, "1985", "2005", "2014", "2020"),
    "San Jacinto": ("san_jacinto", "SanJac_10", 1, "2009", "2014", "2016", "2018"),
    "White": ("white", "WHITE_06", 0.6, "2009", "2014", "2017", "2021"),
    "Salton Sea": ("salton_sea", "SaltonSea_10", 1, "2009", "2014", "2016", "2018"),
}

AMATRICE_DAYS = npp.ForecastOptions(
    rolling=True, start="2016-08-24T01:36:33", end="2016-12-22T01:36:33"
)


@cache
def real_task(name: str, larger: bool = False, m_cut: float | None = None) -> Any:
    """A reference catalog with its published split; `larger` forecasts the larger events only."""
    file, lowest, m_target, *points = CATALOGS[name]
    split = dict(zip(("train_start", "val_start", "test_start", "end"), points, strict=True))
    catalog = npp.read_catalog(data_file(f"catalogs/{file}"))
    return npp.CatalogTask.of(
        catalog,
        m_cut=m_cut or lowest,
        m_target=m_target if larger else None,
        use_val=False,
        **split,
    )


@cache
def regional_task(name: str, m_cut: float = 3.0) -> Any:
    file, _, *points = REGIONS[name]
    split = dict(zip(("train_start", "test_start", "end"), points, strict=True))
    return npp.CatalogTask.of(npp.read_catalog(data_file(f"located/{file}")), m_cut=m_cut, **split)


@cache
def located_task(name: str, seed: int = 0, **changes: Any) -> Any:
    """As the benchmark sets it, with magnitudes rounded to 0.1."""
    file, _, m_cut, *points = LOCATED[name]
    split = dict(zip(("train_start", "val_start", "test_start", "end"), points, strict=True))
    options = {"m_cut": m_cut, "magnitude_step": 0.1, "seed": seed} | split | changes
    catalog = npp.read_catalog(data_file(f"located/{file}.csv.gz"))
    return npp.CatalogTask.of(catalog, region=data_file(f"located/{file}_region.csv"), **options)


@cache
def amatrice() -> Any:
    """The sequence as Serafini et al. (2023) fitted it."""
    window: Any = {"train_start": "2016-08-24T01:36:00", "end": "2017-08-16T01:36:00"}
    catalog = npp.read_catalog(data_file("catalogs/amatrice_iside.csv"))
    return npp.CatalogTask.of(catalog, m_cut=2.99, test=False, **window)


def data_file(name: str) -> Path:
    if not (DATA / name).is_file():
        raise npp.InputError(f"There is no file {DATA / name}.")
    return DATA / name


def markdown(rows: Rows) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, ["---"] * len(names), *([row.get(name, "") for name in names] for row in rows)]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def rebuild(tables: list[Callable[[], Rows]], description: str | None) -> None:
    """Measure the tables named on the command line, and put each between its marks in docs/."""
    by_name = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(by_name)}; default: all")
    names = parser.parse_args().tables or list(by_name)
    if unknown := set(names) - set(by_name):
        parser.error(f"there is no table {', '.join(unknown)}")
    for name in names:
        print(f"{name}:", flush=True)
        try:
            text = markdown(by_name[name]())
        except npp.InputError as error:
            print(f"left as it is: {error} (NPP_TEST_DATA names the folder of reference data.)\n")
            continue
        print(text, flush=True)
        marks = rf"(<!-- {name} -->\n).*?(<!-- end -->)"
        for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
            if re.search(marks, page := path.read_text(), re.DOTALL):
                path.write_text(re.sub(marks, rf"\g<1>{text}\g<2>", page, flags=re.DOTALL))
