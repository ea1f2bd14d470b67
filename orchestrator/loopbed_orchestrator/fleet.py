"""The broker and the nodes of a run, and the restarting of those that it started."""

from __future__ import annotations

import asyncio
import os
import sys
from collections.abc import Callable, Mapping, Sequence

from loopbed_broker.local import KINDS, LocalBroker
from loopbed_core.children import Child, python_module
from loopbed_core.mqtt import Address

#: In place of a node's number.
BROKER = 0


class Fleet:
    """A broker, and nodes that somebody else started: `--on external`."""

    def __init__(self, broker: str, group: str) -> None:
        self.group = group
        self.broker = LocalBroker(broker) if broker in KINDS else None
        self.address = self.broker.address if self.broker else Address.parse(broker)
        self.starters: dict[int, Callable[[], Child]] = {}
        self.children: dict[int, Child] = {}

    @property
    def owns_broker(self) -> bool:
        return self.broker is not None

    async def start_broker(self) -> None:
        if self.broker:
            self.launch(BROKER, self.broker.start)

    async def start_nodes(self, count: int) -> None:
        """Have nodes 1..count running."""

    def launch(self, member: int, start: Callable[[], Child]) -> None:
        self.starters[member] = start
        self.children[member] = start()

    async def deaths(self) -> dict[int, str]:
        """The members that have ended, each with its cause."""
        return {m: child.last_words() for m, child in self.children.items() if not child.alive}

    async def restart(self, member: int) -> None:
        Child.stop([self.children.pop(member)])
        self.children[member] = self.starters[member]()

    async def stop(self) -> None:
        children, self.children = list(self.children.values()), {}
        await asyncio.to_thread(Child.stop, children)
        if self.broker:
            self.broker.clean()


class LocalFleet(Fleet):
    """A process per node: `--on local`."""

    def __init__(
        self, broker: str, group: str, machine: str | None, commands: Mapping[int, Sequence[str]]
    ) -> None:
        super().__init__(broker, group)
        self.machine, self.commands = machine, commands

    async def start_nodes(self, count: int) -> None:
        for node in range(1, count + 1):
            if node not in self.children:
                self.launch(node, self._starter(node))

    def _starter(self, node: int) -> Callable[[], Child]:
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
        return lambda: Child(f"node {node}", command, environment)
