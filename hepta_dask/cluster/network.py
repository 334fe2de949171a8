"""Where the driver listens for workers on other nodes, and what to say if they cannot reach it."""

import getpass
import ipaddress
import os
import re
import socket
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

from hepta_dask.cluster.slurm import commands

LOOPBACK = "127.0.0.1"
EVERYWHERE = "0.0.0.0"
_NODES_ASKED = 8


def node_addresses(*selection: str) -> list[str]:
    """The addresses by which SLURM knows the nodes that these options of sinfo select."""
    rows = commands.table("sinfo", "--noheader", "--Node", "--format=%o|%P", *selection)
    by_default = [row for row in rows if row[1].endswith("*")]
    chosen = any(option.startswith(("--partition", "--nodes")) for option in selection)
    return list(dict.fromkeys(address for address, _ in (rows if chosen else by_default or rows)))


def address_facing(nodes: Iterable[str]) -> str:
    """The address of this machine from which it reaches most of some nodes.

    Dask would take that of the default route, which on a login node is often the public one.
    """
    nodes = list(nodes)
    routes = Counter(filter(None, map(_address_towards, nodes[:: 1 + len(nodes) // _NODES_ASKED])))
    outward = [address for address, _ in routes.most_common() if not _is_loopback(address)]
    if outward or (routes and len(nodes) == 1):
        return (outward or [LOOPBACK])[0]
    # Nodes in a cloud have no address until they are started.
    own = [address for address in _interfaces() if not _is_loopback(address)]
    own.sort(key=lambda address: ipaddress.ip_address(address).is_global)
    named = _address_towards(socket.gethostname())
    if named in own and not ipaddress.ip_address(named).is_global:
        return named
    return own[0] if own else LOOPBACK


def _address_towards(host: str) -> str:
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))  # This looks up the route, and sends nothing.
        return str(probe.getsockname()[0])
    return ""


def _is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback


def _interfaces() -> dict[str, str]:
    """The name of the interface that has each IPv4 address of this machine."""
    import psutil

    every = psutil.net_if_addrs().items()
    return {a.address: name for name, some in every for a in some if a.family == socket.AF_INET}


def unreachable(log: str, node: str, address: str) -> str | None:
    """What to tell the user, if a job's log shows that its workers never got through."""
    if "Start Nanny at" in log or not re.search("Timed out trying to connect|start timed out", log):
        return None
    place = address.rpartition("/")[2]
    here = socket.gethostname()
    interfaces = _interfaces()
    used = interfaces.pop(place.rpartition(":")[0], None)
    others = ", ".join(f"{name} ({ip})" for ip, name in interfaces.items() if not _is_loopback(ip))
    return (
        f"{node} could not reach the driver at {place}"
        + (f", which is {used} of {here}. " if used else ". ")
        + "If no node can, set `interface` in the cluster file to a network that they share"
        + (f": {here} also has {others}. " if others else ". ")
        + "Behind a firewall, set an open `port` under `scheduler-options`, or use `hepta submit`."
    )


def tunnel(host: str, port: int, login_host: str | None) -> str:
    """The command that brings a port of this machine to the same port on the user's own."""
    user = getpass.getuser()
    here = socket.gethostname()
    gateway = login_host or os.environ.get("SLURM_SUBMIT_HOST", here)
    if host != "localhost" and not host.startswith("127."):  # No ssh to this machine is needed.
        return f"ssh -N -L {port}:{here if host == EVERYWHERE else host}:{port} {user}@{gateway}"
    jump = "" if gateway == here else f"-J {user}@{gateway} "
    return f"ssh -N -L {port}:{host}:{port} {jump}{user}@{here}"
