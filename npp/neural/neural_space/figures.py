"""This module draws the learned kernels over the sequence of the largest event."""

import numpy as np
import torch

from npp.core.figures import Chart, Map
from npp.data.catalog_task import CatalogTask
from npp.data.space.region import Region
from npp.neural.neural_space import density as mixture
from npp.neural.neural_space.features import Events, catalog_features, earlier_rows, query_features
from npp.neural.neural_space.network import LocationNetwork
from npp.numerics.arrays import Floats

# The chart shows this many events after the largest, and the kernels of an even sample of them.
_N_EVENTS, _N_OUTLINED = 600, 70
# An outline holds this share of a kernel.
_OUTLINED_SHARE = 0.25


@torch.no_grad()
def kernel_chart(network: LocationNetwork, task: CatalogTask) -> Chart:
    """Map the kernels of ETAS beside those of the ensemble's first member."""
    setup, largest = network.setup, int(task.catalog.magnitudes.argmax())
    events = Events(*(values[: largest + _N_EVENTS] for values in Events.of(task, setup)))
    locations, magnitudes = events.locations - events.locations[largest], task.catalog.magnitudes
    rows, distances = np.arange(largest, len(locations)), np.abs(locations[largest:]).max(axis=1)
    reach = max(1.3 * np.quantile(distances, 0.7), 10 * setup.cell)
    rows = rows[distances < reach]
    some = rows[1:][:: 1 + len(rows) // _N_OUTLINED]
    count = np.array([len(locations)])
    now = query_features(setup, events, earlier_rows(count), events.times[-1:], np.ones(1, bool))
    time_weights = mixture.time_weights_of(network, now, count)[0][0, 0]
    kernels = mixture.kernels_of(network, catalog_features(setup, events)[0])[0][..., some]
    knots = setup.position(events.times[-1] - events.times[some]).round().astype(int)
    heaviest = (kernels[:, mixture.LOG_WEIGHT] + time_weights[:, knots]).argmax(axis=0)
    _, east, north, xx, xy, yy, tails, _ = kernels[heaviest, :, np.arange(len(some))].T
    etas, round_ones = setup.etas, 1 / setup.etas.squared_widths(magnitudes[some])
    outlines = {
        "ETAS": _ellipses(locations[some], round_ones, 0 * xy, round_ones, etas.rho + 0 * xy),
        "Learned": _ellipses(locations[some] + np.column_stack([east, north]), xx, xy, yy, tails),
    }
    box = Region.box([-reach, reach, -reach, reach], local=True)
    panels = [
        Map(box, title, events=locations[rows], magnitudes=magnitudes[rows], outlines=lines)
        for title, lines in outlines.items()
    ]
    caption = (
        f"After the M{magnitudes[largest]:g} of {task.axis.label(events.times[largest])}. For a "
        f"sample of the events, red outlines hold {_OUTLINED_SHARE:.0%} of the kernel that "
        "weighs most."
    )
    return Chart("Its kernels", caption, panels)


def _ellipses(centres: Floats, xx: Floats, xy: Floats, yy: Floats, tails: Floats) -> Floats:
    """Trace the ellipses that hold `_OUTLINED_SHARE` of each kernel, [kernels, points, 2]."""
    angles = np.linspace(0, 2 * np.pi, 49)[:, None]
    x, y = np.cos(angles), np.sin(angles)
    radii = np.sqrt(
        ((1 - _OUTLINED_SHARE) ** (-1 / tails) - 1) / (xx * x * x + 2 * xy * x * y + yy * y * y)
    )
    return (centres + np.stack([radii * x, radii * y], axis=-1)).swapaxes(0, 1).astype(np.float32)
