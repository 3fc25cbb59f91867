"""Helps Hydra's launchers on a cluster: with GPU requests, requeued jobs and jobs that die."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra.core.utils import JobReturn, JobStatus

from npp.cli import config
from npp.evaluation.resuming import flattened

log = logging.getLogger(__name__)

_GPU = re.compile(r"gpu|cuda", re.IGNORECASE)
_OWN_REQUESTS = ("gres", "gpus_per_node", "gpus_per_task", "cpus_per_gpu")
_MEANINGS = {
    "OUT_OF_MEMORY": "it ran out of memory; raise hydra.launcher.mem_gb",
    "TIMEOUT": "it ran out of time; raise hydra.launcher.timeout_min",
}


def resuming_if_requeued(settings: dict[str, Any]) -> dict[str, Any]:
    """Turn on `resume` if Slurm has requeued this job.

    Slurm then runs the same command again, so what is in the output folder is the job's own.
    """
    again = os.environ.get("SLURM_RESTART_COUNT", "0") != "0" and settings["output_dir"]
    return settings | {"resume": True, "overwrite": False} if again else settings


def gpu_request(overrides: list[str]) -> list[str]:
    """Give the override that asks Slurm for the jobs' GPUs, unless the user has asked for some."""
    composed = config.compose("config", config.first_of_each(overrides), with_hydra=True)
    launcher = composed.hydra.launcher
    if "SlurmLauncher" not in launcher._target_ or any(map(launcher.get, _OWN_REQUESTS)):
        return []
    settings = config.resolve(config.compose("config", config.first_of_each(overrides)))
    given = [*flattened(settings), *(word.partition("=")[::2] for word in overrides)]
    devices = (str(value) for key, value in given if key.endswith(("device", "accelerator")))
    if not any(map(_GPU.search, devices)):
        return []
    numbers = (str(value) for key, value in given if key == "trainer.devices")
    most = max(int(number) for text in numbers for number in re.findall(r"\d+", text))
    return [f"hydra.launcher.gpus_per_node={most}"]


@contextmanager
def tolerating_dead_jobs(directory: Path) -> Iterator[None]:
    """Keep a sweep going when one of its jobs dies, and report that job as `failed`.

    Hydra's launcher raises at the first job that left no result, and waits for no other. It has no
    hook for that, so submitit's `Job.results` is replaced for the time of the sweep.
    """
    try:
        from submitit.core.core import Job
        from submitit.core.utils import FailedJobError, UncompletedJobError
    except ImportError:
        yield
        return
    results, n_asked = Job.results, 0

    def or_failed(job: Any) -> list[Any]:
        nonlocal n_asked
        name, n_asked = str(n_asked), n_asked + 1
        try:
            return results(job)
        except (FailedJobError, UncompletedJobError):
            state = job.state.split()[0]
            why = _MEANINGS.get(state, f"its state is {state}")
            log.error(
                "job %s died (id %s): %s. Its log is %s", name, job.job_id, why, job.paths.stderr
            )
            return [
                JobReturn(status=JobStatus.COMPLETED, _return_value=(directory / name, "failed"))
            ]

    Job.results = or_failed  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        Job.results = results  # type: ignore[method-assign]
