"""A probe that calls the user's function, which raises or returns False if it was not served."""

from __future__ import annotations

import contextlib
from collections.abc import AsyncIterator
from pathlib import Path

from loopbed_drills.probes.base import Client, Unserved
from loopbed_drills.probes.functions import Function, GivenFunction
from loopbed_drills.probes.reading import OwnProbe
from loopbed_drills.words import Variables


class PythonProbe(OwnProbe):
    python: GivenFunction

    def functions(self) -> dict[tuple[str, ...], Function]:
        return {("python",): self.python, **super().functions()}

    @contextlib.asynccontextmanager
    async def client(self, variables: Variables, folder: Path) -> AsyncIterator[Client]:
        async def send(number: int) -> None:
            if await self.python.call(self.numbered(variables, number)) is False:
                raise Unserved("the function returned False")

        yield Client(send, self.reader(variables, folder))
