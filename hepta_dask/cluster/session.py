"""One way in to every kind of cluster."""

import os
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from hepta_dask.cluster import network
from hepta_dask.cluster.launcher import Activity, Launcher
from hepta_dask.cluster.local import LocalLauncher
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.cluster.sizing import Capacity, size_job, size_machine, size_nodes
from hepta_dask.cluster.slurm import commands
from hepta_dask.cluster.slurm.clusterfile import RESUBMISSIONS, ClusterFile, read_cluster_file
from hepta_dask.cluster.slurm.jobsets import is_in_driver_job
from hepta_dask.cluster.supervisor import Supervisor, record_trouble, replace_jobs_that_cannot_read
from hepta_dask.errors import InputError

if TYPE_CHECKING:
    from distributed import Client, Scheduler

Say = Callable[[str], None]

# How long to wait for SLURM to list its nodes, before an address is chosen without them.
NODES_SECONDS = 60.0


class Session(NamedTuple):
    """A cluster in use.

    Call `check` about once a second while waiting for tasks. It replaces lost workers, and
    raises ClusterError or InputError when there are none and none will come.
    """

    client: "Client"
    check: Callable[[], None]
    dashboard: str | None
    """The link to the dashboard."""
    tunnel: str | None
    """The command that the user needs to follow that link from another machine."""
    replace_jobs_that_cannot_read: Callable[[Sequence[str]], bool] = lambda _: False
    """Replace the jobs whose nodes cannot read these files, and say whether there were any."""


def capacity(settings: ClusterSettings, client: "Client | None" = None) -> Capacity:
    """Work out the workers that `connect` would give, and check the settings. Nothing starts."""
    if client is not None or settings.scheduler:
        from hepta_dask.cluster.external import measure_cluster

        with ExitStack() as stack:
            return measure_cluster(_get_external_client(stack, settings, client))
    file = read_cluster_file(settings.cluster) if settings.cluster else None
    # An allocation that is still to be submitted is sized from its file, as jobs are.
    if settings.allocation and (not file or "SLURM_JOB_ID" in os.environ):
        job = file.job if file else None
        nodes = [node for node in size_nodes(settings, job) if node.workers]
        return Capacity(sum(node.workers for node in nodes), min(node.memory for node in nodes))
    if file:
        workers, memory = size_job(file.job, settings)
        jobs = settings.jobs or file.hepta.jobs
        return Capacity(workers * jobs, memory)
    return size_machine(settings)


@contextmanager
def head_start(
    settings: ClusterSettings, folder: Path, client: "Client | None", preload: str | None = None
) -> Iterator[LocalLauncher | None]:
    """Let local workers load their libraries while the caller plans.

    Give what this yields to `connect`. It is None if the workers are not local. `preload` names a
    module that is imported, and whose ``warm_up()`` is called, once before the workers fork.
    """
    if client is not None or settings.scheduler or settings.cluster or settings.allocation:
        yield None
        return
    with closing(LocalLauncher(settings, folder.absolute(), preload)) as launcher:
        launcher.open()
        yield launcher


@contextmanager
def connect(
    settings: ClusterSettings,
    folder: Path,
    say: Say,
    client: "Client | None" = None,
    local: LocalLauncher | None = None,
    preload: str | None = None,
) -> Iterator[Session]:
    """Start or join the cluster that `settings` describe, without waiting for its workers.

    Leaving the context ends every job that it started and removes their key. A `client` or a
    scheduler of the user's is left as it was.

    `local` comes from `head_start`. Local workers that have had none load `preload`, as they
    would have there.
    """
    with ExitStack() as stack:
        if client is not None or settings.scheduler:
            from hepta_dask.cluster.external import Watch

            client = _get_external_client(stack, settings, client)
            watch = Watch(client, say)
            session = Session(client, watch.check, client.dashboard_link or None, tunnel=None)
        else:
            session = _start_cluster(stack, settings, folder.absolute(), say, local, preload)
        if settings.performance_report:
            report = _record_performance(session.client, settings.performance_report, say)
            stack.enter_context(report)
        yield session


def _get_external_client(
    stack: ExitStack, settings: ClusterSettings, client: "Client | None"
) -> "Client":
    """Take the user's client, or else connect to their scheduler until `stack` closes."""
    from hepta_dask.cluster.external import open_client

    if client is None:
        return stack.enter_context(open_client(str(settings.scheduler)))
    if given := settings.model_dump(exclude_none=True, exclude={"performance_report"}):
        raise InputError(f"A client brings its own cluster, so drop `{next(iter(given))}`.")
    return client


