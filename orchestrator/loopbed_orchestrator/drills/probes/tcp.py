"""A probe that opens a connection and closes it."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator
from pathlib import Path

from loopbed_core.errors import Invalid, quoted
from loopbed_orchestrator.drills.keys import Text
from loopbed_orchestrator.drills.probes.base import Probe, Send
from loopbed_orchestrator.drills.words import Variables, expand


class TcpProbe(Probe):
    tcp: Text

    def _address(self, variables: Variables) -> tuple[str, int]:
        text = expand(self.tcp, variables).removeprefix("tcp://")
        host, _, port = text.rpartition(":")
        if not (port.isascii() and port.isdigit() and 0 < int(port[:9]) < 65536):
            raise Invalid(f"expected HOST:PORT, got {quoted(text)}")
        return host.strip("[]") or "127.0.0.1", int(port)

    def check(self, variables: Variables, folder: Path) -> None:
        try:
            self._address(variables)
        except Invalid as problem:
            raise problem.under("tcp") from None

    def port(self, variables: Variables) -> int:
        return self._address(variables)[1]

    @contextlib.asynccontextmanager
    async def client(self, variables: Variables, folder: Path) -> AsyncIterator[Send]:
        loop, address = asyncio.get_running_loop(), self._address(variables)

        async def send() -> None:
            transport, _ = await loop.create_connection(asyncio.Protocol, *address)
            transport.close()

        yield send
