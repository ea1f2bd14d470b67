"""A probe that runs a command, which exits 0 if it was served."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator
from pathlib import Path

from loopbed_core.system.children import Child
from loopbed_drills.keys import GivenCommand
from loopbed_drills.probes.base import Client, Unserved
from loopbed_drills.probes.reading import OwnProbe
from loopbed_drills.words import Command, Variables


class CommandProbe(OwnProbe):
    command: GivenCommand

    def commands(self) -> dict[tuple[str, ...], Command]:
        return {("command",): self.command, **super().commands()}

    @contextlib.asynccontextmanager
    async def client(self, variables: Variables, folder: Path) -> AsyncIterator[Client]:
        async def send(number: int) -> None:
            own = self.numbered(variables, number)
            child = Child("the command", self.command.resolved(own, folder), own, folder=folder)
            child.end_input()
            try:
                while child.alive:
                    await asyncio.sleep(0.005)
            finally:
                child.kill()
            if child.code:
                raise Unserved(child.last_words(1))

        yield Client(send, self.reader(variables, folder))
