"""Describes covariates through time, for the charts of models and of scenarios."""

from collections.abc import Mapping

import numpy as np

from npp.core.figures import Layer, Panel
from npp.data.axis import TimeAxis
from npp.data.covariates import Covariates
from npp.data.split import Window

_MOST_PANELS, _MOST_STEPS = 4, 1500


def covariate_panels(
    series: Mapping[str, Covariates], window: Window, axis: TimeAxis
) -> list[Panel]:
    """Give a panel for each of the first few columns, with a line for each label of `series`."""
    names = next(iter(series.values())).names[:_MOST_PANELS]
    layers: list[list[Layer]] = [[] for _ in names]
    for label, each in series.items():
        edges = np.unique(each.edges.clip(*window))
        edges = (
            np.linspace(*window, _MOST_STEPS)
            if len(edges) > _MOST_STEPS
            else np.union1d(edges, window)
        )
        times, values = axis.values(edges.repeat(2)[1:-1]), each.at(edges[1:]).repeat(2, axis=0)
        for own, column in zip(layers, values.T, strict=False):
            own.append(Layer("line", times, column, label))
    return [Panel(own, axis.unit or "", name) for own, name in zip(layers, names, strict=True)]
