"""Samples a log-density with a gradient by the No-U-Turn Sampler (NUTS) of nutpie."""

import numpy as np

from npp.errors import FitError
from npp.extras import import_extra
from npp.numerics.arrays import Floats
from npp.numerics.optimise import Objective


def require_sampler() -> None:
    """Raise an `InputError` if nutpie is not installed."""
    import_extra("nutpie", "bayes", "method=mcmc")


def nuts(
    log_density: Objective,
    centre: Floats,
    covariance: Floats,
    *,
    chains: int,
    draws: int,
    tune: int,
    seed: int,
    progress: bool = False,
) -> tuple[Floats, int]:
    """Sample by NUTS; give the draws [chains, draws, dimensions] and the count of divergences.

    The chains move in the coordinates in which this Gaussian guess is standard, which spares the
    warm-up from finding strong correlations. They start dispersed about it.
    """
    nutpie = import_extra("nutpie", "bayes", "method=mcmc")
    from_pyfunc = import_extra("nutpie.compiled_pyfunc", "bayes", "method=mcmc").from_pyfunc
    factor, n = np.linalg.cholesky(covariance), len(centre)

    def whitened(x: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            value, gradient = log_density(centre + factor @ x)
        return value, gradient @ factor

    model = from_pyfunc(
        n,
        lambda: whitened,
        lambda *_: lambda x: {"x": np.array(x)},
        [np.dtype("float64")],
        [(n,)],
        ["x"],
        make_initial_point_fn=lambda start: np.random.default_rng(start).uniform(-2, 2, n),
    )
    try:
        # The density holds the interpreter's lock, so more cores would only contend for it.
        trace = nutpie.sample(
            model,
            chains=chains,
            draws=draws,
            tune=tune,
            seed=seed,
            cores=1,
            save_warmup=False,
            progress_bar=progress,
        )
    except RuntimeError as error:
        raise FitError(f"The sampler failed: {error}") from error
    n_divergent = int(trace.sample_stats["diverging"].sum())
    return centre + trace.posterior["x"].to_numpy() @ factor.T, n_divergent
