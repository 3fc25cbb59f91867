"""Train a model of easy-tpp, and print its curves of seconds and validation scores, as JSON.

One curve has the score that easy-tpp reports after each epoch. That takes a rate's integral from
its mean at 20 even points, of which the first is at the last event, so a network gains by a rate
that is 0 there alone. The other curve has the same weights' score under a fine rule.

The arguments are the folder of the pickles, the model, its units, the learning rate and the epochs.
The other settings are those of easy-tpp's example for Taxi, without the thinning that it needs only
for predictions.
"""

import json
import sys
import time

from easy_tpp.config_factory import RunnerConfig
from easy_tpp.runner import Runner
from easy_tpp.utils import RunnerPhase

POINTS, FINE_POINTS, EPOCHS_BETWEEN_FINE_SCORES = 20, 300, 5

Curve = list[tuple[float, float]]


def _fine_score(runner: Runner, validation: object) -> float:
    """Score by easy-tpp's own trapezoid rule, on many more points."""
    model = runner.model
    usual = model.use_mc_samples, model.loss_integral_num_sample_per_step
    model.use_mc_samples, model.loss_integral_num_sample_per_step = False, FINE_POINTS
    score = runner.run_one_epoch(validation, RunnerPhase.VALIDATE)["loglike"]
    model.use_mc_samples, model.loss_integral_num_sample_per_step = usual
    return float(score)


def curves(folder: str, model: str, hidden: int, rate: float, epochs: int) -> dict[str, Curve]:
    files = {"train": "train", "valid": "dev", "test": "test"}
    data = {f"{split}_dir": f"{folder}/{name}.pkl" for split, name in files.items()}
    specs = {"num_event_types": 10, "pad_token_id": 10, "padding_side": "right"}
    base = {"stage": "train", "backend": "torch", "dataset_id": "taxi", "runner_id": "std_tpp"}
    trainer = {"batch_size": 256, "max_epoch": epochs, "optimizer": "adam", "shuffle": False}
    sizes = {"hidden_size": hidden, "time_emb_size": 16, "num_layers": 2, "num_heads": 2}
    experiment = {
        "base_config": base | {"model_id": model, "base_dir": f"{folder}/runs"},
        "trainer_config": trainer | {"learning_rate": rate, "seed": 2019, "gpu": -1},
        "model_config": sizes | {"loss_integral_num_sample_per_step": POINTS, "use_ln": False},
    }
    config = {
        "data": {"taxi": data | {"data_format": "pkl", "data_specs": specs}},
        "run": experiment,
    }
    runner = Runner.build_from_config(
        RunnerConfig.parse_from_yaml_config(config, experiment_id="run")
    )
    train, validation = runner._data_loader.train_loader(), runner._data_loader.valid_loader()
    reported, fine, taken = Curve(), Curve(), 0.0
    for epoch in range(1, epochs + 1):
        began = time.perf_counter()
        runner.run_one_epoch(train, RunnerPhase.TRAIN)
        score = runner.run_one_epoch(validation, RunnerPhase.VALIDATE)["loglike"]
        taken += time.perf_counter() - began
        reported.append((taken, float(score)))
        if epoch % EPOCHS_BETWEEN_FINE_SCORES == 0:
            fine.append((taken, _fine_score(runner, validation)))
    return {"as it reports": reported, "with a fine integral": fine}


if __name__ == "__main__":
    folder, model, hidden, rate, epochs = sys.argv[1:]
    print(json.dumps(curves(folder, model, int(hidden), float(rate), int(epochs))))
