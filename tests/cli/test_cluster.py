import os
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import npp
from npp.cli.launchers import gpu_request

SMALL = ("run", "data.days=100", "data.m_target=1.6")
SWEEP = (*SMALL, "-m", "models=[poisson,etas]", "seed=0,1,2")


@pytest.fixture
def slurm(tmp_path):
    """Runs npp with a stand-in for Slurm on the PATH."""
    (tmp_path / "bin").mkdir()
    for name in ("sbatch", "srun", "sacct"):
        path, stand_in = tmp_path / "bin" / name, Path(__file__).with_name("stand_in_slurm.py")
        path.write_text(f'#!/bin/sh\nexec "{sys.executable}" "{stand_in}" {name} "$@"\n')
        path.chmod(0o755)

    def run(*words, fates=""):
        environment = {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}", "FATES": fates}
        environment |= {"STATES": str(tmp_path / "submitted")}
        call = [sys.executable, "-m", "npp", *words, "hydra/launcher=slurm", "output_dir=sweep"]
        options = {"cwd": tmp_path, "capture_output": True, "text": True, "timeout": 300}
        return subprocess.run(call, env=os.environ | environment, check=False, **options)

    return run


@pytest.mark.slow
def test_a_requeued_job_resumes_and_a_dead_one_is_named(slurm, cli, tmp_path):
    done = slurm(*SWEEP, "overwrite=true", fates="0=oom,1=requeue")
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "job 0 died (id 7_0): it ran out of memory" in done.stderr
    assert "1 of 3 jobs failed (0)" in done.stderr and (tmp_path / "sweep/report.html").exists()
    log = next(tmp_path.glob("sweep/.submitit/7_1/*.err")).read_text()
    assert "Resuming; finished already: poisson" in log and log.count("Fitting poisson") == 1
    assert cli(*SMALL, SWEEP[-2], "seed=1", "output_dir=alone")[0] == 0
    pd.testing.assert_frame_equal(npp.load_run("sweep/1").scores, npp.load_run("alone").scores)
    assert "gpu" not in (tmp_path / "submitted.sh").read_text()


@pytest.mark.slow
def test_the_batch_script_asks_for_gpus(slurm, tmp_path):
    slurm(*SWEEP[:-1], "seed=0,1", "trainer.accelerator=gpu", "trainer.devices=2")
    assert "#SBATCH --gpus-per-node=2" in (tmp_path / "submitted.sh").read_text()


@pytest.mark.parametrize(
    ("words", "n_gpus"),
    [
        (["device=cuda"], 1),
        (["models.etas.device=cpu,gpu", "trainer.devices=1,4"], 4),
        (["device=auto"], 0),
        (["device=gpu", "hydra.launcher.gres='gpu:a100:1'"], 0),
    ],
)
def test_which_settings_ask_for_gpus(words, n_gpus):
    expected = [f"hydra.launcher.gpus_per_node={n_gpus}"] * bool(n_gpus)
    assert gpu_request(["hydra/launcher=slurm", *words]) == expected
    assert gpu_request(words[:1]) == []


@pytest.mark.slow
def test_a_single_run_in_a_requeued_script_resumes(cli, monkeypatch):
    words = (*SMALL, "models=[poisson]", "output_dir=out")
    assert cli(*words)[0] == 0
    Path("out/summary.json").unlink()
    assert "unfinished run" in cli(*words)[2]
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    code, _, messages = cli(*words, "device=auto")
    assert code == 0 and "finished already: poisson" in messages


@pytest.mark.slow
def test_joblib_s_jobs_train_on_two_devices(tmp_path, monkeypatch):
    words = (*SMALL, "-m", "models=[npp]", "seed=0,1", "trainer.max_epochs=1", "trainer.devices=2")
    call = [sys.executable, "-m", "npp", *words, "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    # Batch scripts export one port for all their jobs, so no job may count on it.
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MASTER_PORT", str(taken.getsockname()[1]))
        subprocess.run([*call, "output_dir=sweep"], cwd=tmp_path, check=True, timeout=600)
    assert len(npp.load_sweep(tmp_path / "sweep").runs) == 2
