# npp run -m hydra/launcher=slurm hydra.launcher.partition=NAME ...
defaults:
  - submitit_slurm

timeout_min: 240
max_num_timeout: 3  # a job that runs out of time is queued again, and resumes
cpus_per_task: 4
mem_gb: 8
tasks_per_node: 1  # one task drives all of a job's devices
array_parallelism: 64
setup:
  - export OMP_NUM_THREADS=$SLURM_CPUS_PER_TASK
