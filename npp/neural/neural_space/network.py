"""The network of locations starts as space-time ETAS, and learns each event's kernels.

Within the region, the density per km² of the location x of an event at time t is

    p(x | t) ∝ b₁(t)·u(x) + b₂(t)/area + Σ_i Σ_k w_ik·G_k(t − t_i | t)·f_ik(x),

    f_ik(x) = ρ/(π·√det S)·(1 + δᵀS⁻¹δ)^(−1−ρ),        δ = x − x_i − shift.

The sums run over the earlier events i and their kernels k, and u is ETAS's background map. Two
small networks set the rest:

- The *event layers* run once for each event, when it has happened. They set each of its kernels'
  weight w, shape matrix S in km², tail exponent ρ and shift in km.
- The *query layers* run for each time t at which a density is asked for, which is called a query.
  They set the weights b of the two backgrounds, and how the kernels' weights G depend on age. log G
  is linear in log age between knots.

Logarithms are in base 2.
Shapes: N events, K kernels of each, T queries, D sampled events for each, J knots, F features.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from npp.neural.bounds import bounded
from npp.neural.decoders.base import CLIP
from npp.neural.network import Trainable
from npp.neural.neural_space.features import (
    N_EVENT_FEATURES,
    N_NEIGHBOURHOODS,
    N_QUERY_FEATURES,
    LocationSetup,
)
from npp.released import renamed_weights

PARTS = ("network", "shapes", "shifts", "time_independent")
# The bounds on the learned changes to the logarithms of a weight, a kernel's area and its tail ρ.
_WEIGHT_BOUND, _AREA_BOUND, _TAIL_BOUND = 14.0, 12.0, 3.5
# The time-independent kernels and the uniform density start with these shares of the background.
_TIME_INDEPENDENT_SHARE, _UNIFORM_SHARE = 0.1, 0.02
# An event's kernels start this far apart in the logarithm of their area, or they would stay alike.
_AREA_SPACING = 0.7
# Corrections to the dependence on age are smoothed over about this many knots.
_SMOOTHING_KNOTS = 2.0
# Small tables of parameters must move further than a layer's weights, so they are scaled up.
_TABLE_GAIN = 3.0
_LEAST_SPREAD, _LEAST_LOG_WEIGHT = 0.05, -70.0
LOG2_PI = math.log2(math.pi)


class Sources(NamedTuple):
    """These are the `EventFeatures` of the triggering events as tensors, standardised."""

    features: Tensor
    excess: Tensor
    centroids: Tensor
    elongations: Tensor


class Kernels(NamedTuple):
    """These are the parameters of the events' kernels, each with shape [K, N].

    Attributes:
        log_weight: The logarithm of the weight w.
        east, north: The shift from the event's epicentre, in km.
        xx, xy, yy: The entries of S⁻¹, per km².
        tail: The exponent ρ.
        log_area: The logarithm of √det S.
    """

    log_weight: Tensor
    east: Tensor
    north: Tensor
    xx: Tensor
    xy: Tensor
    yy: Tensor
    tail: Tensor
    log_area: Tensor

    @property
    def log_height(self) -> Tensor:
        """This is the logarithm of w·f at the kernel's centre."""
        return self.log_weight + self.tail.log2() - self.log_area - LOG2_PI


class TimeWeights(NamedTuple):
    """These are the weights that depend on the time of a query.

    Attributes:
        by_age: log G at the knots, [K, T, J].
        background: log b of the mapped and of the uniform background, [2, T].
    """

    by_age: Tensor
    background: Tensor


class Examples(NamedTuple):
    """These are the training data, with a row for each event whose location is to be forecast.

    Attributes:
        is_target: Whether the event is a target, [T].
        queries: The standardised inputs of the query layers, [T, F].
        n_earlier: The number of earlier events, [T].
        densities: The densities of the two backgrounds at the event's location, [T, 2].
        drawn: The rows of a sample of the earlier events, [T, D].
        offsets: The vectors from the sampled events to the event, in km, [T, 2, D].
        positions: The sampled events' ages, as positions among the knots, [T, D].
        log_importance: The logarithms of their importance weights, [T, D].
        sides: The rows that divide all earlier events into bins of age, [T, 2J]. There are two
            bins between neighbouring knots, and one beyond the last knot.
        centres: The mean position of a bin's events past the knot before it, [T, 2, J − 1].
    """

    is_target: Tensor
    queries: Tensor
    n_earlier: Tensor
    densities: Tensor
    drawn: Tensor
    offsets: Tensor
    positions: Tensor
    log_importance: Tensor
    sides: Tensor
    centres: Tensor


