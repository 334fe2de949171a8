"""What needs no second machine. Routes and firewalls are tested in tests/run."""

import socket

import pytest

from hepta_dask.cluster.network import explain_unreachable, find_address_facing, make_tunnel_command


@pytest.mark.parametrize(
    ("host", "submitted_on", "login_host", "rest"),
    [
        ("127.0.0.1", None, None, "80:127.0.0.1:80 me@node7"),
        ("127.0.0.1", "login1", None, "80:127.0.0.1:80 -J me@login1 me@node7"),
        (
            "127.0.0.1",
            "login1",
            "hpc.example.org",
            "80:127.0.0.1:80 -J me@hpc.example.org me@node7",
        ),
        ("0.0.0.0", "login1", "hpc.example.org", "80:node7:80 me@hpc.example.org"),
        ("0.0.0.0", None, None, "80:node7:80 me@node7"),
        ("node7-ib", "login1", None, "80:node7-ib:80 me@login1"),
    ],
)
def test_the_tunnel_enters_a_node_only_for_its_loopback(
    monkeypatch, host, submitted_on, login_host, rest
):
    monkeypatch.setenv("LOGNAME", "me")
    monkeypatch.setattr(socket, "gethostname", lambda: "node7")
    monkeypatch.delenv("SLURM_SUBMIT_HOST", raising=False)
    if submitted_on:
        monkeypatch.setenv("SLURM_SUBMIT_HOST", submitted_on)
    assert make_tunnel_command(host, 80, login_host) == f"ssh -N -L {rest}"


def test_a_cluster_of_this_machine_alone_stays_on_loopback():
    assert find_address_facing(["127.0.1.1"]) == "127.0.0.1"


def test_a_worker_that_got_through_is_not_said_to_be_cut_off():
    timeout = "TimeoutError: Nanny start timed out after 60s."
    assert "node2 could not reach" in explain_unreachable(timeout, "node2", "tls://127.0.0.1:1")
    assert not explain_unreachable(f"Start Nanny at: ...\n{timeout}", "node2", "tls://127.0.0.1:1")
    assert not explain_unreachable("module: not found", "node2", "tls://127.0.0.1:1")
