"""Calls into another process of ours, over a socket. Both ends are here.

They exchange lines of JSON. A call has an id; the other end says when it has taken the call, and
later how it went. Timeouts stay with the caller, who can cancel a call.
"""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import json
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

from loopbed_core.errors import InfrastructureError, Invalid
from loopbed_core.system.tasks import cancel
from loopbed_drills.probes.answers import Refused, Unserved

#: One answer holds all the numbers that are stored.
_LONGEST_LINE = 2**30
#: The errors that keep their kind on the way. Any other arrives as `Unserved`.
_ERRORS = {each.__name__: each for each in (Unserved, Refused, Invalid, InfrastructureError)}


def _write(writer: asyncio.StreamWriter, *message: object) -> None:
    if not writer.is_closing():
        writer.write(json.dumps(message).encode() + b"\n")


class Caller:
    def __init__(self, writer: asyncio.StreamWriter) -> None:
        self._writer, self._ids = writer, itertools.count()
        self._waiting: dict[int, asyncio.Future[list[Any]]] = {}
        #: When each call was made that the other end has not yet taken.
        self._untaken: dict[int, float] = {}
        self._ended = False

    def delay(self) -> float:
        """For how long the other end has taken no call, as when its event loop is blocked."""
        now = time.monotonic()
        return now - next(iter(self._untaken.values()), now)

    def _answer(self, number: int, answer: list[Any]) -> None:
        if (future := self._waiting.get(number)) and not future.done():
            future.set_result(answer)

    async def listen(self, reader: asyncio.StreamReader) -> None:
        with contextlib.suppress(ConnectionError, ValueError):
            async for line in reader:
                number, *answer = json.loads(line)
                self._untaken.pop(number, None)
                if answer:
                    self._answer(number, answer)
        self._ended = True
        for number in self._waiting:
            self._answer(number, [])

    async def call(self, *request: object) -> Any:
        answer: list[Any] = []
        if not self._ended:
            _write(self._writer, number := next(self._ids), *request)
            self._waiting[number] = asyncio.get_running_loop().create_future()
            self._untaken[number] = time.monotonic()
            try:
                answer = await self._waiting[number]
            except asyncio.CancelledError:
                _write(self._writer, number, "cancel")
                raise
            finally:
                del self._waiting[number]
        if not answer:
            raise InfrastructureError("the probe's process ended; see probe.txt in the run's logs")
        error, value = answer
        if error:
            raise _ERRORS[error](*value)
        return value


@contextlib.asynccontextmanager
async def calling(line: socket.socket) -> AsyncIterator[Caller]:
    reader, writer = await asyncio.open_connection(sock=line, limit=_LONGEST_LINE)
    with contextlib.closing(writer):
        caller = Caller(writer)
        listening = asyncio.create_task(caller.listen(reader))
        try:
            yield caller
        finally:
            await cancel([listening])


async def _answer(
    writer: asyncio.StreamWriter, number: int, work: Callable[..., Awaitable[Any]], *arguments: Any
) -> None:
    try:
        _write(writer, number, "", await work(*arguments))
    except Invalid as problem:
        _write(writer, number, Invalid.__name__, [str(problem), *problem.path])
    except InfrastructureError as error:
        _write(writer, number, InfrastructureError.__name__, [str(error)])
    except (Exception, SystemExit) as error:
        _write(writer, number, type(unserved := Unserved.of(error)).__name__, unserved.args)


async def serve(line: socket.socket, server: object) -> None:
    """Call the server's methods, until the other end closes."""
    reader, writer = await asyncio.open_connection(sock=line, limit=_LONGEST_LINE)
    under_way: dict[int, asyncio.Task[None]] = {}
    with contextlib.suppress(ConnectionError):
        async for request in reader:
            number, method, *arguments = json.loads(request)
            under_way = {key: task for key, task in under_way.items() if not task.done()}
            if method != "cancel":
                _write(writer, number)
                work = _answer(writer, number, getattr(server, method), *arguments)
                under_way[number] = asyncio.create_task(work)
            elif number in under_way:
                under_way[number].cancel()
    for task in under_way.values():
        task.cancel()
