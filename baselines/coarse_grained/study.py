"""Repeats the numerical experiments of Koyama (2025), section 4."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from baselines.coarse_grained import spectra
from baselines.coarse_grained.estimators import ESTIMATORS, estimate_each
from baselines.coarse_grained.hawkes import Hawkes
from baselines.coarse_grained.monte_carlo import fit_by_em
from npp.core.figures import Chart, FigureOrTable, Layer, Mark, Panel, Table
from npp.core.on_device import OnDevice
from npp.core.runtime import Runtime
from npp.data.counts import CountTask
from npp.errors import require
from npp.evaluation.run import Run
from npp.numerics.arrays import Floats
from npp.numerics.devices import Device
from npp.numerics.threads import threaded_map

log = logging.getLogger(__name__)


# As in the paper, a few estimates of β beyond this would swamp its errors, and are left out.
_LARGEST_BETA = 100.0


def estimation_errors(
    truth: Hawkes,
    days: float,
    width: float,
    n_simulations: int,
    seed: int,
    runtime: Runtime,
    device: Device | None = None,
    n_mc_em: int = 0,
) -> pd.DataFrame:
    """Tabulate the errors of μ, α and β, with a row for each estimator and simulation."""
    d, rng, found = len(truth.mu), np.random.default_rng(seed), {}
    many = [truth.simulate_counts(days, width, rng) for _ in range(n_simulations)]
    for name in runtime.track(ESTIMATORS, "estimators"):
        found[name] = [
            e.process for e in estimate_each(name, many, truth.kernel_name, False, device)
        ]
    if truth.kernel_name == "exponential" and (some := many[:n_mc_em]):
        fits = threaded_map(fit_by_em, some, rng.spawn(len(some)))
        found["mc_em"] = list(runtime.track(fits, "mc_em", len(some)))

    def values(process: Hawkes) -> Floats:
        beta = np.where(process.shape[0] > _LARGEST_BETA, np.nan, process.shape[0])
        return np.hstack([process.mu, process.alpha.ravel(), beta.ravel()])

    rows = {
        (name, i): values(p) - values(truth) for name in found for i, p in enumerate(found[name])
    }
    names = [f"μ{i + 1}" for i in range(d)]
    names += [f"{letter}{i + 1}{j + 1}" for letter in "αβ" for i, j in np.ndindex(d, d)]
    return pd.DataFrame(rows, names).T.rename_axis(["estimator", "simulation"])


def paper_experiments(
    run: Run,
    runtime: Runtime,
    *,
    mu: Any,
    alpha: Any,
    beta: Any,
    gamma: Any = None,
    n_simulations: int = 500,
    n_mc_em: int = 100,
    widths: Sequence[float] = (),
) -> list[FigureOrTable]:
    """Make the paper's figures 1 to 6, and tables of the estimators' errors.

    Args:
        mu, alpha, beta, gamma: The true process, as `Hawkes.of` takes it.
        n_simulations: The number of simulations to which each estimator is fitted.
        n_mc_em: How many of them are given to Monte Carlo EM, which is the slowest.
        widths: The bin widths to try, beside the run's own.
    """
    require(n_simulations > 1, "n_simulations must be at least 2.")
    counts, truth = run.task_as(CountTask).counts, Hawkes.of(mu, alpha, beta, gamma)
    device = next(
        (m.batching(runtime) for m in run.models.values() if isinstance(m, OnDevice)), None
    )
    days, options = len(counts) * counts.width, (n_simulations, run.setting.seed, runtime, device)
    by_width = {}
    for width in sorted({*widths, counts.width}):
        log.info("Estimating from %d simulations in bins of %g", n_simulations, width)
        errors = estimation_errors(truth, days, width, *options, n_mc_em)
        by_width[width] = errors.groupby("estimator", sort=False)
    own = by_width[counts.width]
    caption = (
        f"Over {n_simulations} simulations of {days:,g} days, and the first {n_mc_em} for mc_em. "
        f"Estimates of β above {_LARGEST_BETA:g} are left out."
    )
    measures = {
        "Root mean squared error": lambda e: np.sqrt((e**2).mean()),
        "Bias": "mean",
        "Standard deviation": "std",
    }
    within = f"In bins of {counts.width:g}. {caption}"
    shown: list[FigureOrTable] = [
        Table.of(title, within, own.agg(measure).round(3).reset_index(), headline=True)
        for title, measure in list(measures.items())[:2]
    ]
    panels = []
    for parameter in errors:
        spreads = {name: rows[parameter].quantile([0.5, 0.25, 0.75]).tolist() for name, rows in own}
        layers = [Layer("intervals", [n], [q[0]], n, [q[1]], [q[2]]) for n, q in spreads.items()]
        panels.append(Panel(layers, "", "error", parameter, zero_line=True))
    shown.append(Chart("Errors of the estimates", "Medians and quartiles (figure 3).", panels, 4))
    for figure, (title, measure) in enumerate(measures.items(), 4) if len(by_width) > 1 else ():
        frame = pd.concat({width: groups.agg(measure) for width, groups in by_width.items()})
        panels = [
            Panel(
                [Layer("line", list(by_width), rows.to_numpy(), str(name)) for name, rows in lines],
                "bin width",
                title=parameter,
                zero_line=True,
            )
            for parameter in frame
            for lines in [frame[parameter].groupby("estimator", sort=False)]
        ]
        shown.append(Chart(f"{title} by bin width", f"{caption} (Figure {figure}.)", panels, 4))
    return [*shown, _spectra_chart(gamma), _loss_chart(gamma)]


def _symmetric(own: float, cross: float, gamma: Any) -> Hawkes:
    return Hawkes.of(
        [1, 1], [[own, cross], [cross, own]], 1.0, None if gamma is None else np.mean(gamma)
    )


def _spectra_chart(gamma: Any) -> Chart:
    process, omega, panels = _symmetric(0.4, 0.3, gamma), np.linspace(0.005, np.pi, 300), []
    marks: dict[str, Mark] = {
        "coarse_grained": "line",
        "binned_poisson": "line",
        "binned": "dashed",
    }
    for width in (0.1, 1.0, 2.0):
        lags = np.arange(int(12 / width) + 1)
        densities = {f: np.abs(spectra.spectral_density(process, width, omega, f)) for f in marks}
        covariances = {f: spectra.autocovariance(process, width, len(lags), f) for f in marks}
        for x, label, curves, names in (
            (omega, "frequency", densities, ("power spectrum", "cross-spectrum")),
            (lags, "lag in bins", covariances, ("autocovariance", "cross-covariance")),
        ):
            for j, name in enumerate(names):
                layers = [
                    Layer(marks[form], x, values[:, 0, j], form) for form, values in curves.items()
                ]
                panels.append(Panel(layers, label, "", f"{name}, Δ = {width:g}", y_scale="log"))
    return Chart(
        "Spectra and covariances",
        "For α = 0.4 within and 0.3 across series, and β = 1 (figure 1).",
        panels,
        4,
    )


def _loss_chart(gamma: Any) -> Chart:
    widths, panels = np.linspace(0.1, 2, 12), []
    for own, cross in ((0.2, 0.1), (0.4, 0.3), (0.5, 0.4)):
        process = _symmetric(own, cross, gamma)
        layers = [
            Layer("line", widths, [spectra.information_loss(process, w, f) for w in widths], f)
            for f in spectra.FORMS[1:]
        ]
        panels.append(
            Panel(
                layers,
                "bin width",
                "nats per bin",
                f"α = {own} within, {cross} across",
                zero_line=True,
            )
        )
    return Chart("Information loss", "Against the exact binned process (figure 2).", panels, 3)
