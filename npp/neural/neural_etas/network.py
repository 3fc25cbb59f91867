"""The network of `neural_etas` turns features of the history into corrections of ETAS rates.

`npp.NeuralETAS` defines the model. Its correction g is linear between knots, so it is a sum of hat
functions: g(τ) = Σ_j g_j·B_j(τ). The rate and its integral from 0 to τ are then linear too:

    λ(τ) = Σ_e Σ_j f_ej · B_j(τ)·λ_e(τ),        Λ(τ) = Σ_e Σ_j f_ej · ∫ B_j(u)·λ_e(u) du.

The *factors* f_ej = w_e·g_j come from the network. The *basis terms* that they multiply come from
the experts alone (`npp.neural.neural_etas.experts`), so training computes them only once. The
ceiling, the ensemble's mean and the fallback each only change the factors, in these steps:

1. `_outputs` gives each member's weights w and corrections g. Training uses these as they are.
2. `corrections` applies the ceiling to each member, and averages the members' factors.
3. `contexts` mixes those factors with the fallback's.
4. `hazards` multiplies the result by the basis terms.

A row is one interval between consecutive events, or where the network reads covariates, one piece
of it (`npp.neural.covariates`). A stream is the targets or the small events.
Shapes: M members, N rows, S streams, E experts, J knots, F features.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from npp.data.catalog_task import CatalogTask
from npp.data.magnitudes import Thresholds
from npp.neural.bounds import bounded_factor
from npp.neural.covariates.pieces import Pieces
from npp.neural.covariates.reader import CovariateReader
from npp.neural.decoders.base import CLIP, WaitScale
from npp.neural.decoders.magnitudes import roll_off_hazard, roll_off_shift
from npp.neural.intervals import NO_EVENT, SMALL, TARGET, Ends, Intervals, blocks_of, take
from npp.neural.network import EventNetwork, Losses
from npp.neural.neural_etas.ceiling import Ceiling
from npp.neural.neural_etas.ensemble import EnsembleLinear
from npp.neural.neural_etas.experts import ExpertTables, RatesUntilNextEvent, basis_terms_by_row
from npp.neural.neural_etas.fallback import WARM_UP, fallback_weights
from npp.neural.neural_etas.features import FeatureSettings, IntervalBlock, interval_blocks
from npp.neural.scales import Scales
from npp.numerics.arrays import Floats
from npp.process.experts import ExpertRate
from npp.storable import Storable

# With n training events, departures from Gutenberg-Richter are damped by n/(n + this number).
_MAGNITUDES_TO_TRUST = 8000
# The magnitude law has four parameters, and each has a level and a trend in the log waiting time.
_N_SHAPES = 8
# The outputs for the correction are smoothed over about this many knots. The smoothing can be
# inverted, so it favours smooth corrections and rules out none.
_SMOOTHING_KNOTS = 2.0
# Added to each feature's spread, so that one that hardly varied in training is not blown up later.
_LEAST_SPREAD = 0.02
# This share of the starting mixture is spread evenly, so that training can bring any expert back.
_EVEN_SHARE = 0.03
_MIXTURE_ROUNDS = 100
# Dropout masks are drawn once, for this many rows. Shuffling gives a row another mask each epoch.
_N_MASKS = 1024
# Keeps the logarithm of a rate finite.
_TINY = 1e-30


class Examples(NamedTuple):
    """These are the training data, with a row for each interval that has ended in an event.

    With covariates there is a row for each of its pieces, and all but the last end in `NO_EVENT`.

    Attributes:
        wait, stream, bin: How each interval ended, as in `Ends`.
        features: The network's inputs as the interval opens, [N, F].
        basis: The basis terms' integrals over the interval, then their values at its end,
            [N, 2, E, J].
        betas: The Gutenberg-Richter β of each row's own catalog, [N, S].
    """

    wait: Tensor
    stream: Tensor
    bin: Tensor
    features: Tensor
    basis: Tensor
    betas: Tensor


class Outputs(NamedTuple):
    """These are the outputs of each member for each row.

    Attributes:
        mixture: The experts' weights w, [M, S, E, N].
        correction: The correction g at the knots, [M, S, J, N].
        shapes: The four parameters of the magnitude law, then their four trends in the
            standardised log waiting time, [M, S, 8, N]. All are 0 for Gutenberg-Richter.
    """

    mixture: Tensor
    correction: Tensor
    shapes: Tensor


class Corrections(NamedTuple):
    """This is the output of the ensemble as a whole.

    Attributes:
        factors: The members' mean of w_e·g_j, [N, S, E, J].
        shapes: Each member's parameters of the magnitude law, [N, M, S, 8].
    """

    factors: Tensor
    shapes: Tensor


class MagnitudeLaws(NamedTuple):
    """These are the `shapes` of `Corrections`, and the `betas` from which they depart, [N, S]."""

    shapes: Tensor
    betas: Tensor


class Context(NamedTuple):
    """This holds all that scoring needs to know of an interval, for any waiting time within it.

    Attributes:
        factors, shapes: As in `Corrections`, but the factors include the fallback.
        betas: As in `MagnitudeLaws`.
        amplitudes, at_knots, detected: The fields of the interval's `RatesUntilNextEvent`.
        features, fallback_weights: The interval's features and its weights π, from which
            `with_covariates` sets the factors and the shapes anew.
    """

    factors: Tensor
    shapes: Tensor
    betas: Tensor
    amplitudes: Tensor
    at_knots: Tensor
    detected: Tensor
    features: Tensor
    fallback_weights: Tensor


class _BlockPieces(NamedTuple):
    """These are the pieces of a block's intervals. Without covariates, each interval is one piece.

    Attributes:
        interval: The row in the block of each piece's interval.
        is_last: Whether the interval ends with the piece.
        features: The interval's features, as `fill_features` writes them.
        covariates: The covariates' inputs in the piece, if the network reads any.
        basis: The basis terms' integrals over the piece, then their values at its end.
    """

    interval: Tensor
    is_last: Tensor
    features: Floats
    covariates: Tensor | None
    basis: Tensor

    def streams(self, of_intervals: Tensor) -> Tensor:
        """Give the stream of the event in which each piece ends, or else `NO_EVENT`."""
        return of_intervals[self.interval].where(self.is_last, NO_EVENT)


@dataclass(frozen=True)
class NeuralETASSetup(Storable):
    """This is what is fitted before the network, and is stored beside its weights.

    Attributes:
        experts: The parameters of the fitted ETAS models.
        knots: The waiting times between which the correction is linear, in days from 0.
        scales: Statistics of the training period.
        has_ceiling: Whether the ceiling applies. Models stored by the first release have none.
    """

    experts: list[ExpertRate]
    knots: list[float]
    scales: Scales
    has_ceiling: bool = False


class NeuralETASNetwork(EventNetwork):
    """This ensemble of two-layer perceptrons sets w, g and the magnitude law after each event.

    Its output layers start at 0, which gives the starting mixture, g = 1 and Gutenberg-Richter.
    `npp.NeuralETAS` explains the arguments.

    Attributes:
        centre, spread: The mean and the standard deviation that standardise each feature, [F].
        start: The logarithms of the starting mixture's weights, [S, E].
        smoothing: The matrix that smooths the outputs for g over neighbouring knots.
        confidence: The factor that damps departures from Gutenberg-Richter, [S, 1].
        masks: The dropout masks of the features, [M, F, rows].
        covariate_slopes: Those of a term in log g that is linear in the covariates' inputs,
            [M, S, inputs]. They have no weight decay, which in a small catalog would remove much
            of even a strong dependence on the flow.
    """

    centre: Tensor
    spread: Tensor
    start: Tensor
    smoothing: Tensor
    confidence: Tensor
    masks: Tensor

    draws_in_training = False

    def __init__(
        self,
        thresholds: Thresholds,
        setup: NeuralETASSetup,
        inputs: list[str],
        members: int,
        width: int,
        dropout: float,
        bound: float,
        fallback: float,
    ) -> None:
        super().__init__(thresholds)
        self.fallback = float(fallback)
        scales, self.members, self.bound = setup.scales, members, bound
        self.betas, self.experts = scales.betas, ExpertTables.of(setup.experts, setup.knots)
        share = float(np.exp(-scales.betas[-1] * self.small_span))
        ceiling = Ceiling(scales.rate * scales.target_share, share)
        self.has_ceiling = setup.has_ceiling
        self.feature_settings = FeatureSettings.of(
            self.experts, thresholds, scales.betas[-1], ceiling
        )
        self.columns = self.feature_settings.columns(inputs)
        self.wait_scale = WaitScale(scales.wait_floor, scales.wait_centre, scales.wait_spread)
        self.sizes = (len(setup.experts), len(setup.knots))
        self.covariate_scales = scales.covariates
        n_covariate_inputs = scales.covariates.n_inputs if scales.covariates else 0
        n_features = len(self.columns) + n_covariate_inputs
        self.first = EnsembleLinear(members, n_features, width)
        self.second = EnsembleLinear(members, width, width)
        # The two output layers: `rates` gives w and g, and `magnitudes` the roll-off's shape.
        self.rates = EnsembleLinear(members, width, self.n_streams * sum(self.sizes), zero=True)
        self.magnitudes = EnsembleLinear(members, width, self.n_streams * _N_SHAPES, zero=True)
        if n_covariate_inputs:
            slopes = torch.zeros(members, self.n_streams, n_covariate_inputs)
            self.covariate_slopes = nn.Parameter(slopes)
        knots = torch.arange(len(setup.knots))
        closeness = torch.exp(-(knots[:, None] - knots).abs() / _SMOOTHING_KNOTS)
        by_stream = [torch.eye(len(setup.experts)), closeness / closeness.sum(0)] * self.n_streams
        masks = nn.functional.dropout(torch.ones(members, n_features, _N_MASKS), dropout)
        self.register_buffer("smoothing", torch.block_diag(*by_stream), persistent=False)
        self.register_buffer("masks", masks, persistent=False)
        self.register_buffer("confidence", torch.ones(self.n_streams, 1))
        self.register_buffer("centre", torch.zeros(n_features))
        self.register_buffer("spread", torch.ones(n_features))
        self.register_buffer("start", torch.zeros(self.n_streams, len(setup.experts)))

    def examples(self, task: CatalogTask) -> Examples:
        """Compute the features and the basis terms of every interval that ends in an event."""
        blocks, ends, parts = blocks_of(range(len(task.catalog))), Ends.of(task), []
        for rows, _, pieces in self._blocks_in_pieces(task, blocks):
            own = take(ends, slice(rows.start, rows.stop))
            own = take(own, pieces.interval)._replace(stream=pieces.streams(own.stream))
            inputs = self._inputs(pieces.features, pieces.covariates).float()
            betas = self._betas(len(inputs), torch.float32)
            parts.append(Examples(*own, inputs, pieces.basis.float(), betas))
        return Examples(*map(torch.cat, zip(*parts, strict=True)))

    def _blocks_in_pieces(
        self, task: CatalogTask, blocks: list[range]
    ) -> Iterator[tuple[range, IntervalBlock, _BlockPieces]]:
        """Yield the rows of each block of intervals, the block, and its pieces."""
        intervals = Intervals.of(task)
        reader = CovariateReader.of(self.covariate_scales, task, intervals.starts[blocks[-1][-1]])
        lengths = np.append(intervals.waits, 0.0)
        filled = interval_blocks(self.feature_settings, task, blocks)
        for rows, block in zip(blocks, filled, strict=True):
            if reader is None:
                yield rows, block, _in_one_piece(block)
            else:
                pieces = reader.pieces(intervals.starts[rows], lengths[rows])
                yield rows, block, _in_pieces(self.experts, block, pieces)

    def _inputs(self, features: Floats, covariates: Tensor | None) -> Tensor:
        """Join the features that this network reads to the covariates' inputs, [N, F]."""
        inputs = torch.from_numpy(features[:, self.columns])
        return inputs if covariates is None else torch.cat([inputs, covariates], dim=1)

    def _betas(self, n_rows: int, dtype: torch.dtype) -> Tensor:
        return torch.tensor(self.betas[: self.n_streams], dtype=dtype).repeat(n_rows, 1)

    def start_from(self, train: Examples) -> None:
        """Standardise the features, and start at the experts' best constant mixture."""
        self.centre, self.spread = train.features.mean(0), train.features.std(0) + _LEAST_SPREAD
        integrals, all_rates = train.basis.sum(3).double().unbind(1)
        totals = integrals.sum(0)
        for stream in range(self.n_streams):
            rates = all_rates[train.stream == stream] + _TINY
            self.confidence[stream] = len(rates) / (len(rates) + _MAGNITUDES_TO_TRUST)
            weights = torch.ones_like(totals)
            for _ in range(_MIXTURE_ROUNDS):  # expectation-maximisation
                weights = weights * (1 / (rates @ weights) @ rates) / totals + _TINY
            if stream == TARGET:  # each expert is a rate of targets already
                weights = weights / weights.sum()
            self.start[stream] = weights.lerp(weights.mean(), _EVEN_SHARE).log()

    def _outputs(self, features: Tensor) -> Outputs:
        """Run every member on features of shape [N, F]."""
        standard = ((features - self.centre) / self.spread).clamp(-CLIP, CLIP).T.contiguous()
        inputs = standard.expand(self.members, -1, -1)
        if self.training:
            n_rows = len(features)
            masks = self.masks if n_rows <= _N_MASKS else self.masks.tile(n_rows // _N_MASKS + 1)
            inputs = inputs * masks[..., :n_rows]
        hidden = nn.functional.silu(self.first(inputs))
        hidden = hidden + nn.functional.silu(self.second(hidden))
        # Under mixed precision the softmax and the bounds need more digits than the layers give.
        rates, shapes = (
            values.to(features.dtype).unflatten(1, (self.n_streams, -1))
            for values in (self.rates(hidden, self.smoothing), self.magnitudes(hidden))
        )
        mixture, log_correction = rates.split(self.sizes, 2)
        if self.covariate_scales is not None:
            linear = self.covariate_slopes @ standard[len(self.columns) :]
            log_correction = log_correction + linear[:, :, None]
        total, start = self.start.exp().sum(1)[:, None, None], self.start[..., None]
        return Outputs(
            total * torch.softmax(start + mixture, dim=2),
            bounded_factor(log_correction, self.bound),
            self.confidence[..., None] * shapes,
        )

    def losses(self, batch: Examples) -> Losses:
        """Compute the mean of the members' own losses in training, and else the ensemble's loss.

        Neither includes the ceiling or the fallback.
        """
        outputs = self._outputs(batch.features)
        if not self.training:
            mean = _ensemble_mean(outputs)
            laws = MagnitudeLaws(mean.shapes, batch.betas)
            return self.event_losses(laws, batch, *_totals(mean.factors, batch.basis))
        totals = (_corrected(outputs.correction, batch.basis) * outputs.mixture[:, :, None]).sum(3)
        # Each member's rows follow the last one's, as if they were further intervals.
        cumulative, rate = totals.permute(2, 0, 3, 1).flatten(1, 2)
        shapes = outputs.shapes.permute(0, 3, 1, 2).flatten(0, 1)[:, None]
        ends = Ends(*(torch.cat([values] * self.members) for values in Ends.among(batch)))
        laws = MagnitudeLaws(shapes, batch.betas.repeat(self.members, 1))
        losses = self.event_losses(laws, ends, cumulative, rate)
        return Losses(*(loss / self.members for loss in losses))

    def corrections(self, features: Floats, covariates: Tensor | None = None) -> Corrections:
        """Run the members, hold each under the ceiling, and average their factors.

        Args:
            features: Whole rows as `fill_features` writes them, with the groups that this network
                does not read and with the ceiling's weights.
            covariates: The covariates' inputs for each row, if the network reads any.
        """
        inputs = self._inputs(features, covariates).to(self.start.dtype)
        outputs = self._outputs(inputs)
        if self.has_ceiling:
            # The last columns are the weights u of `ceiling_weights`, one for each knot.
            weights = torch.from_numpy(features[:, -self.sizes[1] :].T.copy()).to(inputs.dtype)
            gain = self._productivity_gain(outputs, weights)
            overshoot = ((outputs.correction * weights).sum(2) * gain[:, None]).clamp(min=1)
            # This lowers g. Only the product w·g is used, and w has fewer entries to divide.
            outputs = outputs._replace(mixture=outputs.mixture / overshoot[:, :, None])
        return _ensemble_mean(outputs)

    def _productivity_gain(self, outputs: Outputs, weights: Tensor) -> Tensor:
        """Estimate by what factor the learned magnitudes raise an event's productivity, [M, N].

        This is L = exp(α·Δm) in the ceiling, where α is the first expert's, and Δm ≥ 0 is how much
        larger the magnitudes are than under Gutenberg-Richter, at a typical waiting time.
        """
        knots = torch.from_numpy(self.experts.knots).to(weights.dtype)
        typical = self.wait_scale(knots).clamp(-CLIP, CLIP) @ weights / weights.sum(0)
        level, trend = outputs.shapes[:, TARGET].chunk(2, dim=1)
        shift = roll_off_shift((level + trend * typical).mT, self.betas[TARGET])
        return torch.exp(self.experts.alpha[0] * shift.clamp(min=0))

    def fallback_factors(self) -> Tensor:
        """Give the factors of the fallback's rate λ_ETAS, with shape [1, S, E, 1].

        They are the starting mixture with g = 1. Experts with a blind time hand their weight to the
        others, if there are any, because the fallback is for times when detection has changed.
        """
        weights = self.start.exp()
        is_complete = torch.from_numpy(self.experts.blind_time == 0)
        kept = weights * is_complete if is_complete.any() else weights
        return (kept * (weights.sum(1) / kept.sum(1))[:, None])[None, :, :, None]

    def _log_ratios(self, factors: Tensor, pieces: _BlockPieces, streams: Tensor) -> Floats:
        """Compute each interval's log-likelihood under the fallback less the network's, [N, S]."""
        (integral, rate), (fallback_integral, fallback_rate) = (
            _totals(f, pieces.basis) for f in (factors, self.fallback_factors())
        )
        ended = pieces.streams(streams)[:, None] == torch.arange(self.n_streams)
        at_event = torch.log((fallback_rate + _TINY) / (rate + _TINY)) * ended
        ratios = at_event - fallback_integral + integral
        totals = ratios.new_zeros(len(streams), self.n_streams)
        return totals.index_add(0, pieces.interval, ratios).numpy()

    def _blocks_with_fallback(
        self, task: CatalogTask, blocks: list[range]
    ) -> Iterator[tuple[IntervalBlock, Corrections, Floats]]:
        """Yield each block, its intervals' first `corrections`, and their weights π, [N, S]."""
        first = blocks[0].start
        blocks = [range(max(0, first - WARM_UP), first), *blocks] if first else blocks
        streams = torch.tensor(np.append(np.where(task.is_target, TARGET, SMALL), TARGET))
        weight = np.zeros(self.n_streams)
        for rows, block, pieces in self._blocks_in_pieces(task, blocks):
            corrections = self.corrections(pieces.features, pieces.covariates)
            ratios = self._log_ratios(corrections.factors, pieces, streams[rows.start : rows.stop])
            weights = fallback_weights(weight, ratios, self.fallback)
            weight = weights[-1]
            if rows.start >= first:
                yield block, take(corrections, pieces.is_last.roll(1)), weights[:-1]

    def open_interval(self, task: CatalogTask) -> tuple[IntervalBlock, Floats]:
        """Give the interval after the task's last event, and the fallback's weights π in it."""
        block, _, weights = next(
            self._blocks_with_fallback(task, [range(len(task.catalog), len(task.catalog) + 1)])
        )
        return block, weights

    def contexts(self, task: CatalogTask, blocks: list[range]) -> Iterator[Context]:
        for block, corrections, weights in self._blocks_with_fallback(task, blocks):
            shares = torch.from_numpy(weights).to(self.start.dtype)
            factors = self._with_fallback(corrections.factors, shares)
            laws = MagnitudeLaws(corrections.shapes, self._betas(len(factors), factors.dtype))
            known = map(torch.as_tensor, (*block.expert_rates, block.features, shares))
            yield Context(factors, *laws, *known)

    def _with_fallback(self, factors: Tensor, weights: Tensor) -> Tensor:
        """Give the final factors, (1 − π)·(the network's) + π·(the fallback's)."""
        return factors.lerp(self.fallback_factors(), weights[..., None, None])

    def with_covariates(self, context: Context, inputs: Tensor) -> Context:
        factors, shapes = self.corrections(context.features.numpy(), inputs)
        factors = self._with_fallback(factors, context.fallback_weights)
        return context._replace(factors=factors, shapes=shapes)

    def hazards(self, context: Context, wait: Tensor) -> tuple[Tensor, Tensor]:
        expert_rates = RatesUntilNextEvent(
            context.amplitudes.numpy(), context.at_knots.numpy(), context.detected.numpy()
        )
        basis = basis_terms_by_row(self.experts, expert_rates, wait.double().numpy())
        return _totals(context.factors, torch.from_numpy(np.stack(basis, axis=1)))

    def magnitude_hazard(
        self, context: Context | MagnitudeLaws, wait: Tensor, stream: int, excess: Tensor
    ) -> Tensor:
        """Average the members' cumulative hazards of the magnitude, with no ceiling or fallback."""
        level, trend = context.shapes[:, :, stream].permute(2, 1, 0).contiguous().chunk(2)
        shape = level + trend * self.wait_scale(wait).clamp(-CLIP, CLIP)
        beta = context.betas[:, stream, None, None]
        return roll_off_hazard(shape.permute(2, 1, 0), beta, excess[:, None]).mean(1)


def _in_one_piece(block: IntervalBlock) -> _BlockPieces:
    """Take each of the block's intervals as a whole."""
    n_rows, basis = len(block.features), np.stack([block.integrals, block.rates], axis=1)
    interval, is_last = torch.arange(n_rows), torch.ones(n_rows, dtype=torch.bool)
    return _BlockPieces(interval, is_last, block.features, None, torch.from_numpy(basis))


def _in_pieces(experts: ExpertTables, block: IntervalBlock, pieces: Pieces) -> _BlockPieces:
    """Compute the basis terms of these pieces of the block's intervals."""
    rows = pieces.interval.numpy()
    expert_rates = RatesUntilNextEvent(*(values[rows] for values in block.expert_rates))
    before = basis_terms_by_row(experts, expert_rates, pieces.start.numpy())[0]
    integrals, rates = basis_terms_by_row(experts, expert_rates, pieces.end.numpy())
    basis = torch.from_numpy(np.stack([integrals - before, rates], axis=1))
    return _BlockPieces(pieces.interval, pieces.is_last, block.features[rows], pieces.inputs, basis)


def _corrected(correction: Tensor, basis: Tensor) -> Tensor:
    """Sum g_j times the basis terms over the knots, for each expert, [M, S, 2, E, N]."""
    by_row = correction.flatten(0, 2).T.contiguous().view(len(basis), -1, basis.shape[3])
    sums = by_row @ basis.flatten(1, 2).mT
    sums.register_hook(Tensor.contiguous)  # or else torch differentiates one row at a time
    return sums.flatten(1).T.contiguous().view(*correction.shape[:2], *basis.shape[1:3], -1)


def _ensemble_mean(outputs: Outputs) -> Corrections:
    """Average w_e·g_j over the members, which averages their rates."""
    factors = torch.einsum("msen,msjn->nsej", outputs.mixture, outputs.correction)
    return Corrections(factors / len(outputs.mixture), outputs.shapes.permute(3, 0, 1, 2))


def _totals(factors: Tensor, basis: Tensor) -> tuple[Tensor, Tensor]:
    """Compute Λ and λ, both [N, S], from factors [N, S, E, J] and basis terms [N, 2, E, J]."""
    totals = (
        factors.to(basis.dtype).expand(-1, -1, *basis.shape[2:]).flatten(2) @ basis.flatten(2).mT
    )
    return totals[..., 0], totals[..., 1]
