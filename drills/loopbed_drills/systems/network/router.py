"""A program that holds the namespaces of one private network, and routes between them.

Each host has a veth pair to the router. Neighbours are fixed, so there is no ARP whose failure
could tell a host of a fault. The program leaves the machine's network before it does anything else.
Its methods are called over a socket, and it ends when that closes, as it does however loopbed ends.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
import socket
import subprocess
import sys
from collections.abc import Iterable, Iterator, Mapping
from multiprocessing.connection import Connection
from pathlib import Path

from loopbed_drills.hosts import SUBNET
from loopbed_drills.systems.network.delay_line import DelayLine
from loopbed_drills.systems.network.survey import survey

_CLONE_NEWNET = 0x40000000
_OWN = "/proc/thread-self/ns/net"


def _call(function: str, *arguments: int) -> None:
    """Python has these two system calls only from 3.12 on."""
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), function)


def enter_new() -> int:
    """Move this thread to a new namespace, and return the descriptor that holds it."""
    _call("unshare", _CLONE_NEWNET)
    return os.open(_OWN, os.O_RDONLY)


def enter(namespace: int) -> None:
    _call("setns", namespace, _CLONE_NEWNET)


@contextlib.contextmanager
def inside(namespace: int) -> Iterator[None]:
    """Sockets and processes that are made meanwhile stay in that namespace."""
    before = os.open(_OWN, os.O_RDONLY)
    try:
        enter(namespace)
        yield
    finally:
        enter(before)
        os.close(before)


_GATEWAY, _BEYOND_DELAY = SUBNET[-2], SUBNET[-3]
_ROUTER_MAC, _HOST_MAC = "02:00:00:00:00:01", "02:00:00:00:00:02"
_DELAY_TABLE = 100
#: Rules are tried in this order, and before the table of routes.
_DROPS, _DELAYS = 10, 20
#: The seconds for which a survey waits for a packet that is prompt, and for one that is late.
_PROMPT, _LATE = 0.1, 2.0
#: A server that listens on a port from here on has most likely drawn it at random.
_EPHEMERAL = 32768


def _set(settings: Mapping[str, object]) -> None:
    """In the namespace of this thread."""
    for name, value in settings.items():
        Path("/proc/sys/net/ipv4", name).write_text(str(value))


class Router:
    def __init__(self, ip: str, ss: str) -> None:
        self._own = enter_new()
        self._ip_program, self._ss_program = ip, ss
        self._addresses: dict[str, str] = {}
        self._spaces: dict[str, int] = {}
        self._rules: list[str] = []
        _set({"ip_forward": 1, "conf/all/rp_filter": 0, "conf/default/rp_filter": 0})
        self._ip(
            "link set lo up",
            f"address add {_GATEWAY}/32 dev lo",
            f"link add late address {_ROUTER_MAC} type veth peer name held address {_HOST_MAC}",
            "link set late up",
            "link set held up",
            f"neighbor add {_BEYOND_DELAY} lladdr {_ROUTER_MAC} dev late",
            f"route add default via {_BEYOND_DELAY} dev late onlink table {_DELAY_TABLE}",
        )
        self._line = DelayLine("held")

    def _ip(self, *lines: str) -> None:
        command = [self._ip_program, "-batch", "-"]
        done = subprocess.run(command, input="\n".join(lines), capture_output=True, text=True)
        if done.returncode:
            raise OSError(f"ip: {' '.join(done.stderr.split())}")

    def _device(self, host: str) -> str:
        return f"host{list(self._addresses).index(host)}"

    def add_hosts(self, addresses: Mapping[str, str]) -> dict[str, str]:
        """Returns the path of each one's namespace."""
        self._addresses, paths = dict(addresses), {}
        for host, address in addresses.items():
            self._spaces[host], device = enter_new(), self._device(host)
            paths[host] = f"/proc/{os.getpid()}/fd/{self._spaces[host]}"
            # Any user may listen on any port, and may ping.
            _set({"ip_unprivileged_port_start": 0, "ping_group_range": f"{os.getgid()} " * 2})
            enter(self._own)
            peer = f"name eth0 address {_HOST_MAC} netns {paths[host]}"
            self._ip(
                f"link add {device} address {_ROUTER_MAC} type veth peer {peer}",
                f"link set {device} up",
                f"neighbor add {address} lladdr {_HOST_MAC} dev {device}",
                f"route add {address}/32 dev {device}",
            )
            with inside(self._spaces[host]):
                self._ip(
                    "link set lo up",
                    "link set eth0 up",
                    f"address add {address}/32 dev eth0",
                    f"neighbor add {_GATEWAY} lladdr {_ROUTER_MAC} dev eth0",
                    f"route add {SUBNET} via {_GATEWAY} dev eth0 onlink",
                )
        return paths

    def _add_rules(self, rules: Iterable[str]) -> None:
        new = [each for each in dict.fromkeys(rules) if each not in self._rules]
        self._rules += new
        self._ip(*(f"rule add {each}" for each in new))

    def drop(self, pairs: Iterable[tuple[str, str]]) -> None:
        """All that the first of each pair sends to the second."""
        self._add_rules(
            f"priority {_DROPS} iif {self._device(a)} to {self._addresses[b]} blackhole"
            for a, b in pairs
        )

    def delay(self, hosts: Iterable[str], seconds: float) -> None:
        self._line.seconds = seconds
        self._add_rules(
            f"priority {_DELAYS} iif {self._device(host)} table {_DELAY_TABLE}" for host in hosts
        )

    def heal(self) -> None:
        self._ip(*(f"rule delete {each}" for each in self._rules))
        self._rules, self._line.seconds = [], 0.0

    def survey(self) -> dict[tuple[str, str], float]:
        with contextlib.ExitStack() as stack:
            sockets = {}
            for host, space in self._spaces.items():
                with inside(space):
                    sockets[host] = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
                sockets[host].bind((self._addresses[host], 0))
            return survey(sockets, self._line.seconds + _LATE if self._line.seconds else _PROMPT)

    def listeners(self) -> list[tuple[str, str]]:
        """Each host with an address and port on which it takes TCP connections."""
        found = []
        for host, space in self._spaces.items():
            with inside(space):
                done = subprocess.run([self._ss_program, "-Hltn"], capture_output=True, text=True)
            found += [(host, line.split()[3]) for line in done.stdout.splitlines()]
        return [each for each in found if int(each[1].rpartition(":")[2]) < _EPHEMERAL]


def main(line: Connection[object, tuple[str, tuple[object, ...]]], ip: str, ss: str) -> None:
    try:
        router = Router(ip, ss)
        while True:
            method, arguments = line.recv()
            line.send(getattr(router, method)(*arguments))
    except EOFError:
        return
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}" if error.filename else str(error))


if __name__ == "__main__":
    main(Connection(int(sys.argv[1])), *sys.argv[2:])
