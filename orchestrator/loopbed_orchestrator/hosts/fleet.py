"""The broker and the nodes of a run, and the restarting of those that it started."""

from __future__ import annotations

import asyncio
import os
import sys
from collections.abc import Mapping, Sequence

from loopbed_broker.local import KINDS, LocalBroker
from loopbed_core.system.children import Child, python_module
from loopbed_core.wire.mqtt import Address

#: In place of a node's number.
BROKER = 0


class Fleet:
    """A broker and nodes that somebody else started: `--on external`."""

    owns_broker = owns_nodes = False
    #: Whether `impose` really kills, freezes or disconnects a node.
    has_real_faults = False

    def __init__(self, address: Address, group: str) -> None:
        self.address, self.group = address, group

    async def start_broker(self) -> None: ...

    async def start_nodes(self, count: int) -> None: ...

    async def deaths(self) -> dict[int, str]:
        """The members that have ended, each with its cause."""
        return {}

    async def restart(self, member: int) -> None: ...

    async def impose(self, node: int, kind: str) -> None: ...

    async def lift(self, node: int) -> None: ...

    async def restore(self) -> bool:
        """Lift whatever an unfinished batch left imposed, and say whether there was any."""
        return False

    async def stop(self) -> None: ...


class LocalFleet(Fleet):
    """A process per node: `--on local`."""

    owns_nodes = True

    def __init__(
        self, broker: str, group: str, machine: str | None, commands: Mapping[int, Sequence[str]]
    ) -> None:
        self.broker = LocalBroker(broker) if broker in KINDS else None
        super().__init__(self.broker.address if self.broker else Address.parse(broker), group)
        self.owns_broker = self.broker is not None
        self.machine, self.commands = machine, commands
        self.children: dict[int, Child] = {}

    async def start_broker(self) -> None:
        if self.broker:
            self.children[BROKER] = self.broker.start()

    async def start_nodes(self, count: int) -> None:
        for node in range(1, count + 1):
            self.children[node] = self._start(node)

    async def deaths(self) -> dict[int, str]:
        return {m: child.last_words() for m, child in self.children.items() if not child.alive}

    async def restart(self, member: int) -> None:
        Child.stop([self.children.pop(member)])
        if member == BROKER:
            await self.start_broker()
        else:
            self.children[member] = self._start(member)

    async def stop(self) -> None:
        children, self.children = list(self.children.values()), {}
        await asyncio.to_thread(Child.stop, children)
        if self.broker:
            self.broker.clean()

    def _start(self, node: int) -> Child:
        identity = {"id": str(node), "broker": self.address.url, "group": self.group}
        environment = self.address.environment
        if node in self.commands:
            command = list(self.commands[node])
            environment |= {f"LOOPBED_{key.upper()}": value for key, value in identity.items()}
        else:
            options = [f"--{key}={value}" for key, value in identity.items()]
            command = python_module("loopbed_node", *options, "--child", "--wait=30")
            if self.machine:
                command.append(f"--machine={self.machine}")
                environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
        return Child(f"node {node}", command, environment)
