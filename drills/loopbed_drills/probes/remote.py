"""A probe that runs in another process, since a private network cannot be reached from ours.

Both ends are here. They exchange lines of JSON: a request has an id, and so has its answer. The
schedule and the timeouts stay with the caller, who can cancel a request.
"""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import json
import socket
import sys
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import Any

from loopbed_core.errors import InfrastructureError, Invalid
from loopbed_core.system.tasks import cancel, run_loop
from loopbed_drills.probes import parse_probe
from loopbed_drills.probes.base import Client, Unserved, why_failed
from loopbed_drills.words import Variables

#: One answer holds all the numbers that are stored.
_LONGEST_LINE = 2**30


def _write(writer: asyncio.StreamWriter, *message: object) -> None:
    if not writer.is_closing():
        writer.write(json.dumps(message).encode() + b"\n")


class _Caller:
    def __init__(self, writer: asyncio.StreamWriter) -> None:
        self.writer, self.ids = writer, itertools.count()
        self.waiting: dict[int, asyncio.Future[list[Any]]] = {}

    async def listen(self, reader: asyncio.StreamReader) -> None:
        async for line in reader:
            number, *answer = json.loads(line)
            if (future := self.waiting.get(number)) and not future.done():
                future.set_result(answer)

    async def call(self, *request: object) -> Any:
        _write(self.writer, number := next(self.ids), *request)
        self.waiting[number] = asyncio.get_running_loop().create_future()
        try:
            failure, value = await self.waiting[number]
        except asyncio.CancelledError:
            _write(self.writer, number, "cancel")
            raise
        finally:
            del self.waiting[number]
        if failure:
            raise Unserved(failure)
        return value


@contextlib.asynccontextmanager
async def remote_client(
    line: socket.socket, keys: Mapping[str, Any], variables: Variables, folder: Path
) -> AsyncIterator[Client]:
    """`keys` are the probe's, as written. The process at the other end runs this module."""
    reader, writer = await asyncio.open_connection(sock=line, limit=_LONGEST_LINE)
    with contextlib.closing(writer):
        _write(writer, keys, dict(variables), str(folder))
        try:
            problem, can_read = json.loads(await reader.readline())
        except (OSError, ValueError):
            raise InfrastructureError("the probe's process did not start") from None
        if problem:
            raise Invalid(*problem)
        caller = _Caller(writer)
        listening = asyncio.create_task(caller.listen(reader))
        try:
            yield Client(
                lambda number: caller.call("send", number),
                (lambda: caller.call("read")) if can_read else None,
            )
        finally:
            await cancel([listening])


async def _answer(
    client: Client, writer: asyncio.StreamWriter, number: int, verb: str, *arguments: int
) -> None:
    try:
        if verb == "read" and client.read:
            _write(writer, number, "", list(await client.read()))
        else:
            await client.send(*arguments)
            _write(writer, number, "", None)
    except (Exception, SystemExit) as error:
        _write(writer, number, why_failed(error) or "it failed", None)


async def _serve(line: socket.socket) -> None:
    reader, writer = await asyncio.open_connection(sock=line, limit=_LONGEST_LINE)
    keys, variables, folder = json.loads(await reader.readline())
    async with contextlib.AsyncExitStack() as stack:
        try:
            (probe := parse_probe(keys)).load(Path(folder))
            client = await stack.enter_async_context(probe.client(variables, Path(folder)))
        except Invalid as problem:
            _write(writer, [str(problem), *problem.path], False)
            return
        _write(writer, None, bool(client.read))
        under_way: dict[int, asyncio.Task[None]] = {}
        async for request in reader:
            number, verb, *arguments = json.loads(request)
            under_way = {key: task for key, task in under_way.items() if not task.done()}
            if verb != "cancel":
                work = _answer(client, writer, number, verb, *arguments)
                under_way[number] = asyncio.create_task(work)
            elif number in under_way:
                under_way[number].cancel()


if __name__ == "__main__":
    with contextlib.suppress(ConnectionError):
        run_loop(_serve(socket.socket(fileno=int(sys.argv[1]))))
