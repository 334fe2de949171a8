"""The scheduler that a run starts for itself, in a thread of the driver."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Scheduler, SchedulerPlugin, SpecCluster
from distributed.diagnostics.task_stream import TaskStreamPlugin
from tornado import web

from hepta_dask.cluster.environment import SLOW_TICK, flatten_config
from hepta_dask.cluster.keys import make_security
from hepta_dask.cluster.launcher import Activity
from hepta_dask.cluster.settings import parse_listening_address
from hepta_dask.errors import InputError

_LOGGERS = ("distributed", "tornado", "tornado.application", "bokeh")
_ROUTES = "distributed.scheduler.http.routes"


class _Witness(SchedulerPlugin):
    """A plugin that tells the supervisor which jobs have connected, and that tasks end."""

    def __init__(self, activity: Activity) -> None:
        self._activity = activity
        self._ended: set[Any] = set()

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        name = str(scheduler.workers[worker].name)
        job = name.partition("-")[0]
        activity = self._activity
        if job not in activity.connected:
            activity.arrivals += 1
        activity.connected.add(job)
        activity.workers[worker] = job

    def remove_worker(self, scheduler: Scheduler, worker: str, **kwargs: Any) -> None:
        self._activity.workers.pop(worker, None)

    def transition(self, key: Any, start: str, finish: str, *args: Any, **kwargs: Any) -> None:
        """Count each task that ends, once.

        Dask repeats the finished tasks of a lost worker, and that is no progress.
        """
        if finish in ("memory", "erred"):
            self._ended.add(key)
            self._activity.tasks_ended = len(self._ended)


class _DashboardOnDemand(web.Application):
    """A stand-in for the dashboard until its first visitor, as Bokeh takes a second to load."""

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._scheduler = scheduler

    def find_handler(self, request: Any, **kwargs: Any) -> Any:
        """Put the real dashboard in this one's place, and pass the request on to it."""
        from distributed.dashboard.scheduler import connect

        application = self._scheduler.http_application
        application.applications.remove(self)
        connect(application, self._scheduler.http_server, self._scheduler, prefix="/")
        return application.find_handler(request, **kwargs)


class _Dashboard(SchedulerPlugin):
    """A plugin that serves the dashboard, with the tasks that ran before anybody looked."""

    async def start(self, scheduler: Scheduler) -> None:
        scheduler.add_plugin(TaskStreamPlugin(scheduler))
        scheduler.http_application.add_application(_DashboardOnDemand(scheduler))


class _LogFile(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """Drop a line that cannot be written. The run reports a full disk in its own words."""


@contextmanager
def _redirect_logs(path: Path) -> Iterator[None]:
    """Send the logs of Dask and its web server to a file, and nowhere else."""
    handler = _LogFile(path, encoding="utf-8", delay=True)
    handler.setFormatter(logging.Formatter("%(asctime)s %(name)s %(levelname)s %(message)s"))
    loggers = [logging.getLogger(name) for name in _LOGGERS]
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers = [handler]
        logger.propagate = False
    try:
        yield
    finally:
        for logger, (handlers, propagate) in zip(loggers, before, strict=True):
            logger.handlers = handlers
            logger.propagate = propagate
        with suppress(OSError):
            handler.close()


@contextmanager
def run_scheduler(
    options: dict[str, Any], config: dict[str, Any], key: Path, log: Path, activity: Activity
) -> Iterator[Client]:
    """Start a scheduler that speaks only TLS, and give a client of it.

    `options` are those of `distributed.Scheduler`, and `config` is Dask configuration.
    """
    plugins: list[SchedulerPlugin] = [_Witness(activity)]
    if options["dashboard_address"] == "off":
        # Dask always starts its web server. It gets any free port, and nothing to serve.
        host, port = parse_listening_address("0")
        routes = []
    else:
        host, port = parse_listening_address(options["dashboard_address"])
        # The proxy would lead visitors to other hosts.
        routes = [name for name in dask.config.get(_ROUTES) if "proxy" not in name]
        plugins.append(_Dashboard())
    options = options | {
        "protocol": "tls",
        "security": make_security(key),
        "dashboard": False,
        "dashboard_address": f"{host}:{port}",
        "plugins": plugins,
    }
    ours = {_ROUTES: routes, "distributed.worker.profile.enabled": False}
    config = SLOW_TICK | dict(flatten_config(config)) | ours
    with ExitStack() as stack:
        stack.enter_context(_redirect_logs(log))
        stack.enter_context(dask.config.set(config))
        cluster = stack.enter_context(_start(options))
        client = Client(cluster, security=options["security"], set_as_default=False)
        yield stack.enter_context(client)


def _start(options: dict[str, Any]) -> SpecCluster:
    """Start a cluster of a scheduler alone, or raise InputError with the root of the failure."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Port \d+ is already in use")
            return SpecCluster(
                scheduler={"cls": Scheduler, "options": options},
                security=options["security"],
                silence_logs=False,
            )
    except Exception as error:  # Dask does not check its settings, and fails on them in any way.
        cause: BaseException = error
        while cause.__cause__:
            cause = cause.__cause__
        raise InputError(
            f"The scheduler could not start: {cause}. Check --dashboard, and `interface`, "
            "`scheduler-options` and `distributed` in the cluster file: they must suit the machine "
            "of the driver."
        ) from error
