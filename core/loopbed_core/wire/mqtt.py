"""Where a broker is, and how to connect to it."""

from __future__ import annotations

import logging
import os
import re
import secrets
import socket
import ssl
from dataclasses import dataclass, field
from urllib.parse import urlsplit

import aiomqtt

from loopbed_core.errors import InfrastructureError, InputError, quoted
from loopbed_core.system.environment import CA, CERT, KEY, PASSWORD, USER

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

    async def subscribe(self, client: aiomqtt.Client, *topics: str) -> None:
        codes = await client.subscribe([(topic, 0) for topic in topics])
        for topic, code in zip(topics, codes, strict=False):
            if getattr(code, "is_failure", code == 0x80):
                raise InfrastructureError(
                    f"the broker at {self.url} refuses a subscription to {topic}; "
                    "allow it in the broker's access rules, or choose a --group that they allow"
                )

    @staticmethod
    def is_refusal(error: BaseException) -> bool:
        """Whether it is the credentials or a certificate, so that waiting would not help."""
        return bool(re.search("(?i)authorized|password|CERTIFICATE_VERIFY", str(error)))

    def explain(self, error: BaseException) -> str:
        text = str(error) or type(error).__name__
        if "authorized" in text.lower() or "password" in text.lower():
            text += f"; check {USER} and {PASSWORD}"
        elif "CERTIFICATE_VERIFY" in text:
            text += f"; {_certificate_advice(text)}"
        return f"cannot connect to the broker at {self.url}: {text}"


def _certificate_advice(text: str) -> str:
    if "mismatch" in text:
        return "the broker's certificate must name the host just as --broker does"
    if "expired" in text:
        return "renew it, or check this machine's clock"
    if file := os.environ.get(CA):
        return f"{file}, which {CA} names, must hold the authority that signed it"
    return f"{CA} names the file of a private certificate authority"


def _tls_context() -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=os.environ.get(CA) or None)
    except OSError as error:
        raise InputError(f"{CA}: cannot read {os.environ.get(CA)}: {error}") from None
    if os.environ.get(CA):
        # From Python 3.13 it refuses an authority with no key usage, as in `man mosquitto-tls`.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if certificate := os.environ.get(CERT):
        try:
            context.load_cert_chain(certificate, os.environ.get(KEY) or None)
        except OSError as error:
            raise InputError(f"{CERT}, {KEY}: cannot read {certificate}: {error}") from None
    return context
