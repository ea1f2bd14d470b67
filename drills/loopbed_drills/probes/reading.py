"""`read`: how a probe of the user's own gets back the numbers that it has stored."""

from __future__ import annotations

import json
import os
import subprocess
from collections.abc import Awaitable, Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import WithJsonSchema

from loopbed_core.entries import only_keys, under
from loopbed_core.errors import quoted
from loopbed_core.models import schemas
from loopbed_core.models.spec import parsed
from loopbed_core.system.children import last_lines
from loopbed_core.system.tasks import in_background
from loopbed_drills.keys import Keys, OptionalCommand, OptionalText, exactly_one
from loopbed_drills.probes import web
from loopbed_drills.probes.base import Probe, Read, Unserved
from loopbed_drills.probes.functions import Function, OptionalFunction
from loopbed_drills.words import Command, Variables, expand

#: A command that is still running then has long been given up.
_LONGEST_COMMAND = 600


def parse_numbers(answer: Any) -> list[int]:
    """From a JSON list, from text with white space between them, or from a function's list."""
    if isinstance(answer, bytes):
        answer = answer.decode("utf-8-sig", "replace")
    try:
        items: Iterable[Any] = answer
        if isinstance(answer, str):
            items = json.loads(answer) if answer.lstrip().startswith("[") else answer.split()
        return [int(each) for each in items]
    except (ValueError, TypeError, OverflowError):
        raise Unserved(f"expected whole numbers, got {quoted(answer)}") from None


async def _output(command: Command, variables: Variables, folder: Path) -> bytes:
    def run() -> subprocess.CompletedProcess[bytes]:
        return subprocess.run(
            command.resolved(variables, folder),
            cwd=folder,
            env=os.environ | dict(variables),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_LONGEST_COMMAND,
        )

    done = await in_background(run)
    if done.returncode:
        said = last_lines(done.stderr.decode(errors="replace"), 1)
        raise Unserved(f"the command exited with code {done.returncode}: {said}")
    return done.stdout


class Reading(Keys):
    http: OptionalText = None
    command: OptionalCommand = None
    python: OptionalFunction = None


def _reading(value: object) -> Reading:
    exactly_one(only_keys(value, *Reading.names()), *Reading.names())
    return Reading.parse(value)


class OwnProbe(Probe):
    """A probe whose request the user writes."""

    read: Annotated[
        Reading | None,
        parsed(_reading),
        WithJsonSchema(schemas.one_of(Reading.json_schema(), *Reading.names())),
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

    def load(self, folder: Path) -> None:
        modules: dict[Path, Any] = {}
        for place, function in self.functions().items():
            with under(*place):
                function.load(folder, modules)

    def describe(self, variables: Variables) -> list[str]:
        lines = [f"{' '.join(place)}: {each}" for place, each in self.functions().items()]
        if self.read and self.read.http:
            lines.append(f"read http: {expand(self.read.http, variables)}")
        return lines

    async def fetch(self, url: str, variables: Variables, folder: Path) -> bytes:
        async with web.session("new") as session, session.get(url) as response:
            return await web.body_if_served(response)

    def reader(self, variables: Variables, folder: Path) -> Read | None:
        get: Callable[[], Awaitable[Any]]
        if not self.read:
            return None
        if self.read.http:
            get = partial(self.fetch, web.http_url(self.read.http, variables), variables, folder)
        elif self.read.command:
            get = partial(_output, self.read.command, variables, folder)
        else:
            assert self.read.python
            get = partial(self.read.python.call, variables)

        async def read() -> list[int]:
            return parse_numbers(await get())

        return read
