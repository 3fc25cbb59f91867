"""Computes the second-order statistics of a binned Hawkes process and of two approximations.

`form` is `binned` (exact), `coarse_grained` (equation 17) or `binned_poisson`.
"""

import numpy as np

from baselines.coarse_grained.hawkes import Hawkes
from npp.errors import require, require_choice
from npp.numerics.arrays import Floats

FORMS = ("binned", "coarse_grained", "binned_poisson")

_LONGEST, _ALIASES = 1e9, 60


def _shot_noise(transfer: np.ndarray, level: Floats) -> np.ndarray:
    gain = np.linalg.inv(np.eye(len(level)) - transfer)
    return (gain.conj() * level) @ gain.swapaxes(-1, -2) / (2 * np.pi)


def spectral_density(process: Hawkes, width: float, omega: Floats, form: str) -> np.ndarray:
    """Compute the spectral density Σ_n Cov(X_0, X_n)·e^{−iωn}/2π of the counts X_n of the bins n.

    The frequencies `omega` lie in [−π, π]. The result has shape [frequencies, series, series].
    """
    require_choice("form", form, FORMS)
    require(process.spectral_radius < 1, "Only a stationary process has a spectrum.")
    kernel, alpha, level = process.kernel, process.alpha, process.mean_counts(width)
    if form == "binned":
        rates, weights = kernel.exponentials(process.shape, width, _LONGEST * width)
        white = np.diag(level) / (2 * np.pi)
        total = np.zeros((len(omega), *alpha.shape), complex) + white
        # Without its white part, whose aliases sum to itself, the sum converges fast.
        for shifted in omega + 2 * np.pi * np.arange(-_ALIASES, _ALIASES + 1)[:, None]:
            transfer = alpha * (weights / (rates + 1j * shifted[:, None, None, None] / width)).sum(
                -1
            )
            total += np.sinc(shifted / (2 * np.pi))[:, None, None] ** 2 * (
                _shot_noise(transfer, level) - white
            )
        return total
    ratios, amplitudes = kernel.geometric(
        process.shape, width, _LONGEST * width, form == "binned_poisson"
    )

    def lagged(at: Floats) -> np.ndarray:
        return alpha * (amplitudes / (np.exp(1j * at)[:, None, None, None] - ratios)).sum(-1)

    if form == "coarse_grained":
        return _shot_noise(lagged(omega) + process.within_bin(width), level)
    own_level = np.linalg.solve(
        np.eye(len(level)) - lagged(np.zeros(1))[0].real, process.mu * width
    )
    return _shot_noise(lagged(omega), own_level)


def _frequencies(n: int) -> Floats:
    return np.pi * ((2 * np.arange(n) + 1) / n - 1)


def autocovariance(process: Hawkes, width: float, n_lags: int, form: str) -> Floats:
    """Compute Cov(X_0, X_n) for each lag n below `n_lags`, with shape [lags, series, series]."""
    omega = _frequencies(max(2048, 8 * n_lags))
    waves = np.exp(1j * np.outer(np.arange(n_lags), omega)) * 2 * np.pi / len(omega)
    return np.einsum("nw,wij->nij", waves, spectral_density(process, width, omega, form)).real


def information_loss(process: Hawkes, width: float, form: str) -> float:
    """Compute the entropy rate of the binned process less this form's, in nats (section 4.1)."""
    exact, own = (
        np.linalg.slogdet(spectral_density(process, width, _frequencies(512), f))[1]
        for f in ("binned", form)
    )
    return float((exact - own).mean() / 2)
