"""Makes the report's figures and tables of a discrete-time Hawkes fit."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from baselines.dthp.result import NAMES, SeriesFit
from baselines.dthp.series import Series
from npp.core.figures import Layer, Panel, Table
from npp.data.counts import Counts
from npp.numerics.arrays import Floats
from npp.numerics.posterior import QUANTILES

_MOST_BINS, _N_ORIGINS = 400, 6


def _band(counts: Counts, first: int, paths: Floats, label: str) -> list[Layer]:
    when = counts.axis.values(counts.edges[first : first + paths.shape[1]])
    low, middle, high = np.quantile(paths, QUANTILES, axis=0)
    return [Layer("band", when, None, label, low, high), Layer("line", when, middle, label)]


def _panel(counts: Counts, series: Series, name: str, layers: list[Layer]) -> Panel:
    rows, values = series.span[-_MOST_BINS:], counts.axis.values
    observed = Layer("points", values(counts.edges[rows]), series.values[rows])
    points = Layer("rule", values(counts.edges[[p for p in series.change_points if p in rows]]))
    return Panel(
        [*layers, observed, points], counts.axis.unit or "", "count", name, y_scale="symlog"
    )


def in_sample(
    counts: Counts, series: Series, name: str, thetas: Floats, rng: np.random.Generator
) -> Panel:
    """Draw each phase as simulated from its start, and each bin's mean given the earlier bins."""
    rows, layers = series.span[-_MOST_BINS:], []
    edges = [rows.start, *(point for point in series.change_points if point in rows[1:]), rows.stop]
    for first, stop in pairwise(edges):
        layers += _band(
            counts, first, series.continued(thetas, first, stop, rng), "simulated phase"
        )
    means = series.run(np.median(thetas, axis=0))[0][rows]
    layers.append(Layer("line", counts.axis.values(counts.edges[rows]), means, "one bin ahead"))
    return _panel(counts, series, name, layers)


def out_of_sample(
    counts: Counts,
    series: Series,
    name: str,
    refit: Callable[[Series], tuple[Series, Floats]],
    rng: np.random.Generator,
) -> Panel:
    """Draw forecasts from several origins, each by a fit that knows nothing after its origin."""
    rows, layers = series.span[-_MOST_BINS:], []
    for origin in np.unique(
        np.linspace(rows.start + 15, rows.stop, _N_ORIGINS, endpoint=False).astype(int)
    ):
        if series.scored[:origin].sum() >= 10 and origin < rows.stop:
            past, thetas = refit(series.head(origin))
            layers += _band(
                counts,
                origin,
                past.continued(thetas, origin, min(origin + 10, rows.stop), rng),
                "forecast",
            )
    return _panel(counts, series, name, layers)


def phase_table(fits: dict[str, SeriesFit], dimensions: int, headline: bool) -> Table:
    """Tabulate the parameters of each phase of each series."""
    rows, bayesian = [], all("r_hat" in fit.diagnostics for fit in fits.values())
    for name, fit in fits.items():
        quantiles = np.quantile(fit.thetas[..., :dimensions], (0.5, 0.1, 0.9), axis=(0, 1))
        for phase, start in enumerate(["", *fit.diagnostics["change_points"]]):
            row = {
                "series": name,
                "phase": phase + 1,
                "from": str(start).removesuffix("T00:00:00"),
            }
            for parameter, (middle, low, high) in zip(NAMES, quantiles[:, phase].T, strict=False):
                row[parameter] = f"{middle:.3f}" + (f" ({low:.2f}, {high:.2f})" if bayesian else "")
            rows.append(row | ({"R-hat": f"{fit.diagnostics['r_hat']:.3f}"} if bayesian else {}))
    caption = "Posterior medians with 80% intervals." if bayesian else "Maximum likelihood."
    return Table.of("Phases", caption, rows, headline)
