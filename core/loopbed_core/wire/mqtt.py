"""Where a broker is, and how to connect to it."""

from __future__ import annotations

import asyncio
import logging
import os
import secrets
import socket
import ssl
from collections.abc import Callable, Coroutine
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

import aiomqtt

from loopbed_core.errors import InputError, quoted
from loopbed_core.system.environment import CA, CERT, KEY, PASSWORD, USER
from loopbed_core.system.tasks import cancel
from loopbed_core.wire import protocol

_QUIET = logging.Logger("loopbed.mqtt", logging.CRITICAL + 1)


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    tls: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, url: str) -> Address:
        """`mqtt[s]://HOST[:PORT]`, with the credentials from the environment."""
        if "@" in url:
            raise InputError(f"--broker: keep credentials out of the URL; set {USER}, {PASSWORD}")
        try:
            parts = urlsplit(url)
            host, port = parts.hostname or "", parts.port
            host.encode("idna")
            good = parts.scheme in ("mqtt", "mqtts") and host and port != 0
        except ValueError:
            good = False
        if not good or parts.path.strip("/") or parts.query:
            raise InputError(f"--broker: expected mqtt[s]://HOST:PORT, got {quoted(url)}")
        tls = parts.scheme == "mqtts"
        credentials = os.environ.get(USER) or None, os.environ.get(PASSWORD) or None
        return cls(host, port or (8883 if tls else 1883), tls, *credentials)

    @property
    def url(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    @property
    def environment(self) -> dict[str, str]:
        """The credentials for a child process, which must not be on its command line."""
        return {USER: self.user or "", PASSWORD: self.password or ""}

    def client(self) -> aiomqtt.Client:
        """A new client: one whose connection failed cannot be used again."""
        client = aiomqtt.Client(
            self.host,
            self.port,
            username=self.user,
            password=self.password,
            identifier=f"loopbed{secrets.token_hex(8)}",
            protocol=aiomqtt.ProtocolVersion.V311,
            tls_context=_tls_context() if self.tls else None,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            timeout=8,
            keepalive=60,
            logger=_QUIET,
        )
        client.pending_calls_threshold = 10**6
        return client

    def explain(self, error: BaseException) -> str:
        text = str(error) or type(error).__name__
        if "authorized" in text.lower() or "password" in text.lower():
            text += f"; check {USER} and {PASSWORD}"
        elif "CERTIFICATE_VERIFY" in text:
            text += f"; {CA} names the file of a private certificate authority"
        return f"cannot connect to the broker at {self.url}: {text}"


def _tls_context() -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=os.environ.get(CA) or None)
    except OSError as error:
        raise InputError(f"{CA}: cannot read {os.environ.get(CA)}: {error}") from None
    if certificate := os.environ.get(CERT):
        try:
            context.load_cert_chain(certificate, os.environ.get(KEY) or None)
        except OSError as error:
            raise InputError(f"{CERT}, {KEY}: cannot read {certificate}: {error}") from None
    return context


async def converse(
    client: aiomqtt.Client,
    receive: Callable[[protocol.AnyPacket], None],
    outbox: asyncio.Queue[tuple[str, bytes]],
    alongside: Coroutine[Any, Any, None],
) -> None:
    """Read packets and send the outbox, until the connection or `alongside` ends."""

    async def read() -> None:
        # One reader for good: a timeout round the iterator would lose messages.
        async for message in client.messages:
            if packet := protocol.decode(message.payload):
                receive(packet)

    async def write() -> None:
        while True:
            await client.publish(*await outbox.get())

    tasks = [asyncio.create_task(work) for work in (read(), write(), alongside)]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for error in [task.exception() for task in done]:
            if error:
                raise error
    finally:
        await cancel(tasks)
