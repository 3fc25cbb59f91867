"""Raises the default cap on a simulated catalog's events until almost no catalog reaches it."""

import logging
from collections.abc import Callable
from dataclasses import replace

from npp.core.simulation import SimulationPlan
from npp.numerics.arrays import Bools

log = logging.getLogger(__name__)

# Up to this share of censored catalogs leaves the 95% interval as it is, or nearly.
_TOLERATED_SHARE = 0.01
_GROWTH, _TRIAL_CATALOGS = 4, 200
# While all catalogs reach the cap, fewer are enough to see whether that ends.
_NEARLY_ALL, _FIRST_TRIAL_CATALOGS = 0.98, 10
# The limit on one catalog bounds the memory, since a batch of simulations must hold many catalogs.
# The limit on the events of all catalogs together bounds the time.
MOST_IN_A_CATALOG, MOST_IN_ALL = 1_000_000, 200_000_000
# Supercritical catalogs reach any cap. So a higher cap is worth it only if it multiplies the odds
# of censoring by less than this.
_LARGEST_ODDS_RATIO = 0.6


def raised_cap(
    plan: SimulationPlan, censored: Bools, trial: Callable[[SimulationPlan], Bools]
) -> SimulationPlan | None:
    """Give the plan with a higher `max_events`, or None where that is needless or useless.

    All catalogs must then be simulated anew, since redrawing only the censored would thin the tail.

    Args:
        plan: The plan that has been simulated.
        censored: Which of its catalogs reached the cap.
        trial: Simulates a smaller plan, and says which of its catalogs reached the cap.
    """
    cap, share = plan.max_events, float(censored.mean())
    if share <= _TOLERATED_SHARE:
        return None
    n_events = cap * share * plan.n_catalogs
    while share > _TOLERATED_SHARE / 2:
        # Each censored catalog could go on to fill the new room.
        room = min((MOST_IN_ALL - n_events) / (share * plan.n_catalogs), MOST_IN_A_CATALOG - cap)
        higher = int(min(_GROWTH * cap, cap + room))
        if higher < 1.5 * cap:
            break
        size = min(
            plan.n_catalogs, _TRIAL_CATALOGS if share < _NEARLY_ALL else _FIRST_TRIAL_CATALOGS
        )
        left = float(trial(replace(plan, n_catalogs=size, max_events=higher)).mean())
        if share < _NEARLY_ALL and left * (1 - share) > _LARGEST_ODDS_RATIO * share * (1 - left):
            break
        n_events += (higher - cap) * (share + left) / 2 * plan.n_catalogs
        cap, share = higher, left
    if cap == plan.max_events or share >= _NEARLY_ALL:
        return None
    log.info(f"  {censored.mean():.0%} of the catalogs were cut short; max_events is now {cap:,}")
    return replace(plan, max_events=cap)
