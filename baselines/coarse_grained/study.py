"""The numerical experiments of Koyama (2025), section 4."""

from typing import Any

import numpy as np
import pandas as pd

from baselines.coarse_grained import spectra
from baselines.coarse_grained.estimators import ESTIMATORS, estimate_each
from baselines.coarse_grained.hawkes import Hawkes
from npp.data.counts import CountTask
from npp.errors import require
from npp.evaluation.run import Run
from npp.exhibits import Chart, Exhibit, Layer, Mark, Panel, Table
from npp.numerics.devices import Device
from npp.on_device import OnDevice
from npp.runtime import Runtime


def estimation_errors(
    truth: Hawkes,
    days: float,
    width: float,
    n_simulations: int,
    seed: int,
    runtime: Runtime,
    device: Device | None = None,
) -> pd.DataFrame:
    """Estimate less truth for μ and α, with a row for each estimator and simulation."""
    d, rng, rows = len(truth.mu), np.random.default_rng(seed), {}
    many = [truth.simulate_counts(days, width, rng) for _ in range(n_simulations)]
    for name in runtime.track(ESTIMATORS, "estimators"):
        for number, estimate in enumerate(
            estimate_each(name, many, truth.kernel_name, False, device)
        ):
            found = estimate.process
            rows[name, number] = np.append(found.mu - truth.mu, found.alpha - truth.alpha)
    names = [f"μ{i + 1}" for i in range(d)] + [f"α{i + 1}{j + 1}" for i, j in np.ndindex(d, d)]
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
) -> list[Exhibit]:
    require(n_simulations > 1, "n_simulations must be at least 2.")
    counts, truth = run.task_as(CountTask).counts, Hawkes.of(mu, alpha, beta, gamma)
    device = next(
        (m.batching(runtime) for m in run.models.values() if isinstance(m, OnDevice)), None
    )
    days, seed = len(counts) * counts.width, run.setting.seed
    errors = estimation_errors(truth, days, counts.width, n_simulations, seed, runtime, device)
    groups = errors.groupby("estimator", sort=False)
    caption = f"Over {n_simulations} simulations of {len(counts):,} bins of width {counts.width:g}."
    tables = {
        "Root mean squared error": groups.agg(lambda e: np.sqrt((e**2).mean())),
        "Bias": groups.mean(),
    }
    shown: list[Exhibit] = [
        Table.of(title, caption, frame.round(3).reset_index(), headline=True)
        for title, frame in tables.items()
    ]
    panels = []
    for parameter in errors:
        spreads = {
            name: rows[parameter].quantile([0.5, 0.05, 0.95]).tolist() for name, rows in groups
        }
        layers = [Layer("intervals", [n], [q[0]], n, [q[1]], [q[2]]) for n, q in spreads.items()]
        panels.append(Panel(layers, "", "error", parameter, zero_line=True))
    shown.append(
        Chart(
            "Errors of the estimates", "Medians and central 90% (the paper's figure 3).", panels, 3
        )
    )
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
