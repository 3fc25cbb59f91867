"""A network that starts as space-time ETAS, and learns each event's kernels and their weights.

p(x | t) ∝ b₁(t)·map(x) + b₂(t)/area + Σ_i Σ_k w_ik·G_k(t − t_i | t)·f_ik(x), over earlier events i.
f is ρ/(π√det S)·(1 + δᵀS⁻¹δ)^(−1−ρ), with δ = x − x_i − shift. Logarithms are in base 2.

Shapes: N events, K kernels of each, T moments, D drawn events for each, J knots, L outlines.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from npp.neural.bounds import bounded
from npp.neural.decoders.monotone import CLIP
from npp.neural.network import Trainable
from npp.neural.neural_space.features import N_OF_A_MOMENT, N_OF_AN_EVENT, N_OUTLINES, SpaceAnchor

PARTS = ("network", "shapes", "shifts", "lasting")
# The largest size of a correction's logarithm to a weight, to a kernel's area and to its tail.
_WEIGHT_BOUND, _AREA_BOUND, _TAIL_BOUND = 14.0, 12.0, 3.5
# At the start the lasting kernels, and the uniform floor, take these shares of the background.
_LASTING_SHARE, _UNIFORM_SHARE = 0.1, 0.02
# An event's kernels start this far apart in the logarithm of their area, or they would stay alike.
_FANNING = 0.7
# Neighbouring knots learn together over about this many.
_SMOOTHING_KNOTS = 2.0
# Tables of a few numbers must move further than the weights of a layer, so they count this often.
_TABLE_GAIN = 3.0
_LEAST_SPREAD, _FAINTEST = 0.05, -70.0
LOG2_PI = math.log2(math.pi)


class Sources(NamedTuple):
    """`inputs.Births` as tensors, with standardised features."""

    features: Tensor
    excess: Tensor
    pulls: Tensor
    strikes: Tensor


class Kernels(NamedTuple):
    """Each is [K, N].

    Attributes:
        east, north: The shift, in km.
        xx, xy, yy: S⁻¹.
        log_area: log √det S.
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
        """Of w·f at its centre."""
        return self.log_weight + self.tail.log2() - self.log_area - LOG2_PI


class Gates(NamedTuple):
    """log G at the knots, [K, T, J], and log b, [2, T]."""

    by_age: Tensor
    background: Tensor


class Examples(NamedTuple):
    """Events whose locations are to be forecast.

    Attributes:
        moments, n_earlier: What the gates read, [T, F] and [T].
        densities: Of the two backgrounds at their locations, [T, 2].
        drawn: Earlier events that stand for all, [T, D]. For each: its `offsets` to the place,
            [T, 2, D], the `positions` of its age among the knots, and how many it stands for.
        sides, centres: All earlier events in bins of age, two between knots and a last one beyond
            them: the rows that bound them, and their mean positions past their knot.
    """

    is_target: Tensor
    moments: Tensor
    n_earlier: Tensor
    densities: Tensor
    drawn: Tensor
    offsets: Tensor
    positions: Tensor
    log_stands_for: Tensor
    sides: Tensor
    centres: Tensor


class Edge(NamedTuple):
    """The region's edge as two circles around each event: squared radii and shares, [2, N]."""

    squares: Tensor
    shares: Tensor


class Batch(NamedTuple):
    """For one member, or with None for their mean."""

    member: int | None
    sources: Sources
    edge: Edge
    examples: Examples


class Losses(NamedTuple):
    """Negative log-densities, summed over a batch's targets and over its smaller events."""

    location: Tensor
    small: Tensor


class _Layers(nn.Module):
    """From [inputs, rows] to [outputs, rows], which are 0 at the start."""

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
        return apply(self.last, hidden + nn.functional.silu(apply(self.second, hidden)))


