"""A system of programs that each have a host on a private network."""

from __future__ import annotations

import contextlib
import itertools
import socket
from collections.abc import AsyncIterator, Sequence
from pathlib import Path

from loopbed_core.drills import PROBES, Reach
from loopbed_core.errors import InfrastructureError
from loopbed_core.system.children import Child, python_module
from loopbed_drills.faults.abilities import Delays, Filters, Links, Parts
from loopbed_drills.probes import remote
from loopbed_drills.probes.base import LOG, Client
from loopbed_drills.systems.network.private import PrivateNetwork, needs_user_namespace
from loopbed_drills.systems.processes import Processes


class PrivateProcesses(Processes, Links, Filters, Delays):
    network: PrivateNetwork | None = None
    _prober: Child | None = None
    #: One for each client that the probe's process has yet to serve.
    _lines: Sequence[socket.socket] = ()
    _late: frozenset[str] = frozenset()

    def attach(self) -> None:
        self.network = PrivateNetwork(needs_user_namespace(), self.sleep)
        self.network.open(self.file.addresses)

    def close(self) -> None:
        try:
            super().close()
        finally:
            for line in self._lines:
                line.close()
            if self.network:
                self.network.close()

    @property
    def _network(self) -> PrivateNetwork:
        assert self.network
        return self.network

    def entry(self, part: str | None = None) -> list[str]:
        return self._network.entry(self.host(part) if part else PROBES)

    def _start_prober(self) -> None:
        """It is slow to start, so it also serves the client that removes the table at the end."""
        self._lines, theirs = zip(socket.socketpair(), socket.socketpair(), strict=True)
        with theirs[0], theirs[1]:
            descriptors = [each.fileno() for each in theirs]
            words = python_module(remote.__name__, *map(str, descriptors))
            log = Path(self.variables[LOG])
            self._prober = self.spawn("the probe's process", words, log, {}, descriptors)

    @contextlib.asynccontextmanager
    async def client(self) -> AsyncIterator[Client]:
        if not self._lines:
            self._start_prober()
        line, *self._lines = self._lines
        keys = self.file.document.data["probe"]
        async with remote.remote_client(line, keys, self.variables, self.file.folder) as client:
            yield client

    def check(self) -> None:
        super().check()
        self._network.check()
        if self._prober and not self._prober.alive:
            raise InfrastructureError(self._prober.last_words())

    def listening(self) -> set[str]:
        return {f"{address} on {host}" for host, address in self._network.ask("listeners")}

    def all_listen(self, listening: set[str]) -> bool:
        return {each.partition(" on ")[2] for each in listening} >= set(self.file.hosts.values())

    def last_lines(self) -> list[str]:
        listening = ", ".join(sorted(self.listening())) or "none"
        hint = f"127.0.0.1 is each host's own, so use $HOST_…; servers listen at: {listening}"
        return [*super().last_lines(), hint]

    def host(self, part: str) -> str:
        return self.file.hosts[part]

    def _hosts(self, parts: Parts) -> set[str]:
        return set(map(self.host, parts))

    def reach(self) -> Reach:
        took: dict[tuple[str, str], float] = self._network.ask("survey")
        hosts = list(self.file.addresses)
        lost = [pair for pair in itertools.permutations(hosts, 2) if pair not in took]
        times = {a: [took[a, b] for b in hosts if (a, b) in took] for a in sorted(self._late)}
        return Reach(hosts, lost, {host: round(min(own), 4) for host, own in times.items() if own})

    def _drop(self, hosts: set[str], others: set[str]) -> None:
        pairs = [(a, b) for a in hosts for b in others if a != b]
        self._network.ask("drop", [*pairs, *(pair[::-1] for pair in pairs)])

    def disconnect(self, parts: Parts) -> None:
        self._drop(self._hosts(parts), set(self.file.addresses))

    def reconnect(self, parts: Parts) -> None:
        self.heal()

    def connected(self, parts: Parts) -> list[str]:
        reach = self.reach()
        own = sorted(self._hosts(parts))
        return [a for a in own if any(reach.talk(a, b) for b in reach.hosts if b != a)]

    def peers(self, parts: Parts) -> list[str]:
        spared = self._hosts([*parts, *self.file.parts(*self.file.clients)])
        return [name for name in self.file.processes if self.host(name) not in spared]

    def block(self, parts: Parts, others: Parts) -> None:
        self._drop(self._hosts(parts), self._hosts(others))

    def delay(self, parts: Parts, seconds: float) -> None:
        self._late |= self._hosts(parts)
        self._network.ask("delay", self._hosts(parts), seconds)

    def heal(self) -> None:
        self._network.ask("heal")
        self._late = frozenset()
