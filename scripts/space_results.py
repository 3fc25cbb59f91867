"""The tables of docs/space.md."""

import json
from typing import Any

from pages import LOCATED, Rows, data_file, located_task

from baselines import SmoothedSeismicity, SpaceTimeETAS
from npp.scoring import mean_scores


def released_etas(name: str) -> tuple[Any, dict[str, Any]]:
    """The benchmark's ETAS, and its entry with the published scores."""
    entry = json.loads(data_file("located/released_etas.json").read_text())[LOCATED[name][1]]
    fixed = {
        key.removeprefix("log10_"): 10**value if key.startswith("log10_") else value
        for key, value in entry["params"].items()
    }
    return SpaceTimeETAS(background="uniform", edge="plane", fixed=fixed), entry


def _both(scores: dict[str, float]) -> str:
    return f"{scores['time_ll']:.4f} / {scores['location_ll']:.4f}"


def classical_locations() -> Rows:
    rows = []
    for name in LOCATED:
        task, (released, entry) = located_task(name), released_etas(name)
        theirs, ours, smoothed = (
            mean_scores(model.fit(task).score(task))
            for model in (released, SpaceTimeETAS(), SmoothedSeismicity())
        )
        rows.append(
            {
                "catalog": name,
                "published ETAS": f"{entry['tll']:.4f} / {entry['sll']:.4f}",
                "its parameters here": _both(theirs),
                "`etas_space`": _both(ours),
                "`smoothed_seismicity`": _both(smoothed),
            }
        )
    return rows


TABLES = [classical_locations]
