"""A probe that runs a command, which exits 0 if it was served."""

from __future__ import annotations

import contextlib
from collections.abc import AsyncIterator
from pathlib import Path

from loopbed_drills.keys import GivenCommand
from loopbed_drills.probes.base import Send
from loopbed_drills.probes.calls import Caller
from loopbed_drills.probes.reading import OwnProbe, output_of
from loopbed_drills.words import Command, Variables


class CommandProbe(OwnProbe):
    command: GivenCommand

    def commands(self) -> dict[tuple[str, ...], Command]:
        return {("command",): self.command, **super().commands()}

    @contextlib.asynccontextmanager
    async def sender(
        self, variables: Variables, folder: Path, host: Caller | None
    ) -> AsyncIterator[Send]:
        async def send(number: int) -> None:
            await output_of(self.command, self.numbered(variables, number), folder, most=0)

        yield send
