"""Defines `read_sequences`, which reads a data set of independent sequences."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from npp.data.axis import DAYS_PER_UNIT, Moment, TimeAxis
from npp.data.sequences import Sequences
from npp.errors import require, require_choice
from npp.io.reading.columns import Column
from npp.io.reading.formats.files import existing_file
from npp.io.reading.formats.layout import COMMENT_BUT_NO_LABEL
from npp.io.reading.formats.recognition import read_table
from npp.io.reading.sequences.easytpp import PICKLE_SUFFIXES, read_easytpp
from npp.io.reading.sequences.events import ReadEvents, assemble, joined, split_named_by
from npp.io.reading.sequences.long_table import TableOptions, read_long_table
from npp.io.reading.times.reader import TimeReader

# Where a folder holds a split in several formats, the first of these is read.
_SUFFIXES = [".json", ".jsonl", *sorted(PICKLE_SUFFIXES), ".parquet", ".csv", ".tsv", ".xlsx"]


def read_sequences(
    path: Any,
    *,
    sequence_column: Column | None = None,
    time_column: Column | Sequence[Column] | None = None,
    type_column: Column | None = None,
    mark_columns: Sequence[Column] | None = None,
    split_column: Column | None = None,
    start_column: Column | None = None,
    end_column: Column | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    time_unit: str | None = None,
    timezone: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
) -> Sequences:
    """Read independent sequences from a long table, or from EasyTPP's JSON or pickles.

    A pickle is read as plain data, and never runs code.

    Args:
        path: A file, a DataFrame, or a folder or a list of files named train, dev and test.
        sequence_column, time_column, type_column, split_column: Default: found. `none` says that
            there is no column of types or of splits.
        mark_columns: The continuous marks. Default: every other column of numbers that vary within
            a sequence.
        start_column, end_column: The bounds of each sequence's window. Default: found.
        start, end: The bounds of all windows. Events outside them are left out. Without either,
            windows end with their last event. They start at 0 if the times count from there, and
            otherwise with their first event.
        time_unit: What numeric times count, as for `read_catalog`. They are then turned into days.
            By default they are taken as they stand, and scores are per that unit.
        timezone, day_first, encoding: As for `read_catalog`.
    """
    named = {"sequence": sequence_column, "type": type_column, "split": split_column}
    named |= {"start": start_column, "end": end_column}
    times = TimeReader(time_column, time_unit, timezone, day_first)
    options = TableOptions(named, mark_columns, times)
    if isinstance(path, str | Path) and (folder := Path(path).expanduser()).is_dir():
        read = _read_splits(_split_files(folder), folder.resolve().name, options, encoding)
    elif isinstance(path, list | tuple):
        files = [existing_file(name) for name in path]
        require(
            files and is_one_file_for_each_split(files),
            "The files of a data set of sequences must be named train, dev and test.",
        )
        read = _read_splits(files, ", ".join(file.name for file in files), options, encoding)
    else:
        read = _read_one(path, options, encoding)
        if read.splits is not None and len(set(read.splits.tolist())) == 1:
            read = replace(read, splits=None)  # one split of a data set, to be split or scored
    return assemble(read, start, end)


def is_one_file_for_each_split(paths: Sequence[str | Path]) -> bool:
    """Tell whether each file's name states a split, and no two the same."""
    splits = {split_named_by(Path(path)) for path in paths}
    return None not in splits and len(splits) == len(paths)


def _split_files(folder: Path) -> list[Path]:
    """Find the file of each split in a folder."""
    found: dict[int, list[Path]] = {}
    for suffix in _SUFFIXES:
        files = [f for f in sorted(folder.iterdir()) if suffix in f.suffixes and f.name[0] != "."]
        for split in {split_named_by(file) for file in files} - {None, *found}:
            found[split or 0] = [file for file in files if split_named_by(file) == split]
    require(
        0 in found,
        f"The folder {folder} has no file named train, such as train.json, train.pkl or train.csv. "
        "To train on several catalogs, list them: data.path=[a.csv,b.csv].",
    )
    return [file for split in sorted(found) for file in found[split]]


def _read_splits(
    files: list[Path], name: str, options: TableOptions, encoding: str | None
) -> ReadEvents:
    parts = [_read_one(file, options, encoding) for file in files]
    return joined(
        [
            part if part.splits is not None else part.in_split(split_named_by(file) or 0)
            for part, file in zip(parts, files, strict=True)
        ],
        name,
    )


def _read_one(source: Any, options: TableOptions, encoding: str | None) -> ReadEvents:
    read = read_easytpp(existing_file(source)) if isinstance(source, str | Path) else None
    if read is None:
        table = read_table(source, lambda name: True, encoding, COMMENT_BUT_NO_LABEL)
        return read_long_table(table, options)
    require_choice("time_unit", unit := options.time.unit or "days", DAYS_PER_UNIT)
    return replace(read, times=read.times * DAYS_PER_UNIT[unit], axis=TimeAxis(unit))
