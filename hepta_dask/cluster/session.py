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
from hepta_dask.cluster.slurm import commands
from hepta_dask.cluster.slurm.clusterfile import RESUBMISSIONS, ClusterFile, read_cluster_file
from hepta_dask.cluster.slurm.jobsets import in_driver_job
from hepta_dask.cluster.launcher import Activity, Launcher
from hepta_dask.cluster.local import LocalLauncher
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.cluster.sizing import Capacity, job_capacity, machine_capacity, node_capacities
from hepta_dask.cluster.supervisor import Supervisor
from hepta_dask.cluster.trouble import replace_blind, telling_of_trouble
from hepta_dask.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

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
    tunnel: str | None
    replace_blind: Callable[[Sequence[str]], bool] = lambda _: False
    """Replace the jobs whose nodes cannot read these files, and say whether there were any."""


def capacity(settings: ClusterSettings, client: "Client | None" = None) -> Capacity:
    """The workers that `connect` would give. Nothing is started, and the settings are checked."""
    if client is not None or settings.scheduler:
        from hepta_dask.cluster.external import client_capacity

        with ExitStack() as stack:
            return client_capacity(_external_client(stack, settings, client))
    file = read_cluster_file(settings.cluster) if settings.cluster else None
    if settings.allocation and (not file or "SLURM_JOB_ID" in os.environ):
        nodes = [node for node in node_capacities(settings, file and file.job) if node.workers]
        return Capacity(sum(node.workers for node in nodes), min(node.memory for node in nodes))
    if file:
        workers, memory = job_capacity(file.job, settings)
        return Capacity(workers * (settings.jobs or file.hepta.jobs), memory)
    return machine_capacity(settings)


@contextmanager
def head_start(
    settings: ClusterSettings, folder: Path, client: "Client | None"
) -> Iterator[LocalLauncher | None]:
    """Let local workers load their libraries while the caller plans, and give them to `connect`."""
    if client is not None or settings.scheduler or settings.cluster or settings.allocation:
        yield None
        return
    with closing(LocalLauncher(settings, folder.absolute())) as launcher:
        launcher.open()
        yield launcher


@contextmanager
def connect(
    settings: ClusterSettings,
    folder: Path,
    say: Say,
    client: "Client | None" = None,
    local: LocalLauncher | None = None,
) -> Iterator[Session]:
    """Start or join the cluster that `settings` describe, without waiting for its workers.

    Leaving the context ends every job that it started and removes their key. A `client` or a
    scheduler of the user's is left as it was.
    """
    with ExitStack() as stack:
        if client is not None or settings.scheduler:
            from hepta_dask.cluster.external import Watch

            client = _external_client(stack, settings, client)
            session = Session(client, Watch(client, say).check, client.dashboard_link or None, None)
        else:
            session = _own_cluster(stack, settings, folder.absolute(), say, local)
        if settings.performance_report:
            stack.enter_context(
                _performance_report(session.client, settings.performance_report, say)
            )
        yield session


def _external_client(
    stack: ExitStack, settings: ClusterSettings, client: "Client | None"
) -> "Client":
    from hepta_dask.cluster.external import client_of

    if client is None:
        return stack.enter_context(client_of(str(settings.scheduler)))
    if given := settings.model_dump(exclude_none=True, exclude={"performance_report"}):
        raise InputError(f"A client brings its own cluster, so drop `{next(iter(given))}`.")
    return client


