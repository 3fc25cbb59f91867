"""Charts the forecast magnitude densities at a few telling moments of the test period."""

import numpy as np

from npp.core.figures import Chart, FigureOrTable, Layer, Panel
from npp.core.model import EventModel
from npp.core.scoring import log_bin_densities
from npp.data.catalog_task import CatalogTask
from npp.evaluation.run import Run


def magnitude_examples(run: Run) -> list[FigureOrTable]:
    """Draw the counterpart of figure 9 of Stockman et al. (2023), for a run on a catalog."""
    task = run.task
    if not isinstance(task, CatalogTask) or not run.scored:
        return []
    targets = task.targets.subset(task.split.test.rows(task.targets.times))
    largest = int(targets.magnitudes.argmax())
    waits = np.diff(targets.times, prepend=task.split.test_start)
    moments = {
        int(waits.argmax()): "After the longest quiet spell",
        min(largest + 1, len(targets) - 1): "The next target after the largest",
        largest: "At the largest test event",
    }
    rows, step = sorted(moments), task.thresholds.step
    lowest = task.thresholds.target_edge + step / 2
    grid = np.linspace(lowest, max(targets.magnitudes.max(), lowest + 2), 80)
    law = task.gutenberg_richter(task.split.fitting)
    curves = {
        name: log_bin_densities(model, task, targets.times[rows], np.tile(grid, (len(rows), 1)))
        for name, model in run.without_duplicate_fits().models.items()
        if isinstance(model, EventModel) and _has_own_magnitude_model(model)
    }
    classic = law.beta * np.exp(-law.beta * (grid - law.edge))
    panels = [
        Panel(
            [Layer("line", grid, np.exp(curve[index]), name) for name, curve in curves.items()]
            + [Layer("dashed", grid, classic), Layer("rule", targets.magnitudes[row : row + 1])],
            "magnitude",
            "density",
            moments[row],
            y_scale="log",
        )
        for index, row in enumerate(rows)
    ]
    caption = (
        f"The dashed line is Gutenberg-Richter for the targets (b = {law.b_value:.2f}), "
        "and the vertical line the magnitude that came."
    )
    return [Chart("Forecast magnitudes", caption, panels, columns=3)]


def _has_own_magnitude_model(model: EventModel) -> bool:
    return type(model).magnitude_hazard is not EventModel.magnitude_hazard
