"""Sums up the scores of sequences, with intervals from resampling whole sequences."""

from typing import Any

import numpy as np
import pandas as pd

from npp.core.scoring import outcome_scores, parts
from npp.core.sequences.scoring import prediction_errors, sequence_numbers
from npp.evaluation.gains import Bootstrap


def sequence_facts(scores: pd.DataFrame, bootstrap: Bootstrap, seed: int) -> dict[str, Any]:
    """Give the errors of the predictions, and under `intervals` those of them and of the scores."""
    groups, errors = sequence_numbers(scores), prediction_errors(scores)
    values = {f"{part}_ll": outcome_scores(scores, part) for part in parts(scores)} | errors
    found = {
        name: np.array(bootstrap.gain(each, np.zeros(len(each)), seed, groups)[:3])
        for name, each in values.items()
    }
    found["time_rmse"] = np.sqrt(found["time_rmse"])
    intervals = {name: three[1:].tolist() for name, three in found.items()}
    return {name: float(found[name][0]) for name in errors} | {"intervals": intervals}
