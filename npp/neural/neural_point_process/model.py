"""This module holds the options of `npp`, the model of Stockman, Lawson and Werner (2023)."""

from dataclasses import dataclass

from npp.data.catalog_task import CatalogTask
from npp.errors import require, require_choice, require_positive
from npp.neural.decoders.magnitudes import HEADS
from npp.neural.encoders.recurrent import CELLS
from npp.neural.model import NeuralModel
from npp.neural.neural_point_process.network import RecurrentNetwork
from npp.neural.scales import Scales


@dataclass(kw_only=True)
class NeuralPointProcess(NeuralModel[Scales, RecurrentNetwork]):
    """This model reads past gaps and magnitudes with a recurrent network, and assumes no law.

    From the recurrent state, one monotone network gives the cumulative hazard Φ of the waiting time
    to the next target, and another the distribution Ψ of its magnitude.

    Attributes:
        cell: The recurrent cell: `lstm`, `gru` or `rnn`.
        hidden: The number of the cell's units.
        width, depth: The units in each layer of the monotone networks, and the number of layers.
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
            self.run_length,
        )
