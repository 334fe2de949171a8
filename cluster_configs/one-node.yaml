# A workstation or a small server that runs SLURM itself.
#
#     hepta run 'data/*.nc' -o run --cluster one-node.yaml

jobqueue:
  slurm:
    cores: 2              # Workers in one job. Each is a process that uses one core.
    memory: 4GB           # For the whole job, so 2GB a worker.
    walltime: 01:00:00    # A job that runs out of time is replaced.
    interface: lo         # Everything is on one machine, so listen on loopback only.

hepta:
  jobs: 1                 # --jobs overrides this.
  driver-memory: 2GB      # For the job of `hepta submit`.
