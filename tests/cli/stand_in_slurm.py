"""sbatch, srun and sacct, as far as submitit uses them. Jobs run one by one.

FATES, as "0=requeue,1=oom", kills those jobs once they have stored a model.
"""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

STATES = Path(os.environ["STATES"])


def run(script, task, restarts, fate):
    ids = {"JOB_ID": f"7{task}", "ARRAY_JOB_ID": 7, "ARRAY_TASK_ID": task, "CPUS_PER_TASK": 1}
    ids |= {"RESTART_COUNT": restarts} if restarts else {}
    environment = os.environ | {f"SLURM_{name}": str(value) for name, value in ids.items()}
    job = subprocess.Popen(["bash", script], env=environment, start_new_session=True)
    stored = Path("sweep", str(task)) / "models/poisson/result.npz"
    while job.poll() is None:
        if fate and stored.exists():
            os.killpg(job.pid, signal.SIGKILL)
        time.sleep(0.002)


def sbatch(script):
    script, fates = Path(script), dict(re.findall(r"(\d+)=(\w+)", os.environ.get("FATES", "")))
    STATES.with_suffix(".sh").write_text(script.read_text())
    STATES.write_text("")
    print("Submitted batch job 7", flush=True)
    if os.fork():
        return
    for stream in (1, 2):  # which submitit reads to their end
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    script = STATES.with_suffix(".sh")
    for task in range(int(re.search(r"--array=0-(\d+)", script.read_text())[1]) + 1):
        run(script, task, 0, fate := fates.get(str(task)))
        if fate == "requeue":
            run(script, task, 1, None)
        with STATES.open("a") as file:
            file.write(f"7_{task}|{'OUT_OF_MEMORY' if fate == 'oom' else 'COMPLETED'}|node\n")


def srun(*words):
    paths = [words[words.index(flag) + 1] for flag in ("--output", "--error")]
    for mark, value in (("%A", "7"), ("%a", os.environ["SLURM_ARRAY_TASK_ID"]), ("%t", "0")):
        paths = [path.replace(mark, value) for path in paths]
    Path(paths[0]).parent.mkdir(parents=True, exist_ok=True)
    with Path(paths[0]).open("a") as out, Path(paths[1]).open("a") as err:
        subprocess.run(words[words.index("--error") + 2 :], stdout=out, stderr=err, check=False)


def sacct(*_):
    print("JobID|State|NodeList\n" + STATES.read_text())


globals()[sys.argv[1]](*sys.argv[2:])