def _start_cluster(
    stack: ExitStack,
    settings: ClusterSettings,
    folder: Path,
    say: Say,
    local: LocalLauncher | None,
    preload: str | None,
) -> Session:
    """Start a scheduler and supervised jobs of workers, which last until `stack` closes."""
    (folder / "logs").mkdir(parents=True, exist_ok=True)
    file, launcher = _choose_launcher(settings, folder, say, local, preload)
    # The workers start before the scheduler, to save time, and stop before it, to save noise.
    scheduler_stack = stack.enter_context(ExitStack())
    stack.enter_context(closing(launcher))
    launcher.open()

    from hepta_dask.cluster.scheduler import run_scheduler

    activity = Activity()
    options = _choose_scheduler_options(settings, file, launcher, say)
    dask_config = file.dask if file else {}
    log = folder / "logs" / "scheduler.log"
    client = scheduler_stack.enter_context(
        run_scheduler(options, dask_config, launcher.key, log, activity)
    )
    scheduler = client.cluster.scheduler

    address = _find_contact_address(scheduler, options.get("host"), launcher, say)
    resubmissions = file.hepta.resubmissions if file else RESUBMISSIONS
    supervisor = Supervisor(launcher, address, activity, say, resubmissions)
    supervisor.start()
    check = stack.enter_context(record_trouble(supervisor, folder))
    if file and not settings.allocation:
        say(_describe_jobs(file, settings, launcher.size))

    dashboard = tunnel = None
    if options["dashboard_address"] != "off":
        dashboard, tunnel = _locate_dashboard(scheduler, file)
    if not file:  # Local workers see the same files as the driver.
        return Session(client, check, dashboard, tunnel)
    replace_jobs = partial(replace_jobs_that_cannot_read, client, supervisor, activity)
    return Session(client, check, dashboard, tunnel, replace_jobs)


def _choose_launcher(
    settings: ClusterSettings,
    folder: Path,
    say: Say,
    local: LocalLauncher | None,
    preload: str | None,
) -> tuple[ClusterFile | None, Launcher]:
    """Make the launcher that the settings ask for. Return the cluster file too, if on SLURM."""
    file = read_cluster_file(settings.cluster) if settings.cluster else None
    if settings.allocation:
        from hepta_dask.cluster.slurm.allocation import StepLauncher, make_default_file

        if settings.jobs and not is_in_driver_job(folder):
            raise InputError(
                "--allocation uses all nodes of the job that it runs in, and leaves no say to "
                "--jobs. Drop that, or have `hepta submit --allocation` ask for so many nodes."
            )
        file = file or make_default_file()
        return file, StepLauncher(file, settings, folder)
    if file:
        from hepta_dask.cluster.slurm.batch import BatchLauncher

        (folder / "cluster").mkdir(exist_ok=True)
        return file, BatchLauncher(file, settings, folder, say)
    return None, local or LocalLauncher(settings, folder, preload)


def _choose_scheduler_options(
    settings: ClusterSettings, file: ClusterFile | None, launcher: Launcher, say: Say
) -> dict[str, Any]:
    """Choose where the scheduler and its dashboard listen, as options of Dask's Scheduler."""
    options: dict[str, Any]
    options = file.scheduler.model_dump(exclude_none=True) if file else {"host": network.LOOPBACK}
    if file and not {"host", "interface"} & options.keys():
        if file.job.interface:
            options["interface"] = file.job.interface
        elif "contact_address" in options:
            options["host"] = network.EVERYWHERE
        else:
            options["host"] = _find_address_for_nodes(launcher, say)
    options["dashboard_address"] = settings.dashboard or options.get("dashboard_address", "8787")
    options.setdefault("port", 0)  # Any that is free.
    return options


def _find_contact_address(
    scheduler: "Scheduler", host: str | None, launcher: Launcher, say: Say
) -> str:
    """Find the address at which workers reach a scheduler that listens on `host`."""
    if scheduler.contact_address:
        return str(scheduler.contact_address)
    if host == network.EVERYWHERE:
        return f"tls://{_find_address_for_nodes(launcher, say)}:{scheduler.port}"
    return scheduler.address


def _locate_dashboard(scheduler: "Scheduler", file: ClusterFile | None) -> tuple[str, str | None]:
    """Make the link to the dashboard, and the command for a tunnel if the user may need one."""
    host = scheduler.http_server.address
    port = scheduler.http_server.port
    shown_host = socket.gethostname() if host == network.EVERYWHERE else host
    link = f"http://{shown_host}:{port}/status"
    if not file and {"SSH_CONNECTION", "SLURM_JOB_ID"}.isdisjoint(os.environ):
        return link, None  # The user sits at this machine.
    login_host = file.hepta.login_host if file else None
    return link, network.make_tunnel_command(host, port, login_host)


def _find_address_for_nodes(launcher: Launcher, say: Say) -> str:
    """Find the address of this machine that faces the launcher's nodes."""
    nodes: list[str] = []
    deadline = time.monotonic() + NODES_SECONDS
    with suppress(commands.NoAnswerError):  # sbatch will have more to say.
        nodes = commands.ask_patiently(launcher.list_nodes, deadline, say)
    return network.find_address_facing(nodes)


def _describe_jobs(file: ClusterFile, settings: ClusterSettings, count: int) -> str:
    workers, memory = size_job(file.job, settings)
    message = f"SLURM jobs: {count}, each with {workers} × {memory / 1e9:.3g}GB of workers."
    if idle := file.job.cores - workers:
        message += f" A worker uses one core, so {idle} of a job's {file.job.cores} stay idle."
    return message


@contextmanager
def _record_performance(client: "Client", path: str, say: Say) -> Iterator[None]:
    """Write Dask's performance report of the work in this context, unless that fails."""
    from distributed import performance_report

    target = Path(path).absolute()
    if not target.parent.is_dir():
        raise InputError(f"The folder of the performance report {path} does not exist. Make it.")
    report = performance_report(str(target))
    # The report finds its client as the current one, which ours must not be in between.
    with client.as_current():
        report.__enter__()
    yield
    try:
        with client.as_current():
            report.__exit__(None, None, None)
    except OSError as error:
        say(f"The performance report could not be written: {error}")
