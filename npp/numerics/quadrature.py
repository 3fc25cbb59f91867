"""Integrates a function of an Omori rate, which is smooth in log(τ + c) between events.

τ is the time since the last event. Each interval is cut into panels of equal width in that
logarithm, and each panel takes a Gauss-Legendre rule.
"""

import numpy as np
from numpy.polynomial import legendre

from npp.numerics.arrays import Floats, Ints

# A rule is the width of a panel and its number of nodes. These two have relative errors of about
# 1e-4 (for fitting) and 1e-9 (for scoring).
COARSE, FINE = (3.0, 3), (1.5, 7)


def intervals_between(events: Floats, times: Floats, c: float) -> tuple[Floats, Floats]:
    """Cut sorted `times` further at every event; give the edges, and τ + c at each start."""
    edges = np.union1d(times, events[(events > times[0]) & (events < times[-1])])
    latest = np.append(edges[0], events)[np.searchsorted(events, edges[:-1], side="right")]
    return edges, edges[:-1] - latest + c


def nodes(edges: Floats, ages: Floats, rule: tuple[float, int]) -> tuple[Floats, Floats, Ints]:
    """Give the nodes for what `intervals_between` gives, their weights, and each one's interval."""
    width, order = rule
    spans = np.log1p(np.diff(edges) / ages)
    n_panels = np.ceil(spans / width).astype(np.int64)
    owner = np.arange(len(spans)).repeat(n_panels)
    index = np.arange(len(owner)) - (np.cumsum(n_panels) - n_panels)[owner]
    roots, weights = legendre.leggauss(order)
    step, age = (spans[owner] / n_panels[owner])[:, None], ages[owner, None]
    growth = np.expm1((index[:, None] + (roots + 1) / 2) * step)
    times = np.minimum(edges[owner, None] + age * growth, edges[owner + 1, None])
    return times.ravel(), (age * (growth + 1) * step * weights / 2).ravel(), owner.repeat(order)


def integrals_up_to_nodes(terms: Floats, intervals: Ints, order: int) -> Floats:
    """Integrate from the start of each node's interval to the node itself.

    `terms` [nodes, any] are the integrands times the nodes' weights. The result has that shape.
    """
    roots, weights = legendre.leggauss(order)
    through_each = np.linalg.inv(legendre.legvander(roots, order - 1))
    within_panel = legendre.legval(roots, legendre.legint(through_each, lbnd=-1)).T / weights
    by_panel, owner = terms.reshape(-1, order, terms.shape[1]), intervals[::order]
    before = by_panel.sum(axis=1).cumsum(axis=0) - by_panel.sum(axis=1)
    before -= before[np.searchsorted(owner, owner)]
    return (before[:, None] + within_panel @ by_panel).reshape(terms.shape)
