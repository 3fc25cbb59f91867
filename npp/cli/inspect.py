"""Implements `npp inspect`. It imports neither torch nor Hydra, so that it answers at once."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import npp
from npp.cli.building import call
from npp.data.b_values import b_by_period, drift_warning
from npp.data.catalog import Catalog
from npp.data.completeness import Choice, completeness_by_period
from npp.data.counts import Counts
from npp.data.covariates import Covariates
from npp.data.magnitudes import (
    GutenbergRichter,
    b_positive,
    completeness,
    detect_step,
    round_to_step,
)
from npp.data.records import Records
from npp.data.sequences import SPLITS, Sequences
from npp.data.split import Window
from npp.errors import InputError, require, require_choice
from npp.io.storage import atomic_path, to_json

_READERS = {"file": "read_catalog", "counts": "read_counts", "records": "read_records"}
_READERS |= {"sequences": "read_sequences", "covariates": "read_covariates"}


def main(options: Namespace) -> None:
    given = parse_options(options.overrides)
    kind = given.pop("data", "file")
    require_choice("data", kind, _READERS)
    require(
        "covariates" not in given,
        "Covariates are inspected on their own: npp inspect FILE data=covariates.",
    )
    data = call(partial(getattr(npp, _READERS[kind]), options.file), given, "")
    source = data.source
    facts = {"file": source.name, "format": source.format, "columns": source.columns}
    facts |= _describe(data) | {"counts": source.counts, "notes": source.notes}
    if options.plot:
        require(kind == "file", "--plot draws catalogs only.")
        _plot(data, Path(options.plot))
    if options.json:
        print(to_json(facts), end="")
        return
    for name, value in facts.items():
        for index, line in enumerate(_lines(name, value)):
            print(f"{name * (index == 0):<24}{line}")


def _lines(name: str, value: Any) -> list[str]:
    if name == "completeness_by_period":
        return [
            f"{row['completeness']:.1f} from {str(row['start']).partition('T')[0]} "
            f"({row['n_events']:,} events)"
            for row in value
        ]
    if name == "b_value_by_period":
        return [
            f"{row['b_value']:.2f} ± {row['error']:.2f} from {str(row['start']).partition('T')[0]} "
            f"({row['n_events']:,} events of M{row['m_cut']:g}+)"
            for row in value
        ]
    if name == "covariates":
        return [f"{key}: {row['min']:g} to {row['max']:g}" for key, row in value.items()]
    if name == "gaps":
        lines = [f"{gap['covariate']}: {gap['start']} to {gap['end']}" for gap in value[:20]]
        return lines + [f"and {len(value) - 20:,} more"] * (len(value) > 20) or ["none"]
    if name == "complete_with":
        return [value or "no options: it is not clearly incomplete"]
    if isinstance(value, dict):
        return ["; ".join(f"{key}: {item}" for key, item in value.items() if item)]
    return value if name in ("notes", "warnings") else ["–" if value is None else str(value)]


def parse_options(words: list[str]) -> dict[str, Any]:
    """Parse KEY=VALUE words, with or without the `data.` that `npp run` needs."""
    options: dict[str, Any] = {}
    for word in words:
        key, equals, text = word.partition("=")
        require(equals, f"Options are written KEY=VALUE, not {word!r}.")
        key = key.removeprefix("data.")
        if key.endswith(("_column", "columns")) and text.startswith("["):
            options[key] = [name.strip(" '\"") for name in text[1:-1].split(",") if name]
        elif key.endswith(("_column", "timezone", "start", "end")):
            options[key] = text
        else:
            try:
                options[key] = yaml.safe_load(text)
            except yaml.YAMLError:
                options[key] = text
    return options


def _describe_sequences(data: Sequences) -> dict[str, Any]:
    splits = [] if data.splits is None else np.bincount(data.splits, minlength=3).tolist()
    types = dict(zip(data.type_names, np.bincount(data.types).tolist(), strict=False))
    return {
        "n_sequences": len(data),
        "n_events": len(data.times),
        "n_empty": int((data.lengths == 0).sum()),
        "n_tied": data.n_tied,
        "longest": int(data.lengths.max()),
        "start": data.axis.label(data.starts.min()),
        "end": data.axis.label(data.ends.max()),
        "types": types if data.has_types else None,
        "marks": data.mark_names or None,
        "split": dict(zip(SPLITS, splits, strict=False)) or None,
    }


def _describe_covariates(data: Covariates) -> dict[str, Any]:
    label, end = data.axis.label, data.ends.min()
    return {
        "covariates": {
            name: {"min": float(np.nanmin(values)), "max": float(np.nanmax(values))}
            for name, values in zip(data.names, data.values.T, strict=True)
        },
        "start": label(data.edges[0]),
        "end": label(end) if np.isfinite(end) else None,
        "time_unit": data.axis.unit or "UTC dates",
        "gaps": [
            {"covariate": name, "start": label(gap.start), "end": label(gap.end)}
            for name, gap in data.gaps()
        ],
    }


def _describe(data: Catalog | Counts | Covariates | Records | Sequences) -> dict[str, Any]:
    label = data.axis.label
    if isinstance(data, Covariates):
        return _describe_covariates(data)
    if isinstance(data, Sequences):
        return _describe_sequences(data)
    if isinstance(data, Counts):
        span = {
            "start": label(data.edges[0]),
            "end": label(data.edges[-1]),
            "time_unit": data.axis.unit or "UTC dates",
            "bin_width": data.width,
        }
        return {
            "series": data.names,
            "n_bins": len(data),
            "n_events": int(np.nansum(data.values)),
        } | span
    if isinstance(data, Records):
        lengths = {name: len(record) for name, record in data.by_name.items()}
        return {"records": lengths, "n_events": sum(lengths.values()), "time_unit": data.axis.unit}
    magnitudes = data.magnitudes
    step, complete = detect_step(magnitudes), completeness(magnitudes)
    rounded = replace(data, magnitudes=round_to_step(magnitudes, step))
    choice = Choice.of(rounded, Window(-np.inf, np.inf), step)
    return {
        "n_events": len(data),
        "n_tied": data.n_tied,
        "start": label(data.times[0]),
        "end": label(data.times[-1]),
        "time_unit": data.axis.unit or "UTC dates",
        "min_magnitude": float(magnitudes.min()),
        "max_magnitude": float(magnitudes.max()),
        "magnitude_step": step,
        "completeness": complete,
        "completeness_by_period": [
            {
                "start": label(data.times[rows][0]),
                "n_events": len(data.times[rows]),
                "completeness": level,
            }
            for rows, level in completeness_by_period(data.times, magnitudes)
        ],
        "complete_with": choice and choice.options,
        "b_value": _if_known(lambda: GutenbergRichter.fit(magnitudes, complete, step).b_value),
        "b_positive": _if_known(lambda: b_positive(magnitudes, step)),
    } | _b_through_time(rounded, choice, complete, step)


def _b_through_time(
    catalog: Catalog, choice: Choice | None, complete: float, step: float
) -> dict[str, Any]:
    """Follow the b-value in the part of the catalog that is advised for use."""
    m_cut, axis = complete if choice is None else choice.m_cut, catalog.axis
    if choice is not None and choice.train_start is not None:
        catalog = catalog.subset(catalog.times >= axis.to_days(choice.train_start))
    estimates = b_by_period(catalog, m_cut, step)
    rows = [
        {"start": axis.label(one.start), "n_events": one.n_events, "m_cut": m_cut}
        | {"b_value": round(one.b_value, 3), "error": round(one.error, 3)}
        for one in estimates
    ]
    return {"b_value_by_period": rows, "warnings": drift_warning(estimates, m_cut, axis)}


def _if_known(estimate: Callable[[], float]) -> float | None:
    try:
        return round(estimate(), 3)
    except InputError:
        return None


def _plot(catalog: Catalog, path: Path) -> None:
    from npp.report.charts import catalog_chart  # Matplotlib takes a second to import
    from npp.report.drawing import draw

    require_choice("The plot's suffix", path.suffix.lower(), (".png", ".pdf", ".svg"))
    with atomic_path(path) as scratch:
        draw(catalog_chart(catalog)).savefig(scratch, dpi=140)
