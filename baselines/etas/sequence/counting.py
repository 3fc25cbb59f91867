"""Counting the earthquakes of simulated sequences, recorded or not, for an advisory."""

import numpy as np

from baselines.etas.sequence.filtering import CatalogFilter, CurrentPosterior
from baselines.etas.sequence.simulation import continue_sequences
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan
from npp.data.magnitudes import TOLERANCE, lower_edge
from npp.numerics.arrays import Bools, Floats, Ints
from npp.numerics.threads import threaded_map


def count_aftershocks(
    catalog_filter: CatalogFilter,
    now: CurrentPosterior,
    plan: SimulationPlan,
    stops: Floats,
    magnitudes: list[float],
    rng: np.random.Generator,
    runtime: Runtime,
) -> tuple[Ints, Bools]:
    """Count the events up to each stop, from each magnitude on, [catalogs, stops, magnitudes].

    The second result tells which counts are censored, [catalogs, stops].
    """
    limits, sizes = catalog_filter.limits, np.unique(magnitudes)
    below = np.maximum(limits.edge - np.array([lower_edge(m, limits.step) for m in sizes]), 0.0)

    def count(part: SimulationPlan, rng: np.random.Generator) -> tuple[Ints, Bools]:
        events, expected, beta = continue_sequences(catalog_filter, now, part, rng, stops, True)
        periods = np.searchsorted(plan.window.start + stops[:-1], events.times, side="right")
        classes = np.searchsorted(sizes - TOLERANCE, events.magnitudes)
        shape = (part.n_catalogs, len(stops), len(sizes) + 1)
        cells = np.ravel_multi_index((events.catalog_ids, periods, classes), shape)
        found = np.bincount(cells, minlength=np.prod(shape)).reshape(shape)
        # Catalogs run in order of time, so one is whole until the stop after its last event.
        censored = events.censored[:, None] & (found.sum(2).cumsum(1) == plan.max_events)
        # Events below the threshold trigger nothing here, so given the rate they are Poisson.
        shares = -np.diff(np.exp(beta[:, None] * below), append=1.0)
        found[..., 1:] += rng.poisson(np.diff(expected, prepend=0.0)[..., None] * shares[:, None])
        from_each_size = np.flip(np.flip(found[..., 1:], 2).cumsum(2), 2)
        return from_each_size.cumsum(1), censored

    parts = list(plan.batches())
    results = threaded_map(count, parts, rng.spawn(len(parts)))
    each = zip(*runtime.track(results, "simulating", len(parts)), strict=True)
    counts, censored = map(np.concatenate, each)
    return counts[..., np.searchsorted(sizes, magnitudes)], censored
