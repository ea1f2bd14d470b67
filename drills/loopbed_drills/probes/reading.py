"""`read`: how a probe of the user's own gets back the numbers that it has stored."""

from __future__ import annotations

import asyncio
import contextlib
from abc import abstractmethod
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile
from typing import Annotated

from pydantic import WithJsonSchema

from loopbed_core import limits
from loopbed_core.entries import only_keys, under
from loopbed_core.models import schemas
from loopbed_core.models.spec import parsed
from loopbed_core.system.children import Child, tail
from loopbed_drills.keys import Keys, OptionalCommand, OptionalText, exactly_one
from loopbed_drills.probes import web
from loopbed_drills.probes.answers import Unserved, parse_numbers
from loopbed_drills.probes.base import Client, Probe, Read, Send
from loopbed_drills.probes.calls import Caller
from loopbed_drills.probes.functions import Function, OptionalFunction, hosted
from loopbed_drills.words import Command, Variables, expand


async def output_of(
    command: Command, variables: Variables, folder: Path, most: int = 256 * limits.MIB
) -> bytes:
    """All that the command has started ends with it, and also if this is cancelled."""
    with TemporaryFile() as out, TemporaryFile() as errors:
        words = command.resolved(variables, folder)
        child = Child("the command", words, variables, folder=folder, outputs=(out, errors))
        child.end_input()
        try:
            while child.alive:
                await asyncio.sleep(0.005)
        finally:
            child.kill()
        if child.code:
            *_, said = (tail(errors).strip() or tail(out).strip()).split("\n")
            raise Unserved(child.last_words(), said)
        out.seek(0)
        return out.read(most)


class ReadKeys(Keys):
    http: OptionalText = None
    command: OptionalCommand = None
    python: OptionalFunction = None


def _reading(value: object) -> ReadKeys:
    exactly_one(only_keys(value, *ReadKeys.names()), *ReadKeys.names())
    return ReadKeys.parse(value)


class OwnProbe(Probe):
    """A probe whose request the user writes."""

    read: Annotated[
        ReadKeys | None,
        parsed(_reading),
        WithJsonSchema(schemas.one_of(ReadKeys.json_schema(), *ReadKeys.names())),
    ] = None

    @property
    def keeps_ledger(self) -> bool:
        return self.read is not None

    def commands(self) -> dict[tuple[str, ...], Command]:
        return {("read", "command"): self.read.command} if self.read and self.read.command else {}

    def functions(self) -> dict[tuple[str, ...], Function]:
        return {("read", "python"): self.read.python} if self.read and self.read.python else {}

    def check(self, variables: Variables, folder: Path) -> None:
        if self.read and self.read.http:
            with under("read", "http"):
                web.http_url(self.read.http, variables)
        for place, function in self.functions().items():
            with under(*place):
                function.path(folder)

    async def try_loading(self, folder: Path) -> None:
        if functions := self.functions():
            async with hosted(functions, {}, folder):
                pass

    def describe(self, variables: Variables) -> list[str]:
        lines = [f"{' '.join(place)}: {each}" for place, each in self.functions().items()]
        if self.read and self.read.http:
            lines.append(f"read http: {expand(self.read.http, variables)}")
        return lines

    async def fetch(self, url: str, variables: Variables, folder: Path) -> bytes:
        async with web.session("new") as session, web.request(session, "GET", url) as response:
            return await web.body_if_served(response)

    def _reader(self, variables: Variables, folder: Path, host: Caller | None) -> Read | None:
        if not (given := self.read):
            return None
        if given.python and host:
            return partial(host.call, "read", dict(variables))

        async def read() -> list[int]:
            if given.command:
                return parse_numbers(await output_of(given.command, variables, folder))
            url = web.http_url(given.http or "", variables)
            return parse_numbers(await self.fetch(url, variables, folder))

        return read

    @abstractmethod
    def sender(
        self, variables: Variables, folder: Path, host: Caller | None
    ) -> AbstractAsyncContextManager[Send]:
        """The `host` runs its `functions`, if it has any."""

    @contextlib.asynccontextmanager
    async def client(self, variables: Variables, folder: Path) -> AsyncIterator[Client]:
        functions = self.functions()
        async with (
            hosted(functions, variables, folder) if functions else contextlib.nullcontext() as host,
            self.sender(variables, folder, host) as send,
        ):
            read = self._reader(variables, folder, host)
            yield Client(send, read, delay=host.delay if host else float)
