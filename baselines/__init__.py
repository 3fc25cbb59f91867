"""Holds the classical models, which implement the interface of `npp.core.model`."""

from baselines.coarse_grained.hawkes import Hawkes, simulate_counts
from baselines.coarse_grained.model import CoarseGrainedHawkes
from baselines.dthp.model import DTHP
from baselines.etas.bayes.model import BayesianETAS
from baselines.etas.driven.model import DrivenETAS
from baselines.etas.driven.synthetic import simulate_stimulation
from baselines.etas.fitting import fit_sequences
from baselines.etas.incomplete import IncompleteETAS
from baselines.etas.likelihood import Sequence
from baselines.etas.model import ETAS
from baselines.etas.parameters import ETASParameters
from baselines.etas.sequence.model import SequenceETAS
from baselines.etas.space.model import SpaceTimeETAS
from baselines.etas.synthetic import simulate_catalog, simulate_located_catalog
from baselines.hawkes.model import MultivariateHawkes
from baselines.hawkes.synthetic import simulate_sequences
from baselines.poisson import Poisson
from baselines.reasenberg_jones import ReasenbergJones
from baselines.renewal.benchmark import Renewal
from baselines.renewal.particle_filter import ParticleFilter
from baselines.renewal.study import noisy_record
from baselines.smoothed_seismicity import SmoothedSeismicity

__all__ = [
    "DTHP",
    "ETAS",
    "BayesianETAS",
    "CoarseGrainedHawkes",
    "DrivenETAS",
    "ETASParameters",
    "Hawkes",
    "IncompleteETAS",
    "MultivariateHawkes",
    "ParticleFilter",
    "Poisson",
    "ReasenbergJones",
    "Renewal",
    "Sequence",
    "SequenceETAS",
    "SmoothedSeismicity",
    "SpaceTimeETAS",
    "fit_sequences",
    "noisy_record",
    "simulate_catalog",
    "simulate_counts",
    "simulate_located_catalog",
    "simulate_sequences",
    "simulate_stimulation",
]
