# A large centre with whole-node jobs and InfiniBand. Set the partition and the account, then:
#
#     hepta submit '/archive/ocean/*/*.nc' -o "$SCRATCH/run" --cluster infiniband-site.yaml

jobqueue:
  slurm:
    # queue: standard
    # account: my-project

    cores: 128
    processes: 64         # Fewer workers than cores gives each more memory, here 3.5GB.
    memory: 224GB
    walltime: 04:00:00
    job-extra-directives:
      - --exclusive
    job-directives-skip:
      - --mem             # A whole node comes with all its memory, and some sites refuse --mem.

    interface: ib0        # The workers' network. `ip -brief address` lists a node's interfaces.
    local-directory: ${TMPDIR:-/tmp}    # Node-local scratch. The job's shell expands it.
    death-timeout: 300    # Seconds for a worker to start and connect, on a busy file system.

    # Workers leave between 3 h 45 min and 3 h 55 min, before SLURM has to kill them.
    worker-extra-args: [--lifetime, 230m, --lifetime-stagger, 5m]

    scheduler-options:
      interface: ib0      # The driver's network, which may have another name on a login node.

# Dask's own settings reach the scheduler and every worker.
distributed:
  comm:
    timeouts:
      connect: 120s
      tcp: 120s

hepta:
  jobs: 8
  resubmissions: 5            # Replacements in a row, for each job, while no task ends.
  driver-walltime: 1-00:00:00
  driver-memory: 16GB         # Asked for although the workers skip --mem.
  driver-directives: []       # In place of job-extra-directives: the driver needs no whole node.
  # driver-queue: shared
  # login-host: login.hpc.example.org
