"""One way in to every kind of cluster."""

import getpass
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from hepta_dask.cluster.allocation import StepLauncher, default_file
from hepta_dask.cluster.batch import BatchLauncher
from hepta_dask.cluster.clusterfile import RESUBMISSIONS, ClusterFile, read_cluster_file
from hepta_dask.cluster.local import LocalLauncher
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.cluster.sizing import Capacity, job_capacity, machine_capacity, node_capacities
from hepta_dask.cluster.supervisor import Activity, Supervisor
from hepta_dask.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

Say = Callable[[str], None]


class Session(NamedTuple):
    """A cluster in use.

    Call `check` about once a second while waiting for tasks. It replaces lost workers, and
    raises ClusterError or InputError when there are none and none will come.
    """

    client: "Client"
    check: Callable[[], None]
    dashboard: str | None
    tunnel: str | None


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
    file = read_cluster_file(settings.cluster) if settings.cluster else None
    if settings.allocation:
        file = file or default_file()
    (folder / "logs").mkdir(parents=True, exist_ok=True)
    launcher: LocalLauncher | BatchLauncher | StepLauncher
    if file:
        (folder / "cluster").mkdir(exist_ok=True)
        launcher = (StepLauncher if settings.allocation else BatchLauncher)(file, settings, folder)
    else:
        launcher = local or LocalLauncher(settings, folder)
    # The workers start before the scheduler, to save time, and stop before it, to save noise.
    scheduler_stack = stack.enter_context(ExitStack())
    stack.enter_context(closing(launcher)).open()

    from hepta_dask.cluster.scheduler import own_scheduler

    activity, options = Activity(), _scheduler_options(settings, file)
    log = folder / "logs" / "scheduler.log"
    client = scheduler_stack.enter_context(
        own_scheduler(options, file.dask if file else {}, launcher.key, log, activity)
    )
    scheduler = client.cluster.scheduler
    address = scheduler.contact_address or scheduler.address
    resubmissions = file.hepta.resubmissions if file else RESUBMISSIONS
    supervisor = Supervisor(launcher, address, activity, say, resubmissions)
    supervisor.start()
    if file and not settings.allocation:
        say(_describe_jobs(file, settings, launcher.size))
    if options["dashboard_address"] == "off":
        return Session(client, supervisor.check, None, None)
    host, port = scheduler.http_server.address, scheduler.http_server.port
    link = f"http://{socket.gethostname() if host == '0.0.0.0' else host}:{port}/status"
    if not file and {"SSH_CONNECTION", "SLURM_JOB_ID"}.isdisjoint(os.environ):
        return Session(client, supervisor.check, link, None)  # The user sits at this machine.
    login_host = file.hepta.login_host if file else None
    return Session(client, supervisor.check, link, tunnel(host, port, login_host))


def _scheduler_options(settings: ClusterSettings, file: ClusterFile | None) -> dict[str, Any]:
    options: dict[str, Any] = {"host": "127.0.0.1"}
    if file:
        options = file.scheduler.model_dump(exclude_none=True)
    if file and "host" not in options:
        options.setdefault("interface", file.job.interface)
    options["dashboard_address"] = settings.dashboard or options.get("dashboard_address", "8787")
    return {"port": 0} | options


def _describe_jobs(file: ClusterFile, settings: ClusterSettings, count: int) -> str:
    workers, memory = job_capacity(file.job, settings)
    idle = file.job.cores - workers
    return f"SLURM jobs: {count}, each with {workers} × {memory / 1e9:.3g}GB of workers." + (
        f" A worker uses one core, so {idle} of a job's {file.job.cores} stay idle." if idle else ""
    )


def tunnel(host: str, port: int, login_host: str | None) -> str:
    """The command that brings a port of this machine to the same port on the user's own."""
    user, here = getpass.getuser(), socket.gethostname()
    gateway = login_host or os.environ.get("SLURM_SUBMIT_HOST", here)
    jump = "" if gateway == here else f"-J {user}@{gateway} "
    target = "127.0.0.1" if host == "0.0.0.0" else host
    return f"ssh -N -L {port}:{target}:{port} {jump}{user}@{here}"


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
