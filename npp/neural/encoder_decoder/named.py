"""These are the choices of encoder and decoder that have a paper and a name."""

from dataclasses import dataclass
from typing import ClassVar

from npp.neural.encoder_decoder.model import EncoderDecoder


@dataclass(kw_only=True)
class NeuralPointProcess(EncoderDecoder):
    """`npp` is an LSTM with monotone networks as decoders (Stockman, Lawson and Werner 2023).

    One gives the cumulative hazard Φ of the waiting time to the next target, and another the
    distribution Ψ of its magnitude. So it assumes no law of either.
    """

    limits_pace: ClassVar[bool] = True

    decoder: str | type = "cumulative_hazard"
    hidden: int = 64
    cell: str = "lstm"
    run_length: int | None = 64
    magnitude_head: str | None = "monotone"
    weight_decay: float = 0.5


@dataclass(kw_only=True)
class Recast(EncoderDecoder):
    """`recast` is a GRU with a mixture of Weibull distributions (Dascher-Cousineau et al. 2023)."""

    decoder: str | type = "weibull"
    hidden: int = 32
    components: int = 32


@dataclass(kw_only=True)
class RMTPP(EncoderDecoder):
    """`rmtpp` is a recurrent network whose rate is exponential in the wait (Du et al. 2016)."""

    decoder: str | type = "exponential"
    cell: str = "rnn"


@dataclass(kw_only=True)
class NeuralHawkes(EncoderDecoder):
    """`nhp` is the neural Hawkes process, an LSTM in continuous time (Mei and Eisner 2017)."""

    encoder: str | type = "continuous_lstm"
    decoder: str | type = "intensity"
    learning_rate: float = 0.02
    weight_decay: float = 0.2


@dataclass(kw_only=True)
class TransformerHawkes(EncoderDecoder):
    """`thp` is the Transformer Hawkes process (Zuo et al. 2020)."""

    encoder: str | type = "transformer"
    decoder: str | type = "linear_intensity"
    hidden: int = 32
    learning_rate: float = 0.02


@dataclass(kw_only=True)
class IntensityFree(EncoderDecoder):
    """`intensity_free` is a GRU with a mixture of log-normal distributions (Shchur et al. 2020)."""

    learning_rate: float = 0.02
    weight_decay: float = 0.25
