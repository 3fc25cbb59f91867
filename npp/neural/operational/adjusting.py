"""Adjusts the pretrained kernels to one catalog."""

from dataclasses import replace

import numpy as np
import torch
from numpy.random import Generator

from npp.neural.intervals import as_tensors
from npp.neural.operational.examples import PERIODS, Examples
from npp.neural.operational.kernels import ADJUSTMENT_SD, OF_BACKGROUND, Shapes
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
    prior_weight = _EVENTS_IN_A_CLUSTER / examples.n_scored + 1 / _MOST_INDEPENDENT
    best = _best_steps(model, examples, np.diag(ADJUSTMENT_SD), prior_weight, rng)
    return replace(model, adjustments=model.adjustments + ADJUSTMENT_SD * best)


def background_change(model: KernelModel, examples: Examples, rng: Generator) -> float:
    """Find the factor on an adjusted model's background that best explains these examples."""
    prior_weight = _EVENTS_IN_A_CLUSTER / examples.n_scored
    return float(np.exp(_best_steps(model, examples, OF_BACKGROUND[None], prior_weight, rng)[0]))


def _best_steps(
    model: KernelModel, examples: Examples, directions: Floats, prior_weight: float, rng: Generator
) -> Floats:
    """Maximise over steps from the model's adjustments, which have standard normal priors.

    Args:
        directions: What each step adds to the adjustments, [steps, adjustments].
        prior_weight: That of the log prior, beside the log-likelihood of one event.
    """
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

    def log_posterior(steps: Floats) -> tuple[float, Floats]:
        x = torch.tensor(steps, dtype=torch.float32, requires_grad=True)
        adjustments = as_tensors(model.adjustments) + x @ as_tensors(directions)
        total = -prior_weight * x.square().sum() / 2
        for share, batch, outputs in batches:
            total += share * log_likelihood(batch, examples.scales, outputs, shapes, adjustments)
        return total.item(), torch.autograd.grad(total, x)[0].double().numpy()

    start = np.zeros(len(directions))
    bounds = np.tile([-_FARTHEST, _FARTHEST], (len(directions), 1))
    with single_threaded(), torch.enable_grad():
        return maximise(log_posterior, start, bounds, _EVALUATIONS, _LEAST_GAIN)[0]
