"""Train a model of easy-tpp, and print its seconds and validation score after each epoch, as JSON.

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


def curve(folder: str, model: str, hidden: int, rate: float, epochs: int) -> list[list[float]]:
    files = {"train": "train", "valid": "dev", "test": "test"}
    data = {f"{split}_dir": f"{folder}/{name}.pkl" for split, name in files.items()}
    specs = {"num_event_types": 10, "pad_token_id": 10, "padding_side": "right"}
    base = {"stage": "train", "backend": "torch", "dataset_id": "taxi", "runner_id": "std_tpp"}
    trainer = {"batch_size": 256, "max_epoch": epochs, "optimizer": "adam", "shuffle": False}
    sizes = {"hidden_size": hidden, "time_emb_size": 16, "num_layers": 2, "num_heads": 2}
    experiment = {
        "base_config": base | {"model_id": model, "base_dir": f"{folder}/runs"},
        "trainer_config": trainer | {"learning_rate": rate, "seed": 2019, "gpu": -1},
        "model_config": sizes | {"loss_integral_num_sample_per_step": 20, "use_ln": False},
    }
    config = {
        "data": {"taxi": data | {"data_format": "pkl", "data_specs": specs}},
        "run": experiment,
    }
    runner = Runner.build_from_config(
        RunnerConfig.parse_from_yaml_config(config, experiment_id="run")
    )
    train, validation = runner._data_loader.train_loader(), runner._data_loader.valid_loader()
    points, began = [], time.perf_counter()
    for _ in range(epochs):
        runner.run_one_epoch(train, RunnerPhase.TRAIN)
        score = runner.run_one_epoch(validation, RunnerPhase.VALIDATE)["loglike"]
        points.append([time.perf_counter() - began, float(score)])
    return points


if __name__ == "__main__":
    folder, model, hidden, rate, epochs = sys.argv[1:]
    print(json.dumps(curve(folder, model, int(hidden), float(rate), int(epochs))))