class Member(nn.Module):
    """Half of an event's kernels start as ETAS's. The others last, and so map the faults."""

    fading: Tensor
    start_areas: Tensor
    start_by_age: Tensor
    smoothing: Tensor

    def __init__(
        self, anchor: SpaceAnchor, area: float, floor: float, k: int, width: int, parts: list[str]
    ) -> None:
        super().__init__()
        etas, knots = anchor.triggering, anchor.knots
        self.etas, self.floor, self.parts, self.k = etas, floor, parts, k
        self.of_births = _Layers(N_OF_AN_EVENT, width, 3 * k + 2 * N_OUTLINES)
        self.of_moments = _Layers(N_OF_A_MOMENT, width // 2, k + 2 + len(knots))
        self.by_size = nn.Parameter(torch.zeros(3 * k, 2))  # a level, and a trend in magnitude
        self.bends = nn.Parameter(torch.zeros(k, len(knots)))
        self.pulling = nn.Parameter(torch.zeros(k, N_OUTLINES))
        self.striking = nn.Parameter(torch.zeros(k, N_OUTLINES))
        n_lasting = k // 2 if "lasting" in parts else 0
        n_fading, rate = k - n_lasting, etas.mu * area
        lasting_share = _LASTING_SHARE if n_lasting else 0.0
        shares = np.array([1 - lasting_share - _UNIFORM_SHARE, _UNIFORM_SHARE])
        self.start_background = np.log2(rate * shares).tolist()
        c, p, taper, _ = etas.decay
        omori = np.log2(etas.productivity(np.array(etas.m_min)) / n_fading) - p * np.log2(knots + c)
        by_age = np.full((k, len(knots)), math.log2(rate * _LASTING_SHARE / max(n_lasting, 1)))
        by_age[:n_fading] = np.maximum(omori - taper * knots / math.log(2), _FAINTEST)
        areas = np.append(
            math.log2(max(etas.d - floor**2, 0.1 * floor**2))
            + _FANNING * (np.arange(n_fading) - (n_fading - 1) / 2),
            2 * math.log2(anchor.cell) + 3 * _FANNING * np.arange(n_lasting),
        )
        steps = np.arange(len(knots))
        closeness = np.exp(-np.abs(steps[:, None] - steps) / _SMOOTHING_KNOTS)
        constants = {
            "fading": (np.arange(k) < n_fading)[:, None],
            "start_areas": areas[:, None],
            "start_by_age": by_age,
            "smoothing": _TABLE_GAIN * closeness / closeness.sum(0),
        }
        for name, values in constants.items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32), persistent=False)

    def kernels(self, sources: Sources) -> Kernels:
        etas, k, excess = self.etas, self.k, sources.excess
        features = sources.features if "network" in self.parts else sources.features[:, :1] * 0
        own, pulling, striking = self.of_births(features).split([3 * k, N_OUTLINES, N_OUTLINES])
        level, trend = _TABLE_GAIN * self.by_size.T[..., None]
        weight, area, tail = torch.addcmul(own + level, trend, excess).split(k)
        growth = self.fading * (excess / math.log(2))
        log_weight = bounded(weight, _WEIGHT_BOUND) + (etas.a - etas.rho * etas.gamma) * growth
        width = torch.exp2(
            (self.start_areas + etas.gamma * growth + bounded(area, _AREA_BOUND)) / 2
        )

        def mixed(part: str, table: Tensor, factors: Tensor, vectors: Tensor) -> Tensor:
            scaled = ((1 + factors)[:, None] * vectors).flatten(1)
            return ((table * (part in self.parts)) @ scaled).unflatten(1, (2, -1)).movedim(1, 0)

        east, north = width * mixed("shifts", self.pulling, pulling, sources.pulls)
        along, across = mixed("shapes", self.striking, striking, sources.strikes)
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

    def gates(self, moments: Tensor, n_earlier: Tensor) -> Gates:
        """`moments` are standardised, [F, T]. The lasting kernels share one rate, however many."""
        moments = moments if "network" in self.parts else moments * 0
        outputs = bounded(self.of_moments(moments), _WEIGHT_BOUND)
        by_kernel, background, bends = outputs.split([self.k, 2, len(self.smoothing)])
        by_kernel = by_kernel - (1 - self.fading) * n_earlier.clamp(min=1).log2()
        by_age = self.start_by_age + self.bends @ self.smoothing
        by_age = by_age[:, None] + by_kernel[..., None] + bends.T @ (self.smoothing / _TABLE_GAIN)
        return Gates(by_age, background + background.new_tensor(self.start_background)[:, None])

    def densities(self, batch: Batch) -> Tensor:
        """Estimates, from the drawn events above the line and the bins of age below it."""
        examples, kernels = batch.examples, self.kernels(batch.sources)
        gates = self.gates(examples.moments.T, examples.n_earlier)
        background = torch.exp2(gates.background)
        above = _at_locations(kernels, gates, examples) + (background * examples.densities.T).sum(0)
        return above / (_in_region(kernels, gates, examples, batch.edge) + background.sum(0))


