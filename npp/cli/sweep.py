"""Runs a sweep through Hydra's sweeper and launchers, each job in a numbered folder."""

import logging
from concurrent.futures import BrokenExecutor
from functools import partial
from pathlib import Path
from typing import Any

from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig

from npp.cli import config
from npp.cli.defaults import initialize_hydra
from npp.cli.experiment import build_task, run_experiment
from npp.cli.launchers import gpu_request, tolerating_dead_jobs
from npp.cli.messages import log_to_stderr
from npp.data.catalog_task import CatalogTask
from npp.errors import InputError, NppError

log = logging.getLogger(__name__)


def launch(overrides: list[str], directory: Path, test: bool) -> list[tuple[Path, str]]:
    """Run every job, and give its folder with `done`, `skipped` or `failed`.

    Hydra's only documented way to start a sweep is `hydra.main`, which parses `sys.argv`, exits on
    errors and discards the jobs' results. So the sweep is started on the instance that the
    compose API sets up.
    """
    directory = directory.resolve()
    overrides = [
        *overrides,
        *gpu_request(overrides),
        f"hydra.sweep.dir={config.quoted(str(directory))}",
    ]
    try:
        with initialize_hydra(), tolerating_dead_jobs(directory):
            hydra: Any = GlobalHydra.instance().hydra
            batches = hydra.multirun("config", partial(_job, test=test), overrides, False)
    except HydraException as error:
        raise InputError(config.explain(error, "config", overrides)) from error
    except BrokenExecutor:
        log.error("a job was killed, perhaps for memory, and joblib stopped those under way")
        folders = sorted(directory.glob("[0-9]*"), key=lambda path: (len(path.name), path.name))
        return [
            (path, "done" if (path / "summary.json").exists() else "failed") for path in folders
        ]
    return [job.return_value for batch in batches for job in batch]


def _job(composed: DictConfig, test: bool) -> tuple[Path, str]:
    log_to_stderr()
    job = HydraConfig.get()
    directory = Path(job.runtime.output_dir)
    log.info("Job %s: %s", directory.name, " ".join(job.overrides.task))
    try:
        settings = config.resolve(config.with_defaults(composed)) | {"output_dir": str(directory)}
        # The sweep has cleared or refused older results, so a run here is this job's own: it was
        # interrupted, or the scheduler has started it again.
        if (directory / "setting.npz").exists():
            settings |= {"resume": True, "overwrite": False}
        task = build_task(settings, test)
        if isinstance(task, CatalogTask) and task.cut_is_below_the_data:
            log.info(
                "Job %s is skipped: the catalog has no events near that m_cut.", directory.name
            )
            return directory, "skipped"
        return directory, "failed" if run_experiment(settings, task, directory).failures else "done"
    except Exception as error:
        expected = isinstance(error, NppError)
        log.error(
            "job %s: %s", directory.name, error if expected else repr(error), exc_info=not expected
        )
        return directory, "failed"