def _own_cluster(
    stack: ExitStack, settings: ClusterSettings, folder: Path, say: Say, local: LocalLauncher | None
) -> Session:
    (folder / "logs").mkdir(parents=True, exist_ok=True)
    file, launcher = _launcher(settings, folder, say, local)
    # The workers start before the scheduler, to save time, and stop before it, to save noise.
    scheduler_stack = stack.enter_context(ExitStack())
    stack.enter_context(closing(launcher)).open()

    from hepta_dask.cluster.scheduler import own_scheduler

    activity = Activity()
    options = _scheduler_options(settings, file, launcher, say)
    log = folder / "logs" / "scheduler.log"
    client = scheduler_stack.enter_context(
        own_scheduler(options, file.dask if file else {}, launcher.key, log, activity)
    )
    scheduler = client.cluster.scheduler
    address = scheduler.contact_address or scheduler.address
    if options.get("host") == network.EVERYWHERE and not scheduler.contact_address:
        address = f"tls://{_facing_address(launcher, say)}:{scheduler.port}"
    resubmissions = file.hepta.resubmissions if file else RESUBMISSIONS
    supervisor = Supervisor(launcher, address, activity, say, resubmissions)
    supervisor.start()
    check = stack.enter_context(telling_of_trouble(supervisor, folder))
    if file and not settings.allocation:
        say(_describe_jobs(file, settings, launcher.size))
    session = Session(client, check, None, None)
    if file:
        session = session._replace(
            replace_blind=partial(replace_blind, client, supervisor, activity)
        )
    if options["dashboard_address"] == "off":
        return session
    host = scheduler.http_server.address
    port = scheduler.http_server.port
    link = f"http://{socket.gethostname() if host == network.EVERYWHERE else host}:{port}/status"
    if not file and {"SSH_CONNECTION", "SLURM_JOB_ID"}.isdisjoint(os.environ):
        return session._replace(dashboard=link)  # The user sits at this machine.
    login_host = file.hepta.login_host if file else None
    return session._replace(dashboard=link, tunnel=network.tunnel(host, port, login_host))


def _launcher(
    settings: ClusterSettings, folder: Path, say: Say, local: LocalLauncher | None
) -> tuple[ClusterFile | None, Launcher]:
    file = read_cluster_file(settings.cluster) if settings.cluster else None
    if settings.allocation:
        from hepta_dask.cluster.slurm.allocation import StepLauncher, default_file

        if settings.jobs and not in_driver_job(folder):
            raise InputError(
                "--allocation uses all nodes of the job that it runs in, and leaves no say to "
                "--jobs. Drop that, or have `hepta submit --allocation` ask for so many nodes."
            )
        file = file or default_file()
        return file, StepLauncher(file, settings, folder)
    if file:
        from hepta_dask.cluster.slurm.batch import BatchLauncher

        (folder / "cluster").mkdir(exist_ok=True)
        return file, BatchLauncher(file, settings, folder, say)
    return None, local or LocalLauncher(settings, folder)


def _scheduler_options(
    settings: ClusterSettings, file: ClusterFile | None, launcher: Launcher, say: Say
) -> dict[str, Any]:
    options = file.scheduler.model_dump(exclude_none=True) if file else {"host": network.LOOPBACK}
    if file and not {"host", "interface"} & options.keys():
        if file.job.interface:
            options["interface"] = file.job.interface
        elif "contact_address" in options:
            options["host"] = network.EVERYWHERE
        else:
            options["host"] = _facing_address(launcher, say)
    options["dashboard_address"] = settings.dashboard or options.get("dashboard_address", "8787")
    return {"port": 0} | options


def _facing_address(launcher: Launcher, say: Say) -> str:
    nodes: list[str] = []
    with suppress(commands.NoAnswerError):  # sbatch will have more to say.
        nodes = commands.patiently(launcher.nodes, time.monotonic() + NODES_SECONDS, say)
    return network.address_facing(nodes)


def _describe_jobs(file: ClusterFile, settings: ClusterSettings, count: int) -> str:
    workers, memory = job_capacity(file.job, settings)
    idle = file.job.cores - workers
    return f"SLURM jobs: {count}, each with {workers} × {memory / 1e9:.3g}GB of workers." + (
        f" A worker uses one core, so {idle} of a job's {file.job.cores} stay idle." if idle else ""
    )


@contextmanager
def _performance_report(client: "Client", path: str, say: Say) -> Iterator[None]:
    from distributed import performance_report

    if not Path(path).absolute().parent.is_dir():
        raise InputError(f"The folder of the performance report {path} does not exist. Make it.")
    report = performance_report(str(Path(path).absolute()))
    with client.as_current():
        report.__enter__()
    yield
    try:
        with client.as_current():
            report.__exit__(None, None, None)
    except OSError as error:
        say(f"The performance report could not be written: {error}")
