"""Counting the earthquakes of simulated sequences, recorded or not, for an advisory."""

from dataclasses import replace

import numpy as np

from baselines.etas.sequence.filtering import CatalogFilter, CurrentPosterior
from baselines.etas.sequence.simulation import continue_sequences
from npp.core.runtime import Runtime
from npp.core.simulation import SimulationPlan
from npp.data.magnitudes import Thresholds
from npp.forecasting.zone_counts import tally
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
    """Simulate the sequence with all its earthquakes, and count them as `tally` does."""
    edge, step, _ = catalog_filter.limits
    thresholds = Thresholds(edge + step / 2, edge + step / 2, step)

    def count(part: SimulationPlan, rng: np.random.Generator) -> tuple[Ints, Bools]:
        events, expected, betas = continue_sequences(catalog_filter, now, part, rng, stops, True)
        events = replace(events, expected=expected)
        return tally(events, betas, thresholds, part, stops, magnitudes, rng)

    parts = list(plan.batches())
    results = threaded_map(count, parts, rng.spawn(len(parts)))
    each = zip(*runtime.track(results, "simulating", len(parts)), strict=True)
    counts, censored = map(np.concatenate, each)
    return counts, censored
