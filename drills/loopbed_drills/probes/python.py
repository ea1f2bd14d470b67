"""A probe that calls the user's function, which raises or returns False if it was not served."""

from __future__ import annotations

import contextlib
from collections.abc import AsyncIterator
from pathlib import Path

from loopbed_drills.probes.base import Send
from loopbed_drills.probes.calls import Caller
from loopbed_drills.probes.functions import Function, GivenFunction
from loopbed_drills.probes.reading import OwnProbe
from loopbed_drills.words import Variables


class PythonProbe(OwnProbe):
    python: GivenFunction

    def functions(self) -> dict[tuple[str, ...], Function]:
        return {("python",): self.python, **super().functions()}

    @contextlib.asynccontextmanager
    async def sender(
        self, variables: Variables, folder: Path, host: Caller | None
    ) -> AsyncIterator[Send]:
        assert host
        yield lambda number: host.call("send", self.numbered(variables, number))
