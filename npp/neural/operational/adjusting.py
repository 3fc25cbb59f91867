"""Adjusts the pretrained kernels to one catalog."""

from dataclasses import replace

import numpy as np
import torch
from numpy.random import Generator

from npp.neural.intervals import as_tensors
from npp.neural.operational.examples import PERIODS, Examples
from npp.neural.operational.kernels import ADJUSTMENT_SD, N_ADJUSTMENTS, Shapes
from npp.neural.operational.likelihood import draw_batch, in_torch, log_likelihood
from npp.neural.operational.pretrained import KernelModel
from npp.neural.training.threads import single_threaded
from npp.numerics.arrays import Floats
from npp.numerics.optimise import maximise

_SOURCES_TO_ADJUST = 3000
# Events come in clusters, so three tell as much as one that is independent. And catalogs change
# with the years, so however long the past, it tells no more of the future than so many events.
_EVENTS_IN_A_CLUSTER, _MOST_INDEPENDENT = 3, 150
# The search for adjustments takes about so many steps, within so many of their deviations.
_EVALUATIONS, _FARTHEST, _LEAST_GAIN = 12, 8.0, 2e-4
# The likelihood is that of periods within the fitted one, so that must hold many of them.
_FEWEST_PERIODS, _NEXT_EVENT = 20, {min(PERIODS): 1.0}


def adjusted(model: KernelModel, examples: Examples, rng: Generator) -> KernelModel:
    """Find the adjustments with the highest posterior density, given one catalog."""
    tensors, shapes = in_torch(examples), Shapes.of(torch.tensor(model.weights["bias_shapes"]))
    n_sources, batches = min(_SOURCES_TO_ADJUST, len(examples.chances)), []
    longest = (
        float(examples.sources.last_ages[0] - examples.sources.first_ages[0]) / _FEWEST_PERIODS
    )
    periods = {days: share for days, share in PERIODS.items() if days <= longest} or _NEXT_EVENT
    for period, share in enumerate(np.divide([*periods.values()], sum(periods.values())).tolist()):
        batch = draw_batch(tensors, 0, period, slice(None), n_sources, rng)
        features = torch.cat([batch.parents.features, batch.sources.features]).numpy()
        batches.append((share, batch, as_tensors(model.outputs(features))))
    prior_weight = _EVENTS_IN_A_CLUSTER / examples.n_scored + 1 / _MOST_INDEPENDENT

    def log_posterior(standardised: Floats) -> tuple[float, Floats]:
        x = torch.tensor(standardised, dtype=torch.float32, requires_grad=True)
        adjustments, total = x * as_tensors(ADJUSTMENT_SD), -prior_weight * x.square().sum() / 2
        for share, batch, outputs in batches:
            total += share * log_likelihood(batch, examples.scales, outputs, shapes, adjustments)
        return total.item(), torch.autograd.grad(total, x)[0].double().numpy()

    bounds = np.tile([-_FARTHEST, _FARTHEST], (N_ADJUSTMENTS, 1))
    with single_threaded(), torch.enable_grad():
        best, _ = maximise(
            log_posterior, np.zeros(N_ADJUSTMENTS), bounds, _EVALUATIONS, _LEAST_GAIN
        )
    return replace(model, adjustments=ADJUSTMENT_SD * best)
