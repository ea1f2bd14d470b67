"""A probe that runs in another process, since a private network cannot be reached from ours."""

from __future__ import annotations

import contextlib
import socket
import sys
from collections.abc import AsyncIterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from loopbed_core.system.tasks import run_loop
from loopbed_drills.probes import calls
from loopbed_drills.probes.base import Client
from loopbed_drills.probes.kinds import parse_probe
from loopbed_drills.words import Variables


@contextlib.asynccontextmanager
async def remote_client(
    line: socket.socket, keys: Mapping[str, Any], variables: Variables, folder: Path
) -> AsyncIterator[Client]:
    """`keys` are the probe's, as written. The process at the other end runs this module."""
    async with calls.calling(line) as caller:
        can_read, can_remove = await caller.call("open", keys, dict(variables), str(folder))
        yield Client(
            partial(caller.call, "send"),
            partial(caller.call, "read") if can_read else None,
            partial(caller.call, "remove") if can_remove else None,
        )


class _Server:
    def __init__(self, stack: contextlib.AsyncExitStack) -> None:
        self.stack = stack

    async def open(self, keys: Any, variables: Variables, folder: str) -> tuple[bool, bool]:
        opening = parse_probe(keys).client(variables, Path(folder))
        self.client = await self.stack.enter_async_context(opening)
        self.send, self.remove = self.client.send, self.client.remove
        return bool(self.client.read), bool(self.client.remove)

    async def read(self) -> list[int]:
        assert self.client.read
        return list(await self.client.read())


async def _serve(line: socket.socket) -> None:
    async with contextlib.AsyncExitStack() as stack:
        await calls.serve(line, _Server(stack))


if __name__ == "__main__":
    for descriptor in sys.argv[1:]:  # one client after another
        run_loop(_serve(socket.socket(fileno=int(descriptor))))