def _at_locations(kernels: Kernels, gates: Gates, examples: Examples) -> Tensor:
    table = torch.cat([kernels.log_height, *kernels[1:-1]]).T.contiguous()
    drawn = table.index_select(0, examples.drawn.flatten()).T.contiguous()
    log_height, east, north, xx, xy, yy, tail = drawn.view(7, -1, *examples.drawn.shape)
    x, y = examples.offsets[:, 0] - east, examples.offsets[:, 1] - north
    spread = 1 + x * (xx * x + 2 * xy * y) + yy * y * y
    knots = examples.positions.long().expand_as(tail)
    below, above = (gates.by_age.gather(2, knots + step) for step in (0, 1))
    log_weight = below.lerp(above, examples.positions.frac()) + examples.log_stands_for
    logs = log_height + log_weight - (1 + tail) * spread.log2()
    return torch.exp2(logs.clamp(min=_FAINTEST)).sum((0, 2))


def _in_region(kernels: Kernels, gates: Gates, examples: Examples, edge: Edge) -> Tensor:
    spreads = 1 + edge.squares[:, None] * torch.exp2(-kernels.log_area)
    outside = (edge.shares[:, None] * torch.exp2(-kernels.tail * spreads.log2())).sum(0)
    masses = torch.exp2(kernels.log_weight) * (1 - outside).clamp(min=0)
    running = nn.functional.pad(masses.double().cumsum(1), (1, 0))
    sides = examples.sides.long()
    in_bins = -running.index_select(1, sides.flatten()).view(-1, *sides.shape).diff().to(masses)
    below, above, centres = gates.by_age[..., :-1], gates.by_age[..., 1:], examples.centres
    logs = [below.lerp(above, centres[:, half]) for half in (0, 1)] + [above[..., -1:]]
    halves = in_bins[..., :-1:2], in_bins[..., 1::2], in_bins[..., -1:]
    totals = [(mass * torch.exp2(log)).sum((0, 2)) for mass, log in zip(halves, logs, strict=True)]
    return torch.stack(totals).sum(0)


class LocationNetwork(Trainable):
    """The mean of several members' densities. In training each has its own loss."""

    draws_in_training, parts = False, ("location",)
    birth_scales: Tensor
    moment_scales: Tensor

    def __init__(self, anchor: SpaceAnchor, members: list[Member]) -> None:
        super().__init__()
        self.anchor, self.members = anchor, nn.ModuleList(members)
        self.register_buffer("birth_scales", torch.ones(2, N_OF_AN_EVENT, 1))
        self.register_buffer("moment_scales", torch.ones(2, N_OF_A_MOMENT, 1))

    @property
    def is_standardised(self) -> bool:
        return bool((self.birth_scales != 1).any())

    def adopt(self, other: Trainable) -> None:
        """With its scales, to which its weights belong."""
        self.load_state_dict(other.state_dict())

    def each(self) -> list[Member]:
        return [member for member in self.members if isinstance(member, Member)]

    def standardise_by(self, births: np.ndarray, moments: np.ndarray) -> None:
        for scales, values in ((self.birth_scales, births), (self.moment_scales, moments)):
            spread = values.std(1)
            # What never varied in training has weights that nothing has trained.
            spread = np.where(spread > 1e-6, spread + _LEAST_SPREAD, np.inf)
            scales.copy_(torch.from_numpy(np.stack([values.mean(1), spread]))[..., None])

    def sources(self, births: tuple[np.ndarray, ...]) -> Sources:
        features, *rest = (torch.from_numpy(values).to(self.birth_scales) for values in births)
        return Sources(_standard(features, self.birth_scales), *rest)

    def moments(self, features: np.ndarray) -> Tensor:
        return _standard(torch.from_numpy(features).to(self.moment_scales), self.moment_scales)

    def losses(self, batch: Batch) -> Losses:
        members = self.each() if batch.member is None else [self.each()[batch.member]]
        logs = torch.stack([member.densities(batch) for member in members]).mean(0).log()
        logs = logs * (len(members) / len(self.members))
        is_target = batch.examples.is_target
        return Losses(-logs[is_target].sum(), -logs[~is_target].sum())


def _standard(features: Tensor, scales: Tensor) -> Tensor:
    return ((features - scales[0]) / scales[1]).clamp(-CLIP, CLIP)
