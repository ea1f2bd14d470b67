"""A probe that opens a connection and closes it."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator
from pathlib import Path

from loopbed_core.entries import under
from loopbed_core.errors import Invalid, quoted
from loopbed_drills.keys import Text
from loopbed_drills.probes.base import Client, Probe
from loopbed_drills.words import Variables, expand


class TcpProbe(Probe):
    tcp: Text

    def _address(self, variables: Variables) -> tuple[str, int]:
        text = expand(self.tcp, variables).removeprefix("tcp://")
        host, _, port = text.rpartition(":")
        if not (port.isascii() and port.isdigit() and 0 < int(port[:9]) < 65536):
            raise Invalid(f"expected HOST:PORT, got {quoted(text)}")
        return host.strip("[]") or "127.0.0.1", int(port)

    def check(self, variables: Variables, folder: Path) -> None:
        with under("tcp"):
            self._address(variables)

    def ports(self, variables: Variables) -> list[int]:
        return [self._address(variables)[1]]

    def describe(self, variables: Variables) -> list[str]:
        return [f"tcp: {expand(self.tcp, variables)}"]

    @contextlib.asynccontextmanager
    async def client(self, variables: Variables, folder: Path) -> AsyncIterator[Client]:
        loop, address = asyncio.get_running_loop(), self._address(variables)

        async def send(number: int) -> None:
            transport, _ = await loop.create_connection(asyncio.Protocol, *address)
            transport.close()

        yield Client(send)
