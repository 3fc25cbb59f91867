"""The classical models, on the interface of `npp.model`."""

from baselines.etas.bayes.model import BayesianETAS
from baselines.etas.fitting import fit_sequences
from baselines.etas.incomplete import IncompleteETAS
from baselines.etas.likelihood import Sequence
from baselines.etas.model import ETAS
from baselines.etas.parameters import ETASParameters
from baselines.etas.synthetic import simulate_catalog
from baselines.poisson import Poisson

__all__ = [
    "ETAS",
    "BayesianETAS",
    "ETASParameters",
    "IncompleteETAS",
    "Poisson",
    "Sequence",
    "fit_sequences",
    "simulate_catalog",
]
