"""Turns scenarios, such as "halve" or a file of planned flow, into the covariates of a forecast."""

import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from npp.data.catalog_task import CatalogTask
from npp.data.covariates import Covariates
from npp.data.split import Window
from npp.errors import InputError, require
from npp.io.reading.covariates import read_covariates
from npp.numerics.arrays import Floats

# These words stand for shares of the present value.
_SHARES = {"carry on": 1.0, "halve": 0.5, "double": 2.0, "shut in": 0.0, "shut in now": 0.0}
_AS_PLANNED = "as planned"
_FORMS = (
    f"A plan is a file, a share of the present value as 75%, values as {{flow:1.5}}, or one of "
    f"{', '.join([*_SHARES, _AS_PLANNED])}."
)

# These are the times from which a covariate's values hold, and those values.
Steps = tuple[Floats, Floats]


def planned_covariates(
    scenarios: Any, task: CatalogTask, window: Window, reading: Mapping[str, Any] | None = None
) -> dict[str, Covariates]:
    """Give by each scenario's name the task's covariates, with its plan from the window's start.

    Args:
        scenarios: As in `ForecastOptions`.
        reading: The options with which the catalog was read, whose time zone a file shares.
    """
    if task.covariates is None:
        raise InputError("forecast.scenarios needs data.covariates, such as the flow so far.")
    found = {}
    for name, plan in _named(scenarios, task.covariates).items():
        try:
            if _is_table(plan):
                plan = _read(plan, task, reading)
            found[name] = _following(task.covariates, plan, window)
        except InputError as error:
            raise InputError(f"forecast.scenarios, {name}: {error}") from error
    return found


def _named(scenarios: Any, known: Covariates) -> dict[str, Any]:
    if isinstance(scenarios, Mapping) and not all(_column(known, str(key)) for key in scenarios):
        return {str(name): plan for name, plan in scenarios.items()}
    plans = scenarios if isinstance(scenarios, list | tuple) else [scenarios]
    named = {_name_of(plan): plan for plan in plans}
    require(plans and all(named), "forecast.scenarios holds no plan.")
    require(
        len(named) == len(plans),
        "Two of forecast.scenarios have the same name. Name them, as {low:a.csv,high:b.csv}.",
    )
    return named


def _name_of(plan: Any) -> str:
    if isinstance(plan, Mapping):
        return ", ".join(
            f"{name} {value:,.12g}" if isinstance(value, float) else f"{name} {value}"
            for name, value in plan.items()
        )
    if isinstance(plan, Covariates | pd.DataFrame):
        return "the plan"
    return Path(plan).name.rsplit(".", 1)[0] if _is_table(plan) else str(plan)


def _words(plan: Any) -> str:
    return re.sub(r"[\s_-]+", " ", plan).strip().lower() if isinstance(plan, str) else ""


def _share(plan: Any) -> float | None:
    """Give the share of the present value for which a word or a percentage stands, if it is one."""
    percent = isinstance(plan, str) and re.fullmatch(r"\s*(-?\d*\.?\d+)\s*%\s*", plan)
    return float(percent[1]) / 100 if percent else _SHARES.get(_words(plan))


def _is_table(plan: Any) -> bool:
    is_path = isinstance(plan, str | Path) and _share(plan) is None and _words(plan) != _AS_PLANNED
    return is_path or isinstance(plan, pd.DataFrame)


def _read(plan: Any, task: CatalogTask, reading: Mapping[str, Any] | None) -> Covariates:
    exists = isinstance(plan, pd.DataFrame) or Path(plan).expanduser().exists()
    require(exists, f"There is no such file. {_FORMS}")
    return read_covariates(plan, schedule=True, catalog=task.catalog, catalog_options=reading)


def _column(known: Covariates, name: str) -> str | None:
    """Find the covariate that a plan names, with or without the unit in its name."""
    alike = [each for each in known.names if re.split(r"\s*[(\[]", each)[0].lower() == name.lower()]
    return name if name in known.names else alike[0] if len(alike) == 1 else None


def _following(known: Covariates, plan: Any, window: Window) -> Covariates:
    """Replace the covariates in the window. Those that the plan leaves out go as they would."""
    start = window.start
    present = dict(zip(known.names, known.at(np.array([start]))[0], strict=True))
    steps: dict[str, Steps] = {}
    for given, change in _by_column(known, plan, window).items():
        if (name := _column(known, given)) is None:
            raise InputError(f"{given} is none of the covariates, {', '.join(known.names)}.")
        steps[name] = _steps(change, present[name], start)
    for name, end in zip(known.names, known.ends, strict=True):
        if name not in steps:
            is_known = end >= window.end or _words(plan) == _AS_PLANNED
            change = _covering(known.only([name]), window) if is_known else present[name]
            steps[name] = _steps(change, present[name], start)
    starts = np.unique(np.concatenate([times for times, _ in steps.values()]))
    columns = [
        steps[name][1][np.searchsorted(steps[name][0], starts, "right") - 1] for name in known.names
    ]
    future = replace(known, edges=np.append(starts, np.inf), values=np.column_stack(columns))
    return known.followed_by(future, start)


def _by_column(known: Covariates, plan: Any, window: Window) -> dict[str, Any]:
    """Give what a plan says of each covariate that it names."""
    if isinstance(plan, Mapping):
        return {str(name): change for name, change in plan.items()}
    if isinstance(plan, Covariates):
        kinds = ["dates" if each.axis.dated else "numbers" for each in (plan, known)]
        require(kinds[0] == kinds[1], "Its times are {}, and the catalog's are {}.".format(*kinds))
        require(
            len(plan.values) == 1 or plan.edges[-2] >= window.start - 1e-6,
            f"All its rows precede the forecast's start, {known.axis.spelled(window.start)}. A "
            "plan's times count as the catalog's do.",
        )
        return {name: _covering(plan.only([name]), window) for name in plan.names}
    if _words(plan) == _AS_PLANNED:
        return {}
    require(_share(plan) is not None, f"{plan!r} could be a share or a value. {_FORMS}")
    require(
        len(known.names) == 1 or _share(plan) == 1,
        f"There are several covariates, so say which it is for, as {{{known.names[0]}:{plan}}}.",
    )
    return dict.fromkeys(known.names, plan)


def _covering(series: Covariates, window: Window) -> Covariates:
    series.require_cover(window)
    return series


def _steps(change: Any, present: float, start: float) -> Steps:
    """Give one covariate's steps from the start. Until a plan's first row, it stays as it is."""
    if isinstance(change, Covariates):
        times, values = np.append(-np.inf, change.edges[:-1]), np.append(present, change.values)
        first = np.searchsorted(times, start, "right") - 1
        return times[first:].clip(start), values[first:]
    share = _share(change)
    is_value = (
        isinstance(change, Real) and not isinstance(change, bool) and np.isfinite(float(change))
    )
    require(is_value or share is not None, f"{change!r} is neither a value nor a share. {_FORMS}")
    return np.array([start]), np.array([float(change) if share is None else share * present])
