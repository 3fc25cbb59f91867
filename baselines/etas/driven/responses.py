"""Chooses the responses to covariates among which a fitted `etas_driven` goes on learning."""

from itertools import product

import numpy as np
from scipy import special
from scipy.stats import qmc

from baselines.etas.driven.priors import LARGEST_FACTOR, response_priors
from baselines.etas.fitting import TemporalFit
from npp.numerics.arrays import Floats
from npp.process.response import Response

_N_DRAWS = 7
# These are lags as shares of the fitted period, and decays, of which the last is near exponential.
_OTHER_LAGS, _OTHER_DECAYS = np.geomspace(0.01, 1, 6), (1.0, 3.0, 30.0)


def candidate_responses(fit: TemporalFit, response: Response, days: float) -> Floats:
    """Give the parameters of each response, [responses, inputs, 3].

    The first is the fit's, and the next are drawn from its errors. But a fit to the first days
    has seen no shut-in, and lags grow as the pressure spreads. So the rest cover all lags, with
    the covariates as the only cause.
    """
    priors = response_priors(response, days)
    best = np.array([fit.others[name] for name in priors])
    errors = [
        min(fit.standard_errors.get(n, np.inf) / fit.others[n], p.sd) for n, p in priors.items()
    ]
    normals = special.ndtri(qmc.Halton(len(best), seed=0).random(_N_DRAWS))
    low, high = np.array([prior.range[:2] for prior in priors.values()]).T
    # Only an input that is capped may lower the rate.
    low[::3] = np.where([each.capped for each in response.inputs], low[::3], 1.0)
    drawn = (best * np.exp(normals * errors)).clip(low, high)

    gains = np.maximum(best[::3] - 1, [0.01 * response.is_main(each) for each in response.inputs])
    factors = 1 + gains / gains.sum() * LARGEST_FACTOR / 10
    others = [
        [(factor, share * days, decay) for factor in factors]
        for share, decay in product(_OTHER_LAGS, _OTHER_DECAYS)
    ]
    return np.vstack([np.vstack([best, drawn]).reshape(1 + _N_DRAWS, -1, 3), others])
