"""Network namespaces that stand for hosts. They need root, iproute2 and unshare."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

from tests.support.launching import ROOT, Job

PREFIX = f"mpi-agents-{os.getpid()}"
HEAD = "10.77.0.254"
OVER_TCP = {"UCX_TLS": "tcp,self", "FI_PROVIDER": "tcp"}
# Stands in for ssh. Each host gets its own name and shared memory.
REMOTE_SHELL = """#!/bin/sh
while [ "${{1#-}}" != "$1" ]; do shift; done
host=$1; shift
exec ip netns exec {prefix}-$host unshare --uts --ipc --mount sh -c "
  hostname host-${{host##*.}} && mount -t tmpfs none /dev/shm && {setup} && $*"
"""


def ip(command):
    return subprocess.run(["ip", *command.split()], check=True, capture_output=True).stdout


@contextmanager
def hosts(count, home, delay=0):
    """Their addresses. Each link is `delay` milliseconds long, so two lie between two hosts.

    The bridge lives in a namespace too, so no packet touches this machine's own network.
    """
    head, addresses = f"{PREFIX}-{HEAD}", [f"10.77.0.{k + 1}" for k in range(count)]
    with ExitStack() as cleanup:
        for k, address in enumerate((HEAD, *addresses)):
            ip(f"netns add {(space := f'{PREFIX}-{address}')}")
            cleanup.callback(ip, f"netns delete {space}")
            if address == HEAD:
                ip(f"-n {head} link add eth0 type bridge")
            else:
                ip(f"-n {head} link add port{k} type veth peer name eth0 netns {space}")
                ip(f"-n {head} link set port{k} master eth0 up")
            ip(f"-n {space} address add {address}/24 dev eth0")
            ip(f"-n {space} link set eth0 up")
            ip(f"-n {space} link set lo up")
            if delay and address != HEAD:
                ip(f"-n {head} link add side{k} up type bridge")
                ip(f"-n {head} link set port{k} master side{k}")
                _join_slowly(head, (f"side{k}", "eth0"), k, delay, home / f"switch{k}", cleanup)
        yield addresses


@contextmanager
def slow_link(home, delay):
    """Lead what passes between the first two hosts over a link of their own, this many ms long.

    Isolated ports of a bridge pass nothing to each other, so there is one way between two hosts.
    """
    head = f"{PREFIX}-{HEAD}"
    with ExitStack() as cleanup:
        for k in (1, 2):
            ip(f"-n {head} link add side{k} up type bridge")
            ip(f"-n {head} link add rise{k} type veth peer name fall{k}")
            ip(f"-n {head} link set rise{k} master side{k} up")
            ip(f"-n {head} link set fall{k} master eth0 up")
            ip(f"-n {head} link set port{k} master side{k}")
        for port in ("rise1", "rise2", "fall1", "fall2"):
            ip(f"-n {head} link set {port} type bridge_slave isolated on")
        _join_slowly(head, ("side1", "side2"), "x", delay, home / "switch", cleanup)
        for port in ("nearx", "farx"):
            ip(f"-n {head} link set {port} type bridge_slave isolated on")
        yield


def _join_slowly(head, bridges, k, delay, socket, cleanup):
    """Join two bridges through wirefilter, which needs no help from the kernel."""
    for tap, bridge in zip((f"near{k}", f"far{k}"), bridges, strict=True):
        ip(f"-n {head} tuntap add {tap} mode tap")
        ip(f"-n {head} link set {tap} master {bridge} up")
    switch = f"vde_switch --hub --tap near{k} --sock {socket}"
    for command in (switch, f"wirefilter -v {socket}:tap://far{k} -d {delay}"):
        # Both end when their input does. A real link never waits for a core, so they come first.
        line = f"sleep infinity | chrt --fifo 1 {command}"
        job = Job(["ip", "netns", "exec", head, "sh", "-c", line])
        cleanup.enter_context(job).wait_until((socket / "ctl").exists)
        time.sleep(0.2)
        job.processes()


def launched(home, addresses, ranks, *arguments, setup="true", python=sys.executable):
    """launch/hostfile.sh, from the bridge's namespace. `setup` runs on each host first."""
    (home / "hosts").write_text("".join(f"{address} {ranks}\n" for address in addresses))
    (home / "remote").write_text(REMOTE_SHELL.format(prefix=PREFIX, setup=setup))
    (home / "remote").chmod(0o755)
    inside = "ip", "netns", "exec", f"{PREFIX}-{HEAD}", "unshare", "--uts", "sh", "-c"
    as_head = f'hostname {HEAD} && exec "$@"', "sh", ROOT / "launch/hostfile.sh", home / "hosts"
    settings = OVER_TCP | {"REMOTE_SHELL": str(home / "remote"), "PYTHON": str(python)}
    return Job([*inside, *as_head, *arguments], env=settings).finish(300)
