"""Sweeps: Hydra's sweeper and launchers, with a run in a numbered folder for each job."""

import logging
from concurrent.futures import BrokenExecutor
from functools import partial
from pathlib import Path

from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig

from npp.cli import config
from npp.cli.experiment import build_task, run_experiment
from npp.cli.launchers import gpu_request, outliving_dead_jobs
from npp.cli.parser import log_to_stderr
from npp.data.catalog_task import CatalogTask
from npp.errors import InputError, NppError

log = logging.getLogger(__name__)


def launch(overrides: list[str], directory: Path, test: bool) -> list[tuple[Path, str]]:
    """Run every job, and give its folder with `done`, `skipped` or `failed`.

    `hydra.main` would take over the command line and the error messages, so Hydra is called as it
    calls itself.
    """
    directory = directory.resolve()
    overrides = [
        *overrides,
        *gpu_request(overrides),
        f"hydra.sweep.dir={config.quoted(str(directory))}",
    ]
    GlobalHydra.instance().clear()
    try:
        hydra = Hydra.create_main_hydra2("npp", create_config_search_path(str(config.CONFIG_DIR)))
        with outliving_dead_jobs(directory):
            batches = hydra.multirun("config", partial(_job, test=test), overrides, False)
    except HydraException as error:
        raise InputError(config.explain(error, "config", overrides)) from error
    except BrokenExecutor:
        log.error("a job was killed, perhaps for memory, and joblib stopped those under way")
        folders = sorted(directory.glob("[0-9]*"), key=lambda path: (len(path.name), path.name))
        return [
            (path, "done" if (path / "summary.json").exists() else "failed") for path in folders
        ]
    finally:
        GlobalHydra.instance().clear()
    return [job.return_value for batch in batches for job in batch]


def _job(composed: DictConfig, test: bool) -> tuple[Path, str]:
    log_to_stderr()
    job = HydraConfig.get()
    directory = Path(job.runtime.output_dir)
    log.info("Job %s: %s", directory.name, " ".join(job.overrides.task))
    try:
        settings = config.resolve(composed) | {"output_dir": str(directory)}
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
