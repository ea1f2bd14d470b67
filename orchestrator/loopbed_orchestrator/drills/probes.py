"""The four kinds of probe. Each sends one request, and raises if it is not served."""

from __future__ import annotations

import asyncio
import contextlib
import importlib.util
import inspect
import sys
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Any

import aiohttp

from loopbed_core.errors import Invalid, quoted
from loopbed_core.system.children import Child
from loopbed_core.system.tasks import in_background
from loopbed_orchestrator.drills.reading.probe import Function, Http, Tcp
from loopbed_orchestrator.drills.reading.system_file import SystemFile
from loopbed_orchestrator.drills.reading.words import Command, Variables, expand

Send = Callable[[], Awaitable[None]]
UserProbe = Callable[[dict[str, str]], Any]


class Unserved(Exception):
    pass


def load_function(system: SystemFile) -> UserProbe | None:
    """The `python` probe, if that is its kind. This runs the user's file."""
    if not isinstance(request := system.probe.request, Function):
        return None
    path = system.folder / expand(request.file, {})
    found = importlib.util.spec_from_file_location("loopbed_probe", path)
    assert found
    assert found.loader
    module = sys.modules[found.name] = importlib.util.module_from_spec(found)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    with system.at("probe", "python"):
        try:
            found.loader.exec_module(module)
        except (Exception, SystemExit) as error:
            raise Invalid(f"cannot load {request.file}: {type(error).__name__}: {error}") from None
        function: UserProbe | None = getattr(module, request.name, None)
        if not callable(function):
            raise Invalid(f"{request.file} has no function {quoted(request.name)}")
        try:
            inspect.signature(function).bind({})
        except TypeError:
            raise Invalid(f"{request.name} must take one argument: the variables") from None
    return function


async def _once(
    request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType
) -> aiohttp.ClientResponse:
    """aiohttp would send a GET again if its connection broke, and so hide the failure."""
    try:
        return await send(request)
    except aiohttp.ClientError as error:
        raise Unserved(str(error)) from None


async def _http(session: aiohttp.ClientSession, own: Http) -> None:
    async with session.request(
        own.method, own.url, headers=own.headers, data=own.body, allow_redirects=False
    ) as response:
        if not 200 <= response.status < 300:
            raise Unserved(f"the status was {response.status}")
        async for _ in response.content.iter_any():
            pass


async def _tcp(host: str, port: int) -> None:
    transport, _ = await asyncio.get_running_loop().create_connection(asyncio.Protocol, host, port)
    transport.close()


async def _command(words: list[str], variables: Variables, folder: Path) -> None:
    child = Child("the command", words, variables, folder=folder)
    child.end_input()
    try:
        while child.alive:
            await asyncio.sleep(0.005)
    finally:
        child.kill()
    if child.code:
        raise Unserved(child.last_words(1))


async def _python(function: UserProbe, variables: Variables) -> None:
    def call() -> Any:
        try:
            return function(dict(variables))
        except (SystemExit, StopIteration) as error:  # a future cannot carry these
            raise Unserved(repr(error)) from None

    answer = call() if inspect.iscoroutinefunction(function) else await in_background(call)
    if (await answer if inspect.isawaitable(answer) else answer) is False:
        raise Unserved("the function returned False")


@contextlib.asynccontextmanager
async def sender(
    system: SystemFile, variables: Variables, function: UserProbe | None
) -> AsyncIterator[Send]:
    request = system.probe.request
    if isinstance(request, Http):
        # A connection for each request, as a new client would make; and never through a proxy.
        async with aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(force_close=True, limit=0, use_dns_cache=False),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
            middlewares=[_once],
        ) as session:
            yield partial(_http, session, request.expanded(variables))
    elif isinstance(request, Tcp):
        yield partial(_tcp, *request.address(variables))
    elif isinstance(request, Command):
        words = request.resolved(variables, system.folder)
        yield partial(_command, words, variables, system.folder)
    else:
        assert function
        yield partial(_python, function, variables)
