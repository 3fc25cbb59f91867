"""Finds the records of issued forecasts and advisories in folders, at any depth."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from npp.errors import require
from npp.forecasting.issued import KINDS, Issued, record_path

# The commands have always written these, also before there were records.
_TABLES = {"forecast": "forecast.csv", "advisory": "advisory.csv"}


def find_records(folders: Sequence[Path]) -> tuple[list[Path], dict[Path, str]]:
    """List each record once, and say of each folder that cannot be searched why that is.

    The list also has the records that are missing, so that `load_record` can explain them. Hidden
    folders are passed over: they hold what is unfinished, or what has been set aside.
    """
    seen: set[Path] = set()
    failures: dict[Path, str] = {}

    def search(folder: Path) -> Iterator[Path]:
        if folder.resolve() in seen:
            return
        seen.add(folder.resolve())
        try:
            children = sorted(folder.iterdir())
            inner = [path for path in children if not path.name.startswith(".") and path.is_dir()]
        except OSError as error:
            failures[folder] = f"It cannot be opened ({error.strerror})."
            return
        for kind in KINDS:
            path = record_path(folder, kind)
            if {path, path.with_suffix(".npz"), folder / _TABLES[kind]}.intersection(children):
                yield path
        for child in inner:
            yield from search(child)

    records: list[Path] = []
    for folder in folders:
        records += search(folder)
        place = folder.resolve()
        if not any(path.parent.resolve().is_relative_to(place) for path in records):
            failures.setdefault(folder, "It holds no forecast or advisory.")
    return records, failures


def load_record(path: Path) -> Issued:
    """Open a record that `find_records` has listed."""
    require(
        path.exists() or path.with_suffix(".npz").exists(),
        f"It has no {path.name}, and its tables hold too little for a fair score. Either it is an "
        "experiment, which was scored as it ran, or an npp that kept no record wrote it. To score "
        "such a forecast, issue it again with now set to its start.",
    )
    return Issued.load(path)
