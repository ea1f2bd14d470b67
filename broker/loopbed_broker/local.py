"""A broker of the run's own, as a child process on a free loopback port."""

from __future__ import annotations

import os
import secrets
import socket
import tempfile
from pathlib import Path

from loopbed_broker import mosquitto
from loopbed_core.system.children import Child, python_module
from loopbed_core.system.environment import PASSWORD, USER
from loopbed_core.system.owner import owner_label
from loopbed_core.wire.mqtt import Address

KINDS = ("embedded", "mosquitto")
FOLDER_PREFIX = "loopbed-broker-"


def private_address() -> Address:
    """A free loopback port, with the user's credentials or else a password made for the run."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    user = os.environ.get(USER) or "loopbed"
    password = os.environ.get(PASSWORD) or secrets.token_urlsafe(18)
    return Address("127.0.0.1", port, user=user, password=password)


class LocalBroker:
    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.address = private_address()
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def start(self) -> Child:
        """Start it, or start it again at the same address."""
        address = self.address
        if self.kind == "embedded":
            command = python_module("loopbed_broker.embedded", str(address.port))
            return Child("the embedded broker", command, address.environment)
        if self._folder is None:
            self._folder = tempfile.TemporaryDirectory(prefix=f"{FOLDER_PREFIX}{owner_label()}+")
        listener = f"{address.port} {address.host}"
        folder = Path(self._folder.name)
        command = mosquitto.command(folder, listener, address.user, address.password)
        return Child("Mosquitto", command, {})

    def clean(self) -> None:
        if self._folder:
            self._folder.cleanup()
