# A shared university cluster. Set the partition and the account, then:
#
#     hepta submit 'data/*.nc' -o run --cluster typical-site.yaml

jobqueue:
  slurm:
    # queue: compute      # A partition that `sinfo -s` lists. Without it, the default one.
    # account: my-project

    # Several small, short jobs start sooner than one large one.
    cores: 8              # Workers in one job. Each is a process that uses one core.
    memory: 16GB          # For the whole job, so 2GB a worker.
    walltime: 01:00:00    # A job that runs out of time is replaced.

    # More options for sbatch, such as --qos=normal or --constraint=cpu.
    job-extra-directives: []

    # Shell lines that every job runs first. Jobs use the Python that `hepta` was started
    # with, so there is no environment to activate, but that Python may need modules.
    job-script-prologue: []
    # job-script-prologue:
    #   - module load python/3.12

hepta:
  jobs: 4                     # --jobs overrides this.
  driver-walltime: 12:00:00   # For `hepta submit`: the whole run, with its time in the queue.
  driver-memory: 4GB
  # login-host: login.hpc.example.org   # The name that you give ssh, for the dashboard's tunnel.
