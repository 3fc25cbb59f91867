"""Reads the JSON files and the pickles of EasyTPP (Xue et al. 2024)."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from npp.data.source import Source
from npp.errors import InputError, require
from npp.io.reading.formats import files, workbooks
from npp.io.reading.formats.json_events import MAX_JSON_BYTES
from npp.io.reading.sequences.events import SPLIT_OF, ReadEvents
from npp.io.reading.sequences.pickles import read_plain_pickle
from npp.numerics.arrays import Floats, Ints

_TIMES, _GAPS, _TYPES = _KEYS = "time_since_start", "time_since_last_event", "type_event"
PICKLE_SUFFIXES = {".pkl", ".pickle"}


def read_easytpp(path: Path) -> ReadEvents | None:
    """Read a file of EasyTPP's, or give None if it is of another kind."""
    if workbooks.is_zipped_workbook(path):
        return None
    with files.open_bytes(path) as stream:
        head = stream.read(2**22)
    if re.match(rb"\x80[\x02-\x05]", head) or PICKLE_SUFFIXES & set(path.suffixes):
        return _events(read_plain_pickle(path), path, "EasyTPP pickle")
    text = head.decode(files.marked_encoding(head) or "utf-8-sig", "replace")
    if re.match(r"\s*[\[{]", text) and re.search(rf'"({"|".join(_KEYS)})"\s*:', text):
        return _events(_read_json(path, files.marked_encoding(head)), path, "EasyTPP JSON")
    return None


def _read_json(path: Path, encoding: str | None) -> Any:
    """Read one JSON value, or one on each line."""
    with files.open_text(path, encoding or "utf-8", "replace") as stream:
        text = stream.read(MAX_JSON_BYTES + 1)
    require(len(text) <= MAX_JSON_BYTES, f"{path.name} is over 2 GiB of JSON; save it as CSV.")
    decoder, values, blank, at = json.JSONDecoder(), [], re.compile(r"\s*"), 0
    try:
        while (at := blank.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            value, at = decoder.raw_decode(text, at)
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid JSON: {error}.") from None
    return values[0] if len(values) == 1 else values


def _by_split(tree: Any, path: Path) -> list[tuple[int | None, Any]]:
    """List the file's sequences, each with the split under whose name it stands, if any."""
    if isinstance(tree, dict) and _TYPES in tree:
        tree = [tree]
    groups = {None: tree}
    if isinstance(tree, dict):
        groups = {SPLIT_OF[key]: value for key, value in tree.items() if key in SPLIT_OF}  # type: ignore[misc]
    require(
        groups and all(isinstance(group, list | tuple) for group in groups.values()),
        f"{path.name} holds no list of sequences, neither by itself nor under train, dev or test.",
    )
    return [(split, record) for split, group in groups.items() for record in group]


def _events(tree: Any, path: Path, format: str) -> ReadEvents:
    records = _by_split(tree, path)
    require(records, f"{path.name} holds no sequences.")
    declared = tree.get("dim_process") if isinstance(tree, dict) else None
    names, times, types, n_events, n_disagreeing = [], [], [], 0, 0
    for index, (_, record) in enumerate(records):
        is_mapping = isinstance(record, dict)
        names.append(str(record.get("seq_idx", index) if is_mapping else index))
        try:
            columns = _columns(record)
            own, agree = _times(columns)
            n_types = record.get("dim_process", declared) if is_mapping else declared
            types.append(_types(columns[_TYPES], n_types))
        except (InputError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{path.name}, sequence {names[-1]}: {error}.") from None
        times.append(own)
        n_events, n_disagreeing = n_events + len(own), n_disagreeing + (not agree)
        files.require_rows(n_events, path.name)
    notes = [f"Where {_TIMES} and {_GAPS} disagree, the gaps were used, as EasyTPP scores them."]
    counts = {"rows": n_events, "times_and_gaps_disagree": n_disagreeing}
    used = {"time": _TIMES, "type": _TYPES}
    unknown = np.full(len(records), np.nan)
    return ReadEvents(
        np.array(names),
        None if records[0][0] is None else np.array([split for split, _ in records]),
        unknown,
        unknown,
        np.arange(len(records)).repeat([len(own) for own in times]),
        np.concatenate(times),
        np.concatenate(types),
        Source(path.name, format, files.sha256(path), used, counts, notes * (n_disagreeing > 0)),
    )


def _columns(record: Any) -> dict[str, Floats]:
    """Give a sequence's lists, whether it is a mapping of lists or a list of events."""
    if isinstance(record, list | tuple):
        require(all(isinstance(event, dict) for event in record), "its events are not mappings")
        keys = [key for key in _KEYS if all(key in event for event in record)]
        record = {key: [event[key] for event in record] for key in keys}
    require(isinstance(record, dict), f"it is {type(record).__name__}, and not a list of events")
    require(_TYPES in record, f"{_TYPES} is missing")
    require(_TIMES in record or _GAPS in record, f"{_TIMES} is missing")
    columns: dict[str, Floats] = {}
    for key in (key for key in _KEYS if key in record):
        require(isinstance(record[key], list | tuple), f"{key} is not a list")
        numbers = all(isinstance(value, int | float) for value in record[key])
        columns[key] = np.array(record[key] if numbers else np.nan, dtype=np.float64)
        require(np.isfinite(columns[key]).all(), f"{key} holds a value that is not a number")
    lengths = {key: len(values) for key, values in columns.items()}
    require(len(set(lengths.values())) == 1, f"its lists differ in length, {lengths}")
    return columns


def _times(columns: dict[str, Floats]) -> tuple[Floats, bool]:
    """Give the times, and whether both lists agree on them.

    The gaps come first, since times in float32 lose the short ones.
    """
    if _GAPS not in columns or len(gaps := columns[_GAPS]) == 0:
        return columns.get(_TIMES, np.empty(0)), True
    if (negative := gaps[1:] < 0).any():
        raise InputError(f"{_GAPS} is negative at event {negative.argmax() + 2}")
    stated = columns.get(_TIMES, np.cumsum(gaps))
    summed = stated[0] + np.append(0.0, np.cumsum(gaps[1:]))
    difference = np.abs(summed - stated).max() / max(np.abs(stated).max(), 1e-300)
    return stated if difference < 1e-12 else summed, bool(difference < 1e-4)


def _types(values: Floats, n_types: Any) -> Ints:
    most = np.inf if n_types is None else n_types
    if (wrong := (values < 0) | (values >= most) | (values % 1 != 0)).any():
        allowed = "a whole number from 0" + ("" if n_types is None else f" to {n_types - 1}")
        raise InputError(f"the type {values[wrong.argmax()]:g} is not {allowed}")
    return values.astype(np.int64)
