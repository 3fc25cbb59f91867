"""`npp`: the neural point process of Stockman, Lawson and Werner (2023)."""

from dataclasses import dataclass

from npp.data.catalog_task import CatalogTask
from npp.data.split import Window
from npp.errors import require, require_choice, require_positive
from npp.neural.datamodule import SequenceData
from npp.neural.intervals import Ends
from npp.neural.layers.magnitude_heads import HEADS
from npp.neural.model import NeuralModel
from npp.neural.recurrent.network import CELLS, RecurrentNetwork
from npp.neural.scales import Scales

# The events in a batch, and with a window, which each event reads anew.
_BATCH, _WINDOWS = 4096, 512


@dataclass(kw_only=True)
class NeuralPointProcess(NeuralModel[Scales, RecurrentNetwork]):
    """A recurrent encoder of past gaps and magnitudes, with monotone networks for Φ and Ψ.

    Attributes:
        cell: `lstm`, `gru` or `rnn`, with `hidden` units.
        width, depth: Of the monotone networks.
        magnitude_head: `monotone` as in the paper, or `gutenberg_richter` to start as that law.
        window: How many past events a forecast reads. None reads them all, each once.
        run_length: Without a window, how many events a gradient is taken over at a time.
        burn_in: Without a window, how many earlier events warm the encoder up for each such run.
    """

    cell: str = "lstm"
    hidden: int = 64
    width: int = 64
    depth: int = 3
    magnitude_head: str = "monotone"
    window: int | None = None
    run_length: int = 64
    burn_in: int = 16
    learning_rate: float = 0.01
    weight_decay: float = 0.5
    optimiser: str = "soap"
    averaging: float = 3.0
    patience: int = 8
    min_gain: float = 0.001
    small_weight: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("cell", self.cell, CELLS)
        require_choice("magnitude_head", self.magnitude_head, HEADS)
        require_positive(hidden=self.hidden, width=self.width, depth=self.depth, window=self.window)
        require(
            self.run_length > 1 and self.burn_in >= 0,
            "run_length must be at least 2, and burn_in at least 0.",
        )

    def _set_up(self, task: CatalogTask, window: Window, seed: int) -> Scales:
        return Scales.of(task, window)

    def _network(self, task: CatalogTask, setup: Scales) -> RecurrentNetwork:
        lead = self.burn_in if self.window is None else self.window - 1
        return RecurrentNetwork(
            task.thresholds,
            setup,
            self.cell,
            self.hidden,
            self.width,
            self.depth,
            self.window,
            lead,
            self.magnitude_head,
        )

    def _data(
        self,
        task: CatalogTask,
        network: RecurrentNetwork,
        train: range,
        validation: range,
        seed: int,
    ) -> SequenceData:
        run_length, batch_size = (self.run_length, _BATCH) if self.window is None else (1, _WINDOWS)
        inputs, ends = network.inputs(task), Ends.of(task)
        return SequenceData(
            inputs,
            network.lead,
            ends,
            train,
            validation,
            self.batch_size or batch_size,
            run_length,
            seed,
        )
