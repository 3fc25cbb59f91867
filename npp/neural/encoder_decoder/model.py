"""This module holds the options of a network that is an encoder and a decoder."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar

import numpy as np
import torch

from npp.core.sequences.model import SequenceModel
from npp.core.sequences.next_events import NextEvents
from npp.data.catalog_task import CatalogTask
from npp.data.sequence_task import SequenceTask
from npp.data.sequences import Sequences
from npp.data.split import Window
from npp.data.task import Task
from npp.errors import require, require_choice, require_positive
from npp.neural.covariates.hazards import context_at
from npp.neural.covariates.model import CovariateModel
from npp.neural.covariates.reader import CovariateReader
from npp.neural.decoders.base import CompetingDecoders, Decoder
from npp.neural.decoders.intensities import IntensityDecoder
from npp.neural.decoders.magnitudes import HEADS
from npp.neural.encoder_decoder import parts
from npp.neural.encoder_decoder.on_catalogs import CatalogNetwork
from npp.neural.encoder_decoder.on_sequences import SequenceNetwork
from npp.neural.encoders.base import Encoder
from npp.neural.encoders.recurrent import CELLS
from npp.neural.intervals import Intervals
from npp.neural.scales import Scales, WaitScales
from npp.neural.training.data import Batches
from npp.neural.training.model import Periods, Trained
from npp.neural.training.sequences import SequenceBatches
from npp.neural.training.threads import single_threaded
from npp.numerics.arrays import Ints

# An integral's error is warned of from this many nats an event, as judged on so many intervals.
_TOLERABLE_ERROR, _INTERVALS_CHECKED = 1e-4, 2000


@dataclass(kw_only=True)
class EncoderDecoder(SequenceModel[Trained[Any]], CovariateModel[Any, Any]):
    """This network is an encoder of the history and a decoder of the next event, each by choice.

    It takes a catalog or many sequences. The models `npp`, `recast`, `rmtpp`, `nhp`, `thp` and
    `intensity_free` are such choices. Each part reads only the options that concern it, and
    `TrainableModel` has those of training. With `covariates`, it reads those of a catalog's task.

    Attributes:
        encoder: `recurrent`, `continuous_lstm` or `transformer`; or a subclass of `npp.Encoder`, or
            its import path.
        decoder: `cumulative_hazard`, `lognormal`, `weibull`, `exponential`, `intensity` or
            `linear_intensity`; or a subclass of `npp.Decoder`, or its import path.
        encoder_options, decoder_options: Further arguments for a part of your own.
        hidden: The number of the encoder's units.
        cell: The cell of the recurrent encoder: `lstm`, `gru` or `rnn`.
        layers, heads, dropout: The Transformer's layers, its heads of attention, and its dropout.
        window: The most past events that a forecast reads. The default is 64 for the Transformer,
            and otherwise all.
        run_length: Without a window, how many events a gradient is taken over at a time. The
            default is 64 in a catalog, and 128 in sequences.
        burn_in: Without a window, how many earlier events warm the encoder up for each such run.
        components: The number of distributions in a mixture.
        width, depth: The units in each layer of a monotone network, and the number of layers.
        nodes: The nodes of a quadrature in training. The default follows the waits' spread.
        magnitude_head: In a catalog, `monotone` as in Stockman et al. (2023), or
            `gutenberg_richter` to start as that law. None keeps to that law.
    """

    accepts: ClassVar[tuple[type[Task], ...]] = (CatalogTask, SequenceTask)
    # Whether a catalog's busiest periods are slowed down to a pace that training has seen.
    limits_pace: ClassVar[bool] = False

    encoder: str | type = "recurrent"
    decoder: str | type = "lognormal"
    encoder_options: dict[str, Any] = field(default_factory=dict)
    decoder_options: dict[str, Any] = field(default_factory=dict)
    hidden: int = 48
    cell: str = "gru"
    layers: int = 2
    heads: int = 2
    dropout: float = 0.0
    window: int | None = None
    run_length: int | None = None
    burn_in: int = 16
    components: int = 8
    width: int = 64
    depth: int = 3
    nodes: int | None = None
    magnitude_head: str | None = None
    optimiser: str = "soap"
    weight_decay: float = 0.1
    min_gain: float = 0.001

    def __post_init__(self) -> None:
        super().__post_init__()
        self.encoder = parts.name_of(self.encoder, Encoder)
        self.decoder = parts.name_of(self.decoder, Decoder)
        require_choice("cell", self.cell, CELLS)
        require_choice("magnitude_head", self.magnitude_head, [*HEADS, None])
        sizes = ("hidden", "layers", "heads", "window", "components", "width", "depth", "nodes")
        require_positive(**{name: getattr(self, name) for name in sizes})
        require(0 <= self.dropout < 1, f"dropout must lie in [0, 1), not at {self.dropout}.")
        require(
            (self.run_length is None or self.run_length > 1) and self.burn_in >= 0,
            "run_length must be at least 2, and burn_in at least 0.",
        )

    def check(self, task: Task) -> None:
        """Also build the parts once, so that a fault in them is found before any fit."""
        super().check(task)
        parts.find(str(self.encoder), Encoder, may_import=True)
        parts.find(str(self.decoder), Decoder, may_import=True)
        scales = WaitScales(0.01, 0.0, 1.0, 1.0, [1.0])
        with torch.random.fork_rng(devices=[]):
            (encoder := self._encoder(3, scales)).check(3)
            self._decoder(encoder.n_state, scales)

    def _offered(self, **more: Any) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.init} | more

    def _encoder(self, n_inputs: int, scales: WaitScales) -> Encoder:
        offered = self._offered(n_inputs=n_inputs, scales=scales)
        return parts.build(parts.find(str(self.encoder), Encoder), offered, self.encoder_options)

    def _decoder(self, n_state: int, scales: WaitScales) -> Decoder:
        offered = self._offered(n_state=n_state, scales=scales)
        return parts.build(parts.find(str(self.decoder), Decoder), offered, self.decoder_options)

    def _set_up(self, task: Any, window: Window, seed: int) -> Scales | WaitScales:
        if isinstance(task, SequenceTask):
            return WaitScales.of(self.encoded(task, window))
        return self._scales(task, window)

    def _network(self, task: Any, setup: Scales | WaitScales) -> Any:
        network = (
            self._on_catalog(task, setup)
            if isinstance(setup, Scales)
            else self._on_sequences(setup)
        )
        network.draws_in_training = self._draws()
        return network

    def _draws(self) -> bool:
        """Tell whether training may draw random numbers, as dropout and a user's own part may."""
        return self.dropout > 0 or "." in f"{self.encoder}{self.decoder}"

    def _on_sequences(self, setup: WaitScales) -> SequenceNetwork:
        return SequenceNetwork(
            lambda n_inputs: self._encoder(n_inputs, setup),
            lambda n_state: self._decoder(n_state, setup),
            len(self.fitted_schema.types),
            len(self.fitted_schema.marks),
        )

    def _on_catalog(self, task: CatalogTask, scales: Scales) -> CatalogNetwork:
        waits = scales.of_waits(task.thresholds)
        encoder = self._encoder(2, waits)
        decoder: Decoder | CompetingDecoders
        if parts.find(str(self.decoder), Decoder).competing_risks:
            decoder = self._decoder(encoder.n_state, waits)
        else:
            streams = (replace(waits, shares=[share]) for share in waits.shares)
            decoder = CompetingDecoders(self._decoder(encoder.n_state, one) for one in streams)
        heads = [
            HEADS[self.magnitude_head](encoder.n_state + 1, self.width, self.depth, beta)
            for beta in scales.betas[: len(waits.shares)]
            if self.magnitude_head is not None
        ]
        runs = encoder.runs(self.burn_in, self.run_length or 64)
        return CatalogNetwork(
            task.thresholds, scales, encoder, decoder, heads, *runs, self.limits_pace
        )

    def _batches(self, task: Any, setup: Any, network: Any, periods: Periods, seed: int) -> Batches:
        if not isinstance(task, SequenceTask):
            batches = super()._batches(task, setup, network, periods, seed)
        else:
            train, validation = map(task.within, periods)
            lead, length = network.encoder.runs(self.burn_in, self.run_length or 128)
            batches = SequenceBatches(
                self.fitted_schema, train, validation, self.batch_size, lead, length, seed
            )
        if network.encoder.loops_in_python:
            batches.most_shards = 1
        return batches

    def _poisson_score(self, task: Any, fitted: Window, held_out: Window) -> float:
        if not isinstance(task, SequenceTask):
            return super()._poisson_score(task, fitted, held_out)
        rate = task.n_scored(fitted) / task.within(fitted).waits.sum()
        expected = rate * task.within(held_out).waits.sum()
        return float(np.log(rate) - expected / max(task.n_scored(held_out), 1))

    def next_events(self, sequences: Sequences) -> Iterator[tuple[Ints, NextEvents]]:
        return self.network(None).next_events(sequences)

    def continuations(self, sequences: Sequences) -> Iterator[tuple[Ints, NextEvents]]:
        return self.network(None).continuations(sequences)

    @single_threaded()
    def quadrature_error(self, task: CatalogTask | SequenceTask) -> float:
        """Compare the integrals of the rate with those of a rule that has four times the nodes.

        This gives their mean absolute difference, in nats, over some intervals of the validation
        period. It is 0 for a decoder whose integral is exact.
        """
        network = self.network(task)
        rules = [part for part in network.modules() if isinstance(part, IntensityDecoder)]
        if not rules:
            return 0.0
        if isinstance(task, SequenceTask):
            held_out = self.encoded(task, task.split.validation)
            some = held_out.subset(held_out.offsets[:-1] < _INTERVALS_CHECKED)
            blocks = [(laws.state, some.waits[rows]) for rows, laws in network.next_events(some)]
        else:
            intervals = Intervals.of(task)
            rows = intervals.ending_in(task.split.validation)[:_INTERVALS_CHECKED]
            reader = CovariateReader.of(network.covariate_scales, task, task.split.test_start)
            context, lengths = next(network.contexts(task, [rows])), intervals.waits[rows]
            context = context_at(network, reader, context, intervals.starts[rows], lengths)
            blocks = [(context.state, lengths)]
        states, waits = (
            torch.cat([*map(torch.as_tensor, each)]) for each in zip(*blocks, strict=True)
        )
        usual = network.decoder(states, waits)[0].sum(dim=1)
        for rule in rules:
            rule.scoring_nodes *= 4
        return float((network.decoder(states, waits)[0].sum(dim=1) - usual).abs().mean())

    def warnings_on(self, task: Any) -> list[str]:
        if (error := self.quadrature_error(task)) < _TOLERABLE_ERROR:
            return []
        return [f"A finer quadrature moves its scores by {error:.2g} an event. Set nodes=32."]