class Edge(NamedTuple):
    """For training, two circles around each event approximate the region's boundary.

    Attributes:
        squares: Their squared radii in km², [2, N].
        shares: The share of all directions for which each circle stands, [2, N].
    """

    squares: Tensor
    shares: Tensor


class Batch(NamedTuple):
    """This is a batch for one `member`, or with None for the mean of the members' densities."""

    member: int | None
    sources: Sources
    edge: Edge
    examples: Examples


class Losses(NamedTuple):
    """These are negative log-densities, summed over a batch's targets and its smaller events."""

    location: Tensor
    small: Tensor


class _Layers(nn.Module):
    """This perceptron maps [inputs, rows] to [outputs, rows]. Its outputs start at 0."""

    def __init__(self, n_in: int, width: int, n_out: int) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(n_in, width), nn.Linear(width, width)
        self.last = nn.Linear(width, n_out)
        for layer, spread in ((self.first, n_in**-0.5), (self.second, width**-0.5), (self.last, 0)):
            nn.init.normal_(layer.weight, std=spread)
            nn.init.zeros_(layer.bias)

    def forward(self, inputs: Tensor) -> Tensor:
        def apply(layer: nn.Linear, values: Tensor) -> Tensor:
            return torch.addmm(layer.bias[:, None], layer.weight, values)

        hidden = nn.functional.silu(apply(self.first, inputs))
        outputs = apply(self.last, hidden + nn.functional.silu(apply(self.second, hidden)))
        return outputs.to(inputs.dtype)  # mixed precision leaves too few digits for `bounded`


