"""Where the driver listens for workers on other nodes, and what to say if they cannot reach it."""

import getpass
import ipaddress
import os
import re
import socket
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

LOOPBACK = "127.0.0.1"
EVERYWHERE = "0.0.0.0"
_NODES_ASKED = 8


def find_address_facing(nodes: Iterable[str]) -> str:
    """Find the address of this machine from which it reaches most of some nodes.

    Dask would take that of the default route, which on a login node is often the public one.
    """
    nodes = list(nodes)
    stride = 1 + len(nodes) // _NODES_ASKED
    sources = [_find_address_towards(node) for node in nodes[::stride]]
    counts = Counter(source for source in sources if source)
    for address, _ in counts.most_common():
        if not _is_loopback(address):
            return address
    if counts and len(nodes) == 1:  # This machine is the only node.
        return LOOPBACK
    return _guess_own_address()  # Nodes in a cloud have no address until they are started.


def _guess_own_address() -> str:
    """Choose an address of this machine: a private one if it can be, and that of its name first."""
    own = [address for address in _list_interfaces() if not _is_loopback(address)]
    private = [address for address in own if not ipaddress.ip_address(address).is_global]
    named = _find_address_towards(socket.gethostname())
    if named in private:
        return named
    if private:
        return private[0]
    return own[0] if own else LOOPBACK


def _find_address_towards(host: str) -> str:
    """Find the address from which this machine reaches a host. It is empty if there is no route."""
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((host, 9))  # This looks up the route, and sends nothing.
        return str(probe.getsockname()[0])
    return ""


def _is_loopback(address: str) -> bool:
    return ipaddress.ip_address(address).is_loopback


def _list_interfaces() -> dict[str, str]:
    """Map each IPv4 address of this machine to the name of its interface."""
    import psutil

    return {
        entry.address: name
        for name, entries in psutil.net_if_addrs().items()
        for entry in entries
        if entry.family == socket.AF_INET
    }


def explain_unreachable(log: str, node: str, address: str) -> str | None:
    """Advise the user, if the text of a job's log shows that its workers never got through."""
    if "Start Nanny at" in log or not re.search("Timed out trying to connect|start timed out", log):
        return None
    host_and_port = address.rpartition("/")[2]
    host = host_and_port.rpartition(":")[0]
    here = socket.gethostname()
    interfaces = _list_interfaces()
    used = interfaces.pop(host, None)
    others = ", ".join(f"{name} ({ip})" for ip, name in interfaces.items() if not _is_loopback(ip))
    which = f", which is {used} of {here}" if used else ""
    alternatives = f": {here} also has {others}" if others else ""
    return (
        f"{node} could not reach the driver at {host_and_port}{which}. If no node can, set "
        f"`interface` in the cluster file to a network that they share{alternatives}. "
        "Behind a firewall, set an open `port` under `scheduler-options`, or use `hepta submit`."
    )


def make_tunnel_command(host: str, port: int, login_host: str | None) -> str:
    """Make the command that brings a port of this machine to the same port on the user's own."""
    user = getpass.getuser()
    here = socket.gethostname()
    gateway = login_host or os.environ.get("SLURM_SUBMIT_HOST", here)
    if host != "localhost" and not host.startswith("127."):  # No ssh to this machine is needed.
        target = here if host == EVERYWHERE else host
        return f"ssh -N -L {port}:{target}:{port} {user}@{gateway}"
    jump = "" if gateway == here else f"-J {user}@{gateway} "
    return f"ssh -N -L {port}:{host}:{port} {jump}{user}@{here}"
