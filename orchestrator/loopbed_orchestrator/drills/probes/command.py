"""A probe that runs a command, which exits 0 if it was served."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator
from pathlib import Path

from loopbed_core.system.children import Child
from loopbed_orchestrator.drills.keys import GivenCommand
from loopbed_orchestrator.drills.probes.base import Probe, Send, Unserved
from loopbed_orchestrator.drills.words import Command, Variables


class CommandProbe(Probe):
    command: GivenCommand

    def commands(self) -> dict[str, Command]:
        return {"command": self.command}

    @contextlib.asynccontextmanager
    async def client(self, variables: Variables, folder: Path) -> AsyncIterator[Send]:
        words = self.command.resolved(variables, folder)

        async def send() -> None:
            child = Child("the command", words, variables, folder=folder)
            child.end_input()
            try:
                while child.alive:
                    await asyncio.sleep(0.005)
            finally:
                child.kill()
            if child.code:
                raise Unserved(child.last_words(1))

        yield send