class Member(nn.Module):
    """This is one network of the ensemble.

    Half of an event's kernels start as ETAS's, and decay by Omori's law. The others start as
    time-independent, so that together they map the faults.

    Args:
        setup: What was fitted before the network.
        area: The region's area in km².
        floor: The smallest width of a kernel in km.
        k: The number of kernels of each event.
        width, parts: As in `npp.NeuralLocations`.
    """

    is_decaying: Tensor
    start_areas: Tensor
    start_by_age: Tensor
    smoothing: Tensor

    def __init__(
        self, setup: LocationSetup, area: float, floor: float, k: int, width: int, parts: list[str]
    ) -> None:
        super().__init__()
        etas, knots = setup.etas, setup.knots
        self.etas, self.floor, self.parts, self.k = etas, floor, parts, k
        self.event_layers = _Layers(N_EVENT_FEATURES, width, 3 * k + 2 * N_NEIGHBOURHOODS)
        self.query_layers = _Layers(N_QUERY_FEATURES, width // 2, k + 2 + len(knots))
        self.by_magnitude = nn.Parameter(torch.zeros(3 * k, 2))  # a level, and a trend in magnitude
        self.age_corrections = nn.Parameter(torch.zeros(k, len(knots)))
        self.shift_coefficients = nn.Parameter(torch.zeros(k, N_NEIGHBOURHOODS))
        self.shape_coefficients = nn.Parameter(torch.zeros(k, N_NEIGHBOURHOODS))
        n_constant = k // 2 if "time_independent" in parts else 0
        n_decaying, rate = k - n_constant, setup.parameters.mu * area
        constant_share = _TIME_INDEPENDENT_SHARE if n_constant else 0.0
        shares = np.array([1 - constant_share - _UNIFORM_SHARE, _UNIFORM_SHARE])
        self.start_background = np.log2(rate * shares).tolist()
        c, p, taper, _ = etas.decay
        productivity = etas.K / n_decaying
        omori = np.log2(productivity) - p * np.log2(knots + c)
        constant_rate = rate * _TIME_INDEPENDENT_SHARE / max(n_constant, 1)
        by_age = np.full((k, len(knots)), math.log2(constant_rate))
        by_age[:n_decaying] = np.maximum(omori - taper * knots / math.log(2), _LEAST_LOG_WEIGHT)
        areas = np.append(
            math.log2(max(etas.d - floor**2, 0.1 * floor**2))
            + _AREA_SPACING * (np.arange(n_decaying) - (n_decaying - 1) / 2),
            2 * math.log2(setup.cell) + 3 * _AREA_SPACING * np.arange(n_constant),
        )
        steps = np.arange(len(knots))
        closeness = np.exp(-np.abs(steps[:, None] - steps) / _SMOOTHING_KNOTS)
        constants = {
            "is_decaying": (np.arange(k) < n_decaying)[:, None],
            "start_areas": areas[:, None],
            "start_by_age": by_age,
            "smoothing": _TABLE_GAIN * closeness / closeness.sum(0),
        }
        for name, values in constants.items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32), persistent=False)

    def kernels(self, sources: Sources) -> Kernels:
        """Compute the kernels of each event from its features."""
        etas, k, excess = self.etas, self.k, sources.excess
        features = sources.features if "network" in self.parts else sources.features[:, :1] * 0
        sizes = [3 * k, N_NEIGHBOURHOODS, N_NEIGHBOURHOODS]
        own, shifting, shaping = self.event_layers(features).split(sizes)
        level, trend = _TABLE_GAIN * self.by_magnitude.T[..., None]
        weight, area, tail = torch.addcmul(own + level, trend, excess).split(k)
        growth = self.is_decaying * (excess / math.log(2))
        log_weight = bounded(weight, _WEIGHT_BOUND) + etas.alpha * growth
        width = torch.exp2(
            (self.start_areas + etas.gamma * growth + bounded(area, _AREA_BOUND)) / 2
        )

        def mixed(part: str, table: Tensor, factors: Tensor, vectors: Tensor) -> Tensor:
            """Combine the neighbourhoods' vectors into one for each kernel, [2, K, N]."""
            scaled = ((1 + factors)[:, None] * vectors).flatten(1)
            # With fewer digits than float32's, a long kernel's S would not stay positive definite.
            combined = ((table * (part in self.parts)) @ scaled).to(vectors.dtype)
            return combined.unflatten(1, (2, -1)).movedim(1, 0)

        east, north = width * mixed("shifts", self.shift_coefficients, shifting, sources.centroids)
        along, across = mixed("shapes", self.shape_coefficients, shaping, sources.elongations)
        # S is the floor, plus width² times a matrix of determinant 1.
        square, least = width * width, self.floor**2
        mean = square * torch.sqrt(1 + along * along + across * across)
        determinant = square * square + 2 * least * mean + least**2
        mean, along, across = (
            values / determinant for values in (mean + least, square * along, square * across)
        )
        tail = etas.rho * torch.exp2(bounded(tail, _TAIL_BOUND))
        inverse = mean - along, -across, mean + along
        return Kernels(log_weight, east, north, *inverse, tail, determinant.log2() / 2)

    def time_weights(self, queries: Tensor, n_earlier: Tensor) -> TimeWeights:
        """Compute G and b from the queries' standardised features, [F, T].

        Time-independent kernels are divided by the number of earlier events, so that their total
        weight does not grow with the catalog.
        """
        queries = queries if "network" in self.parts else queries * 0
        outputs = bounded(self.query_layers(queries), _WEIGHT_BOUND)
        by_kernel, background, age_corrections = outputs.split([self.k, 2, len(self.smoothing)])
        by_kernel = by_kernel - (1 - self.is_decaying) * n_earlier.clamp(min=1).log2()
        by_age = self.start_by_age + self.age_corrections @ self.smoothing
        by_knot = age_corrections.T @ (self.smoothing / _TABLE_GAIN)
        background = background + background.new_tensor(self.start_background)[:, None]
        return TimeWeights(by_age[:, None] + by_kernel[..., None] + by_knot, background)

    def densities(self, batch: Batch) -> Tensor:
        """Estimate the density p at each example's location, [T].

        The numerator comes from the sample of earlier events, and its integral over the region from
        all earlier events in bins of age.
        """
        examples, kernels = batch.examples, self.kernels(batch.sources)
        time_weights = self.time_weights(examples.queries.T, examples.n_earlier)
        background = torch.exp2(time_weights.background)
        triggered = _at_locations(kernels, time_weights, examples)
        numerator = triggered + (background * examples.densities.T).sum(0)
        integral = _in_region(kernels, time_weights, examples, batch.edge) + background.sum(0)
        return numerator / integral


def _at_locations(kernels: Kernels, time_weights: TimeWeights, examples: Examples) -> Tensor:
    """Estimate Σ w·G·f at each example's location by importance sampling, [T]."""
    table = torch.cat([kernels.log_height, *kernels[1:-1]]).T.contiguous()
    drawn = table.index_select(0, examples.drawn.flatten()).T.contiguous()
    log_height, east, north, xx, xy, yy, tail = drawn.view(7, -1, *examples.drawn.shape)
    x, y = examples.offsets[:, 0] - east, examples.offsets[:, 1] - north
    spread = 1 + x * (xx * x + 2 * xy * y) + yy * y * y
    knots = examples.positions.long().expand_as(tail)
    below, above = (time_weights.by_age.gather(2, knots + step) for step in (0, 1))
    log_weight = below.lerp(above, examples.positions.frac()) + examples.log_importance
    logs = log_height + log_weight - (1 + tail) * spread.log2()
    return torch.exp2(logs.clamp(min=_LEAST_LOG_WEIGHT)).sum((0, 2))


