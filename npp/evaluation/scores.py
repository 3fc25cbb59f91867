"""The functions of `npp.scoring`, under the path that programs written for release 0.1 import."""

import pandas as pd

from npp.data.split import Window
from npp.data.task import Task
from npp.model import AnyModel
from npp.scoring import log_bin_densities, mean_scores, outcome_scores, parts

__all__ = ["log_bin_densities", "mean_scores", "outcome_scores", "parts", "score"]


def score(model: AnyModel, task: Task, window: Window) -> pd.DataFrame:
    return model.score(task, window)
