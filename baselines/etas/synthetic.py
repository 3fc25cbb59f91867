"""Synthetic catalogs, complete or with the gaps that real networks leave."""

import numpy as np

from baselines.etas.branching import simulate_branching
from baselines.etas.parameters import ETASParameters
from npp.core.simulation import SimulationPlan
from npp.data.catalog import Catalog
from npp.data.dates import SECONDS_PER_DAY
from npp.data.magnitudes import LOG_10, GutenbergRichter, at_least, lower_edge
from npp.data.source import Source
from npp.data.split import Window
from npp.errors import require, require_positive
from npp.numerics.arrays import Bools


def simulate_catalog(
    *,
    days: float = 2000.0,
    mu: float = 4.0,
    K: float = 0.009,
    alpha: float = 1.8,
    c: float = 0.002,
    p: float = 1.1,
    b_value: float = 0.85,
    m_min: float = 1.0,
    m_max: float = 6.5,
    step: float = 0.01,
    n_mainshocks: int = 0,
    blind_time_seconds: float = 0.0,
    max_events: int = 5_000_000,
    seed: int = 0,
) -> Catalog:
    """An ETAS catalog that starts empty at day 0, with K given for the magnitude `m_min`.

    Args:
        step: Magnitudes are rounded to this.
        n_mainshocks: After each of this many largest events, those below
            Mc(t) = M − 4.5 − 0.75·log10(t) go unrecorded (Helmstetter et al. 2006), though they
            still trigger. 0 leaves the catalog complete.
        blind_time_seconds: An event also goes unrecorded within this time after a larger one.
    """
    require_positive(days=days, mu=mu, b_value=b_value)
    require(m_max > m_min, f"m_max ({m_max}) must be above m_min ({m_min}).")
    require(
        min(step, n_mainshocks, blind_time_seconds) >= 0,
        "step, n_mainshocks and blind_time_seconds cannot be negative.",
    )
    theta = ETASParameters(mu, K, alpha, c, p, m_min).as_array()[None]
    law = GutenbergRichter(b_value * LOG_10, lower_edge(m_min, step), step)
    plan = SimulationPlan(Window(0.0, days), 1, m_max, max_events)
    nothing = Catalog(np.empty(0), np.empty(0))
    rng = np.random.default_rng(seed)
    simulated = simulate_branching(theta, m_min, law, nothing, plan, rng)
    require(
        not simulated.censored[0],
        f"The simulation passed max_events ({max_events:,}): the process is too productive. "
        "Lower K, alpha or days, or raise max_events.",
    )
    name = "a synthetic ETAS catalog" + (
        " with missing events" if n_mainshocks or blind_time_seconds else ""
    )
    catalog = Catalog(*simulated.events(0), source=Source(name, "simulation"))
    recorded = above_completeness(catalog, n_mainshocks)
    return catalog.subset(recorded & unmasked(catalog, blind_time_seconds / SECONDS_PER_DAY, rng))


def unmasked(catalog: Catalog, blind_time: float, rng: np.random.Generator) -> Bools:
    """Which events have no larger one in the blind time before them. Chance ranks equal sizes."""
    times, sizes = catalog.times, catalog.magnitudes + 1e-9 * rng.random(len(catalog))
    recorded, rows, lag = np.ones(len(times), bool), np.arange(len(times)), 1
    while len(rows := rows[rows >= lag]):
        rows = rows[times[rows] - times[rows - lag] < blind_time]
        recorded[rows] = sizes[rows] > sizes[rows - lag]
        rows, lag = rows[recorded[rows]], lag + 1
    return recorded


def above_completeness(catalog: Catalog, n_mainshocks: int) -> Bools:
    times, magnitudes = catalog.times, catalog.magnitudes
    recorded = np.ones(len(catalog), bool)
    for main in np.argsort(-magnitudes, kind="stable")[:n_mainshocks]:
        recovery = 10 ** ((magnitudes[main] - 4.5 - magnitudes.min()) / 0.75)
        rows = Window(np.nextafter(times[main], np.inf), times[main] + recovery).rows(times)
        floor = magnitudes[main] - 4.5 - 0.75 * np.log10(times[rows] - times[main])
        recorded[rows] &= at_least(magnitudes[rows] - floor, 0)
    return recorded
