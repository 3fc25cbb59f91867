"""What the report shows of a Bayesian ETAS fit."""

import numpy as np

from npp.core.figures import Chart, Layer, Panel, Table
from npp.data.catalog import Catalog
from npp.data.split import Window
from npp.numerics.arrays import Floats
from npp.numerics.posterior import QUANTILES, Posterior
from npp.numerics.priors import Prior
from npp.process.etas import ETASProcess
from npp.process.triggering import Events


def quantile_table(posterior: Posterior, caption: str, headline: bool) -> Table:
    rows = [
        {"quantity": name} | {f"{q:.1%}": value for q, value in zip(QUANTILES, values, strict=True)}
        for name, values in posterior.quantiles().items()
    ]
    return Table.of("Posterior", caption, rows, headline)


def histogram(draws: Floats, n_bins: int) -> tuple[Floats, Floats, Floats]:
    """Give the edges, the middles and the densities of bins that leave out the far tails."""
    counts, edges = np.histogram(draws, n_bins, tuple(np.quantile(draws, [0.001, 0.995])))
    return edges, (edges[1:] + edges[:-1]) / 2, counts / draws.size / np.diff(edges)


def density_chart(posterior: Posterior, priors: dict[str, Prior], n_observed: int) -> Chart:
    panels = []
    for name in [*priors, "branching_ratio", "expected_count"]:
        edges, middles, density = histogram(posterior.draws[name], 30)
        layers = [Layer("steps", middles, density, "posterior")]
        if name in priors:
            prior = np.diff(priors[name].law.cdf(edges)) / np.diff(edges)
            layers.append(Layer("dashed", middles, prior, "prior"))
        if name == "expected_count":
            layers.append(Layer("rule", [n_observed]))
        panels.append(Panel(layers, name, "density"))
    return Chart("Prior and posterior", "The vertical line is the observed count.", panels, 4)


def residual_chart(draws: list[ETASProcess], events: Catalog, window: Window) -> Chart:
    times = events.times[window.rows(events.times)]
    rows = np.unique(np.linspace(0, len(times) - 1, 400).astype(int))
    edges, observed = np.append(window.start, times[rows]), rows + 1.0
    history = Events(events.times, events.magnitudes)
    expected = [process.true_rates(history, edges)[1].cumsum() for process in draws]
    low, middle, high = np.quantile(expected, QUANTILES, axis=0)
    when, label = events.axis.values(times[rows]), "posterior"
    counts = [Layer("band", when, None, label, low, high), Layer("line", when, middle, label)]
    counts.append(Layer("dashed", when, observed))
    residuals = [Layer("band", observed, None, label, observed - high, observed - low)]
    residuals.append(Layer("line", observed, observed - middle, label))
    panels = [
        Panel(counts, events.axis.unit or "", "events", "expected, and observed (dashed)"),
        Panel(residuals, "event", "observed − expected", "in rescaled time", zero_line=True),
    ]
    return Chart("Fit to the events", "Bands hold 95% of the posterior.", panels)