def _in_region(
    kernels: Kernels, time_weights: TimeWeights, examples: Examples, edge: Edge
) -> Tensor:
    """Approximate the integral of Σ w·G·f over the region for each example, [T]."""
    spreads = 1 + edge.squares[:, None] * torch.exp2(-kernels.log_area)
    outside = (edge.shares[:, None] * torch.exp2(-kernels.tail * spreads.log2())).sum(0)
    masses = torch.exp2(kernels.log_weight) * (1 - outside).clamp(min=0)
    running = nn.functional.pad(masses.double().cumsum(1), (1, 0))
    sides = examples.sides.long()
    in_bins = -running.index_select(1, sides.flatten()).view(-1, *sides.shape).diff().to(masses)
    below, above = time_weights.by_age[..., :-1], time_weights.by_age[..., 1:]
    centres = examples.centres
    logs = [below.lerp(above, centres[:, half]) for half in (0, 1)] + [above[..., -1:]]
    halves = in_bins[..., :-1:2], in_bins[..., 1::2], in_bins[..., -1:]
    totals = [(mass * torch.exp2(log)).sum((0, 2)) for mass, log in zip(halves, logs, strict=True)]
    return torch.stack(totals).sum(0)


@renamed_weights(
    of_births="event_layers",
    of_moments="query_layers",
    by_size="by_magnitude",
    bends="age_corrections",
    pulling="shift_coefficients",
    striking="shape_coefficients",
    birth_scales="event_scales",
    moment_scales="query_scales",
)
class LocationNetwork(Trainable):
    """This ensemble averages its members' densities. In training each member has its own loss.

    Attributes:
        event_scales, query_scales: The means and spreads that standardise the features, [2, F, 1].
    """

    draws_in_training, parts = False, ("location",)
    event_scales: Tensor
    query_scales: Tensor
    members: Sequence[Member]

    def __init__(self, setup: LocationSetup, members: list[Member]) -> None:
        super().__init__()
        self.setup = setup
        self.add_module("members", nn.ModuleList(members))
        self.register_buffer("event_scales", torch.ones(2, N_EVENT_FEATURES, 1))
        self.register_buffer("query_scales", torch.ones(2, N_QUERY_FEATURES, 1))

    @property
    def is_standardised(self) -> bool:
        return bool((self.event_scales != 1).any())

    def adopt(self, other: Trainable) -> None:
        """Take over its weights together with the scales of the features, to which they belong."""
        self.load_state_dict(other.state_dict())

    def standardise_by(self, event_inputs: np.ndarray, queries: np.ndarray) -> None:
        """Set the scales from the training period's features of events and of queries, [F, N]."""
        for scales, values in ((self.event_scales, event_inputs), (self.query_scales, queries)):
            spread = values.std(1)
            # A feature that never varied in training has untrained weights, so it is set to 0.
            spread = np.where(spread > 1e-6, spread + _LEAST_SPREAD, np.inf)
            scales.copy_(torch.from_numpy(np.stack([values.mean(1), spread]))[..., None])

    def sources(self, event_inputs: tuple[np.ndarray, ...]) -> Sources:
        """Standardise `EventFeatures` for the event layers."""
        features, *rest = (
            torch.from_numpy(values).to(self.event_scales) for values in event_inputs
        )
        return Sources(_standard(features, self.event_scales), *rest)

    def queries(self, features: np.ndarray) -> Tensor:
        """Standardise the features [F, T] of queries for the query layers."""
        return _standard(torch.from_numpy(features).to(self.query_scales), self.query_scales)

    def losses(self, batch: Batch) -> Losses:
        members = self.members if batch.member is None else [self.members[batch.member]]
        logs = torch.stack([member.densities(batch) for member in members]).mean(0).log()
        logs = logs * (len(members) / len(self.members))
        is_target = batch.examples.is_target
        return Losses(-logs[is_target].sum(), -logs[~is_target].sum())


def _standard(features: Tensor, scales: Tensor) -> Tensor:
    return ((features - scales[0]) / scales[1]).clamp(-CLIP, CLIP)
