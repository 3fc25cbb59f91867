"""An option of a model that a release had by default can still be set, whatever the list is now."""

import pytest
import yaml

_RUN = ["poisson", "etas", "etas_target", "npp", "neural_etas"]
_COUNTS, _RECORDS = ["poisson", "dthp", "coarse_grained"], ["renewal", "particle_filter"]
# The default models of all releases together. Add to these lists, and never take from them.
RELEASED = {
    "run": _RUN,
    "run experiment=avn": [*_RUN, "npp_paper"],
    "run experiment=synthetic": [*_RUN, "npp_paper"],
    "run experiment=space": ["smoothed_seismicity", "etas", "etas_space", "neural_space"],
    "run experiment=amatrice": ["etas_bayes"],
    "run experiment=covid": ["dthp"],
    "run data=counts": _COUNTS,
    "run data=hawkes": _COUNTS,
    "run data=records": _RECORDS,
    "run data=noisy_renewal": _RECORDS,
    "forecast": [*_RUN, "etas_sequence", "etas_space", "operational"],
    "aftershocks a.csv": ["etas_sequence"],
}


def models_of(cli, *words):
    code, out, err = cli(*words, "--config")
    assert code == 0, err
    return yaml.safe_load(out)["models"]


@pytest.mark.parametrize("command", RELEASED)
def test_each_released_default_model_takes_overrides(cli, command):
    words = [f"models.{name}._target_=changed" for name in RELEASED[command]]
    models = models_of(cli, *command.split(), *words)
    assert all(models[name]["_target_"] == "changed" for name in RELEASED[command])


def test_a_model_joins_the_defaults_with_its_other_options(cli):
    models = models_of(cli, "run", "experiment=synthetic", "models.npp.hidden=8,32", "-m")
    assert models["npp"] == models_of(cli, "run")["npp"] | {"hidden": 8}
    assert models["npp_paper"]["patience"] == 8  # which the experiment sets
    assert "npp" not in models_of(cli, "run", "experiment=avn", "~models.npp")


def test_in_an_advisory_it_takes_the_default_s_place(cli):
    assert list(models_of(cli, "aftershocks", "a.csv", "models.etas.b_value=1")) == ["etas"]
