"""Trains the network of kernels that ships with `operational`, on events from before 2012."""

import logging
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from pages import data_file

import npp
from npp.io import storage
from npp.neural.neural_aftershocks.pretrained import SeenCatalog
from npp.neural.operational.crowding import UNSEEN_DAYS, Events, describe
from npp.neural.operational.examples import Examples, draw_examples
from npp.neural.operational.pretrained import SHIPPED, KernelModel
from npp.neural.operational.training import pretrain

_EPOCHS, _TARGETS_FOR_A_WEIGHT, _SEED = 40, 14_000, 0


class Part(NamedTuple):
    """This is a part of a catalog, with its say in the training.

    Attributes:
        has_history: Whether the events before `start` are kept. Without them it is a short catalog.
    """

    file: str
    m_cut: float
    start: str
    weight: float
    region: Any = None
    end: str = "2012-01-01"
    has_history: bool = True


# Inland Japan lacks the Tohoku earthquake, so it ends before that.
_TOHOKU = "2011-03-09"
PARTS = [
    Part("located/comcat", 2.5, "1985-01-01", 3.0, "comcat"),
    Part("located/comcat", 3.2, "1981-01-01", 1.0, "comcat"),
    Part("located/comcat", 2.5, "2008-01-01", 0.3, "comcat", has_history=False),
    Part("located/scedc", 2.0, "1984-01-01", 1.0, "scedc"),
    Part("located/san_jacinto", 1.0, "2008-02-01", 0.4, "san_jacinto"),
    Part("located/italy", 2.5, "1987-01-01", 1.2, end="2005-04-16"),
    Part("located/italy", 2.5, "2005-04-16", 0.7, has_history=False),
    Part("world/japan_inland", 2.5, "1992-01-01", 2.2, end=_TOHOKU),
    Part("world/japan_inland", 3.2, "1992-01-01", 0.8, end=_TOHOKU),
    Part("world/japan_inland", 2.5, "2007-01-01", 0.3, end=_TOHOKU, has_history=False),
    Part("world/turkey", 3.2, "1995-03-01", 1.2),
    Part("world/alaska", 3.0, "2010-02-01", 0.7),
    Part("world/new_zealand_2001", 3.2, "2001-02-01", 1.0, end="2004-03-01"),
    Part("world/iran", 4.5, "1978-01-01", 0.5),
    # Japan and the Kurils, Indonesia, and the Andes.
    Part("world/global", 5.0, "1977-01-01", 0.6, [25, 56, 128, 165]),
    Part("world/global", 5.0, "1977-01-01", 0.6, [-12, 15, 90, 130]),
    Part("world/global", 5.0, "1977-01-01", 0.6, [-46, 3, -84, -62]),
]


@cache
def _catalog(file: str) -> Any:
    return npp.read_catalog(data_file(f"{file}.csv.gz"))


def _task(part: Part) -> Any:
    catalog, region = _catalog(part.file), part.region
    if not part.has_history:
        catalog = catalog.subset(catalog.times >= catalog.axis.to_days(part.start))
    if isinstance(region, str):
        region = data_file(f"located/{region}_region.csv")
    start = part.start if part.has_history else None
    return npp.CatalogTask.of(
        catalog, m_cut=part.m_cut, train_start=start, end=part.end, region=region, test=False
    )


def _examples(task: Any, weight: float, rng: np.random.Generator) -> Examples:
    events = Events.of(task.catalog, task.located.locations, task.catalog.times[0] - UNSEEN_DAYS)
    n_targets = min(int(weight * _TARGETS_FOR_A_WEIGHT), 3 * len(task.catalog))
    return draw_examples(task, events, describe(events, task.thresholds.m_cut), n_targets, rng)


def main() -> None:
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    rng, runtime = np.random.default_rng(_SEED), npp.Runtime(progress=True)
    tasks, weights = list(map(_task, PARTS)), np.array([part.weight for part in PARTS])
    pairs = runtime.track(zip(tasks, weights, strict=True), "examples", len(tasks))
    examples = [_examples(task, weight, rng) for task, weight in pairs]
    trained = pretrain(examples, weights, _EPOCHS, _SEED, runtime)
    storage.save(KernelModel(trained, list(map(SeenCatalog.of, tasks))), SHIPPED)


if __name__ == "__main__":
    main()
