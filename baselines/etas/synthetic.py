"""Synthetic catalogs, complete or with the gaps that real networks leave."""

from dataclasses import replace

import numpy as np

from baselines.etas.parameters import ETASParameters
from npp.core.simulation import SimulationPlan, Simulations
from npp.data.catalog import Catalog
from npp.data.dates import SECONDS_PER_DAY
from npp.data.early_completeness import completeness_after, recovery_days
from npp.data.magnitudes import LOG_10, GutenbergRichter, at_least, lower_edge
from npp.data.source import Source
from npp.data.split import Window
from npp.errors import require, require_positive
from npp.numerics.arrays import Bools
from npp.process.background import CONSTANT, Background
from npp.process.etas import ETASProcess
from npp.process.triggering import Events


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
    background_in_time: Background | None = None,
) -> Catalog:
    """Simulate an ETAS catalog that starts empty at day 0, with K given for the magnitude `m_min`.

    Args:
        step: Magnitudes are rounded to this.
        n_mainshocks: After each of this many largest events, those below
            Mc(t) = M − 4.5 − 0.75·log10(t) go unrecorded (Helmstetter et al. 2006), though they
            still trigger. 0 leaves the catalog complete.
        blind_time_seconds: An event also goes unrecorded within this time after a larger one.
        background_in_time: An `npp.Background` by whose factor μ is multiplied.
    """
    require_positive(days=days, mu=mu)
    require(n_mainshocks >= 0, "n_mainshocks cannot be negative.")
    require(blind_time_seconds >= 0, "blind_time_seconds cannot be negative.")
    background, rng = replace(background_in_time or CONSTANT, mu=mu), np.random.default_rng(seed)
    triggering = ETASParameters(mu, K, alpha, c, p, m_min).triggering
    process = ETASProcess(background, triggering, magnitude_law(b_value, m_min, m_max, step))
    plan = SimulationPlan(Window(0.0, days), 1, m_max, max_events)
    simulated = simulate_whole(process, Events(np.empty(0), np.empty(0)), plan, rng, "K, alpha")
    gaps = " with missing events" if n_mainshocks or blind_time_seconds else ""
    source = Source(f"a synthetic ETAS catalog{gaps}", "simulation")
    catalog = Catalog(*simulated.events(0), source=source)
    recorded = above_completeness(catalog, n_mainshocks)
    return catalog.subset(recorded & unmasked(catalog, blind_time_seconds / SECONDS_PER_DAY, rng))


def magnitude_law(b_value: float, m_min: float, m_max: float, step: float) -> GutenbergRichter:
    """Check the options for a synthetic catalog's magnitudes, and give their law."""
    require_positive(b_value=b_value)
    require(m_max > m_min, f"m_max ({m_max}) must be above m_min ({m_min}).")
    require(step >= 0, "step cannot be negative.")
    return GutenbergRichter(b_value * LOG_10, lower_edge(m_min, step), step)


def simulate_whole(
    process: ETASProcess,
    history: Events,
    plan: SimulationPlan,
    rng: np.random.Generator,
    options: str,
) -> Simulations:
    """Simulate one catalog. If it runs away, the error advises lowering the `options`."""
    process.background.check(plan.window)
    simulated = process.simulate(history, plan, rng)
    require(
        not simulated.censored[0],
        f"The simulation passed max_events ({plan.max_events:,}): the process is too productive. "
        f"Lower {options} or days, or raise max_events.",
    )
    return simulated


def unmasked(catalog: Catalog, blind_time: float, rng: np.random.Generator) -> Bools:
    """Tell which events have no larger one in the blind time before them; chance breaks ties."""
    times, sizes = catalog.times, catalog.magnitudes + 1e-9 * rng.random(len(catalog))
    recorded, rows, lag = np.ones(len(times), bool), np.arange(len(times)), 1
    while len(rows := rows[rows >= lag]):
        rows = rows[times[rows] - times[rows - lag] < blind_time]
        recorded[rows] = sizes[rows] > sizes[rows - lag]
        rows, lag = rows[recorded[rows]], lag + 1
    return recorded


def above_completeness(catalog: Catalog, n_mainshocks: int) -> Bools:
    """Tell which events lie above the completeness that follows each of the largest events."""
    times, magnitudes = catalog.times, catalog.magnitudes
    recorded = np.ones(len(catalog), bool)
    for main in np.argsort(-magnitudes, kind="stable")[:n_mainshocks]:
        recovery = recovery_days(magnitudes[main] - magnitudes.min())
        rows = Window(np.nextafter(times[main], np.inf), times[main] + recovery).rows(times)
        floor = completeness_after(magnitudes[main], times[rows] - times[main])
        recorded[rows] &= at_least(magnitudes[rows] - floor, 0)
    return recorded
