"""A function of the user's, named as FILE.py:FUNCTION, and the process that is started for it."""

from __future__ import annotations

import asyncio
import contextlib
import os
import socket
import sys
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import Annotated

from pydantic import WithJsonSchema

from loopbed_core.errors import InfrastructureError, Invalid, masked, quoted
from loopbed_core.models.spec import parsed
from loopbed_core.system.children import Child, python_module
from loopbed_drills.keys import parse_text
from loopbed_drills.probes import calls, function_host
from loopbed_drills.probes.answers import Unserved, why_failed
from loopbed_drills.probes.base import LOG, pip_line
from loopbed_drills.words import Variables, expand

_TO_LOAD = 60


class Function:
    def __init__(self, value: object) -> None:
        self.file, _, self.name = parse_text(value).rpartition(":")
        if not self.file.endswith(".py") or not self.name.isidentifier():
            raise Invalid(f"expected FILE.py:FUNCTION, got {quoted(value)}")

    def __str__(self) -> str:
        return f"{self.file}:{self.name}"

    def path(self, folder: Path) -> Path:
        if not os.path.isfile(path := folder / expand(self.file, {})):
            raise Invalid(f"there is no file {quoted(self.file)} in {folder}")
        return path.resolve()


async def _until_loaded(caller: calls.Caller, place: tuple[str, ...], function: Function) -> None:
    try:
        async with asyncio.timeout(_TO_LOAD):
            await caller.call("loaded", place[0])
        return
    except TimeoutError:
        cause = f"it was still running after {_TO_LOAD} s"
    except InfrastructureError:
        cause = "it ended the process"
    except Unserved as error:
        cause = why_failed(error, masked)
        if cause.startswith(ModuleNotFoundError.__name__):
            cause += f"; it runs in loopbed's Python, so run: {pip_line('PACKAGE')}"
    raise Invalid(f"cannot load {function.file}: {cause}", *place)


@contextlib.asynccontextmanager
async def hosted(
    functions: Mapping[tuple[str, ...], Function], variables: Variables, folder: Path
) -> AsyncIterator[calls.Caller]:
    """`functions` are by their place among the probe's keys."""
    named = [word for at, f in functions.items() for word in (at[0], str(f.path(folder)), f.name)]
    ours, theirs = socket.socketpair()
    with theirs:
        arguments = str(theirs.fileno()), os.pathsep.join(sys.path), *named
        host = Child(
            "the probe's process",
            python_module(function_host.__name__, *arguments),
            {"PYTHONUNBUFFERED": "1", **variables},
            log=Path(variables.get(LOG, os.devnull)),
            descriptors=[theirs.fileno()],
        )
    try:
        async with calls.calling(ours) as caller:
            for place, function in functions.items():
                await _until_loaded(caller, place, function)
            yield caller
    finally:
        host.kill()


SCHEMA = WithJsonSchema({"type": "string", "pattern": r"\.py:[^:\s]+$"})
GivenFunction = Annotated[Function, parsed(Function), SCHEMA]
OptionalFunction = Annotated[Function | None, parsed(Function), SCHEMA]
